"""Epoch lines that lack a blank."""

import re

import pytest

from tests.drivers.captures import comparable, content, decode

VERSION_3, VERSION_2 = "captures/rinex/ACOR00ESP_R_20213550000_01D_30S_MO.rnx", "captures/rinex/AJAC3550.21O"


@pytest.mark.parametrize(
    ("name", "pattern"),
    [(VERSION_3, rb"(?m)^(> .{27}) "), (VERSION_3, rb"(?m)^(>) "), (VERSION_2, rb"(?m)^( 21 .{14}\.\d{7}) ")],
)
def test_they_read_as_the_clean_file_does(name, pattern):
    changed, count = re.subn(pattern, rb"\1", content(name))
    records, decoder = decode(changed)
    assert (len(records), decoder.facts.bad_frames) == (count, 0)
    assert comparable(records) == comparable(decode(content(name))[0])


def test_where_a_digit_may_be_what_is_missing_they_are_refused_and_named():
    records, decoder = decode(re.sub(rb"(?m)^(> .{17}).", rb"\1", content(VERSION_3)))
    assert records == []
    assert "out of their columns" in decoder.facts.notes["epochs"]
