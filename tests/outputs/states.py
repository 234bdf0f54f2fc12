"""Solutions to send, and what an output makes of one."""

from msgspec.structs import replace

from attitude_daemon.config.bridge import SENTENCE_BYTES, OutputSettings
from attitude_daemon.model.solution import Solution
from attitude_daemon.outputs.stream import Stream

EVERY_SENTENCE = tuple(SENTENCE_BYTES)
#: Bow 2.5 degrees up, 5 degrees of heel to port, turning to port at 30 degrees a minute.
FIXED = Solution(
    time_utc="2026-01-31T12:00:00.000Z",
    status="fixed",
    heading_deg=123.45,
    pitch_deg=2.5,
    roll_deg=-5.0,
    heading_sd_deg=0.1,
    pitch_sd_deg=0.2,
    roll_sd_deg=0.2,
    rate_of_turn_deg_s=-0.5,
    latitude_deg=-33.85,
    longitude_deg=151.2125,
    height_m=27.3,
    speed_m_s=5.0,
    course_deg=120.0,
    satellites=14,
)
SEARCHING = Solution(time_utc=FIXED.time_utc, status="searching", latitude_deg=-33.85, longitude_deg=151.2125)
DARK = Solution(time_utc=FIXED.time_utc)


def fixed(**changes):
    return replace(FIXED, **changes)


def settings_of(**settings):
    return OutputSettings(**{"target": "udp://127.0.0.1:10110", "lead_s": 0.0} | settings)


def stream(earth=None, overdue=None, **settings):
    return Stream(settings_of(**settings), earth, overdue)


def lines(solution, **settings):
    output = stream(**settings)
    output.update(solution, 0.0)
    return output.take(0.0)
