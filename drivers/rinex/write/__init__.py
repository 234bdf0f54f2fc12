"""RINEX 3.04 files from epochs and ephemerides."""

from drivers.rinex.write.navigation import NavigationWriter
from drivers.rinex.write.observations import ObservationWriter

__all__ = ["NavigationWriter", "ObservationWriter"]
