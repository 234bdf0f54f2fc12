"""The daemon's latency, processor share, memory and start-up: four antennas, four systems, two bands, 20 Hz.

python -m tests.benchmarks.latency [--seconds 60] [--embedded] [--baud 921600]
"""

import argparse
import os
import sys
import tempfile
import time
import tty
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from attitude_daemon.simulate import ARRAYS, Scenario, Voyage
from attitude_daemon.simulate.logs import antenna_tables
from attitude_daemon.simulate.protocols import Transmitter
from tests.service.harness import Daemon, Mosquitto, Subscriber, free_port, is_fixed, write_config

RATE_HZ = 20
SIGNALS = ("G1", "G2", "R1", "R2", "E1", "E7", "C2", "C7")
#: Left out of the figures: the ephemerides come in one burst, and the first fix is being sought.
SETTLING_S = 2


def encoded(voyage):
    """Each epoch's bytes for each receiver, made beforehand so that the simulator takes no processor time."""
    transmitters = [Transmitter("ubx", voyage.ephemerides) for _ in voyage.names]
    for truth, epochs in voyage.epochs():
        for transmitter in transmitters:
            transmitter.renew(truth.ephemerides)
        pairs = list(zip(transmitters, epochs, strict=True))
        yield [one.encoder.epoch(epoch) for one, epoch in pairs], [one.navigation(epoch) for one, epoch in pairs]


def send(masters, messages, baud):
    """At once, or a millisecond's worth at a time, as a USB adapter does. Returns when the last write began."""
    size = baud // 10_000 if baud else max(map(len, messages)) or 1
    started_s = last_s = time.monotonic()
    for count, start in enumerate(range(0, max(map(len, messages)), size)):
        if (early_s := started_s + count / 1000 - time.monotonic()) > 0:
            time.sleep(early_s)
        for master, message in zip(masters, messages, strict=True):
            if piece := message[start : start + size]:
                last_s = time.monotonic()
                os.write(master, piece)
    return last_s


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid, field="VmHWM"):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def play(masters, script, pid, baud):
    """When each epoch's last byte went in, and the daemon's share of a core."""
    started_s, sent_s = time.monotonic(), []
    for count, (measurements, navigation) in enumerate(script):
        time.sleep(max(0, started_s + count / RATE_HZ - time.monotonic()))
        if count == SETTLING_S * RATE_HZ:
            before = cpu_s(pid), time.monotonic()
        sent_s.append(send(masters, measurements, baud))
        time.sleep(max(0, started_s + (count + 0.7) / RATE_HZ - time.monotonic()))
        send(masters, navigation, None)
    return sent_s, (cpu_s(pid) - before[0]) / (time.monotonic() - before[1])


def measure(folder, options):
    scenario = Scenario(
        duration_s=options.seconds + SETTLING_S, rate_hz=RATE_HZ, positions_m=ARRAYS["square"], signals=SIGNALS
    )
    voyage = Voyage(scenario)
    script, ends = list(encoded(voyage)), [os.openpty() for _ in voyage.names]
    for _, slave in ends:
        tty.setraw(slave)
    with ExitStack() as stack:
        port = free_port() if options.embedded else stack.enter_context(Mosquitto(folder)).port
        antennas = antenna_tables(voyage, [os.ttyname(slave) for _, slave in ends], "")
        config = write_config(folder, antennas, port, embedded=options.embedded)
        with Daemon(config):
            pass  # fills the compiler's cache
        daemon, heard = stack.enter_context(Daemon(config)), stack.enter_context(Subscriber(port))
        heard.next_status()
        sent_s, share = play([master for master, _ in ends], script, daemon.process.pid, options.baud)
        status, peak_mb = heard.next_status(), memory_mb(daemon.process.pid)
    delays_ms = []
    for message in [message for message in heard.messages["solution"] if is_fixed(message.content)]:
        count = round((message.content["gps_tow_s"] - voyage.start_gps_s) % 604_800 * RATE_HZ)
        if SETTLING_S * RATE_HZ <= count < len(sent_s):
            delays_ms.append(1e3 * (message.at_s - sent_s[count]))
    print(f"{len(delays_ms)} of {options.seconds * RATE_HZ} epochs fixed; {len(script[-1][0][0])} bytes an epoch each")
    print(f"by the daemon's own count: {status['latency']}")
    return [
        ("last byte in to subscriber, median", np.median(delays_ms), 5, "ms"),
        ("last byte in to subscriber, 99th percentile", np.percentile(delays_ms, 99), 5, "ms"),
        ("share of one core", 100 * share, 15, "%"),
        ("peak memory", peak_mb, 300, "MB"),
        ("ready, from a warm cache", daemon.ready_after_s, 3, "s"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--embedded", action="store_true", help="the embedded broker instead of Mosquitto")
    parser.add_argument("--baud", type=int, help="trickle the bytes in at this rate")
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder), parser.parse_args())
    for name, value, limit, unit in rows:
        print(f"{name:45}{value:8.2f} {unit:3} limit {limit:3}  {'ok' if value < limit else 'MISSED'}")
    sys.exit(any(value >= limit for _, value, limit, _ in rows))


if __name__ == "__main__":
    main()
