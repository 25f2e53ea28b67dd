"""Follows the ground outwards along each slice of a scan, to the first hazard or gap in the echoes.

A beam into a hole lands no nearer than the hole's far side. So where successive echoes are closer
together than the smallest hole, there is none between them. Lengths are in metres, and heights
count from the ground under the robot.
"""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.hazards import MARGINAL, NONE, OVERHANG, STEEP, STEP, WALL

Floats = NDArray[np.float64]

BIN = 0.05  # along a slice
SAME_SURFACE = 0.04  # echoes this near each other are averaged, to beat the noise
STEP_RUN = 0.15  # a step rises within this distance
NOISE = 0.006  # of the difference between two averaged heights
LOW_OBSTACLE = 0.3  # what is lower is a step, and what begins higher is an overhang
HEADROOM_TOLERANCE, STEP_TOLERANCE = 0.04, 1.4  # past these a hazard is more than marginal
SIGHT_HEIGHT = 1.1  # about which free air is looked for, since sight lines pass there

# The columns of a slice's summary.
END, HAZARD, SOUND_TO, DESCENT, SLOPE, ECHOES = range(6)


@jit
def follow_slices(
    levels: Floats,
    heights: Floats,
    rises: Floats,
    on_child: NDArray[np.bool_],
    mirror: float,
    first_slopes: Floats,
    limits: tuple[float, float, float, float, float, float],
    ground: NDArray[np.float32],
    air_low: NDArray[np.float32],
    air_high: NDArray[np.float32],
) -> Floats:
    """A row for each slice: where it ends, at which hazard, how far its ground is sound, the
    descent of the beam that fell past the end (else NaN), the ground's slope there, and how many
    beams met the obstacle.

    `levels` (NaN for no echo), `heights` and `rises` are by slice and beam, the lowest beam first.
    `limits` are the radius, the widest gap, the step, the gradient, the headroom and the reach.
    The last three arrays are filled in by slice and BIN.
    """
    radius, widest_gap, max_step, _, headroom, _ = limits
    summary = np.empty((len(levels), 6))
    along, up = np.empty(levels.shape[1] + 2), np.empty(levels.shape[1] + 2)
    for index in range(len(levels)):
        level, height, rise = levels[index], heights[index], rises[index]
        count, beam, edge, descent = _ground_nodes(
            level, height, rise, mirror, first_slopes[index], limits, along, up
        )
        nodes, tops = along[:count], up[:count]
        end, hazard, sound_to = nodes[-1], NONE, nodes[-1]
        back = max(np.searchsorted(nodes, end - 0.5) - 1, 0)
        slope = (tops[-1] - tops[back]) / max(end - nodes[back], 0.1)
        if not math.isnan(edge):
            end, hazard = edge, _kind_of_rise(level, height, beam, edge, tops[-1])
            sound_to = end
        within = end + (0.1 if hazard else 0.0 if not math.isnan(descent) else widest_gap)
        nearest, first, echoes, lowest, highest = _nearest_obstacle(
            level, height, beam, nodes, tops, within, max_step, headroom
        )
        summary[index, ECHOES] = 0
        if echoes and (nearest < end - SAME_SURFACE or hazard != STEEP):
            summary[index, ECHOES] = echoes
            end = sound_to = nearest
            descent = math.nan
            is_low = highest < LOW_OBSTACLE
            hazard = OVERHANG if lowest > LOW_OBSTACLE else STEP if is_low else WALL
            if echoes == 1 and hazard == OVERHANG:
                # A thin sheet seen edge-on may begin wherever the next beam passed its height.
                beside = min(first + (1 if height[first] > mirror else -1), len(rise) - 1)
                if rise[beside] * (height[first] - mirror) > 0:
                    sound_to = min(end, (height[first] - mirror) / rise[beside])
        is_marginal = hazard == OVERHANG and lowest > headroom - HEADROOM_TOLERANCE
        if hazard == STEP:
            tolerated = STEP_TOLERANCE * max_step
            is_marginal = _rise_past(level, height, end, tops[-1], headroom) < tolerated
        hazard += MARGINAL * is_marginal
        if count == 2:
            descent = math.nan  # The edge is anywhere in the ring that no beam reaches.
        if hazard and _ends_on_a_child(level, on_child[index], end):
            hazard = NONE
        clear_to = _fill(
            level, height, rise, nodes, tops, mirror, sound_to, headroom,
            ground[index], air_low[index], air_high[index],
        )  # fmt: skip
        if clear_to < sound_to - 3 * BIN and clear_to > radius:
            end, hazard, sound_to, descent = clear_to, NONE, clear_to, math.nan
        row = summary[index]
        row[END], row[HAZARD], row[SOUND_TO] = end, hazard, sound_to
        row[DESCENT], row[SLOPE] = descent, slope
    return summary


