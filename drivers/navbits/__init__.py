"""Navigation messages to ephemerides, for every protocol that carries them."""

from drivers.navbits.collector import Collector
from drivers.navbits.galileo import galileo_accuracy_m, galileo_health
from drivers.navbits.gps import LnavCollector, full_week, lnav_ephemeris
from drivers.navbits.kepler import ura_m

__all__ = [
    "Collector",
    "LnavCollector",
    "full_week",
    "galileo_accuracy_m",
    "galileo_health",
    "lnav_ephemeris",
    "ura_m",
]
