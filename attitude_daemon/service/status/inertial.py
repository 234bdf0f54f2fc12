"""The inertial sensor's part of the `status` message."""

from attitude_daemon.model.motion import InertialHealth
from drivers.sources import LinkState


class InertialStatus(InertialHealth, kw_only=True):
    """The sensor's link, and how the filter sees it. Counts run from the start."""

    source: str
    link: LinkState
    protocol: str | None = None
    baud: int | None = None
    rate_hz: float | None = None
    lag_s: float | None = None  #: of the newest sample, behind the promptest ones
    samples: int = 0  #: given to the filter
    errors: int = 0  #: damaged frames
    dropped_samples: int = 0
    saturated_samples: int = 0
    problems: list[str]  #: the link's, and then the filter's `problem`
