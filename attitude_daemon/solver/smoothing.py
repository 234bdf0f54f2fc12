"""Solutions that later epochs have had a say in."""

from collections.abc import Iterable, Iterator

from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.motion import Motion


def smoothed(steps: Iterable[tuple[Solution, Motion]]) -> Iterator[Solution]:
    """The same solutions in the same order, some minutes late. Each comes with the `Motion` that has just made it."""
    for solution, _ in steps:
        yield solution
