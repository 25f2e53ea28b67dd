"""Doors, glass and people, as the instruments and the bodies meet them on a map and on a mesh."""

import math

import numpy as np
import pytest

from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.sim.survey.scenario import Door, Pane, Scenario
from trigpoint.sim.survey.walls import TrueWalls
from trigpoint.sim.survey.world import World

STARTS = {"parent": (2.0, 3.0), "child1": (8.0, 3.0), "child2": (2.0, 5.0)}
DOORWAY = (5.0, 2.4), (5.0, 3.6)
# Two rooms, of which the east one is the larger, as boxes of x, y, x and y.
WALLS = [(0, 0, 12, 0.1), (0, 5.9, 12, 6), (0, 0, 0.1, 6), (11.9, 0, 12, 6)]
WALLS += [(4.9, 0, 5.1, 2.4), (4.9, 3.6, 5.1, 6)]


def rooms_map():
    cells = np.full((60, 120), FREE, np.int8)
    for west, south, east, north in np.rint(10 * np.array(WALLS)).astype(int):
        cells[south:north, west:east] = OCCUPIED
    return Grid(cells, 0.1)


def rooms_mesh():
    quads = [[(0, 0, 0), (12, 0, 0), (12, 6, 0), (0, 6, 0)]]
    for west, south, east, north in WALLS:
        around = [(west, south), (east, south), (east, north), (west, north)]
        for a, b in zip(around, np.roll(around, 1, axis=0), strict=True):
            quads.append([(*a, 0), (*b, 0), (*b, 2.5), (*a, 2.5)])
    triangles = 4 * np.arange(len(quads))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return Mesh(np.array(quads, float).reshape(-1, 3), triangles.reshape(-1, 3))


@pytest.fixture(params=[rooms_map, rooms_mesh])
def make(request):
    def world(seed=0, starts=STARTS, **scenario):
        rules = {"radius": 0.35, "scan_range": 20, "baseline": (1, 50), "seed": seed}
        return World(request.param(), starts, **rules, scenario=Scenario(**scenario))

    return world


def level_ranges(world, *times):
    """Metres along a level beam that points east, at each of these times."""
    return (world.slices(max(times), times, 0.0, 0.1, 1)[:, 0] / 1000).tolist()


def heard(world, now, heading=0.0, ahead=0.0):
    """The middle one of several readings, since some echoes are lost."""
    return float(np.median(world.sonar(now, "parent", [(ahead, 0.0, heading)] * 9)))


def drive(world, now, path, robot="parent"):
    world.load(now, robot, path)
    world.proceed(now, robot, 1e6)


def touched(world, now):
    return [(hit["robot"], hit["with"]) for hit in world.result(now)["collisions"]]


def test_a_door_stops_light_and_sound_only_while_it_is_shut(make):
    world = make(doors=[Door(*DOORWAY, [(0, 10), (20, 30)])])
    assert heard(world, 5, ahead=2.0) == pytest.approx(1.0, abs=0.02)
    assert set(world.prisms(5)) == {"child2"}
    assert heard(world, 15, ahead=2.0) == pytest.approx(3.65, abs=0.02)
    assert set(world.prisms(15)) == {"child1", "child2"}
    assert level_ranges(world, 5, 15, 25) == pytest.approx([3.0, 5.65, 3.0], abs=0.03)
    assert world.result(26)["doors"][0]["closed"] == [[0, 10], [20, 26]]


def test_light_passes_glass_and_sound_does_not_unless_it_glances_off(make):
    world = make(glass=[Pane((3.0, 0.1), (3.0, 5.9))])
    assert level_ranges(world, 1) == pytest.approx([5.65], abs=0.03)
    assert "child1" in world.prisms(1)
    assert heard(world, 1) == pytest.approx(1.0, abs=0.02)
    assert heard(world, 1, math.radians(-65)) > 3


@pytest.mark.parametrize(
    ("scenario", "causes"),
    [
        ({"glass": [Pane(*DOORWAY)]}, ["glass"]),
        ({"doors": [Door(*DOORWAY, [(0, 100)])]}, ["door"]),
        ({"doors": [Door(*DOORWAY, [(0, 1), (50, 100)])]}, []),
        ({"scripted": [[(0, 4.0, 3.5)]]}, ["person"]),
        ({"scripted": [[(0, 4.0, 3.6)]]}, []),
        ({"scripted": [[(0, 4.0, 3.0), (2, 4.0, 5.0)]]}, []),
    ],
)
def test_contact_is_counted_with_what_is_there_at_the_time(make, scenario, causes):
    world = make(**scenario)
    drive(world, 0, [(4.5, 0.0)])
    assert touched(world, 60) == [("parent", cause) for cause in causes]


def test_a_door_waits_for_a_robot_and_for_a_person(make):
    stays = [(0, 5.0, 3.0), (20, 5.0, 3.0), (22, 7.0, 2.0)]
    door = Door(*DOORWAY, [(10, 30), (50, 200)])
    world = make(doors=[door], scripted=[stays])
    drive(world, 35, [(3.0, 0.0)])
    drive(world, 100, [(0.0, 0.0)])
    (first, _), (second, _) = world.result(300)["doors"][0]["closed"]
    assert 20.5 < first < 22
    assert 104 < second < 107
    assert touched(world, 300) == []