@jit
def _ground_nodes(
    level: Floats,
    height: Floats,
    rise: Floats,
    mirror: float,
    first_slope: float,
    limits: tuple[float, float, float, float, float, float],
    along: Floats,
    up: Floats,
) -> tuple[int, int, float, float]:
    """Fill in the ground's nodes. Returns their count, the first beam that is not ground, where a
    step begins, and the descent to whatever lies past an edge. The last two may be NaN."""
    radius, widest_gap, max_step, gradient, _, reach = limits
    along[0], up[0], along[1], up[1] = 0.0, 0.0, radius, radius * first_slope
    count, beam = 2, 0
    blind = mirror / max(first_slope - rise[0], 1e-6)  # No beam lands nearer.
    while beam < len(level):
        last, top = along[count - 1], up[count - 1]
        at, z, stop = _averaged(level, height, beam)
        if at < last - 2 * SAME_SURFACE and count > 2:
            break  # Something hangs over the ground that was just followed.
        gap = at - (max(blind, last) if count == 2 else last)
        if not gap <= widest_gap or at > reach:
            if math.isnan(at):
                at, z = reach, mirror + rise[beam] * reach
            back = max(np.searchsorted(along[:count], last - 0.5) - 1, 0)
            slope = (top - up[back]) / max(last - along[back], 0.1)
            falls = at > last + widest_gap and top + min(slope, 0.0) * (at - last) - z > max_step
            return count, beam, math.nan, (top - z) / (at - last) if falls else math.nan
        if count == 2 and at > radius + BIN:
            # The slope may change in the ring that no beam reaches.
            below = at * first_slope - z
            if abs(below) > max_step + gradient * (at - radius):
                return count, beam, math.nan, below / (at - radius) if below > 0 else math.nan
            along[1], up[1] = at - BIN, z * (at - BIN) / at
        node = count - 1
        while node >= 1:
            run = max(at - along[node], 0.0)
            if run > widest_gap and node < count - 1:
                break
            if abs(z - up[node]) > max(max_step, gradient * run + NOISE) + NOISE:
                return _at_the_step(along, up, count, node, at, z, limits, beam)
            if run > STEP_RUN:
                break
            node -= 1
        along[count], up[count] = max(at, last), z
        count, beam = count + 1, stop
    return count, beam, math.nan, math.nan


@jit
def _averaged(level: Floats, height: Floats, beam: int) -> tuple[float, float, int]:
    """The mean of the echoes that lie together from this beam on, and the beam after them."""
    at, z, stop = level[beam], height[beam], beam + 1
    while stop < len(level):
        if not math.hypot(level[stop] - level[beam], height[stop] - height[beam]) < SAME_SURFACE:
            break
        at, z, stop = at + level[stop], z + height[stop], stop + 1
    return at / (stop - beam), z / (stop - beam), stop


@jit
def _at_the_step(
    along: Floats,
    up: Floats,
    count: int,
    foot: int,
    at: float,
    z: float,
    limits: tuple[float, float, float, float, float, float],
    beam: int,
) -> tuple[int, int, float, float]:
    """As `_ground_nodes`, without the nodes after `foot` that are already part of the step."""
    _, _, max_step, gradient, _, _ = limits
    for node in range(foot + 1, count):
        run = along[node] - along[node - 1]
        is_sheer = abs(up[node] - up[node - 1]) > gradient * run + 2 * NOISE
        if is_sheer and abs(up[node] - up[foot]) > max_step / 2:
            count, at = node, along[node]
            break
    if z < up[foot]:
        return count, beam, along[count - 1], math.nan
    lip = foot
    while lip > 1 and along[lip] > at - SAME_SURFACE:
        lip -= 1
    if up[lip] - up[foot] > max_step / 2:  # What rises is the far side of a hole.
        return lip + 1, beam, along[lip], math.nan
    while count > 2 and along[count - 1] > at - SAME_SURFACE / 2:
        count -= 1
    return count, beam, at, math.nan


