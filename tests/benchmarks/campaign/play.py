"""A trial through the daemon's aligner, pipeline and verdict of freshness, on a simulated clock.

The clock reads the seconds since the voyage's start, so the truth at the moment of publication is at hand.
"""

import functools
import itertools
import logging
import math
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from attitude_daemon.config import Config
from attitude_daemon.config.antenna import Antenna
from attitude_daemon.config.motion import ImuSettings
from attitude_daemon.config.tables import StateSettings
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.model.solution import AidReading, Solution
from attitude_daemon.pipeline import Pipeline
from attitude_daemon.service.bridge.aid_sentences import Splitter, read_angles
from attitude_daemon.service.solving import SolvingLoop
from attitude_daemon.simulate import Voyage
from attitude_daemon.simulate.inertial import inertial_samples
from attitude_daemon.streams.freshness import HEARTBEAT_S
from tests.benchmarks.campaign.aids import sentences

_LINE_LOAD = 0.1  # the share of the time for which a healthy line is busy, and so how fast a backlog drains
_SAMPLE_BATCH_S = 0.1


class Published(NamedTuple):
    at_s: float
    measured_s: float  #: for which the daemon takes it to hold
    solution: Solution
    between: bool = False  #: carried by the inertial sensor from the last epoch, for the bridge's outputs


class Played(NamedTuple):
    """Arrays are (epochs, antennas)."""

    voyage: Voyage
    published: list[Published]
    delays_s: np.ndarray  #: from sampling until the daemon reads the epoch; infinite if it never does
    satellites: np.ndarray  #: that the antenna holds
    errors: list[str]  #: that the daemon logged


def play(trial, watch=None):
    """`watch` is called with each Published and the pipeline."""
    voyage = Voyage(trial.scenario)
    passage = list(voyage.epochs())
    daemon, rng = _Daemon(trial, voyage, watch), np.random.default_rng([trial.scenario.seed, 30])
    sampled_s = np.array([truth.elapsed_s for truth, _ in passage])
    delays_s, satellites = np.full((2, len(passage), len(voyage.names)), math.inf)
    events = [(truth.elapsed_s, daemon.learn, truth.ephemerides) for truth, _ in passage if truth.ephemerides]
    for antenna, source in enumerate(daemon.pipeline.intake.sources):
        own = [epochs[antenna] for _, epochs in passage]
        rows = np.flatnonzero([epoch is not None for epoch in own])
        arrived_s = _arrivals_s(trial, antenna, sampled_s[rows], rng)
        delays_s[rows, antenna] = arrived_s - sampled_s[rows]
        satellites[:, antenna] = [len(set(epoch.observations["satellite"].tolist())) if epoch else 0 for epoch in own]
        receive = functools.partial(daemon.receive, source)
        # What waited out a pause of the daemon is read at once.
        reads = itertools.groupby(
            zip(map(daemon.awake_at, arrived_s.tolist()), rows.tolist(), strict=True), lambda one: one[0]
        )
        events += [(at_s, receive, [own[row] for _, row in read]) for at_s, read in reads]
    for number, aid in enumerate(trial.aboard.aids):
        hear = functools.partial(daemon.hear, f"aid{number}", Splitter())
        events += [(at_s, hear, data) for at_s, data in sentences(aid, voyage)]
    if imu := trial.scenario.imu:
        samples = np.concatenate(list(inertial_samples(voyage, imu)))
        ends_s = np.arange(0, trial.scenario.duration_s, _SAMPLE_BATCH_S)
        batches = np.split(samples, np.searchsorted(samples["gps_s"], voyage.start_gps_s + ends_s))
        sent = zip((ends_s + max(-imu.delay_s, 0)).tolist(), batches, strict=False)
        events += [(at_s, functools.partial(daemon.feel, at_s), batch) for at_s, batch in sent if len(batch)]
    events.sort(key=lambda event: event[0])
    with _logged_errors() as errors:
        for at_s, handle, data in events:
            if at_s > trial.scenario.duration_s:
                break
            daemon.wait_until(at_s)
            handle(data)
        daemon.wait_until(trial.scenario.duration_s)
    return Played(voyage, daemon.published, delays_s, satellites, errors)


