"""A real recording at rest, with the changes of range that a simulated voyage would have made."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.core.measure.orbits import ORBIT, orbit_row
from attitude_daemon.model.solution import Solution
from attitude_daemon.simulate import ranges
from attitude_daemon.simulate.motion import STILL, Motion, Places, Track
from attitude_daemon.simulate.scenario import Positions
from attitude_daemon.simulate.truth import Pose, pose_columns
from drivers.errors import InputError
from drivers.records import Ephemeris, Epoch
from drivers.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_S,
)

_LONGEST_AGE_S = 14_400.0
_AVERAGED = ("pitch_deg", "roll_deg", "latitude_deg", "height_m", "length_error_m")


def rest_of(solutions: Iterable[Solution]) -> Solution:
    """The mean of the fixed solutions of a recording at rest."""
    count, first, sums = 0, Solution(), np.zeros(2 + len(_AVERAGED))
    for solution in solutions:
        if solution.status == "fixed" and solution.heading_deg is not None:
            count, first = count + 1, first if count else solution
            turn_deg = signed_degrees(solution.heading_deg - (first.heading_deg or 0))
            east_deg = signed_degrees((solution.longitude_deg or 0) - (first.longitude_deg or 0))
            sums += turn_deg, east_deg, *(getattr(solution, name) or 0 for name in _AVERAGED)
            if abs(turn_deg) > 20 or (solution.speed_m_s or 0) > 2:
                raise InputError("recording: it moves, and motion can be added only to one at rest")
    if not count:
        raise InputError("recording: no epoch is fixed, so its attitude at rest is unknown")
    turn_deg, east_deg, *means = (sums / count).tolist()
    heading_deg, longitude_deg = (first.heading_deg or 0) + turn_deg, (first.longitude_deg or 0) + east_deg
    return Solution(heading_deg=heading_deg, longitude_deg=longitude_deg, **dict(zip(_AVERAGED, means, strict=True)))


class MovedRecording:
    """Has a Voyage's `epochs()`, with the recording's own noise, multipath, clocks and slips.

    Satellites without an ephemeris are left out. An error in `rest` stays as a fixed offset between the antennas.
    """

    common_clock = False

    def __init__(
        self,
        replay: Callable[[], Iterable[Ephemeris | list[Epoch | None]]],
        names: Sequence[str],
        positions_m: Positions,
        rest: Solution,
        motion: Motion,
    ) -> None:
        """`replay` gives the recording from its start, and `rest` the place and the attitude of its antennas."""
        self.names, self.positions_m = names, positions_m
        self.ephemerides: list[Ephemeris] = []
        self.true_positions_m = np.array(positions_m, float)
        if len(names) == 2:
            baseline_m = self.true_positions_m[1] - self.true_positions_m[0]
            self.true_positions_m[1] += baseline_m * (rest.length_error_m or 0) / np.linalg.norm(baseline_m)
        self._replay = replay
        self._place = math.radians(rest.latitude_deg or 0), math.radians(rest.longitude_deg or 0), rest.height_m or 0.0
        self._rest = replace(
            STILL, heading_deg=rest.heading_deg, trim_deg=rest.pitch_deg or 0, heel_deg=rest.roll_deg or 0
        )
        self._motion = motion if motion.heading_deg is not None else replace(motion, heading_deg=rest.heading_deg)

    def epochs(self) -> Iterator[tuple[Pose, list[Epoch | None]]]:
        points_m = np.vstack([self.true_positions_m, np.zeros(3)])
        resting = Track(self._rest, *self._place).places(np.zeros(1), np.zeros((1, len(points_m))), points_m)
        track, orbits, fresh, start_gps_s = Track(self._motion, *self._place), _Orbits(), [], None
        for item in self._replay():
            if not isinstance(item, list):
                orbits.add(item)
                fresh.append(item)
                continue
            gps_s = next(epoch.gps_s for epoch in item if epoch is not None)
            table = orbits.near(gps_s)
            known = [None if epoch is None else _with_orbits(epoch, table) for epoch in item]
            instants_s = [0.0 if epoch is None else _instant_s(epoch, table, resting, gps_s) for epoch in known]
            nominal_s = round(next(s for s, epoch in zip(instants_s, known, strict=True) if epoch is not None), 6)
            start_gps_s = start_gps_s or gps_s + nominal_s
            elapsed_s = np.array([gps_s - start_gps_s + nominal_s])
            moved = track.places(elapsed_s, np.array([[*instants_s, nominal_s]]) - nominal_s, points_m)
            for antenna, epoch in enumerate(known):
                if epoch is not None:
                    seen = epoch.observations
                    sight = table[seen["satellite"]], gps_s, instants_s[antenna]
                    _add(seen, _ranges(*sight, moved, antenna) - _ranges(*sight, resting, antenna))
            numbers = [column[0] for column in pose_columns(self._motion, start_gps_s, elapsed_s, moved)]
            yield Pose(*numbers, ephemerides=tuple(fresh), heave_m=self._motion.heave_at_m(elapsed_s).item()), known
            fresh = []


class _Orbits:
    """For each satellite, the nearest in time of the ephemerides so far."""

    def __init__(self) -> None:
        self._offered: dict[int, dict[float, Ephemeris]] = {}
        self._table = np.zeros(SATELLITE_COUNT, ORBIT)
        self._chosen_gps_s = -math.inf

    def add(self, ephemeris: Ephemeris) -> None:
        self._offered.setdefault(ephemeris.satellite, {})[ephemeris.toe_gps_s] = ephemeris
        self._chosen_gps_s = -math.inf

    def near(self, gps_s: float) -> Table:
        if abs(gps_s - self._chosen_gps_s) > 300:
            self._chosen_gps_s, self._table["kind"] = gps_s, 0
            for satellite, offered in self._offered.items():
                toe_gps_s = min(offered, key=lambda toe_gps_s: abs(toe_gps_s - gps_s))
                if abs(toe_gps_s - gps_s) < _LONGEST_AGE_S:
                    self._table[satellite] = orbit_row(offered[toe_gps_s])
        return self._table


def _with_orbits(epoch: Epoch, table: Table) -> Epoch:
    seen = epoch.observations[table["kind"][epoch.observations["satellite"]] != 0]
    seen["channel"] = table["channel"][seen["satellite"]]
    return replace(epoch, observations=seen)


def _instant_s(epoch: Epoch, table: Table, resting: Places, gps_s: float) -> float:
    """When the receiver sampled, after `gps_s`: its tag less the clock's bias, which code shows at a known place."""
    seen, tag_s = epoch.observations[np.isfinite(epoch.observations["code_m"])], epoch.gps_s - gps_s
    if not len(seen):
        return tag_s
    excess_m = seen["code_m"] - _ranges(table[seen["satellite"]], gps_s, tag_s, resting, 0)[0]
    return tag_s - float(np.median(excess_m)) / SPEED_OF_LIGHT_M_S


def _ranges(orbits: Table, gps_s: float, instant_s: float, places: Places, point: int) -> Floats:
    """(2, signals): range and its rate."""
    place_m, velocity_m_s = (vectors[:, point : point + 1].copy() for vectors in places[:2])
    ranges_m, rates_m_s, directions = ranges.trace(orbits, gps_s, np.array([[instant_s]]), place_m, velocity_m_s)
    sines = -directions[0] @ places.ned_from_ecef[0, 2]
    return np.array([ranges_m[0, 0] + ranges.troposphere_m(places.geodetic[0, point, 2:], sines), rates_m_s[0, 0]])


def _add(seen: Table, change: Floats) -> None:
    bands = seen["satellite"] // SATELLITES_PER_SYSTEM, seen["band"]
    cycles_per_m = (CARRIER_HZ[bands] + seen["channel"] * CHANNEL_STEP_HZ[bands]) / SPEED_OF_LIGHT_M_S
    seen["code_m"] += change[0]
    seen["phase_cycles"] += change[0] * cycles_per_m
    seen["doppler_hz"] -= change[1] * cycles_per_m
