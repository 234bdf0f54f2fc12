"""The UBX bytes, read back by our decoder and by pyubx2."""

import dataclasses
import io

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from attitude_daemon.simulate import Distortion, Scenario, Voyage
from attitude_daemon.simulate.protocols import Transmitter
from attitude_daemon.simulate.scenario import TRACKING
from attitude_daemon.simulate.ubx import UbxEncoder
from drivers.gpstime import WEEK_S
from drivers.records import Epoch
from drivers.ubx import UbxDecoder

ALL = list(TRACKING)


def test_epochs_come_back_with_their_flags():
    faults = {"flagged_slips_per_min": 6, "outage_period_s": 4, "outage_s": 1}
    doubt = Distortion(start_s=1, end_s=2, flagged=True)
    encoder, decoder = UbxEncoder(), UbxDecoder()
    for truth, (_, sent) in Voyage(Scenario(duration_s=6, signals=ALL, distortions=[doubt], **faults)).epochs():
        (back,) = decoder.feed(encoder.epoch(sent))
        assert (back.week, back.tow_s) == (sent.week, sent.tow_s)
        for field in sent.observations.dtype.names:
            if field != "flags" or truth.elapsed_s > 0:
                tolerance = 1e-3 if field == "doppler_hz" else 1e-6
                np.testing.assert_allclose(
                    back.observations[field], sent.observations[field], 0, tolerance, err_msg=field
                )


@pytest.mark.parametrize("start_gps_s", [2350 * WEEK_S + 300_000, 2350 * WEEK_S - 30, 2350 * WEEK_S + 5])
def test_every_ephemeris_comes_back_whole(start_gps_s):
    voyage, encoder, decoder = Voyage(Scenario(signals=ALL, start_gps_s=start_gps_s)), UbxEncoder(), UbxDecoder()
    decoder.feed(encoder.epoch(next(voyage.epochs())[1][0]))
    for sent in voyage.ephemerides:
        (back,) = decoder.feed(encoder.ephemeris(sent))
        for field in dataclasses.fields(sent):
            if field.name not in ("accuracy_m", "data_sources"):
                assert getattr(back, field.name) == pytest.approx(getattr(sent, field.name), rel=1e-12, abs=1e-25), (
                    field.name
                )


def test_pyubx2_reads_the_same():
    voyage = Voyage(Scenario(signals=["G1", "R1"]))
    epoch, transmitter = next(voyage.epochs())[1][0], Transmitter("ubx", voyage.ephemerides)
    data = transmitter.encoder.epoch(epoch) + transmitter.navigation(epoch)
    raw, *others = (message for _, message in UBXReader(io.BytesIO(data), quitonerror=ERR_RAISE))
    assert (raw.week, raw.rcvTow, raw.numMeas, raw.leapS) == (epoch.week, epoch.tow_s, len(epoch.observations), 18)
    last, number = epoch.observations[-1], f"{raw.numMeas:02d}"
    values = [getattr(raw, f"{name}_{number}") for name in ("gnssId", "freqId", "cpMes", "cpValid", "halfCyc")]
    assert values == [6, last["channel"] + 7, last["phase_cycles"], 1, 1]
    assert {message.identity for message in others} == {"RXM-SFRBX"}


def test_a_receiver_that_is_joined_late_repeats_every_ephemeris_within_30_s():
    voyage, decoder = Voyage(Scenario(rate_hz=1, duration_s=41, satellites=9)), UbxDecoder()
    transmitter, heard = Transmitter("ubx", voyage.ephemerides), set()
    for truth, (epoch, _) in voyage.epochs():
        data = transmitter.encoder.epoch(epoch) + transmitter.navigation(epoch)
        if truth.elapsed_s >= 10:
            heard |= {record.satellite for record in decoder.feed(data) if not isinstance(record, Epoch)}
    assert heard == set(epoch.observations["satellite"].tolist())
