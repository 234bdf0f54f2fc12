"""What people type, and what is made of it."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.commissioning.rotations import matrices
from attitude_daemon.model.solution import Solution
from attitude_daemon.setup.bow import Line, confirm_heading, turned_to_bow
from attitude_daemon.setup.covering import faded
from attitude_daemon.setup.destinations import KINDS, read_send
from attitude_daemon.setup.dialogue import Dialogue
from attitude_daemon.setup.measures import read_heading, read_offset

SCRIPT = Dialogue(interactive=False)


@pytest.mark.parametrize(
    ("text", "offset_m"),
    [
        ("2 m aft, 30 cm to port, 5 ft below", (-2, -0.3, 1.524)),
        ("150CM UP and 1,5 metres Forward.", (1.5, 0, -1.5)),
        ("1,5 m forward", (1.5, 0, 0)),
        ("4'6\" stbd", (0, 1.3716, 0)),
        ("4\u2019 6\u201d stbd; 3 inches aft", (-0.0762, 1.3716, 0)),
        ("4 ft 6 in starboard 20 mm down", (0, 1.3716, 0.02)),
        ("[-2.0, 0.3, .8]", (-2, 0.3, 0.8)),
        ("1,2,3", (1, 2, 3)),
        ("\u22121,5; 0; 0,25", (-1.5, 0, 0.25)),
        ("-1,5, 0, 0,25", (-1.5, 0, 0.25)),
        ("50\u00a0cm 0 2ft", (0.5, 0, 0.6096)),
    ],
)
def test_lengths_are_read_as_meant(text, offset_m):
    assert read_offset(text) == pytest.approx(offset_m)


@pytest.mark.parametrize(
    "text",
    [
        *("", "2 m", "1, 2", "-2 m aft", "2 m aft, 1 m forward", "2 m aft, 30 cm", "120, 30, 5 cm", "1,200 mm aft"),
        *("2 yards aft", "1200, 0, 0", "nan, 0, 0", "1,5,2,3", "1" * 100_000),
    ],
    ids=lambda text: text[:20],
)
def test_lengths_that_could_mean_two_things_or_none_are_refused(text):
    with pytest.raises(ValueError):
        read_offset(text)


@pytest.mark.parametrize(
    ("text", "axes", "cause"),
    [
        ("2 m aft, 30 cm starbord", 3, "'starbord' is not understood"),
        ("2 m aft, 80 below", 3, "one of the lengths has no unit"),
        ("2 m aft, 1 m forward", 3, "along one axis"),
        ("2 m aft, 1 m", 3, "needs a direction, and no sign"),
        ("2 m forward, 1 m up", 2, "leave it out"),
        ("1,2,3, 4", 3, "directions are missing"),
        ("", 3, "a length is missing"),
    ],
)
def test_a_refused_offset_names_its_fault(text, axes, cause):
    with pytest.raises(ValueError, match=f"{cause}; write it like this"):
        read_offset(text, axes)


def test_headings_are_read_as_meant():
    spellings = {"045": 45, "45,5°": 45.5, "270 deg M": 270, "north-east": 45, "SSW": 202.5, "West": 270, "?": None}
    assert {text: read_heading(text) for text in spellings} == spellings
    for text in ("400", "-10", "yes", "nan"):
        with pytest.raises(ValueError):
            read_heading(text)


PIECES = st.sampled_from([*"0159.,; -'\"@=:/", "m", "ft", "in", "aft", "up", "udp://", "socketcan://", *KINDS])


@given(st.lists(PIECES | st.text(max_size=2), max_size=12).map("".join))
def test_any_text_gives_an_answer_or_a_reason(text):
    for read in (read_offset, read_heading, read_send, lambda text: read_send(f"nmea2000={text}")):
        with suppress(ValueError):
            assert "nan" not in str(read(text)) or "nan" in text


@pytest.mark.parametrize("line", [Line("along", 0, 1), Line("across", 2, 3), Line("other", 0, 3, (0.7, 0.9))])
@pytest.mark.parametrize("turn_deg", [0, 77, 180, -130])
def test_any_line_turns_the_array_to_the_bow_unmirrored(line, turn_deg):
    true_m = np.array([[0, 0, 0], [2, 0, -0.4], [0.7, -0.6, 0.1], [0.7, 0.9, 0.1]])
    assert turned_to_bow(true_m @ matrices([turn_deg, 0, 0]).T, line) == pytest.approx(true_m)


def test_a_tape_read_in_feet_is_found_out():
    with pytest.raises(ValueError, match=r"4\.12 m apart.*measure 1\.26 m"):
        turned_to_bow(np.array([[0, 0, 0], [0, 1.257, 0]]), Line("other", 0, 1, (4.0, 1.0)))


def test_the_course_contradicts_a_heading_unless_the_compass_bears_it_out(capsys):
    astern = [Solution(heading_deg=359.0, course_deg=175.0, speed_m_s=2.0)] * 3
    with pytest.raises(ValueError, match="176 from the course: are the two antennas swapped"):
        confirm_heading(astern, None, SCRIPT)
    confirm_heading(astern, "10", SCRIPT)
    confirm_heading([Solution(heading_deg=359.0, course_deg=175.0, speed_m_s=0.2)], None, SCRIPT)
    assert ["agrees" in line for line in capsys.readouterr().err.splitlines()] == [True, False]


@pytest.mark.parametrize(
    ("losses_db", "antenna"),
    [((1, 12, 0), 1), ((math.inf, 3, 0), 0), ((4, 0, 0), None), ((15, 12, 0), None), ((math.inf,) * 3, None)],
)
def test_only_an_antenna_that_fades_alone_counts_as_covered(losses_db, antenna):
    sky = {(satellite, 1): 38.0 + satellite for satellite in range(8)}
    after = [{key: level - loss_db for key, level in sky.items() if level - loss_db > 0} for loss_db in losses_db]
    assert faded([sky] * 3, after) == antenna
