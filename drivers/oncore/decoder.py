"""The decoder: ranges, the messages that date them, and ephemerides."""

import math
import re
from collections import deque
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from drivers.framing import FramedDecoder
from drivers.gpstime import WEEK_S, gps_seconds, nearest
from drivers.navbits import LnavCollector, full_week, lnav_ephemeris
from drivers.oncore.frames import DATE, FRAME
from drivers.oncore.ranges import HIGHEST_PRN, SECOND_NS, TIME, WEEK_NS, Channel, PhaseUnwrapper, channels_of, time_ns
from drivers.records import Epoch, KeplerEphemeris, Record
from drivers.signals import GPS, satellite_number

_HELD_EPOCHS = 8

_NO_DATE = "its ranges carry no week and nothing tells the date: turn on @@Ea or @@Ba, or set `configure = true`"
_NO_FIX = "it has given no range yet: an Oncore does so only for the satellites in its own position fix"
_NO_PHASE = "this Oncore has no carrier phase, so it cannot give a heading: {}; a VP with firmware option C is needed"
_SELF_TEST_FAILED = (
    "the Oncore's carrier phase fails its self-test against the code on most channels, so it is left out: "
    "this firmware may count phase with another sign or offset"
)
_BOTH_RANGES = "it sends both @@Bg and @@Eg, which hides losses of lock: turn @@Bg off"


