"""Choosing an inertial sensor's protocol, by name or from its bytes."""

from drivers.decoder import StreamFacts
from drivers.inertial.protocol import Protocol
from drivers.inertial.samples import Reading
from drivers.inertial.ublox import Ublox
from drivers.inertial.vectornav import VectorNav
from drivers.inertial.witmotion import WitMotion
from drivers.inertial.xsens import Xsens

PROTOCOLS: dict[str, type[Protocol]] = {kind.name: kind for kind in (Ublox, Xsens, WitMotion, VectorNav)}

_ENOUGH_EVIDENCE = 3


class InertialDecoder:
    """Listens for every protocol until one has shown itself, and from then on for that alone."""

    def __init__(self, protocol: str = "auto") -> None:
        self.detected: str | None = None
        #: The candidates, each with the readings that it has given so far.
        self._held: dict[Protocol, list[Reading]] = {
            kind(): [] for name, kind in PROTOCOLS.items() if protocol in ("auto", name)
        }
        self.probe = b"".join(candidate.probe for candidate in self._held)

    @property
    def likeliest(self) -> Protocol:
        """The detected protocol; before that, the one with the most intact frames."""
        return max(self._held, key=lambda candidate: (candidate.evidence, candidate.facts.frames))

    @property
    def facts(self) -> StreamFacts:
        return self.likeliest.facts

    def feed(self, data: bytes) -> list[Reading]:
        for candidate, held in self._held.items():
            held += candidate.feed(data)
        if (protocol := self.likeliest).evidence < _ENOUGH_EVIDENCE:
            return []
        readings, self._held, self.detected = self._held[protocol], {protocol: []}, protocol.name
        return readings
