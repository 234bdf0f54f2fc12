"""Single differences for receivers on one oscillator: Jin et al. 2009, (8) to (12).

Between two such receivers each group of signals has a constant bias, from the cables and the phase at power-on. Once
fixes have measured it, it joins the group as one more signal, from a satellite that is in no direction. A double
difference against that signal is a single difference less the bias, for the method and for its guard alike.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from attitude_daemon.core.fit.differences import fit_positions, normals_for, phase_weights
from attitude_daemon.core.maths.algebra import chi_square_limit
from attitude_daemon.core.maths.arrays import Flags, Floats, Table
from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.cells import CELL, SIGNAL
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.methods.papers.choice import DECORRELATION_S
from drivers.signals import GLONASS, SATELLITES_PER_SYSTEM, wavelength_m

#: A bias is used once this many fixes in a row agree on it, which clocks that are not common do not bring about.
_PROVING_FIXES = 8
_INTERVAL_S = 0.9
_AGREEMENT_DEVIATIONS, _WIDEST_AGREEMENT_CYCLES = 4.0, 0.22
#: Cables change their delay with the temperature.
_MEMORY_S, _BEST_VARIANCE_M2 = 600.0, 0.002**2
#: A bias that no fix has borne out for this long is dropped, in case it is why there is no fix.
_LIFE_S = 65.0
#: A receiver that has lost all its signals may have restarted with another phase: it takes this many fixes to tell.
_REPROVING_FIXES = 3
#: Clocks from code that move apart by this much are not the same as before.
_CLOCK_JUMP_M = 30.0
#: Jin takes the receivers to be alike, with no bias per GLONASS channel. Two satellites are too few for the solver to
#: test that, so under a poor sky it is believed until a fix says otherwise, or none has borne it out for this long.
_BELIEF_S, _BELIEVED_SATELLITES, _POOR_SKY_SIGNALS = 120.0, 2, 7


@dataclass(slots=True)
class _Bias:
    """Of one group at one antenna, against the reference antenna."""

    value_m: float  #: with the receivers' clock offset
    variance_m2: float  #: of one fix's value
    born_gps_s: float
    seen_gps_s: float
    fixes: int = 1
    proven_at: int = _PROVING_FIXES


class LineBiases:
    def __init__(self, antennas: int) -> None:
        self._biases: dict[tuple[int, int], _Bias] = {}
        self._reference, self._learnt_gps_s = 0, -math.inf
        self._alike_until_gps_s: float | None = None
        self._arcs: list[set[tuple[int, int]]] = [set() for _ in range(antennas)]

    def extend(self, measurement: Measurement) -> tuple[Measurement, Flags]:
        """The measurement with a row for each proven bias, and which of its rows are real.

        Where GLONASS has one bias for all channels, its cells in `measurement` are let into the integers.
        """
        self._drop_stale(measurement)
        self._believe_alike(measurement)
        signals, cells = measurement.signals, measurement.cells
        proven = {key: bias for key, bias in self._biases.items() if bias.fixes >= bias.proven_at}
        groups = sorted({group for group, _ in proven} & set(signals["group"].tolist()))
        new_signals, new_cells = np.zeros(len(groups), SIGNAL), np.zeros((len(groups), cells.shape[1]), CELL)
        new_cells["phase_m"] = new_cells["code_m"] = new_cells["cn0_dbhz"] = np.nan
        new_cells["variance_m2"] = new_cells["code_variance_m2"] = np.inf
        for signal, row, group in zip(new_signals, new_cells, groups, strict=True):
            system, band = divmod(group, BANDS)
            signal["key"] = (SATELLITES_PER_SYSTEM - 1 - system) * BANDS + band  # a GPS number that is never used
            signal["group"], signal["elevation"] = group, math.pi / 2
            signal["wavelength_m"] = _carrier_m(signals[signals["group"] == group][0])
            self._fill(row, measurement, group, {key[1]: bias for key, bias in proven.items() if key[0] == group})
        order = np.argsort(np.append(signals["group"], groups), kind="stable")
        all_signals, all_cells = np.concatenate((signals, new_signals)), np.concatenate((cells, new_cells))
        return replace(measurement, signals=all_signals[order], cells=all_cells[order]), order < len(signals)

    def _fill(self, row: Table, measurement: Measurement, group: int, biases: dict[int, _Bias]) -> None:
        row["phase_m"][self._reference], row["variance_m2"][self._reference] = 0.0, _BEST_VARIANCE_M2
        for antenna, bias in biases.items():
            independent = 1 + min(bias.seen_gps_s - bias.born_gps_s, _MEMORY_S) / (3 * DECORRELATION_S)
            row["phase_m"][antenna] = bias.value_m - self._clock_m(measurement, group, antenna)
            row["variance_m2"][antenna], row["arc"][antenna] = bias.variance_m2 / independent, bias.born_gps_s
        row["weight"] = np.where(np.isfinite(row["phase_m"]), 1 / row["variance_m2"], 0.0)
        if group // BANDS == GLONASS:
            _admit(measurement.cells, np.outer(measurement.signals["group"] == group, row["weight"] > 0))

    def _believe_alike(self, measurement: Measurement) -> None:
        if self._alike_until_gps_s is None:
            self._alike_until_gps_s = measurement.gps_s + _BELIEF_S
        glonass = measurement.signals["group"] // BANDS == GLONASS
        satellites = len(set((measurement.signals["key"][glonass] // BANDS).tolist()))
        poor_sky = satellites <= _BELIEVED_SATELLITES and np.count_nonzero(~glonass) <= _POOR_SKY_SIGNALS
        if poor_sky and measurement.gps_s < self._alike_until_gps_s:
            _admit(measurement.cells, glonass[:, None])

    def _clock_m(self, measurement: Measurement, group: int, antenna: int) -> float:
        """What the measurement took off this single difference; NaN when either antenna is absent."""
        if measurement.clocks_m is None:
            return math.nan
        clocks_m = measurement.clocks_m[:, int(group // BANDS == GLONASS)]
        return float(clocks_m[antenna] - clocks_m[self._reference])

    def _drop_stale(self, measurement: Measurement) -> None:
        gps_s, restarted = measurement.gps_s, set()
        for antenna, column in enumerate(measurement.cells.T):
            heard = np.isfinite(column["phase_m"])
            arcs = set(zip(measurement.signals["key"][heard].tolist(), column["arc"][heard].tolist(), strict=True))
            if arcs:
                if not arcs & self._arcs[antenna]:
                    restarted.add(antenna)
                self._arcs[antenna] = arcs
        for (group, antenna), bias in list(self._biases.items()):
            jumped = abs(bias.value_m - self._clock_m(measurement, group, antenna)) > _CLOCK_JUMP_M
            if jumped or abs(gps_s - bias.seen_gps_s) > _LIFE_S:
                del self._biases[group, antenna]
            elif restarted & {antenna, self._reference}:
                bias.proven_at = max(bias.proven_at, bias.fixes + _REPROVING_FIXES)

    def learn(self, measurement: Measurement, integers: Floats) -> None:
        """From the positions that double differences alone give for these integers, so that no bias proves itself."""
        if abs(measurement.gps_s - self._learnt_gps_s) < _INTERVAL_S:
            return
        self._learnt_gps_s, signals, cells = measurement.gps_s, measurement.signals, measurement.cells
        normals = normals_for(signals, phase_weights(cells, integers))
        if not self._biases:
            self._reference = normals.root
        if not (normals.used[self._reference] and np.isfinite(normals.covariance).all()):
            return
        positions_m = fit_positions(signals, cells, integers, normals, np.empty(cells.shape))
        for antenna in set(np.flatnonzero(normals.used).tolist()) - {self._reference}:
            ends = [self._reference, antenna]
            difference = np.kron(np.diff(np.eye(len(positions_m))[ends], axis=0), np.eye(3))
            rest_m = np.diff(cells["phase_m"][:, ends])[:, 0] - signals["design"] @ difference @ positions_m.ravel()
            # GLONASS that is still kept out has no integers; any other cell without one is an outlier.
            seen = np.isfinite(rest_m) & (np.isfinite(integers) | (cells["weight"] == 0))[:, ends].all(axis=1)
            variances_m2, covariance = (
                cells["variance_m2"][:, ends].sum(axis=1),
                difference @ normals.covariance @ difference.T,
            )
            for group in set(signals["group"][seen].tolist()):
                rows = seen & (signals["group"] == group)
                sample = _sample(signals[rows], rest_m[rows], variances_m2[rows], covariance)
                if group // BANDS == GLONASS and np.count_nonzero(rows) > 1:
                    self._alike_until_gps_s = measurement.gps_s + (_BELIEF_S if math.isfinite(sample[0]) else 0.0)
                self._add(measurement, group, antenna, _carrier_m(signals[rows][0]), *sample)

    def _add(
        self,
        measurement: Measurement,
        group: int,
        antenna: int,
        carrier_m: float,
        fraction_m: float,
        variance_m2: float,
    ) -> None:
        """The running mean (9), which needs a plus where the paper has a minus."""
        gps_s, value_m = measurement.gps_s, fraction_m + self._clock_m(measurement, group, antenna)
        bias = self._biases.pop((group, antenna), None)
        if math.isnan(value_m):
            return
        change_m = math.inf if bias is None else math.remainder(value_m - bias.value_m, carrier_m)
        agreement_m = min(_AGREEMENT_DEVIATIONS * math.sqrt(variance_m2), _WIDEST_AGREEMENT_CYCLES * carrier_m)
        if bias is None or abs(change_m) > agreement_m:
            bias = _Bias(value_m, variance_m2, gps_s, gps_s)
        else:
            bias.fixes += 1
            share = max(1 / bias.fixes, abs(gps_s - bias.seen_gps_s) / _MEMORY_S)
            bias.value_m, bias.seen_gps_s = bias.value_m + share * change_m, gps_s
            bias.variance_m2 += share * (variance_m2 - bias.variance_m2)
        self._biases[group, antenna] = bias


def _admit(cells: Table, chosen: Flags) -> None:
    chosen = chosen & np.isfinite(cells["phase_m"])
    cells["weight"][chosen] = 1 / cells["variance_m2"][chosen]


def _carrier_m(signal: Table) -> float:
    return wavelength_m(*divmod(int(signal["key"]), BANDS))


def _sample(signals: Table, rest_m: Floats, variances_m2: Floats, covariance: Floats) -> tuple[float, float]:
    """The part of a wavelength that one group's residuals share, and its variance; NaN when they share none."""
    weights, wavelengths_m = 1 / variances_m2, signals["wavelength_m"]
    phasors = np.exp(1j * math.tau * rest_m / wavelengths_m)
    mean, design = weights @ phasors, weights @ signals["design"] / weights.sum()
    scatter_m, spread = np.angle(phasors / mean) / math.tau * wavelengths_m, signals["design"] - design
    chi_square = scatter_m**2 @ (1 / (variances_m2 + ((spread @ covariance) * spread).sum(axis=1)))
    if not chi_square < chi_square_limit(len(signals) - 1.0, 5.0):
        return math.nan, math.nan
    return float(np.angle(mean)) / math.tau * _carrier_m(signals[0]), design @ covariance @ design + 1 / weights.sum()
