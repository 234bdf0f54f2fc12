"""The `[web]` table."""

from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import force_setattr

from attitude_daemon.config.bridge import LOOPBACK
from attitude_daemon.config.text import host_name


class WebSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    port: Annotated[int, Meta(ge=1, le=65_535)] = 8080
    listen: str = LOOPBACK
    hosts: tuple[str, ...] = ()  #: names under which the page may be asked for, besides this computer's own

    def __post_init__(self) -> None:
        force_setattr(self, "listen", host_name("listen", self.listen))
        force_setattr(self, "hosts", tuple(host_name("hosts", host) for host in self.hosts))
