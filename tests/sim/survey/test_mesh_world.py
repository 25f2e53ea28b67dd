"""The world on a mesh: where robots stand, what harms them, and what their instruments read."""

import asyncio
import json
import math
import sys
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from tests.uneven import GROUND_RULES, RAMP, STOREY, YARD_STARTS, hazards, mesh_world, slab, wall
from trigpoint.common.errors import InputError
from trigpoint.devices.interfaces import NotLevel
from trigpoint.maps.meshes.mesh import Mesh, join_meshes
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.beams import Station, echo_places
from trigpoint.planning.mapping.scan_projection import is_whole, outline_of
from trigpoint.planning.readings import Rig, Slip, Tilt
from trigpoint.planning.rules import GroundLimits
from trigpoint.sim.clock import SimClock
from trigpoint.sim.survey import devices
from trigpoint.sim.survey.world import SURVEY_CALLS
from trigpoint.sim.world_log import WorldLog

ALONE = {"child1": (1.0, 1.0), "child2": (1.0, 13.0)}


def drive(world, robot, *offsets, now=0.0):
    world.load(now, robot, offsets)
    world.proceed(now, robot, 50.0)
    return world.result(now + 50.0)


def sweep(world, slices=1440):
    world.start_scan(0.0)
    world.turn_stage(0.0, math.tau, math.tau * 25 / slices)
    return world.finish_scan(60.0)


def hillside(degrees):
    rise = math.tan(math.radians(degrees))
    return slab(-10, -10, 20, 20, -10 * rise, rise), rise


@pytest.mark.parametrize(
    ("y", "kind", "cause", "x"),
    [
        (3, "fall", "drop", 7 - 0.28),
        (5, "step", "step", 6 - 0.28),
        (7, "tip", "slope", 6.13),
        (9, "touch", "overhang", 7 - 0.35),
        (11, "touch", "obstacle", 7 - 0.35),
    ],
)
def test_each_harm_is_one_collision_of_its_kind(y, kind, cause, x):
    world = mesh_world(starts={"parent": (5.0, y), **ALONE})
    (hit,) = drive(world, "parent", (3.6, 0.0))["collisions"]
    assert (hit["robot"], hit["kind"], hit["with"]) == ("parent", kind, cause)
    assert hit["at"][:2] == approx([x, y], abs=0.07)


@pytest.mark.parametrize(
    ("y", "limits"),
    [
        (1, GroundLimits()),
        (13, GroundLimits()),
        (5, GroundLimits(max_step=0.07, max_slope=math.radians(20))),
        (7, GroundLimits(max_slope=math.radians(22))),
    ],
)
def test_ground_near_the_limits_does_no_harm(y, limits):
    world = mesh_world(starts={"parent": (5.0, y), **ALONE}, ground=limits)
    assert drive(world, "parent", (3.6, 0.0))["collisions"] == []


def test_a_logged_path_lies_on_the_ground():
    world = mesh_world(starts={"parent": (4.8, 1.0), **ALONE})
    result = drive(world, "parent", (4.0, 0.0))
    path = np.array(result["steps"][0]["path"])
    assert result["robots"]["parent"]["start"] == [4.8, 1.0, 0.0] == path[0].tolist()
    assert max(math.dist(a, b) for a, b in pairwise(path)) <= 0.5
    xs = np.linspace(4.8, 8.7, 400)
    assert np.interp(xs, path[:, 0], path[:, 2]) == approx(RAMP * (xs - 6).clip(0), abs=0.006)
    tilt = world.tilt(50.0, "parent")
    assert (tilt.roll, tilt.pitch) == approx((0, -math.radians(10)), abs=0.005)


def test_a_robot_that_has_fallen_keeps_its_level_and_its_instruments():
    world = mesh_world(starts={"parent": (5.0, 3.0), **ALONE}, start_height=STOREY)
    result = drive(world, "parent", (4.0, 0.0), (40.0, 0.0))
    assert {z for _, _, z in result["steps"][0]["path"]} == {STOREY}
    assert [hit["kind"] for hit in result["collisions"]] == ["fall"]
    assert world.tilt(50.0, "parent").angle < 0.001
    assert not world.slices(50.0, [50.0], -1.0, 0.1, 20).any()
    json.dumps(result, allow_nan=False)


