"""Damaged input for the readers of inertial samples, and what must hold whatever they are given."""

import itertools
import math

import numpy as np

from attitude_daemon.simulate.inertial_wire import ENCODERS
from attitude_daemon.streams.sample_tape import SampleTape
from drivers.checksums import crc16_ccitt
from drivers.errors import InputError
from drivers.inertial import ublox, vectornav, xsens
from drivers.inertial.clock import SensorClock
from drivers.inertial.decoder import PROTOCOLS
from drivers.inertial.recorded import read_samples
from drivers.inertial.samples import INERTIAL_SAMPLE, Step, as_columns
from drivers.inertial.table import HEADER, row_of_step, rows_of
from tests.support import SHARED

START_GPS_S = 2400 * 604_800 - 1.0
_CAPTURES = {"ubx": "ublox-neo-m8u.log", "xsens": "xsens_3.bin"}
_ODD_BYTES = (
    b"\0",
    b"\xff",
    b"\xff" * 8,
    b",",
    b"\n",
    b'"',
    b"-",
    b"e99",
    b"nan",
    b"\x7f\xf0",
    b"9" * 30,
    b"# idle 1.0\n",
)
#: A frame with a right checksum around any content, since damage seldom passes one.
_RESEAL = {
    "ubx": lambda frame: ublox.frame_of(frame[2:4], frame[6:-2]),
    "xsens": lambda frame: xsens.frame_of(xsens.MT_DATA2, frame[4:-1][:254]),
    "witmotion": lambda frame: frame[:10] + bytes([sum(frame[:10]) % 256]),
    "vectornav": lambda frame: (
        frame[:-2] + crc16_ccitt(frame[1:-2]).to_bytes(2, "big")
        if frame[:1] != b"$"
        else vectornav.sentence_of(frame[1:-5].decode("ascii", "ignore") or "V")
    ),
}


def steady_samples(count, rate_hz=100):
    samples, rng = np.zeros(count, INERTIAL_SAMPLE), np.random.default_rng(1)
    samples["gps_s"] = START_GPS_S + np.arange(count) / rate_hz
    samples["rate_rad_s"] = rng.normal(0, 0.05, (count, 3))
    samples["force_m_s2"] = rng.normal((0, 0, 9.8), 0.1, (count, 3))
    return samples


def seeds(kind):
    """Whole frames of a protocol, or the lines of a "table"."""
    if kind == "table":
        samples = steady_samples(60)
        return [
            HEADER,
            *(rows_of(samples[:30]) + row_of_step(Step(START_GPS_S, False)) + rows_of(samples[30:])).splitlines(True),
        ]
    frames = [ENCODERS[kind](step / 10, (0.1, 0.2, 0.3), (0, 0, 9.8)) for step in range(40)]
    if kind == "vectornav":
        frames[:0] = map(vectornav.sentence_of, ["VNRRG,01,VN-100", *["VNIMU,1,2,3,0,0,-9.8,0.1,0.2,0.3,20,101"] * 5])
    if kind in _CAPTURES and (path := SHARED / "captures/inertial" / _CAPTURES[kind]).exists():
        frames += PROTOCOLS[kind]().frames(path.read_bytes())[:30]
    return frames


def damaged(kind, pieces, random):
    pieces = list(pieces)
    for _ in range(random.randint(1, 8)):
        index = random.randrange(len(pieces))
        piece, odd = pieces[index], random.choice([*_ODD_BYTES, bytes([random.randrange(256)]), random.choice(pieces)])
        at = random.randint(0, len(piece))
        piece = piece[:at] + odd + piece[at + random.choice((0, len(odd), len(odd), 20)) :]
        pieces[index] = _RESEAL[kind](piece) if kind in _RESEAL and random.random() < 0.7 else piece
    return b"".join(pieces)


def check_decoder(protocol, data, random):
    whole, pieces, clock = PROTOCOLS[protocol]().feed(data), PROTOCOLS[protocol](), SensorClock()
    cuts = sorted({0, len(data), *(random.randint(0, len(data)) for _ in range(30))})
    batches = [pieces.feed(data[start:end]) for start, end in itertools.pairwise(cuts)]
    assert [reading for batch in batches for reading in batch] == whole
    assert all(math.isfinite(value) for reading in whole for value in (*reading.rate_rad_s, *reading.force_m_s2))
    arrived_s = 0.0
    for batch in filter(None, batches):
        arrived_s += 0.1 * len(batch) * random.choice((0, 1, 1, 1, 1, 20))
        times_s = clock.stamp(batch, protocol, arrived_s, 0.0)["gps_s"]
        assert (np.diff(times_s) > 0).all() and (np.abs(times_s - arrived_s) < 1.5).all()


def check_file(path):
    """Gives finite samples in rising batches, or a one-line error."""
    try:
        tape = SampleTape(read_samples(path))
    except InputError as error:
        assert "\n" not in str(error)
        return
    for entry in itertools.chain(*(tape.up_to(START_GPS_S + step_s) for step_s in (0, 0.2, 100, 1e9))):
        if not isinstance(entry, Step):
            assert np.isfinite(as_columns(entry)).all() and (np.diff(entry["gps_s"]) > 0).all()
