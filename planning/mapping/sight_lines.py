"""Whether the total station would see a prism: past walls and, on uneven ground, over crests."""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.ground_model import GroundModel
from trigpoint.planning.mapping.hazards import OVERHANG, WALL
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.mapping.ray_casting import Field, in_sight, nearby_height

Floats = NDArray[np.float64]

AIR_MARGIN = 0.08  # [m] that a line keeps from what is over and under it
BESIDE = 0.3  # [cells] more than the sight width, as a cell's air holds only for the whole cell


def has_sight_line(
    site: OccupancyMap, station: Point, places: Floats, span: tuple[float, float], room: float = 1.0
) -> NDArray[np.bool_]:
    """For a parent at `station` and a child at each place, with a length within `span` metres.

    `room` is the share of the sight width that the line must have beside it.
    """
    (x, y), cells = site.to_cells(station), site.to_cells(places)
    width = room * site.rules.sight_width / site.cell
    lengths = span[0] / site.cell, span[1] / site.cell
    if (ground := site.ground) is None:
        return in_sight(site.sight_gap, x, y, cells, lengths, width)
    rig = site.rules.rig
    return _through_free_air(
        site.state, ground.hazard, site.gap, ground.air_low, ground.air_high,
        _mast_tops(site, ground, np.array([[x, y]]), rig.station_height)[0],
        _mast_tops(site, ground, cells, rig.prism_height),
        np.hypot(*(cells - (x, y)).T), lengths, width, site.cell,
    )  # fmt: skip


def sight_room(site: OccupancyMap) -> Field:
    """As the map's `sight_gap`, but a line may also cross cells with free air, such as a pit's."""
    if (ground := site.ground) is None:
        return site.sight_gap
    has_air = ground.air_high - ground.air_low > 4 * AIR_MARGIN
    has_air[[0, 1, -2, -1]] = has_air[:, [0, 1, -2, -1]] = False
    return np.maximum(site.sight_gap, has_air * np.float32(site.rules.sight_width / site.cell + 1))


def _mast_tops(site: OccupancyMap, ground: GroundModel, cells: Floats, mast: float) -> Floats:
    """The x and y in cells, and the z in metres, of an instrument that leans with the ground."""
    columns, rows = cells.astype(np.int64).T
    rise = np.column_stack([ground.rise_x[rows, columns], ground.rise_y[rows, columns]])
    upright = mast / np.sqrt(1 + (rise**2).sum(axis=1))
    heights = _heights_under(ground.height, cells)
    return np.column_stack([cells - rise * upright[:, None] / site.cell, heights + upright])


@jit
def _heights_under(height: Field, cells: Floats) -> Floats:
    return np.array([nearby_height(height, cells[k, 0], cells[k, 1]) for k in range(len(cells))])


@jit
def _through_free_air(
    state: NDArray[np.uint8],
    hazard: NDArray[np.uint8],
    gap: Field,
    air_low: Field,
    air_high: Field,
    eye: Floats,
    prisms: Floats,
    apart: Floats,
    span: tuple[float, float],
    width: float,
    cell: float,
) -> NDArray[np.bool_]:
    result = np.zeros(len(prisms), np.bool_)
    for index in range(len(prisms)):
        dx, dy, dz = prisms[index, 0] - eye[0], prisms[index, 1] - eye[1], prisms[index, 2] - eye[2]
        if not (span[0] <= apart[index] and math.hypot(apart[index], dz / cell) <= span[1]):
            continue
        length, run, is_free = max(math.hypot(dx, dy), 1e-9), 0.0, True
        while is_free and run < length:
            share = run / length
            x, y, z = eye[0] + share * dx, eye[1] + share * dy, eye[2] + share * dz
            is_roomy = gap[int(y), int(x)] > width + 1
            for side in range(0 if is_roomy else -2, 1 if is_roomy else 3):
                aside = side * (width + BESIDE) / 2 / length
                row, column = int(y + aside * dx), int(x - aside * dy)
                low, high = air_low[row, column], air_high[row, column]
                # One scan's beams may slip between the rails of a fence that another's met.
                is_free &= hazard[row, column] != WALL and hazard[row, column] != OVERHANG
                is_footprint = state[row, column] == OPEN and low > high
                is_free &= is_footprint or low + AIR_MARGIN < z < high - AIR_MARGIN
            run += 1.5 if gap[int(y), int(x)] > width + 3 else 0.6
        result[index] = is_free
    return result
