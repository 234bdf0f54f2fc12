"""A config keeps its comments and its files when it is written again."""

import os
import tomllib

import pytest

from attitude_daemon.commissioning.rewrite import ConfigCopy
from attitude_daemon.config import load_config
from attitude_daemon.model.settings import Mounting

TEXT = """\
# M/S Troms\u00f8
[[antenna]]
name = "aft"
source = "logs/aft.ubx"   # port side
position = [
    0,  # forward
    0,
    0,
]

[[antenna]]
name = "mast"
source = "tcp://localhost:5000"

# The bow's receiver is new.
[[antenna]]
name = "bow"
source = '/dev/serial/by-id/bow'
position = [1, 0, 0]  # taped

[ephemeris]
files = ["brdc.nav", "../old.nav"]  # daily

[record]
directory = "raw"
"""
POSITIONS_M = [(0.0, 0.0, 0.0), (0.5, -0.25, -2.0), (1.0123, 0.0, 0.0)]


def saved(text, old, new, encoding="utf-8"):
    for path in (old, new):
        path.parent.mkdir(parents=True, exist_ok=True)
    old.write_bytes(text.encode(encoding))
    copy = ConfigCopy(old, new)
    copy.set_positions(POSITIONS_M)
    copy.set_mounting(Mounting(heading_deg=1.5))
    new.write_text(copy.text(), "utf-8")
    config = load_config(new, need_files=False)
    assert (config.positions_m, config.mounting) == (POSITIONS_M, Mounting(heading_deg=1.5))
    return config


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
def test_only_the_values_change(encoding, end, tmp_path):
    saved(TEXT.replace("\n", end), tmp_path / "old.toml", tmp_path / "new.toml", encoding)
    expected = TEXT.replace("    0,", "    0.0,").replace("[1, 0, 0]", "[1.0123, 0.0, 0.0]")
    expected = expected.replace(':5000"\n', ':5000"\nposition = [0.5, -0.25, -2.0]\n')
    mounting = "\n[mounting]\nheading_deg = 1.5\npitch_deg = 0.0\nroll_deg = 0.0\n"
    assert (tmp_path / "new.toml").read_text("utf-8") == expected + mounting


@pytest.mark.parametrize("place", ["new.toml", "ship/deep/new.toml", "link/new.toml"])
def test_relative_paths_lead_to_the_same_files(place, tmp_path):
    (tmp_path / "far/away").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "far/away")
    new = saved(TEXT, tmp_path / "ship/old.toml", tmp_path / place)
    found = [os.path.realpath(path) for path in (new.antennas[0].source, *new.ephemeris.files, new.record.directory)]
    assert found == [str(tmp_path / path) for path in ("ship/logs/aft.ubx", "ship/brdc.nav", "old.nav", "ship/raw")]
    assert [antenna.source for antenna in new.antennas[1:]] == ["tcp://localhost:5000", "/dev/serial/by-id/bow"]
    assert "# port side" in new.path.read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    [
        'mounting = {roll_deg = 4}\nantenna = [{name = "a", source = "a"}, {name = "b", source = "b"},\n'
        '{name = "c", source = "c", position = [1, 1, 1]}]',
        "mounting.heading_deg = 7 # old\nephemeris.files = 'x'\n" + TEXT.partition("[ephemeris]")[0],
        TEXT.replace("# The bow", "[mounting]\npitch_deg = 1\n\n# The bow").rstrip(),
        TEXT.partition("\nposition = [1,")[0],
    ],
)
def test_other_ways_to_write_toml(text, tmp_path):
    new = saved(text, tmp_path / "old.toml", tmp_path / "out/new.toml")
    assert tomllib.loads(new.path.read_text("utf-8"))["antenna"][0]["source"].startswith("../")
