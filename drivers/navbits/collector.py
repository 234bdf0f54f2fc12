"""One receiver's navigation messages of all systems, dated by that receiver's clock."""

from collections.abc import Callable, Sequence

from drivers.navbits import glonass
from drivers.navbits.beidou import BeidouCollector
from drivers.navbits.galileo import GalileoCollector
from drivers.navbits.gps import LnavCollector, lnav_ephemeris
from drivers.records import Ephemeris
from drivers.signals import GLONASS, satellite_number


class Collector:
    """Each `add_` method gives the ephemerides that its bits complete, and raises ValueError for damaged bits."""

    def __init__(self) -> None:
        self.leap_seconds: int | None = None
        self.gps_s: float | None = None  #: the receiver's time
        self._lnav, self._galileo = LnavCollector(), GalileoCollector()
        self._beidou, self._glonass = BeidouCollector(), glonass.GlonassCollector()
        # By satellite, what came before the receiver's time did: how to date it, and the guess given out meanwhile.
        self._undated: dict[int, tuple[Callable[[float], Ephemeris], Ephemeris | None]] = {}

    def set_time(self, gps_s: float) -> list[Ephemeris]:
        """Gives the ephemerides that waited for a date."""
        self.gps_s = gps_s
        if not self._undated:
            return []
        waiting, self._undated = self._undated.values(), {}
        return [ephemeris for build, guess in waiting if (ephemeris := build(gps_s)) != guess]

    def add_lnav(self, satellite: int, subframe: bytes, near_gps_s: float | None) -> list[Ephemeris]:
        subframes = self._lnav.complete(satellite, subframe)
        if subframes is None:
            return []
        ephemeris = lnav_ephemeris(satellite, subframes, self.gps_s or near_gps_s)
        if self.gps_s is None:
            self._undated[satellite] = lambda gps_s: lnav_ephemeris(satellite, subframes, gps_s), ephemeris
        return [ephemeris]

    def add_inav(self, satellite: int, page: int) -> list[Ephemeris]:
        return _listed(self._galileo.add_inav(satellite, page, self.gps_s))

    def add_fnav(self, satellite: int, page: int) -> list[Ephemeris]:
        return _listed(self._galileo.add_fnav(satellite, page, self.gps_s))

    def add_beidou(self, satellite: int, words: Sequence[int]) -> list[Ephemeris]:
        return _listed(self._beidou.add(satellite, words))

    def add_glonass(self, slot: int | None, channel: int, signal: int, bits: int) -> list[Ephemeris]:
        fields = self._glonass.add(slot, channel, signal, bits, self.gps_s)
        if fields is None:
            return []

        def build(gps_s: float) -> Ephemeris:
            return glonass.from_fields(fields, gps_s, self.leap_seconds)

        ephemeris = build(self.gps_s or 0.0)  # refuses bad fields now, dated or not
        if self.gps_s is None:
            self._undated[satellite_number(GLONASS, fields["slot"])] = build, None
            return []
        return [ephemeris]


def _listed(ephemeris: Ephemeris | None) -> list[Ephemeris]:
    return [ephemeris] if ephemeris else []
