"""`attitude convert`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.check.foreign import what_the_file_is
from attitude_daemon.cli._output import Force, progress_bar, tell
from drivers import gpstime
from drivers.decoder import Decoder, StreamFacts
from drivers.detect import PROTOCOLS, open_decoder
from drivers.errors import InputError
from drivers.files import read_chunks
from drivers.records import Epoch, Record
from drivers.rinex.write import NavigationWriter, ObservationWriter
from drivers.writing import RINEX_NAVIGATION, RINEX_OBSERVATIONS, Kind, check_output, draft_of, is_stream


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A receiver's log, plain or packed, or a folder of them.")],
    output: Annotated[
        Path,
        typer.Option(metavar="OUT.obs", help="Gets the observations; OUT.nav goes beside it. - is standard output."),
    ],
    protocol: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(PROTOCOLS)}.")] = "auto",
    date: Annotated[
        datetime | None,
        typer.Option(metavar="YYYY-MM-DD", formats=["%Y-%m-%d"], help="The log's day, if it does not tell its week."),
    ] = None,
    force: Force = False,
) -> None:
    """Convert a receiver's log to RINEX 3. A second antenna's observations go to OUT_1.obs."""
    if output.suffix.lower() in (".nav", ".gz", ".z", ".crx") or os.path.isdir(output):
        raise InputError(f"--output: {output}: expected the name of a plain observation file, such as OUT.obs")
    if date and not 1980 <= date.year < 2200:
        raise InputError("--date: expected a day from 1980 on, as YYYY-MM-DD")
    decoder = open_decoder(protocol.lower(), gpstime.gps_seconds(date.replace(hour=12)) if date else None)
    with ExitStack() as stack:
        files = _Files(stack, log, output, force)
        with progress_bar("Converting") as progress:
            for record in _records(log, decoder, progress):
                files.write(record)
        lines = files.finish(decoder.facts)
    tell(output, *lines)


def _records(log: Path, decoder: Decoder, progress: Callable[[float], None] | None) -> Iterator[Record]:
    for data, fraction in read_chunks(log):
        yield from decoder.feed(data)
        if progress:
            progress(fraction)
    yield from decoder.flush()


class _Files:
    """The outputs, which all appear when the stack closes without an error. A stream takes the main antenna alone."""

    def __init__(self, stack: ExitStack, log: Path, output: Path, force: bool) -> None:
        self._log, self._output, self._force, self._is_stream = log, output, force, is_stream(output)
        # The writers close first, so that a disk that fills with the last of them leaves no file replaced.
        self._drafts, self._writers = stack.enter_context(ExitStack()), stack.enter_context(ExitStack())
        self._navigation_path = Path(os.devnull) if self._is_stream else output.with_suffix(".nav")
        check_output(output, RINEX_OBSERVATIONS, [log], force)
        check_output(self._navigation_path, None, [log], force)
        self._navigation: NavigationWriter | None = None
        self._observations: dict[int, ObservationWriter] = {}

    def write(self, record: Record) -> None:
        if not isinstance(record, Epoch):
            (self._navigation or self._open_navigation()).write(record)
        elif len(record.observations):
            (self._observations.get(record.antenna_input) or self._open(record.antenna_input)).write(record)

    def finish(self, facts: StreamFacts) -> list[str]:
        """What to tell the user."""
        notes = list(facts.notes.values())
        if not self._observations and not self._navigation:
            notes = notes or list(filter(None, [what_the_file_is(self._log)]))
            raise InputError(f"{self._log}: holds no raw measurements{'; '.join(['', *notes]) or ' in a known format'}")
        lines = []
        for number, writer in sorted(self._observations.items()):
            writer.receiver, writer.serial_number = facts.model or "", facts.serial_number or ""
            lines.append(f"{self._path_of(number)}: {writer.count} epochs")
        if 0 not in self._observations:
            lines.append(f"{self._output}: not written, since the log holds no measurements of a main antenna")
        if self._is_stream:
            lines.append("ephemerides and further antennas are written only beside a file")
        elif self._navigation or not os.path.exists(self._navigation_path):
            lines.append(f"{self._navigation_path}: {(self._navigation or self._open_navigation()).count} ephemerides")
        else:
            lines.append(f"{self._navigation_path}: left as it was, since the log holds no ephemerides")
        if facts.bad_frames:
            lines.append(f"damaged frames or lines left out: {facts.bad_frames}")
        return lines + notes

    def _path_of(self, antenna_input: int) -> Path:
        if not antenna_input:
            return self._output
        return Path(os.devnull) if self._is_stream else self._output.with_stem(f"{self._output.stem}_{antenna_input}")

    def _draft(self, path: Path, kind: Kind) -> Path:
        return self._drafts.enter_context(draft_of(path, kind, [self._log], self._force))

    def _open_navigation(self) -> NavigationWriter:
        self._navigation = NavigationWriter(self._draft(self._navigation_path, RINEX_NAVIGATION))
        return self._writers.enter_context(self._navigation)

    def _open(self, antenna_input: int) -> ObservationWriter:
        path = self._path_of(antenna_input)
        writer = ObservationWriter(self._draft(path, RINEX_OBSERVATIONS), marker=path.stem)
        self._observations[antenna_input] = self._writers.enter_context(writer)
        return writer
