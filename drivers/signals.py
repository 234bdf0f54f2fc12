"""Satellite numbers and carrier frequencies, by their RINEX 3 names."""

import numpy as np

SPEED_OF_LIGHT_M_S = 299_792_458.0

SYSTEM_LETTERS = "GRECJSI"
GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC = range(7)
SATELLITES_PER_SYSTEM = 64
SATELLITE_COUNT = len(SYSTEM_LETTERS) * SATELLITES_PER_SYSTEM
UNKNOWN_CHANNEL = -128

_CARRIERS_MHZ = {
    GPS: {1: 1575.42, 2: 1227.6, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
    SBAS: {1: 1575.42, 5: 1176.45},
    NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}

#: (system, band): the carrier, on channel 0 for GLONASS; zero where there is no such band.
CARRIER_HZ = np.array([[_CARRIERS_MHZ[system].get(band, 0.0) * 1e6 for band in range(10)] for system in range(7)])
#: (system, band): the step between frequency channels; zero but for GLONASS.
CHANNEL_STEP_HZ = np.zeros_like(CARRIER_HZ)
CHANNEL_STEP_HZ[GLONASS, 1:3] = 562_500.0, 437_500.0


def satellite_number(system: int, prn: int) -> int:
    """One number for a satellite. `prn` is as in RINEX (J01 is 1, S23 is 23) and must be 1 to 63."""
    return system * SATELLITES_PER_SYSTEM + prn


def satellite_name(satellite: int) -> str:
    system, prn = divmod(int(satellite), SATELLITES_PER_SYSTEM)
    return f"{SYSTEM_LETTERS[system]}{prn:02d}"


def satellite_from_name(name: str) -> int:
    return satellite_number(SYSTEM_LETTERS.index(name[0]), int(name[1:]))


def wavelength_m(satellite: int, band: int, channel: int = 0) -> float:
    system = int(satellite) // SATELLITES_PER_SYSTEM
    return SPEED_OF_LIGHT_M_S / float(CARRIER_HZ[system, band] + int(channel) * CHANNEL_STEP_HZ[system, band])


def is_beidou_geostationary(satellite: int) -> bool:
    system, prn = divmod(int(satellite), SATELLITES_PER_SYSTEM)
    return system == BEIDOU and (prn <= 5 or prn >= 59)
