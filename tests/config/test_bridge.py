import tomllib
from pathlib import Path

import msgspec
import pytest

from attitude_daemon.config.bridge import AidSettings, OutputSettings


def output(**table):
    return msgspec.convert({"target": "/dev/ttyUSB0"} | table, OutputSettings)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"sentences": ["HDT", "ROT", "GGA"]}, "baud: 4800 is too slow .* 11300 bit/s; use 19200"),
        ({"rate_hz": 50, "sentences": ["HDT"], "baud": 9600}, "baud: 9600 is too slow"),
        ({"format": "signalk", "baud": 38400}, "too slow for Signal K"),
        ({"rate_hz": 51}, "rate_hz"),
        ({"rate_hz": float("nan")}, "rate_hz"),
        ({"position_rate_hz": 20}, "position_rate_hz: 20 is above"),
        ({"sentences": ["HDG"]}, "sentences: 'HDG' is not one of"),
        ({"sentences": []}, "sentences: the list is empty"),
        ({"talker": "G*"}, "talker: expected two letters"),
        ({"talker": "PA"}, "talker: expected two letters"),
        ({"target": "localhost:10110"}, "target: write a network address as"),
        ({"target": "udp://localhost"}, "target: .* needs a port"),
        ({"target": "tcp://:70000"}, "target: .* port from 1 to 65535"),
        ({"target": "ws://localhost:3000"}, "target: ws:// is not supported"),
        ({"target": ""}, "target: expected"),
    ],
)
def test_a_bad_output_is_refused_with_key_and_cause(table, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        output(**table)


def test_slower_positions_make_a_set_fit():
    assert output(sentences=["HDT", "GGA", "RMC"], position_rate_hz=1).baud == 4800


def test_settings_as_people_type_them():
    typed = output(target=" UDP://Localhost:10110/ ", sentences=["hdt", " Rot", "HDT"], talker="he")
    assert (typed.address, typed.sentences, typed.talker) == (("udp", "localhost", 10110), ("HDT", "ROT"), "HE")


def test_listeners_are_on_loopback_unless_told_otherwise():
    assert output(target="tcp://:10110").address.host == AidSettings(source="udp://:10111").address.host == "127.0.0.1"
    assert output(target="tcp://0.0.0.0:10110").address.host == "0.0.0.0"


@pytest.mark.parametrize(
    ("page", "table", "kind"), [("bridge", "output", OutputSettings), ("aiding", "aid", AidSettings)]
)
def test_the_manual_has_a_valid_example_and_every_key(page, table, kind):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text()
    assert msgspec.convert(tomllib.loads(text.split("```toml")[1].split("```")[0])[table], list[kind])
    assert [key for key in kind.__struct_fields__ if f"| `{key}` |" not in text] == []
