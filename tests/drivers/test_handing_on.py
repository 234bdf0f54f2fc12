"""What decoders must not keep from the solver: a second code on a band, and a change of health."""

import dataclasses

import pytest

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.protocols import encoder_for
from drivers.rinex.write import NavigationWriter
from tests.drivers.captures import by_signal, decode, decoded, ephemerides_of, epochs_of, named
from tests.drivers.frames import WEEK, msm4, rtcm_with


def test_a_real_receivers_two_codes_on_one_band_both_come_through():
    names = by_signal(epochs_of(decoded(named("20230819")))[-1])
    assert {"7I", "7D"} <= {name[-2:] for name in names if name[0] == "C"}
    assert any(name.replace("2W", "2S") in names for name in names if name.endswith("2W"))


@pytest.mark.parametrize(
    ("number", "signal", "name"), [(1114, 3, "J01 1E"), (1124, 26, "C01 7P"), (1124, 27, "C01 7Z")]
)
def test_the_newer_signals_of_msm(number, signal, name):
    frame = rtcm_with(msm4(number, 50_000), 137, 32, 1 << 32 - signal)
    assert list(by_signal(decode(frame, near_gps_s=WEEK * 604_800)[0][0])) == [name]


@pytest.fixture(scope="module")
def sky():
    voyage = Voyage(Scenario(duration_s=1, signals=["G1", "R1", "E1", "C2"]))
    return next(voyage.epochs())[1][0], {one.satellite // 64: one for one in voyage.ephemerides}.values()


@pytest.mark.parametrize("protocol", ["ubx", "novatel", "unicore", "rinex"])
def test_each_change_of_health_comes_through_though_the_orbit_is_the_same(tmp_path, sky, protocol):
    epoch, orbits = sky
    sent = [dataclasses.replace(orbit, health=health) for health in (0, 1, 0) for orbit in orbits]
    if protocol == "rinex":
        with NavigationWriter(tmp_path / "out.nav") as writer:
            for ephemeris in (*sent, *sent[-len(orbits) :]):
                writer.write(ephemeris)
        data = (tmp_path / "out.nav").read_bytes()
    else:
        encoder = encoder_for(protocol)
        data = encoder.epoch(epoch) + b"".join(map(encoder.ephemeris, sent))
    found = ephemerides_of(decode(data)[0])
    assert [(one.satellite, bool(one.health)) for one in found] == [(one.satellite, bool(one.health)) for one in sent]
