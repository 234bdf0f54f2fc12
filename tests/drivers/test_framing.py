import dataclasses
import random
import tracemalloc

import pytest

from drivers import checksums
from drivers.decoder import StreamFacts
from drivers.detect import open_decoder
from drivers.framing import NMEA, Scanner
from drivers.ubx import UbxDecoder
from tests.drivers import frames
from tests.drivers.captures import decode

GOOD = {
    "ubx": frames.rawx(1, frames.rawx_signal()),
    "rtcm": frames.msm4(1074, 1000),
    "sbf": frames.meas_epoch(1000, frames.sbf_satellite()),
}
NEAR_GPS_S = frames.WEEK * 604_800
#: Headers that claim a long frame, of each protocol.
FALSE_HEADERS = [
    *(b"\xb5\x62\x02\x15\x00\x1f", b"\xb5\x62\x02\x15\xff\xff", b"\xd3\x03\xff", b"$@\0\0\xbb\x0f\x00\x30", b"$GPGGA,"),
    *(b"\xaa\x44\x12\x1c\x2b\0\0\0\x00\x20" + bytes(18), b"\xaa\x44\x11\0\x20\0\0\0\x00\x04\0\0", b"@@Cj", b"#RANGEA,"),
]


def test_published_check_values():
    assert checksums.crc24q(b"123456789") == 0xCDE703
    assert checksums.crc16_ccitt(b"123456789") == 0x31C3
    assert checksums.crc32_novatel(b"123456789") == 0x2DFD2D88
    assert checksums.fletcher8(b"\x0a\x04\0\0") == 0x340E
    assert checksums.xor8(b"PMOTG,FOR,0") == 0x2A


@pytest.mark.parametrize("protocol", GOOD)
@pytest.mark.parametrize("header", FALSE_HEADERS)
def test_the_frame_after_a_false_header_is_read_at_once(protocol, header):
    decoder = open_decoder(near_gps_s=NEAR_GPS_S)
    assert decoder.feed(header) == []
    assert [epoch.tow_s for epoch in decoder.feed(GOOD[protocol])] == [1]
    assert decoder.facts.skipped_bytes == len(header)


@pytest.mark.parametrize("protocol", GOOD)
def test_a_cut_or_damaged_frame_costs_only_itself(protocol):
    frame = GOOD[protocol]
    for at in range(8, len(frame)):
        flipped = frame[:at] + bytes([frame[at] ^ 0x10]) + frame[at + 1 :]
        for broken in (frame[:at], flipped):
            decoder = open_decoder(protocol, NEAR_GPS_S)
            assert len(decoder.feed(broken + frame)) == 1
            assert (decoder.facts.bad_frames, decoder.facts.skipped_bytes) == (1, len(broken))


def test_sync_bytes_before_zeros_do_not_break_the_frame_around_them():
    decoder = decode(frames.sbf(4007, b"\xb5\x62" + bytes(78)))[1]
    assert (decoder.detected, decoder.facts.bad_frames) == ("sbf", 0)


def test_nmea_between_frames_is_no_error():
    records, decoder = decode(frames.GGA + GOOD["ubx"] + frames.GGA.strip())
    assert (len(records), decoder.facts.messages["NMEA"]) == (1, 2)
    assert (decoder.facts.bad_frames, decoder.facts.skipped_bytes) == (0, 0)


def test_the_largest_rawx_is_read_and_a_frame_past_the_limit_is_not():
    signals = [frames.rawx_signal(gnss, number) for gnss in (0, 2, 3, 5, 6) for number in range(1, 52)]
    records, decoder = decode(frames.ubx(b"\x01\x35", bytes(8193)) + frames.rawx(1, *signals))
    assert (len(records[0].observations), decoder.facts.frames, decoder.facts.skipped_bytes) == (255, 1, 8201)


def test_the_work_on_false_headers_grows_in_step_with_them():
    def checked_bytes(headers):
        sizes = []
        kind = dataclasses.replace(UbxDecoder.formats[0], is_intact=lambda frame: sizes.append(len(frame)))
        scanner = Scanner([kind, NMEA], StreamFacts())
        for _ in range(headers // 100):
            scanner.feed(100 * b"\xb5\x62\x02\x15\x00\x01")
        return sum(sizes)

    assert 0 < checked_bytes(10_000) < 10.5 * checked_bytes(1000)


@pytest.mark.parametrize(
    "filler",
    [random.Random(1).randbytes(20_000), b"x" * 20_000, b"".join(FALSE_HEADERS) * 20],
    ids=["noise", "text", "headers"],
)
def test_memory_stays_flat_on_garbage(filler):
    decoder = open_decoder()
    decoder.feed(b"#RANGEA," + filler)
    tracemalloc.start()
    try:
        held = []
        for _ in range(3):
            for _ in range(25):
                decoder.feed(filler)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] < held[1] + 40_000
