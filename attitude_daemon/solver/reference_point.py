"""The position, velocity and heave of the reference point, from those of whichever antenna was located."""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import EARTH_RADIUS_M, ned_from_body
from attitude_daemon.core.motion.estimator import Estimator
from attitude_daemon.core.motion.evidence import NO_ANGLES, Estimate
from attitude_daemon.core.motion.heave import Heave
from attitude_daemon.core.motion.rotations import cross_matrix
from attitude_daemon.model.motion import Vector
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.fields import put_heave, put_place
from attitude_daemon.solver.moment import Moment, Place

_WORST_OFFSET_M = 5.0  #: there is no position while the heading could put the point further out than code does
# Tuned on the motion benchmark:
_GYRO_TILT_SD = math.radians(0.05)  #: the part of a sensor's error in tilt that is as quick as a wave
SUSPECT_S = 20.0  #: a sensor may have been failing for so long before it was dropped


class ReferencePoint:
    def __init__(self, levers_m: Floats, estimator: Estimator) -> None:
        """`levers_m` (antennas, 3) lead from each antenna to the point, in the vessel's axes."""
        self._levers_m: list[list[float]] = levers_m.tolist()
        self._estimator, self.heave = estimator, Heave()
        self.place: Place = NO_ANGLES
        self.velocity_m_s: Vector = NO_ANGLES
        #: Of the latest heave, if the epoch had one: the variance from outside its filter, and `Heave`'s share.
        self.heave_terms: tuple[float, float] | None = None
        self._tilts = estimator.tilts(None)
        self._gps_s = self._by_gyro_gps_s = -math.inf
        self._placed = self._idle = False
        self._source, self._lever_m2, self._noise_m2 = -1, 0.0, (0.0, 0.0)

    def locate(
        self, solution: Solution, moment: Moment, antenna: int, satellites: int, estimate: Estimate | None
    ) -> None:
        """`estimate` is the one that was published."""
        self.place = self.velocity_m_s = NO_ANGLES
        if moment.place is None:
            return
        place, velocity_m_s, lever_m, inertial = (
            moment.place,
            moment.velocity_m_s,
            self._levers_m[antenna],
            self._estimator.inertial,
        )
        if any(lever_m):
            heading, sd = (estimate.angles[0], estimate.sds[0]) if estimate else self._estimator.antennas_heading()
            (pitch, _), (roll, _) = self._estimator.tilts(estimate)
            turn = min(GATE * sd, 1.0)
            offset_m = ned_from_body(heading if turn < 1 else 0.0, pitch, roll) @ lever_m * (turn < 1, turn < 1, 1)
            place = shifted(place, offset_m) if math.hypot(*lever_m[:2]) * turn < _WORST_OFFSET_M else NO_ANGLES
            if estimate is not None:
                rates = ned_from_body(heading, 0.0, 0.0) @ np.nan_to_num(estimate.rates[::-1])
                velocity_m_s = (velocity_m_s + cross_matrix(rates) @ offset_m).tolist()
        if inertial is not None and inertial.pose is not None and estimate is inertial.estimate:
            velocity_m_s = inertial.pose.velocity_m_s.tolist()
        self.place, self.velocity_m_s = place, (velocity_m_s[0], velocity_m_s[1], velocity_m_s[2])
        put_place(solution, (*place, satellites), velocity_m_s[:2])

    def follow_heave(self, solution: Solution, moment: Moment, estimate: Estimate | None, array_in_doubt: bool) -> None:
        """The steps of the phase give the height. An inertial sensor only bridges gaps, so it can do little harm."""
        inertial, self.heave_terms = self._estimator.inertial, None
        by_gyro = inertial is not None and estimate is not None and estimate is inertial.estimate
        if moment.fall is None and not by_gyro:
            return
        interval_s, self._gps_s = moment.gps_s - self._gps_s, moment.gps_s
        source, fall_m, quick_m2, slow_m2, lasting_m2 = moment.fall or (-1, 0.0, *self._noise_m2, 0.0)
        # The phase's step spans a moment without data too, which the sensor has already bridged.
        source, self._idle = -1 if self._idle else source, moment.fall is None
        self._noise_m2, lever_m, lever_m2, before = (quick_m2, slow_m2), self._levers_m[source], 0.0, self._tilts
        self._tilts = self._estimator.tilts(estimate)
        if by_gyro and inertial is not None and (source < 0 or lasting_m2):
            (fall_m, lasting_m2), source, self._by_gyro_gps_s = inertial.fall, -1, moment.gps_s
            lever_m2 = (_GYRO_TILT_SD * min(math.hypot(*one) for one in self._levers_m)) ** 2
        elif source < 0 or array_in_doubt:
            fall_m = math.nan
        elif any(lever_m):
            fall_m += _depth_m(lever_m, self._tilts) - _depth_m(lever_m, before)
            lever_m2 = _depth_variance_m2(lever_m, self._tilts, _GYRO_TILT_SD if by_gyro else math.inf)
        if inertial is not None and inertial.at_fault and abs(moment.gps_s - self._by_gyro_gps_s) < SUSPECT_S:
            fall_m, self._by_gyro_gps_s = math.nan, -math.inf  # the level starts again without what the sensor put in
        if source != self._source:
            lasting_m2 += lever_m2 + self._lever_m2  # whatever error the levers have at this moment stays in the level
        self._placed &= source == self._source
        if not self._placed and source >= 0 and solution.status == "fixed" and moment.attempt.fix is not None:
            self._placed = bool(moment.attempt.fix.adjustment["signals_used"][source])
        self._source, self._lever_m2 = source, lever_m2
        if not self._placed and source >= 0:
            # After a break the phase may be that of another antenna, until a fix has shown their order.
            swings, offsets_m = self._estimator.swings(), np.subtract(self._levers_m, lever_m).tolist()
            lever_m2 += max(_depth_variance_m2(offset_m, swings, math.inf) for offset_m in offsets_m) / 4
        heave_m, variance_m2, share = self.heave.follow(interval_s, -fall_m, quick_m2, slow_m2, lasting_m2)
        self.heave_terms = (quick_m2 + lever_m2 if math.isfinite(fall_m) else math.inf), share
        put_heave(solution, heave_m, math.sqrt(variance_m2 + lever_m2))


