"""What explains a measured shape that is not the configured one: another order, a mirror, or a misplaced antenna."""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.fit.adjustment import length_tolerance_m
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.orders import (
    distances_m,
    fitting_orders,
    floats_upright,
    keeps_distances,
    nearest_rotation,
)
from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.maths.arrays import Flags, Floats
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.search.array import Conflict
from attitude_daemon.core.search.shapes import MeasuredShape
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.solver.diagnosis import wrong_lengths, wrong_order

_OUT_OF_SHAPE = Refusal(
    Reason.WRONG_CONFIG,
    "the antennas keep their distances but not their shape; check the signs of the positions, and the mounts",
)


class Explanation(NamedTuple):
    conflicts: list[Conflict]
    refusal: Refusal | None = None  #: set when no part of the array can be believed
    suspects: tuple[int, ...] = ()  #: each explains the shape by being out of place; the likeliest comes first
    spread: float = 0.0  #: the most by which their headings differ from the first one's
    tilt_spread: float = 0.0  #: the same for their verticals


class _Placing(NamedTuple):
    """One way to lay the config on the antennas, with one of them left out."""

    shift_m: float  #: of that one, from its place
    antenna: int
    heading: float
    heading_sd: float
    down: list[float]  #: in the vessel's axes


def keeps_shape(measured_ned_m: Floats, places_m: Floats, antennas: Flags, tolerance_m: float) -> bool:
    sides = measured_ned_m[antennas], places_m[antennas], tolerance_m
    return keeps_distances(*sides) and floats_upright(*sides)


def explain(
    body: Body, shape: MeasuredShape, heard: Flags, places_m: Floats, tolerance_m: float, rough: Floats
) -> Explanation:
    """The `heard` antennas do not keep the shape of `places_m`. `rough` (2, 3) is the attitude that was expected."""
    antennas, measured_m = np.flatnonzero(heard).tolist(), shape.positions_ned_m
    taped_m, lengths_m = length_tolerance_m(shape.variance_m2, body.configured_variance_m2), distances_m(measured_m)
    wrong = np.triu(np.abs(lengths_m - body.lengths_m) > taped_m) & np.outer(heard, heard)
    orders = fitting_orders(measured_m[heard], body.configured_m, taped_m)
    mirror = Body(body.names, body.configured_m * [1, -1, 1], math.sqrt(body.configured_variance_m2))
    mirrored = not wrong.any() and floats_upright(measured_m[heard], mirror.configured_m[heard], taped_m)
    as_configured = tuple(antennas) in orders
    if not as_configured and (orders or mirrored):
        return Explanation([], Refusal.of(wrong_order(body.names, antennas, orders, mirrored)))
    conflicts = [Conflict(a, b, float(lengths_m[a, b])) for a, b in np.argwhere(wrong).tolist()]
    placings, reordered = [], []
    for antenna in antennas:
        rest = [other for other in antennas if other != antenna]
        others = heard & (np.arange(len(heard)) != antenna)
        if keeps_shape(measured_m, places_m, others, tolerance_m):
            placings.append(_lay(body, shape, rest, rest, antenna, rough))
        # A larger rest proves its own order.
        for order in fitting_orders(measured_m[rest], body.configured_m, taped_m) if len(rest) < 3 else ():
            reordered += [_lay(body, shape, rest, list(order), antenna, rough)] if list(order) != rest else []
        # But if it is nearly a line, it fits a mirror image too.
        if len(rest) > 2 and keeps_shape(measured_m, mirror.configured_m, others, taped_m):
            reordered.append(_lay(mirror, shape, rest, rest, antenna, rough))
    placings, reordered = (sorted(one for one in kind if _reachable(one, rough)) for kind in (placings, reordered))
    # Two mistakes are believed only where they explain the shape much better than one.
    if reordered and not (placings and placings[0].shift_m < 2 * reordered[0].shift_m):
        sentence = (
            f"the array fits best in another order or mirrored, with {body.names[reordered[0].antenna]} "
            f"{reordered[0].shift_m:.2f} m from its place; check the cables, each source and the signs of the "
            "positions, then run attitude survey"
        )
        return Explanation(conflicts, Refusal(Reason.WRONG_CONFIG, sentence))
    if placings:
        spread = max(abs(math.remainder(one.heading - placings[0].heading, math.tau)) for one in placings)
        tilt_spread = max(math.dist(one.down, placings[0].down) for one in placings)
        return Explanation(conflicts, None, tuple(one.antenna for one in placings), spread, tilt_spread)
    if conflicts:
        return Explanation(conflicts, Refusal.of(wrong_lengths(body, conflicts)))
    return Explanation([], None if as_configured else _OUT_OF_SHAPE)


def _lay(body: Body, shape: MeasuredShape, rest: list[int], places: list[int], antenna: int, rough: Floats) -> _Placing:
    """The attitude that puts the `rest` at these places. What a pair cannot see is taken from `rough`, or level."""
    measured_m, placed_m = shape.positions_ned_m[rest], body.configured_m[places]
    known = rough[1, 1:] < math.radians(5.0)
    down = ned_from_body(0.0, *np.where(known, rough[0, 1:], 0.0).tolist())[2]
    span_m = float(distances_m(placed_m * [1, 1, 0]).max()) + 1e-3
    rotation = nearest_rotation(
        np.vstack([measured_m - measured_m.mean(axis=0), [0.0, 0.0, span_m / 20]]),
        np.vstack([placed_m - placed_m.mean(axis=0), down * span_m / 20]),
    )
    laid_m = (np.delete(body.configured_m, places, axis=0) - placed_m.mean(axis=0)) @ rotation.T
    # Heights count little: an unknown heel moves them most.
    shifts_m = np.linalg.norm((shape.positions_ned_m[antenna] - measured_m.mean(axis=0) - laid_m) * [1, 1, 0.2], axis=1)
    sway_m = 0.0 if known.all() or len(rest) > 2 else np.ptp(placed_m[:, 2]) / 4
    heading_sd = math.sqrt(shape.variance_m2 + body.variance_m2.max() + sway_m**2) / span_m
    heading = math.atan2(rotation[1, 0], rotation[0, 0])
    return _Placing(float(shifts_m.min()), antenna, heading, heading_sd, rotation[2].tolist())


def _reachable(placing: _Placing, rough: Floats) -> bool:
    gap = math.remainder(placing.heading - rough[0, 0], math.tau) if rough[1, 0] < 1 else 0.0
    return abs(gap) < GATE * math.hypot(placing.heading_sd, rough[1, 0])
