"""A solution's angles in radians, inside their ranges even after rounding. Unknown stays None."""

import math

#: The last step of 0.0001 rad below pi.
_HALF_TURN = 3.1415


def radians(angle_deg: float | None) -> float | None:
    return None if angle_deg is None else round(math.radians(angle_deg), 6)


def bearing(angle_deg: float | None) -> float | None:
    """From zero to a whole turn. What a display would round to 360.00 is north."""
    return None if angle_deg is None else radians(0.0 if angle_deg % 360 >= 359.995 else angle_deg % 360)


def signed(angle_deg: float | None) -> float | None:
    """Within half a turn either way."""
    if angle_deg is None:
        return None
    return min(max(round(math.radians(math.remainder(angle_deg, 360)), 6), -_HALF_TURN), _HALF_TURN)
