"""Septentrio's satellite IDs."""

import numpy as np

from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS, satellite_number

#: First ID, last ID, system and first PRN. ID 62 is a GLONASS satellite of unknown slot.
_RUNS = (
    *((1, 37, GPS, 1), (38, 61, GLONASS, 1), (63, 68, GLONASS, 25), (71, 106, GALILEO, 1), (120, 140, SBAS, 20)),
    *((141, 180, BEIDOU, 1), (181, 190, QZSS, 1), (191, 197, NAVIC, 1), (198, 215, SBAS, 41), (216, 222, NAVIC, 8)),
    (223, 245, BEIDOU, 41),
)


def _satellites() -> list[int]:
    table = [0] * 256
    for first, last, system, prn in _RUNS:
        table[first : last + 1] = [satellite_number(system, prn + step) for step in range(last + 1 - first)]
    return table


#: By ID: our number for the satellite, or zero.
SATELLITES = np.array(_satellites())
