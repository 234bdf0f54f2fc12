"""Our reading of a file, and second opinions: a plain reading of RINEX 3, and RTKLIB."""

import subprocess
from datetime import datetime

import numpy as np

from drivers import gpstime
from drivers.files import read_chunks
from drivers.records import Epoch
from drivers.rinex import RinexDecoder
from drivers.signals import satellite_name
from tests.support import program, shared

FIELDS = {"C": "code_m", "L": "phase_cycles", "D": "doppler_hz", "S": "cn0_dbhz"}


def capture(name):
    return shared(f"captures/rinex/{name}")


def content(path):
    return b"".join(data for data, _ in read_chunks(path))


def decode(*pieces):
    decoder = RinexDecoder()
    records = [record for piece in pieces for record in decoder.feed(piece)]
    return records + decoder.flush(), decoder.facts


def read(path):
    return decode(*(data for data, _ in read_chunks(path)))[0]


def values(epochs):
    """{(time, satellite, RINEX 3 type): value}, with a phase's flags under the type's letter F."""
    found = {}
    for epoch in epochs:
        for row in epoch.observations.tolist():
            row = dict(zip(epoch.observations.dtype.names, row, strict=True))
            where, signal = (
                (round(epoch.gps_s, 4), satellite_name(row["satellite"])),
                f"{row['band']}{row['attribute']:c}",
            )
            found |= {
                (*where, kind + signal): round(row[name], 3) for kind, name in FIELDS.items() if abs(row[name]) > 0
            }
            if row["flags"]:
                found[*where, "F" + signal] = row["flags"]
    return found


def comparable(records):
    return [(item.gps_s, values([item])) if isinstance(item, Epoch) else item for item in records]


def plain_values(text):
    """What `values` should give for a clean RINEX 3 file, read straight from the format's definition."""
    header, body = text.split("END OF HEADER")
    types, found, letter = {}, {}, ""
    for line in header.splitlines():
        if "SYS / # / OBS TYPES" in line:
            letter = line[0].strip() or letter
            types.setdefault(letter, []).extend(line[7:60].split())
    for record in body.split("\n>")[1:]:
        first, *lines = record.splitlines()
        *date, second, flag = first.split()[:7]
        time_s = round(gpstime.gps_seconds(datetime(*map(int, date))) + float(second), 4)
        for line in lines if flag == "0" else ():
            for column, name in enumerate(types[line[0]]):
                field, satellite = line[3 + 16 * column :][:16].ljust(16), line[:3].replace(" ", "0")
                if name[0] in FIELDS and float(field[:14].strip() or 0):
                    found[time_s, satellite, name] = float(field[:14])
                    if name[0] == "L" and int(field[14].strip() or 0) & 3:
                        found[time_s, satellite, "F" + name[1:]] = int(field[14]) & 3
    return found


def convbin(log, folder, kind="rinex"):
    """RTKLIB's RINEX 3 observation and navigation files for a log."""
    outputs = folder / "rtklib.obs", folder / "rtklib.nav"
    options = ["-r", kind, "-v", "3.04", "-od", "-os", "-f", "6", "-o", outputs[0], "-n", outputs[1]]
    subprocess.run([program("convbin"), *options, log], check=True, capture_output=True)
    return outputs


def rtklib_positions(*files, systems="G", options=("-p", "0")):
    """(epochs, 3) in ECEF by rnx2rtkp."""
    command = [program("rnx2rtkp"), "-e", *options, "-sys", systems, *files]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return np.array([line.split()[2:5] for line in lines if not line.startswith("%")], float)
