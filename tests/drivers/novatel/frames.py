"""Frames built from the documented offsets, apart from the simulator's encoder, and ways to read them."""

import functools
import operator
import struct
import subprocess
import zlib

import numpy as np

from drivers.novatel import NovatelDecoder
from drivers.rinex import RinexDecoder
from tests.drivers.captures import by_signal
from tests.support import program

L1_M = 299_792_458 / 1_575_420_000
PHASE, PARITY, CODE, HALF_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
LOCKED = PHASE | PARITY | CODE


def crc(data):
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def binary(message_id, body, tow_s=1000.0, week=2300, source=0, time_status=180):
    fields = (28, message_id, source, 32, len(body), 0, 0, time_status, week, round(tow_s * 1000))
    data = b"\xaa\x44\x12" + struct.pack("<BHBBHHBBHI8x", *fields) + body
    return data + struct.pack("<I", crc(data))


def ascii_log(text):
    return b"#%s*%08x\r\n" % (text, crc(text))


def oem3(message_id, body):
    rest = struct.pack("<II", message_id, len(body) + 12) + body
    return b"\xaa\x44\x11" + bytes([functools.reduce(operator.xor, b"\xaa\x44\x11" + rest)]) + rest


def bits(*fields):
    """Pairs of value and width, least significant first."""
    total = position = 0
    for value, width in fields:
        total |= (round(value) & (1 << width) - 1) << position
        position += width
    return total.to_bytes((position + 7) // 8, "little")


def range_log(tow_s=1000.0, lock_s=100.0, status=LOCKED, code_m=21e6, lead_cycles=0.0, prn=5, count=1, **header):
    record = struct.pack(
        "<HHdfdffffI", prn, 0, code_m, 0.1, -code_m / L1_M - lead_cycles, 0.01, -50, 45, lock_s, status
    )
    return binary(43, struct.pack("<I", count) + record, tow_s, **header)


def rangecmp_log(tow_s=1000.0, lock_s=100.0, status=LOCKED, code_m=21e6, lead_cycles=0.0, prn=5, count=1, **header):
    adr = -((code_m / L1_M + lead_cycles) % 2**23)
    record = bits(
        *((status, 32), (-50 * 256, 28), (code_m * 128, 36), (adr * 256, 32), (0, 8), (prn, 8)),
        *((min(int(lock_s * 32), 2**21 - 1), 21), (25, 5), (0, 22)),
    )
    return binary(140, struct.pack("<I", count) + record, tow_s, **header)


def rangecmp2_log(tow_s=1000.0, lock_s=100.0, status=LOCKED, count=1, signals=1, **header):
    data = bits(
        *((0, 8), (5, 8), (0, 10), (21e6, 29), (-50, 21), (signals, 4)),
        *((1, 5), (status >> 10, 3), (min(lock_s * 1000, 131_071), 17), (0, 5), (status >> 28, 2), (25, 13), (0, 51)),
    )
    return binary(1273, struct.pack("<I", count * len(data)) + data, tow_s, **header)


def rangecmp4_log(tow_s=1000.0, lock_s=100.0, status=LOCKED, count=1, reference_id=0, steps=None, **header):
    """G05 on L1: a reference block on the whole second, else a differential one. `steps` are code, phase and rate."""
    lock_index = sum(lock_s * 1000 >= 2 ** (index + 3) for index in range(1, 16))
    is_differential = tow_s % 1 != 0
    phase = 0 if status & PHASE else -(2**15 if is_differential else 2**22)
    values = steps or ((0, phase, 0) if is_differential else (42e9, phase, 100_000))
    data = bits(
        *((1, 16), (1 << 4, 64), (1 << 1, 16), (1, 1), (is_differential, 1), (reference_id, 3)),
        *((status >> 11, 1), (status >> 28, 1), (900, 11), (lock_index, 4), (0, 8)),
        *zip(values, (19, 16, 18) if is_differential else (37, 23, 26), strict=True),
    )
    return binary(2050, struct.pack("<I", count * len(data)) + data, tow_s, **header)


def decode(data, decoder=None):
    decoder = decoder or NovatelDecoder()
    return decoder.feed(data) + decoder.flush()


def assert_same_measurements(ours, theirs, code_m=0.00051, phase_cycles=0.00051, doppler_hz=0.00051):
    assert ours.gps_s == theirs.gps_s
    ours, theirs = by_signal(ours), by_signal(theirs)
    assert ours.keys() == theirs.keys()
    for field, tolerance in (("code_m", code_m), ("phase_cycles", phase_cycles), ("doppler_hz", doppler_hz)):
        columns = ([rows[name][field] for name in ours] for rows in (ours, theirs))
        np.testing.assert_allclose(*columns, rtol=0, atol=tolerance, err_msg=field)


def through_convbin(data, folder, kind="nov"):
    (folder / "log").write_bytes(data)
    options = ["-r", kind, "-v", "3.04", "-od", "-os", "-f", "7", "-o", "out.obs", "-n", "out.nav", "log"]
    subprocess.run([program("convbin"), *options], cwd=folder, check=True, capture_output=True)
    return [record for path in sorted(folder.glob("out.*")) for record in decode(path.read_bytes(), RinexDecoder())]
