"""A model of the VP Oncore's hardware, in exact arithmetic, that shares nothing with the simulator."""

import dataclasses
import functools
import operator
import struct
from datetime import datetime, timedelta
from fractions import Fraction

C_M_S, L1_HZ, WEEK = 299_792_458, 1_575_420_000, 2300
#: By PRN: range in metres and its rate in metres a second.
SKY = {3: (20_100_000, -610), 9: (22_400_000, 735), 17: (24_900_000, 12), 22: (21_000_000, 300), 31: (23e6, -90)}


def oncore_frame(body):
    return b"@@" + body + bytes([functools.reduce(operator.xor, body)]) + b"\r\n"


def range_m(prn, elapsed_s):
    return Fraction(SKY[prn][0]) + SKY[prn][1] * elapsed_s


def time_field(tow_s):
    seconds, nanoseconds = divmod(round(tow_s * 10**9) % (604_800 * 10**9), 10**9)
    return seconds.to_bytes(3) + nanoseconds.to_bytes(4)


def position(tow_s, week=WEEK, name=b"Ea", channels=8):
    date = datetime(1980, 1, 6) + timedelta(weeks=week, seconds=int(tow_s))
    stamp = struct.pack(">BBHBBB", date.month, date.day, date.year, date.hour, date.minute, date.second)
    return oncore_frame(name + stamp + bytes(29) + bytes([3, 8, 100, 0x80]).ljust(4 * channels + 1, b"\0"))


@dataclasses.dataclass
class Vp:
    start_s: int = 1000
    slowness: Fraction = Fraction(1309, 10**8)
    first_tick_s: Fraction = Fraction(4, 10_000)
    sign: int = 1
    name: bytes = b"Eg"

    def tick(self, second):
        """The count and the true time of the oscillator's millisecond that is nearest to this second."""
        count = round((second - self.first_tick_s) * 1000 / (1 + self.slowness))
        return count, self.first_tick_s + count * (1 + self.slowness) / 1000

    def ranges(self, second, modes=None, jumps=None, phase=True, satellite_time=True):
        count, elapsed_s = self.tick(second)
        channels = b""
        for prn in SKY:
            sent_s = elapsed_s - range_m(prn, elapsed_s) / C_M_S
            # The beat between the satellite's carrier and the receiver's own.
            cycles = self.sign * L1_HZ * (sent_s - Fraction(count, 1000)) + 17 * prn + (jumps or {}).get(prn, 0)
            channels += bytes([prn, (modes or {}).get(prn, 8)])
            channels += time_field(self.start_s + sent_s) if satellite_time else bytes(7)
            channels += (round(cycles * 65_536) % 2**32 * phase).to_bytes(4) + bytes(5)
        channels = channels.ljust(18 * (8 if self.name == b"Eg" else 6), b"\0")
        return oncore_frame(self.name + time_field(self.start_s + elapsed_s) + channels)

    def run(self, seconds):
        return position(self.start_s) + b"".join(map(self.ranges, seconds))