class OncoreDecoder(FramedDecoder):
    protocol = "oncore"
    formats = (FRAME,)
    raw_data_hint = (
        "set `configure = true` to ask for @@Eg; only a VP Oncore with firmware option C has carrier phase, "
        "and a GT, UT or M12 has none"
    )

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._phases = PhaseUnwrapper()
        self._subframes = LnavCollector()
        self._had_fix = False
        self._cn0_dbhz: dict[int, float] = {}
        self._stated_gps_s: float | None = None  # by the last position, and moved on by later epochs
        self._orbit_gps_s: float | None = None
        self._last_ranges: tuple[int, int] | None = None  # time of week in nanoseconds, and frame length
        # Epochs that wait for a date, or for the first self-test.
        self._held: deque[tuple[int, NDArray[np.void]]] = deque(maxlen=_HELD_EPOCHS)

    def decode(self, frame: bytes) -> Sequence[Record]:
        name = frame[2:4].decode()
        self.facts.messages[f"@@{name}"] += 1
        match name:
            case "Bg" | "Eg":
                self._take_ranges(frame)
                return self._release()
            case "Ba" | "Ea" | "Ha":
                self._take_position(name, frame)
                return self._release()
            case "Bf" | "Bi" | "Bl":
                ephemeris = self._subframe(frame) if name == "Bl" else self._ephemeris(frame)
                if ephemeris is not None:
                    self._orbit_gps_s = ephemeris.toe_gps_s
                    return [ephemeris, *self._release()]
            case "Bo" if 0 < frame[4] < 100:
                self.facts.leap_seconds = frame[4]
            case "Cj":
                self.facts.model, self.facts.serial_number = (
                    _labelled(frame, label) for label in (b"MODEL", b"SERIAL")
                )
        return ()

    def finish(self) -> Sequence[Record]:
        return self._release(at_end=True)

    def _take_ranges(self, frame: bytes) -> None:
        tow_ns = time_ns(frame[4 : 4 + TIME.size])
        if tow_ns >= WEEK_NS:
            raise ValueError("not a time of week")
        self.heard_measurements()
        last, self._last_ranges = self._last_ranges, (tow_ns, len(frame))
        self._note("ranges", _BOTH_RANGES if last and last[1] != len(frame) else None)
        if last and last[0] == tow_ns:
            return
        channels = list(channels_of(frame, tow_ns))
        observations = self._phases.observe(tow_ns, channels, self._cn0_dbhz)
        # Until its first fix, the receiver's time is a guess.
        self._had_fix |= len(observations) > 0
        self._note("fix", None if self._had_fix else _NO_FIX)
        if self._had_fix:
            self._held.append((tow_ns, observations))
        if in_fix := [channel for channel in channels if channel.in_fix]:
            self._note("phase", self._phase_fault(in_fix))

    def _phase_fault(self, in_fix: list[Channel]) -> str | None:
        if not any(channel.counter for channel in in_fix):
            option = "E" if all(channel.travel_ns is None for channel in in_fix) else "D"
            return _NO_PHASE.format(f"its phase is zero, as with firmware option {option}")
        return _SELF_TEST_FAILED if self._phases.agrees_with_code is False else None

    def _release(self, at_end: bool = False) -> list[Epoch]:
        """No phase leaves untested: with the wrong sign it could turn a heading round, and pass every later check."""
        near_gps_s = self._stated_gps_s or self._orbit_gps_s or self.near_gps_s
        self._note("time", _NO_DATE if near_gps_s is None and len(self._held) > 2 else None)
        epochs = []
        while self._held and near_gps_s is not None:
            tow_ns, observations = self._held[0]
            awaits_test = self._phases.agrees_with_code is None and np.isfinite(observations["phase_cycles"]).any()
            if awaits_test and len(self._held) == 1 and not at_end:
                break
            self._held.popleft()
            if not self._phases.agrees_with_code:
                observations["phase_cycles"] = math.nan
            tow_s = tow_ns / SECOND_NS
            self._stated_gps_s = self._stated_gps_s and nearest(tow_s, WEEK_S, near_gps_s)
            epochs.append(Epoch(round((near_gps_s - tow_s) / WEEK_S), tow_s, observations))
        return epochs

    def _take_position(self, name: str, frame: bytes) -> None:
        self.heard_position()
        if name == "Ha":
            self.facts.notes["raw"] = _NO_PHASE.format("it is an M12")
            self.facts.model = self.facts.model or "M12 Oncore"
            if frame[141] & 0x40:
                self.facts.leap_seconds = frame[141] & 0x3F
        else:
            # The VP, which alone gives ranges, states signal strength on a linear scale.
            strengths = zip(frame[40:-4:4], frame[42:-4:4], strict=True)
            self._cn0_dbhz = {prn: 20 * math.log10(strength) + 6 for prn, strength in strengths if strength}
        month, day, year, hour, minute, second = DATE.unpack_from(frame, 4)
        if not 1980 <= year < 2200:
            raise ValueError("not a date")
        week, tow_s = divmod(gps_seconds(datetime(year, month, day, hour, minute)) + second, WEEK_S)
        # The date may be early by any number of 1024-week eras, but is never late.
        self._stated_gps_s = max(week, full_week(int(week) % 1024, self.near_gps_s)) * WEEK_S + tow_s

    def _ephemeris(self, frame: bytes) -> KeplerEphemeris | None:
        if not 1 <= frame[4] <= HIGHEST_PRN or not any(frame[5:-3]):
            return None
        # Each subframe comes without its first two words.
        subframes = b"".join(bytes(6) + frame[start : start + 24] for start in (5, 29, 53))
        tow_s = self._last_ranges[0] / SECOND_NS if self._last_ranges and self._had_fix else None
        return lnav_ephemeris(satellite_number(GPS, frame[4]), subframes, self._stated_gps_s or self.near_gps_s, tow_s)

    def _subframe(self, frame: bytes) -> KeplerEphemeris | None:
        prn, valid_words = frame[5], frame[6] >> 4
        if not 1 <= prn <= HIGHEST_PRN or valid_words != 10:
            return None
        return self._subframes.add(satellite_number(GPS, prn), frame[8:38], self._stated_gps_s or self.near_gps_s)

    def _note(self, subject: str, sentence: str | None) -> None:
        if sentence is None:
            self.facts.notes.pop(subject, None)
        else:
            self.facts.notes[subject] = sentence


def _labelled(frame: bytes, label: bytes) -> str | None:
    found = re.search(label + rb" # *([!-~]+)", frame[4:-3])
    return found[1].decode() if found else None
