"""A scenario played out: epochs as decoders would give them, and the truth behind them."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.core.maths.frames import ecef_from_geodetic, ned_from_ecef
from attitude_daemon.simulate import ranges
from attitude_daemon.simulate.clocks import ReceiverClocks, Ticks
from attitude_daemon.simulate.motion import Places, Track
from attitude_daemon.simulate.rays import Rays
from attitude_daemon.simulate.receivers import Arrivals, Measurements, Receivers, signal_table
from attitude_daemon.simulate.scenario import Scenario
from attitude_daemon.simulate.sky import Sky
from attitude_daemon.simulate.truth import Slip, Truth, pose_columns
from drivers.gpstime import WEEK_S
from drivers.records import Epoch
from drivers.signals import SPEED_OF_LIGHT_M_S, SYSTEM_LETTERS

#: Epochs are made in blocks, and satellites rise and set only between blocks.
_BLOCK_EPOCHS, _BLOCK_S = 200, 60.0
_SINKING_DEG = 0.6  # the most in one block
_WEEKS = (2300, 2400)


class Voyage:
    """The same scenario always gives the same voyage."""

    def __init__(self, scenario: Scenario) -> None:
        #: With time, place, first heading and true positions filled in.
        self.scenario = _drawn(scenario)
        self.start_gps_s = float(self.scenario.start_gps_s or 0.0)
        self.positions_m = scenario.positions_m
        self.names = scenario.names or [f"antenna{index + 1}" for index in range(len(scenario.positions_m))]
        self.common_clock = scenario.clocks == "common"
        self.true_positions_m = np.array(self.scenario.true_positions_m, float)
        #: Those on the air at the start. Later ones come with the truth.
        self.ephemerides = _sky(self.scenario).advance(self.start_gps_s)

    def attitude_deg(self, gps_s: float) -> tuple[float, float, float]:
        """Heading, pitch and roll at any instant."""
        heading, pitch, roll = self.scenario.motion.angles_deg(np.array([gps_s - self.start_gps_s]))[0].tolist()
        return heading % 360.0, pitch, roll

    def epochs(self) -> Iterator[tuple[Truth, list[Epoch | None]]]:
        """From the start: the truth, and each antenna's epoch, None if it sends nothing and empty in an outage."""
        scenario, passage = self.scenario, _Passage(self)
        size = max(1, min(_BLOCK_EPOCHS, int(_BLOCK_S * scenario.rate_hz)))
        total = scenario.duration_s * scenario.rate_hz - 1e-6
        for first in itertools.takewhile(lambda count: count < total, itertools.count(0, size)):
            # Whole blocks always, so that a longer voyage begins like a shorter one.
            yield from itertools.islice(
                passage.block(np.arange(first, first + size)), math.ceil(min(size, total - first))
            )


