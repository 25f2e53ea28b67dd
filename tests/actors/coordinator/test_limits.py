"""Whole surveys that keep to their limits, judged by the true paths and the true floor."""

import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.judging import read_result, trigpoint
from tests.surveying import RULES, STARTS, Fleet, floor_plan, points_along
from trigpoint.actors.common.commands import Command
from trigpoint.actors.coordinator import registration
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED
from trigpoint.maps.occupancy.read import read_map
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.sim.survey.sites import KINDS, random_site
from trigpoint.sim.survey.start import place_fleet

# A U with a slanted side, and a concave pond in its foot. The field's walls are out of range.
BOUNDARY = [(20, 20), (42, 21), (41, 38), (34, 38), (34, 29), (28, 29), (28, 38), (20, 38)]
POND = [(30, 23.5), (33, 23.5), (33, 26), (31.5, 24.5), (30, 26)]


def limited(**terms):
    return replace(RULES, brief=SurveyLimits(**terms))


def depth_inside(polygon, points):
    """The distance to a polygon's edge, which is negative outside it."""
    corners, points = np.array(polygon) @ (1, 1j), (np.array(points) @ (1, 1j))[:, None]
    start, side = corners - points, np.roll(corners, -1) - corners
    nearest = np.abs(start + side * np.clip((-start / side).real, 0, 1)).min(axis=1)
    winding = np.angle((start + side) / start).sum(axis=1)
    return np.where(np.abs(winding) > math.pi, nearest, -nearest)


def inline(polygon):
    return " ".join(f"{x},{y}" for x, y in polygon)


def farthest_from_home(result):
    ends = {step["robot"]: step["path"][-1] for step in result["steps"] if step["do"] == "move"}
    return max(math.dist(end, result["robots"][robot]["start"]) for robot, end in ends.items())


@pytest.mark.parametrize(
    "flags",
    [
        ("--planner", "default"),
        pytest.param(("--planner", "paper"), marks=pytest.mark.slow),
        pytest.param(("--emulate",), marks=pytest.mark.slow),
    ],
    ids=["default", "paper", "slipping"],
)
def test_on_an_open_field_the_fleet_covers_its_boundary_and_stays_in_it(tmp_path, flags):
    write_map(floor_plan(width=62, height=58), tmp_path / "field.yaml")
    out = tmp_path / "out"
    limits = ("--boundary", inline(BOUNDARY), "--no-go", inline(POND), "--return", "--range", 9)
    assert trigpoint("survey", tmp_path / "field.yaml", "--out", out, *limits, *flags) == 0
    result = read_result(out)
    assert (result["status"], result["collisions"]) == ("complete", [])
    moves = [step["path"] for step in result["steps"] if step["do"] == "move"]
    driven = np.concatenate([points_along(path) for path in moves if len(path) > 1])
    assert depth_inside(BOUNDARY, driven).min() > RULES.radius
    assert depth_inside(POND, driven).max() < -RULES.radius
    assert farthest_from_home(result) < 0.3

    grid = read_map(out / "map.yaml", None)
    assert not (grid.cells == OCCUPIED).any()
    floor = np.random.default_rng(0).uniform(20, 42, (4000, 2))
    floor = floor[(depth_inside(BOUNDARY, floor) > 0) & (depth_inside(POND, floor) < 0)]
    columns, rows = grid.to_cells(floor).astype(int).T
    assert (grid.cells[rows, columns] == FREE).mean() > 0.98
    assert all(depth_inside(BOUNDARY, [left["centre"]]) > 0 for left in result["unreached"])


def site_fleet(folder, seed, kind, **terms):
    grid = random_site(seed, 24, 18, kind)
    starts = place_fleet(grid, None, radius=RULES.radius, baseline=RULES.start_span)
    return Fleet(folder, grid, starts, seed, limited(**terms))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
@pytest.mark.parametrize("boundary", [None, ((0, 0), (24, 0), (24, 18), (0, 18))])
def test_a_coverage_target_is_truly_met(tmp_path, seed, kind, boundary):
    fleet = site_fleet(tmp_path, seed, kind, coverage=70, boundary=boundary)
    # With no boundary, a site that spreads until its last scan is surveyed to its end.
    spreads = boundary is None and kind in ("switchback", "halls")
    assert fleet.run().status in ("coverage_target", *["complete"] * spreads)
    assert fleet.result["coverage_percent"] >= 70


@pytest.mark.parametrize("going_home", [False, True])
def test_a_time_budget_is_kept_and_mostly_used(tmp_path, going_home):
    fleet = site_fleet(tmp_path, 1, KINDS[0], time_budget=600, return_to_start=going_home)
    assert fleet.run().status == "time_budget"
    assert 350 < fleet.result["seconds"] <= 600
    assert (farthest_from_home(fleet.result) < 0.2) == going_home
    assert (tmp_path / "cloud.laz").exists()


def test_a_round_of_sightings_does_not_overrun_the_budget(tmp_path):
    fleet = site_fleet(tmp_path, 1, "switchback", time_budget=900)
    assert fleet.run().status == "time_budget"
    assert 600 < fleet.result["seconds"] <= 900


