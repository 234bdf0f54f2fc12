"""How right and how honest a survey is: python -m tests.benchmarks.survey [SEEDS]."""

import sys

import numpy as np

from attitude_daemon.commissioning.survey import NoSurvey, Sampler
from attitude_daemon.config import load_config
from attitude_daemon.pipeline import replay
from attitude_daemon.simulate import ARRAYS, STILL
from tests.commissioning.surveying import LU, length_errors_m, sampled, surveyed
from tests.support import SHARED

GPS = {"signals": ("G1",)}
QUAY = {"motion": STILL, "multipath_m": 0.004, "multipath_time_s": 200.0}
CASES = {
    "Lu's ship, 7 GPS satellites, 30 min": {**LU, "duration_s": 1800, "rate_hz": 0.2},
    "Lu's ship, 7 GPS satellites, 2 min": {**LU, "duration_s": 120},
    "Lu's ship moored, 30 min": {**LU, "duration_s": 1800, "rate_hz": 0.2, "motion": STILL},
    "1 m square, 1 min": {"positions_m": ARRAYS["square"], "duration_s": 60},
    "1 m pair, slips and outages, 10 min": {
        **{"duration_s": 600, "unflagged_slips_per_min": 1.0, "outage_period_s": 20.0, "outage_s": 4.0}
    },
    "1 m pair, 6 GPS satellites, 10 min": {**GPS, "satellites": 6, "duration_s": 600},
    "1 m pair moored, slow 4 mm multipath, 10 min": {**QUAY, "duration_s": 600},
    "The same with 7 GPS satellites": {**QUAY, **GPS, "satellites": 7, "duration_s": 600},
    "The same with 6, for 2 min": {**QUAY, **GPS, "satellites": 6, "duration_s": 120},
}


def recorded(folder):
    config = load_config(folder / "vessel.toml")
    sampler = Sampler(config.names, config.solver)
    for item in replay(config):
        sampler.add(item)
    return sampler, np.array(config.positions_m)


def print_rows(name, runs):
    rng, found, count = np.random.default_rng(0), {"taped": [], "none": []}, 0
    for sampler, true_m in runs:
        count += 1
        offsets = rng.standard_normal(true_m.shape)
        offsets[0] = 0
        taped_m = true_m + 0.1 * offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9)
        for kind, results in found.items():
            try:
                results.append(length_errors_m(surveyed(sampler, taped_m if kind == "taped" else None), true_m))
            except NoSurvey:
                continue
    errors_m, sds_m = np.hstack([*found["taped"], *found["none"]] or [np.full((2, 1), np.nan)])
    shares = " | ".join(f"{len(results)} of {count}" for results in found.values())
    figures = (np.abs(errors_m).max(), np.sqrt(np.mean(errors_m**2)), np.sqrt(np.mean(sds_m**2)))
    print(
        f"| {name} | {shares} | " + " | ".join(f"{1000 * value:.1f}".replace("nan", "-") for value in figures) + " |",
        flush=True,
    )


def main():
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    print("| Data | Surveyed, taped to 10 cm | With no positions | Worst error, mm | RMS error, mm | Stated, mm |")
    print("|---" * 6 + "|")
    for config in sorted(SHARED.glob("recordings/*/vessel.toml")):
        print_rows(f"`{config.parent.name}`", [recorded(config.parent)])
    for name, settings in CASES.items():
        print_rows(name, (sampled(seed=seed, **settings) for seed in seeds))


if __name__ == "__main__":
    main()
