"""What an inertial sensor gives, before and after its clock is known."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: In the sensor's own axes. The force is specific force: at rest it points up.
INERTIAL_SAMPLE = np.dtype([("gps_s", "f8"), ("rate_rad_s", "f8", 3), ("force_m_s2", "f8", 3)])
GRAVITY_M_S2 = 9.80665
#: Beyond the range of any sensor, in rad/s and in m/s2: such a value is damage.
LARGEST_VALUE = 2000.0

Samples: TypeAlias = NDArray[np.void]
Vector: TypeAlias = tuple[float, ...]


class Reading(NamedTuple):
    """A sample as it comes off the wire."""

    rate_rad_s: Vector
    force_m_s2: Vector
    counter_s: float | None = None  #: the sensor's own clock, which may wrap
    gps_s: float | None = None  #: from a sensor that has a receiver
    saturated: bool = False


class Step(NamedTuple):
    """Where among the recorded samples the daemon's solver took a step."""

    gps_s: float
    idle: bool  #: it had no epoch


def samples_of(times_s: Sequence[float], readings: Sequence[Reading]) -> Samples:
    """Saturated readings are left out: a gap says truly that the motion is not known."""
    rows = zip(times_s, readings, strict=True)
    return np.array([(at_s, *reading[:2]) for at_s, reading in rows if not reading.saturated], INERTIAL_SAMPLE)


def as_columns(samples: Samples) -> NDArray[np.float64]:
    """A view with seven columns: the time, the rates and the forces."""
    return np.ascontiguousarray(samples).view(np.float64).reshape(-1, 7)
