"""What a survey leaves behind, placed by the adjusted poses: map, ground, cloud and stations."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from trigpoint.actors.coordinator.adjustment_warnings import network_warnings
from trigpoint.actors.coordinator.floor_plan import write_floor_plan
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.actors.coordinator.registration import carried_station
from trigpoint.actors.coordinator.stations_table import write_stations
from trigpoint.actors.coordinator.survey_cloud import PointLabeller
from trigpoint.maps.clouds.points import PointBatch, Points
from trigpoint.maps.clouds.source import CloudLayout
from trigpoint.maps.clouds.write_las import write_las
from trigpoint.maps.crs import wkt_of
from trigpoint.maps.occupancy.write import write_map
from trigpoint.maps.terrain.geotiff import write_geotiff
from trigpoint.maps.terrain.height_grid import Terrain
from trigpoint.planning.formation.robot_names import CHILDREN, PARENT
from trigpoint.planning.geometry import Pose, wrap
from trigpoint.planning.localization.accuracy import (
    AdjustedStation,
    Adjustment,
)
from trigpoint.planning.localization.control import (
    ControlTie,
    control_only,
    target_residuals,
    tie_to_control,
    unseen_warnings,
)
from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.localization.georeference import fit_georeference
from trigpoint.planning.localization.grid_scale import grid_scale, site_grid
from trigpoint.planning.localization.marginals import Singular
from trigpoint.planning.localization.match_residuals import match_residuals, match_warnings
from trigpoint.planning.localization.network_adjustment import Network, adjust
from trigpoint.planning.localization.sighting_model import prism_lean
from trigpoint.planning.mapping.beams import Floats, Station
from trigpoint.planning.mapping.heard_surfaces import Segment, joined_segments, points_on
from trigpoint.planning.mapping.moving_objects import RangeImages, without_moved
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.scan_projection import ScanOutline, outline_of, placed_echoes
from trigpoint.planning.mapping.wall_echoes import wall_echoes
from trigpoint.planning.mapping.wall_points import WallPoints
from trigpoint.planning.readings import Rig, Sweep
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import SurveyLimits

UNADJUSTED = "The sightings were not adjusted, so the results stand on the live poses: {}."


def write_products(
    folder: Path,
    rules: SurveyRules,
    fixes: Sequence[Fix],
    scans: Callable[[], Iterable[StoredScan | None]],
    children: Sequence[str] = CHILDREN,
    looks: Callable[[int], Iterable[StoredScan]] = lambda scans: (),
    glass: Sequence[Segment] = (),
    target_fixes: Sequence[TargetFix] = (),
) -> Adjustment:
    """Goes through the scans several times, and holds one at a time. A lost one keeps its number.

    What moved is left out of the cloud and the map.
    `looks` gives those that followed so many scans.
    """
    ties = (scan.registration for scan in scans() if scan and scan.registration)
    matches = [match for tie in ties for match in tie.matches]
    targets, scale, control = rules.brief.targets, grid_scale(rules.brief), ControlTie()
    try:
        if fixes and fixes[0].stands[0]:
            raise Singular("the sightings from the start, which define the frame, are lost")
        adjusted_to = partial(
            adjust, fixes, rules.rig, matches, control_only(target_fixes, targets)
        )
        network, control = tie_to_control(adjusted_to(), targets, scale, adjusted_to)
        warnings = network_warnings(network, fixes, children)
    except Singular as error:
        network, warnings = adjust([], rules.rig), [UNADJUSTED.format(error)]
    robots = (PARENT, *children)
    starts = {robots[k]: place for k, place in _starts(network, fixes, rules.rig).items()}
    tie, control_warnings = control.georeference, control.warnings
    if tie is None:
        tie, of_starts = fit_georeference(rules.brief.control, starts, scale)
        control_warnings = [*control_warnings, *of_starts]
    measured = target_residuals(targets, target_fixes, network, rules.rig, tie, control.rejected)
    control_warnings = [*control_warnings, *unseen_warnings(targets, measured)]
    frame, height = (tie.frame, tie.height) if tie else (Pose(), 0.0)
    on_grid = tie.place if tie else frame.outward
    # The geofence is in the survey's frame, and this map shows only what was seen.
    plain = replace(rules, brief=SurveyLimits())
    site: OccupancyMap | None = None
    stations: list[AdjustedStation] = []
    corrections: list[tuple[Pose, Pose]] = []
    walls: list[WallPoints] = []
    removed = 0

    def adjusted(number: int, scan: StoredScan) -> AdjustedStation:
        live = scan.station
        pose, z, in_plan = live.pose, live.z, scan.covariance
        if scan.setup in network.covariances:
            x, y, z, heading = network.places[0, scan.setup].tolist()
            pose, covariance = Pose(x, y, wrap(heading)), network.covariances[scan.setup]
            in_plan = covariance[:2, :2].tolist()
        return AdjustedStation(number, pose, z, in_plan, live.tilt)

    def on_site(station: Station, old: Pose, new: Pose, z: float) -> Station:
        """Moved as `old` is to `new`, and into the site's frame."""
        final = Pose(*on_grid(new.point), new.heading + frame.heading)
        return carried_station(station, old, final, z + height)

    def draw(scan: StoredScan, move: tuple[Pose, Pose, float], moved: Floats | None) -> ScanOutline:
        """Add a scan to the map without its `moved` points, or a look, which has none."""
        nonlocal site
        corrections.append(move[:2])
        station = on_site(scan.station, *move)
        site = site or OccupancyMap(plain, station.pose.point)
        if scan.outline.ground:  # Its heights are tied to the cells of the live map.
            outline = outline_of(scan.sweep, station, rules)
        else:
            outline = replace(scan.outline, station=on_site(scan.outline.station, *move))
        site.add(outline if moved is None else without_moved(outline, moved), moved is None)
        return outline

    def to_site(points: Points) -> Floats:
        return tie.to_site(points) if tie else np.asarray(points, float)

    def placed() -> Iterator[tuple[Sweep, Station]]:
        """In the survey's frame."""
        for number, scan in enumerate(scans()):
            if scan:
                at = adjusted(number, scan)
                yield scan.sweep, carried_station(scan.station, scan.station.pose, at.pose, at.z)

    def chunks(images: RangeImages, labeller: PointLabeller) -> Iterator[PointBatch]:
        nonlocal removed
        for number, scan in enumerate(chain(scans(), [None])):  # Looks may follow the last scan.
            for look in looks(number):
                draw(look, _look_correction(look, network, fixes), None)
            if scan is None:
                continue
            stations.append(at := adjusted(number, scan))
            move = scan.station.pose, at.pose, at.z
            station = carried_station(scan.station, *move)
            points, echoes = placed_echoes(scan.sweep, station, rules)
            sweep = replace(scan.sweep, ranges_mm=scan.sweep.ranges_mm * echoes)
            has_moved = images.moved(sweep, station)[echoes]
            removed += int(has_moved.sum())
            points = to_site(points)
            outline, points = draw(scan, move, points[has_moved]), points[~has_moved]
            echoes[echoes] = ~has_moved
            walls.append(wall_echoes(outline, points))
            yield labeller.labelled(number, scan.sweep, echoes, points, outline)

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder) as file:
        images = RangeImages(file, rules.rig)
        for sweep, station in placed():
            images.add(sweep, station)
        layout = CloudLayout(wkt=wkt_of(rules.brief.crs) if tie and rules.brief.crs else None)
        batches = chunks(images, PointLabeller(rules, placed, to_site))
        points = write_las(folder / "cloud.laz", batches, layout)
    if site is None:
        site = OccupancyMap(plain, frame.point)
    panes = joined_segments([_corrected(pane, corrections) for pane in glass])
    site.add_glass([on_grid((x, y)) for x, y in points_on(panes).tolist()])
    write_map(site.to_grid(), folder / "map.yaml")
    if site.ground and site.boxes:
        heights, cell = site.ground.height.astype(float), (site.cell, site.cell)
        write_geotiff(Terrain(heights, cell, site.to_grid().origin[:2]), folder / "ground.tif")
    write_stations(folder / "stations.csv", stations, tie, rules.ground is not None)
    counts = network.sightings, network.redundancy
    start_heights = {robot: place[2] for robot, place in starts.items() if rules.ground}
    residuals = match_residuals(
        matches, network.residuals, {s.number: s.pose.point for s in stations}
    )
    warnings += [*match_warnings(residuals), *control_warnings]
    adjustment = Adjustment(stations, *counts, network.misfit, tie, warnings, start_heights)
    adjustment = replace(adjustment, targets=measured)
    adjustment = replace(adjustment, crs=site_grid(rules.brief) if tie else None, glass=panes)
    write_floor_plan(folder / "floorplan.dxf", site, walls, adjustment, rules.brief.targets)
    return replace(adjustment, cloud_points=points, removed_points=removed, matches=residuals)


