"""The `[vessel]` and `[imu]` tables."""

import msgspec

from attitude_daemon.config.antenna import Position
from attitude_daemon.model.motion import Direction


class VesselSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    reference: Position | None = None  #: the point whose position and heave are given; None is the first antenna


class ImuSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    source: str  #: a serial device, tcp://host:port, iio:deviceN, an antenna's own source, or a recorded file
    position: Position
    axes: tuple[Direction, Direction, Direction]  #: where its x, y and z point
