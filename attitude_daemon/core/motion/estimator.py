"""The estimator: all that is known of the vessel's attitude from one epoch to the next.

Its Kalman filter runs once on the antennas alone, and once more with each sensor. An aid is a further measurement of
the vessel model; an inertial sensor takes that model's place. No sensor's filter sees another sensor, so dropping a
sensor takes with it all that it has put in, and the filters can be held against each other (solution separation).
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from attitude_daemon.core.fit.adjustment import WORST_POSITION_SD_M
from attitude_daemon.core.fit.attitude import with_unseen
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.noise import MULTIPATH_S, TAILS
from attitude_daemon.core.motion.aids import Aids
from attitude_daemon.core.motion.aids.channel import Channel
from attitude_daemon.core.motion.evidence import NO_ANGLES, Estimate, Fix, Sensor, Witness
from attitude_daemon.core.motion.inertial.sensor import InertialSensor
from attitude_daemon.core.motion.seaway import Seaway
from attitude_daemon.core.motion.vessel import AngleFilters
from attitude_daemon.core.search.priors import TURN_RATE_SD_RAD_S
from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.model.solution import AidReading

#: No vessel pitches or trims further than this for long: a planing boat climbing her bow wave.
_MOST_PITCH = math.radians(12.0)
#: A knock may take several epochs, so the antennas' own witness is their filter as it was this many seconds ago.
KNOCK_S = 0.35


class Estimator:
    """An epoch is `predict`, then `update`. In between, `witnesses` holds each filter's word, the antennas' first."""

    def __init__(
        self, body: Body, inertial: InertialSensor | None, settings: MotionSettings, coast_limit_s: float
    ) -> None:
        self.vessel, self.aids, self.inertial = AngleFilters(range(3)), Aids(coast_limit_s), inertial
        self.witnesses: list[Witness] = []
        #: The sensor's witness that gave the latest fix its unseen tilt, if one did.
        self.tilt_source: Witness | None = None
        self._seaway, self._bounds = Seaway(), (0.0, _MOST_PITCH, math.radians(settings.most_heel_deg))
        self._loose_tilt_sd = 0.8 * WORST_POSITION_SD_M / float(body.lengths_m.max())
        self.gps_s = -math.inf
        self._carrier: Sensor | None = None
        self._earlier = deque([(-math.inf, self.vessel.snapshot())])
        #: Set while a step is watched, so that the antennas' own witness stays the one from before it.
        self.frozen = False
        self._interval_s, self._forecast = 0.0, self.vessel.forecast(0.0)

    def predict(self, gps_s: float, samples: Floats | None, readings: Sequence[AidReading]) -> None:
        """Takes the inertial samples (samples, 7) and the aids' readings up to this time."""
        self._interval_s, self.gps_s = min(abs(gps_s - self.gps_s), 30.0) or 1e-3, gps_s
        while len(self._earlier) > 1 and not self.frozen and abs(gps_s - self._earlier[1][0]) > KNOCK_S:
            self._earlier.popleft()
        earlier_gps_s, earlier = self._earlier[0]
        angles, sds, _, _, expected = self._forecast = self.vessel.forecast(gps_s, earlier)
        self.witnesses = [Witness(None, angles, sds, expected, gps_s - earlier_gps_s)]
        if readings or self.aids.channels:
            self.witnesses += self.aids.advance(gps_s, readings)
        if self.inertial is not None and samples is not None and (witness := self.inertial.advance(gps_s, samples)):
            self.witnesses.append(witness)

    def prior(self, lost: bool, turned: Fix | None) -> tuple[Floats, bool]:
        """A rough attitude for the search, and whether a sensor or the `turned` phases have measured its heading.

        The antennas' own past counts only when their integers are `lost`: those that continue need no forecast.
        """
        rough, measured = np.full((2, 3), np.nan), False
        for axis in (2, 1, 0):
            usable = [one for one in self.witnesses[not lost :] if one.sds[axis] < 1 and (axis == 0 or one.carries)]
            if best := min(usable, key=lambda one: one.sds[axis], default=None):
                rough[:, axis], measured = (best.angles[axis], best.sds[axis]), axis == 0 and best.sensor is not None
            elif axis and lost and self.witnesses[0].since_s < MULTIPATH_S:
                rough[:, axis] = self.tilts(None)[axis - 1]
        if turned and turned.unbroken and not rough[1, 0] < (turned := self.completed(turned)).sds[0]:
            rough[:, 0], measured = (turned.angles[0], turned.sds[0]), True
        return rough, measured

    def sharpest(self, axis: int) -> Witness:
        """Of the witnesses that can be believed, the one that knows this angle best."""
        believed = (one for one in self.witnesses if one.carries or one.sensor is None)
        return min(believed, key=lambda one: one.sds[axis])

    def completed(self, fix: Fix) -> Fix:
        """The fix of a line of antennas, given the best word on the tilt that it cannot see."""
        if (unseen := fix.unseen) < 0:
            self.tilt_source = None
            return fix
        source, most = self.sharpest(unseen) if len(self.witnesses) > 1 else self.witnesses[0], self._bounds[unseen]
        value, sd = source.angles[unseen], source.sds[unseen]
        self.tilt_source = source if source.sensor and GATE * sd < max(most, _MOST_PITCH) else None
        if abs(fix.line.item(0)) > 0.999999:  # a level line along the keel does not move with the roll
            return fix
        bound = GATE * sd
        if self.tilt_source is None:
            # What the antennas saw of it a moment ago fades into level.
            value, sd = (row[unseen] for row in self.vessel.forecast(self.gps_s)[:2])
            kept = most**2 / (most**2 + 4 * sd**2)
            value, sd = kept * value if kept else 0.0, math.sqrt(1 - kept) * most / 2
            bound = min(GATE * sd, most + abs(value))
        angles, sds, sway = with_unseen(fix.angles, fix.sds, fix.line, unseen, (0.0, value, sd, bound))
        return fix._replace(angles=angles, sds=sds, sway=sway)

    def update(self, fix: Fix | None, turned: Fix | None, steps: Table | None, teach_sensors: bool) -> None:
        """Takes a completed fix or, without one, the attitude to which unbroken phases have `turned` the last."""
        gps_s, taught = self.gps_s, fix if teach_sensors else None
        if turned and (not turned.unbroken or self.frozen or self.witnesses[0].contradicts(turned)):
            turned = None  # it may be a slip or a knock, which the next fix must still show
        if seen := fix or turned:
            self.vessel.take_fix(gps_s, seen.angles, seen.sds)
            self._forecast = self.vessel.forecast(gps_s)
            self._earlier.append((gps_s, self.vessel.snapshot()))
        if fix is not None:
            self._seaway.note(self._interval_s, fix.angles, fix.sds)
        for channel in self.aids.channels:
            if taught is not None:
                channel.take_fix(gps_s, taught, self.vessel.memories["jerk"].item(channel.quantity.axis))
        if self.inertial is not None:
            self.inertial.correct(taught, steps if teach_sensors else None)
        if len(self.witnesses) > 1:
            self.witnesses = [one for one in self.witnesses if one.sensor is None or not one.sensor.at_fault]

    def estimate(self, fix: Fix | None) -> Estimate | None:
        """The best attitude there is. Without a fix it is a sensor's, and without an inertial sensor it has no lag."""
        inertial = self.inertial.estimate if self.inertial is not None and self.inertial.used else None
        if fix is not None:
            self._carrier = None
            # A filter that has grown looser than the fix itself is about to be dropped.
            return inertial if inertial and inertial.sds[0] < 2 * fix.sds[0] + 0.01 else self.of_fix(fix)
        carriers = [one for one in self.witnesses if one.carries]
        # Sensors that are about as good must not take turns, or the heading would jump between them.
        best = min(carriers, key=lambda one: one.sds[0] / (1 + (one.sensor is self._carrier)), default=None)
        if not best or best.sds[0] == math.inf:
            return None
        self._carrier = best.sensor
        if not isinstance(best.sensor, Channel):
            return inertial
        (pitch, pitch_sd), (roll, roll_sd) = (_best_of(carriers, axis) for axis in (1, 2))
        rates = best.sensor.forecast(self.gps_s)[1], math.nan, math.nan
        return Estimate((best.angles[0], pitch, roll), (best.sds[0], pitch_sd, roll_sd), rates, best.sds[0])

    def tilts(self, estimate: Estimate | None) -> list[tuple[float, float]]:
        """Pitch and roll, each with its deviation: as estimated, or else as the recent past makes them likely."""
        angles, sds = self._forecast[:2]
        return [
            self._seaway.blended(axis, angles[axis], sds[axis])
            if estimate is None or math.isnan(estimate.angles[axis])
            else (estimate.angles[axis], estimate.sds[axis])
            for axis in (1, 2)
        ]

    def swings(self) -> list[tuple[float, float]]:
        """The mean pitch and roll, each with how far it swings."""
        return [self._seaway.blended(axis, math.nan, math.inf) for axis in (1, 2)]

    def antennas_heading(self) -> tuple[float, float]:
        """With its deviation, which grows without fixes."""
        return self._forecast[0][0], self._forecast[1][0]

    def dismiss(self, witness: Witness, problem: str) -> None:
        """Other evidence shows this witness to be wrong. For the antennas' own filter, the vessel has manoeuvred."""
        if witness.sensor is None:
            self.start_again(witness)
        else:
            witness.sensor.dismiss(problem)
            self.witnesses.remove(witness)

    def start_again(self, witness: Witness | None) -> None:
        """The antennas' own filter forgets the attitude or, for None, every sensor forgets what the fixes taught it."""
        if witness is not None:
            self.vessel.restart()
            self._earlier = deque([(-math.inf, self.vessel.snapshot())])
            self.witnesses[0] = Witness(None, NO_ANGLES, (math.inf,) * 3, NO_ANGLES, math.inf)
            return
        sensors: list[Sensor] = [*self.aids.channels, *filter(None, [self.inertial])]
        for sensor in sensors:
            sensor.start_again()
        del self.witnesses[1:]

    def of_fix(self, fix: Fix) -> Estimate:
        """The attitude that a fix gives without an inertial sensor."""
        carriers = [one for one in self.witnesses if one.carries]
        angles, sds, (_, _, rates, rate_sds, _) = list(fix.angles), list(fix.sds), self._forecast
        for axis in (1, 2):
            if axis == fix.unseen:
                angles[axis], sds[axis] = _best_of(carriers, axis) if carriers else NO_ANGLES[1:]
                continue
            if sds[axis] > self._loose_tilt_sd and not fix.sway:
                angles[axis], sds[axis] = self._seaway.blended(axis, angles[axis], sds[axis])
            sds[axis] *= TAILS
        rates = [rate if sd < TURN_RATE_SD_RAD_S / 2 else math.nan for rate, sd in zip(rates, rate_sds, strict=True)]
        return Estimate(angles, sds, rates, fix.noise_sd, fix.sway)


def _best_of(witnesses: Sequence[Witness], axis: int) -> tuple[float, float]:
    best = min(witnesses, key=lambda one: one.sds[axis])
    return best.angles[axis], best.sds[axis]
