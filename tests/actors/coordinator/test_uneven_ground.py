"""The coordinator on slopes, held to the exact geometry of a hillside."""

import asyncio
import csv
import math
import shutil
from copy import copy
from dataclasses import replace
from itertools import pairwise

import laspy
import numpy as np
import pytest

from tests.hillside import EAST, HALF_WIDTH, RULES, WEST, Hillside
from trigpoint.actors.common.job_coordinator import Unsafe
from trigpoint.actors.common.messages import ReadTilt
from trigpoint.actors.coordinator import journal
from trigpoint.actors.coordinator.limit_monitor import LimitMonitor, _cut_short
from trigpoint.actors.coordinator.limited_progress import LimitedProgress
from trigpoint.actors.coordinator.progress import Task
from trigpoint.actors.parent.messages import Scan
from trigpoint.maps.terrain.read import read_terrain
from trigpoint.planning.survey_limits import Control, SurveyLimits

RAMP = [(WEST, 4.0), (3.0, 11.0), (7.0, 0.0)]
SET_UP, LOOK = (2.0, 0.3), (6.0, 0.0)


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    """Two scans on a grade, with a child on the ramp, and then a look from the ramp."""
    hill = Hillside(tmp_path_factory.mktemp("ramp"), RAMP, start_height=210.0)
    hill.run()
    hill.plan(SET_UP, ((4.5, 2.5), (-1.0, -2.5)), scan=True, look=LOOK)
    hill.run(until="look")
    hill.before_look = hill.progress, dict(hill.poses)
    hill.run()
    hill.result = hill.conclude()
    return hill


def resumed(ramp, folder, progress=None, poses=None, lost=()):
    hill = copy(ramp)
    hill.folder, hill.orders = shutil.copytree(ramp.folder, folder / "run"), []
    hill.progress, hill.poses = progress or ramp.progress, dict(poses or ramp.poses)
    for pattern in lost:
        (path,) = (hill.folder / "journal").glob(pattern)
        path.write_bytes(b"damaged")
    hill.restart()
    return hill


@pytest.mark.parametrize(
    "slopes",
    [
        [(WEST, math.degrees(math.atan(0.036)))],
        [(WEST, 15.0), (-0.5, 7.0), (0.5, 15.0)],
        [(WEST, -15.0), (-0.5, -7.0), (0.5, -15.0)],
    ],
)
def test_the_first_fix_finds_the_ground_under_each_robot(tmp_path, slopes):
    starts = {"parent": (0.0, 0.0), "child1": (6.0, 0.8), "child2": (-3.0, -1.0)}
    hill = Hillside(tmp_path, slopes, -30.0, starts)
    hill.run(until="scan")
    assert all(hill.progress.fixed)
    robots = hill.conclude()["robots"]
    for name, place in zip(starts, hill.progress.places, strict=True):
        assert place == pytest.approx(starts[name], abs=1e-3)
        assert robots[name]["start"] == pytest.approx(hill.ground_under(name), abs=1e-3)


def test_control_points_are_on_the_ground_and_not_under_the_prisms(tmp_path):
    starts = {"parent": (0.0, 0.0), "child1": (3.0, 1.0), "child2": (-3.0, -1.0)}
    hill = Hillside(tmp_path, [(WEST, 0.0), (1.0, 15.0)], 0.0, starts)
    marks = {name: hill.ground_under(name) + np.array([500, 900, 40]) for name in starts}
    control = tuple(Control(name, *mark.tolist()) for name, mark in marks.items())
    hill.rules = replace(RULES, brief=SurveyLimits(control=control))
    hill.restart()
    hill.run(until="scan")
    frame = hill.conclude()["site_frame"]
    tie = [frame[key] for key in ("east", "north", "height", "rotation")]
    assert tie == pytest.approx([500, 900, 40, 0], abs=1e-3)


def test_a_start_too_steep_for_the_station_pauses_and_says_why(tmp_path):
    with pytest.raises(Unsafe, match=r"cannot level itself.*slopes less than 8°"):
        Hillside(tmp_path, [(WEST, 9.0)]).run()


def test_a_tilt_is_read_once_wherever_a_robot_stands(ramp):
    counts = [ramp.orders.count((robot, ReadTilt)) for robot in ramp.robots]
    assert counts == [4, 2, 2]


def test_every_place_in_the_result_is_on_the_ground(ramp):
    steps = ramp.result["steps"]
    scans = [step for step in steps if step["do"] == "scan"]
    assert [scan["number"] for scan in scans] == [0, 1]
    for scan, (x, y) in zip(scans, [(0, 0), SET_UP], strict=True):
        for key in ("estimate", "live_estimate"):
            assert scan[key] == pytest.approx([x, y, ramp.height(x)], abs=1e-3)
    paths = [step["path"] for step in steps if step["do"] == "move"]
    assert len(paths) == 5 and ramp.result["warnings"] == []
    for path in paths:
        x, _, z = np.transpose(path)
        assert np.abs(z - ramp.height(x)).max() < 0.03
        assert max(math.dist(*leg) for leg in pairwise(path)) < 0.5


