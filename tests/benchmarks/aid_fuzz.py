"""Feeds the aids' parser damaged sentences among good ones: `python -m tests.benchmarks.aid_fuzz [SECONDS]`.

A finding is printed with its seed, which `trial` repeats.
"""

import random
import sys
import time
from itertools import pairwise

import msgspec
from pynmeagps import calc_checksum

from attitude_daemon.model.solution import AidReading
from attitude_daemon.service.bridge.aid_sentences import Splitter, read_statement

SAMPLES = (
    "HEHDT,274.1,T",
    "INTHS,12.00,A",
    "TIROT,-30.0,A",
    "YXXDR,C,19.5,C,AIR,A,-2.5,D,PTCH,A,20,D,HEEL",
    "PASHR,120000.000,123.45,T,-5.00,+2.50,+0.10,0.020,0.020,0.100,2,1",
)
FIELDS = (
    "",
    " ",
    "A",
    "T",
    "D",
    "V",
    "M",
    "0",
    "ROLL",
    "TRIM",
    "-1e999",
    "1e-400",
    "nan",
    "inf",
    "1_0",
    "-",
    ".",
    "9" * 99,
)
LIMITS = {"heading": (0, 360), "pitch": (-90, 90), "roll": (-180, 180), "rate": (-200, 200)}
GOOD = b"$HEHDT,222.22,T*1D"


def damaged(rng):
    """Half have odd fields under a right checksum, which is the only way past it."""
    fields = rng.choice(SAMPLES).split(",")
    for _ in range(rng.randrange(4)):
        at = rng.randrange(1, len(fields) + 1)
        fields[at : at + rng.randrange(2)] = rng.choices(FIELDS, k=rng.randrange(3))
    data = bytearray(f"${','.join(fields)}*{calc_checksum(','.join(fields))}\r\n".encode())
    for _ in range(rng.choice((0, 0, 1, 3))):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.randrange(4)] = rng.choice((b"", b"$", b"*", b",", b"\n", b"7" * 300, rng.randbytes(3)))
    return bytes(data)


def trial(seed):
    """Gives the number of sentences found."""
    rng = random.Random(seed)
    data, unchecked = b"".join(damaged(rng) + GOOD + b"\r\n" for _ in range(10)), rng.random() < 0.5
    splitter, edges = Splitter(unchecked), [0, *sorted(rng.sample(range(len(data)), 8)), len(data)]
    found = [sentence for start, end in pairwise(edges) for sentence in splitter.feed(data[start:end])]
    assert found == list(Splitter(unchecked).feed(data)), "the cuts matter"
    assert [sentence.text for sentence in found].count(GOOD) == 10, "a good sentence is lost"
    for sentence in found:
        try:
            statement = read_statement(sentence, rng.choice(((), (1,))))
        except ValueError:
            assert sentence.text != GOOD
            continue
        assert statement.objection.isascii() and statement.objection.isprintable() and len(statement.objection) < 200
        msgspec.convert({"sensor": "", "gps_s": 0.0} | statement.values, AidReading)
        for key, value in statement.values.items():
            least, most = (0, 10) if "_sd_" in key else LIMITS[key.partition("_")[0]]
            assert least <= value <= most, key
    return len(found)


def main():
    end_s = time.process_time() + (float(sys.argv[1]) if sys.argv[1:] else 120)
    sentences = faults = 0
    while time.process_time() < end_s and faults < 10:
        seed = random.getrandbits(32)
        try:
            sentences += trial(seed)
        except Exception as error:
            faults += 1
            print(f"seed {seed}: {error!r:.200}", flush=True)
    print(f"{sentences} sentences, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
