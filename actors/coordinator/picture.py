"""A survey as an operator sees it: the robots' places, and a small picture of the map."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from trigpoint.actors.common.commands import JobStatus
from trigpoint.actors.common.view import Marker, View
from trigpoint.actors.coordinator.picture_messages import Picture
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress
from trigpoint.maps.occupancy.grid import FREE
from trigpoint.planning.exploration.coverage_estimate import estimate_coverage
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.ground_model import GroundModel
from trigpoint.planning.mapping.hazards import DROP, WALL
from trigpoint.planning.planner import Planner

LONGEST_SIDE = 1600  # [pixels]
HEIGHT_LEVELS = 64
LEAST_RELIEF = 0.4  # [m] across a scale of heights, so that a level floor's noise does not show


def survey_view(
    status: JobStatus, robots: Sequence[str], progress: SurveyProgress, path: tuple[Point, ...]
) -> View:
    """`path` is that of the drive under way."""
    task = progress.agenda[0] if progress.agenda else None
    movers = task.robots if task and task.do == "move" else ()
    markers = tuple(
        Marker(name, reckoning.pose, reckoning.frame, path)
        if robot in movers and reckoning.life is not None
        else Marker(name, reckoning.pose)
        for robot, (name, reckoning) in enumerate(zip(robots, progress.reckonings, strict=True))
    )
    standing = {robot for robot, fixed in enumerate(progress.fixed) if fixed} - set(movers)
    sights = standing - {PARENT_INDEX} if PARENT_INDEX in standing else set()
    if task and task.do == "sight":
        sights = set(task.robots)
    activity = task.do if task and status.phase == "running" else None
    activity = "scan" if activity == "look" else "sight" if activity == "measure" else activity
    return View(status, markers, activity, tuple(robots[robot] for robot in sorted(sights)))


def draw(planner: Planner, scans: int, parent: Point) -> Picture:
    """Cropped to what was seen. Where cells share a pixel, a wall among them shows."""
    grid = planner.site.to_grid()
    shades = np.sign(grid.cells).astype(np.uint8) + np.uint8(1)
    known = grid.cells >= FREE
    rows, columns = (np.flatnonzero(known.any(axis=axis)) for axis in (1, 0))
    window = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    step = math.ceil(max(shades[window].shape) / LONGEST_SIDE)

    def packed(layer: NDArray[np.uint8]) -> bytes:
        return zlib.compress(coarsened(layer[window], step)[::-1].tobytes())

    height, width = -(-np.array(shades[window].shape) // step)
    corner = np.array([columns[0], rows[0]])
    ends = grid.to_metres([corner, corner + step * np.array([width, height])])
    west, south, east, north = ends.round(4).ravel().tolist()
    coverage = round(estimate_coverage(planner.site, parent), 1)
    picture = Picture(scans, int(width), packed(shades), (west, south, east, north), coverage)
    if (ground := planner.site.ground) is None:
        return picture
    levels, span = height_levels(ground.height, grid.cells == FREE)
    return replace(
        picture, hazards=packed(hazard_kinds(ground)), heights=packed(levels), height_range=span
    )


def hazard_kinds(ground: GroundModel) -> NDArray[np.uint8]:
    """From below a ledge is a wall. With ground on top and nothing to stop a fall, it is a drop."""
    rows, columns = np.nonzero(ground.hazard == WALL)
    around = sliding_window_view(np.pad(ground.height, 2, constant_values=np.nan), (5, 5))
    heights, step = around[rows, columns], ground.limits.max_step
    top, foot = (extreme.reduce(heights, axis=(1, 2)) for extreme in (np.fmax, np.fmin))
    is_ledge = (top - foot > 2 * step) & (ground.air_low[rows, columns] < top + step)
    kinds = ground.hazard.copy()
    kinds[rows[is_ledge], columns[is_ledge]] = DROP
    return kinds


def coarsened(layer: NDArray[np.uint8], step: int) -> NDArray[np.uint8]:
    """The largest value in each square of `step` cells on a side."""
    for axis in (0, 1):
        layer = np.maximum.reduceat(layer, np.arange(0, layer.shape[axis], step), axis)
    return layer


def height_levels(
    heights: NDArray[np.floating], is_open: NDArray[np.bool_]
) -> tuple[NDArray[np.uint8], tuple[float, float]]:
    """Levels from 1, or 0 for NaN, and the range that they span: the open ground's, rounded."""
    is_known = ~np.isnan(heights)
    known = heights[is_known & is_open] if (is_known & is_open).any() else np.zeros(1)
    low, high = float(known.min()), float(known.max())
    spare = max(LEAST_RELIEF - (high - low), 0) / 2
    # Noise of a centimetre or two must not add a decimetre to the scale.
    low, high = (
        math.floor(10 * (low - spare) + 0.25) / 10,
        math.ceil(10 * (high + spare) - 0.25) / 10,
    )
    levels = np.rint(np.interp(heights, (low, high), (1, HEIGHT_LEVELS)))
    return np.where(is_known, levels, 0).astype(np.uint8), (low, high)
