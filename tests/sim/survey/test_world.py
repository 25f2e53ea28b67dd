import json
import math
import runpy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, UNKNOWN, Grid
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.geometry import Pose, bearing, wrap
from trigpoint.planning.readings import ARC_SECOND
from trigpoint.sim.survey.sites import KINDS, random_site, random_start
from trigpoint.sim.survey.start import place_fleet
from trigpoint.sim.survey.walls import TrueWalls
from trigpoint.sim.survey.world import World

RATE = math.radians(0.25) * 25
LEVEL = 60
STARTS = {"parent": (5.0, 5.0), "child1": (8.0, 5.0), "child2": (5.0, 7.0)}


def room(*solid, width=20, height=10):
    cells = np.full((height * 10, width * 10), FREE, np.int8)
    for where in solid:
        cells[where] = OCCUPIED
    return Grid(cells, 0.1)


def make(grid=None, starts=STARTS, seed=0, scan_range=20):
    return World(
        grid or room(), starts, radius=0.35, scan_range=scan_range, baseline=(1.5, 50), seed=seed
    )


def sweep(world, now):
    world.start_scan(now)
    world.turn_stage(now, 0.0 if world.stage_state(now).angle else math.tau, RATE)
    scan = world.finish_scan(now + 60)
    return replace(scan, ranges_mm=scan.ranges_mm.astype(int))  # Unsigned differences wrap.


def drive(world, now, robot, path):
    world.load(now, robot, path)
    world.proceed(now, robot, 1e4)
    return now + world.seconds_to_arrive(now, robot)


def log(world, now):
    steps = world.result(now)["steps"]
    return [(step["do"], step.get("robot") or step.get("target")) for step in steps]


def off_path(point, path):
    def off_leg(a, b):
        along = (complex(*point) - a) / (b - a) if a != b else 0j
        return abs(complex(*point) - a - min(max(along.real, 0), 1) * (b - a))

    return min(off_leg(complex(*a), complex(*b)) for a, b in pairwise(path))


@given(st.integers(0, 10**6))
def test_rays_and_clearance_equal_brute_force_on_a_turned_map(seed):
    draw = np.random.default_rng(seed)
    cells = draw.choice([FREE, OCCUPIED, UNKNOWN], (20, 30), p=[0.94, 0.03, 0.03]).astype(np.int8)
    frame = Pose(*draw.uniform(-3, 3, 3))
    walls = TrueWalls(Grid(cells, 0.2, (frame.x, frame.y, frame.heading)))
    boxes = (np.argwhere(np.pad(cells != FREE, 1, constant_values=True))[:, ::-1] - 1) * 0.2
    place, angle = draw.uniform(0, (6, 4)), draw.uniform(0, math.tau)
    crossings = (np.array([boxes, boxes + 0.2]) - place) / (math.cos(angle), math.sin(angle))
    enters, leaves = crossings.min(axis=0).max(axis=1), crossings.max(axis=0).min(axis=1)
    first_hit = max(enters[(enters <= leaves) & (leaves > 0)].min(), 0)
    nearest = np.linalg.norm(np.clip(place, boxes, boxes + 0.2) - place, axis=1).min()
    origin = np.array([frame.outward(place)])
    assert walls.cast(origin, np.array([angle + frame.heading]), 99)[0] == pytest.approx(first_hit)
    assert walls.clearance(origin, 0.5)[0] == pytest.approx(min(nearest, 0.5))


def test_a_sweep_shows_floor_walls_bodies_and_sky():
    scan = sweep(make(), 0)
    assert np.degrees(scan.azimuths) == pytest.approx(np.arange(1440) / 4)
    assert scan.elevations[LEVEL] == 0
    assert np.degrees(scan.elevations) == pytest.approx(np.arange(-60, 61))
    east, west = scan.ranges_mm[0], scan.ranges_mm[720]
    assert west[LEVEL] == pytest.approx(5000, abs=30)
    assert west[LEVEL + 17] > 0 == west[LEVEL + 18]  # The wall's top is 17.7 degrees up.
    assert east[LEVEL] == pytest.approx(2650, abs=30)
    assert east[LEVEL + 12] < 3000  # The child's top is 12.8 degrees up.
    assert east[LEVEL + 13] == 0
    floor = scan.ranges_mm[:, LEVEL - 30]
    assert floor.mean() == pytest.approx(1800, abs=1)
    assert floor.std() == pytest.approx(7, abs=0.6)


