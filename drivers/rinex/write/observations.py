"""Observation files."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from drivers.records import OBSERVATION, SLIP, Epoch
from drivers.rinex.header import END_LABEL
from drivers.rinex.write.header import header_line, opening_lines
from drivers.rinex.write.lines import EPOCH, Columns, Table, date_fields, epoch_lines, ticks_of
from drivers.signals import GLONASS, SATELLITES_PER_SYSTEM, UNKNOWN_CHANNEL, satellite_name

_BATCH_ROWS = 20_000
#: RINEX has a phase that outgrows its field lose multiples of this, flagged as a slip.
_PHASE_PERIOD = 1e9


class ObservationWriter:
    """Use it in a `with` block. The file appears at the end, since its header lists every signal that was seen.

    Until then the epochs wait in a nameless file beside it, and `receiver`, `serial_number` and `position_ecef_m`
    may be set.
    """

    def __init__(
        self, path: Path | str, marker: str = "", receiver: str = "", position_ecef_m: Sequence[float] | None = None
    ) -> None:
        self.count = 0  #: epochs written
        self.receiver, self.serial_number, self.position_ecef_m = receiver, "", position_ecef_m
        self._path, self._marker = Path(path), marker
        self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        self._batch_sizes: list[tuple[int, int]] = []
        self._epochs: list[tuple[int, int]] = []
        self._rows = bytearray()
        self._columns = Columns()
        self._channels: dict[int, int] = {}
        self._periods_lost: dict[tuple[int, int, int], float] = {}
        self._first_ticks = self._last_ticks = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        with self._spool:
            if error_type is None:
                self._spool_batch()
                with self._path.open("wb") as file:
                    file.write("".join(self._header()).encode())
                    file.writelines(epoch_lines(*batch, self._columns) for batch in self._batches())

    def write(self, epoch: Epoch) -> None:
        if not len(epoch.observations):
            return
        self._last_ticks = ticks_of(epoch)
        if not self.count:
            self._first_ticks = self._last_ticks
        self.count += 1
        self._epochs.append((self._last_ticks, len(epoch.observations)))
        self._rows += epoch.observations.tobytes()
        if len(self._rows) >= _BATCH_ROWS * OBSERVATION.itemsize:
            self._spool_batch()

    def _spool_batch(self) -> None:
        if not self._epochs:
            return
        epochs, rows = np.array(self._epochs, EPOCH), np.frombuffer(self._rows, OBSERVATION)
        self._epochs, self._rows = [], bytearray()
        self._fit_phases(rows)
        self._columns.learn(rows)
        glonass = (rows["satellite"] // SATELLITES_PER_SYSTEM == GLONASS) & (rows["channel"] != UNKNOWN_CHANNEL)
        self._channels.update(zip(rows["satellite"][glonass].tolist(), rows["channel"][glonass].tolist(), strict=True))
        self._spool.writelines((epochs.tobytes(), rows.tobytes()))
        self._batch_sizes.append((epochs.nbytes, rows.nbytes))

    def _fit_phases(self, rows: Table) -> None:
        periods = np.trunc(rows["phase_cycles"].round(3) / _PHASE_PERIOD)
        present = np.isfinite(periods)
        if not (periods[present].any() or any(self._periods_lost.values())):
            return
        for index in np.flatnonzero(present):
            row = rows[index]
            signal = int(row["satellite"]), int(row["band"]), int(row["attribute"])
            row["phase_cycles"] -= periods[index] * _PHASE_PERIOD
            if self._periods_lost.get(signal, 0) != periods[index]:
                self._periods_lost[signal] = periods[index]
                row["flags"] |= SLIP

    def _batches(self) -> Iterator[tuple[Table, Table]]:
        self._spool.seek(0)
        for epoch_bytes, row_bytes in self._batch_sizes:
            epochs = np.frombuffer(self._spool.read(epoch_bytes), EPOCH)
            yield epochs, np.frombuffer(self._spool.read(row_bytes), OBSERVATION)

    def _header(self) -> Iterator[str]:
        position_m = (0.0, 0.0, 0.0) if self.position_ecef_m is None else self.position_ecef_m
        yield opening_lines("OBSERVATION DATA")
        yield header_line(self._marker, "MARKER NAME")
        yield header_line("WATER_CRAFT", "MARKER TYPE")
        yield header_line("", "OBSERVER / AGENCY")
        yield header_line(f"{self.serial_number:20.20}{self.receiver:20.20}", "REC # / TYPE / VERS")
        yield header_line("", "ANT # / TYPE")
        yield header_line("".join(f"{value:14.4f}" for value in position_m), "APPROX POSITION XYZ")
        yield header_line(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N")
        types = self._columns.names()
        for letter, names in types.items():
            yield from _list_lines(f"{letter}{len(names):5}", names, 13, "SYS / # / OBS TYPES")
        yield header_line("DBHZ", "SIGNAL STRENGTH UNIT")
        for ticks, label in ((self._first_ticks, "TIME OF FIRST OBS"), (self._last_ticks, "TIME OF LAST OBS")):
            yield header_line("{:6}{:6}{:6}{:6}{:6}{:5}.{:07}     GPS".format(*date_fields(ticks)), label)
        # Blank values say that the receiver's phase shifts and biases are not known.
        yield from (header_line(letter, "SYS / PHASE SHIFT") for letter in types)
        slots = [f"{satellite_name(satellite)} {channel:2}" for satellite, channel in sorted(self._channels.items())]
        yield from _list_lines(f"{len(slots):3}", slots, 8, "GLONASS SLOT / FRQ #")
        yield header_line("", "GLONASS COD/PHS/BIS")
        yield header_line("", END_LABEL)


def _list_lines(opening: str, items: list[str], per_line: int, label: str) -> Iterator[str]:
    for first in range(0, max(len(items), 1), per_line):
        yield header_line(" ".join([" " * len(opening) if first else opening, *items[first : first + per_line]]), label)
