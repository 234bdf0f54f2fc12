"""Damaged streams, and what must hold whatever a decoder is fed. The fuzzer runs the same for longer."""

import dataclasses
import functools
import math

import numpy as np

from drivers import gpsd
from drivers.decoder import StreamFacts
from drivers.framing import Scanner
from drivers.gpstime import WEEK_S
from drivers.novatel import NovatelDecoder
from drivers.novatel.logs import from_ascii
from drivers.oncore import OncoreDecoder
from drivers.records import OBSERVATION, Epoch
from drivers.rtcm import RtcmDecoder
from drivers.sbf import SbfDecoder
from drivers.signals import CARRIER_HZ, SATELLITE_COUNT
from drivers.ubx import UbxDecoder
from drivers.unicore import UnicoreDecoder
from tests.drivers import frames
from tests.drivers.captures import comparable, content, decode
from tests.drivers.novatel.frames import binary

SEEDS = {
    "ubx": ["captures/ubx/20230919-114418.ubx", "captures/ubx/ubx_20080526.ubx", "captures/ubx/ublox-neo-m8t.log"],
    "rtcm": [
        "captures/rtcm3/20221213-010900.rtcm",
        "captures/rtcm3/GMSD7_20121014.rtcm3",
        "captures/rtcm3/ublox-zed-f9r.log",
        "captures/rtcm3/pygpsdata-NTRIP-USCL00CHL0.log",
    ],
    "sbf": ["captures/sbf/log_0000.sbf", "captures/sbf/all_blocks_0000.sbf"],
    "novatel": [
        *("captures/novatel-oem7/20230819-061342qlnav.nov", "captures/novatel-oem7/edie_rangecmp_logs.asc"),
        *("captures/novatel-oem4/OnceEachAgain.GPS", "captures/novatel-oem4/OnceEachAgain.ASC"),
        *("captures/novatel-oem4/oemv_200911218.gps", "captures/novatel-oem3/oem3_20090410.gps"),
        "binary RANGECMP5",
    ],
    "oncore": ["captures/oncore/oncore-binary.log", "captures/oncore/oncore-m12.log", "simulated oncore"],
    "unicore": [
        *(f"captures/unicore/{name}" for name in ("um980_obsvm.bin", "um980_nav.bin", "um980_nav.asc")),
        *("captures/unicore/manual_examples.asc", "simulated unicore"),
    ],
    "rinex": [
        *("captures/rinex/14601736.18o", "captures/rinex/14601736.18n", "captures/rinex/amel0010.21g"),
        *(
            "captures/rinex/ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
            "captures/rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz",
        ),
    ],
}
_DECODERS = UbxDecoder, RtcmDecoder, SbfDecoder, NovatelDecoder, OncoreDecoder, UnicoreDecoder
_FORMATS = [kind for decoder in _DECODERS for kind in decoder.formats]
_EDGES = (
    b"\0",
    b"\xff",
    b"\x7f",
    b"\x80",
    b"\0" * 8,
    b"\xff" * 8,
    b"\0\0\xf0\x7f",
    b"\xff\xff\xef\x7f",
    b"\0\0\x80\x7f",
)
_WORDS = (b"nan", b"inf", b"-1", b"1e999", b"9" * 30, b",", b";", b" ", b"\n", b"-", b".", b"0", b"9")


def simulated_oncore(seconds):
    """No capture has an Oncore's ranges."""
    from attitude_daemon.simulate import Scenario, Voyage
    from attitude_daemon.simulate.oncore import OncoreEncoder

    voyage, encoder = Voyage(Scenario(duration_s=seconds, rate_hz=1)), OncoreEncoder()
    ranges = [encoder.epoch(epochs[0]) for _, epochs in voyage.epochs()]
    return b"".join([ranges[0], *map(encoder.ephemeris, voyage.ephemerides), *ranges[1:]])


def simulated_unicore(seconds):
    """No capture has a run of epochs, or a compressed one in binary."""
    from attitude_daemon.simulate import Scenario, Voyage
    from attitude_daemon.simulate.unicore import UnicoreEncoder

    voyage = Voyage(Scenario(duration_s=seconds, rate_hz=1, signals=["G1", "G2", "R1", "E1", "C2", "C7"]))
    master, slave = UnicoreEncoder(), UnicoreEncoder(is_compressed=False, antenna_input=1)
    ranges = [master.epoch(epochs[0]) + slave.epoch(epochs[1]) for _, epochs in voyage.epochs()]
    return b"".join([ranges[0], *map(master.ephemeris, voyage.ephemerides[::3]), *ranges[1:]])


