"""Seeded properties of all decoders."""

import random

import pytest

from tests.drivers.captures import CAPTURES, comparable, content, decode
from tests.drivers.mutations import SEEDS, check_stream, mutated_stream


@pytest.mark.parametrize("name", CAPTURES)
def test_any_split_of_a_capture_decodes_alike(name):
    assert check_stream(content(name)[:150_000], random.Random(name)) > 0


@pytest.mark.parametrize("name", [seeds[0] for seeds in SEEDS.values()])
def test_a_byte_at_a_time(name):
    data = content(name)[:8000]
    records, decoder = decode(*(data[at : at + 1] for at in range(len(data))))
    whole, reference = decode(data)
    assert (comparable(records), decoder.facts) == (comparable(whole), reference.facts)
    assert decoder.facts.frames > 0


@pytest.mark.parametrize("protocol", SEEDS)
def test_damage_behind_right_checksums_gives_only_sensible_records(protocol):
    rng = random.Random(protocol)
    assert sum(check_stream(mutated_stream(protocol, rng), rng) for _ in range(15)) > 0
