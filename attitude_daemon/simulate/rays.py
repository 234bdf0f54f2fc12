"""What the surroundings do to each signal: its rays are shaded, reflected and summed as phasors.

Arrays broadcast to (2, epochs, antennas, signals), for each epoch and a moment later, which gives the Doppler. Vectors
have their three axes first. The shore's axes are those of the level vessel at the start.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.simulate.motion import Motion, rotations
from attitude_daemon.simulate.surroundings import Bridge, Mast, Reflector, Surroundings, Wall
from attitude_daemon.simulate.waves import irregular

_MOMENT_S = 0.01
_KNOCK_S = 0.3
_CLEAR_M = -1e3  # the detour of a ray that passes nowhere near an edge
_RIM = 0.1  # a reflection fades out over this much of the cosine of its incidence
_CORRELATOR_M = 30.0  # a narrow correlator sheds rays that are later than about a tenth of a chip
_FLEX_CHANNELS = (10, 11)  # of the waves; the motion has the first few


class Bent(NamedTuple):
    """Each signal against the same in the open, on a level antenna. Arrays are (epochs, antennas, signals)."""

    phase_m: Floats
    code_m: Floats
    rate_m_s: Floats
    shade: Floats  #: amplitude of all its rays together
    elevation: Floats  #: over the antenna's own horizon
    repeated: Flags  #: (epochs)


class _Ray(NamedTuple):
    amplitude: Floats
    delay_m: Floats


class Rays:
    """Each call goes on from where the last one ended."""

    def __init__(
        self, around: Surroundings, motion: Motion, positions_m: Floats, wavelengths_m: Floats, rng: Generator
    ) -> None:
        self._around, self._motion, self._positions_m, self._wavelengths_m = around, motion, positions_m, wavelengths_m
        self._first_heading = math.radians(motion.angles_deg(np.zeros(1))[0, 0])
        self._patterns_m = around.unlike_antennas_m * _patterns(len(positions_m), rng)
        # The phase error, strongest ray and whole cycles of each signal at the last epoch.
        self._last = np.zeros((3, len(positions_m), len(wavelengths_m)))

    def repeated(self, elapsed_s: Floats) -> Flags:
        if (repeater := self._around.repeater) is None:
            return np.zeros(len(elapsed_s), bool)
        return (repeater.start_s <= elapsed_s) & (elapsed_s < repeater.end_s)

    def repeater_ned_m(self) -> Floats:
        """From the vessel to the repeater."""
        repeater = self._around.repeater
        assert repeater is not None
        bearing_deg = repeater.bearing_deg + math.degrees(self._first_heading)
        return repeater.distance_m * _towards(bearing_deg, repeater.elevation_deg)

    def bend(self, elapsed_s: Floats, directions_ned: Floats, tracked: Integers) -> Bent:
        """`directions_ned` (epochs, signals, 3) are those of the `tracked` signals."""
        around, wavelengths_m, repeated = self._around, self._wavelengths_m[tracked], self.repeated(elapsed_s)
        times_s = elapsed_s + np.array([[0.0], [_MOMENT_S]])
        angles = np.radians(self._motion.angles_deg(times_s)) - (self._first_heading, 0, 0)
        shore_from_body, ned_from_shore = rotations(angles), ned_from_body(self._first_heading, 0.0, 0.0)
        sights = directions_ned[None] @ ned_from_shore
        if around.repeater:
            sights[:, repeated] = _towards(around.repeater.bearing_deg, around.repeater.elevation_deg)
        mast_m, shifts_m = (0.0, 0.0, self._motion.mast_m), self._shifts_m(times_s)
        places_m = (self._positions_m + shifts_m - mast_m) @ shore_from_body.swapaxes(-1, -2) + mast_m
        places_m += self._motion.swell_ned_m(times_s)[..., None, :] @ ned_from_shore
        ship = _by_antenna(self._positions_m + shifts_m), _by_signal(sights @ shore_from_body)
        shore = _by_antenna(places_m), _by_signal(sights)

        overhead = [
            _bridge(bridge, *shore, angles[..., 0], times_s, self._motion.speed_m_s) for bridge in around.bridges
        ]
        edges = [*(_mast(mast, *ship) for mast in around.masts), *(_wall(wall, *shore) for wall in around.walls)]
        rays = [direct := _diffracted([*overhead, *edges], wavelengths_m)]
        for reflector in around.reflectors:
            antennas_m, sight = ship if reflector.fixed_to == "ship" else shore
            rays.append(_reflected(direct, reflector, antennas_m, sight))
        rays += [_off_wall(wall, around, overhead, *shore, wavelengths_m) for wall in around.walls]

        moved_m = -_dot(_by_antenna(shifts_m), ship[1])
        moved_m += (
            self._patterns_m @ np.moveaxis(_harmonics(ship[1][..., 0, :]), 0, -2) if self._patterns_m.any() else 0
        )
        if repeated.any():
            moved_m -= _dot(*shore) * repeated[:, None, None]
        phase_m, code_m, rate_m_s, shade = self._summed(rays, moved_m.shape, tracked)
        elevation = np.arcsin(np.where(repeated[:, None], directions_ned[..., 2], ship[1][2, 0, :, 0]).clip(-1, 1))
        rate_m_s += (moved_m[1] - moved_m[0]) / _MOMENT_S
        return Bent(phase_m + moved_m[0], code_m + moved_m[0], rate_m_s, shade, -elevation[:, None], repeated)

    def _shifts_m(self, times_s: Floats) -> Floats:
        """(2, epochs, antennas, 3): how far each antenna is from its place on the rigid vessel."""
        around, shifts_m = self._around, np.zeros((*times_s.shape, *self._positions_m.shape))
        if around.flex_m:
            squares = (self._positions_m**2).sum(axis=1)
            for axis, share, channel in zip((1, 2), (0.5, 1.0), _FLEX_CHANNELS, strict=True):
                bending = irregular(times_s, around.flex_period_s, self._motion.wave_seed or 0, channel)
                shifts_m[..., axis] = share * around.flex_m * bending[..., None] * squares / squares.max()
        for knock in around.knocks:
            done = np.sin(math.pi / 2 * ((times_s - knock.at_s) / _KNOCK_S).clip(0, 1)) ** 2
            shifts_m[:, :, knock.antenna] += done[..., None] * knock.shift_m
        return shifts_m

    def _summed(self, rays: list[_Ray], shape: tuple[int, ...], tracked: Integers) -> tuple[Floats, ...]:
        """The errors of phase, code and rate, and the amplitude."""
        wavelengths_m = self._wavelengths_m[tracked]
        amplitudes, delays_m = np.empty((2, len(rays), *shape))
        for index, ray in enumerate(rays):
            amplitudes[index], delays_m[index] = ray
        cycles = delays_m / wavelengths_m
        turns = (2 * math.pi * (cycles - np.round(cycles))).astype(np.float32)  # whose sines are ten times as fast
        in_phase, quadrature = amplitudes * np.cos(turns), amplitudes * np.sin(turns)
        real, imaginary = in_phase.sum(axis=0), quadrature.sum(axis=0)
        angle_cycles, power = np.arctan2(imaginary, real) / (2 * math.pi), real[0] ** 2 + imaginary[0] ** 2 + 1e-12
        step_cycles = angle_cycles[1] - angle_cycles[0]

        # The loops follow the strongest ray, and the others pull at them.
        strongest = amplitudes[:, 0].argmax(axis=0)
        lead_m = np.take_along_axis(delays_m[:, 0], strongest[None], 0)[0]
        later_m = delays_m[:, 0] - lead_m
        shares = (in_phase[:, 0] * real[0] + quadrature[:, 0] * imaginary[0]) / power
        code_m = lead_m + (shares.clip(-2, 2) * later_m / (1 + np.abs(later_m) / _CORRELATOR_M)).sum(axis=0)
        phase_cycles = angle_cycles[0] + np.round(lead_m / wavelengths_m - angle_cycles[0])
        phase_m = self._unbroken(phase_cycles, strongest, tracked) * wavelengths_m
        return phase_m, code_m, (step_cycles - np.round(step_cycles)) * wavelengths_m / _MOMENT_S, np.sqrt(power)

    def _unbroken(self, phase_cycles: Floats, strongest: Integers, tracked: Integers) -> Floats:
        """A loop that passes from one ray to another counts no whole cycles in doing so."""
        last_cycles, last_strongest, whole = self._last[:, None][..., tracked]
        passed = np.diff(strongest, axis=0, prepend=last_strongest) != 0
        whole = whole + np.cumsum(passed * np.round(np.diff(phase_cycles, axis=0, prepend=last_cycles)), axis=0)
        self._last[:, :, tracked] = phase_cycles[-1], strongest[-1], whole[-1]
        return phase_cycles - whole


def _by_antenna(vectors: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(vectors, -1, 0))[..., None]


def _by_signal(vectors: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(vectors, -1, 0))[..., None, :]


def _dot(first: Floats, second: Floats) -> Floats:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _towards(bearing_deg: float, elevation_deg: float) -> Floats:
    return ned_from_body(math.radians(bearing_deg), math.radians(elevation_deg), 0.0)[:, 0].copy()


def _under_edge_m(ahead_m: Floats, above_m: Floats, sight_ahead: Floats, sight_up: Floats) -> Floats:
    """The detour by a long level edge, h^2 / 2d near it. Positive for a ray that passes under or ahead of the edge."""
    detour_m = np.sqrt((ahead_m**2 + above_m**2) * (sight_ahead**2 + sight_up**2))
    detour_m -= ahead_m * sight_ahead + above_m * sight_up
    return np.copysign(detour_m, above_m * sight_ahead - ahead_m * sight_up)


def _round_edge_m(inside_m: Floats, distance_m: Floats) -> Floats:
    """The detour by an upright edge. Positive for a ray that passes inside it."""
    return inside_m * np.abs(inside_m) / (2 * np.maximum(distance_m, 0.01))


def _wall(wall: Wall, antennas_m: Floats, sight: Floats) -> Floats:
    towards = _towards(wall.bearing_deg, 0.0)
    facing, above_m = _dot(towards, sight), wall.height_m + antennas_m[2]
    if not wall.curved:
        return _under_edge_m(wall.distance_m - _dot(towards, antennas_m), above_m, facing, -sight[2])
    level = np.sqrt(sight[0] ** 2 + sight[1] ** 2) + 1e-9
    ahead_m = wall.distance_m - (antennas_m[0] * sight[0] + antennas_m[1] * sight[1]) / level
    inside_m = _dot(towards, antennas_m) + ahead_m * facing / level
    return np.minimum(_round_edge_m(inside_m, ahead_m / level), _under_edge_m(ahead_m, above_m, level, -sight[2]))


def _bridge(
    bridge: Bridge, antennas_m: Floats, sight: Floats, headings: Floats, times_s: Floats, speed_m_s: float
) -> Floats:
    skew = math.radians(bridge.skew_deg)
    cosine, sine = np.cos(headings + skew)[..., None, None], np.sin(headings + skew)[..., None, None]
    sight_ahead, above_m = cosine * sight[0] + sine * sight[1], bridge.height_m + antennas_m[2]
    closing_m_s = speed_m_s * math.cos(skew)
    middle_m = closing_m_s * (bridge.first_s - times_s)[..., None, None] - cosine * antennas_m[0] - sine * antennas_m[1]
    if spacing_m := closing_m_s * bridge.period_s:
        crossing_m = above_m * sight_ahead / np.maximum(-sight[2], 0.01)
        middle_m = middle_m + spacing_m * np.round((crossing_m - middle_m) / spacing_m)
    near, far = (
        _under_edge_m(middle_m + side * bridge.width_m, above_m, sight_ahead, -sight[2]) for side in (-0.5, 0.5)
    )
    return np.minimum(near, -far)


def _mast(mast: Mast, antennas_m: Floats, sight: Floats) -> Floats:
    forward_m, starboard_m = mast.forward_m - antennas_m[0], mast.starboard_m - antennas_m[1]
    level = np.sqrt(sight[0] ** 2 + sight[1] ** 2) + 1e-9
    ahead_m = (forward_m * sight[0] + starboard_m * sight[1]) / level
    inside_m = mast.radius_m - np.abs(forward_m * sight[1] - starboard_m * sight[0]) / level
    face_m = np.sqrt(forward_m**2 + starboard_m**2) - mast.radius_m
    over_m = _under_edge_m(face_m, mast.height_m + antennas_m[2], level, -sight[2])
    return np.where(ahead_m > 0, np.minimum(_round_edge_m(inside_m, ahead_m / level), over_m), _CLEAR_M)


def _diffracted(detours_m: list[Floats], wavelengths_m: Floats) -> _Ray:
    """A ray past these edges, with the knife-edge loss of ITU-R P.526, equation 31."""
    amplitude, delay_m = np.ones(1), np.zeros(1)
    for detour_m in detours_m:
        depth = np.maximum(np.copysign(2 * np.sqrt(np.abs(detour_m) / wavelengths_m), detour_m), -1.0) - 0.1
        amplitude = amplitude * np.minimum(10 ** (-6.9 / 20) / (np.sqrt(depth**2 + 1) + depth), 1.0)
        delay_m = delay_m + np.maximum(detour_m, 0.0)
    return _Ray(amplitude, delay_m)


def _reflected(ray: _Ray, plane: Reflector, antennas_m: Floats, sight: Floats) -> _Ray:
    towards = _towards(plane.bearing_deg, plane.elevation_deg)
    incidence, away_m = -_dot(towards, sight), plane.distance_m - _dot(towards, antennas_m)
    within = (incidence - math.cos(math.radians(plane.reach_deg))) / _RIM
    strength = plane.amplitude * within.clip(0, 1) * (away_m > 0)
    return _Ray(ray.amplitude * strength, ray.delay_m + 2 * away_m * incidence)


def _off_wall(
    wall: Wall, around: Surroundings, overhead: list[Floats], antennas_m: Floats, sight: Floats, wavelengths_m: Floats
) -> _Ray:
    """The ray to an antenna's mirror image. It must strike below the top, and may come where the direct one cannot."""
    towards = _towards(wall.bearing_deg, 0.0)
    images_m = antennas_m + 2 * (wall.distance_m - _dot(towards, antennas_m)) * towards[:, None, None, None, None]
    edges = [_wall(other, images_m, sight) for other in around.walls if other is not wall]
    ray = _diffracted([*overhead, *edges, _wall(replace(wall, curved=False), images_m, sight)], wavelengths_m)
    plane = Reflector(bearing_deg=wall.bearing_deg, distance_m=wall.distance_m, amplitude=wall.amplitude, reach_deg=90)
    return _reflected(ray, plane, antennas_m, sight)


def _harmonics(sight: Floats) -> Floats:
    x, y, z = sight
    return np.array([x, y, z, x * y, x * z, y * z, x * x - y * y, z * z, x * (x * x - 3 * y * y), z**4, 1 + 0 * z])


def _patterns(antennas: int, rng: Generator) -> Floats:
    """(antennas, harmonics): none for the first; the others have no mean over the sky, and reach 1."""
    sky = rng.standard_normal((3, 500))
    sky[2] = -np.abs(sky[2])
    harmonics = _harmonics(sky / np.linalg.norm(sky, axis=0))
    patterns = rng.standard_normal((antennas, len(harmonics)))
    patterns[:, -1] -= (patterns @ harmonics).mean(axis=1)
    return patterns / np.abs(patterns @ harmonics).max(axis=1, keepdims=True) * (np.arange(antennas) > 0)[:, None]
