"""People leave the cloud and the written map, and what stands still does not."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.mesh_scans import block, sides
from tests.surveying import RULES, STARTS, floor_plan, sweep_at
from tests.uneven import GROUND_RULES, sheet, slab
from trigpoint.actors.coordinator.products import write_products
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.maps.clouds.read import read_cloud
from trigpoint.maps.meshes.mesh import join_meshes
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED
from trigpoint.maps.occupancy.read import read_map
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.beams import STEP, Station, echo_places
from trigpoint.planning.mapping.moving_objects import RangeImages
from trigpoint.planning.mapping.scan_projection import cloud_points, outline_of
from trigpoint.planning.readings import Rig, Sweep
from trigpoint.sim.survey.mesh_site import MeshSite

AZIMUTHS, ELEVATIONS = STEP * np.arange(1440), np.radians(np.arange(-60.0, 61.0))
ROOM = [
    slab(-6, -6, 6, 6, 0),
    *sides(-6, -6, 6, 6, 0, 3),
    slab(-3, 1, -1, 2, 0.88),  # A table, which the scanner sees edge-on.
    *block(-1.006, -1.006, -0.994, -0.994, 0, 2),  # A rod that far slices miss.
    sheet((0, -3, 0), (0, -2, 0), (0, -2, 2), (0, -3, 2)),  # Edge-on from x = 0.
]
PERSON = block(1.8, -0.2, 2.2, 0.2, 0, 1.75)
OFF_CENTRE = Rig(stage_offset=(0.1, -0.05), stage_yaw=0.4, scanner_offset=(0.08, 0.12))


def scan_of(parts, pose, rig):
    site = MeshSite(join_meshes(parts), RULES.radius, RULES.scan_range, rig, GROUND_RULES.ground)
    poses = np.tile((*pose.point, pose.heading, 0.0), (len(AZIMUTHS), 1))
    ranges = site.take_slices(poses, [], AZIMUTHS, ELEVATIONS, np.random.default_rng(0))
    return Sweep(AZIMUTHS, ELEVATIONS, ranges), Station(pose, 0.0, ())


def moved_in_first(scans, rig):
    images = RangeImages(io.BytesIO(), rig)
    for scan in scans:
        images.add(*scan)
    return images.moved(*scans[0])


@pytest.mark.parametrize("rig", [Rig(), OFF_CENTRE])
def test_a_person_goes_from_head_to_foot_and_nothing_thin_goes_too(rig):
    first = scan_of(ROOM + PERSON, Pose(-1.0, 0.0, 1.0), rig)
    others = [scan_of(ROOM, Pose(x, y, x), rig) for x, y in ((0.0, 4.0), (5.0, -4.0), (4.5, 3.0))]
    others = [(sweep, replace(at, z=0.02)) for sweep, at in others]
    moved = moved_in_first([first, *others], rig)
    x, y, z = echo_places(*first, rig)
    at_person = np.hypot(x - 2, y) < 0.4
    assert (at_person & (z > 0.05)).sum() > 800 and moved[at_person & (z > 0.15)].all()
    assert moved[at_person & (z > 0.05)].mean() > 0.995 and not moved[~at_person].any()


def test_silence_and_a_scan_that_is_out_of_place_remove_nothing():
    first = scan_of(ROOM + PERSON, Pose(), Rig())
    sweep, station = scan_of(ROOM, Pose(0.0, 4.0), Rig())
    silent = replace(sweep, ranges_mm=np.zeros_like(sweep.ranges_mm)), station
    misplaced = sweep, replace(station, pose=Pose(0.4, 4.4))
    assert not moved_in_first([first, silent, misplaced], Rig()).any()


@pytest.mark.parametrize("order", [1, -1])
def test_the_written_cloud_and_map_lack_a_person_whichever_scan_came_first(tmp_path, order):
    post, scans = (5, 7, 5.1, 7.1), []
    for boxes, parent in (([post, (8, 5, 8.4, 5.4)], (3.0, 5.0)), ([post], (7.0, 2.0))):
        sweep, station = sweep_at(floor_plan(*boxes), STARTS | {"parent": parent})
        outline = outline_of(sweep, station, RULES)
        scans.append(StoredScan(station, outline, sweep, len(scans), [[0.0, 0.0], [0.0, 0.0]]))
    raw = sum(len(cloud_points(scan.sweep, scan.station, RULES)) for scan in scans)
    result = write_products(tmp_path, RULES, [], lambda: scans[::order])

    cloud = np.concatenate(list(read_cloud(tmp_path / "cloud.laz")))
    assert (result.cloud_points, result.removed_points) == (len(cloud), raw - len(cloud))
    standing = cloud[cloud[:, 2] > 0.1, :2]
    assert np.linalg.norm(standing - (8.2, 5.2), axis=1).min() > 1
    assert np.linalg.norm(standing - (5.05, 7.05), axis=1).min() < 0.1
    grid = read_map(tmp_path / "map.yaml", None)

    def cell(x, y):
        return grid.cells[math.floor(10 * (y - grid.origin[1])), int(10 * (x - grid.origin[0]))]

    assert [cell(8.05, 5.25), cell(5.05, 7.05)] == [FREE, OCCUPIED]
