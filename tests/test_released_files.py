"""What a release stored opens whole: saved state, a recording and the configs that its commands wrote."""

import csv
import json
import math
import shutil
import tomllib

import pytest

from attitude_daemon.config import load_config
from attitude_daemon.pipeline import solve
from attitude_daemon.service.state import StateFile
from tests.support import shared
from tests.test_released_names import RELEASES


@pytest.fixture(params=RELEASES)
def stored(request):
    return shared(f"released/{request.param}")


def test_saved_state_loads_and_loses_nothing_when_saved_again(stored, tmp_path):
    shutil.copy(stored / "state/ephemerides.json", tmp_path)  # a file that fails to load is renamed
    before = json.loads((tmp_path / "ephemerides.json").read_text())["content"]
    state = StateFile(tmp_path)
    state.save(state.load())
    after = json.loads((tmp_path / "ephemerides.json").read_text())["content"]
    assert len(before["kepler"]) > 10
    for kind, ephemerides in before.items():
        assert all(old.items() <= new.items() for old, new in zip(ephemerides, after[kind], strict=True))


def test_the_recording_replays_to_the_same_headings(stored):
    with (stored / "solution.csv").open() as file:
        fixed = {float(row["gps_tow_s"]): row for row in csv.DictReader(file) if row["status"] == "fixed"}
    replayed = {one.gps_tow_s: one for one in solve(load_config(stored / "recording/vessel.toml")) if one.valid}
    assert len(fixed) > 50 and replayed.keys() >= fixed.keys()
    for tow_s, row in fixed.items():  # a later release may weigh the signals otherwise
        apart_deg = math.remainder(replayed[tow_s].heading_deg - float(row["heading_deg"]), 360)
        assert abs(apart_deg) < float(row["heading_sd_deg"]) / 2


@pytest.mark.parametrize("name", ["surveyed.toml", "aligned.toml"])
def test_written_configs_load_with_their_positions_and_mounting(stored, name):
    config, tables = load_config(stored / name, need_files=False), tomllib.loads((stored / name).read_text())
    assert config.positions_m == [tuple(antenna["position"]) for antenna in tables["antenna"]]
    assert config.mounting.heading_deg == tables.get("mounting", {}).get("heading_deg", 0)
