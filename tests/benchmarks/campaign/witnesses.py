"""What aboard could show a mistake, and from when. Each answer is a time, which is infinite for never.

The thresholds come from what vessels and instruments do. They are wide enough that a good compass can meet them, and
docs/evidence/campaign.md explains them.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tests.benchmarks.campaign.claims import HEADING, PITCH, ROLL, wrapped
from tests.benchmarks.campaign.geometry import rotations
from tests.benchmarks.campaign.trial import HONEST_COMPASS_DEG

#: The turn between two epochs has three unknowns, the clocks a fourth, and one more satellite checks them.
_FEWEST_SATELLITES = 5
#: With twice as many, the integers are there for the taking.
_AMPLE_SATELLITES = 10
#: An antenna whose data lags more than this behind the others' cannot be solved with them in time.
_TOGETHER_S = 0.5
#: The slowest receivers and sensors speak once a second, and a doubt takes two readings.
NOTICE_S = 2.0
#: Fixes beside a sensor for this long have shown its offset, its delay and its rate's bias.
CHECKING_S = 30.0
#: The design lets the course decide from 2.5 m/s. It must do so from a fifth more, for the noise of the speed.
_UNDER_WAY_M_S, _SURELY_UNDER_WAY_M_S = 2.5, 3.0
#: Leeway and current can set the course anywhere up to abeam. Beyond this it is nearer astern than abeam.
_OPPOSITE_DEG = 135.0
#: The design's time for a reversed heading under way.
_COURSE_S = 20.0
#: No honest compass is anywhere near this far off.
_BEYOND_COMPASS_DEG = 3 * HONEST_COMPASS_DEG
#: Noise and multipath move an antenna by up to 1 cm sideways, and twice that up or down. Four times that is clear.
_CLEAR_M = np.array([0.04, 0.08, 0.08])
#: However long the array, a hull flexes and a sensor rounds and lags.
_LEAST_CLEAR_DEG = 2.0
#: What a cheap gyro may drift once its bias is learnt.
_GYRO_DRIFT_DEG_S = 0.1
#: A planing boat at full helm.
FASTEST_TURN_DEG_S = 45.0


class Sensor(NamedTuple):
    sees: tuple[int, ...]  #: the angles whose change it shows
    sound_until_s: float
    lag_s: float  #: its delay and its interval
    settings: object  #: the trial's Aid or Inertial


class Witnesses:
    def __init__(self, trial, played, claims):
        self._trial, self._motion = trial, played.voyage.scenario.motion
        self._positions_m = played.voyage.true_positions_m
        self.sampled_s = np.arange(len(played.delays_s)) / trial.scenario.rate_hz
        self._satellites = _usable_satellites(trial, played, self.sampled_s)
        usable = self._satellites >= _FEWEST_SATELLITES
        #: (epochs, ports): those that have signals to compare with another's.
        self.heard = usable & (usable.sum(axis=1, keepdims=True) > 1)
        self.sensors = _sensors(trial)
        live = (claims.source == "epoch") & ~np.isnan(claims.values[:, HEADING])
        self._valid_s = np.unique(claims.stamp_s[live])
        self.fixed_s = np.unique(claims.stamp_s[live & (claims.status == "fixed")])

    def clear_deg(self, ports=slice(None)):
        """(3): the least change of each angle that stands clear of the noise of these antennas' fixes."""
        length_m = max(itertools.starmap(math.dist, itertools.combinations(self._positions_m[ports], 2)))
        return np.maximum(np.degrees(_CLEAR_M / length_m), _LEAST_CLEAR_DEG)

    def course_shows_s(self, since_s, turn_deg):
        """`turn_deg` gives the heading's error at any times."""
        times_s = self._valid_s[self._valid_s >= since_s]
        if not len(times_s):
            return math.inf
        opposed, borne_out = self._course(times_s, turn_deg)
        return self._lasted_s(times_s, opposed & ~borne_out, _COURSE_S)

    def _course(self, times_s, turn_deg):
        """At which times it is opposite to a reversed heading, and by which it has wrongly borne that heading out."""
        north, east, _ = self._motion.way_ned_m_s(times_s).T
        error_deg, course_deg = turn_deg(times_s), np.degrees(np.arctan2(east, north))
        off_deg = np.abs(wrapped(self._motion.angles_deg(times_s)[:, 0] + error_deg - course_deg))
        speeds_m_s, telling = np.hypot(north, east), np.abs(wrapped(error_deg)) > 90
        telling &= not self._trial.aboard.double_ended
        # A reversed heading that the course has borne out, on a vessel that went astern, passes for going astern later.
        borne_out = np.logical_or.accumulate(telling & (speeds_m_s > _UNDER_WAY_M_S) & (off_deg < 180 - _OPPOSITE_DEG))
        return telling & (speeds_m_s > _SURELY_UNDER_WAY_M_S) & (off_deg > _OPPOSITE_DEG), borne_out

    def compass_shows_s(self, since_s, turn_deg):
        """Between a compass and the antennas the course decides, even on a vessel that goes astern."""
        times_s, shown_s = self._valid_s[self._valid_s >= since_s], [math.inf]
        for sensor in self.sensors if len(times_s) else ():
            aid = sensor.settings
            if getattr(aid, "sentence", None) in ("HDT", "PASHR"):
                own_deg = aid.offset_deg + aid.drift_deg_min * times_s / 60
                honest = (np.abs(own_deg) <= HONEST_COMPASS_DEG) & (times_s < sensor.sound_until_s)
                apart = np.abs(wrapped(turn_deg(times_s) - own_deg)) > _BEYOND_COMPASS_DEG
                shown_s.append(self._lasted_s(times_s, honest & apart & ~self._course(times_s, turn_deg)[1], NOTICE_S))
        return min(shown_s)

    def step_shows_s(self, start_s, end_s, step_deg, ports):
        """The antennas' angles have changed by `step_deg` (3) between these times, and the vessel's have not."""
        before_s = self.fixed_s[self.fixed_s < start_s]
        if not len(before_s):
            return math.inf
        gap_s = self._fixable_s(end_s) - before_s[-1]
        beyond_deg = np.abs(step_deg) - self.clear_deg(ports)
        if beyond_deg[HEADING] > FASTEST_TURN_DEG_S * gap_s:
            return end_s
        checked = len(before_s) >= CHECKING_S * self._slowest_hz
        for sensor in self.sensors if checked else ():
            moved_deg = np.ptp(self._motion.angles_deg(end_s + sensor.lag_s * np.linspace(-1, 1, 9)), axis=0) / 2
            clear = beyond_deg > moved_deg + _GYRO_DRIFT_DEG_S * gap_s
            if sensor.sound_until_s > before_s[-1] + gap_s + NOTICE_S and clear[list(sensor.sees)].any():
                return end_s
        return math.inf

    def gravity_shows(self, times_s):
        """Where a levelled inertial sensor has had time to tell the true pitch and roll."""
        for sensor in self.sensors:
            if sensor.settings is self._trial.scenario.imu and sensor.settings.levelled:
                return (times_s >= self.checked_s) & (times_s < sensor.sound_until_s)
        return np.zeros(len(times_s), bool)

    def antennas_show_drift_s(self, drift_deg):
        """`drift_deg` (epochs) is what a sensor has gained. Phases show what it gains while they are unbroken."""
        rows = np.flatnonzero(self.heard.any(axis=1))
        unbroken = np.diff(self.sampled_s[rows]) < 1.5 / self._slowest_hz
        watched_deg = np.cumsum(np.diff(drift_deg[rows]) * unbroken)
        clear = np.abs(watched_deg) > self.clear_deg()[HEADING]
        return self.sampled_s[rows[1:]][clear].min(initial=math.inf) + NOTICE_S

    def antennas_show_tilt_s(self, errors_deg):
        """`errors_deg` (epochs, 3) are a sensor's. A steady one passes for mounting, so only its swing can show."""
        angles_deg = self._motion.angles_deg(self.sampled_s)
        heights_m = (rotations(angles_deg + errors_deg) - rotations(angles_deg))[:, 2] @ self._positions_m.T
        for pair in itertools.combinations(range(len(self._positions_m)), 2):
            both = self.heard[:, pair].all(axis=1)
            if (
                both.sum() > CHECKING_S * self._slowest_hz
                and np.ptp(np.diff(heights_m[both][:, pair])) > _CLEAR_M[PITCH]
            ):
                return max(self.sampled_s[both][0] + CHECKING_S, self.checked_s)
        return math.inf

    @property
    def checked_s(self):
        """When there have been fixes enough to check a sensor."""
        enough = math.ceil(CHECKING_S * self._slowest_hz)
        return self.fixed_s[enough] if len(self.fixed_s) > enough else math.inf

    @property
    def _slowest_hz(self):
        """The rate of fixes: that of the second fastest receiver."""
        scenario = self._trial.scenario
        return sorted(scenario.antenna_rates_hz)[-2] if scenario.antenna_rates_hz else scenario.rate_hz

    def _fixable_s(self, since_s):
        """The next fix, or the time by which an ample sky allowed one: a solver gains nothing by waiting."""
        ample = ((self._satellites >= _AMPLE_SATELLITES).sum(axis=1) > 1) & (self.sampled_s >= since_s)
        allowed_s = self.sampled_s[ample].min(initial=math.inf) + 1 / self._slowest_hz
        return min(self.fixed_s[self.fixed_s >= since_s].min(initial=math.inf), allowed_s)

    def _lasted_s(self, times_s, holds, duration_s):
        """When it has held for so long, in the valid headings of these times, without one in which it did not."""
        counts = np.cumsum(holds)
        runs = counts - np.maximum.accumulate(counts * ~holds)
        return times_s[runs > duration_s * self._trial.scenario.rate_hz + 1].min(initial=math.inf)


