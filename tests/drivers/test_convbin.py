"""Real captures beside RTKLIB."""

import dataclasses
import functools
import struct
import subprocess

import numpy as np
import pytest
from pynmeagps import llh2ecef

from attitude_daemon.solver import Solver
from drivers.novatel import NovatelDecoder
from drivers.signals import GALILEO, satellite_name
from tests.drivers.captures import (
    CAPTURES,
    by_signal,
    content,
    convbin,
    decode,
    decoded,
    ephemerides_of,
    epochs_of,
    frames_of,
    named,
)
from tests.support import program

OURS = [name for name, (protocol, _, _) in CAPTURES.items() if protocol != "novatel"]
#: RINEX prints three decimals.
PRINTED = 0.0011


@pytest.mark.parametrize("name", OURS)
def test_code_phase_and_doppler(name):
    ours = {round(epoch.gps_s, 3): epoch for epoch in epochs_of(decoded(name))}
    theirs = decode(convbin(name)[0])[0]
    assert {round(epoch.gps_s, 3) for epoch in theirs} <= ours.keys()
    pairs, missing = [], set()
    for epoch in theirs[:: 1 + len(theirs) // 60]:
        own = by_signal(ours[round(epoch.gps_s, 3)])
        pairs += [(own[signal], other) for signal, other in by_signal(epoch).items() if signal in own]
        missing |= by_signal(epoch).keys() - own.keys()
    # That capture has one satellite only in its 1004, which we do not read.
    assert len(missing) == (2 if "NTRIP" in name else 0)
    own, other = (np.array(side) for side in zip(*pairs, strict=True))
    for field in ("code_m", "phase_cycles", "doppler_hz"):
        known = np.isfinite(other[field])
        if "x5" in name:  # convbin reads a phase where the block marks the lock time invalid
            known &= np.isfinite(own["phase_cycles"])
        assert known.any() or "GMSD7" in name
        np.testing.assert_allclose(own[field][known], other[field][known], rtol=0, atol=PRINTED, err_msg=field)


@pytest.mark.parametrize(
    ("part", "systems"),
    [
        *(("2008", "G"), ("20230919", "CEGJR"), ("coldstart", "EG"), ("base.ubx", "GR"), ("GMSD7", "GR")),
        *(("20221213", "CEGIJR"), ("f9r", "CEGR"), ("NTRIP", "CEGR"), ("log_0000", "EGR")),
    ],
)
def test_ephemerides(part, systems):
    def key(ephemeris):
        is_fnav = getattr(ephemeris, "data_sources", 0) & 2 and "log_0000" not in part  # convbin mislabels SBF's
        return ephemeris.satellite, ephemeris.toe_gps_s, bool(is_fnav)

    ours = {key(ephemeris): ephemeris for ephemeris in ephemerides_of(decoded(named(part)))}
    theirs = decode(convbin(named(part))[1])[0]
    assert {satellite_name(ephemeris.satellite)[0] for ephemeris in theirs} == set(systems)
    for other in theirs:
        for field, value in dataclasses.asdict(other).items():
            # convbin scales SBF's velocities in single precision.
            tolerance = 1e-7 if field == "velocity_m_s" else 1e-11
            # It also copies SBF's Galileo health without rearranging the bits.
            if field != "data_sources" and (part, field, other.satellite // 64) != ("log_0000", "health", GALILEO):
                assert getattr(ours[key(other)], field) == pytest.approx(value, rel=tolerance, abs=0), field


@pytest.fixture(scope="module")
def independent_position_m(tmp_path_factory):
    """RTKLIB's position from all systems; the receiver's own where RTKLIB cannot read the ephemerides."""

    @functools.cache
    def position_m(name):
        observations, navigation = convbin(name)
        if not navigation:
            best_xyz = next(frame for frame in frames_of(content(name), NovatelDecoder) if frame[4:6] == b"\xf1\0")
            return np.array(struct.unpack_from("<3d", best_xyz, 36))
        folder = tmp_path_factory.mktemp("single")
        (folder / "a.obs").write_bytes(observations)
        (folder / "a.nav").write_bytes(navigation)
        (folder / "a.conf").write_text("pos1-tropopt=saas\npos1-ionoopt=brdc\npos1-navsys=61\n")
        command = [program("rnx2rtkp"), "-k", "a.conf", "-p", "0", "-e", "-m", "10", "a.obs", "a.nav"]
        lines = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.splitlines()
        return np.median([[float(x) for x in line.split()[2:5]] for line in lines if line[0] != "%"], axis=0)

    return position_m


#: Each capture's systems that have four satellites in view with ephemerides.
POSITIONS = {
    **{"2008": "G", "20230919": "GRECJ", "coldstart": "GE", "base.ubx": "GR"},
    **{"GMSD7": "G", "20221213": "GREC", "f9r": "GREC", "log_0000": "GREC"},
    **{"oem3_": "G", "oemv_": "GR", "OnceEachAgain": "G", "qlnav": "GRECJ", "rcvr1": "G"},
}


@pytest.mark.parametrize(("part", "system"), [(part, system) for part in POSITIONS for system in POSITIONS[part]])
def test_each_system_alone_gives_the_position(part, system, independent_position_m):
    records = decoded(named(part))
    solver = Solver(["a", "b"], [[0, 0, 0], [1, 0, 0]])
    for ephemeris in ephemerides_of(records):
        if satellite_name(ephemeris.satellite)[0] == system:
            solver.add_ephemeris(ephemeris)
    solutions = [solver.step([epoch, None]) for epoch in epochs_of(records)[-20:]]
    positions_m = [llh2ecef(s.latitude_deg, s.longitude_deg, s.height_m) for s in solutions if s.height_m is not None]
    assert np.linalg.norm(np.median(positions_m, axis=0) - independent_position_m(named(part))) < 15
