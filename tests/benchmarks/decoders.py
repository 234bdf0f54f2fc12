"""Each decoder's speed beside convbin's, and its share of a core at 20 Hz: `python -m tests.benchmarks.decoders`.

All figures are CPU time, the best of three. convbin reads a log twice and writes RINEX, so it does more than decode.
"""

import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from drivers.detect import open_decoder, warm_up
from tests.drivers.captures import content, decode, epochs_of
from tests.drivers.mutations import all_frames, simulated_oncore, simulated_unicore
from tests.support import program

#: Name, capture, and convbin's options where it can read that.
CASES = (
    ("UBX RXM-RAWX", "captures/ubx/20230919-114418.ubx", ["-r", "ubx"]),
    ("UBX RXM-RAW", "captures/ubx/ubx_20080526.ubx", ["-r", "ubx"]),
    ("RTCM MSM7", "captures/rtcm3/20221213-010900.rtcm", ["-r", "rtcm3", "-tr", "2022/12/13", "00:00:00"]),
    ("SBF MeasEpoch", "captures/sbf/log_0000.sbf", ["-r", "sbf"]),
    ("NovAtel RANGE", "recordings/novatel-1m7/rcvr1.dat", ["-r", "nov"]),
    ("NovAtel RANGECMP", "captures/novatel-oem7/20230819-061342qlnav.nov", ["-r", "nov"]),
    ("NovAtel ASCII RANGE", "captures/novatel-oem7/edie_rangecmp_expected_range.asc", None),
    ("NovAtel ASCII RANGECMP 1, 2, 4", "captures/novatel-oem7/edie_rangecmp_logs.asc", None),
    ("NovAtel OEM3", "captures/novatel-oem3/oem3_20090410.gps", ["-r", "oem3"]),
    ("Unicore, simulated", simulated_unicore, None),
    ("Oncore, simulated", simulated_oncore, None),
    ("RINEX 3", "recordings/mosaic-1m/rover.obs.gz", ["-r", "rinex"]),
)
#: How the frames start that come faster with the rate of measurement. Navigation data does not.
MEASUREMENTS = re.compile(
    rb"\xb5\x62\x02[\x10\x15]|\xd3..[\x43-\x47]|\$@..\xbb|\xaa\x44\x12.[\x2b\x8c]\0|#RANGE|\xaa\x44\x11.\x20|@@Eg"
    rb"|\xaa\x44\xb5.[\x0d\x8a]\0",
    re.DOTALL,
)
NEAR_GPS_S = 2240.3 * 604_800
RATE_HZ, MOST_SHARE = 20, 0.02
FILE_CHUNK_BYTES, SERIAL_CHUNK_BYTES = 65_536, 512


def our_time_s(data, chunk_bytes):
    chunks = [data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes)]
    decoder = open_decoder(near_gps_s=NEAR_GPS_S)
    decoder.feed(b"")  # builds the scanner
    start_s = time.process_time()
    for chunk in chunks:
        decoder.feed(chunk)
    decoder.flush()
    return time.process_time() - start_s


def convbin_time_s(data, options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").write_bytes(data)
        command = [program("convbin"), *options, "-od", "-os", "-o", "out.obs", "-n", "out.nav", "log"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def best(measure, *arguments):
    return min(measure(*arguments) for _ in range(3))


def main():
    warm_up()
    print("| Stream | Signals | MB/s | convbin MB/s | Share of a core at 20 Hz |\n|---|--:|--:|--:|--:|")
    shares = []
    for name, capture, options in CASES:
        data = capture(600) if callable(capture) else content(capture)
        epochs = epochs_of(decode(data)[0])
        signals = sum(len(epoch.observations) for epoch in epochs) / len(epochs)
        # A second at 20 Hz is one epoch of the capture with all its other messages, and 19 bare ones.
        bare = b"".join(filter(MEASUREMENTS.match, all_frames(data))) or data
        assert len(epochs_of(decode(bare, near_gps_s=NEAR_GPS_S)[0])) == len(epochs)
        whole_s, bare_s = (best(our_time_s, stream, SERIAL_CHUNK_BYTES) for stream in (data, bare))
        shares.append((whole_s + (RATE_HZ - 1) * bare_s) / len(epochs))
        ours = len(data) / best(our_time_s, data, FILE_CHUNK_BYTES) / 1e6
        theirs = "-"
        if options:
            own_s = best(convbin_time_s, data, options) - best(convbin_time_s, b"", options)
            theirs = f"{len(data) / own_s / 1e6:.1f}"
        print(f"| {name} | {signals:.0f} | {ours:.1f} | {theirs} | {100 * shares[-1]:.2f} % |", flush=True)
    return int(max(shares) > MOST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
