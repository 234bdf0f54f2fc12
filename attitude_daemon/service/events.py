"""The events that only the daemon can tell of: new problems, and what age does to the solution's status."""

from attitude_daemon.model.solution import Event, Solution
from attitude_daemon.service.logs import without_numbers
from attitude_daemon.service.status import Status
from attitude_daemon.streams.freshness import is_stale

_OF_STATUS = ("fix_won", "fix_lost", "coasting_ended")


class ProblemNews:
    """A problem becomes an event when it begins; a change in its figures is no news."""

    def __init__(self) -> None:
        self._known: set[str] = set()

    def events(self, status: Status) -> list[Event]:
        """A link that is not up, and a sensor that the filter drops, have had events of their own."""
        found: list[tuple[str | None, str]] = [(None, problem) for problem in status.problems]
        for receiver in [receiver for receiver in status.receivers if receiver.link == "up"]:
            found += [(receiver.name, f"{receiver.name}: {problem}") for problem in receiver.problems]
        if (imu := status.imu) and imu.link == "up":
            found += [(None, f"imu: {problem}") for problem in imu.problems if problem != imu.problem]
        problems = {without_numbers(words): (name, words) for name, words in found}
        new, self._known = [problems[kind] for kind in problems if kind not in self._known], set(problems)
        return [Event(kind="problem", message=words, antenna=name) for name, words in new]


def as_published(events: list[Event], before: Solution, now: Solution) -> list[Event]:
    """The solver's events, put right for two solutions in a row: it knows nothing of their age."""
    if not (is_stale(before) or is_stale(now)):
        return events
    events = [event for event in events if event.kind not in _OF_STATUS]
    if now.status == "fixed":
        events.append(Event(kind="fix_won", message="the data is fresh again"))
    elif before.valid:
        kind = "fix_lost" if before.status == "fixed" else "coasting_ended"
        events.append(Event(kind=kind, message=now.reason or ""))
    return events
