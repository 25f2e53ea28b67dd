"""What the report takes from a survey's journal: the map after each scan, and the plans."""

from dataclasses import dataclass, replace

import numpy as np

from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.journal_files import as_warnings
from trigpoint.actors.coordinator.picture import hazard_kinds, height_levels
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.jobs.survey.report.drawing import GroundLayers
from trigpoint.jobs.survey.report.shading import UNCHANGED, Bytes, marked, png_of, shaded, widened
from trigpoint.jobs.survey.report.timeline import Look
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.report.parts import png_url


@dataclass(frozen=True)
class Patch:
    """The cells that a sweep changed, as a PNG whose first row is the lowest. `corner` is in m."""

    corner: Point
    png: str


@dataclass(frozen=True)
class History:
    """`site` is the map at the end, and `areas` the m² that it held after each scan."""

    limits: SurveyLimits
    site: OccupancyMap
    patches: list[Patch]
    areas: list[float]
    looks: list[Look]
    plans: list[Explanation]
    stations: dict[int, tuple[Pose, float]]
    problems: list[str]
    ground: GroundLayers | None


def read_history(journal: FolderJournal, start: Point, scans: int) -> History:
    """Draws the scans again as the coordinator did, on the poses believed then, one at a time."""
    site = OccupancyMap(replace(journal.rules, brief=SurveyLimits()), start)
    changes, areas, looks, stations = [], [], [], {}
    of_scans: list[str] = []
    of_plans: list[str] = []
    for number, scan in zip(range(scans), journal.scans(scans, of_scans), strict=False):
        changes.append(_add(site, scan))
        areas.append(site.open_area)
        if scan is not None:
            stations[number] = scan.station.pose, scan.station.z
        for look in journal.looks(number + 1, of_scans):
            before = site.open_area
            changes.append(_add(site, look))
            looks.append(Look(number + 1, look.station.pose.point, max(site.open_area - before, 0)))
    ground = _ground_of(site)
    patches = [_patch(site, corner, shades, ground) for corner, shades in changes]
    plans = journal.plans(problems=of_plans)
    problems = as_warnings([*of_scans, *of_plans], "This page's slider does without it.")
    return History(
        journal.rules.brief, site, patches, areas, looks, plans, stations, problems, ground
    )


def _ground_of(site: OccupancyMap) -> GroundLayers | None:
    if site.ground is None:
        return None
    levels, span = height_levels(site.ground.height, site.state == OPEN)
    return GroundLayers(site.to_grid(), hazard_kinds(site.ground), levels, span)


def _shades(site: OccupancyMap) -> Bytes:
    if site.ground is None:
        return site.state.copy()
    return widened(marked(site.state, hazard_kinds(site.ground)))


def _add(site: OccupancyMap, scan: StoredScan | None) -> tuple[Point, Bytes]:
    """Returns the lower left corner of what changed, and the new shades from there."""
    old, old_corner = _shades(site), site.to_metres((0, 0))
    if scan is not None:
        site.add(scan.outline)
    new, before = _shades(site), np.zeros_like(site.state)
    left, bottom = np.rint(site.to_cells(old_corner)).astype(int)
    before[bottom : bottom + old.shape[0], left : left + old.shape[1]] = old
    changed = new != before
    rows, columns = (np.flatnonzero(changed.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    window = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    shades = np.where(changed[window], new[window], np.uint8(UNCHANGED))
    return site.point_at((columns[0], rows[0])), shades


def _patch(site: OccupancyMap, corner: Point, shades: Bytes, ground: GroundLayers | None) -> Patch:
    """Ground has its last height from the first, so that one scale serves every step."""
    if ground:
        left, bottom = np.rint(site.to_cells(corner)).astype(int)
        shades = shaded(shades, ground.levels[bottom:, left:][: len(shades), : shades.shape[1]])
    return Patch(corner, png_url(png_of(shades)))