def test_the_cloud_and_the_stations_have_the_tilt(ramp):
    x, y, z = laspy.read(ramp.folder / "cloud.laz").xyz[::53].T
    off = np.abs([z - ramp.height(x), x - WEST, x - EAST, np.abs(y) - HALF_WIDTH]).min(axis=0)
    assert len(off) > 1000 and off.max() < 0.005
    first, _ = csv.DictReader((ramp.folder / "stations.csv").read_text().splitlines())
    assert [float(first[key]) for key in ("z", "roll_deg", "pitch_deg")] == [210, 0, -4]


def test_a_look_maps_the_top_of_the_ramp(ramp):
    ground = read_terrain(ramp.folder / "ground.tif")
    xs = np.array([-2.0, 1.0, 5.0, 8.0, 11.0])
    assert ground.height_at(xs, 0 * xs) == pytest.approx(ramp.height(xs), abs=0.03)
    assert all(ramp.progress.fixed) and math.dist(ramp.progress.haven, SET_UP) < 0.01


@pytest.mark.parametrize("page_bytes", [1, journal.PAGE_BYTES])
def test_a_restart_draws_the_same_map(ramp, tmp_path, monkeypatch, page_bytes):
    monkeypatch.setattr(journal, "PAGE_BYTES", page_bytes)
    page = asyncio.run(ramp.journal.contents([]))
    assert (len(page.outlines), page.has_more) == ((1, True) if page_bytes == 1 else (2, False))
    old, new = (hill.survey.planner.site for hill in (ramp, resumed(ramp, tmp_path)))
    assert np.array_equal(old.boxes, new.boxes) and np.array_equal(old.state, new.state)
    assert np.array_equal(old.ground.height, new.ground.height, equal_nan=True)


def test_a_look_that_was_stored_is_not_taken_again(ramp, tmp_path):
    hill = resumed(ramp, tmp_path, *ramp.before_look)
    hill.run()
    assert ("parent", Scan) not in hill.orders and hill.progress.looks == ramp.progress.looks


def test_a_lost_look_drops_the_plans_that_stood_on_it(ramp, tmp_path):
    planned = replace(ramp.progress, agenda=(Task("move", (1,), (10.0, 0.0)),))
    hill = resumed(ramp, tmp_path, planned, lost=["*.look"])
    assert (hill.progress.looks, hill.progress.agenda) == ((), ())


def test_a_parent_that_is_out_on_a_look_comes_back_if_a_scan_is_lost(ramp, tmp_path):
    hill = resumed(ramp, tmp_path, *ramp.before_look, lost=["00000.scan"])
    hill.run()
    assert all(hill.progress.fixed) and math.dist(hill.poses["parent"].point, SET_UP) < 0.01


def test_no_look_is_taken_without_an_inclinometer(ramp, tmp_path):
    hill = resumed(ramp, tmp_path, *ramp.before_look, lost=["*.look"])
    hill.without_inclinometer = {"parent"}
    hill.run()
    assert ("parent", Scan) not in hill.orders and all(hill.progress.fixed)
    assert math.dist(hill.progress.shunned[-1], LOOK) < 0.01


def test_the_parent_retreats_from_where_the_station_cannot_level(ramp, tmp_path):
    hill = resumed(ramp, tmp_path)
    hill.plan((4.0, -1.0), scan=True)
    hill.run()
    assert math.dist(hill.progress.shunned[-1], (4.0, -1.0)) < 0.01
    assert all(hill.progress.fixed) and math.dist(hill.poses["parent"].point, SET_UP) < 0.01
    assert hill.progress.scans == 2


def test_a_time_budget_never_ends_with_a_scan_where_a_look_was_planned(ramp, tmp_path):
    hill = resumed(ramp, tmp_path)
    hill.plan(SET_UP, look=LOOK)
    stops = [agenda[-3].goal for agenda in _cut_short(hill.progress, lambda place: True)]
    assert stops == [SET_UP]


def test_a_fleet_that_is_late_for_home_leaves_out_the_look(ramp, tmp_path):
    hill = resumed(ramp, tmp_path, *ramp.before_look)
    hill.rules = replace(RULES, brief=SurveyLimits(time_budget=100, return_to_start=True))
    hill.restart()
    monitor = LimitMonitor(hill, hill.survey, hill.progress.formation, lambda: 0.0)
    state = asyncio.run(monitor.step(LimitedProgress(hill.progress, spent=101)))
    assert [task.do for task in state.survey.agenda] == ["move", "sight"]