def test_a_beam_over_a_child_meets_the_wall_behind():
    west = sweep(make(starts=STARTS | {"child1": (2.0, 5.0)}), 0).ranges_mm[720]
    assert west[LEVEL + 15] == pytest.approx(5000 / math.cos(math.radians(15)), abs=30)


def test_nothing_echoes_beyond_the_range():
    ranges = sweep(make(scan_range=6), 0).ranges_mm
    assert 5900 < ranges.max() <= 6000
    assert ranges[80, LEVEL] == 0


@pytest.mark.parametrize("row", range(260, 266))
def test_a_post_thinner_than_the_slice_spacing_is_seen(row):
    cells = np.zeros((500, 1250), np.int8)
    cells[row, 700] = OCCUPIED  # 2 cm wide and 9 m off, where slices are 4 cm apart.
    world = make(Grid(cells, 0.02), STARTS | {"child1": (2.0, 5.0)})
    assert (abs(sweep(world, 0).ranges_mm[:20, LEVEL] - 9000.0) < 50).any()


def test_slices_are_taken_only_while_the_stage_turns_and_the_scanner_keeps_them():
    world = make()
    world.turn_stage(0, math.tau, RATE)
    world.start_scan(4)
    world.halt_stage(8)
    assert np.degrees(world.finish_scan(30).azimuths) == pytest.approx(np.arange(100, 200) / 4)
    assert math.degrees(world.stage_state(30).angle) == pytest.approx(50)
    assert world.finish_scan(31).ranges_mm.shape == (0, 121)


def test_a_child_that_drives_off_during_a_sweep_shows_where_it_was():
    world = make()
    world.start_scan(0)
    world.turn_stage(0, math.tau, RATE)
    drive(world, 5, "child1", [(0, -2), (-3, -2)])
    ranges = world.finish_scan(60).ranges_mm[:, LEVEL].astype(int)
    assert ranges[[0, 1080]] == pytest.approx([2650, 1650], abs=40)


def test_readings_are_relative_to_the_parents_heading():
    world = make()
    now = drive(world, 0, "parent", [(0, -1)])
    pose = world.pose(now, "parent")
    azimuth = wrap(bearing(pose.point, STARTS["child1"]) - pose.heading)
    assert world.measure(now, azimuth, 0, 0.1).azimuth == pytest.approx(azimuth, abs=2e-4)
    assert sweep(world, now).ranges_mm[0, LEVEL] == pytest.approx(4000, abs=40)


def test_the_total_station_has_the_rigs_noise():
    world = make()
    readings = [world.measure(0, 0, -0.06, 0.05) for _ in range(600)]
    values = np.array([(at.azimuth, at.elevation, at.distance) for at in readings])
    sigmas = np.array([5 * ARC_SECOND, 5 * ARC_SECOND, 0.002006])
    assert values.std(axis=0) == pytest.approx(sigmas, rel=0.12)
    truth = (0, -math.atan(0.2 / 3), math.hypot(3, 0.2))
    assert (abs(values.mean(axis=0) - truth) < sigmas / 5).all()


def test_the_total_station_takes_the_prism_nearest_the_aim_within_the_window():
    world = make()
    assert world.measure(0, 0.3, -0.06, 0.2) is None
    assert world.measure(0, 0.0, 0.5, 0.2) is None
    assert world.measure(0, 0.9, 0, math.pi).distance == pytest.approx(2.01, abs=0.01)
    assert log(world, 0) == [("sight", "child2")]


