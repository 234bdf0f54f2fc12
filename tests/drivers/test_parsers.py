"""Real captures beside pyubx2, pyrtcm and pysbf2, which show the signals that RTKLIB 2.4.3 leaves out."""

import math

import pytest
from pyrtcm import RTCMReader
from pysbf2 import SBFReader
from pyubx2 import UBXReader

from drivers.rtcm import RtcmDecoder
from drivers.sbf import SbfDecoder
from drivers.signals import SPEED_OF_LIGHT_M_S, is_beidou_geostationary, satellite_name, wavelength_m
from drivers.ubx import UbxDecoder
from tests.drivers import frames
from tests.drivers.captures import by_signal, content, decode, decoded, epochs_of, frames_of, named


def measured(observation):
    return tuple(float(observation[field]) for field in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"))


def own_wavelength_m(observation):
    return wavelength_m(observation["satellite"], observation["band"], observation["channel"])


def close(*values):
    return pytest.approx(values, rel=0, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("part", ["20230919", "neo-m8t", "F9T", "coldstart", "base.ubx"])
def test_rawx(part):
    last_frames = [frame for frame in frames_of(content(named(part)), UbxDecoder) if frame[2:4] == frames.RAWX][-3:]
    for frame, epoch in zip(last_frames, epochs_of(decoded(named(part)))[-3:], strict=True):
        message = UBXReader.parse(frame)
        assert (epoch.week, epoch.tow_s) == (message.week, message.rcvTow)
        known = [row for row in range(1, message.numMeas + 1) if getattr(message, f"svId_{row:02}") != 255]
        for row, observation in zip(known, epoch.observations, strict=True):
            said = {name[:-3]: value for name, value in vars(message).items() if name.endswith(f"_{row:02}")}
            shift = 0.5 * is_beidou_geostationary(observation["satellite"])
            phase_cycles = said["cpMes"] + shift if said["cpValid"] else math.nan
            assert satellite_name(observation["satellite"]) == f"{'GSEC-JR'[said['gnssId']]}{said['svId'] % 100:02}"
            assert measured(observation) == close(said["prMes"], phase_cycles, said["doMes"], said["cno"])


@pytest.mark.parametrize(
    ("part", "number"),
    [
        *(("GMSD7", number) for number in (1077, 1087, 1117, 1127)),
        *(("20221213", number) for number in (1097, 1127, 1137)),
        *(("f9r", number) for number in (1075, 1085, 1095, 1125)),
        *(("NTRIP", number) for number in (1076, 1096, 1106, 1107, 1126)),
    ],
)
def test_msm(part, number):
    frame = [f for f in frames_of(content(named(part)), RtcmDecoder) if frames.rtcm_number(f) == number][-1]
    said = vars(RTCMReader.parse(frame))
    (epoch,) = decode(frame, near_gps_s=decoded_time(part))[0]
    rows = {said[f"PRN_{row:02}"]: row for row in range(1, said["NSat"] + 1)}
    # One receiver sends a QZSS signal number that the standard leaves reserved.
    cells = [cell for cell in range(1, said["NCell"] + 1) if said[f"CELLSIG_{cell:02}"][0].isdigit()]
    assert cells
    code, phase, cn0 = ("DF405", "DF406", "DF408") if number % 10 > 5 else ("DF400", "DF401", "DF403")
    for cell, observation in zip(cells, epoch.observations, strict=True):
        prn = said[f"CELLPRN_{cell:02}"]
        assert int(prn) % 100 == observation["satellite"] % 64 or int(prn) - 192 == observation["satellite"] % 64
        rough_ms = said[f"DF397_{rows[prn]:02}"] + said[f"DF398_{rows[prn]:02}"]
        rough_ms = rough_ms if rough_ms < 255 else math.nan
        code_m, phase_m = ((rough_ms + said[f"{name}_{cell:02}"]) * SPEED_OF_LIGHT_M_S / 1000 for name in (code, phase))
        rough_m_s, fine_m_s = said.get(f"DF399_{rows[prn]:02}", -8192), said.get(f"DF404_{cell:02}", 0)
        rate_m_s = math.nan if rough_m_s == -8192 or fine_m_s < -1.63835 else rough_m_s + fine_m_s
        length_m = own_wavelength_m(observation)
        assert measured(observation) == close(
            code_m, phase_m / length_m, -rate_m_s / length_m, said[f"{cn0}_{cell:02}"]
        )


def decoded_time(part):
    return epochs_of(decoded(named(part)))[-1].gps_s


@pytest.mark.parametrize(("part", "number"), [("f9r", 1075), ("f9r", 1095), ("f9r", 1125)])
def test_msm4_cut_from_a_real_msm5(part, number):
    """No capture has MSM4, which is MSM5 less its extra field and rates. pyrtcm confirms the cut."""
    frame = next(f for f in frames_of(content(named(part)), RtcmDecoder) if frames.rtcm_number(f) == number)
    whole = RTCMReader.parse(frame)
    bits, rows = "".join(f"{byte:08b}" for byte in frame[3:-3]), whole.NSat
    start = 169 + rows * whole.NSig
    bits = (
        f"{number - 1:012b}"
        + bits[12 : start + 8 * rows]
        + bits[start + 12 * rows : start + 22 * rows]
        + bits[start + 36 * rows :][: 48 * whole.NCell]
    )
    bits += "0" * (-len(bits) % 8)
    msm4 = frames.rtcm(int(bits, 2).to_bytes(len(bits) // 8))
    last_cn0 = f"DF403_{whole.NCell:02}"
    assert getattr(RTCMReader.parse(msm4), last_cn0) == getattr(whole, last_cn0)
    short, full = (by_signal(decode(data, near_gps_s=decoded_time(part))[0][0]) for data in (msm4, frame))
    assert short.keys() == full.keys()
    for signal, observation in full.items():
        code_m, phase_cycles, _, cn0_dbhz = measured(observation)
        assert measured(short[signal]) == close(code_m, phase_cycles, math.nan, cn0_dbhz)


@pytest.mark.parametrize("part", ["log_0000", "x5"])
def test_meas_epoch(part):
    block = [f for f in frames_of(content(named(part)), SbfDecoder) if int.from_bytes(f[4:6], "little") & 8191 == 4027][
        -1
    ]
    said = vars(SBFReader.parse(block))
    observations = iter(epochs_of(decoded(named(part)))[-1].observations)
    for row in (f"_{row:02}" for row in range(1, said["N1"] + 1)):
        if said["SVID" + row] == 62:  # a GLONASS satellite of unknown slot
            continue
        first = next(observations)
        code_m, doppler_hz = said["CodeMSB" + row] + said["CodeLSB" + row], said["Doppler" + row]
        assert measured(first) == close(*sbf_values(said, row, first, code_m, doppler_hz, 65535))
        for cell in (f"{row}_{cell:02}" for cell in range(1, said["N2" + row] + 1)):
            further = next(observations)
            # pysbf2 reads the high parts of both offsets without their sign.
            code_high_m = (said["CodeOffsetMSB" + cell] + 262.144) % 524.288 - 262.144
            doppler_high_hz = (said["DopplerOffsetMSB" + cell] + 104.8576) % 209.7152 - 104.8576
            said["CarrierMSB" + cell] *= 65.536  # and this one without its scale
            scaled_hz = doppler_hz * own_wavelength_m(first) / own_wavelength_m(further)
            own_code_m = code_m + code_high_m + said["CodeOffsetLSB" + cell]
            own_doppler_hz = scaled_hz + doppler_high_hz + said["DopplerOffsetLSB" + cell]
            assert measured(further) == close(*sbf_values(said, cell, further, own_code_m, own_doppler_hz, 255))
    assert next(observations, None) is None


def sbf_values(said, suffix, observation, code_m, doppler_hz, no_lock):
    carrier_cycles = said["CarrierMSB" + suffix] + said["CarrierLSB" + suffix]
    phase_cycles = code_m / own_wavelength_m(observation) + carrier_cycles
    cn0_dbhz = said["CN0" + suffix] + (0 if observation["attribute"] == ord("W") else 10)
    return code_m, math.nan if said["LockTime" + suffix] == no_lock else phase_cycles, doppler_hz, cn0_dbhz
