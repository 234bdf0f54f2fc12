"""One epoch's integer candidates for one pair, by the solver's own search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.fit.pairs import code_baseline, double_difference_counts, single_differences
from attitude_daemon.core.maths.arrays import Flags, Integers
from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.sphere import Candidates, search_sphere

#: With fewer, any integers fit.
FEWEST_DOUBLE_DIFFERENCES = 4
#: As from how many samples the noise counts as known.
NOISE_CERTAINTY = 12.0
_MOST_NODES = 1_000_000
_ENOUGH_TO_SPARE, _SHARES = 8, 5


class Shell(NamedTuple):
    """Where to look for one antenna, as seen from another."""

    pair: tuple[int, int]
    length_m: float
    sd_m: float
    noise_scale: float = 1.0  #: of the phase, against the measurement model's typical noise


def search(measurement: Measurement, shell: Shell) -> Candidates | None:
    """None when the pair shares too few signals, or the search is too large to finish."""
    signals, cells = measurement.signals, measurement.cells
    if double_difference_counts(signals, cells)[shell.pair] < FEWEST_DOUBLE_DIFFERENCES:
        return None
    phase_m, variance_m2 = single_differences(cells, *shell.pair)
    code = code_baseline(signals, cells, *shell.pair, shell.length_m + 3 * shell.sd_m)[:2]
    for left_out in _trials(signals["key"] // BANDS):
        variances_m2 = np.where(left_out, np.inf, variance_m2 * shell.noise_scale**2)
        problem = (signals, phase_m, variances_m2, *code, shell.length_m, shell.sd_m**2)
        found = search_sphere(*problem, NOISE_CERTAINTY, np.zeros(len(signals), bool), _MOST_NODES)
        if len(found.evidence) or found.spilled == np.inf:
            break
    return found if found.spilled < np.inf else None


def _trials(satellites: Integers) -> Iterator[Flags]:
    """The signals to leave out: first none, then each share of the satellites, as one may be bad on all its bands."""
    yield np.zeros(len(satellites), bool)
    distinct, places = np.unique(satellites, return_inverse=True)
    if len(distinct) >= _ENOUGH_TO_SPARE:
        yield from (places % _SHARES == share for share in range(_SHARES))
