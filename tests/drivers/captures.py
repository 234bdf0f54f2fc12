"""Real captures, as we decode them and as RTKLIB does."""

import functools
import subprocess
import tempfile
from pathlib import Path

from drivers.decoder import StreamFacts
from drivers.detect import open_decoder
from drivers.files import read_chunks
from drivers.framing import Scanner
from drivers.records import Epoch
from drivers.rtcm import RtcmDecoder
from drivers.signals import satellite_name
from drivers.ubx import UbxDecoder
from tests.drivers import frames
from tests.support import program, shared

#: Path under ../shared: protocol, convbin's name for it, and the date, which RTCM and OEM3 do not tell it.
CAPTURES = {
    "captures/ubx/ubx_20080526.ubx": ("ubx", "ubx", None),
    "captures/ubx/20230919-114418.ubx": ("ubx", "ubx", None),
    "captures/ubx/ublox-neo-m8t.log": ("ubx", "ubx", None),
    "captures/ubx/F9T-L2-5min.ubx.gz": ("ubx", "ubx", None),
    "captures/ubx/16dBatt_no_interference_coldstart.ubx.gz": ("ubx", "ubx", None),
    "recordings/m8p-33cm/base.ubx.gz": ("ubx", "ubx", None),
    "captures/rtcm3/GMSD7_20121014.rtcm3": ("rtcm", "rtcm3", "2012/10/14"),
    "captures/rtcm3/20221213-010900.rtcm": ("rtcm", "rtcm3", "2022/12/13"),
    "captures/rtcm3/ublox-zed-f9r.log": ("rtcm", "rtcm3", "2025/04/11"),
    "captures/rtcm3/pygpsdata-NTRIP-USCL00CHL0.log": ("rtcm", "rtcm3", "2024/03/13"),
    "captures/sbf/log_0000.sbf": ("sbf", "sbf", None),
    "captures/sbf/pygpsdata_x5_measurements.log": ("sbf", "sbf", None),
    "captures/novatel-oem3/oem3_20090410.gps": ("novatel", "oem3", "2009/04/10"),
    "captures/novatel-oem4/oemv_200911218.gps": ("novatel", "nov", None),
    "captures/novatel-oem4/OnceEachAgain.GPS": ("novatel", "nov", None),
    "captures/novatel-oem7/20230819-061342qlnav.nov": ("novatel", "nov", None),
    "recordings/novatel-1m7/rcvr1.dat": ("novatel", "nov", None),
}


def named(part):
    (name,) = (name for name in CAPTURES if part in name)
    return name


@functools.cache
def content(name):
    return b"".join(chunk for chunk, _ in read_chunks(shared(name)))


def decode(*chunks, protocol="auto", near_gps_s=None):
    """The records, and the decoder."""
    decoder = open_decoder(protocol, near_gps_s)
    return [record for chunk in chunks for record in decoder.feed(chunk)] + decoder.flush(), decoder


@functools.cache
def decoded(name):
    return decode(content(name))[0]


def epochs_of(records):
    return [record for record in records if isinstance(record, Epoch)]


def ephemerides_of(records):
    return [record for record in records if not isinstance(record, Epoch)]


def comparable(records):
    """Records as plain values, in which NaN equals NaN."""
    return [
        (record.week, record.tow_s, record.antenna_input, repr(record.observations.tolist()))
        if isinstance(record, Epoch)
        else repr(record)
        for record in records
    ]


def signal_name(observation):
    return f"{satellite_name(observation['satellite'])} {observation['band']}{chr(observation['attribute'])}"


def by_signal(epoch):
    return {signal_name(observation): observation for observation in epoch.observations}


def convbin_command(name, log, folder):
    _, form, date = CAPTURES[name]
    rough_time = ["-tr", date, "00:00:00"] if date else []
    return [
        program("convbin"),
        "-r",
        form,
        "-od",
        "-os",
        *rough_time,
        "-o",
        folder / "out.obs",
        "-n",
        folder / "out.nav",
        log,
    ]


def frames_of(data, decoder_class):
    scanner = Scanner(decoder_class.formats, StreamFacts())
    return [frame for _, frame in scanner.feed(data)]


def _for_convbin(name):
    """The capture, less what RTKLIB 2.4.3 is known to misread."""
    data = content(name)
    if "GMSD7" in name:  # its BeiDou messages are tagged in GPS time, and would displace other epochs
        kept = [frame for frame in frames_of(data, RtcmDecoder) if frames.rtcm_number(frame) != 1127]
        return b"".join(frames.rtcm_with(f, 54, 1, 0) if frames.rtcm_number(f) == 1117 else f for f in kept)
    if "20230919" in name or "coldstart" in name:  # it wants a ninth word after a Galileo page
        return b"".join(
            frames.ubx(frame[2:4], frame[6:-2] + bytes(4)) if frame[2:4] + frame[6:7] == b"\x02\x13\x02" else frame
            for frame in frames_of(data, UbxDecoder)
        )
    return data


@functools.cache
def convbin(name):
    """RTKLIB's RINEX of a capture: observations and navigation."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "log").write_bytes(_for_convbin(name))
        subprocess.run(convbin_command(name, folder / "log", folder), check=True, capture_output=True)
        return tuple(path.read_bytes() if path.exists() else b"" for path in (folder / "out.obs", folder / "out.nav"))
