"""The pieces of one satellite's message, until they are complete."""

from collections.abc import Hashable, Sequence

from drivers.gpstime import WEEK_S


class Parts:
    """The latest copy of each numbered part, for each source."""

    def __init__(self, numbers: Sequence[int], life_s: float) -> None:
        """Parts received over `life_s` apart are not joined: issue numbers recur, and some messages have none."""
        self._numbers, self._life_s = numbers, life_s
        self._held: dict[Hashable, dict[int, tuple[int, float | None]]] = {}

    def add(self, source: Hashable, number: int, bits: int, time_s: float | None) -> list[int] | None:
        """All the parts in order, once they are there. `time_s` need only be right modulo a week."""
        if number not in self._numbers:
            return None
        held = self._held.setdefault(source, {})
        held[number] = bits, time_s
        if len(held) < len(self._numbers):
            return None
        if time_s is not None and any(
            then_s is not None and (time_s - then_s + self._life_s) % WEEK_S > 2 * self._life_s
            for _, then_s in held.values()
        ):
            return None
        return [held[number][0] for number in self._numbers]

    def count(self, source: Hashable) -> int:
        return len(self._held.get(source, ()))

    def forget(self, source: Hashable) -> None:
        self._held.pop(source, None)
