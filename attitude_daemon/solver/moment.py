"""What one epoch brings to the estimator and the monitor. It is all that a smoother needs to run them again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.motion.displacement import Fall
from attitude_daemon.core.motion.evidence import NO_ANGLES, Fix
from attitude_daemon.model.reasons import Refusal
from attitude_daemon.model.solution import AidReading

Place: TypeAlias = tuple[float, float, float]  #: latitude, longitude and height


@dataclass(slots=True)
class Attempt:
    """What came of an epoch's signals: a fix, or the reason why there is none."""

    fix: Fix | None = None
    refusal: Refusal | None = None
    confidence: float | None = None
    searchable: bool = True  #: False when the signals were too few to try
    #: Without a fix: the attitude to which unbroken phases have turned the last one.
    turned: Fix | None = None
    #: The most by which another explanation of the array's shape turns this fix.
    spread: float = 0.0
    tilt_spread: float = 0.0  #: and by which it tilts it, if that is more
    #: The array is not as configured, and may never have been. So what earlier fixes taught the sensors is void.
    discredits: bool = False
    #: The measurement that the fix's integers were found in, and those integers.
    integers: tuple[Measurement, Floats] | None = field(default=None, repr=False)


@dataclass(slots=True)
class Moment:
    gps_s: float
    interval_s: float = 1.0
    samples: Table | None = None  #: INERTIAL_SAMPLE; None without a sensor
    readings: Sequence[AidReading] = ()
    accepted: bool = False  #: since the epoch before, the user has said that the antennas are right
    complete: bool = False  #: every receiver sent this epoch
    attempt: Attempt = field(default_factory=Attempt)
    velocity_m_s: Sequence[float] = NO_ANGLES  #: north, east and down, of the antenna that was located; may be NaN
    place: Place | None = None
    fall: Fall | None = None  #: None when there was no measurement
    steps: Table | None = None  #: the whole of it: one STEP
