"""Gyrocompasses and motion sensors that give angles (Lu 1995, 4.3). Each quantity of each has a filter of its own."""

import math
from collections.abc import Iterable, Sequence

from attitude_daemon.core.motion.aids.channel import HEADING, PITCH, RATE_OF_TURN, ROLL, Channel
from attitude_daemon.core.motion.aids.loops import LONGEST_LOOP_S, Series
from attitude_daemon.core.motion.evidence import Witness
from attitude_daemon.model.solution import AidReading, Event

_MOST_SENSORS = 32


class Aids:
    def __init__(self, coast_limit_s: float) -> None:
        self._coast_limit_s, self._gps_s = coast_limit_s, -math.inf
        self._sensors: dict[str, dict[str, Channel]] = {}
        self.channels: list[Channel] = []
        self._ours = (Series(), Series(), Series())
        self._latest: tuple[float, Sequence[float]] | None = None
        self._announced: dict[Channel, str] = {}

    def advance(self, gps_s: float, readings: Iterable[AidReading]) -> list[Witness]:
        """Takes the readings up to this time, in their order. Returns the word of each channel that has no fault."""
        self._gps_s = gps_s
        for reading in readings:
            self._add(reading)
        witnesses = []
        for channels in self._sensors.values():
            # A sensor that is wrong about one angle is not believed about another.
            if any(channel.fault and not channel.quantity.is_rate for channel in channels.values()):
                continue
            # A maker whose other angles have proven right gets a quarter of the usual offset.
            share = 0.25 if any(channel.proven for channel in channels.values()) else 1.0
            for channel in channels.values():
                if channel.fresh(gps_s) and not (channel.fault or channel.looped):
                    unchecked_sd = channel.quantity.usual_offset * (share if channel.quantity.axis else 1.0)
                    witnesses.append(channel.witness(gps_s, self._coast_limit_s, unchecked_sd))
        return witnesses

    def headings(self) -> list[float]:
        """Those of the proven sensors. One that may be an echo cannot carry the heading, but it can contradict it."""
        proven = (one for one in self.channels if one.proven and one.quantity.axis == 0 and not one.looped)
        return [one.forecast(self._gps_s)[0] for one in proven if one.fresh(self._gps_s)]

    def note_published(self, gps_s: float, angles: Sequence[float]) -> None:
        self._latest = gps_s, angles
        for ours, angle in zip(self._ours, angles, strict=True) if self.channels else ():
            if not math.isnan(angle):
                ours.add(gps_s, angle)

    def take_events(self) -> list[Event]:
        events = []
        for sensor, channels in self._sensors.items():
            for channel in channels.values():
                if (kind := self._standing(channel)) not in ("aid_heard", self._announced.get(channel)):
                    events.append(Event(kind=kind, message=f"{sensor}: {self._sentence(channel)}"))
                self._announced[channel] = kind
        return events

    def describe(self) -> str | None:
        """A sentence for the status."""
        parts = (f"{name}: {', '.join(map(self._sentence, own.values()))}" for name, own in self._sensors.items())
        return "; ".join(parts) or None

    def _add(self, reading: AidReading) -> None:
        if reading.sensor not in self._sensors and len(self._sensors) >= _MOST_SENSORS:
            return
        for quantity, value_deg, sd_deg in (
            (HEADING, reading.heading_deg, reading.heading_sd_deg),
            (PITCH, reading.pitch_deg, reading.pitch_sd_deg),
            (ROLL, reading.roll_deg, reading.roll_sd_deg),
            (RATE_OF_TURN, reading.rate_of_turn_deg_s, None),
        ):
            if value_deg is not None and abs(value_deg) <= 720:
                channels = self._sensors.setdefault(reading.sensor, {})
                if quantity.name not in channels:
                    channels[quantity.name] = Channel(reading.sensor, quantity, self._ours[quantity.axis])
                    self.channels.append(channels[quantity.name])
                    if len(self.channels) == 1 and self._latest:  # we may have been publishing all along
                        self.note_published(*self._latest)
                channels[quantity.name].add(reading.gps_s, value_deg, sd_deg)

    def _standing(self, channel: Channel) -> str:
        if channel.looped or channel.fault:
            return "aid_looped" if channel.looped else "aid_rejected"
        if not channel.fresh(self._gps_s):
            return "aid_silent"
        return "aid_proven" if channel.proven and channel.independent else "aid_heard"

    def _sentence(self, channel: Channel) -> str:
        name, (offset, drift, latency_s) = channel.quantity.name, channel.errors
        if channel.looped or channel.fault:
            return f"{name} {'is our own output looped back' if channel.looped else channel.fault} and is ignored"
        if not channel.fresh(self._gps_s):
            with_us = abs(channel.gps_s - self._ours[channel.quantity.axis].gps_s) < LONGEST_LOOP_S
            suspect = with_us and not channel.independent
            return f"{name} fell silent" + (" when we did, so it may be our own output looped back" if suspect else "")
        if not channel.compared:
            return f"{name} unchecked: not checked against a fix"
        figures = "" if channel.quantity.is_rate else f"offset {math.degrees(offset):+.2f} deg, "
        figures += f"drift {math.degrees(drift) * 60:+.2f} deg/min, latency {latency_s:.2f} s"
        verdict = "proven" if channel.independent else "agrees, but is not yet told from an echo of our output"
        return f"{name} {verdict if channel.proven else 'on trial'} ({figures})"
