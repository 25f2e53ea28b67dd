"""A survey's floorplan.dxf: its walls, stations and targets, and where it stopped seeing."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from trigpoint.maps.dxf import FloorPlanDrawing, write_dxf
from trigpoint.planning.localization.accuracy import Adjustment
from trigpoint.planning.mapping.beams import Floats
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.wall_echoes import still_standing
from trigpoint.planning.mapping.wall_lines import wall_lines
from trigpoint.planning.mapping.wall_points import WallPoints
from trigpoint.planning.survey_limits import Target

FEWEST_CELLS = 3  # of a stretch of frontier that is drawn


def write_floor_plan(
    path: Path,
    site: OccupancyMap,
    echoes: Sequence[WallPoints],
    adjustment: Adjustment,
    targets: Sequence[Target],
) -> None:
    """`site` and `echoes` are in site coordinates already, if the adjustment has a tie."""
    tie = adjustment.tie

    def from_survey(places: ArrayLike) -> Floats:
        flat = np.reshape(np.asarray(places, np.float64), (-1, 2))
        return tie.to_site(np.pad(flat, ((0, 0), (0, 1))))[:, :2] if tie else flat

    measured = {target.name: target.place for target in adjustment.targets if target.place}
    marks = []
    for target in targets:
        if place := measured.get(target.name):
            marks.append((target.name, from_survey(place[:2])[0].tolist()))
        else:
            given = (target.east, target.north) if tie else target.near
            marks.append((f"{target.name} (not seen)", given))
    stations = [
        (str(station.number + 1), from_survey(station.pose.point)[0].tolist())
        for station in adjustment.stations
    ]
    plan = FloorPlanDrawing(
        wall_lines(still_standing(sum(echoes, WallPoints()), site.walls)),
        from_survey(adjustment.glass).reshape(-1, 2, 2),
        stations,
        marks,
        _round_the_frontier(site),
    )
    write_dxf(plan, path)


def _round_the_frontier(site: OccupancyMap) -> list[Floats]:
    """Rings round each stretch where seen floor ends with no wall."""
    import shapely

    stretches, _ = ndimage.label(site.edge, np.ones((3, 3)))
    is_drawn = site.edge & (np.bincount(stretches.ravel()) >= FEWEST_CELLS)[stretches]
    cells = np.asarray(shapely.points(site.to_metres(centres_of(is_drawn))))
    strips = shapely.union_all(shapely.buffer(cells, 0.75 * site.cell, cap_style="square"))
    rings = shapely.get_rings(shapely.get_parts(strips.simplify(0.75 * site.cell)))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]
