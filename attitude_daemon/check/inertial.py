"""The inertial sensor: whether samples come, how fast, and whether gravity is where `axes` says."""

import asyncio
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from attitude_daemon.check.finding import Finding
from attitude_daemon.config import Config
from attitude_daemon.config.motion import ImuSettings
from attitude_daemon.model.motion import UNIT_VECTORS
from drivers.errors import InputError
from drivers.inertial.clock import SensorClock
from drivers.inertial.port import SensorPort, sample_sensor, why_no_samples
from drivers.inertial.recorded import read_samples
from drivers.inertial.samples import GRAVITY_M_S2, Reading, Step, as_columns
from drivers.inertial.ublox import Ublox
from drivers.links import LinkError

#: A sensor without a counter is timed in three seconds.
_LEAST_LISTENING_S = 3.5
_MOST_FILE_SAMPLES = 6000
#: Below this the filter follows waves poorly; `configure` gives 100.
_LOW_RATE_HZ = 45.0
_MOST_LOSS = 0.01
#: A cheap accelerometer is off by a few per cent, and some seconds of waves do not average out.
_GRAVITY_WITHIN = 0.15
#: The first is more than the allowed 5 degrees and a usual list together. Beyond the second, another axis is nearer.
_ODD_TILT_DEG, _WRONG_TILT_DEG = 15.0, 45.0
#: More than a vessel keeps up, or a working gyro's offset.
_ODD_RATE_DEG_S = 20.0


def judge_sensor(config: Config, seconds: float, shared: bytes = b"") -> list[Finding]:
    """`shared` is what was heard on the live source that the sensor shares with an antenna, if it does."""
    if (imu := config.imu) is None:
        return []
    try:
        if imu.is_recorded:
            return list(_judge_file(imu))
        return list(_judge_shared(imu, shared) if imu.source in config.sources else _judge_live(imu, seconds))
    except (InputError, LinkError) as error:
        return [Finding("problem", str(error))]


def _judge_file(imu: ImuSettings) -> Iterator[Finding]:
    rows = np.empty((0, 7))
    for entry in read_samples(imu.source, imu.protocol):
        rows = rows if isinstance(entry, Step) else np.vstack([rows, as_columns(entry)])
        if len(rows) >= _MOST_FILE_SAMPLES:
            break
    if len(rows) < 2:
        raise InputError("it holds no samples")
    steps_s = np.diff(rows[:, 0])
    period_s = float(np.median(steps_s))
    lost = round(float(np.maximum(np.rint(steps_s / period_s) - 1, 0).sum()))
    yield from _judge_stream("recorded samples", 1 / period_s, len(rows), lost)
    yield from _judge_values(imu, rows[:, 1:])


def _judge_shared(imu: ImuSettings, data: bytes) -> Iterator[Finding]:
    readings, clock = Ublox().feed(data), SensorClock()
    if len(readings) < 2:
        raise InputError(why_no_samples(SensorPort(), imu.configure, shared=True))
    for reading in readings:  # when the bytes came is not known
        clock.stamp([reading], Ublox.name, (reading.counter_s or 0.0), None)
    yield from _judge_readings(imu, Ublox.name, readings, clock)


def _judge_live(imu: ImuSettings, seconds: float) -> Iterator[Finding]:
    seconds = max(seconds, _LEAST_LISTENING_S)
    heard = asyncio.run(sample_sensor(imu.source, seconds, imu.protocol, imu.baud, imu.configure, imu.rate_hz))
    if len(heard.readings) < 2:
        raise InputError(why_no_samples(heard.port, imu.configure))
    title = " ".join(filter(None, (heard.protocol, heard.facts.model, f"at {heard.baud} baud" if heard.baud else None)))
    yield from _judge_readings(imu, title, heard.readings, heard.clock)
    if heard.facts.bad_frames > _MOST_LOSS * heard.facts.frames:
        yield Finding("warning", f"{heard.facts.bad_frames} damaged frames: check the cable")


def _judge_readings(imu: ImuSettings, title: str, readings: list[Reading], clock: SensorClock) -> Iterator[Finding]:
    if clock.problem or clock.rate_hz is None:
        yield Finding("problem", f"{title}: {clock.problem or 'its counter stands still or jumps about'}")
    else:
        yield from _judge_stream(title, clock.rate_hz, len(readings), clock.dropped)
    if clock.saturated:
        yield Finding("warning", f"{clock.saturated} samples are saturated: choose a wider range with the maker's tool")
    yield from _judge_values(imu, np.array([(*reading.rate_rad_s, *reading.force_m_s2) for reading in readings]))


def _judge_stream(title: str, rate_hz: float, count: int, lost: int) -> Iterator[Finding]:
    yield Finding("ok", f"{title}: {count} samples at {rate_hz:.0f} Hz")
    if rate_hz < _LOW_RATE_HZ:
        yield Finding("warning", f"{rate_hz:.0f} Hz is slow for waves: set configure = true under [imu] for 100 Hz")
    if lost > _MOST_LOSS * count:
        yield Finding("warning", f"{lost} samples were lost: check the cable, or raise the baud rate")


def _judge_values(imu: ImuSettings, values: NDArray[np.float64]) -> Iterator[Finding]:
    """`values` is (n, 6): rates, then forces."""
    rate_deg_s, force_m_s2 = np.degrees(values[:, :3].mean(axis=0)), values[:, 3:].mean(axis=0)
    if not np.ptp(values, axis=0).any():
        yield Finding("problem", "every sample is the same: the sensor is frozen; switch it off and on")
    elif not values[:, :3].any():
        yield Finding("warning", "the gyro reads exactly zero, so it hides slow turns: turn off its automatic zeroing")
    if (turning_deg_s := math.hypot(*rate_deg_s)) > _ODD_RATE_DEG_S:
        yield Finding("warning", f"the gyro reads {turning_deg_s:.0f} degrees a second on average: is it well?")
    if abs((size_m_s2 := math.hypot(*force_m_s2)) / GRAVITY_M_S2 - 1) > _GRAVITY_WITHIN:
        yield Finding("problem", f"gravity measures {size_m_s2:.2f} m/s2, not 9.8: check the sensor's range and units")
        return
    down_m_s2 = force_m_s2 @ np.array([UNIT_VECTORS[axis][2] for axis in imu.axes])
    tilt_deg = math.degrees(math.acos(min(max(-down_m_s2 / size_m_s2, -1.0), 1.0)))
    found = f"gravity measures {size_m_s2:.2f} m/s2, {tilt_deg:.0f} degrees from where `axes` has it"
    if tilt_deg > _WRONG_TILT_DEG:
        axis = int(np.argmax(np.abs(force_m_s2)))
        yield Finding("problem", f"{found}: its {'xyz'[axis]} points {'up' if force_m_s2[axis] > 0 else 'down'}")
    elif tilt_deg > _ODD_TILT_DEG:
        yield Finding("warning", f"{found}: unless the vessel heels so much, mount it square to within 5 degrees")
    else:
        yield Finding("ok", f"{found}; which axis is forward shows only in motion")
