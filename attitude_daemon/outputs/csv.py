"""Solutions as CSV: the fields of the MQTT message, with an empty cell for what is unknown."""

import csv
from collections.abc import Iterable
from typing import TextIO

import msgspec
from msgspec.structs import astuple

from attitude_daemon.model.solution import Solution
from drivers.writing import Kind

SOLUTIONS = Kind("a solution from attitude solve", r"\Atime_utc,gps_week,gps_tow_s,status,reason,")


def write_solutions(file: TextIO, solutions: Iterable[Solution]) -> None:
    """No cell can be taken for a formula: the only free text is `reason`, which starts with its code."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(Solution.__struct_fields__)
    # JSON's numbers are CSV's, and msgspec spells them far faster. Only a reason can need quotes.
    encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode
    for solution in solutions:
        if solution.reason is None:
            file.write(encode(astuple(solution))[1:-1].replace(b"null", b"").replace(b'"', b"").decode() + "\n")
        else:
            writer.writerow(astuple(solution))
