"""Each antenna's signals, for a sky plot."""

import math

from attitude_daemon.core.measure.arcs import BANDS, signal_name
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.model.solution import SignalView


def sky_view(model: MeasurementModel, measurement: Measurement | None, antenna: int, used: bool) -> list[SignalView]:
    """Of the latest epoch. `used` says that the antenna is part of a fix."""
    receiver, views = model.receivers[antenna], model.sky.views
    if measurement is None or receiver["step"] != model.step:
        return []
    cells = measurement.cells[:, antenna]
    weights = dict(zip(measurement.signals["key"].tolist(), cells["weight"].tolist(), strict=True))
    keys = receiver["keys"][: receiver["count"]]
    keys = keys[views["step"][keys // BANDS] == model.step]
    directions, strengths = views["direction_ned"][keys // BANDS], model.tracks["cn0_dbhz"][antenna, keys]
    return [
        SignalView(
            name=signal_name(key),
            azimuth_deg=round(math.degrees(math.atan2(east, north)) % 360, 1),
            elevation_deg=round(math.degrees(math.atan2(-down, math.hypot(north, east))), 1),
            cn0_dbhz=round(cn0_dbhz, 1) if math.isfinite(cn0_dbhz) else None,
            state="withheld" if weights.get(key) == 0 else "used" if used and key in weights else "unused",
        )
        for key, (north, east, down), cn0_dbhz in zip(
            keys.tolist(), directions.tolist(), strengths.tolist(), strict=True
        )
    ]
