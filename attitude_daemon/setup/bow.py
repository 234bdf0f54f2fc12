"""Where the bow is. Satellites show the array's shape but not that, so the user says, and a second witness agrees."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.rotations import matrices, mean_direction_deg, mounting_matrix
from attitude_daemon.commissioning.survey.samples import UNDER_WAY_M_S
from attitude_daemon.config import Config
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.model.solution import Solution
from attitude_daemon.setup.covering import find_covered
from attitude_daemon.setup.dialogue import Dialogue, Flags, choice
from attitude_daemon.setup.measures import read_heading, read_offset
from attitude_daemon.setup.receivers import antenna_meant, in_present, label
from drivers.errors import InputError

LAYOUTS = {
    "along": "one is straight ahead of the other, parallel to the keel",
    "across": "one is straight to starboard of the other",
    "other": "neither: you will need a tape",
}
#: Half-way to a quarter turn, and more than variation, deviation or leeway usually come to.
_AGREEING_DEG = 45.0
#: A tape may miss the measured length by this much, and by this share of it.
_TAPE_M, _TAPE_SHARE = 0.05, 0.01
#: Positions that differ by less across a line were set in that line.
_IN_LINE_M = 0.005


class Line(NamedTuple):
    """From the aft or port antenna of two to the other, by their indices."""

    layout: str
    start: int
    end: int
    taped_m: tuple[float, ...] = ()  #: forward and starboard, in the layout "other"

    @property
    def roles(self) -> dict[int, str]:
        return dict(zip((self.start, self.end), _roles(self.layout), strict=True))


def ask_line(config: Config, flags: Flags, earlier: Line | None, dialogue: Dialogue) -> Line:
    """`earlier` gives the answers to offer."""
    listed = (f"  {number}  {label(one.source, one.input)}" for number, one in enumerate(config.antennas, 1))
    dialogue.say("", "The antennas:", *listed)
    if (layout := layout_in(flags)) is None:
        which = "the two antennas" if len(config.antennas) == 2 else "any two antennas, best far apart,"
        dialogue.say("", *(f"  {name:8}{meaning}" for name, meaning in LAYOUTS.items() if dialogue.interactive))
        default = earlier.layout if earlier else None
        layout = dialogue.ask(f"How do {which} stand?", choice(LAYOUTS), "--forward or --starboard", None, default)
    earlier = earlier if earlier and earlier.layout == layout else None
    start_role, end_role = _roles(layout)
    ask = partial(_ask_antenna, config, flags, dialogue)
    if len(config.antennas) > 2:
        end = ask(end_role, earlier and earlier.end)
        start = ask(start_role, earlier and earlier.start, end)
    elif getattr(flags, start_role) is None:
        start = 1 - (end := ask(end_role, earlier and earlier.end))
    else:
        start = ask(start_role, None)
        end = 1 - start if getattr(flags, end_role) is None else ask(end_role, None, start)
    if layout != "other":
        return Line(layout, start, end)
    taped = earlier and f"{earlier.taped_m[0]:.3f}, {earlier.taped_m[1]:.3f}"
    question = "Where is the forward one from the aft one, such as 1.2 m forward, 30 cm to port?"
    return Line(layout, start, end, dialogue.ask(question, read_tape, "--offset", flags.offset, taped))


def layout_in(flags: Flags) -> str | None:
    is_across = flags.starboard is not None or flags.port is not None
    is_along = flags.forward is not None or flags.aft is not None
    if is_across and (is_along or flags.offset is not None):
        raise InputError("--starboard and --port go without --forward, --aft and --offset")
    return "across" if is_across else "other" if flags.offset is not None else "along" if is_along else None


def read_tape(text: str) -> tuple[float, ...]:
    if (taped_m := read_offset(text, axes=2))[0] <= 0:
        raise ValueError("the forward antenna must be further forward than the aft one")
    return taped_m


def present_line(config: Config, present: Config | None) -> Line | None:
    """What the present positions say of these antennas: a line along or across, if they hold one."""
    earlier = {index: in_present(one, present) for index, one in enumerate(config.antennas)}
    known = {index: np.array(one.position) for index, one in earlier.items() if one and one.position}
    if present is None or len(known) < 2:
        return None
    to_vessel, lines = mounting_matrix(present.mounting), []
    for start, end in ((start, end) for start in known for end in known if start != end):
        along_m, across_m, _ = known[end] - known[start]
        forward_m, starboard_m, _ = to_vessel @ (known[end] - known[start])
        if abs(across_m) < _IN_LINE_M and forward_m > abs(starboard_m):
            lines.append(Line("along", start, end))
        elif abs(along_m) < _IN_LINE_M and starboard_m > abs(forward_m):
            lines.append(Line("across", start, end))
        elif forward_m > 0:
            lines.append(Line("other", start, end, (forward_m, starboard_m)))
    return min(lines, key=lambda line: list(LAYOUTS).index(line.layout), default=None)


def turned_to_bow(level_m: Floats, line: Line) -> Floats:
    """Positions (antennas, 3) in any level axes, turned about the vertical, which can mirror nothing."""
    measured = complex(*(level_m[line.end] - level_m[line.start])[:2])
    stated = complex(*line.taped_m) if line.taped_m else {"along": 1, "across": 1j}[line.layout]
    if line.taped_m and abs(abs(stated) - abs(measured)) > _TAPE_M + _TAPE_SHARE * abs(measured):
        raise ValueError(
            f"by your tape the two antennas are {abs(stated):.2f} m apart, seen from above, but they measure "
            f"{abs(measured):.2f} m: check the unit, and which antennas they are"
        )
    return level_m @ matrices([math.degrees(np.angle(stated / measured)), 0, 0]).T


def confirm_heading(solutions: Sequence[Solution], given: str | None, dialogue: Dialogue) -> None:
    """Raises ValueError if the course or the user's compass contradicts the heading.

    The user is asked before being told, since people agree with any number that they are shown.
    """
    heading_deg = solutions[-1].heading_deg or 0.0
    drifts_deg = [
        one.heading_deg - one.course_deg
        for one in solutions
        if one.heading_deg is not None and one.course_deg is not None and (one.speed_m_s or 0) > UNDER_WAY_M_S
    ]
    off_deg = mean_direction_deg(np.array(drifts_deg)) if len(drifts_deg) == len(solutions) else None
    witness = "the course"
    if given is not None or off_deg is None or abs(off_deg) > _AGREEING_DEG:
        question = "As a check: roughly where does the bow point now, in degrees or like SW? (or unknown)"
        stated_deg = dialogue.ask(question, read_heading, "--heading", given, None if dialogue.interactive else "?")
        if stated_deg is not None:
            off_deg, witness = signed_degrees(heading_deg - stated_deg), f"the {stated_deg:.0f} that you gave"
    if off_deg is None:
        dialogue.say(
            f"The heading is {heading_deg:.0f} degrees, UNCHECKED: hold it against a compass before you steer."
        )
    elif abs(off_deg) <= _AGREEING_DEG:
        dialogue.say(f"The heading is {heading_deg:.0f} degrees, which agrees with {witness}.")
    else:
        cause = "the two antennas swapped" if abs(off_deg) > 180 - _AGREEING_DEG else "along and across confused"
        finding = f"by these answers the heading is {heading_deg:.0f} degrees, {abs(off_deg):.0f} from {witness}"
        raise ValueError(f"{finding}: are {cause}?")


def _roles(layout: str) -> tuple[str, str]:
    return ("port", "starboard") if layout == "across" else ("aft", "forward")


def _ask_antenna(
    config: Config, flags: Flags, dialogue: Dialogue, role: str, earlier: int | None, other: int | None = None
) -> int:
    def read(text: str) -> int:
        covers = dialogue.interactive and "cover".startswith(text.lower())
        index = find_covered(config, role, dialogue) if covers else antenna_meant(text, config.antennas)
        if index == other:
            raise ValueError(f"{config.names[index]} cannot be at both ends")
        return index

    question = f"Which is the {role} one? Give its number, or cover it to find out."
    default = str(earlier + 1) if earlier is not None else "cover" if dialogue.interactive else None
    return dialogue.ask(question, read, f"--{role}", getattr(flags, role), default)
