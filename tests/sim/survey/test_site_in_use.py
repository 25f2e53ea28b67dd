"""Doors, glass and people, as the instruments and the bodies meet them on a map and on a mesh."""

import math

import numpy as np
import pytest

from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.sim.survey.scenario import Door, Pane, Scenario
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
