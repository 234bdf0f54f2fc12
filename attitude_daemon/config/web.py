"""The `[web]` table."""

from typing import Annotated

import msgspec
from msgspec import Meta

from attitude_daemon.config.bridge import LOOPBACK


class WebSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    port: Annotated[int, Meta(ge=1, le=65_535)] = 8080
    listen: str = LOOPBACK
