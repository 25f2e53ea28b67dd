"""What has moved away leaves the map, and nothing else does."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.mesh_scans import MeshSurvey, block, sides
from tests.surveying import RULES, STARTS, floor_plan, outline_at, sweep_at
from tests.uneven import sheet, slab
from trigpoint.maps.occupancy.grid import FREE
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.raster import OPEN, UNSEEN
from trigpoint.planning.mapping.scan_projection import outline_of
from trigpoint.planning.paths.routes import find_route

PARTITION = (7, 0, 7.2, 4.5), (7, 5.4, 7.2, 10)  # with a doorway of 0.9 m
PERSON, DOOR = (6.9, 4.8, 7.3, 5.1), (7.1, 4.5, 7.2, 5.4)
WEST, EAST = (4.0, 5.0), (10.0, 5.0)


def map_of(*outlines):
    site = OccupancyMap(RULES, WEST)
    for outline in outlines:
        site.add(outline)
    return site


def misplaced(outline, dx, dy, turn=0.0):
    pose = outline.station.pose
    pose = replace(pose, x=pose.x + dx, y=pose.y + dy, heading=pose.heading + turn)
    return replace(outline, station=replace(outline.station, pose=pose))


def to_walls(site, place):
    return np.linalg.norm(site.wall_points - place, axis=1).min()


@pytest.mark.parametrize("thing, scans", [(PERSON, 1), (DOOR, 1), (DOOR, 8)])
def test_one_scan_through_a_doorway_clears_it_from_jamb_to_jamb(thing, scans):
    site = map_of(*[outline_at(floor_plan(*PARTITION, thing), WEST)] * scans)
    assert find_route(site, WEST, (7.6, 4.95)) is None
    site.add(outline_at(floor_plan(*PARTITION), (5.0, 4.9)))
    assert to_walls(site, (7.1, 4.95)) == pytest.approx(0.45, abs=0.04)
    assert site.to_grid().cells[site.index_of((7.15, 4.95))] == FREE
    site.add(outline_at(floor_plan(*PARTITION), (6.3, 4.95)))
    assert find_route(site, WEST, EAST)


def test_a_door_that_shuts_is_a_wall_at_once_and_is_known_to_be_new():
    site = map_of(*[outline_at(floor_plan(*PARTITION), (6.0, 4.95))] * 5)
    assert find_route(site, WEST, EAST) and not len(site.appeared_points)
    site.add(outline_at(floor_plan(*PARTITION, DOOR), WEST))
    assert find_route(site, WEST, EAST) is None
    assert np.abs(site.appeared_points - (7.1, 4.95)).max(axis=0) == pytest.approx(
        (0, 0.25), abs=0.1
    )


def test_errors_of_pose_and_grazing_rays_clear_no_wall_and_no_post():
    posts = [(x, y, x + 0.1, y + 0.1) for x in (3, 5, 9, 11) for y in (2, 7)]
    grid, draw = floor_plan(*posts, (4, 4, 10, 4.1)), np.random.default_rng(0)
    places = [(2, 4.15), (12, 3.95), (7, 4.6), (7, 3.5), (1, 0.7), (13, 9.3), (4, 7), (10, 2)]
    outlines = [outline_at(grid, place) for place in places]
    site = map_of(*outlines)
    before = site.wall_points
    for outline in outlines * 2:
        site.add(misplaced(outline, *draw.uniform(-0.04, 0.04, 2), draw.uniform(-0.002, 0.002)))
        assert max(to_walls(site, point) for point in before[::5]) < 0.1
    assert min(site.walls.evidence["hits"][site.walls.within((2.9, 1.9), (3.2, 2.2))]) > 1


def test_a_scan_that_is_far_out_of_place_clears_nothing():
    site = map_of(outline := outline_at(floor_plan(), WEST))
    before = site.wall_points
    site.add(misplaced(outline, 0.4, 0.4))
    assert max(to_walls(site, point) for point in before[::5]) < 0.1


def narrowed(outline, place, rays, echoes):
    """The scan with something at `place`, so many slices wide and beams high."""
    pose = outline.station.pose
    bearing = math.atan2(place[1] - pose.y, place[0] - pose.x) - pose.heading
    met = round(bearing / outline.beam_width) + np.arange(rays) - rays // 2
    reach, counts = outline.reach.copy(), outline.echoes.copy()
    reach[met], counts[met] = math.dist(pose.point, place), echoes
    return replace(outline, reach=reach, echoes=counts)


@pytest.mark.parametrize(
    "rays, echoes, later, stays",
    [
        pytest.param(2, 40, (3.0, 5.0), True, id="a leg between the slices"),
        pytest.param(2, 40, (7.0, 5.0), False, id="a leg that is gone from close by"),
        pytest.param(60, 2, (6.0, 5.0), True, id="a table top between the beams"),
        pytest.param(60, 40, (3.0, 5.0), False, id="a panel that is gone"),
        pytest.param(60, 40, (8.0, 8.0), True, id="a panel seen edge-on"),
    ],
)
def test_only_rays_that_must_have_met_a_thing_count_against_it(rays, echoes, later, stays):
    grid, place = floor_plan(), (8.0, 5.0)
    site = map_of(narrowed(outline_at(grid, (6.0, 5.0)), place, rays, echoes))
    site.add(outline_at(grid, later))
    assert (to_walls(site, place) < 0.05) == stays


def test_a_look_clears_nothing_as_odometry_placed_it():
    site = map_of(outline_at(floor_plan(PERSON), WEST))
    site.add(outline_at(floor_plan(), WEST), is_look=True)
    assert to_walls(site, (6.9, 4.95)) < 0.05


def test_on_a_mesh_a_person_leaves_level_ground_with_headroom_and_a_table_stays():
    room = [slab(-4, -4, 4, 4, 0), *sides(-4, -4, 4, 4, 0, 2.5), slab(-3, 1, -1, 2, 0.8)]
    room.append(sheet((0, -3, 0), (0, -2, 0), (0, -2, 2), (0, -3, 2)))
    survey = MeshSurvey([*room, *block(1.8, -0.2, 2.2, 0.2, 0, 1.75)]).scan((-1.0, 0.0))
    site, later = survey.site, MeshSurvey(room)
    assert to_walls(site, (2, 0)) < 0.25
    later.planner = survey.planner
    later.scan((0.0, 0.0))
    there = site.disc((1.9, 0), 0.4)
    assert (site.state[there] == OPEN).all() and not site.ground.hazard[there].any()
    assert np.abs(site.ground.height[there]).max() < 0.01
    assert site.ground.headroom[there].min() >= site.ground.limits.headroom - 0.001
    assert find_route(site, (0.0, 0.0), (2.0, 0.0))
    assert to_walls(site, (-2, 1)) < 0.1 and to_walls(site, (0, -2.5)) < 0.1


@pytest.mark.parametrize("floor_to", [2.0, 6.0])
def test_where_nothing_answers_the_floor_is_free_only_to_its_last_echo(floor_to):
    sweep, station = sweep_at(floor_plan(width=40), STARTS)
    levels = sweep.ranges_mm / 1000 * np.cos(sweep.elevations)
    is_black = (np.cos(sweep.azimuths)[:, None] > 0.99) & (levels > floor_to)
    site = map_of(outline_of(replace(sweep, ranges_mm=sweep.ranges_mm * ~is_black), station, RULES))
    places = [(3 + run, 5.0) for run in (floor_to - 0.5, floor_to + 0.1)]
    assert site.state[site.index_of(places)].tolist() == [OPEN, UNSEEN]
    answered = map_of(outline_of(sweep, station, RULES))
    assert answered.state[answered.index_of((22.8, 5.0))] == OPEN
