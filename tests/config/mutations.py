"""Configs with random mistakes, and what must hold for any of them."""

import copy
import datetime
import math
import tomllib

import msgspec
import tomlkit

from attitude_daemon.commissioning.rewrite import ConfigCopy
from attitude_daemon.config import Config, load_config
from attitude_daemon.model.settings import Mounting
from drivers.errors import InputError
from tests.support import ROOT

TEXT = (ROOT / "config/four-antennas.toml").read_text() + (
    '[[aid]]\nsource = "udp://127.0.0.1:10110"\n[[output]]\nformat = "nmea2000"\ntarget = "socketcan://can0"\n'
    '[imu]\nsource = "iio:device0"\nposition = [0, 0, 1]\naxes = ["forward", "port", "up"]\n'
    "[vessel]\nreference = [1, 0, 2]\n[web]\n[solver]\n[ephemeris]\n[state]\n"
)
_TABLES = tomllib.loads(TEXT)
_KEYS = {
    table.encode_name: [field.encode_name for field in getattr(inner, "item_type", inner).fields]
    for table in msgspec.inspect.type_info(Config).fields
    if table.name != "path"
    for inner in getattr(table.type, "types", [table.type])[:1]
}
_VALUES = [
    *(0, 1, -1, 2, 9600, 1883, 2**63, -(2**70), 10**400, 0.5, -0.0, 1e308, 5e-324, math.inf, math.nan, True, False),
    *(
        "",
        " ",
        ".",
        "..",
        "/",
        "~",
        "~\0",
        "~nobody-at-all/x",
        "a\0b",
        "a\nb",
        "\u8239",
        "\u202e",
        "x" * 300,
        "x/" * 3000,
    ),
    *("auto", "G1", "HDT", "forward", "tss1", "1.5", "/dev/null", "vessel.toml", "vessel.toml/x", "a.ubx", "iio:", "`"),
    *("tcp://", "tcp://[", "tcp://[::1]:1", "tcp://a:99999", "udp://:1", "gpsd://", "gpsd://a/%00", "ydraw://a:1"),
    *("://", "a..b", "tcp://\u2100:1", " - at `$.x`", datetime.date(2025, 1, 1), datetime.time(1), [], {}),
]
_TYPOS = [*"[]{}=,.\"'#\\\n\r\t\0 -+_e019", '"""', "[[", "\ufeff", "\u2212", "\x7f", "\x85", "\u2028", "\\uD800"]


def mutated_config(rng):
    if rng.random() < 0.6:
        return _with_other_values(rng).encode()
    lines = TEXT.split("\n")
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(lines)), rng.choice(lines)
        cut = rng.randint(0, len(lines[at]))
        mistyped = lines[at][:cut] + rng.choice(_TYPOS) + lines[at][cut + rng.randrange(3) :]
        lines[at] = rng.choice([mistyped, mistyped, "", other, f"{lines[at]}\n{other}"])
    data = "\n".join(lines).encode(rng.choice(["utf-8"] * 4 + ["utf-16", "utf-32", "cp1252"]), errors="replace")
    return data if rng.random() < 0.9 else data[: rng.randrange(len(data))] + rng.randbytes(rng.randrange(4))


def _with_other_values(rng):
    tables = copy.deepcopy(_TABLES)
    for name in rng.sample(sorted(_KEYS), rng.randint(1, 2)):
        value = rng.choice(_VALUES)
        value = rng.choice([value, value, value, [value], [0, value, 1], [value] * 3, {"name": value}])
        if rng.random() < 0.05:
            tables[name] = value
        else:
            table = rng.choice(tables[name]) if isinstance(tables[name], list) else tables[name]
            table[rng.choice(_KEYS[name]) if rng.random() < 0.95 else str(rng.choice(_VALUES))] = value
    return tomlkit.dumps(tables)


def check_config(data, folder):
    """It is refused in one line that names the file, or it loads and can be written again. True if it loads."""
    path = folder / "vessel.toml"
    path.write_bytes(data)
    try:
        config = load_config(path)
        rewritten = ConfigCopy(path, path)
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error), str(error)
        return False
    rewritten.set_mounting(mounting := Mounting(heading_deg=1.5))
    path.write_text(rewritten.text(), "utf-8")
    assert load_config(path) == msgspec.structs.replace(config, mounting=mounting)
    return True
