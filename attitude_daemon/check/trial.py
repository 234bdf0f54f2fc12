"""A short run of the solver, which shows what no stream shows alone: wrong positions, units and cables."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from msgspec.structs import replace

from attitude_daemon.check.finding import Finding, Level
from attitude_daemon.check.stream import MOST_KEPT_EPOCHS
from attitude_daemon.check.tally import Tally
from attitude_daemon.config import CLOSEST_M, Config
from attitude_daemon.model.reasons import Reason
from attitude_daemon.pipeline import make_solver
from drivers.records import Ephemeris, Epoch

Item: TypeAlias = Ephemeris | list[Epoch | None]

#: What people measure in besides metres, in metres.
UNITS_M = {"feet": 0.3048, "centimetres": 0.01, "inches": 0.0254}
#: Long enough for ephemerides to come, and then for the course to contradict a reversed heading.
_TRIAL_S = 150.0
_FEWEST_EPOCHS = 60
#: Another unit is believed when it gives so many fixes, and in this share of the epochs that were searched.
_FEWEST_FIXES, _LEAST_SHARE = 5, 0.3
_NOT_SEARCHED = (Reason.NO_DATA, Reason.NO_EPHEMERIS, Reason.NO_PHASE, Reason.NO_POSITION)


def opening_of(items: Iterable[Item]) -> list[Item]:
    """As much as a trial needs, from the first epoch that two antennas share."""
    kept: list[Item] = []
    times_s: list[float] = []
    for item in items:
        if isinstance(item, list):
            tags_s = [epoch.gps_s for epoch in item if epoch]
            if len(tags_s) < 2:
                continue
            if len(times_s) >= (_FEWEST_EPOCHS if times_s and tags_s[0] - times_s[0] > _TRIAL_S else MOST_KEPT_EPOCHS):
                break
            times_s.append(tags_s[0])
        kept.append(item)
    return kept


def judge_trial(config: Config, items: Sequence[Item], is_live: bool) -> Iterator[Finding]:
    tally = _run(config, items)
    longer = "; listen longer, with --seconds 60" * is_live
    if not (searched := _searched(tally)):
        cause = (tally.main_reason() or "").partition(": ")[2].partition(";")[0]
        level: Level = "ok" if is_live else "warning"
        yield Finding(level, f"the positions are not tried: {cause or 'no epochs are shared'}{longer}")
    elif fault := _fault(config, items, tally):
        yield Finding("problem", fault)
    elif tally.fixed:
        yield Finding("ok", f"the positions fit the signals: {tally.fixed} of {searched} epochs are fixed")
    else:
        cure = "; if that lasts under open sky, measure the positions with attitude survey"
        yield Finding("warning", f"no fix in {searched} epochs ({tally.main_reason()}){longer}{cure}")
    # A wrong sign has been named at its source.
    yield from (Finding("warning", words) for words in tally.warnings() if "has the opposite sign" not in words)


def fault_of_installation(config: Config, items: Sequence[Item]) -> str | None:
    return _fault(config, items, _run(config, items))


def _fault(config: Config, items: Sequence[Item], tally: Tally) -> str | None:
    if not _fits(tally):
        for unit, unit_m in UNITS_M.items():
            scaled = _scaled(config, unit_m)
            if _shortest_m(scaled) >= CLOSEST_M and _fits(_run(scaled, items, until_fixes=4 * _FEWEST_FIXES)):
                return (
                    f"the signals fit the positions only when these are read as {unit}: multiply them by {unit_m:g}, "
                    f"which puts {config.names[0]} and {config.names[1]} {_first_length_m(scaled):.3f} m apart"
                )
    return tally.lasting_reason()


def _run(config: Config, items: Sequence[Item], until_fixes: float = math.inf) -> Tally:
    solver, tally = make_solver(replace(config, imu=None)), Tally(config.names)
    for item in items:
        if not isinstance(item, list):
            solver.add_ephemeris(item)
            continue
        tally.watch_solver(solver, tally.count(solver.step(item)))
        if tally.fixed >= until_fixes:
            break
    return tally


def _searched(tally: Tally) -> int:
    return tally.total - sum(count for reason, count in tally.reasons.commonest() if reason.startswith(_NOT_SEARCHED))


def _fits(tally: Tally) -> bool:
    return tally.fixed >= max(_FEWEST_FIXES, _LEAST_SHARE * _searched(tally))


def _scaled(config: Config, unit_m: float) -> Config:
    positions_m = (
        (forward * unit_m, starboard * unit_m, down * unit_m) for forward, starboard, down in config.positions_m
    )
    antennas = tuple(replace(one, position=place) for one, place in zip(config.antennas, positions_m, strict=True))
    return replace(config, antennas=antennas)


def _shortest_m(config: Config) -> float:
    return min(itertools.starmap(math.dist, itertools.combinations(config.positions_m, 2)))


def _first_length_m(config: Config) -> float:
    return math.dist(*config.positions_m[:2])
