"""Chunk splits and damage, for the messages of which no capture exists. tests/wire does the same to the captures."""

import random

import pytest
from novatel_edie import oem

from tests.drivers.mutations import _damaged, check_stream
from tests.drivers.novatel.frames import oem3
from tests.drivers.novatel.test_edie import COMPRESSED, messages
from tests.drivers.oncore.vp import Vp, oncore_frame, position


def novatel_frames():
    header = oem.Header(time_status=200, week=2300)
    logs = [
        *messages(COMPRESSED),
        oem.messages.GALINAVEPHEMERIS(header=header, sat_id=1),
        oem.messages.GALFNAVEPHEMERIS(header=header, sat_id=1),
        oem.messages.QZSSEPHEMERIS(satellite_id=193, wn=2300),
        oem.messages.IONUTC(),
    ]
    rged = oem3(65, b"\x01\x00\xf6\x01" + bytes(8) + b"\x05" + b"\x0e" * 19)
    return [*(log.to_binary().message for log in logs), *(log.to_ascii().message for log in logs[-4:]), rged]


def oncore_frames():
    others = [b"Bl\x01\x05\xa1\x00\x8b" + bytes(29), b"Cj" + b"MODEL #  B4".ljust(287)]
    return [position(1000, name=b"Ba", channels=6), *map(Vp(name=b"Bg").ranges, range(8)), *map(oncore_frame, others)]


@pytest.mark.parametrize("make_frames", [novatel_frames, oncore_frames])
def test_any_split_of_a_damaged_stream_gives_the_same_sensible_records(make_frames):
    frames, rng = make_frames(), random.Random(1)
    streams = (b"".join(_damaged(frame, rng) if rng.random() < 0.5 else frame for frame in frames) for _ in range(25))
    assert sum(check_stream(stream, rng) for stream in streams) > 50
