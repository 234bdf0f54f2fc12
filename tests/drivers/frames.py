"""Frames made by hand, for what no capture shows."""

import struct

from drivers.checksums import crc16_ccitt, crc24q, crc32_novatel, fletcher8, xor8

WEEK = 2300
RAWX, SFRBX = b"\x02\x15", b"\x02\x13"


def nmea(text):
    return b"$%s*%02X\r\n" % (text, xor8(text))


GGA = nmea(b"GNGGA,120000.00,5321.6802,N,00630.3372,W,1,08,1.03,61.7,M,55.2,M,,")


def ubx(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + struct.pack("<H", fletcher8(body))


def rawx_signal(gnss=0, number=5, signal=0, frequency=0, lock_ms=64_500, tracking=7, phase=1.1e8, code_m=2.1e7):
    return struct.pack(
        "<ddf4BH6B", code_m, phase, 100, gnss, number, signal, frequency, lock_ms, 45, 3, 1, 3, tracking, 0
    )


def rawx(tow_s, *signals, week=WEEK, status=1, leap_s=18, count=None):
    count = len(signals) if count is None else count
    return ubx(RAWX, struct.pack("<dHbBBB2x", tow_s, week, leap_s, count, status, 1) + b"".join(signals))


def rtcm(body):
    head = b"\xd3" + len(body).to_bytes(2) + body
    return head + crc24q(head).to_bytes(3)


def rtcm_number(frame):
    return int.from_bytes(frame[3:5]) >> 4


def rtcm_with(frame, start, width, value):
    """The frame with one field of its body replaced."""
    body = frame[3:-3]
    shift = 8 * len(body) - start - width
    return rtcm((int.from_bytes(body) & ~((1 << width) - 1 << shift) | value << shift).to_bytes(len(body)))


def msm4(number, time, more=False, lock=15, half=0, station=0):
    """Satellite 1 with signal 2."""
    fields = [(number, 12), (station, 12), (time, 30), (more, 1), (0, 18), (1 << 63, 64), (1 << 30, 32), (1, 1)]
    fields += [(70, 8), (512, 10), (100, 15), (200, 22), (lock, 4), (half, 1), (45, 6), (0, 4)]
    return rtcm(int("".join(f"{value:0{width}b}" for value, width in fields), 2).to_bytes(30))


def sbf(number, body, tow_ms=1000, week=WEEK):
    body += bytes(-(14 + len(body)) % 4)
    return resealed(b"$@\0\0" + struct.pack("<HHIH", number, 14 + len(body), tow_ms, week) + body)


def sbf_satellite(*further, svid=5, signal=0, antenna=0, lock_s=500, info=0, code_mm=21_000_000_000):
    kind, high, low = signal | antenna << 5, code_mm >> 32, code_mm & 0xFFFFFFFF
    first = struct.pack("<4BIiHbBHBB", 1, kind, svid, high, low, 1_000_000, 250, 0, 140, lock_s, info, len(further))
    return first + b"".join(further)


def sbf_signal(signal, antenna=0, lock_s=254, code_mm=0):
    return struct.pack("<4BbBHHH", signal | antenna << 5, lock_s, 120, 0, 0, 0, code_mm, 500, 0)


def meas_epoch(tow_ms, *satellites, week=WEEK, flags=0, jumps=0, count=None):
    count = len(satellites) if count is None else count
    return sbf(4027, bytes([count, 20, 12, flags, jumps, 0]) + b"".join(satellites), tow_ms, week)


def resealed(frame):
    """A frame of any protocol with its length and checksum put right, so that damage reaches the parser."""
    if frame.startswith(b"\xb5\x62"):
        return ubx(frame[2:4], frame[6:-2])
    if frame.startswith(b"\xd3"):
        return rtcm(frame[3:-3][:1023])
    if frame.startswith(b"$@"):
        frame += bytes(-len(frame) % 4)
        covered = frame[4:6] + struct.pack("<H", len(frame)) + frame[8:]
        return b"$@" + struct.pack("<H", crc16_ccitt(covered)) + covered
    if frame.startswith(b"\xaa\x44\x12") and len(frame) >= 32:
        covered = frame[:8] + struct.pack("<H", max(len(frame) - frame[3] - 4, 0)) + frame[10:-4]
        return covered + struct.pack("<I", crc32_novatel(covered))
    if frame.startswith(b"\xaa\x44\xb5") and len(frame) >= 28:
        covered = frame[:6] + struct.pack("<H", len(frame) - 28) + frame[8:-4]
        return covered + struct.pack("<I", crc32_novatel(covered))
    if frame.startswith(b"\xaa\x44\x11"):
        rest = frame[4:8] + struct.pack("<I", len(frame)) + frame[12:]
        return frame[:3] + bytes([xor8(frame[:3] + rest)]) + rest
    if frame.startswith(b"@@"):
        return frame[:-3] + bytes([xor8(frame[2:-3])]) + b"\r\n"
    if frame.startswith(b"#"):
        text = frame[1:].rpartition(b"*")[0]
        return b"#%s*%08x\r\n" % (text, crc32_novatel(text))
    return frame
