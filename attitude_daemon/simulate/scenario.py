"""The settings of a simulated voyage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from attitude_daemon.simulate.inertial import Inertial
from attitude_daemon.simulate.limits import TIME_LIMITS, check_limits
from attitude_daemon.simulate.motion import Motion
from attitude_daemon.simulate.surroundings import Surroundings
from drivers.errors import InputError

Positions: TypeAlias = Sequence[Sequence[float]]
#: free: the time tag wanders with the clock, by whole milliseconds. stepped: the tag stays, and the clock steps by a
#: millisecond. mixed: these two by turns. steered: on GPS time. common: one free clock for all the receivers.
Clocks: TypeAlias = Literal["mixed", "free", "stepped", "steered", "common"]

#: Antenna positions: forward, starboard, down in metres.
ARRAYS: dict[str, Positions] = {
    "pair": ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0)),
    "triangle": ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.5, 0.866, 0.0)),
    "square": ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (1.0, 1.0, 0.0), (0.0, 1.0, 0.0)),
    "eight": tuple((float(forward), float(starboard), 0.0) for starboard in range(2) for forward in range(4)),
    # The survey ship Matthew: Lu 1995, table 6.6.
    "lu": ((0.0, 0.0, 0.0), (42.735, 0.0, 0.0), (25.837, 6.096, 0.0), (25.997, -5.586, -2.579)),
}

#: The signals that can be simulated, each with its RINEX tracking letter.
TRACKING = {
    **{"G1": "C", "G2": "L", "G5": "Q", "R1": "C", "R2": "C", "E1": "C", "E5": "Q", "E7": "Q"},
    **{"C2": "I", "C6": "I", "C7": "I", "J1": "C", "J2": "L", "J5": "Q"},
}

_LIMITS = {
    **{"seed": (0, 2**63), "rate_hz": (0.001, 100), "start_gps_s": (1e6, 3.1e9), "satellites": (1, 200)},
    **{"latitude_deg": (-89, 89), "longitude_deg": (-360, 360), "height_m": (-500, 20_000)},
    **{"positions_m": (-1000, 1000), "true_positions_m": (-1000, 1000), "tape_error_m": (0, 10)},
    **{"elevation_mask_deg": (0, 85), "noise_m": (0, 1), "multipath_m": (0, 1), "multipath_time_s": (0, 1e9)},
    **{"code_factor": (0, 1e5), "doppler_noise_m_s": (0, 100), "clock_drift": (0, 1e-4)},
    **{"antenna_rates_hz": (0.001, 100), "line_biases_m": (-1000, 1000), "glonass_bias_m": (-1, 1)},
    **{"unflagged_slips_per_min": (0, 6000), "flagged_slips_per_min": (0, 6000)},
}


@dataclass(frozen=True)
class Dead:
    """A receiver that sends nothing for a while. Antennas count from 0, times from the start."""

    antenna: int
    start_s: float = 0.0
    end_s: float = math.inf

    def __post_init__(self) -> None:
        check_limits(self, TIME_LIMITS)


@dataclass(frozen=True, kw_only=True)
class Distortion:
    """An error on all bands of one satellite at one antenna: half a cycle by default, or a reflection."""

    antenna: int = 1
    satellite: int = 2  #: by falling elevation at the start; 0 is the highest
    phase_cycles: float = 0.5
    drift_cycles_s: float = 0.0
    code_m: float = 0.0
    start_s: float = 0.0
    end_s: float = math.inf
    flagged: bool = False  #: the receiver doubts the half cycle meanwhile, and flags a slip at both ends

    def __post_init__(self) -> None:
        check_limits(self, TIME_LIMITS | dict.fromkeys(("phase_cycles", "drift_cycles_s", "code_m"), (-1e6, 1e6)))


@dataclass(frozen=True, kw_only=True)
class Quirk:
    """What one receiver leaves out, or reports against RINEX's conventions."""

    antenna: int = 1
    no_cn0: bool = False
    no_doppler: bool = False
    opposite_phase: bool = False
    opposite_doppler: bool = False
    copy_of: int | None = None  #: it sends this antenna's stream, like a second port of that receiver


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All that decides a voyage. Whatever is None is drawn from the seed, unless its comment says otherwise."""

    seed: int = 0
    duration_s: float = 60.0  #: may be infinite
    rate_hz: float = 10.0
    antenna_rates_hz: Sequence[float] | None = None  #: each divides `rate_hz`; None is `rate_hz` for all
    start_gps_s: float | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    height_m: float = 30.0
    motion: Motion = Motion()  # noqa: RUF009 (frozen)

    positions_m: Positions = ARRAYS["pair"]  #: as configured
    names: Sequence[str] | None = None  #: None is antenna1, antenna2 and so on
    true_positions_m: Positions | None = None  #: None is as configured
    tape_error_m: float = 0.0  #: each antenna but the first is also this far off, in a random direction

    signals: Sequence[str] = ("G1", "E1")
    satellites: int | None = None  #: track this many, while the sky holds as many; None is all
    elevation_mask_deg: float = 10.0

    noise_m: float = 0.0015  #: white, on the phase of each receiver at the zenith
    multipath_m: float = 0.002
    multipath_time_s: float = 40.0
    code_factor: float = 200.0
    doppler_noise_m_s: float = 0.02
    elevation_dependent: bool = True  #: all noise grows by 1 + 3 exp(-elevation / 15 degrees)

    clocks: Clocks = "mixed"
    clock_drift: float = 5e-7  #: the largest, in seconds a second
    line_biases_m: Sequence[float] | None = None  #: cable delays, with a common clock
    glonass_bias_m: float = 0.0  #: on the phase of every second receiver, per frequency channel

    unflagged_slips_per_min: float = 0.0  #: on each signal of each receiver
    flagged_slips_per_min: float = 0.0
    outage_period_s: float = math.inf
    outage_s: float = 0.0  #: all signals are lost for this long at the end of each period
    dead: Sequence[Dead] = ()
    distortions: Sequence[Distortion] = ()
    surroundings: Surroundings | None = None  #: None is an open sky over level antennas
    quirks: Sequence[Quirk] = ()
    imu: Inertial | None = None

    def __post_init__(self) -> None:
        antennas = len(self.positions_m)
        unknown = [signal for signal in self.signals if signal not in TRACKING]
        _require(bool(self.signals) and not unknown, "signals", f"choose from {' '.join(TRACKING)}")
        _require(self.duration_s > 0, "duration_s", "must be above 0")
        check_limits(self, _LIMITS)
        _require(0 <= self.outage_s < self.outage_period_s, "outage_s", "must be from 0 to under the period")
        for key in ("names", "antenna_rates_hz", "true_positions_m", "line_biases_m"):
            values = getattr(self, key)
            _require(values is None or len(values) == antennas, key, f"needs {antennas} entries, one an antenna")
        for rate_hz in self.antenna_rates_hz or ():
            divides = 0 < rate_hz <= self.rate_hz and abs(math.remainder(self.rate_hz / rate_hz, 1)) < 1e-9
            _require(divides, "antenna_rates_hz", f"{rate_hz:g} does not divide {self.rate_hz:g}")
        knocks = self.surroundings.knocks if self.surroundings else ()
        named = {key: [one.antenna for one in getattr(self, key)] for key in ("dead", "distortions", "quirks")}
        named["quirks"] += [quirk.copy_of or 0 for quirk in self.quirks]
        for key, indices in (named | {"surroundings.knocks": [knock.antenna for knock in knocks]}).items():
            _require(all(0 <= index < antennas for index in indices), key, f"antennas count from 0 to {antennas - 1}")


def _require(holds: bool, key: str, cause: str) -> None:
    if not holds:
        raise InputError(f"{key}: {cause}")
