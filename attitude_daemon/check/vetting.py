"""For commands that use phase without the solver: the faults of a stream that would mislead them."""

from collections.abc import Sequence

from attitude_daemon.check.signs import opposite_phase, opposite_signs
from attitude_daemon.check.twins import twins_among
from drivers.records import Epoch

#: So many epochs are judged together. Neither fault comes later on.
_EPOCHS = 4


class Vetting:
    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._fault = names, ""
        self._opening: list[list[Epoch]] = []

    def fault(self, epochs: Sequence[Epoch | None]) -> str:
        """Is given each instant's epochs. From the first few that are whole: the cause and its cure, or nothing."""
        if len(self._opening) < _EPOCHS and all(epochs):
            self._opening.append([epoch for epoch in epochs if epoch])
            if len(self._opening) == _EPOCHS:
                self._fault = twins_among(self._names, epochs) or self._opposite_phase()
        return self._fault

    def _opposite_phase(self) -> str:
        for name, own in zip(self._names, zip(*self._opening, strict=True), strict=True):
            if signals := opposite_signs(own)[0]:
                return f"{name}: {opposite_phase(signals)}"
        return ""