def test_walls_and_bodies_block_a_sight():
    assert make(room(np.s_[49, 65])).measure(0, 0, 0, 0.2) is None  # The line grazes its face.
    assert make(room(np.s_[48, 65])).measure(0, 0, 0, 0.2) is not None
    assert make(starts=STARTS | {"child2": (6.5, 5.3)}).measure(0, 0, -0.06, 0.05) is None
    assert make(starts=STARTS | {"child2": (6.5, 5.4)}).measure(0, 0, -0.06, 0.05) is not None


@given(st.integers(0, 10**6))
def test_a_base_keeps_near_its_path_and_never_lands_exactly(seed):
    draw, world, now = np.random.default_rng(seed), make(seed=seed), 0
    for _ in range(3):
        before = world.pose(now, "parent").point
        corners = draw.uniform(-4, 4, (3, 2)).tolist()
        now = drive(
            world, now, "parent", [world.base_state(now, "parent").odometry.point, *corners]
        )
        state, pose = world.base_state(now, "parent"), world.pose(now, "parent")
        path = [before, *((x + 5, y + 5) for x, y in corners)]
        track = world.result(now)["steps"][-1]["path"]
        assert state.arrived
        assert math.dist(track[0], before) < 1e-4
        assert max(off_path(point, path) for point in track) <= 0.02
        assert 0.005 < math.dist(pose.point, path[-1]) <= 0.02
        assert abs(wrap(pose.heading - bearing(*path[-2:]))) < math.radians(1.3)
        assert (state.odometry.x + 5, state.odometry.y + 5) == pytest.approx(pose.point)


def test_driving_and_turning_take_time():
    assert drive(make(), 0, "parent", [(7, 0), (7, 3.5)]) == pytest.approx(15 + math.pi / 2)


def test_the_error_does_not_add_up_over_interrupted_moves():
    world = make()
    for now in range(200):
        drive(world, now / 10, "child1", [world.halt(now / 10, "child1").odometry.point, (11, 0)])
        assert abs(world.pose(now / 10, "child1").y - 5) <= 0.02
    assert world.pose(20, "child1").x > 18


def test_a_base_moves_only_while_the_hold_lasts_and_resumes_in_the_same_move():
    world = make()
    world.load(0, "child1", [(7, 0)])
    assert world.pose(5, "child1").point == STARTS["child1"]
    world.proceed(5, "child1", 2)
    assert world.base_state(50, "child1").odometry.x == pytest.approx(1.4, abs=0.02)
    world.proceed(50, "child1", 60)
    assert world.seconds_to_arrive(50, "child1") == pytest.approx(8)
    assert log(world, 55) == log(world, 99) == [("move", "child1")]
    assert world.result(99)["steps"][0]["time"] == 58


def test_a_halted_base_drops_its_path():
    world = make()
    drive(world, 0, "child1", [(7, 0)])
    stopped = world.halt(1, "child1")
    world.proceed(1, "child1", 60)
    assert world.base_state(60, "child1") == stopped
    assert not stopped.arrived


@pytest.mark.parametrize("path", [[], [(0, 0)], [(0, 0), (0, 0)]])
def test_a_path_to_nowhere_is_no_move(path):
    world = make()
    assert drive(world, 0, "parent", path) == 0
    assert world.base_state(1, "parent").arrived
    assert log(world, 1) == []


def test_a_paused_move_is_logged_before_later_steps():
    world = make()
    world.load(0, "child1", [(7, 0)])
    world.proceed(0, "child1", 1)
    world.measure(5, math.pi / 2, 0, 0.2)
    world.proceed(6, "child1", 1)
    drive(world, 8, "child2", [(1, 0)])
    world.proceed(20, "child1", 60)
    first, second = ("move", "child1"), ("move", "child2")
    assert log(world, 99) == [first, ("sight", "child2"), first, second, first]
    steps = world.result(99)["steps"]
    assert [step["time"] for step in steps] == sorted(step["time"] for step in steps)
    assert steps[0]["path"][-1] == steps[2]["path"][0]


