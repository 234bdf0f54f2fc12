"""Solutions as CSV: the fields of the MQTT message, with an empty cell for what is unknown."""

import csv
from collections.abc import Iterable
from typing import TextIO

from msgspec.structs import astuple

from attitude_daemon.model.solution import Solution
from drivers.writing import Kind

SOLUTIONS = Kind("a solution from attitude solve", r"\Atime_utc,gps_week,gps_tow_s,status,reason,")


def write_solutions(file: TextIO, solutions: Iterable[Solution]) -> None:
    """No cell can be taken for a formula: the only free text is `reason`, which starts with its code."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(Solution.__struct_fields__)
    writer.writerows(map(astuple, solutions))
