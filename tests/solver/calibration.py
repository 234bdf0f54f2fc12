"""Whether `confidence` means what it says: how often the best candidate is right, by the confidence that it was given."""

import math

import numpy as np

from attitude_daemon.core.maths.frames import ned_from_body

#: Each bin runs from one of these to the next.
EDGES = (0.5, 0.8, 0.97, 0.997, 0.9997, 0.99999)


def best_is_right(solver, positions_m, true_deg):
    """Whether the best candidate's integers are those that the true attitude gives, one spoilt signal apart."""
    bank = solver._fixer._method.bank
    signals, integers = bank.signals, bank.integers[0]
    true_m = np.asarray(positions_m) @ ned_from_body(*map(math.radians, true_deg)).T
    cycles = (bank.cells["phase_m"] - signals["design"] @ true_m.T) / signals["wavelength_m"][:, None] - integers
    first, *others = np.flatnonzero(np.isfinite(integers).any(axis=0))
    for other in others:
        for group in np.unique(signals["group"]):
            singles = (cycles[:, other] - cycles[:, first])[signals["group"] == group]
            singles = singles[np.isfinite(singles)]
            if len(singles) and np.ptp(singles) > 0.7:
                return False
    return True


def judged(solver, solution, before, positions_m, true_deg):
    """Confidence and rightness, for a solution that came from a search while there was no fix `before`; else None."""
    bank = solver._fixer._method.bank
    searched = solver._measurement is not None and bank.cells is solver._measurement.cells
    if before == "fixed" or solution.confidence is None or not searched:
        return None
    return solution.confidence, best_is_right(solver, positions_m, true_deg)


def table(pairs):
    """For each bin: its count, the mean confidence, and the share that was right."""
    confidences, rights = np.array(pairs, dtype=float).reshape(-1, 2).T
    bins = np.digitize(confidences, EDGES)
    chosen = [bins == index for index in range(1, len(EDGES) + 1)]
    return [(one.sum(), confidences[one].mean(), rights[one].mean()) for one in chosen if one.any()]