@jit
def _kind_of_rise(level: Floats, height: Floats, beam: int, edge: float, foot: float) -> int:
    """STEEP if the ground goes on evenly as it began, and otherwise STEP."""
    near = math.nan
    for later in range(beam, len(level)):
        run = level[later] - edge
        if math.isnan(near) and run > 0.2:
            near = (height[later] - foot) / run
        elif run > 0.5:
            far = (height[later] - foot) / run
            return STEEP if run < 0.8 and 0.75 < far / near < 1.5 and abs(far) < 1.5 else STEP
    return STEP


@jit
def _rise_past(level: Floats, height: Floats, edge: float, foot: float, headroom: float) -> float:
    """The most that the echoes just past an edge lie above or below its foot; infinite if none."""
    most, passed = 0.0, False
    for beam in range(len(level)):
        if -SAME_SURFACE < level[beam] - edge < 2 * STEP_RUN and height[beam] - foot < headroom:
            most = max(most, abs(height[beam] - foot))
            passed = passed or level[beam] - edge > SAME_SURFACE
    return most if passed else math.inf


@jit
def _nearest_obstacle(
    level: Floats,
    height: Floats,
    first_beam: int,
    nodes: Floats,
    tops: Floats,
    within: float,
    max_step: float,
    headroom: float,
) -> tuple[float, int, int, float, float]:
    """Its distance, a beam that met it, how many did, and their lowest and highest heights."""
    above = np.full(len(level), math.nan)
    nearest, first = within, -1
    for beam in range(first_beam, len(level)):
        if level[beam] <= within + SAME_SURFACE:
            over = height[beam] - _height_at(nodes, tops, level[beam])
            if max_step < over < headroom:
                above[beam] = over
                if level[beam] < nearest:
                    nearest, first = level[beam], beam
    total, echoes, lowest, highest = 0.0, 0, math.inf, 0.0
    for beam in range(first_beam, len(level) if first >= 0 else 0):
        if above[beam] > 0 and level[beam] <= nearest + SAME_SURFACE:
            total, echoes = total + level[beam], echoes + 1
            lowest, highest = min(lowest, above[beam]), max(highest, above[beam])
    # Where only a part stands out, the mean would hide it. Noise alone is under half as deep.
    return min(total / max(echoes, 1), nearest + SAME_SURFACE / 2), first, echoes, lowest, highest


@jit
def _ends_on_a_child(level: Floats, on_child: NDArray[np.bool_], end: float) -> bool:
    for beam in range(len(level)):
        if on_child[beam] and -SAME_SURFACE < level[beam] - end < STEP_RUN:
            return True
    return False


@jit
def _height_at(nodes: Floats, tops: Floats, at: float) -> float:
    after = int(np.searchsorted(nodes, at))
    if after >= len(nodes) or after == 0:
        return float(tops[min(after, len(nodes) - 1)])
    share = (at - nodes[after - 1]) / max(nodes[after] - nodes[after - 1], 1e-9)
    return float(tops[after - 1] + share * (tops[after] - tops[after - 1]))


@jit
def _fill(
    level: Floats,
    height: Floats,
    rise: Floats,
    nodes: Floats,
    tops: Floats,
    mirror: float,
    sound_to: float,
    headroom: float,
    ground: NDArray[np.float32],
    air_low: NDArray[np.float32],
    air_high: NDArray[np.float32],
) -> float:
    """Each bin's ground, and the span of air over it through which every beam went on.

    Returns how far that span leaves the headroom free.
    """
    bins = len(ground)
    below, above = np.full(bins, rise[0]), np.full(bins, rise[-1])
    for beam in range(len(level)):
        if level[beam] < bins * BIN:
            cell = int(level[beam] / BIN)
            if height[beam] > _height_at(nodes, tops, level[beam]) + SIGHT_HEIGHT:
                above[cell] = min(above[cell], rise[beam])
            else:
                below[cell] = max(below[cell], rise[beam])
    low, high, clear_to = rise[0], rise[-1], sound_to
    for cell in range(bins):
        at = (cell + 0.5) * BIN
        low, high = max(low, below[cell]), min(high, above[cell])
        air_low[cell], air_high[cell] = mirror + low * at, mirror + high * at
        top = _height_at(nodes, tops, at)
        # A bin's width at the beam's slope, so that a ceiling that is high enough never fails.
        if at < clear_to and air_high[cell] + max(high, 0.0) * BIN < top + headroom and at > 0.3:
            clear_to = at - BIN
        ground[cell] = top if at < clear_to else math.nan
    return clear_to
