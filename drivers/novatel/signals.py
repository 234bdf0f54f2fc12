"""NovAtel's three numberings of systems and signals, as indices into one list of RINEX signals."""

import numpy as np
from numpy.typing import NDArray

from drivers.signals import CARRIER_HZ, CHANNEL_STEP_HZ, SYSTEM_LETTERS

#: By system, then signal type, of the tracking status word. BeiDou's geostationary satellites have types of their own.
STATUS_NAMES = {
    0: {0: "G1C", 5: "G2P", 9: "G2W", 14: "G5Q", 16: "G1L", 17: "G2S"},
    1: {0: "R1C", 1: "R2C", 5: "R2P", 6: "R3Q"},
    2: {0: "S1C", 6: "S5I"},
    3: {2: "E1C", 6: "E6B", 7: "E6C", 12: "E5Q", 17: "E7Q", 20: "E8Q"},
    4: {0: "C2I", 1: "C7I", 2: "C6I", 4: "C2I", 5: "C7I", 6: "C6I", 7: "C1P", 9: "C5P", 11: "C7D"},
    5: {0: "J1C", 14: "J5Q", 16: "J1L", 17: "J2S", 24: "J1E", 27: "J6L", 28: "J6S"},
    6: {0: "I5A"},
}
_RANGECMP2_NAMES = {
    0: {1: "G1C", 4: "G2W", 5: "G2S", 6: "G2P", 7: "G5Q", 15: "G1L"},
    1: {1: "R1C", 3: "R2C", 4: "R2P", 6: "R3Q"},
    2: {1: "S1C", 2: "S5I"},
    5: {1: "E1C", 2: "E5Q", 3: "E7Q", 4: "E8Q", 5: "E6C", 12: "E6B"},
    6: {1: "C2I", 2: "C2I", 3: "C7I", 4: "C7I", 13: "C6I", 16: "C6I", 19: "C1P", 20: "C5P", 21: "C7D"},
    7: {1: "J1C", 2: "J1E", 3: "J2S", 4: "J5Q", 8: "J1L", 10: "J6S", 11: "J6L"},
    9: {1: "I5A"},
}
_RANGECMP4_NAMES = _RANGECMP2_NAMES | {
    6: {1: "C2I", 2: "C2I", 3: "C7I", 4: "C7I", 5: "C6I", 6: "C6I", 7: "C1P", 9: "C5P", 11: "C7D"}
}
_ONLY_UNICORE = "G1S G2L G5I R3I E1B C2Q C1D C7Q C5D C6Q J1Z J1S J2L J5I J6E"
_NAMES = [*dict.fromkeys(name for names in STATUS_NAMES.values() for name in names.values()), *_ONLY_UNICORE.split()]

UNKNOWN_SIGNAL = -1
#: By signal.
SYSTEM = np.array([SYSTEM_LETTERS.index(name[0]) for name in _NAMES])
BAND = np.array([int(name[1]) for name in _NAMES])
ATTRIBUTE = np.array([ord(name[2]) for name in _NAMES])
FREQUENCY_HZ = CARRIER_HZ[SYSTEM, BAND]
FREQUENCY_STEP_HZ = CHANNEL_STEP_HZ[SYSTEM, BAND]

#: By system, in the order of SYSTEM_LETTERS: what most logs add to RINEX's PRN, and the highest such PRN.
PRN_OFFSET = np.array([0, 37, 0, 0, 192, 100, 0])
HIGHEST_PRN = np.array([32, 32, 36, 63, 10, 58, 14])
#: Logs add this to a GLONASS frequency channel.
CHANNEL_OFFSET = 7


def lookup(names: dict[int, dict[int, str]]) -> NDArray[np.int8]:
    """(system, signal number), each as wide as five bits."""
    table = np.full((32, 32), UNKNOWN_SIGNAL, np.int8)
    for system, signals in names.items():
        for number, name in signals.items():
            table[system, number] = _NAMES.index(name)
    return table


STATUS_SIGNAL = lookup(STATUS_NAMES)
RANGECMP2_SIGNAL = lookup(_RANGECMP2_NAMES)
RANGECMP4_SIGNAL = lookup(_RANGECMP4_NAMES)
