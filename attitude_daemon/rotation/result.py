"""What a run gives. `attitude rotate --json` prints it as it is."""

import msgspec


class Direction(msgspec.Struct):
    azimuth_deg: float
    elevation_deg: float


class Integer(msgspec.Struct):
    """Far antenna less near one, signal less reference."""

    signal: str
    reference: str
    cycles: int


class Finding(msgspec.Struct, kw_only=True):
    """One baseline in its starting position."""

    antennas: tuple[str, str]
    direction: Direction  #: the best there is: with the integers, where they were found
    direction_sd: Direction
    baseline_ned_m: list[float]
    length_m: float
    by_turns_alone: Direction  #: Peng's algorithm as published, but for the moving sky
    turn_error: Direction  #: the most that the plan's `turn_error_deg` does to `by_turns_alone`
    axes_ned: dict[str, list[float]]
    measured_turns_deg: list[dict[str, float]]  #: for each window, by axis
    integers: list[Integer] | None
    left_out: dict[str, str]  #: by signal, why


class Result(msgspec.Struct, kw_only=True):
    algorithm: int
    turn_error_deg: float
    baselines: list[Finding]
    #: Of the axes in which the positions are given; only with antennas that are not on one line.
    heading_deg: float | None = None
    pitch_deg: float | None = None
    roll_deg: float | None = None
