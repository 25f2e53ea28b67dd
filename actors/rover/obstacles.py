"""Rocks, holes and blind patches, found in the range image itself.

The paper compares each range with what level ground would give. Here the ground is a plane fitted
to the image, so pitch, roll and a slope cancel, and each pixel is compared with the ground a
little nearer in its own column, so a change of slope is no step either.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from trigpoint.actors.rover.vehicle import COLUMNS, HORIZONTAL_VIEW, ROWS, Camera
from trigpoint.planning.jit import jit

Floats = NDArray[np.float64]
Ranges = NDArray[np.float32]
Kinds = NDArray[np.uint8]

SAFE, ROCK, HOLE, NO_RETURN = 0, 1, 2, 3
COLUMN_ANGLE = HORIZONTAL_VIEW / COLUMNS
HORIZON = 8.0  # In sensor heights. Farther away, rows are too far apart to show a hole.
STEP_RUN = 0.4  # Metres over which a rise counts as one step.
GENTLE = 0.3  # The steepest gradient, against the plane, that is followed as ground.
ON_PLANE = 0.04  # Metres from the plane within which a pixel supports it.
FLANK = 0.25  # Metres by which an obstacle spreads sideways over its own low flanks.
BLIND_RUN = 6  # So many lost pixels in a line are not chance, even when a tenth are lost.
SMALLEST_HOLE = 0.12  # Metres of hidden ground.
SMALLEST_DROP, SMALLEST_BEND = 0.025, 0.015  # Metres. Less is the texture of the ground.
SIGMAS = 5.0  # No test is finer than this many times the noise.


@dataclass(frozen=True)
class Ground:
    """The plane z = ahead * x + left * y + offset in the rover's frame, and the ranges' noise."""

    ahead: float
    left: float
    offset: float
    noise: float


@dataclass(frozen=True, eq=False)
class Obstacles:
    """`kinds` is by pixel. The rest are by column, in metres along the ground.

    A column shows the ground from `near` to `far`, and its danger begins at `nearest` (infinity
    if nowhere). Whatever lies behind that is unknown, so a column needs no second distance.
    """

    kinds: Kinds
    nearest: Floats
    near: Floats
    far: Floats


@lru_cache(maxsize=8)
def rays(camera: Camera) -> tuple[Floats, Floats, Floats, Floats]:
    """The cosines and sines of the rows' depressions, then those of the columns' azimuths."""
    down, left = camera.depressions(), camera.azimuths()
    return np.cos(down), np.sin(down), np.cos(left), np.sin(left)


def fit_ground(ranges: Ranges, camera: Camera, max_slope: float) -> Ground:
    """The plane that most of the image lies on, among those that pass under the rover."""
    return Ground(*_fit(ranges, *rays(camera), float(camera.height), math.tan(max_slope)))


def find_obstacles(
    ranges: Ranges, camera: Camera, ground: Ground, step: float, relief: float = math.inf
) -> Obstacles:
    """Mark steps above `step`, ground farther than `relief` from the plane, and the unknown."""
    cos_down, sin_down, cos_left, sin_left = rays(camera)
    gradient = ground.ahead * cos_left + ground.left * sin_left
    height = camera.height - ground.offset
    step = float(max(step, SIGMAS * ground.noise))
    sight = ranges, cos_down, sin_down, gradient
    kinds, above, rise, near, far = _follow_columns(*sight, height, ground.noise, step, relief)
    _mark_cut_things(kinds, above, rise, *sight, ground.noise)
    nearest = _outline(kinds, above, rise, ranges, cos_down, near, step, HORIZON * height)
    return Obstacles(kinds, nearest, near, far)


@jit
def _fit(
    ranges: Ranges,
    cos_down: Floats,
    sin_down: Floats,
    cos_left: Floats,
    sin_left: Floats,
    height: float,
    steepest: float,
) -> tuple[float, float, float, float]:
    x, y, z = np.empty(256), np.empty(256), np.empty(256)
    count, pairs, scatter = 0, 0, 0.0
    for row in range(2, ROWS, 4):
        for column in range(8, COLUMNS, 16):
            length = ranges[row, column]
            if 0 < length < HORIZON * height:
                x[count] = length * cos_down[row] * cos_left[column]
                y[count] = length * cos_down[row] * sin_left[column]
                z[count] = height - length * sin_down[row]
                count += 1
                bend = abs(ranges[row, column - 1] + ranges[row, column + 1] - 2 * length)
                if bend < 0.2:  # More is an obstacle's edge.
                    pairs, scatter = pairs + 1, scatter + bend
    noise = scatter / max(pairs, 1) * math.sqrt(math.pi / 12)
    # Consensus over level ground and planes through the rover's foot and two samples.
    ahead, left, offset, least = 0.0, 0.0, 0.0, math.inf
    for trial in range(40 if count else 0):
        a, b = 0.0, 0.0
        if trial:
            i, j = trial * 97 % count, (trial * 59 + 23) % count
            area = x[i] * y[j] - x[j] * y[i]
            if abs(area) < 0.1 * height * height:
                continue
            a, b = (z[i] * y[j] - z[j] * y[i]) / area, (x[i] * z[j] - x[j] * z[i]) / area
        if a * a + b * b <= steepest * steepest:
            misfit = 0.0
            for k in range(count):
                misfit += min(abs(z[k] - a * x[k] - b * y[k]), ON_PLANE)
            if misfit < least:
                ahead, left, least = a, b, misfit
    for _ in range(3):
        n, sx, sy, sz, xx, xy, yy, xz, yz = 2.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(count):  # The rover's foot is the first two of the n samples.
            if abs(z[k] - ahead * x[k] - left * y[k] - offset) < ON_PLANE:
                n, sx, sy, sz = n + 1, sx + x[k], sy + y[k], sz + z[k]
                xx, xy, yy = xx + x[k] * x[k], xy + x[k] * y[k], yy + y[k] * y[k]
                xz, yz = xz + x[k] * z[k], yz + y[k] * z[k]
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xz, yz = xz - sx * sz / n, yz - sy * sz / n
        determinant = xx * yy - xy * xy
        if n < 16 or determinant < 1e-6:
            break
        a, b = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
        if a * a + b * b > steepest * steepest:
            break
        ahead, left, offset = a, b, (sz - a * sx - b * sy) / n
    return ahead, left, offset, noise


@jit
def _in_blind_patch(ranges: Ranges, row: int, column: int) -> bool:
    """Whether a lost pixel begins a line or a square of them, and so is no mere dropout."""
    for rows, columns in ((1, BLIND_RUN), (BLIND_RUN, 1), (3, 3)):
        lost = row + 1 >= rows and column + columns <= COLUMNS
        for k in range(rows * columns if lost else 0):
            if 0 < ranges[row - k // columns, column + k % columns] < math.inf:
                lost = False
                break
        if lost:
            return True
    return False


@jit
def _follow_columns(
    ranges: Ranges,
    cos_down: Floats,
    sin_down: Floats,
    gradient: Floats,
    height: float,
    noise: float,
    step: float,
    relief: float,
) -> tuple[Kinds, Ranges, Ranges, Floats, Floats]:
    """Follow the ground up each column, and mark what departs from it.

    Also returns each pixel's height above the plane (NaN if lost) and above the ground just
    before it, and where each column's view of the ground begins and ends.
    """
    kinds = np.zeros((ROWS, COLUMNS), np.uint8)
    near, far = np.empty(COLUMNS), np.empty(COLUMNS)
    above = np.empty((ROWS, COLUMNS), np.float32)
    rise = np.zeros((ROWS, COLUMNS), np.float32)
    for row in range(ROWS):
        for column in range(COLUMNS):
            length = ranges[row, column]
            z = height - length * (sin_down[row] + cos_down[row] * gradient[column])
            above[row, column] = z if 0 < length < math.inf else math.nan

    out, level = np.empty(ROWS + 1), np.empty(ROWS + 1)  # The ground followed so far.
    # The row of each column's first shallow dip, and whether the dip shows its floor.
    dip, floored = np.full(COLUMNS, -1), np.zeros(COLUMNS, np.bool_)
    for column in range(COLUMNS):
        near[column] = height / max(sin_down[-1] / cos_down[-1] + gradient[column], 1 / HORIZON)
        far[column] = height / max(sin_down[0] / cos_down[0] + gradient[column], 1 / HORIZON)
        out[0], level[0] = near[column], 0.0
        last, behind, last_z, last_d, last_level = 0, 0, 0.0, near[column], 0.0
        for row in range(ROWS - 1, -1, -1):
            z = above[row, column]
            if math.isnan(z):
                fall = sin_down[row] / cos_down[row] + gradient[column]
                if fall * HORIZON > 1 and _in_blind_patch(ranges, row, column):
                    kinds[row, column] = NO_RETURN
                continue
            if last_d > HORIZON * height:
                break
            d = ranges[row, column] * cos_down[row]
            while behind < last and out[behind + 1] <= d - STEP_RUN:
                behind += 1
            up = z - level[behind]
            rise[row, column] = up
            drop = min(last_z - z, -up)
            slack = GENTLE * max(d - last_d, 0.0)
            if abs(up) > step or abs(z) > relief:
                kinds[row, column] = ROCK if (up if abs(up) > step else z) > 0 else HOLE
                slack = 0.0
            elif drop > SMALLEST_DROP and (last == 0 or d - last_d > SMALLEST_HOLE):
                # From afar a hole shows only the top of its far wall, however deep it is.
                blur = SIGMAS * 1.4 * noise * (sin_down[row] + cos_down[row] * gradient[column])
                wall, floor = False, row >= 2
                for beyond in range(max(row - 2, 0), row):
                    climb = above[beyond, column] - z
                    wall |= climb > max(min(drop / 2, 0.05), blur / 2)
                    floor &= abs(climb) < drop / 4
                if drop > blur and (wall or floor) and dip[column] < 0:
                    dip[column], floored[column] = row, not wall
                elif drop > blur and wall:
                    kinds[row, column] = HOLE
            elif abs(z) > step:
                # A ledge that runs away from the rover is a step only between columns.
                for side in (max(column - 2, 0), min(column + 2, COLUMNS - 1)):
                    other = above[row, side]
                    if abs(z - other) > step + 3 * noise and abs(other) < abs(z):
                        kinds[row, column] = ROCK if z > 0 else HOLE
            last_level += min(max(z - last_level, -slack), slack)
            last, last_z, last_d = last + 1, z, d
            out[last], level[last] = d, last_level

    # A dip is a hole unless some column of it shows a floor.
    for first, end, way in ((1, COLUMNS, 1), (COLUMNS - 2, -1, -1)):
        for column in range(first, end, way):
            if floored[column - way] and dip[column] >= 0:
                floored[column] |= abs(dip[column] - dip[column - way]) <= 2
    for column in range(COLUMNS):
        if dip[column] >= 0 and not floored[column]:
            kinds[dip[column], column] = HOLE
    return kinds, above, rise, near, far


@jit
def _mark_cut_things(
    kinds: Kinds,
    above: Ranges,
    rise: Ranges,
    ranges: Ranges,
    cos_down: Floats,
    sin_down: Floats,
    gradient: Floats,
    noise: float,
) -> None:
    """Mark what still rises or falls sharply where the image ends: its height is unknown."""
    for column in range(1, COLUMNS - 1):
        if kinds[1, column] != SAFE:
            continue
        bend, climb, up, slopes = 0.0, 0.0, 0.0, 0.0
        for c in range(column - 1, column + 2):  # Three columns, against noise.
            run = ranges[0, c] * cos_down[0] - ranges[1, c] * cos_down[1]
            before = ranges[1, c] * cos_down[1] - ranges[4, c] * cos_down[4]
            slope = min(max((above[1, c] - above[4, c]) / max(before, 0.01), -GENTLE), GENTLE)
            climb += (above[0, c] - above[1, c]) / 3
            bend += (above[0, c] - above[1, c] - slope * run) / 3
            up, slopes = up + rise[0, c] / 3, slopes + slope / 3
        fall = sin_down[0] + cos_down[0] * (gradient[column] + max(slopes, 0.0))
        least = max(SMALLEST_BEND, SIGMAS * 1.2 * noise * fall)
        if min(bend, climb, up) > least:
            kinds[0, column] = ROCK
        elif max(bend, climb, up) < -least:
            kinds[0, column] = HOLE
    for column in range(COLUMNS):
        fall = sin_down[-1] + cos_down[-1] * gradient[column]
        z, least = above[-1, column], max(SMALLEST_DROP, SIGMAS * 1.4 * noise * fall)
        if z > least and z - above[-3, column] > least:
            kinds[-1, column] = ROCK
    for column, inner in ((0, 2), (COLUMNS - 1, COLUMNS - 3)):
        for row in range(ROWS):
            fall = sin_down[row] + cos_down[row] * gradient[column]
            least = max(SMALLEST_DROP, SIGMAS * 1.4 * noise * fall)
            across, up = above[row, column] - above[row, inner], rise[row, column]
            if abs(across) > least and abs(up) > least and across * up > 0:
                kinds[row, column] = ROCK if up > 0 else HOLE


@jit
def _outline(
    kinds: Kinds,
    above: Ranges,
    rise: Ranges,
    ranges: Ranges,
    cos_down: Floats,
    near: Floats,
    step: float,
    horizon: float,
) -> Floats:
    """Spread the marks over low flanks, and return where each column's danger begins."""
    nearest = np.full(COLUMNS, math.inf)
    for row in range(ROWS - 1, -1, -1):
        marked = 0
        for column in range(COLUMNS):
            marked |= kinds[row, column]
        if not marked:
            continue
        for first, end, way in ((0, COLUMNS, 1), (COLUMNS - 1, -1, -1)):
            kind, spread = SAFE, 0.0
            for column in range(first, end, way):
                if kinds[row, column] != SAFE:
                    kind, spread = kinds[row, column], 0.0
                elif kind != SAFE:
                    lost = math.isnan(above[row, column])
                    up = rise[row, column] if kind == ROCK else -rise[row, column]
                    if kind == NO_RETURN and lost:
                        kinds[row, column] = kind
                    elif kind != NO_RETURN and up > step / 4 and spread < FLANK:
                        kinds[row, column] = kind
                        spread += ranges[row, column] * cos_down[row] * COLUMN_ANGLE
                    elif not lost:
                        kind = SAFE
        for column in range(COLUMNS):
            kind = kinds[row, column]
            if kind == SAFE:
                continue
            begins = ranges[row, column] * cos_down[row] if kind == ROCK else math.inf
            if row + 1 < ROWS and kinds[row + 1, column] == SAFE:
                # Walk back to sound ground: down a rock's foot, or to a hole's near edge.
                for back in range(row + 1, min(row + BLIND_RUN + 1, ROWS)):
                    if math.isnan(above[back, column]):
                        continue
                    sound = abs(rise[back, column]) < step / 4
                    if kind != ROCK or not sound:
                        begins = min(begins, ranges[back, column] * cos_down[back])
                    if sound:
                        break
            if kind != ROCK and (row + 1 == ROWS or kinds[row + 1, column] == SAFE):
                begins = near[column] if begins == math.inf else begins
            if begins < min(nearest[column], horizon):
                nearest[column] = begins
    return nearest
