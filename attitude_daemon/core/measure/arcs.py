"""Each antenna's signals from epoch to epoch: the latest values, and arcs of unbroken phase (Lu 5.4)."""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import GATE, median
from attitude_daemon.core.maths.arrays import Flags, Integers, Table
from attitude_daemon.core.measure.sky import SATELLITES, SYSTEMS
from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    GLONASS,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_S,
    UNKNOWN_CHANNEL,
    satellite_name,
)

BANDS = 10
#: A signal's key is satellite * BANDS + band.
KEYS = SATELLITES * BANDS
MOST_SIGNALS = 256
NO_SLIP, SLIP_FLAGGED, SLIP_BY_DOPPLER = range(3)

TRACK = np.dtype(
    [
        ("step", "i8"),  # the epoch of the values below
        ("arc", "i8"),  # changes whenever the phase may have broken
        ("slip", "i8"),
        ("wavelength_m", "f8"),
        ("channel", "i8"),
        ("code_m", "f8"),
        ("phase_cycles", "f8"),
        ("doppler_hz", "f8"),
        ("cn0_dbhz", "f8"),
        ("advance_cycles", "f8"),  # since the previous epoch; NaN at the start of an arc
        ("doppler_misfit_m2_s2", "f8"),  # the usual square of the gap between Doppler and that advance
        ("misfit", "f8"),  # its phase's recent squared residual over the learnt variance
        ("fade_db", "f8"),  # as in `strength`; known only while another antenna has the signal too
        ("offered_step", "i8"),  # the latest epoch in which it had phase, under whichever tracking code
        ("shared", "i8"),  # another antenna has lately been offered it
    ]
)
RECEIVER = np.dtype(
    [
        ("step", "i8"),  # the latest epoch in which it had data
        ("tag_gps_s", "f8"),
        ("interval_s", "f8"),  # since its previous tag
        ("count", "i8"),
        ("phases", "i8"),
        ("doubted", "i8"),  # signals whose half cycle is not resolved
        ("slips", "i8"),
        ("keys", "i8", MOST_SIGNALS),
        ("attribute", "i8", (SYSTEMS, BANDS)),  # the one tracking code in use on each band
        ("phase_sign", "i1", (SYSTEMS, BANDS)),  # 1 as in RINEX, -1 opposite, 0 not yet known
        ("doppler_reversed", "i1", (SYSTEMS, BANDS)),  # it comes with the opposite sign, and is turned
        ("velocity_ned_m_s", "f8", 3),
        ("clocks_m", "f8", 2),  # taken off its phase: for most systems, and for GLONASS; NaN without data
    ]
)

LONGEST_INTERVAL_S = 2.1  #: epochs further apart cannot follow a wave of four seconds, by phase or by Doppler
_SMALLEST_DOPPLER_SLIP_CYCLES = 0.4  #: just under half a cycle, which is the smallest real slip
_FIRST_DOPPLER_SD_M_S = 0.05  #: that of a cheap receiver, until it is learnt
_MISFIT_MEMORY_S = 60.0  #: a signal's bad fit is forgotten as its multipath passes
_UNSHARED_WORTH = 0.01  #: in choosing a tracking code, a satellite that no other antenna has only breaks a tie
_OFFER_EPOCHS = 100  #: for so long a slow antenna still counts as having a signal: 5 s at 20 Hz


def signal_name(key: int) -> str:
    return f"{satellite_name(key // BANDS)} L{key % BANDS}"


@kernel
def note_offers(observations: Table, step: int, antenna: int, tracks: Table) -> None:
    """Mark the signals that this antenna has phase of, and whether others do. `tracks` is (antennas, KEYS)."""
    for row in observations:
        if 0 < row.satellite < SATELLITES and row.band < BANDS and math.isfinite(row.phase_cycles):
            key, shared = row.satellite * BANDS + row.band, False
            for other in range(len(tracks)):
                shared |= other != antenna and tracks[other, key].offered_step > max(step - _OFFER_EPOCHS, 0)
            tracks[antenna, key].offered_step, tracks[antenna, key].shared = step, shared


