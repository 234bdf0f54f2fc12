"""Making a serial line and a receiver's measurements fit each other, before the rate goes up."""

import math

from drivers.baud import SAFE_LOAD, STANDARD_BAUDS, line_load, sufficient_baud
from drivers.setup.dialogue import Make
from drivers.setup.search import raise_baud

#: Every make has these.
_COMMON_RATES_HZ = (10, 5, 2, 1, 0.5, 0.2, 0.1)
#: Navigation data takes less each second than one epoch does.
_NAVIGATION_EPOCHS_PER_S = 1
#: The wait for an epoch: from a receiver that may be sending already, and from one just asked for one a second.
_ALREADY_RUNNING_S, _TRIAL_S = 0.25, 2.3


async def fit_line(receiver: Make, rate_hz: float, second_antenna: bool, more_bytes_per_s: float) -> float:
    """The rate to ask for. Raises the baud rate to what `rate_hz` needs, and lowers the rate if that cannot be done."""
    if receiver.line_baud is None or not receiver.measurements:
        return rate_hz
    await _measure_epoch(receiver, min(rate_hz, 1), second_antenna)

    def bytes_per_s(rate_hz: float) -> float:
        return receiver.epoch_bytes * (rate_hz + min(rate_hz, _NAVIGATION_EPOCHS_PER_S)) + more_bytes_per_s

    def fits(rate_hz: float) -> bool:
        return line_load(bytes_per_s(rate_hz), receiver.line_baud or STANDARD_BAUDS[-1]) <= SAFE_LOAD

    enough_baud = sufficient_baud(bytes_per_s(rate_hz))
    for baud in reversed(STANDARD_BAUDS):
        if (receiver.dialogue.link.baud or math.inf) < baud <= enough_baud:
            await raise_baud(receiver, baud)
    if fits(rate_hz):
        return rate_hz
    # A whole fraction of the rate, so that each epoch has a partner at the other receivers.
    lower = [rate for rate in _COMMON_RATES_HZ if rate < rate_hz and round(rate_hz / rate, 6).is_integer()]
    lowered_hz = next(filter(fits, lower), min([*lower, rate_hz]))
    need = f"{rate_hz:g} Hz takes {bytes_per_s(rate_hz):.0f} bytes a second"
    receiver.warn(f"{need}, too many for {receiver.line_baud} baud, so it measures at {lowered_hz:g} Hz")
    return lowered_hz


async def _measure_epoch(receiver: Make, trial_hz: float, second_antenna: bool) -> None:
    """A receiver that sends none is tried at a rate that any line carries, unless their size is known from before."""
    dialogue = receiver.dialogue
    if not await dialogue.expect(receiver.measurements, _ALREADY_RUNNING_S) and not receiver.epoch_bytes:
        await receiver.start_measurements(trial_hz, second_antenna)
        await dialogue.expect(receiver.measurements, _TRIAL_S)
    largest = max((int.from_bytes(length, "little") for length in dialogue.find_all(receiver.measurements)), default=0)
    logs = 2 if second_antenna and receiver.logs_antennas_apart else 1
    receiver.epoch_bytes = max(receiver.epoch_bytes, logs * largest)
