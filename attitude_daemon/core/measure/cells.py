"""The layout of an epoch's measurement: a row per signal, a column per antenna.

For antenna a at `x[a]` (north, east, down from any common point) and signal s of group g:

    cells.phase_m[s, a] = signals.design[s] @ x[a] + wavelength * integer[s, a] + bias[g, a] + common[s] + noise

and likewise for code, without the integer. All antennas have been moved to one instant.
"""

import numpy as np

from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.sky import SYSTEMS

#: A group is system * BANDS + band. BeiDou's geostationary satellites count as one more system, since makes of
#: receiver disagree on their phase by half a cycle.
GEOSTATIONARY = SYSTEMS
GROUPS = (SYSTEMS + 1) * BANDS

#: Rows are sorted by group.
SIGNAL = np.dtype(
    [
        ("key", "i8"),
        ("group", "i8"),
        ("channel", "i8"),
        ("wavelength_m", "f8"),
        ("elevation", "f8"),
        ("design", "f8", 3),  # minus the direction to the satellite, and the troposphere's change with height
    ]
)
CELL = np.dtype(
    [
        ("phase_m", "f8"),  # NaN when absent
        ("code_m", "f8"),
        ("variance_m2", "f8"),  # of the phase
        ("weight", "f8"),  # its inverse; zero where the phase is absent or must stay out of the integers
        ("code_variance_m2", "f8"),  # infinite when absent
        ("cn0_dbhz", "f8"),
        ("arc", "i8"),
        ("fade_db", "f8"),  # these three are the verdict of `strength`
        ("faded_m2", "f8"),  # the part of the variance that C/N0 accounts for
        ("withheld", "i8"),
    ]
)
