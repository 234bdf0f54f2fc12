"""What receivers add to the true ranges: biases, ambiguities, noise, multipath, slips and gaps."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from attitude_daemon.simulate.rays import Bent
from attitude_daemon.simulate.reception import (
    ZENITH_CN0_DBHZ,
    Heard,
    Reception,
    correlate,
    elevation_factor,
    multipath_memory,
)
from attitude_daemon.simulate.scenario import TRACKING, Quirk, Scenario
from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, OBSERVATION, SLIP
from drivers.signals import CARRIER_HZ, GPS, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_S, SYSTEM_LETTERS, wavelength_m

_L1_WAVELENGTH_M = SPEED_OF_LIGHT_M_S / CARRIER_HZ[GPS, 1]
_SLIP_CYCLES = np.array([-1, 1, -1, 1, -1, 1, -2, 2, -3, 3, -7, 7, -40, 40])
_AMBIGUITY_CYCLES = 300

#: A signal that the sky offers. `source` is its satellite's row in the sky, `group` its place in the scenario's list.
SIGNAL = np.dtype(
    [(name, "i8") for name in ("source", "group", "satellite", "band", "attribute", "channel")]
    + [("wavelength_m", "f8")]
)


class Arrivals(NamedTuple):
    """The tracked signals as they reach the antennas. Arrays broadcast to (epochs, antennas, signals)."""

    ranges_m: Floats  #: with both clocks and the troposphere
    rates_m_s: Floats
    ionosphere_l1_m: Floats
    group_delay_m: Floats
    elevation: Floats
    bent: Bent | None = None


class Measurements(NamedTuple):
    """Arrays are (epochs, antennas, signals) unless stated."""

    observations: Table
    sent: Flags  #: (epochs, antennas)
    lit: Flags  #: (epochs)
    noise_factor: Floats  #: (epochs, signals)
    ambiguities: Integers
    slips: Integers  #: cycles
    held: Flags | None = None  #: None is all


def signal_table(names: list[str], satellites: Integers, channels: Integers) -> Table:
    """A SIGNAL row for each named signal of each satellite, satellite by satellite."""
    rows = [
        (source, group, satellite, band, ord(TRACKING[name]), channel, wavelength_m(satellite, band, channel))
        for source, (satellite, channel) in enumerate(zip(satellites.tolist(), channels.tolist(), strict=True))
        for group, (name, band) in enumerate((name, int(name[1])) for name in names)
        if name[0] == SYSTEM_LETTERS[satellite // SATELLITES_PER_SYSTEM]
    ]
    return np.array(rows, SIGNAL)


class Receivers:
    """All the vessel's receivers. Each call goes on from where the last one ended."""

    def __init__(self, scenario: Scenario, signals: Table, by_elevation: Integers, rng: Generator) -> None:
        """`by_elevation` lists the satellites that are tracked at the start, highest first."""
        self._scenario, self._signals, self._by_elevation, self._rng = scenario, signals, by_elevation, rng
        antennas = len(scenario.positions_m)
        shape = (antennas, len(signals))
        rates_hz = np.array(scenario.antenna_rates_hz or [scenario.rate_hz] * antennas)
        self._strides = np.round(scenario.rate_hz / rates_hz).astype(int)
        self._slip_chance = (scenario.flagged_slips_per_min + scenario.unflagged_slips_per_min) / 60 / rates_hz
        self._code_bias_m, self._phase_bias_cycles = self._biases(antennas)
        self._multipath = rng.standard_normal((2, *shape))
        self._ambiguities = rng.integers(-_AMBIGUITY_CYCLES, _AMBIGUITY_CYCLES, shape)
        self._locked = np.ones(shape, bool)
        self._doubted = np.zeros(shape, bool)
        self._reception = scenario.surroundings and Reception(scenario, scenario.surroundings, signals)

    def _biases(self, antennas: int) -> tuple[Floats, Floats]:
        scenario, signals, rng = self._scenario, self._signals, self._rng
        if scenario.clocks == "common":
            lines_m = rng.uniform(0, 0.5, antennas) if scenario.line_biases_m is None else scenario.line_biases_m
            code_m = np.outer(lines_m, np.ones(len(signals)))
            phase_cycles = code_m / signals["wavelength_m"]
        else:
            code_m, phase_cycles = rng.uniform(-1, 1, (2, antennas, len(scenario.signals)))[:, :, signals["group"]]
        channel_bias_m = np.outer(np.arange(antennas) % 2, scenario.glonass_bias_m * signals["channel"])
        return code_m, phase_cycles + channel_bias_m / signals["wavelength_m"] + rng.uniform(0, 1, len(signals))

    def measure(self, counts: Integers, tracked: Integers, arrivals: Arrivals) -> Measurements:
        """The epochs with these running numbers, for these rows of the signal table."""
        scenario, signals = self._scenario, self._signals[tracked]
        elapsed_s = counts / scenario.rate_hz
        alive, lit = self._alive(elapsed_s), self._lit(elapsed_s)
        sent = alive & (counts[:, None] % self._strides == 0)
        observations = np.zeros(arrivals.ranges_m.shape, OBSERVATION)
        for field in ("satellite", "band", "attribute", "channel"):
            observations[field] = signals[field]
        slips, flagged = self._slips(sent & lit[:, None], len(tracked))
        receiving = np.repeat((alive & lit[:, None])[..., None], len(tracked), axis=2)
        heard = self._reception.hear(arrivals.bent, tracked) if self._reception and arrivals.bent else None
        relocked = self._relocks(receiving & heard.held if heard else receiving, sent, tracked)
        slips += heard.slips * sent[..., None] if heard else 0
        jumps = slips.copy()
        jumps[relocked] = self._rng.integers(-_AMBIGUITY_CYCLES, _AMBIGUITY_CYCLES, np.count_nonzero(relocked))
        ambiguities = self._ambiguities[:, tracked] + np.cumsum(jumps, axis=0)
        self._ambiguities[:, tracked] = ambiguities[-1]
        observations["flags"] = (flagged | relocked) * SLIP
        factor = self._fill(observations, tracked, arrivals, heard)
        observations["phase_cycles"] += ambiguities
        doubted = self._distort(observations, elapsed_s, tracked)
        if heard:
            observations["phase_cycles"] += 0.5 * heard.doubted * (ambiguities % 2)
        self._flag_doubts(observations, doubted | heard.doubted if heard else doubted, sent, tracked)
        for quirk in scenario.quirks:
            _misreport(observations[:, quirk.antenna], quirk)
        return Measurements(
            observations, sent, lit, factor[:, 0], ambiguities, slips * ~relocked, heard.held if heard else None
        )

    def _fill(self, observations: Table, tracked: Integers, arrivals: Arrivals, heard: Heard | None) -> Floats:
        """Sets code, phase, Doppler and C/N0, and gives the factor by which elevation has raised the noise."""
        scenario, wavelengths_m = self._scenario, self._signals["wavelength_m"][tracked]
        factor = elevation_factor(scenario, arrivals.elevation)
        white = self._rng.standard_normal((6, *observations.shape))
        correlate(white[4:], self._multipath, tracked, multipath_memory(scenario))
        if heard:
            white *= heard.noise_factor / factor
        code_error_m, phase_error_m = factor * (scenario.noise_m * white[:2] + scenario.multipath_m * white[4:])
        dispersion = (wavelengths_m / _L1_WAVELENGTH_M) ** 2
        delay_m = (arrivals.ionosphere_l1_m + arrivals.group_delay_m) * dispersion + self._code_bias_m[:, tracked]
        observations["code_m"] = arrivals.ranges_m + delay_m + scenario.code_factor * code_error_m
        phase_m = arrivals.ranges_m - arrivals.ionosphere_l1_m * dispersion + phase_error_m
        observations["phase_cycles"] = phase_m / wavelengths_m + self._phase_bias_cycles[:, tracked]
        observations["doppler_hz"] = (
            factor * scenario.doppler_noise_m_s * white[2] - arrivals.rates_m_s
        ) / wavelengths_m
        observations["cn0_dbhz"] = np.round(ZENITH_CN0_DBHZ - 20 * np.log10(factor) + 0.5 * white[3])
        if heard and (bent := arrivals.bent):
            observations["code_m"] += bent.code_m
            observations["phase_cycles"] += bent.phase_m / wavelengths_m
            observations["doppler_hz"] -= bent.rate_m_s / wavelengths_m
            observations["cn0_dbhz"] = heard.cn0_dbhz
        return factor

    def _alive(self, elapsed_s: Floats) -> Flags:
        alive = np.ones((len(elapsed_s), len(self._strides)), bool)
        for dead in self._scenario.dead:
            alive[(dead.start_s <= elapsed_s) & (elapsed_s < dead.end_s), dead.antenna] = False
        return alive

    def _lit(self, elapsed_s: Floats) -> Flags:
        period_s = self._scenario.outage_period_s
        return (elapsed_s + 1e-9) % period_s < period_s - self._scenario.outage_s

    def _slips(self, measuring: Flags, signals: int) -> tuple[Integers, Flags]:
        """The cycles slipped, and where the receiver says so."""
        shape = (*measuring.shape, signals)
        slips, flagged = np.zeros(shape, np.int64), np.zeros(shape, bool)
        if self._slip_chance.any():
            slipped = self._rng.random(shape) < (measuring * self._slip_chance)[..., None]
            count, scenario = np.count_nonzero(slipped), self._scenario
            slips[slipped] = self._rng.choice(_SLIP_CYCLES, count)
            draws = self._rng.uniform(0, scenario.flagged_slips_per_min + scenario.unflagged_slips_per_min, count)
            flagged[slipped] = draws < scenario.flagged_slips_per_min
        return slips, flagged

    def _relocks(self, receiving: Flags, sent: Flags, tracked: Integers) -> Flags:
        """Marks each signal in the first epoch that is sent after it rose or was lost."""
        locked = self._locked[:, tracked]
        relocked = _follow_locks(receiving, sent, locked)
        self._locked[:] = False
        self._locked[:, tracked] = locked
        return relocked

    def _distort(self, observations: Table, elapsed_s: Floats, tracked: Integers) -> Flags:
        """Gives the signals whose half cycle the receiver doubts."""
        doubted = np.zeros(observations.shape, bool)
        for fault in self._scenario.distortions if len(self._by_elevation) else ():
            during = (fault.start_s <= elapsed_s) & (elapsed_s < fault.end_s)
            satellite = self._by_elevation[fault.satellite % len(self._by_elevation)]
            hit = np.outer(during, self._signals["satellite"][tracked] == satellite)
            cycles = fault.phase_cycles + fault.drift_cycles_s * (elapsed_s - fault.start_s)
            own = observations[:, fault.antenna]
            own["phase_cycles"] += hit * cycles[:, None]
            own["doppler_hz"] -= hit * fault.drift_cycles_s
            own["code_m"] += hit * fault.code_m
            doubted[:, fault.antenna] |= hit & fault.flagged
        return doubted

    def _flag_doubts(self, observations: Table, doubted: Flags, sent: Flags, tracked: Integers) -> None:
        for antenna in np.flatnonzero(doubted.any(axis=(0, 2)) | self._doubted.any(axis=1)):
            rows = np.flatnonzero(sent[:, antenna])
            doubts = np.vstack([self._doubted[antenna, tracked], doubted[rows, antenna]])
            flags = doubts[1:] * HALF_CYCLE_DOUBT | (doubts[1:] != doubts[:-1]) * SLIP
            observations["flags"][rows, antenna] |= flags.astype(np.uint8)
            self._doubted[antenna, tracked] = doubts[-1]


def _misreport(own: Table, quirk: Quirk) -> None:
    own["phase_cycles"] *= -1 if quirk.opposite_phase else 1
    own["doppler_hz"] *= np.nan if quirk.no_doppler else -1 if quirk.opposite_doppler else 1
    own["cn0_dbhz"] *= np.nan if quirk.no_cn0 else 1


@kernel
def _follow_locks(receiving: Flags, sent: Flags, locked: Flags) -> Flags:
    relocked = np.zeros((len(sent), *locked.shape), np.bool_)
    for epoch, antenna, column in np.ndindex(relocked.shape):
        if not receiving[epoch, antenna, column]:
            locked[antenna, column] = False
        elif sent[epoch, antenna] and not locked[antenna, column]:
            relocked[epoch, antenna, column] = locked[antenna, column] = True
    return relocked