def _rangecmp5(seconds):
    """The one real line, again and again."""
    lines = all_frames(content("captures/novatel-oem7/edie_rangecmp_logs.asc"))
    (log,) = (from_ascii(line) for line in lines if line.startswith(b"#RANGECMP5"))
    return b"".join(binary(2537, log.body, tow_s) for tow_s in range(seconds))


def all_frames(data):
    return [frame for _, frame in Scanner(_FORMATS, StreamFacts()).feed(data)]


@functools.cache
def _pieces(name):
    """A seed's frames, or a RINEX file's lines."""
    made = {
        "simulated oncore": simulated_oncore,
        "simulated unicore": simulated_unicore,
        "binary RANGECMP5": _rangecmp5,
    }
    data = made[name](40) if name in made else content(name)
    return all_frames(data) or data.splitlines(keepends=True)


def _damaged(piece, rng):
    data = bytearray(piece)
    for _ in range(rng.choice((1, 1, 2, 8))):
        # Counts and times are near the start.
        at = rng.randrange(3, max(4, min(len(data), rng.choice((32, 100_000)))))
        patch = rng.choice(_WORDS if piece.isascii() else (*_EDGES, rng.randbytes(1), rng.randbytes(4)))
        match rng.randrange(8):
            case 0:
                del data[at : at + rng.choice((1, 4, 32, 1000))]
            case 1:
                data[at:at] = patch
            case 2 | 3 if at < len(data):
                data[at] ^= 1 << rng.randrange(8)
            case _:
                data[at : at + len(patch)] = patch
    return frames.resealed(bytes(data)) if rng.random() < 0.9 else bytes(data)


def mutated_stream(protocol, rng):
    pieces = _pieces(rng.choice(SEEDS[protocol]))
    start = 0 if protocol == "rinex" else rng.randrange(max(1, len(pieces) - 60))
    share = rng.choice((0.02, 0.2, 0.8))
    stream = [_damaged(piece, rng) if rng.random() < share else piece for piece in pieces[start : start + 120]]
    for _ in range(rng.randrange(3)):
        stream.insert(rng.randrange(len(stream)), rng.choice((frames.GGA, rng.choice(pieces), rng.randbytes(50))))
    return b"".join(stream)


def split(data, rng):
    cuts = sorted(rng.randrange(len(data) + 1) for _ in range(rng.choice((1, 20, 400))))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def check_stream(data, rng, protocol="auto"):
    """Decodes whole and in chunks. Returns the number of records."""
    near_gps_s = rng.choice((None, 2240.3 * WEEK_S))
    records, decoder = decode(data, protocol=protocol, near_gps_s=near_gps_s)
    again, other = decode(*split(data, rng), protocol=protocol, near_gps_s=near_gps_s)
    assert comparable(again) == comparable(records)
    assert (other.facts, other.detected) == (decoder.facts, decoder.detected)
    for record in records:
        (_check_epoch if isinstance(record, Epoch) else _check_ephemeris)(record)
    return len(records)


def _check_epoch(epoch):
    seen = epoch.observations
    assert epoch.week >= 0
    assert 0 <= epoch.tow_s < WEEK_S
    assert (seen.dtype, seen.flags.writeable, seen.flags.c_contiguous) == (OBSERVATION, True, True)
    # The solver's kernels index by these without checking.
    assert ((seen["satellite"] > 0) & (seen["satellite"] < SATELLITE_COUNT) & (seen["satellite"] % 64 > 0)).all()
    assert CARRIER_HZ[seen["satellite"] // 64, seen["band"]].all()
    assert not any(np.isinf(seen[field]).any() for field in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"))


def _check_ephemeris(ephemeris):
    assert 0 < ephemeris.satellite < SATELLITE_COUNT
    assert all(
        math.isfinite(number) for value in dataclasses.astuple(ephemeris) for number in np.ravel([value]).tolist()
    )


def check_gpsd_reports(rng):
    """A damaged address and list of devices give a request or a ValueError. Returns whether it was a request."""
    source, line = (
        _damaged(text, rng) if rng.random() < 0.6 else text
        for text in (
            b"gpsd://nav:2947/dev/ttyACM0",
            b'{"class":"DEVICES","devices":[{"path":"/dev/ttyACM0","bps":9600}]}',
        )
    )
    fields = gpsd.report(line)
    try:
        request = gpsd.watch_request(gpsd.address(source.decode("latin-1")), fields)
    except ValueError as error:
        assert "gpsd" in str(error)
        return False
    assert request.isascii() and request.count(b"\n") == 1
    return True
