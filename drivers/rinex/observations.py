"""Observation records: the header's columns go into the kernel's tables, and its rows come out as epochs."""

import numpy as np

from drivers import gpstime
from drivers.records import OBSERVATION, Epoch
from drivers.rinex import scan
from drivers.rinex.header import Header
from drivers.signals import (
    CARRIER_HZ,
    GLONASS,
    GPS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEM_LETTERS,
    UNKNOWN_CHANNEL,
    satellite_number,
)

_DAY_S = 86_400
_LAG_S = {"BDT": gpstime.BEIDOU_LAG_S, "BDS": gpstime.BEIDOU_LAG_S}
_UTC_SYSTEMS = ("GLO", "UTC")
_MEASUREMENTS = {"C": "code", "L": "phase", "D": "doppler", "S": "cn0"}
# RINEX 2 has one phase a band and does not say which code it was tracked on. By system and band: the code that the
# phase most likely belongs to, then the one to take without it, each with its RINEX 3 tracking letter.
_VERSION_2_CODES = {
    "G1": ("CC", "PW"),
    "G2": ("PW", "CX"),
    "R1": ("CC", "PP"),
    "R2": ("PP", "CC"),
    "J1": ("CC", "PC"),
    "S1": ("CC", "PC"),
    **dict.fromkeys(("C1", "C2", "C6", "C7"), ("CI", "PI")),
}


class ObservationReader:
    """Reads the body of one observation file."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._state_box = np.zeros(1, scan.STATE)
        self._state = self._state_box[0]
        self._state["version"] = 2 if header.version < 3 else 3
        self._state["default_system"] = max(SYSTEM_LETTERS.find(header.system), GPS)
        self._state["values"][scan.ABSENT] = np.nan
        self._layouts = np.zeros(len(SYSTEM_LETTERS), scan.LAYOUT)
        self._satellites = np.zeros(SATELLITE_COUNT, scan.SATELLITE)
        # Twice what one epoch can hold, so that the kernel always gets on.
        self._rows = np.zeros(2 * SATELLITE_COUNT * scan.MAX_SIGNALS, OBSERVATION)
        self._row_bytes = self._rows.view(np.uint8).reshape(len(self._rows), -1)  # numpy copies records slowly
        self._epochs = np.zeros(1024, scan.EPOCH)
        self._names: list[list[str]] = [[] for _ in SYSTEM_LETTERS]
        self.problem: str | None = None
        self.follow_header()

    def follow_header(self) -> None:
        """Take over the header's columns and channels, which an event record may change."""
        self.problem = None
        for system in range(len(SYSTEM_LETTERS)):
            self._lay_out(system)
        glonass = self._satellites[satellite_number(GLONASS, 0) :][:SATELLITES_PER_SYSTEM]
        glonass["channel"] = [self._header.channels.get(slot, UNKNOWN_CHANNEL) for slot in range(len(glonass))]
        if squared := self._header.squared:
            for prn in range(SATELLITES_PER_SYSTEM):
                factors = squared.get(f"G{prn:02d}") or squared.get("", (False, False))
                self._satellites["squared"][satellite_number(GPS, prn), 1:3] = factors
        if not self._layouts["signals"].any():
            self.problem = self.problem or "the RINEX header lists no observation types"

    def read(self, data: scan.Bytes, start: int) -> tuple[list[Epoch], int, int]:
        """Epochs from `start` on, and the bounds of the header line that stopped the reading (equal if none did)."""
        tables = self._state_box, self._layouts, self._satellites, self._rows, self._epochs
        line_start, line_end = scan.scan_lines(data, start, *tables)
        return self._take_epochs(), line_start, line_end

    def finish(self) -> list[Epoch]:
        """The epoch in which the file ends, with the satellites that it got."""
        if self._state["open"]:
            scan.close_epoch(self._state, self._epochs, True)
        return self._take_epochs()

    def take_losses(self) -> tuple[int, int]:
        """Bad lines and their bytes since the last call."""
        losses = int(self._state["bad_lines"]), int(self._state["bad_bytes"])
        self._state["bad_lines"] = self._state["bad_bytes"] = 0
        return losses

    def _take_epochs(self) -> list[Epoch]:
        state = self._state
        if not state["epochs"]:
            return []
        closed, filled = int(state["first_row"]), int(state["rows"])
        rows = self._row_bytes[:closed].flatten().view(OBSERVATION)
        self._row_bytes[: filled - closed] = self._row_bytes[closed:filled]
        found = self._epochs[: state["epochs"]]
        weeks, days = np.divmod(found["day"], 7)
        more_weeks, tows_s = np.divmod(days * _DAY_S + found["second"] + self._lag_s(found), gpstime.WEEK_S)
        ends = found["end_row"].tolist()
        state["epochs"], state["first_row"], state["rows"] = 0, 0, filled - closed
        columns = (weeks + more_weeks.astype(int)).tolist(), tows_s.tolist(), [0, *ends[:-1]], ends
        return [Epoch(week, tow_s, rows[first:end]) for week, tow_s, first, end in zip(*columns, strict=True)]

    def _lag_s(self, epochs: scan.Table) -> int | list[int]:
        if self._header.time_system in _UTC_SYSTEMS:
            return [self._header.leap_seconds_at(day * _DAY_S) for day in epochs["day"].tolist()]
        return _LAG_S.get(self._header.time_system, 0)

    def _lay_out(self, system: int) -> None:
        letter, layout = SYSTEM_LETTERS[system], self._layouts[system]
        count, names = self._header.types(letter)
        if count > scan.MAX_TYPES:
            self.problem = (
                f"the RINEX header lists {count} observation types for a system; {scan.MAX_TYPES} is the limit"
            )
            count, names = 0, []
        layout["types"] = count
        layout["divisor"] = 1000.0
        layout["divisor"][: len(names)] *= [self._header.scale(letter, name) for name in names]
        if names == self._names[system]:
            return
        self._names[system] = names
        signals = self._signals(system, names)[: scan.MAX_SIGNALS]
        layout["signals"] = len(signals)
        for key in (*_MEASUREMENTS.values(), "other_code", "band", "attribute", "other_attribute"):
            layout[key][: len(signals)] = [signal.get(key, scan.ABSENT) for signal in signals]
        waiting = self._satellites["slipped"][satellite_number(system, 0) :][:SATELLITES_PER_SYSTEM]
        waiting[:] = waiting.max(axis=1, keepdims=True)  # the signals have new places

    def _signals(self, system: int, names: list[str]) -> list[dict[str, int]]:
        """For each signal its band, tracking letter and columns, under the names of `scan.LAYOUT`."""
        letter = SYSTEM_LETTERS[system]
        signals: dict[tuple[int, str], dict[str, int]] = {}
        for column, name in enumerate(names):
            if len(name) < 2 or name[1] not in "123456789":
                continue
            key, band, attribute = _MEASUREMENTS.get(name[0]), int(name[1]), name[2:3]
            first, other = _VERSION_2_CODES.get(letter + name[1], ("CX", "PX"))
            if self._header.version < 3 or not "A" <= attribute <= "Z":
                attribute = first[1]
                key = {first[0]: "code", other[0]: "other_code"}.get(name[0], key)
            if letter == "C" and band == 1 and (self._header.version < 3.025 or attribute in "IQ"):
                band = 2  # B1I, before RINEX 3.03 gave the digit 1 to B1C
            if key and CARRIER_HZ[system, band]:
                identity = {"band": band, "attribute": ord(attribute), "other_attribute": ord(other[1])}
                signals.setdefault((band, attribute), identity).setdefault(key, column)
        return list(signals.values())
