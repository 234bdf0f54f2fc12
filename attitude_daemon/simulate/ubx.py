"""A u-blox receiver's raw output: RXM-RAWX and RXM-SFRBX."""

import struct
from collections.abc import Sequence

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.simulate import navigation
from drivers.checksums import fletcher8
from drivers.gpstime import leap_seconds
from drivers.records import HALF_CYCLE_DOUBT, SLIP, Ephemeris, Epoch, GlonassEphemeris
from drivers.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEM_LETTERS,
    is_beidou_geostationary,
)

_RAWX, _SFRBX = b"\x02\x15", b"\x02\x13"
_GNSS_IDS = {GPS: 0, GALILEO: 2, BEIDOU: 3, QZSS: 5, GLONASS: 6}
#: By system and band. BeiDou's geostationary satellites have other numbers for B1I, B2I and B3I.
_SIGNAL_IDS = {
    **{(GPS, 1): 0, (GPS, 2): 3, (GPS, 5): 7, (GLONASS, 1): 0, (GLONASS, 2): 2},
    **{(GALILEO, 1): 0, (GALILEO, 5): 4, (GALILEO, 7): 6, (BEIDOU, 2): 0, (BEIDOU, 7): 2, (BEIDOU, 6): 4},
    **{(QZSS, 1): 0, (QZSS, 2): 5, (QZSS, 5): 9},
}
_GEOSTATIONARY_IDS = {2: 1, 7: 3, 6: 10}
_GEOSTATIONARY_SIGNAL_IDS = list(_GEOSTATIONARY_IDS.values())
_UNSENT, _MOST_MEASUREMENTS, _LONGEST_LOCK_MS = 255, 255, 64_500
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_RESOLVED = 1, 2, 4
_MEASUREMENT = np.dtype(
    [
        *(("code_m", "<f8"), ("phase_cycles", "<f8"), ("doppler_hz", "<f4"), ("ids", "u1", 3), ("channel", "u1")),
        *(("lock_ms", "<u2"), ("cn0_dbhz", "u1"), ("deviations", "u1", 3), ("state", "u1"), ("reserved", "u1")),
    ]
)


def _id_table() -> Table:
    """(satellite, band, 3): gnssId, svId and sigId."""
    ids = np.full((SATELLITE_COUNT, 10, 3), _UNSENT, np.uint8)
    for (system, band), signal_id in _SIGNAL_IDS.items():
        for prn in range(1, SATELLITES_PER_SYSTEM):
            satellite = system * SATELLITES_PER_SYSTEM + prn
            own_id = _GEOSTATIONARY_IDS[band] if is_beidou_geostationary(satellite) else signal_id
            ids[satellite, band] = _GNSS_IDS[system], prn, own_id
    return ids


_IDS = _id_table()


class UbxEncoder:
    """One receiver. It is given its epochs in order, and counts lock times from their slip flags."""

    #: System letter and RINEX band of what it can send.
    signals = tuple(f"{SYSTEM_LETTERS[system]}{band}" for system, band in _SIGNAL_IDS)

    def __init__(self) -> None:
        self._gps_s: float | None = None
        self._locked_since_s = np.full(_IDS.shape[:2], np.nan)

    def epoch(self, epoch: Epoch) -> bytes:
        seen = epoch.observations
        seen = seen[_IDS[seen["satellite"], seen["band"], 0] != _UNSENT][:_MOST_MEASUREMENTS]
        rows = np.zeros(len(seen), _MEASUREMENT)
        for field in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
            rows[field] = np.where(np.isfinite(seen[field]), seen[field], 0)
        rows["ids"] = _IDS[seen["satellite"], seen["band"]]
        geostationary = (rows["ids"][:, 0] == _GNSS_IDS[BEIDOU]) & np.isin(rows["ids"][:, 2], _GEOSTATIONARY_SIGNAL_IDS)
        rows["phase_cycles"] -= 0.5 * geostationary  # u-blox tracks these half a cycle from other makes
        rows["channel"] = (seen["channel"] + 7) * (rows["ids"][:, 0] == _GNSS_IDS[GLONASS])
        rows["lock_ms"] = self._lock_ms(epoch.gps_s, seen)
        rows["deviations"] = 5, 2, 6
        phase_state = _PHASE_VALID + _HALF_CYCLE_RESOLVED * (seen["flags"] & HALF_CYCLE_DOUBT == 0)
        rows["state"] = _CODE_VALID * np.isfinite(seen["code_m"]) + phase_state * np.isfinite(seen["phase_cycles"])
        head = struct.pack("<dHbBBB2x", epoch.tow_s, epoch.week, leap_seconds(epoch.gps_s), len(rows), 1, 1)
        self._gps_s = epoch.gps_s
        return _frame(_RAWX, head + rows.tobytes())

    def ephemeris(self, ephemeris: Ephemeris) -> bytes:
        system, prn = divmod(ephemeris.satellite, SATELLITES_PER_SYSTEM)
        signal_id, channel = int(system == GALILEO or is_beidou_geostationary(ephemeris.satellite)), 0
        if isinstance(ephemeris, GlonassEphemeris):
            superframe, frame = divmod(int((self._gps_s or ephemeris.toe_gps_s) % 86_400 // 30), 5)
            strings, channel = navigation.glonass_strings(ephemeris, self._gps_s), ephemeris.channel + 7
            messages = [[*_words(string), superframe << 16 | frame + 1] for string in strings]
        elif system == GALILEO:
            # A page fills eight words, but RTKLIB 2.4.3 reads it only if a ninth follows.
            messages = [[*_words(page), 0] for page in navigation.inav_pages(ephemeris, self._gps_s)]
        elif system == BEIDOU:
            messages = navigation.beidou_subframes(ephemeris, self._gps_s)
        elif system in (GPS, QZSS):
            messages = [navigation.lnav_words(part) for part in navigation.lnav_subframes(ephemeris, self._gps_s)]
        else:
            return b""
        return b"".join(_subframe((_GNSS_IDS[system], prn, signal_id, channel), words) for words in messages)

    def _lock_ms(self, gps_s: float, seen: Table) -> Floats:
        cells = seen["satellite"], seen["band"]
        # Signals that are there at the start have long been locked.
        since_s = self._locked_since_s[cells] if self._gps_s is not None else np.zeros(len(seen))
        since_s[np.isnan(since_s) | (seen["flags"] & SLIP != 0)] = gps_s
        self._locked_since_s[:] = np.nan
        self._locked_since_s[cells] = since_s
        return np.clip(np.round((gps_s - since_s) * 1000), 0, _LONGEST_LOCK_MS)


def _words(bits: bytes) -> list[int]:
    return list(struct.unpack(f">{len(bits) // 4}I", bits))


def _subframe(ids: Sequence[int], words: Sequence[int]) -> bytes:
    return _frame(_SFRBX, struct.pack(f"<8B{len(words)}I", *ids, len(words), 0, 2, 0, *words))


def _frame(kind: bytes, payload: bytes) -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + fletcher8(body).to_bytes(2, "little")