def test_the_budget_runs_on_across_restarts_and_stands_while_paused(tmp_path):
    fleet = site_fleet(tmp_path, 1, KINDS[0], time_budget=600)

    async def script(client):
        await fleet.command("start")
        await asyncio.sleep(100)
        await fleet.command("pause")
        await asyncio.sleep(1000)
        await fleet.command("resume")
        await asyncio.sleep(200)
        fleet.sim.kill("coordinator")
        fleet.sim.start("coordinator")
        return await fleet.finish()

    assert fleet.run(script).status == "time_budget"
    assert 350 < fleet.result["seconds"] - 1000 <= 610


@pytest.mark.parametrize("going_home", [False, True])
def test_a_scan_that_hangs_is_cut_when_the_budget_ends(tmp_path, going_home):
    fleet = Fleet(tmp_path, rules=limited(time_budget=400, return_to_start=going_home))

    async def hang_after_the_first(original, *arguments):
        if (await fleet.status()).scans:
            await asyncio.sleep(10_000)
        return await original(*arguments)

    fleet.wrap("scanner", "finish", hang_after_the_first)
    assert fleet.run().status == "time_budget"
    assert 380 <= fleet.result["seconds"] <= (550 if going_home else 400)
    assert (farthest_from_home(fleet.result) < 0.2) == going_home


def test_a_late_fleet_makes_the_scans_that_drift_calls_for_on_its_way_home(tmp_path, monkeypatch):
    fleet = Fleet(tmp_path, rules=limited(time_budget=900, return_to_start=True))

    async def script(client):
        await fleet.command("start")
        while (await fleet.status()).scans < 2:
            await asyncio.sleep(0.5)
        fleet.sim.kill("coordinator")
        await asyncio.sleep(900)
        # From now on, a route has room only where the parent has just scanned.
        monkeypatch.setattr(registration, "is_within_margin", lambda *_: False)
        monkeypatch.setattr(registration, "has_room", lambda *arguments: arguments[-1])
        fleet.sim.start("coordinator")
        return await fleet.finish()

    assert fleet.run(script).status == "time_budget"
    assert fleet.steps("scan")[-1]["time"] > 900
    assert (farthest_from_home(fleet.result) < 0.2, fleet.result["collisions"]) == (True, [])


def test_time_in_which_the_coordinator_is_down_counts(tmp_path):
    fleet = Fleet(tmp_path, rules=limited(time_budget=300))

    async def script(client):
        await fleet.command("start")
        await fleet.until_driving("parent")
        fleet.sim.kill("coordinator")
        await asyncio.sleep(300)
        before = fleet.place("parent")
        fleet.sim.start("coordinator")
        assert (await fleet.finish()).status == "time_budget"
        assert fleet.place("parent") == before

    fleet.run(script)


async def until_going_home(fleet):
    await fleet.command("start")
    while "going home" not in (await fleet.status()).doing:
        await asyncio.sleep(0.5)


def test_the_way_home_survives_restarts(tmp_path):
    fleet = Fleet(tmp_path, rules=limited(return_to_start=True))

    async def script(client):
        await until_going_home(fleet)
        for _ in range(4):
            fleet.sim.kill("coordinator")
            fleet.sim.start("coordinator")
            await asyncio.sleep(9)
        await fleet.finish()

    fleet.run(script)
    fleet.assert_surveyed()
    assert farthest_from_home(fleet.result) < 0.2


@pytest.mark.parametrize("on_the_way", [False, True])
def test_a_stop_never_drives_home(tmp_path, on_the_way):
    fleet = Fleet(tmp_path, rules=limited(return_to_start=True))

    async def script(client):
        await (until_going_home(fleet) if on_the_way else fleet.command("start"))
        await fleet.until_driving("parent")
        await client.ask("coordinator", Command("stop"))
        await asyncio.sleep(0.1)
        places = [fleet.place(robot) for robot in STARTS]
        assert (await fleet.until("ended")).status == "stopped"
        await asyncio.sleep(60)
        assert [fleet.place(robot) for robot in STARTS] == places

    fleet.run(script)


def test_a_fleet_that_cannot_get_home_says_so_and_keeps_its_results(tmp_path):
    fleet = Fleet(tmp_path, rules=limited(return_to_start=True))

    async def script(client):
        await until_going_home(fleet)
        fleet.sim.kill("child1")
        return await fleet.finish()

    assert fleet.run(script).status == fleet.result["status"] == "complete_not_home"
    assert fleet.result["coverage_percent"] > 99.5
    assert (tmp_path / "map.yaml").exists()


def test_a_survey_with_limits_and_faults_replays(tmp_path):
    write_map(floor_plan((7, 0, 7.2, 4), (7, 6, 7.2, 10)), tmp_path / "site.yaml")
    limits = ("--no-go", "9,2 11,2 10,4", "--time-budget", "1h", "--coverage", 90, "--return")
    out = tmp_path / "out"
    assert trigpoint("survey", tmp_path / "site.yaml", "--out", out, "--faults", 1, *limits) == 0
    assert farthest_from_home(read_result(out)) < 0.2
    assert trigpoint("replay", out / "coordinator.mcap") == 0
