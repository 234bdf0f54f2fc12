"""Fixes and sensor readings from a known motion, without the cost of satellites."""

import math
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.core.motion.aiding import Aiding
from attitude_daemon.model.solution import AidReading

START_S = 1.4e9


def at_rest(t):
    return 123.42


def yawing(t):
    return 359 + 2 * math.sin(t * 0.7) + math.sin(t * 0.23)


def weaving(t):
    """Turns of up to 9 degrees a second, through north."""
    return 60 * math.sin(t * 0.13) + 2 * math.sin(t * 0.7)


def circling(t):
    return 10 + 3 * t


def gyro(motion, offset=2.0, drift=0.5, latency_s=0.0, noise=0.02, decimals=1):
    """A gyrocompass whose drift is in degrees a minute."""
    random = np.random.default_rng(1)

    def read(t, published):
        heading = motion(t - latency_s) + offset + drift * t / 60 + random.normal(0, noise)
        return {"heading_deg": round(heading, decimals) % 360}

    return read


def rate_gyro(motion, bias_deg_min=2.0, latency_s=0.1):
    random = np.random.default_rng(2)

    def read(t, published):
        rate = (motion(t - latency_s + 0.01) - motion(t - latency_s - 0.01)) / 0.02
        return {"rate_of_turn_deg_s": round(rate * 60 + bias_deg_min + random.normal(0, 1), 1) / 60}

    return read


def echo(delay_s=0.2, decimals=2, holds=False, damping=1.0, offset=0.0):
    """A multiplexer that sends our heading back; one that `holds` repeats the last when we stop."""
    last = None

    def read(t, published):
        nonlocal last
        heading = next((heading for when, heading in reversed(published) if when <= t - delay_s + 1e-6), None)
        if heading is not None:
            last = heading if last is None else last + damping * signed_degrees(heading - last)
        elif not holds or last is None:
            return None
        return {"heading_deg": round(last + offset, decimals) % 360}

    return read


@dataclass
class Log:
    aiding: Aiding
    coasted: list = field(default_factory=list)  # time, error and stated deviation in degrees
    priors: list = field(default_factory=list)
    events: list = field(default_factory=list)

    @property
    def kinds(self):
        return {event.kind for event in self.events}


def sail(motion, sensors, outage=(60, 120), seconds=None, fix_hz=10, aid_hz=10, fix_sd=0.2, limit_s=120, seed=0):
    """`sensors` maps names to functions of the time and of the headings published so far."""
    random = np.random.default_rng(seed)
    log, published, multipath = Log(Aiding(limit_s)), [], random.normal()
    kept = math.exp(-1 / fix_hz / 40)
    for tick in range(round((seconds or outage[1]) * 10)):
        t = tick / 10
        if tick % round(10 / aid_hz) == 0 and tick > 0:
            for name, sensor in sensors.items():
                if values := sensor(t, published):
                    log.aiding.add(AidReading(sensor=name, gps_s=START_S + t, **values))
        if tick % round(10 / fix_hz):
            continue
        multipath = kept * multipath + math.sqrt(1 - kept**2) * random.normal()
        _note(log.priors, log.aiding.prior(START_S + t), t, motion)
        if outage[0] <= t < outage[1]:
            heading = _note(log.coasted, log.aiding.coast(START_S + t), t, motion)
        else:
            heading = (motion(t) + fix_sd * (0.8 * multipath + 0.6 * random.normal())) % 360
            log.aiding.learn(START_S + t, np.radians([heading, np.nan, np.nan]), np.radians([fix_sd, np.nan, np.nan]))
        published.append((t, heading))
        log.events += log.aiding.take_events()
    return log


def _note(rows, estimate, t, motion):
    if estimate is None or math.isnan(estimate.angles[0]):
        return None
    heading = math.degrees(estimate.angles[0])
    rows.append((t, signed_degrees(heading - motion(t)), math.degrees(estimate.sds[0])))
    return heading
