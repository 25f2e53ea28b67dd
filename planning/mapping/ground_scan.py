"""What one scan shows of uneven ground: where a robot could drive, and the free air above it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit
from trigpoint.planning.mapping import ground_profile as profile
from trigpoint.planning.mapping.beams import (
    SLICES,
    STEP,
    Floats,
    Station,
    is_lit_or_over_a_drop,
    mirror_and_axes,
    on_a_child,
)
from trigpoint.planning.mapping.hazards import DROP, HIDDEN, MARGINAL, NONE
from trigpoint.planning.mapping.hazards import STEP as STEP_HAZARD
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import GroundLimits, SurveyRules

REACH = 12.0  # [m] farther than echoes lie close enough, unless the ground rises towards the eye
STEEPEST_BEAM = math.radians(85)  # from level. Higher ones see only what is over the robot itself.
EDGE_CHORD = 0.5  # [m] on each side of a point, from which the direction of an edge is taken
STRAIGHT_EDGE = 0.15  # [m] from that chord
CORNER = 0.08  # [m] of a hole's corner, which slices may cross with no gap between their echoes
UNKNOWN = -32768

# The layers of a patch.
LOWEST, HIGHEST, AIR_LOW, AIR_HIGH = range(4)


@dataclass(frozen=True, eq=False)
class GroundPatch:
    """Map cells round a station, from the one numbered `corner`. `beam_step` is the scanner's.

    `millimetres[layer, y, x]` counts from the station's ground: the LOWEST and HIGHEST sound ground
    in the cell, and the span of free air over it, from AIR_LOW to AIR_HIGH. Any may be UNKNOWN.
    `view` is how far the scan saw in each direction of its outline, past the sound ground.
    """

    corner: tuple[int, int]
    millimetres: NDArray[np.int16]
    beam_step: float
    view: NDArray[np.float32] | None = None


def scan_ground(
    sweep: Sweep, station: Station, rules: SurveyRules, limits: GroundLimits
) -> tuple[NDArray[np.complex128], NDArray[np.uint8], Floats, GroundPatch]:
    """For each of SLICES bearings: the x + iy where sound ground ends, why, and how many beams met
    an obstacle there. Then the patch."""
    tilt, rig = station.tilt, rules.rig
    lit, beams = np.flatnonzero(is_lit_or_over_a_drop(sweep)), np.argsort(sweep.elevations)
    beams = beams[np.abs(sweep.elevations[beams]) < STEEPEST_BEAM - tilt.angle]
    elevations = sweep.elevations[beams]
    origins, ahead, up = mirror_and_axes(sweep.azimuths[lit], station, rig)
    ways = np.asarray(np.exp(1j * (station.pose.heading + STEP * np.arange(SLICES))), np.complex128)

    # A tilted slice leans across bearings. So each beam is taken from the slice where it points
    # the wanted way, which gives upright slices.
    cos, sin = np.cos(elevations), np.sin(elevations)
    plan = (ahead[:, :2] @ (1, 1j))[:, None] * cos + complex(*up[:2]) * sin
    slices = _nearest_bearings(np.angle(plan), np.angle(ways))
    plan = np.take_along_axis(plan, slices, axis=0)
    climb = ahead[slices, 2] * cos + up[2] * sin
    slant = sweep.ranges_mm[lit[slices], beams] / 1000
    slant[slant == 0] = np.nan
    eyes = origins[slices[:, np.argmin(np.abs(elevations))]]
    eye_plan, across = eyes[:, :2] @ (1, 1j), np.abs(plan)
    echoes = (origins[:, :2] @ (1, 1j))[slices] + slant * plan
    levels = ((echoes - eye_plan[:, None]) * ways.conj()[:, None]).real
    heights = origins[slices, 2] + slant * climb - station.z

    # Heights in the profile count from the ground under the mirror, which leans off the centre.
    gradient = -complex(*up[:2]) / up[2]
    bases = (gradient.conjugate() * (eye_plan - complex(*station.pose.point))).real
    reach = min(REACH, rules.scan_range)
    ground, air_low, air_high = np.empty((3, SLICES, int(reach / profile.BIN)), np.float32)
    sizes = rules.radius, limits.widest_gap, limits.max_step
    summary = profile.follow_slices(
        levels,
        heights - bases[:, None],
        climb / across,
        on_a_child(echoes.real, echoes.imag, slant, station, rules.radius),
        float(np.mean(eyes[:, 2] - bases)) - station.z,
        (gradient.conjugate() * ways).real,
        (*sizes, math.tan(limits.max_slope), limits.headroom, reach - profile.BIN),
        ground,
        air_low,
        air_high,
    )
    ends = eye_plan + summary[:, profile.END] * ways
    hazards = summary[:, profile.HAZARD].astype(np.uint8)
    hazards[~np.isnan(summary[:, profile.DESCENT])] = HIDDEN
    hazards[_proven_drops(ends, ways, summary, math.tan(limits.max_slope), abs(gradient))] = DROP
    falls = np.isin(hazards % MARGINAL, (DROP, HIDDEN, STEP_HAZARD))
    reaches = _short_of_corners(summary[:, profile.END], falls)
    hazards[reaches < summary[:, profile.END]] = NONE
    ends = eye_plan + reaches * ways

    side = 2 * math.ceil(reach / rules.cell) + 20
    corner = np.floor(np.divide(station.pose.point, rules.cell)).astype(np.int64) - side // 2
    millimetres = np.full((4, side, side), UNKNOWN, np.int16)
    starts = eye_plan / rules.cell - complex(*corner)
    strides = np.asarray(ways * profile.BIN / rules.cell, np.complex128)
    _rasterise(starts, strides, bases, ground, air_low, air_high, millimetres)
    # The beam that runs along with the ground under the robot meets what ends the view.
    along = np.abs(climb / across - (gradient.conjugate() * ways).real[:, None]).argmin(axis=1)
    view = np.fmin(levels[np.arange(SLICES), along], rules.scan_range).astype(np.float32)
    patch = GroundPatch((int(corner[0]), int(corner[1])), millimetres, _step_of(elevations), view)
    return ends, hazards, summary[:, profile.ECHOES], patch


def _step_of(elevations: Floats) -> float:
    return float(np.median(np.diff(elevations)))


def _nearest_bearings(bearings: Floats, wanted: Floats) -> NDArray[np.intp]:
    """For each wanted bearing and each beam, the slice in which that beam comes nearest to it."""
    nearest = np.empty((len(wanted), bearings.shape[1]), np.intp)
    for beam, column in enumerate(bearings.T):
        order = np.argsort(column, kind="stable")
        around = np.r_[column[order[-1]] - math.tau, column[order], column[order[0]] + math.tau]
        middles = (around[1:] + around[:-1]) / 2
        nearest[:, beam] = order[(np.searchsorted(middles, wanted) - 1) % len(order)]
    return nearest


@jit
def _proven_drops(
    ends: NDArray[np.complex128],
    ways: NDArray[np.complex128],
    summary: Floats,
    gradient: float,
    own_gradient: float,
) -> NDArray[np.bool_]:
    """Where ground that falls out of view must fall more steeply than a robot can drive.

    A beam that crosses a straight edge at a slant would meet a ramp there at a gentler descent.
    """
    count = len(ends)
    descents, proven = summary[:, profile.DESCENT], np.zeros(count, np.bool_)
    for ray in range(count):
        if math.isnan(descents[ray]):
            continue
        sides = [ends[ray], ends[ray]]
        for side in range(2):
            for turn in range(1, count // 8):
                other = (ray + turn * (2 * side - 1)) % count
                if math.isnan(descents[other]) or abs(ends[other] - sides[side]) > EDGE_CHORD:
                    break
                sides[side] = ends[other]
                if abs(sides[side] - ends[ray]) > EDGE_CHORD:
                    break
        chord, limit = sides[1] - sides[0], gradient
        if abs(chord) > 1.5 * EDGE_CHORD:
            along = chord.conjugate() / abs(chord)
            if abs(((ends[ray] - sides[0]) * along).imag) < STRAIGHT_EDGE:
                slope = summary[ray, profile.SLOPE]
                squareness = abs((ways[ray] * along).imag) + 0.05
                limit = min(limit, squareness * (gradient + max(abs(slope), own_gradient)) - slope)
        proven[ray] = descents[ray] > limit
    return proven


@jit
def _short_of_corners(reaches: Floats, falls: NDArray[np.bool_]) -> Floats:
    """The slices that pass close beside a hole or a step end there too."""
    shortened = reaches.copy()
    for ray in np.flatnonzero(falls):
        for side in (-1, 1):
            last, spacing = 0, reaches[ray] * STEP
            for turn in range(1, int(4 * CORNER / spacing) + 1):
                other = (ray + side * turn) % len(reaches)
                if (turn - last - 0.5) * spacing > CORNER:
                    break
                if reaches[other] < reaches[ray] + 3 * CORNER:
                    if falls[other]:
                        break
                    last = turn  # It ended here too, though its next echo hardly fell.
                else:
                    shortened[other] = min(shortened[other], reaches[ray])
    return shortened


@jit
def _rasterise(
    starts: NDArray[np.complex128],
    strides: NDArray[np.complex128],
    bases: Floats,
    ground: NDArray[np.float32],
    air_low: NDArray[np.float32],
    air_high: NDArray[np.float32],
    layers: NDArray[np.int16],
) -> None:
    """A cell's air is what all the slices through it agree on."""
    for ray in range(len(starts)):
        for step in range(ground.shape[1]):
            place = starts[ray] + (step + 0.5) * strides[ray]
            y, x = int(place.imag), int(place.real)
            if not (0 <= y < layers.shape[1] and 0 <= x < layers.shape[2]):
                continue
            low = int(1000 * min(max(air_low[ray, step] + bases[ray], -30), 30))
            high = int(1000 * min(max(air_high[ray, step] + bases[ray], -30), 30))
            if layers[AIR_HIGH, y, x] != UNKNOWN:
                low, high = max(low, layers[AIR_LOW, y, x]), min(high, layers[AIR_HIGH, y, x])
            layers[AIR_LOW, y, x], layers[AIR_HIGH, y, x] = low, high
            if not math.isnan(ground[ray, step]):
                low = high = round(1000 * (ground[ray, step] + bases[ray]))
                if layers[LOWEST, y, x] != UNKNOWN:
                    low, high = min(low, layers[LOWEST, y, x]), max(high, layers[HIGHEST, y, x])
                layers[LOWEST, y, x], layers[HIGHEST, y, x] = low, high
