"""An eight-channel VP Oncore's output: @@Ea and @@Eg each second, and @@Bf."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Table
from attitude_daemon.simulate.navigation import lnav_subframes
from drivers.gpstime import WEEK_S, calendar
from drivers.oncore.frames import DATE, frame
from drivers.oncore.ranges import (
    CHANNEL,
    COUNTER_RANGE,
    COUNTS_PER_CYCLE,
    HIGHEST_PRN,
    LOCK_LOST,
    MILLISECOND_NS,
    MODE_IN_FIX,
    OSCILLATOR_SLOWNESS,
    SECOND_NS,
    TIME,
    WEEK_NS,
    counts_in,
)
from drivers.records import HALF_CYCLE_DOUBT, SLIP, Ephemeris, Epoch, KeplerEphemeris
from drivers.signals import GPS, SPEED_OF_LIGHT_M_S, wavelength_m

_CHANNELS = 8
_MODE_MESSAGE_SYNC = 5
_ON_THE_SECOND_S = 0.012  # simulated clocks wander by 10 ms
_POSITION_BYTES = 29  # from the nanoseconds to the count of tracked satellites
_IN_THE_FIX = 0x80


class OncoreEncoder:
    """One receiver. It is given its epochs in order, and sends those on the whole second.

    Its position is left at zero, since an epoch does not tell it. The date is 1024 weeks early, as on old firmware.
    """

    #: System letter and RINEX band of what it can send.
    signals = ("G1",)

    def __init__(self) -> None:
        self._prns = [0] * _CHANNELS
        self._unbroken: set[int] = set()  # satellites without a slip since the last output
        self._start_s: int | None = None
        self._last_s: int | None = None
        self._start_gain_ns = 0

    def epoch(self, epoch: Epoch) -> bytes:
        seen = epoch.observations
        seen = seen[(seen["satellite"] <= HIGHEST_PRN) & (seen["band"] == 1) & np.isfinite(seen["code_m"])]
        self._unbroken &= set(seen["satellite"][seen["flags"] & SLIP == 0].tolist())
        second = round(epoch.gps_s)
        if abs(epoch.gps_s - second) > _ON_THE_SECOND_S or second == self._last_s:
            return b""
        if self._start_s is None:
            # Any number that differs between receivers serves as the oscillator's phase at the start.
            self._start_s, self._start_gain_ns = second, round(float(seen["code_m"].sum()) * 1e6) % MILLISECOND_NS
        # The receiver samples on its own millisecond that is nearest to the second.
        gain_ns = self._start_gain_ns + round((second - self._start_s) * SECOND_NS * OSCILLATOR_SLOWNESS)
        late_ns = (gain_ns + MILLISECOND_NS // 2) % MILLISECOND_NS - MILLISECOND_NS // 2
        tow_ns = round(epoch.tow_s * SECOND_NS) + late_ns
        rows = self._assign(seen)
        channels = b"".join(self._channel(row, tow_ns, late_ns, gain_ns) for row in rows)
        self._last_s, self._unbroken = second, set(self._prns)
        return _position(second, rows) + frame(b"Eg" + _time(tow_ns) + channels)

    def ephemeris(self, ephemeris: Ephemeris) -> bytes:
        if not isinstance(ephemeris, KeplerEphemeris) or ephemeris.satellite > HIGHEST_PRN:
            return b""
        words = b"".join(subframe[6:] for subframe in lnav_subframes(ephemeris, self._last_s))
        return frame(b"Bf" + bytes([ephemeris.satellite]) + words)

    def _assign(self, seen: Table) -> list[Table | None]:
        """Each channel's row. Free channels take the nearest satellites, which stand highest."""
        rows = {int(row["satellite"]): row for row in seen[np.argsort(seen["code_m"])]}
        waiting = (prn for prn in rows if prn not in self._prns)
        self._prns = [prn if prn in rows else next(waiting, 0) for prn in self._prns]
        return [rows.get(prn) for prn in self._prns]

    def _channel(self, row: Table | None, tow_ns: int, late_ns: int, gain_ns: int) -> bytes:
        if row is None:
            return bytes(CHANNEL.size)
        prn, doppler_hz = int(row["satellite"]), 0.0 if math.isnan(row["doppler_hz"]) else row["doppler_hz"]
        advance_cycles = -doppler_hz * late_ns / SECOND_NS
        travel_ns = round((row["code_m"] + advance_cycles * wavelength_m(GPS, 1)) / SPEED_OF_LIGHT_M_S * SECOND_NS)
        counter = 0
        if math.isfinite(row["phase_cycles"]):
            counter = counts_in(gain_ns) - round((row["phase_cycles"] + advance_cycles) * COUNTS_PER_CYCLE)
        mode = MODE_IN_FIX if counter and not row["flags"] & HALF_CYCLE_DOUBT else _MODE_MESSAGE_SYNC
        flags = 0 if prn in self._unbroken or self._last_s is None else LOCK_LOST
        return CHANNEL.pack(prn, mode | flags, _time(tow_ns - travel_ns), counter % COUNTER_RANGE)


def _time(tow_ns: int) -> bytes:
    seconds, nanoseconds = divmod(tow_ns % WEEK_NS, SECOND_NS)
    return TIME.pack(*divmod(seconds, 2**16), nanoseconds)


def _position(gps_s: int, rows: list[Table | None]) -> bytes:
    era_s = 1024 * WEEK_S
    date = calendar(gps_s - era_s if gps_s >= era_s else gps_s)
    channels = b"".join(
        bytes(4) if row is None else bytes([row["satellite"], MODE_IN_FIX, _strength(row["cn0_dbhz"]), _IN_THE_FIX])
        for row in rows
    )
    stamp = DATE.pack(date.month, date.day, date.year, date.hour, date.minute, date.second)
    return frame(b"Ea" + stamp + bytes(_POSITION_BYTES) + channels + bytes(1))


def _strength(cn0_dbhz: float) -> int:
    return 0 if math.isnan(cn0_dbhz) else min(255, round(10 ** ((cn0_dbhz - 6) / 20)))