def _usable_satellites(trial, played, sampled_s):
    """(epochs, ports). None count that come too late, from a repeater, or from a receiver whose phase is useless."""
    lags_s = np.minimum(played.delays_s, 1e9)
    usable = np.isfinite(played.delays_s) & (lags_s <= lags_s.min(axis=1, keepdims=True) + _TOGETHER_S)
    receivers = trial.receivers_at(sampled_s)
    for quirk in trial.scenario.quirks:
        if quirk.opposite_phase or quirk.copy_of is not None:
            usable &= receivers != quirk.antenna
    if (around := trial.scenario.surroundings) and (repeater := around.repeater):
        usable[(repeater.start_s <= sampled_s) & (sampled_s < repeater.end_s)] = False
    return played.satellites * usable


def _sensors(trial):
    seen = {"HDT": (HEADING,), "ROT": (HEADING,), "XDR": (PITCH, ROLL), "PASHR": (HEADING, PITCH, ROLL)}
    sensors = [
        Sensor(seen[aid.sentence], aid.sound_until_s, aid.delay_s + 1 / aid.rate_hz, aid) for aid in trial.aboard.aids
    ]
    if imu := trial.scenario.imu:
        faults_s = [fault.start_s for fault in imu.faults] + [0.0] * (imu.true_axes not in (None, imu.axes))
        sensors.append(Sensor((HEADING, PITCH, ROLL), min(faults_s, default=math.inf), 0.0, imu))
    return sensors
