"""A recorded inertial sensor."""

from collections.abc import Iterator
from pathlib import Path

from drivers.inertial.samples import Samples, Step
from drivers.inertial.table import read_table


def read_samples(path: Path | str, protocol: str = "auto") -> Iterator[Samples | Step]:
    """Batches in which time rises, and the daemon's steps if it recorded them. Raises InputError."""
    return read_table(path)
