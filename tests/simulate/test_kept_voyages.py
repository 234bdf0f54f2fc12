"""Voyages on which the campaign once found a misleading heading. Each file says what happens on it."""

from pathlib import Path

import pytest

from tests.benchmarks import campaign
from tests.benchmarks.campaign.judge import judge
from tests.benchmarks.campaign.play import play
from tests.benchmarks.campaign.trial import Trial
from tests.support import shared

FOLDER = Path(campaign.__file__).parent / "voyages"


KNOWN_FAULTS = {
    "knock_between_two_readings_of_a_slow_compass": "the compass's forecast follows the knock, and so hides it",
    "swapped_triangle_with_a_slow_third_link": "a pair is believed while the antenna that would refute it is late",
    "mirror_image_between_two_walls": "reflected signals agree on wrong integers",
}


def voyage(name):
    fault = pytest.mark.xfail(strict=True, raises=AssertionError, reason=KNOWN_FAULTS.get(name, ""))
    return pytest.param(name, marks=[fault] * (name in KNOWN_FAULTS))


@pytest.mark.parametrize("name", [voyage(path.stem) for path in sorted(FOLDER.glob("*.toml"))])
def test_nothing_misleads(name):
    path = FOLDER / f"{name}.toml"
    if "/shared/" in path.read_text():
        shared("captures/motion")
    trial = Trial.read(path)
    verdict = judge(trial, play(trial))
    if verdict.errors:
        pytest.fail(verdict.errors[0])
    assert verdict.misleading == 0, verdict.worst