def test_a_person_is_in_each_slice_where_they_were_then_and_hides_a_prism(make):
    world = make(scripted=[[(0, 4.0, 1.0), (2, 4.0, 3.0), (10, 4.0, 3.0), (12, 4.0, 5.0)]])
    assert set(world.prisms(5)) == {"child2"}
    assert heard(world, 5) == pytest.approx(1.8, abs=0.02)
    assert level_ranges(world, 1, 5, 11) == pytest.approx([5.65, 1.8, 5.65], abs=0.03)
    assert set(world.prisms(11)) == {"child1", "child2"}
    path = [[0, 4, 1], [2, 4, 3], [10, 4, 3], [11, 4, 4]]
    assert world.result(11)["people"][0]["path"] == path


def walks(world, now):
    """Each person's x and y at every tenth of a second."""
    times = np.arange(0, now, 0.1)
    paths = [np.array(person["path"]).T for person in world.result(now)["people"]]
    return np.array([[np.interp(times, t, x), np.interp(times, t, y)] for t, x, y in paths]).mT


def test_people_walk_at_a_metre_a_second_through_doorways_and_stand_about(make):
    world = make(people=4)
    places = walks(world, 1500)
    speeds = np.linalg.norm(np.diff(places, axis=1), axis=2) / 0.1
    assert np.median(speeds[speeds > 0]) == pytest.approx(1.0, abs=0.01)
    assert speeds.max() < 1.02
    for own, moves in zip(places, speeds > 0, strict=True):
        assert own[:, 0].min() < 4 < 6 < own[:, 0].max()
        assert 20 < 0.1 * np.diff(np.flatnonzero(moves)).max() < 120
    in_doorway = (np.abs(places[:, 1:, 0] - 5) < 0.4) & (np.abs(places[:, 1:, 1] - 3) < 0.6)
    assert (in_doorway & (speeds == 0)).sum() > 50
    assert TrueWalls(rooms_map()).clearance(places[:, ::3], 1).min() > 0.15
    assert np.linalg.norm(places[:, :, None] - list(STARTS.values()), axis=3).min() > 0.9
    assert touched(world, 1500) == []


def test_people_pass_neither_glass_nor_a_shut_door(make):
    pane = Pane((10.0, 0.0), (10.0, 6.0))
    places = walks(make(people=6, doors=[Door(*DOORWAY, [(0, 400)])], glass=[pane]), 900)
    is_east = places[..., 0] > 5
    assert places[..., 0].max() < 9.8
    assert (is_east[:, :4000] == is_east[:, :1]).all()
    assert (is_east[:, 4000:] != is_east[:, :1]).any()


def test_people_do_not_step_in_front_of_a_driving_robot(make):
    world = make(people=8)
    for leg in range(20):
        drive(world, 20 * leg, [(0.0, 2.0 - 4 * (leg % 2))], "child1")
        drive(world, 20 * leg + 10, [(3.0, 0.0), (0.0, 0.0)], "child1")
    places, times = walks(world, 400), np.arange(0, 400, 0.1)
    robot = world._tracks["child1"].rows_at(times)[:, :2]
    steps, offsets = np.diff(places, axis=1), (robot - places)[:, :-1]
    gaps = np.linalg.norm(offsets, axis=2)
    walks_at_it = (steps * offsets).sum(axis=2) > 0.05 * gaps
    # This robot is deaf, so it runs into some who stand. None of them was walking at it.
    meets = np.diff((gaps < 0.55).astype(int), prepend=0) > 0
    assert meets.any() and not (meets & walks_at_it).any()
    assert (walks_at_it & (gaps < 2)).any()


def test_what_people_do_depends_on_the_seed_and_not_on_who_asks(make):
    def people(seed, questions):
        world = make(seed, people=3, doors=[Door(*DOORWAY, [(30, 60)])])
        drive(world, 0, [(0.0, -2.0), (3.0, 0.0), (-2.0, 0.0)], "child1")
        for now in np.linspace(0, 100, questions):
            heard(world, now)
        return world.result(100)["people"]

    assert people(1, 0) == people(1, 150) != people(2, 0)


def scan(world, now, number):
    world.start_scan(now)
    world.turn_stage(now, math.tau * (number % 2), 0.2)
    world.finish_scan(now + 32)
    world.note_scan(number, (0, 0), np.zeros((2, 2)))
    return world.coverage_percent()


def test_floor_counts_once_a_robot_could_have_reached_it():
    def world(site, **scenario):
        rules = {"radius": 0.35, "scan_range": 20, "baseline": (1, 50), "seed": 0}
        return World(site, STARTS, **rules, scenario=Scenario(**scenario))

    for site in (rooms_map(), rooms_mesh()):
        assert scan(world(site, glass=[Pane(*DOORWAY)]), 0, 1) > 99.5
        shut = world(site, doors=[Door(*DOORWAY, [(0, 50)])])
        assert scan(shut, 0, 1) > 99.5
        assert shut.result(60)["coverage_percent"] == pytest.approx(100 * 4.8 / 11.6, abs=1.5)
        assert scan(shut, 60, 2) == scan(world(site), 0, 1) > 60
