"""Sensors that have a heading of their own. Where one differs grossly from the antennas, either may be right."""

import math

from attitude_daemon.core.motion.aids.channel import HEADING, Channel
from attitude_daemon.core.motion.estimator import Estimator
from attitude_daemon.core.motion.evidence import Sensor
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.solver.monitor.course import Course
from attitude_daemon.solver.monitor.verdict import Alternative

#: No change of ports turns the heading by less than this: the next corner of a ring of eight antennas.
_LEAST_REORDERING = math.radians(40.0)


class Compasses:
    def __init__(self, estimator: Estimator, course: Course) -> None:
        self._estimator, self._course = estimator, course
        self._settled: set[Sensor] = set()  # those whose offset is known to be their own
        self._turns: dict[Channel, float] = {}  # from the antennas' heading, as last measured
        #: The name and turn of one with which the course has sided. A later spell astern must not overturn the two.
        self.upheld: tuple[str, float] | None = None

    def forget(self) -> None:
        """The receivers may have changed ports."""
        self._settled.clear()

    def alternatives(self, confirmed: bool) -> list[Alternative]:
        """`confirmed`: the array was once borne out, so that only its order is still in question."""
        found, course, inertial = [], self._course, self._estimator.inertial
        turns: list[tuple[Sensor, float]] = [(inertial, inertial.turn_that_fits)] if inertial is not None else []
        for channel in self._estimator.aids.channels:
            if channel.quantity is not HEADING or channel.looped:
                continue
            turn = self._turns[channel] = channel.errors[0] if channel.compared else self._turns.get(channel, 0.0)
            # Its word stands when it falls silent. Swapped antennas make a true compass look faulty, so a half turn
            # stands even then.
            if (abs(turn) > math.pi - _LEAST_REORDERING / 2) if channel.fault else channel.compared:
                turns.append((channel, turn))
        for sensor, turn in turns:
            if course.opposed and abs(math.remainder(course.drift - turn, math.tau)) < _LEAST_REORDERING / 2:
                self.upheld = sensor.name, turn
            if abs(turn) < HEADING.usual_offset:
                self.upheld = None
                if isinstance(sensor, Channel) and sensor.proven and sensor.fresh(self._estimator.gps_s):
                    self._settled.add(sensor)
                    course.borne_out |= sensor.independent
            elif course.rules_out(turn) or (course.borne_out if abs(turn) > _LEAST_REORDERING else confirmed):
                self._settled.add(sensor)
            elif sensor not in self._settled:
                found.append(_dispute(sensor.name, turn))
        return [_dispute(*self.upheld)] if self.upheld else found


def _dispute(name: str, turn: float) -> Alternative:
    sentence = (
        f"{name} is {math.degrees(abs(turn)):.0f} degrees from the antennas' heading: the receivers may be in each "
        "other's ports, or that sensor's offset or `axes` wrong; go ahead at over 5 knots so that the course decides, "
        "or run attitude accept if the antennas are right"
    )
    return Alternative((turn, 0.0, 0.0), Refusal(Reason.DISPUTED, sentence))