def _arrivals_s(trial, antenna, sampled_s, rng):
    """A line delivers in order, and takes some time over each epoch."""
    aboard, interval_s = trial.aboard, np.diff(sampled_s).min(initial=1.0)
    ready_s = sampled_s + aboard.latency_s + rng.exponential(aboard.jitter_s, len(sampled_s))
    busy_s, lost = np.full(len(sampled_s), _LINE_LOAD * interval_s), np.zeros(len(sampled_s), bool)
    for fault in [fault for fault in aboard.links if fault.antenna in (None, antenna)]:
        during = (fault.start_s <= sampled_s) & (sampled_s < fault.end_s)
        if fault.kind == "delay":
            ready_s[during] += fault.size
        elif fault.kind == "slow":
            busy_s[during] = (1 + fault.size) * interval_s
        elif fault.kind == "hold":
            ready_s[during] = np.maximum(ready_s[during], fault.end_s)
        elif fault.kind == "loss":
            lost |= during & (rng.random(len(lost)) < fault.size)
    queued_s = np.cumsum(busy_s) - busy_s
    return np.where(lost, math.inf, queued_s + np.maximum.accumulate(ready_s - queued_s))


class _Daemon:
    """Does what `SolvingLoop.run` and the tasks of the receivers and aids do."""

    def __init__(self, trial, voyage, watch):
        self.pipeline, self.published, self._watch = Pipeline(_config(trial, voyage)), [], watch
        self._now_s = 0.0
        self._pauses = sorted((one.start_s, one.end_s) for one in trial.aboard.links if one.kind == "pause")
        self._loop = SolvingLoop(self.pipeline, 1.0, self._emit, lambda: self._now_s)
        self.learn(voyage.ephemerides)

    def wait_until(self, until_s):
        while self._now_s < until_s:
            if self._pauses and self._now_s >= self._pauses[0][0]:
                self._now_s = max(self._now_s, self._pauses.pop(0)[1])
                continue
            self._loop.freshness.awake(self._now_s)
            if self._now_s >= self._loop.due_s:
                self._loop.give_up_waiting(self._now_s)
            self._now_s = min(max(self._loop.due_s, self._now_s + 1e-4), self._now_s + HEARTBEAT_S, until_s)

    def learn(self, ephemerides):
        for ephemeris in ephemerides:
            self.pipeline.take(ephemeris)

    def awake_at(self, at_s):
        for start_s, end_s in self._pauses:
            at_s = end_s if start_s <= at_s < end_s else at_s
        return at_s

    def receive(self, source, epochs):
        self._loop.deliver(source, epochs, self._now_s)

    def hear(self, name, splitter, data):
        for sentence in splitter.feed(data):
            try:
                angles = read_angles(sentence)
            except ValueError:
                continue
            if angles and (gps_s := self._loop.gps_now()) is not None:
                self.pipeline.solver.aid(AidReading(sensor=name, gps_s=gps_s, **angles))

    def feel(self, sent_s, samples):
        self.pipeline.add_samples(samples)
        prompt = self._now_s - sent_s < _SAMPLE_BATCH_S and self._loop.freshness.latest(self._now_s).valid
        if prompt and (solution := self.pipeline.solver.motion.now()):
            self.published.append(Published(self._now_s, sent_s, solution, between=True))

    def _emit(self, solution, measured_s, _arrived_s):
        self.published.append(Published(self._now_s, measured_s, solution))
        if self._watch:
            self._watch(self.published[-1], self.pipeline)
        self.pipeline.solver.take_events()


def _config(trial, voyage):
    imu = trial.scenario.imu
    return Config(
        path=Path("campaign.toml"),
        antennas=tuple(
            Antenna(name=name, source=f"/dev/{name}", position=tuple(position_m))
            for name, position_m in zip(voyage.names, voyage.positions_m, strict=True)
        ),
        solver=SolverSettings(method=trial.aboard.method, common_clock=voyage.common_clock),
        state=StateSettings(directory=Path("state")),
        imu=imu and ImuSettings(source="iio:device0", position=imu.position_m, axes=imu.axes),
    )


@contextmanager
def _logged_errors():
    """The daemon outlives an exception of the solver's, and only logs it."""
    errors, handler = [], logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(record.getMessage())
    logging.getLogger().addHandler(handler)
    try:
        yield errors
    finally:
        logging.getLogger().removeHandler(handler)