@kernel
def take_epoch(
    observations: Table, tag_gps_s: float, step: int, wanted: Flags, orbits: Table, receiver: Table, tracks: Table
) -> None:
    """Move one receiver's observations into its tracks (KEYS). `wanted` is (SYSTEMS, BANDS)."""
    attributes = _choose_attributes(observations, wanted, receiver, tracks)
    previous_step, interval_s = receiver.step, tag_gps_s - receiver.tag_gps_s
    misfit_m = np.empty(MOST_SIGNALS)
    count = phases = receiver.doubted = 0
    fading = math.exp(-abs(interval_s) / _MISFIT_MEMORY_S)
    for row in observations:
        satellite, band = np.int64(row.satellite), np.int64(row.band)
        if not (0 < satellite < SATELLITES and band < BANDS and 1e6 < row.code_m < 1e8) or count == MOST_SIGNALS:
            continue
        system, track = satellite // SATELLITES_PER_SYSTEM, tracks[satellite * BANDS + band]
        if row.attribute != attributes[system, band] or track.step == step:
            continue
        channel = int(row.channel) if system == GLONASS else 0
        if channel == UNKNOWN_CHANNEL or (system == GLONASS and orbits[satellite].kind):
            channel = orbits[satellite].channel
        track.channel = channel
        track.wavelength_m = SPEED_OF_LIGHT_M_S / (CARRIER_HZ[system, band] + channel * CHANNEL_STEP_HZ[system, band])
        continues = track.step == previous_step and receiver.attribute[system, band] == row.attribute and interval_s > 0
        misfit_m[count] = _update_track(row, track, continues, interval_s, receiver.doppler_reversed[system, band])
        track.step, track.misfit, receiver.keys[count] = step, track.misfit * fading, satellite * BANDS + band
        count += 1
        phases += math.isfinite(track.phase_cycles)
        receiver.doubted += (row.flags & HALF_CYCLE_DOUBT) != 0
    for index in np.ndindex(SYSTEMS, BANDS):
        receiver.attribute[index] = attributes[index]
    receiver.step, receiver.tag_gps_s, receiver.interval_s = step, tag_gps_s, interval_s
    receiver.count, receiver.phases, receiver.slips = count, phases, 0
    if interval_s <= LONGEST_INTERVAL_S:
        _test_doppler(misfit_m[:count], receiver, tracks)
    for key in receiver.keys[:count]:
        receiver.slips += tracks[key].slip != NO_SLIP


@kernel
def _choose_attributes(observations: Table, wanted: Flags, receiver: Table, tracks: Table) -> Integers:
    """One tracking code per band, since codes differ by a phase shift: that with most satellites that others have."""
    counts = np.zeros((SYSTEMS, BANDS, 32), np.float32)
    chosen, most = np.full((SYSTEMS, BANDS), -1), np.zeros((SYSTEMS, BANDS))
    for row in observations:
        system, band = row.satellite // SATELLITES_PER_SYSTEM, row.band
        if 0 <= system < SYSTEMS and band < BANDS and wanted[system, band]:
            worth = 1.0 if tracks[row.satellite * BANDS + band].shared else _UNSHARED_WORTH
            counts[system, band, row.attribute % 32] += worth * math.isfinite(row.phase_cycles)
            # The code in use has a head start, since a change breaks every arc on the band.
            votes = counts[system, band, row.attribute % 32] + 0.5
            votes += 1.2 if row.attribute == receiver.attribute[system, band] else 0.0
            if votes > most[system, band]:
                chosen[system, band], most[system, band] = row.attribute, votes
    return chosen


@kernel
def _update_track(row: Table, track: Table, continues: bool, interval_s: float, doppler_reversed: int) -> float:
    """Returns how far the phase's advance is from what Doppler foretells, in metres, or NaN."""
    valid = 0 < abs(row.phase_cycles) < 1e11 and not row.flags & HALF_CYCLE_DOUBT
    phase_cycles = row.phase_cycles if valid else np.nan
    doppler_hz = row.doppler_hz if 0 < abs(row.doppler_hz) < 1e6 else np.nan
    doppler_hz = -doppler_hz if doppler_reversed else doppler_hz
    had_phase = continues and math.isfinite(track.phase_cycles)
    track.slip = SLIP_FLAGGED if had_phase and row.flags & (SLIP | HALF_CYCLE_DOUBT) else NO_SLIP
    track.advance_cycles = phase_cycles - track.phase_cycles if had_phase and not track.slip else np.nan
    track.arc += not math.isfinite(track.advance_cycles)
    misfit_cycles = track.advance_cycles + (doppler_hz + track.doppler_hz) / 2 * interval_s
    track.code_m, track.phase_cycles, track.doppler_hz = row.code_m, phase_cycles, doppler_hz
    track.cn0_dbhz = row.cn0_dbhz if 0 < row.cn0_dbhz < 70 else np.nan
    return misfit_cycles * track.wavelength_m


@kernel
def _test_doppler(misfit_m: np.ndarray, receiver: Table, tracks: Table) -> None:
    """Break the arcs whose phase parts from Doppler by more than the clock and the vessel's jolts explain."""
    scratch, count = np.empty(len(misfit_m)), 0
    for value in misfit_m:
        if math.isfinite(value):
            scratch[count] = value
            count += 1
    if count < 5:
        return
    common_m = median(scratch[:count])
    for index in range(count):
        scratch[index] = abs(scratch[index] - common_m)
    scatter_m = 9 * median(scratch[:count])
    for index in range(len(misfit_m)):
        track = tracks[receiver.keys[index]]
        if not math.isfinite(misfit_m[index]):
            continue
        # A weak signal's Doppler is noisy, so each signal is also held against its own past.
        usual_m2_s2 = track.doppler_misfit_m2_s2 or _FIRST_DOPPLER_SD_M_S**2
        own_m = GATE * math.sqrt(usual_m2_s2) * receiver.interval_s
        limit_m = max(scatter_m, own_m, _SMALLEST_DOPPLER_SLIP_CYCLES * track.wavelength_m)
        gap_m = min(abs(misfit_m[index] - common_m), limit_m)
        track.doppler_misfit_m2_s2 = usual_m2_s2 + 0.05 * ((gap_m / receiver.interval_s) ** 2 - usual_m2_s2)
        if gap_m == limit_m:
            track.slip, track.advance_cycles = SLIP_BY_DOPPLER, np.nan
            track.arc += 1
