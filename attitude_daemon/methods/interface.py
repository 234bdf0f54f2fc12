"""What the solver gives a method, and what it takes back."""

from dataclasses import dataclass, field
from typing import Protocol

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Flags, Floats
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.measure.noise import Noise
from attitude_daemon.core.search.array import Conflict
from attitude_daemon.core.search.priors import UPRIGHT
from attitude_daemon.model.settings import SolverSettings


@dataclass(slots=True)
class Setting:
    """The solver keeps `body` and `noise` up to date."""

    body: Body
    noise: Noise
    settings: SolverSettings
    instant: bool = False  #: no epoch's integers or attitude may help another
    tilt: Floats = field(default_factory=UPRIGHT.copy)  #: how the vessel usually lies, as in `core.search.priors`


@dataclass(slots=True)
class Resolution:
    """Either integers, or the reason why there are none."""

    integers: Floats | None = None  #: (signals, antennas) as in `core.cells`; NaN for cells that are left out
    confidence: float | None = None
    reason: str | None = None
    #: No other integers fit at all, so the solver may carry these on for a few epochs without asking again.
    unrivalled: bool = False
    conflicts: tuple[Conflict, ...] = ()
    misfit: Flags | None = None  #: the antennas for which no integers fit at all


class Method(Protocol):
    def resolve(self, measurement: Measurement, rough: Floats) -> Resolution:
        """`rough` is an attitude from aiding sensors, as in `core.priors`."""

    def refused(self) -> None:
        """The integers last returned failed the checks."""
