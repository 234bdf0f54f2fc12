"""NovAtel: the binary logs of GPSCard and MiLLennium, and the binary and ASCII logs of OEM4 to OEM7."""

from drivers.novatel.decoder import NovatelDecoder, warm_up

__all__ = ["NovatelDecoder", "warm_up"]
