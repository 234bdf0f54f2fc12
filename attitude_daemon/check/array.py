"""What the antennas have in common: instants, signals, and orbits for their satellites."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from attitude_daemon.check.finding import Finding
from attitude_daemon.check.listen import MOST_FILE_BYTES, Hearing
from attitude_daemon.check.receivers import FEWEST_SATELLITES, NAVIGATION
from attitude_daemon.check.stream import AntennaInput
from attitude_daemon.check.twins import are_twins, one_receiver
from attitude_daemon.config import Config
from drivers.gpstime import WEEK_S, calendar
from drivers.records import Ephemeris, Epoch

_SAME_INSTANT_S = 0.05
_TWIN_EPOCHS = 5
_EPHEMERIS_LIFE_S = 4 * 3600.0


def judge_array(config: Config, hearings: Sequence[Hearing], given: Sequence[Ephemeris]) -> Iterator[Finding]:
    """`given` are the ephemerides of the config's files."""
    inputs = {
        antenna.name: hearing.stream.inputs[antenna.input]
        for hearing in hearings
        for antenna in hearing.antennas
        if antenna.input in hearing.stream.inputs
    }
    if len(inputs) > 1:
        yield from _judge_twins(hearings)
        yield _judge_signals(inputs, config.solver.signals)
        if not any(hearing.is_file and hearing.stream.count > MOST_FILE_BYTES for hearing in hearings):
            yield from _judge_instants(inputs)
    if inputs:
        yield _judge_ephemerides(hearings, list(inputs.values()), given)


def _judge_twins(hearings: Sequence[Hearing]) -> Iterator[Finding]:
    """Not every receiver tells a serial number, so the data decides."""
    epochs = {
        antenna.name: {
            round(record.tow_s, 2): record
            for record in hearing.stream.records
            if isinstance(record, Epoch) and record.antenna_input == antenna.input
        }
        for hearing in hearings
        for antenna in hearing.antennas
    }
    for first, second in itertools.combinations(epochs, 2):
        shared_s = sorted(epochs[first].keys() & epochs[second].keys())[-_TWIN_EPOCHS:]
        if 2 * sum(are_twins(epochs[first][tow_s], epochs[second][tow_s]) for tow_s in shared_s) > len(shared_s):
            yield Finding("problem", one_receiver(first, second))


def _judge_signals(inputs: dict[str, AntennaInput], wanted: Sequence[str] | None) -> Finding:
    """Any antenna may be the hub, so each is judged by its best partner."""
    phases = {
        name: {(satellite, signal) for satellite, signal in heard.phases() if wanted is None or signal in wanted}
        for name, heard in inputs.items()
    }
    shared = {(one, other): phases[one] & phases[other] for one, other in itertools.permutations(phases, 2)}
    counts = {pair: len({satellite for satellite, _ in signals}) for pair, signals in shared.items()}
    best = {name: max(count for pair, count in counts.items() if pair[0] == name) for name in phases}
    poorest = min(best, key=best.__getitem__)
    if best[poorest] < FEWEST_SATELLITES:
        limit = "" if wanted is None else f" on {', '.join(wanted)}, the `signals` of [solver]"
        lack = f"{poorest} shares the phase of {best[poorest]} satellites with another antenna{limit}"
        return Finding("problem", f"{lack}; {FEWEST_SATELLITES} are needed")
    names = ", ".join(sorted({signal for signals in shared.values() for _, signal in signals}))
    return Finding("ok", f"each antenna shares {best[poorest]} satellites or more with another, on {names}")


def _judge_instants(inputs: dict[str, AntennaInput]) -> Iterator[Finding]:
    # Some protocols leave out the week.
    tags_s = {name: np.sort(np.array(heard.tags_gps_s) % WEEK_S) for name, heard in inputs.items()}
    for name, own_s in tags_s.items():
        others_s = np.sort(np.concatenate([tags for other, tags in tags_s.items() if other != name]))
        before, after = (np.searchsorted(others_s, own_s + side * _SAME_INSTANT_S) for side in (-1, 1))
        if not (after > before).any():
            first = f"{calendar(inputs[name].tags_gps_s[0]):%Y-%m-%d %H:%M:%S.%f}"[:-4]
            yield Finding("problem", f"{name} has no epoch in common with another antenna; its first is at {first}")


def _judge_ephemerides(hearings: Sequence[Hearing], inputs: list[AntennaInput], given: Sequence[Ephemeris]) -> Finding:
    tracked = set().union(*(heard.satellites() for heard in inputs))
    now_gps_s = inputs[0].tags_gps_s[-1]
    usable = {ephemeris.satellite for ephemeris in given if abs(ephemeris.toe_gps_s - now_gps_s) < _EPHEMERIS_LIFE_S}
    usable.update(satellite for hearing in hearings for satellite, _ in hearing.stream.ephemerides)
    count = f"{len(tracked & usable)} of {len(tracked)} tracked satellites have an ephemeris"
    if len(tracked & usable) >= min(max(len(tracked), 1), FEWEST_SATELLITES):
        return Finding("ok", count)
    live = [hearing for hearing in hearings if not hearing.is_file]
    if any(hearing.stream.has_navigation_bits() for hearing in live):
        return Finding("ok", f"{count} so far; navigation data is coming in, and a whole set takes half a minute")
    protocols = sorted({str(hearing.stream.decoder.detected) for hearing in live} & set(NAVIGATION))
    cures = [f"turn on {NAVIGATION[protocol]}" for protocol in protocols]
    if any(protocol != "rtcm" for protocol in protocols) and not any(hearing.setup for hearing in live):
        cures.append("set configure = true")
    cures.append(f"list a navigation file for {calendar(now_gps_s):%Y-%m-%d %H:%M} under [ephemeris]")
    if live:
        cures.append("listen longer, with --seconds 60")
    return Finding("problem", f"{count}: {', or '.join(cures)}")
