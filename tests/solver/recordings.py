"""The real recordings, with the attitude that their publishers or independent solutions give."""

import functools
from dataclasses import replace

import msgspec

from attitude_daemon import pipeline
from attitude_daemon.config import load_config
from attitude_daemon.simulate import STILL
from attitude_daemon.simulate.recorded import MovedRecording, rest_of
from tests.support import shared

REFERENCE_DEG = {
    "novatel-1m7": (91.8, 0.7, 0.0),
    "m8p-33cm": (313.5, 0.1, 0.0),
    "mosaic-1m": (193.03, 0.56, 0.0),
    "wettzell-1m6": (344.8, 3.05, 0.0),
    "curtin-array": (180.0, 0.0, 0.0),
}


def config_of(name):
    return load_config(shared(f"recordings/{name}/vessel.toml"))


@functools.cache
def _rest(name):
    heading_deg, pitch_deg, roll_deg = REFERENCE_DEG[name]
    found = rest_of(pipeline.solve(config_of(name)))
    return msgspec.structs.replace(found, heading_deg=heading_deg, pitch_deg=pitch_deg, roll_deg=roll_deg)


def recording(name, motion=None):
    """As a run that can be scored: with this motion added, or else as it lay."""
    config, rest = config_of(name), _rest(name)
    motion = motion or replace(STILL, trim_deg=rest.pitch_deg, heel_deg=rest.roll_deg)
    return MovedRecording(lambda: pipeline.replay(config), config.names, config.positions_m, rest, motion)