def test_robots_one_above_the_other_do_not_collide():
    rise = math.tan(math.radians(14))
    ramp_to_a_deck = [
        slab(-2, -2, 12, 4, 0),
        slab(0, 2, 8, 4, 0, rise),
        slab(8, -2, 12, 4, 8 * rise),
    ]
    starts = {"parent": (-1.0, 3.0), "child1": (10.0, 0.0), "child2": (-1.0, 0.0)}
    world = mesh_world(join_meshes(ramp_to_a_deck), starts)
    result = drive(world, "parent", (11.0, 0.0), (11.0, -4.0))
    assert result["steps"][0]["path"][-1][2] == approx(8 * rise, abs=1e-3)
    assert result["collisions"] == []
    (hit,) = drive(world, "child2", (11.0, 0.0), now=50.0)["collisions"]
    assert (hit["robot"], hit["kind"], hit["with"]) == ("child1", "touch", "child2")


@pytest.mark.parametrize("origin", [(0.0, 0.0, 0.0), (512_345.0, 5_412_345.0, 300.0)])
def test_a_tilted_sweep_lands_on_the_ground_and_the_children(origin):
    ground, rise = hillside(6)
    rig = Rig(stage_offset=(0.1, -0.05), scanner_offset=(0.05, 0.0), stage_yaw=0.3)
    starts = {name: (x + origin[0], y + origin[1]) for name, (x, y) in YARD_STARTS.items()}
    mesh = Mesh(ground.vertices + origin, ground.triangles)
    taken = sweep(mesh_world(mesh, starts, rig=rig), slices=180)
    assert np.degrees(taken.elevations) == approx(np.linspace(-60, 90, 601))
    station = Station(Pose(2, 2), 2 * rise, (), Tilt.on_slope((rise, 0.0), 0.0))
    x, y, z = (axis[taken.ranges_mm > 0] for axis in echo_places(taken, station, rig))
    is_explained = np.abs(z - rise * x) < 0.035
    assert np.std((z - rise * x)[is_explained]) < 0.007
    for east, north in (YARD_STARTS["child1"], YARD_STARTS["child2"]):
        on_child = np.abs(np.hypot(x - east, y - north) - 0.35) < 0.035
        assert z[on_child].max() == approx(rise * east + 1.5, abs=0.03)
        is_explained |= on_child
    assert is_explained.all()


def test_slices_over_an_open_edge_are_dark_and_free_no_ground():
    taken = sweep(mesh_world(slab(0, 0, 9, 7, 0), YARD_STARTS | {"parent": (8.55, 3.0)}))
    assert (~taken.ranges_mm.any(axis=1)).sum() == approx(4 * 60, abs=3)
    assert is_whole(taken, has_drops=True) and not is_whole(taken)
    assert not is_whole(replace(taken, ranges_mm=0 * taken.ranges_mm), has_drops=True)
    blinded = taken.ranges_mm.copy()
    blinded[700:740] = 0
    outline = outline_of(
        replace(taken, ranges_mm=blinded),
        Station(Pose(8.55, 3), 0, ((2, 4.5), (4, 1))),
        GROUND_RULES,
    )
    assert outline.ends()[:, 0].max() < 9.02
    assert outline.reach[702:738].max() < 0.36 and outline.reach[690] > 5


def test_a_sight_runs_between_leaning_masts_and_is_read_from_level():
    ground, rise = hillside(6)
    world = mesh_world(ground)
    up = np.array([-rise, 0, 1]) / math.hypot(rise, 1)
    station, prism = (2, 2, 2 * rise) + 1.2 * up, (4, 1, 4 * rise) + 1.0 * up
    east, north, higher = prism - station
    aim = math.atan2(north, east), math.atan2(higher, math.hypot(east, north))
    read = world.measure(1.0, *aim, 0.001)
    assert read.distance == approx(math.dist(station, prism), abs=0.008)
    assert world.result(1.0)["steps"][0]["line"] == approx(np.array([station, prism]), abs=1e-4)


