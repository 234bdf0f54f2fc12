"""The ephemeris logs. All but BeiDou's have NovAtel's layout."""

import math

from drivers.gpstime import BEIDOU_FIRST_WEEK
from drivers.novatel import layouts
from drivers.novatel.ephemerides import checked, ephemeris_from
from drivers.novatel.signals import PRN_OFFSET
from drivers.records import Ephemeris
from drivers.signals import QZSS
from drivers.unicore.observations import GPS_SATELLITES

LAYOUTS = {
    "GPSEPH": layouts.LAYOUTS["GPSEPHEM"],
    "QZSSEPH": layouts.LAYOUTS["GPSEPHEM"],
    "GLOEPH": layouts.LAYOUTS["GLOEPHEMERIS"],
    "GALEPH": layouts.LAYOUTS["GALEPHEMERIS"],
    "BDSEPH": layouts.Layout(layouts.GPS_ORBIT.replace("group_delay_s", "group_delay_s second_group_delay_s")),
}
_NOVATEL_NAMES = {"GPSEPH": "GPSEPHEM", "GLOEPH": "GLOEPHEMERIS", "GALEPH": "GALEPHEMERIS", "BDSEPH": "BDSEPHEMERIS"}
_UNHEALTHY = 4  # as NovAtel writes it for GLONASS


def read_ephemeris(name: str, body: bytes, near_gps_s: float | None) -> Ephemeris | None:
    fields = checked(LAYOUTS[name].unpack(body))
    if name == "QZSSEPH" or (name == "GPSEPH" and fields["prn"] > GPS_SATELLITES):
        # Firmware numbers QZSS from 1, 33 or 193.
        if (fields["prn"] - 1) // GPS_SATELLITES not in (0, 1, PRN_OFFSET[QZSS] // GPS_SATELLITES):
            return None
        fields["prn"] = fields["prn"] % GPS_SATELLITES + int(PRN_OFFSET[QZSS])
        return ephemeris_from("QZSSEPHEMERIS", fields, near_gps_s)
    if name == "GLOEPH":
        fields["health"] = _UNHEALTHY * bool(fields["health"])
    elif name == "BDSEPH":
        # The week has GPS's number, but the seconds are BeiDou's.
        fields["week"] = max(0, fields["week"] - BEIDOU_FIRST_WEEK)
        fields |= {"sqrt_a": math.sqrt(fields["axis_m"]), "accuracy_m": math.sqrt(fields["variance_m2"])}
    return ephemeris_from(_NOVATEL_NAMES[name], fields, near_gps_s)