def _corrected(pane: Segment, corrections: Sequence[tuple[Pose, Pose]]) -> Segment:
    """Moved as the nearest station was, from its live pose to its adjusted one."""
    nearest = min(corrections, key=lambda at: math.dist(at[0].point, pane[0]), default=None)
    old, new = nearest or (Pose(), Pose())
    return new.outward(old.inward(pane[0])), new.outward(old.inward(pane[1]))


def _starts(network: Network, fixes: Sequence[Fix], rig: Rig) -> dict[int, list[float]]:
    """Where each robot was fixed at its start. The children are set down facing as the parent."""
    starts = {}
    for (robot, stand), place in network.places.items():
        if stand == 0:
            fix = next(fix for fix in fixes if fix.stands[robot] == 0)
            heading = float(fixes[0].place_of(0)[3])
            lean = prism_lean(rig, robot - 1, fix.tilt_of(robot), heading) if robot else 0.0
            starts[robot] = (place[:3] - lean).tolist()
    return starts


def _look_correction(
    look: StoredScan, network: Network, fixes: Sequence[Fix]
) -> tuple[Pose, Pose, float]:
    """The set-up that a look set out from, live and adjusted, and the look's z to suit."""
    fix = next((fix for fix in reversed(fixes) if fix.stands[0] <= look.setup), None)
    if fix is None or (0, fix.stands[0]) not in network.places:
        return look.station.pose, look.station.pose, look.station.z
    old, new = fix.place_of(0), network.places[0, fix.stands[0]]
    z = look.station.z + float(new[2] - old[2])
    return Pose(*old[[0, 1, 3]].tolist()), Pose(*new[[0, 1, 3]].tolist()), z