@pytest.mark.parametrize(("top", "in_view"), [(1.0, {"child1", "child2"}), (1.2, {"child1"})])
def test_only_what_reaches_the_sight_line_hides_a_prism(top, in_view):
    world = mesh_world(join_meshes([slab(0, 0, 6, 6, 0), wall(3, 0, 2, top)]))
    assert set(world.prisms(0.0)) == in_view


def test_the_station_cannot_measure_beyond_its_levelling_range(monkeypatch):
    ground, _ = hillside(9)
    assert mesh_world(ground, rig=Rig(levelling_range=math.radians(10))).measure(0, 0, 0, 3.2)
    world = mesh_world(ground)
    assert world.measure(0.0, 0.0, 0.0, 3.2) is None
    monkeypatch.setattr(devices, "seconds_to_measure", lambda window: 0.0)
    with pytest.raises(NotLevel):
        asyncio.run(devices.SimTotalStation(world, SimClock(1.0)).measure(0.0, 0.0, 3.2))


@pytest.mark.parametrize(("y", "expected"), [(11, 2.0), (1, math.inf), (9, math.inf)])
def test_sonars_hear_a_wall_but_no_ramp_and_no_canopy(y, expected):
    world = mesh_world(starts={"parent": (5.0, y), **ALONE})
    heard = [world.sonar(0.0, "parent", [(0.0, 0.0, 0.0)])[0] for _ in range(5)]
    assert np.median(heard) == approx(expected, abs=0.03)


def test_slipping_wheels_count_along_the_slope():
    ground, rise = hillside(14)
    world = mesh_world(ground, slip=Slip(1e-9, 1e-9))
    for tick in range(1, 101):
        world.roll(tick / 10, "parent", 0.05, 0.0)
    end = world.result(11.0)["steps"][0]["path"][-1]
    assert math.dist(end, (2, 2, 2 * rise)) == approx(5.0, abs=0.002)


def test_coverage_is_of_the_easy_floor_that_is_joined_to_the_start():
    # Of 12 x 6 m, a scan reaches a disc. The island and the ground behind the wall do not count.
    parts = [slab(0, 0, 16, 6, 0), wall(12, 0, 6, 2), slab(0, 7, 12, 9, 0)]
    world = mesh_world(join_meshes(parts), YARD_STARTS | {"parent": (6, 3)}, scan_range=3)
    sweep(world, slices=360)
    world.note_scan(0, (6, 3, 0), np.zeros((2, 2)))
    floor_m2 = 11.8 * 5.8  # The lattice's outermost places are the edge, and not floor.
    assert world.coverage_percent() == approx(100 * math.pi * (3**2 - 0.8**2) / floor_m2, abs=0.5)


def test_floor_behind_a_narrow_gap_on_a_mesh_is_joined_but_not_drivable():
    parts = [slab(0, 0, 12, 6, 0), wall(6, 0, 2.8, 2), wall(6, 3.2, 6, 2)]
    world = mesh_world(join_meshes(parts), {"parent": (3, 1), "child1": (1, 1), "child2": (1, 3)})
    sweep(world, slices=360)
    world.note_scan(0, (3, 1, 0), np.zeros((2, 2)))
    assert world.coverage_percent() > 99
    assert 50 < world.result(60)["joined_percent"] < 60


def test_the_log_brings_a_new_world_to_the_same_state(tmp_path):
    def begin(world):
        drive(world, "child2", (4.0, 0.0))
        world.tilt(51.0, "child2")
        assert world.measure(52.0, 0.0, 0.0, 3.2)

    killed, revived, unbroken = mesh_world(), mesh_world(), mesh_world()
    with closing(WorldLog(killed, tmp_path / "log", "yard", SURVEY_CALLS)):
        begin(killed)
    begin(unbroken)
    with closing(WorldLog(revived, tmp_path / "log", "yard", SURVEY_CALLS)):
        assert revived.result(60.0) == unbroken.result(60.0)
        assert revived.tilt(61.0, "child2") == unbroken.tilt(61.0, "child2")


def test_without_embree_a_mesh_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "embreex.mesh_construction", None)
    with pytest.raises(InputError, match="pip install embreex"):
        mesh_world(hazards())
