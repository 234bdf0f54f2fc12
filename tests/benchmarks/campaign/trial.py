"""One voyage of the campaign, with all that goes wrong between the receivers and the solver, and its form as TOML."""

import dataclasses
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import tomlkit

from attitude_daemon.simulate import Scenario
from attitude_daemon.simulate.scenario_file import settings_of


@dataclass(frozen=True, kw_only=True)
class LinkFault:
    """delay: by `size` seconds. slow: the line needs 1 + `size` of the time. hold: all comes at the end. loss: of the
    share `size` of the epochs. pause: the daemon itself stands still."""

    kind: Literal["delay", "slow", "hold", "loss", "pause"]
    antenna: int | None = None  #: None is all
    start_s: float = 0.0
    end_s: float = math.inf
    size: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Aid:
    """A sensor that speaks NMEA 0183. From `start_s` its heading may jump by `size` degrees, run away at `size` degrees
    a second, freeze, or turn the wrong way; an unaligned one is `size` degrees off in all angles, and says so."""

    sentence: Literal["HDT", "ROT", "XDR", "PASHR"]
    rate_hz: float = 10.0
    delay_s: float = 0.0
    offset_deg: float = 0.0
    drift_deg_min: float = 0.0
    tilt_offset_deg: float = 0.0
    fault: Literal["none", "jump", "runaway", "freeze", "reversed", "unaligned", "silent"] = "none"
    start_s: float = 0.0
    size: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Aboard:
    method: str = "rigid"
    latency_s: float = 0.03  #: of every receiver
    jitter_s: float = 0.005
    links: Sequence[LinkFault] = ()
    aids: Sequence[Aid] = ()


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    aboard: Aboard = Aboard()

    def text(self):
        """Without its last part it is a scenario file for `attitude simulate`."""
        return tomlkit.dumps(_changed(self.scenario)) + "\n" + tomlkit.dumps({"aboard": _changed(self.aboard)})

    @classmethod
    def from_text(cls, text):
        tables = tomllib.loads(text)
        aboard = settings_of(Aboard, tables.pop("aboard", {}))
        return cls(settings_of(Scenario, tables), aboard)


def _changed(value):
    """As TOML's types, without the fields that have their default."""
    if dataclasses.is_dataclass(value):
        pairs = ((field, _changed(getattr(value, field.name))) for field in dataclasses.fields(value))
        return {field.name: own for field, own in pairs if own != _changed(field.default)}
    return [_changed(one) for one in value] if isinstance(value, list | tuple) else value