def test_collisions_are_judged_and_not_prevented():
    world = make(room(np.s_[:, 100]))
    now = drive(world, 0, "parent", [(7, 0)])
    robot, wall = world.result(now)["collisions"]
    assert (robot["robot"], robot["with"], wall["with"]) == ("parent", "child1", "wall")
    assert wall["at"] == pytest.approx([9.65, 5], abs=0.04)
    assert world.pose(now, "parent").x == pytest.approx(12, abs=0.02)


@pytest.mark.parametrize(("delay", "collisions"), [(0, 1), (6, 0)])
def test_robots_on_crossing_paths_collide_only_if_they_meet(delay, collisions):
    world = make(starts={"parent": (1, 1), "child1": (5, 5), "child2": (9, 2.1)})
    drive(world, 0, "child1", [(9, 0)])
    drive(world, delay, "child2", [(0, 6)])
    assert len(world.result(60)["collisions"]) == collisions


def test_a_scan_is_logged_once_and_only_after_a_full_sweep_from_that_place():
    world = make()
    world.start_scan(0)
    world.turn_stage(0, 6.0, RATE)
    world.finish_scan(60)
    with pytest.raises(ValueError, match="no full sweep"):
        world.note_scan(1, (5, 5), np.zeros((2, 2)))
    world.turn_stage(60, 0.0, RATE)
    sweep(world, 120)
    world.note_scan(1, (5, 5), np.zeros((2, 2)))
    world.start_scan(180)
    world.turn_stage(180, 0.0, RATE)
    drive(world, 200, "parent", [(-1, 0)])
    world.finish_scan(240)
    world.note_scan(1, (5, 5), np.zeros((2, 2)))
    with pytest.raises(ValueError, match="no full sweep"):
        world.note_scan(2, (4, 5), np.zeros((2, 2)))
    assert log(world, 240) == [("scan", None), ("move", "parent")]


def test_the_fleets_details_never_replace_the_truth():
    world = make()
    assert world.result(0)["status"] == "interrupted"
    world.note_end("complete", {"planner": "paper", "coverage_percent": 100})
    result = world.result(0)
    assert [result[key] for key in ("status", "planner", "coverage_percent")] == [
        "complete",
        "paper",
        0,
    ]


def test_each_device_has_its_own_seeded_noise():
    quiet, busy = make(), make()
    sweep(busy, 0)
    drive(busy, 60, "child2", [(0, 1)])
    assert quiet.measure(99, 0, 0, 0.2) == busy.measure(99, 0, 0, 0.2)
    assert make().measure(0, 0, 0, 0.2) != make(seed=1).measure(0, 0, 0, 0.2)


@pytest.fixture(scope="module")
def referee(reference):
    return runpy.run_path(str(reference / "tools" / "referee.py"))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_the_referee_accepts_the_log_and_finds_the_same_coverage(referee, tmp_path, seed, kind):
    grid = Grid(random_site(seed, kind=kind).cells, 0.1, (-3.0, 2.0, 0.4 * seed))
    start = random_start(grid, seed, 0.35, (2.5, 50))
    starts = place_fleet(grid, start, radius=0.35, baseline=(2.5, 50))
    world, now = make(grid, starts, scan_range=12), 0
    for number, goal in enumerate([(0, 0), (0.3, 0), (0, 0.3)]):
        now = drive(world, now, "parent", [goal])
        pose = world.pose(now, "parent")
        for child in ("child1", "child2"):
            world.measure(now, bearing(pose.point, starts[child]) - pose.heading, 0, 0.2)
        sweep(world, now)
        world.note_scan(number, pose.point, np.zeros((2, 2)))
        now += 60
    result = world.result(now)
    write_map(grid, tmp_path / "map.yaml")
    judge = referee["Referee"](
        referee["Site"](tmp_path / "map.yaml"), json.loads(json.dumps(result))
    )
    verdict = judge.judge()
    assert verdict["faults"] == result["collisions"] == []
    assert result["joined_percent"] == pytest.approx(verdict["joined_percent"], abs=0.02)
    ours = [step["coverage_percent"] for step in result["steps"] if step["do"] == "scan"]
    assert ours == pytest.approx(judge.coverage, abs=0.02)
    assert 0 < ours[0] < ours[-1] == result["coverage_percent"] < 100