def shifted(place: Place, offset_ned_m: Floats) -> Place:
    """Over a vessel's length the Earth is a sphere, to a part in 150."""
    (latitude, longitude, height_m), (north_m, east_m, down_m) = place, offset_ned_m.tolist()
    longitude += east_m / (EARTH_RADIUS_M * math.cos(latitude))
    return latitude + north_m / EARTH_RADIUS_M, (longitude + math.pi) % math.tau - math.pi, height_m - down_m


def _depth_m(lever_m: list[float], tilts: list[tuple[float, float]]) -> float:
    """How far the end of a lever (forward, starboard, down) lies below its start."""
    (forward, starboard, down), ((pitch, _), (roll, _)) = lever_m, tilts
    return math.cos(pitch) * (starboard * math.sin(roll) + down * math.cos(roll)) - forward * math.sin(pitch)


def _depth_variance_m2(lever_m: list[float], tilts: list[tuple[float, float]], most_quick_sd: float) -> float:
    """The tilts' errors change by at most `most_quick_sd` within a wave. A lasting one counts only as they swing."""
    (forward, starboard, down), variance_m2 = lever_m, 0.0
    for (tilt, sd), level_m in zip(tilts, (forward, starboard), strict=True):
        quick_sd = min(sd, most_quick_sd)
        variance_m2 += (level_m * quick_sd) ** 2 + down**2 * ((tilt * sd) ** 2 + quick_sd**4 / 2)
    return variance_m2