class _Passage:
    """The state of one run through a voyage."""

    def __init__(self, voyage: Voyage) -> None:
        self._scenario = scenario = voyage.scenario
        self._start_gps_s = voyage.start_gps_s
        self._rng = np.random.default_rng([scenario.seed, 2])
        self._sky = _sky(scenario)
        self._sky.advance(self._start_gps_s)
        self._signals = signal_table(
            list(dict.fromkeys(scenario.signals)), self._sky.satellites, self._sky.orbits["channel"]
        )
        self._points_m = np.vstack([voyage.true_positions_m, np.zeros(3)])  # the antennas, then their origin
        self._place = _start_place(scenario)
        self._track = Track(scenario.motion, *self._place)
        self._clocks = ReceiverClocks(scenario, np.random.default_rng([scenario.seed, 3]))
        self._sources = np.zeros(0, np.int64)
        directions_ned = self._choose_satellites(self._start_gps_s)
        by_elevation = self._sky.satellites[self._sources[np.argsort(directions_ned[self._sources, 2])]]
        self._receivers = Receivers(scenario, self._signals, by_elevation, np.random.default_rng([scenario.seed, 4]))
        self._rays = scenario.surroundings and Rays(
            scenario.surroundings,
            scenario.motion,
            voyage.true_positions_m,
            self._signals["wavelength_m"],
            np.random.default_rng([scenario.seed, 6]),
        )
        self._repeater_ecef_m: Floats | None = None

    def block(self, counts: Integers) -> Iterator[tuple[Truth, list[Epoch | None]]]:
        elapsed_s = counts / self._scenario.rate_hz
        renewed = self._sky.advance(self._start_gps_s + elapsed_s[0])
        self._choose_satellites(self._start_gps_s + elapsed_s[0])
        tracked = np.flatnonzero(np.isin(self._signals["source"], self._sources))
        ticks = self._clocks.tick(elapsed_s)
        places = self._track.places(elapsed_s, np.column_stack([ticks.instants_s, 0 * elapsed_s]), self._points_m)
        self._place = tuple(places.geodetic[-1, -1].tolist())
        arrivals, directions_ned = self._arrivals(elapsed_s, ticks, self._receiving(elapsed_s, places), tracked)
        if self._rays:
            arrivals = arrivals._replace(bent=self._rays.bend(elapsed_s, directions_ned, tracked))
        measured = self._receivers.measure(counts, tracked, arrivals)
        truths = self._truths(elapsed_s, places, directions_ned, measured)
        truths[0].ephemerides = tuple(renewed)
        return zip(truths, self._epochs(elapsed_s, ticks, measured), strict=True)

    def _choose_satellites(self, gps_s: float) -> Floats:
        """Updates the tracked satellites, and gives the directions of all."""
        directions_ned = _directions_ned(self._sky, gps_s, self._place)
        visible, wanted = _visible(self._scenario, directions_ned), self._scenario.satellites
        if wanted is None or len(visible) <= wanted:
            self._sources = visible
        else:
            self._sources = _typical_choice(directions_ned, visible, self._sources, wanted, self._rng)
        return directions_ned

    def _receiving(self, elapsed_s: Floats, places: Places) -> Places:
        """Where the satellites' signals are picked up: at the antennas, or at a repeater's own."""
        if not self._rays or not (repeated := self._rays.repeated(elapsed_s)).any():
            return places
        if self._repeater_ecef_m is None:
            first = repeated.argmax()
            self._repeater_ecef_m = places.ecef_m[first, -1] + self._rays.repeater_ned_m() @ places.ned_from_ecef[first]
        repeated = repeated[:, None, None]
        ecef_m = np.where(repeated, self._repeater_ecef_m, places.ecef_m)
        return places._replace(ecef_m=ecef_m, velocity_ecef_m_s=places.velocity_ecef_m_s * ~repeated)

    def _arrivals(self, elapsed_s: Floats, ticks: Ticks, places: Places, tracked: Integers) -> tuple[Arrivals, Floats]:
        orbits, instants_s = self._sky.orbits[self._sources], elapsed_s[:, None] + ticks.instants_s
        ranges_m, rates_m_s, directions = ranges.trace(
            orbits, self._start_gps_s, instants_s, places.ecef_m, places.velocity_ecef_m_s
        )
        directions_ned = directions @ places.ned_from_ecef.transpose(0, 2, 1)
        sines = -directions_ned[:, None, :, 2]
        ranges_m += ranges.troposphere_m(places.geodetic[:, :-1, 2:], sines)
        ranges_m += SPEED_OF_LIGHT_M_S * (ticks.tags_s - ticks.instants_s)[..., None]
        rates_m_s += SPEED_OF_LIGHT_M_S * self._clocks.drifts[:, None]
        group_delay_m = SPEED_OF_LIGHT_M_S * orbits["group_delay_s"]
        by_satellite = (ranges_m, rates_m_s, ranges.ionosphere_l1_m(sines), group_delay_m, np.arcsin(sines))
        columns = np.searchsorted(self._sources, self._signals["source"][tracked])
        return Arrivals._make([*(values.take(columns, -1) for values in by_satellite), None]), directions_ned.take(
            columns, 1
        )

    def _truths(self, elapsed_s: Floats, places: Places, directions_ned: Floats, measured: Measurements) -> list[Truth]:
        scenario = self._scenario
        phase_sd_m = measured.noise_factor * math.hypot(scenario.noise_m, scenario.multipath_m)
        poses = pose_columns(scenario.motion, self._start_gps_s, elapsed_s, places)
        columns = (*poses, measured.lit.tolist(), directions_ned, phase_sd_m, measured.ambiguities)
        truths = list(itertools.starmap(Truth, zip(*columns, strict=True)))
        for epoch, heave_m in enumerate(scenario.motion.heave_at_m(elapsed_s).tolist()):
            truths[epoch].heave_m, truths[epoch].held = heave_m, None if measured.held is None else measured.held[epoch]
        for epoch, antenna, column in np.argwhere(measured.slips).tolist():
            signal, cycles = measured.observations[epoch, antenna, column], measured.slips[epoch, antenna, column]
            slip = Slip(antenna, int(signal["satellite"]), int(signal["band"]), int(cycles), bool(signal["flags"]))
            truths[epoch].slips += (slip,)
        return truths

    def _epochs(self, elapsed_s: Floats, ticks: Ticks, measured: Measurements) -> Iterator[list[Epoch | None]]:
        first_week, first_tow_s = divmod(self._start_gps_s, WEEK_S)
        weeks, tows_s = np.divmod(np.round(first_tow_s + elapsed_s[:, None] + ticks.tags_s, 9), WEEK_S)
        rows = zip((weeks + first_week).astype(int).tolist(), tows_s.tolist(), measured.sent.tolist(), strict=True)
        held = measured.lit[:, None, None] & (True if measured.held is None else measured.held)
        held = np.broadcast_to(held, measured.observations.shape)
        observations, ends = measured.observations.ravel().compress(held.ravel()), held.sum(axis=2).cumsum().tolist()
        parts = iter([observations[start:end] for start, end in itertools.pairwise([0, *ends])])
        copies = [(quirk.antenna, quirk.copy_of) for quirk in self._scenario.quirks if quirk.copy_of is not None]
        for row in rows:
            epochs = [
                Epoch(week, tow_s, part) if sent else None for week, tow_s, sent, part in zip(*row, parts, strict=False)
            ]
            for antenna, original in copies:
                epochs[antenna] = copy.deepcopy(epochs[original])
            yield epochs


