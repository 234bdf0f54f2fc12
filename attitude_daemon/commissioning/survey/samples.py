"""The epochs that a survey works on: spread evenly over any length of time, in bounded memory."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from attitude_daemon.check.vetting import Vetting
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.solver.diagnosis import what_is_missing
from drivers.records import Ephemeris, Epoch

MOST_SAMPLES = 3000
UNDER_WAY_M_S = 1.5
_CLOSEST_S = 0.45
#: For the clock difference that GLONASS needs, while no length is known.
_SPAN_M = 50.0


class NoSurvey(Exception):
    """The data does not support a survey. The message says why, and what would help."""


class Sample(NamedTuple):
    measurement: Measurement
    velocity_ned_m_s: Floats


class Sampler:
    """Is given what `pipeline.replay` yields."""

    def __init__(self, names: Sequence[str], settings: SolverSettings) -> None:
        self.names = list(names)
        self.samples: list[Sample] = []
        self.latest_gps_s = math.inf
        #: What kept the latest epoch out, or may have.
        self.problem = "no measurements came"
        self._model = MeasurementModel(len(names), _SPAN_M, settings)
        self._model.channel_biases.assume_like_receivers(True)
        self._vetting = Vetting(self.names)
        self._spacing_s, self._taken_gps_s = _CLOSEST_S, -math.inf

    def add(self, item: Ephemeris | list[Epoch | None]) -> None:
        if not isinstance(item, list):
            self._model.sky.add(item)
            return
        self.latest_gps_s = gps_s = next(epoch.gps_s for epoch in item if epoch is not None)
        if abs(gps_s - self._taken_gps_s) < self._spacing_s:
            return
        if absent := [name for name, epoch in zip(self.names, item, strict=True) if epoch is None]:
            if self._model.step == 0:
                self.problem = f"no measurements from {', '.join(absent)} at the times of the others"
            return
        if fault := self._vetting.fault(item):
            self.samples, self.problem = [], fault
            return
        measurement = self._model.measure(item)
        if (missing := what_is_missing(self.names, self._model, measurement)) or measurement is None:
            self.problem = str(missing).partition(": ")[2]
            return
        velocity_ned_m_s = self._model.receivers[self._model.place[0]["antenna"]]["velocity_ned_m_s"].copy()
        self.samples.append(Sample(measurement, velocity_ned_m_s))
        self._taken_gps_s = gps_s
        if len(self.samples) > MOST_SAMPLES:
            self._thin()

    def _thin(self) -> None:
        self.samples = self.samples[::2]
        times = [sample.measurement.gps_s for sample in self.samples]
        gaps_s = sorted(abs(later - earlier) for earlier, later in itertools.pairwise(times))
        self._spacing_s = 0.95 * gaps_s[len(gaps_s) // 2]