def _drawn(scenario: Scenario) -> Scenario:
    """The scenario with what it leaves open drawn from its seed."""
    rng = np.random.default_rng([scenario.seed, 0])
    heading_deg, offsets = rng.uniform(0, 360), rng.standard_normal((len(scenario.positions_m), 3))
    true_m = np.array(scenario.positions_m if scenario.true_positions_m is None else scenario.true_positions_m, float)
    true_m[1:] += scenario.tape_error_m * (offsets / np.linalg.norm(offsets, axis=1, keepdims=True))[1:]
    scenario = replace(scenario, true_positions_m=true_m.tolist(), tape_error_m=0.0)
    if scenario.motion.heading_deg is None:
        scenario = replace(scenario, motion=replace(scenario.motion, heading_deg=heading_deg))
    if scenario.motion.wave_seed is None:
        scenario = replace(scenario, motion=replace(scenario.motion, wave_seed=scenario.seed))
    under_qzss = any(signal[0] == "J" for signal in scenario.signals)
    for _ in range(50):
        draws = {
            "start_gps_s": 30.0 * int(rng.integers(*_WEEKS) * WEEK_S // 30 + rng.integers(WEEK_S // 30)),
            "latitude_deg": rng.uniform(-35, 40) if under_qzss else rng.uniform(-55, 65),
            "longitude_deg": rng.uniform(115, 155) if under_qzss else rng.uniform(-180, 180),
        }
        open_draws: dict[str, Any] = {key: value for key, value in draws.items() if getattr(scenario, key) is None}
        drawn = replace(scenario, **open_draws)
        if scenario.satellites is None or not open_draws or _satellites_in_view(drawn) > scenario.satellites:
            break
    return drawn


def _sky(scenario: Scenario) -> Sky:
    systems = [SYSTEM_LETTERS.index(signal[0]) for signal in scenario.signals]
    return Sky(systems, float(scenario.start_gps_s or 0.0), scenario.seed)


def _start_place(scenario: Scenario) -> tuple[float, ...]:
    return math.radians(scenario.latitude_deg or 0), math.radians(scenario.longitude_deg or 0), float(scenario.height_m)


def _satellites_in_view(scenario: Scenario) -> int:
    directions_ned = _directions_ned(_sky(scenario), float(scenario.start_gps_s or 0.0), _start_place(scenario))
    return len(_visible(scenario, directions_ned))


def _directions_ned(sky: Sky, gps_s: float, place: tuple[float, ...]) -> Floats:
    sights_m = (sky.positions_ecef_m(gps_s) - ecef_from_geodetic(*place)) @ ned_from_ecef(*place[:2]).T
    return sights_m / np.linalg.norm(sights_m, axis=1, keepdims=True)


def _visible(scenario: Scenario, directions_ned: Floats) -> Integers:
    return np.flatnonzero(-directions_ned[:, 2] > math.sin(math.radians(scenario.elevation_mask_deg + _SINKING_DEG)))


def _typical_choice(directions_ned: Floats, visible: Integers, held: Integers, wanted: int, rng: Generator) -> Integers:
    """The held satellites that are still visible, made up to `wanted`: of random choices, that with the median GDOP."""
    kept = np.intersect1d(held, visible)
    if len(kept) == wanted:
        return kept
    others = np.setdiff1d(visible, kept)
    choices = np.array([np.append(kept, rng.permutation(others)[: wanted - len(kept)]) for _ in range(15)])
    design = np.column_stack([directions_ned, np.ones(len(directions_ned))])[choices]
    dilutions = np.trace(np.linalg.inv(design.transpose(0, 2, 1) @ design + 1e-6 * np.eye(4)), axis1=1, axis2=2)
    return np.sort(choices[np.argsort(dilutions)[len(choices) // 2]])
