"""Surveys that outlast their batteries, judged by the simulated world's own account."""

import asyncio
import json
import math
from dataclasses import replace
from itertools import pairwise

import pytest

from tests.judging import read_result, trigpoint
from tests.surveying import RULES, STARTS, Fleet, floor_plan, two_rooms
from trigpoint.actors.common.commands import JobStatus
from trigpoint.actors.common.view import View
from trigpoint.actors.coordinator import battery_monitor
from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator.logbook import FileLogbook
from trigpoint.actors.coordinator.place_check import explained
from trigpoint.devices.interfaces import BatteryState, DeviceError
from trigpoint.jobs.survey.job import SurveyJob
from trigpoint.jobs.survey.report.live import SurveyScene
from trigpoint.jobs.survey.simulation import SimulatedSurvey
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.cooperative_positioning import expected_sighting, first_belief
from trigpoint.planning.planner import Planner
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.sim.survey.batteries import Batteries

RUNTIME = 480.0
WAITING = "waiting for charging"


def with_batteries(folder, charge=1.0, runtime=RUNTIME, grid=None, **limits):
    fleet = Fleet(folder, grid, rules=replace(RULES, brief=SurveyLimits(**limits)), battery=runtime)
    fleet.world.batteries.__init__(runtime, dict.fromkeys(STARTS, 1.0) | {"child1": charge})
    return fleet


def one_room(folder, **options):
    return with_batteries(folder, grid=floor_plan(width=7), **options)


def events(result):
    return [each["event"] for each in result["batteries"]["readings"] if each["event"] != "scan"]


async def until_waiting(fleet):
    await fleet.command("start")
    while not (status := await fleet.status()).doing.startswith(WAITING):
        assert status.phase == "running", status
        await asyncio.sleep(2)
    return status


def assert_charged_at_home(result):
    """By the true paths: no robot works for longer than a charge lasts."""
    assert result["batteries"]["ran_flat"] == []
    readings = [each for each in result["batteries"]["readings"] if each["event"] != "scan"]
    assert "parked" in events(result)
    for before, after in pairwise(readings):
        if before["event"] != "parked":
            assert after["time"] - before["time"] < result["batteries"]["runtime_s"]
            continue
        for robot, about in result["robots"].items():
            moves = [
                step
                for step in result["steps"]
                if step.get("robot") == robot and step["time"] <= after["time"]
            ]
            if moves:
                assert moves[-1]["time"] <= before["time"]
                assert math.dist(moves[-1]["path"][-1], about["start"]) < 0.3


def test_robots_that_are_switched_off_at_home_go_on_with_the_same_survey(tmp_path):
    fleet, is_on, life = with_batteries(tmp_path, charge=0.85), True, 0.0

    async def halt(original):
        return replace(await original(), life=life)

    async def read(original):
        if not is_on:
            raise DeviceError("the link is down")
        return await original()

    fleet.wrap("child1_base", "halt", halt)
    fleet.wrap("child1_battery", "read", read)

    async def script(client):
        nonlocal is_on, life
        status = await until_waiting(fleet)
        assert "batteries (parent " in SurveyJob.summary(SurveyJob.figures(status))
        is_on, life = False, 7.0
        fleet.sim.kill("coordinator")
        await asyncio.sleep(20)
        fleet.sim.start("coordinator")
        await asyncio.sleep(400)
        status = await fleet.status()
        assert status.doing == f"{WAITING} (child1 gives no reading)"
        assert status.figures == {"parent_battery_percent": 100, "child2_battery_percent": 100}
        is_on = True
        return await fleet.finish()

    fleet.run(script)
    fleet.assert_surveyed()
    assert_charged_at_home(fleet.result)
    assert fleet.steps("move")[0]["time"] < fleet.result["batteries"]["readings"][3]["time"]


def test_a_robot_that_was_moved_while_it_charged_stops_the_survey(tmp_path):
    fleet, shift = with_batteries(tmp_path, charge=0.4), 0.0

    async def measure(original, *aim):
        found = await original(*aim)
        return found and replace(found, distance=found.distance + shift * (found.azimuth > 0))

    fleet.wrap("station", "measure", measure)

    async def script(client):
        nonlocal shift
        await until_waiting(fleet)
        shift = 0.12
        assert "a robot was moved" in (await fleet.until("paused")).trouble
        assert [fleet.place(robot) for robot in STARTS] == list(STARTS.values())
        shift = 0.0
        await fleet.command("resume")
        await fleet.until_driving("parent")

    fleet.run(script)


def sightings_from(parent, children):
    belief = first_belief(parent, children)
    return [(child + 1, expected_sighting(belief, child, RULES.rig)) for child in (0, 1)]


@pytest.mark.parametrize(
    ("parent", "first", "second", "fixed"),
    [
        ((0, 0, 0), 0, 0, (True, True, True)),
        ((0, 0, 0), 0.03, 0, (True, False, True)),
        ((0.02, 0.01, 0.02), 0, 0, (False, True, True)),
        ((0, 0, 0), 0.1, 0, None),
        ((0, 0, 0.1), 0, 0, None),
        ((0.1, 0, 0), 0, 0, None),
        ((0, 0, 0), 0.04, -0.04, None),
    ],
)
def test_one_robot_may_have_been_nudged_and_no_more(parent, first, second, fixed):
    places = [(-1.5, 2.0), (-1.5, -2.0)]
    parked = changes.begin(Pose(), places, RULES)
    parked = changes.sighted(parked, sightings_from(Pose(), places), RULES.rig)
    seen = sightings_from(Pose(*parent), [(-1.5, 2 + first), (-1.5, -2 + second)])
    confirmed = explained(parked, seen, RULES)
    assert (confirmed and confirmed.fixed) == fixed
    if fixed and not all(fixed):
        refixed = changes.sighted(confirmed, seen, RULES.rig)
        assert refixed.belief.parent.point == pytest.approx(parent[:2], abs=0.002)
        assert refixed.places[1] == pytest.approx((-1.5, 2 + first), abs=0.002)


def test_a_fleet_that_starts_low_charges_first(tmp_path):
    fleet = one_room(tmp_path, charge=0.2)
    assert fleet.run().status == "complete"
    assert events(fleet.result) == ["start", "parked", "resumed", "end"]
    assert fleet.result["steps"][0]["time"] > 0.8 * RUNTIME / 3


def test_resume_ends_the_wait_but_not_after_a_pause(tmp_path):
    fleet = one_room(tmp_path, runtime=3600)

    async def read(original):
        return BatteryState(math.nan)

    fleet.wrap("child1_battery", "read", read)

    async def script(client):
        assert (await until_waiting(fleet)).doing == f"{WAITING} (child1 gives no reading)"
        for verb in ("pause", "resume"):
            await fleet.command(verb)
            await asyncio.sleep(100)
        assert (await fleet.status()).doing.startswith(WAITING)
        await fleet.command("resume")
        return await fleet.finish()

    assert fleet.run(script).status == "complete"


def test_a_reading_that_is_lost_brings_the_fleet_home(tmp_path):
    fleet = with_batteries(tmp_path, runtime=36_000)

    async def read(original):
        return await original() if fleet.now < 30 else BatteryState(255.0)

    fleet.wrap("child2_battery", "read", read)

    async def script(client):
        assert "child2 gives no reading" in (await until_waiting(fleet)).doing
        assert any(math.dist(fleet.place(robot), at) > 0 for robot, at in STARTS.items())
        assert max(math.dist(fleet.place(robot), at) for robot, at in STARTS.items()) < 0.2

    fleet.run(script)


def test_a_scan_that_keeps_failing_does_not_run_the_fleet_flat_in_the_field(tmp_path):
    fleet = with_batteries(tmp_path, runtime=1500)

    async def start(original):
        if fleet.now > 100:
            raise DeviceError("the scanner does not answer")
        await original()

    fleet.wrap("scanner", "start", start)

    async def script(client):
        status = await until_waiting(fleet)
        assert 5 < status.figures["parent_battery_percent"] < 25
        assert max(math.dist(fleet.place(robot), at) for robot, at in STARTS.items()) < 0.2

    fleet.run(script)


def test_a_battery_too_small_to_get_any_farther_ends_the_survey_at_home(tmp_path):
    fleet = with_batteries(tmp_path, runtime=90)
    assert fleet.run().status == "battery_too_small"
    assert events(fleet.result) == ["start", "parked", "resumed", "end"]
    assert fleet.steps("move") == fleet.result["batteries"]["ran_flat"] == []


def test_a_fleet_with_no_way_to_its_chargers_stops_and_says_so(tmp_path, monkeypatch):
    fleet = with_batteries(tmp_path, runtime=36_000)

    async def read(original):
        if math.dist(fleet.place("parent"), STARTS["parent"]) < 2:
            return await original()
        monkeypatch.setattr(Planner, "hops_to", lambda *_: None)
        return BatteryState(math.nan)

    fleet.wrap("child2_battery", "read", read)
    assert fleet.run().status == fleet.result["status"] == "low_battery_not_home"
    assert events(fleet.result) == ["start", "end"]
    assert fleet.result["collisions"] == fleet.result["batteries"]["ran_flat"] == []
    assert math.dist(fleet.steps("scan")[-1]["truth"], STARTS["parent"]) > 2


def test_a_fleet_that_no_one_charges_gives_up_waiting(tmp_path, monkeypatch):
    monkeypatch.setattr(battery_monitor, "LONGEST_WAIT", 600.0)
    fleet = one_room(tmp_path, runtime=3600)

    async def read(original):
        return replace(await original(), charge=0.2)

    fleet.wrap("child1_battery", "read", read)
    assert fleet.run().status == fleet.result["status"] == "not_charged"
    assert (events(fleet.result), fleet.result["steps"]) == (["start", "parked", "end"], [])
    assert 600 < fleet.result["seconds"] < 660


def test_charging_counts_against_a_time_budget(tmp_path):
    fleet = one_room(tmp_path, charge=0.2, runtime=3600, time_budget=400, return_to_start=True)
    assert fleet.run().status == "time_budget"
    assert fleet.result["seconds"] <= 400


def test_a_flat_robot_stops_where_it_is(tmp_path):
    world = Fleet(tmp_path, battery=2.0).world
    world.load(0, "parent", [(3.0, 0.0)])
    world.proceed(0, "parent", 10)
    assert world.pose(10, "parent").x == pytest.approx(3 + 2 * 0.7, abs=0.02)
    with pytest.raises(DeviceError, match="flat"):
        world.proceed(10, "parent", 10)
    assert {"time": 2.0, "robot": "parent"} in world.result(10)["batteries"]["ran_flat"]


def test_only_a_robot_at_its_start_is_charged():
    batteries = Batteries(300, {"near": 1.0, "far": 1.0})
    batteries.use(0)
    batteries.note(150, "parked", {}, ["near"])
    assert [batteries.charge(180, robot) for robot in ("near", "far")] == pytest.approx([0.8, 0.4])


def test_a_real_fleets_result_has_the_readings_apart_from_its_steps(tmp_path):
    async def log():
        for event in ("start", "parked", "parked"):
            logbook = FileLogbook(tmp_path, RULES, STARTS, {})
            await logbook.batteries(event, {"parent": 40, "child1": None})
        await logbook.ended("stopped", [])

    asyncio.run(log())
    result = json.loads((tmp_path / "result.json").read_text())
    assert (events(result), result["steps"]) == (["start", "parked"], [])
    assert "warnings" not in result


def test_the_live_page_shows_each_charge(tmp_path):
    fleet = SimulatedSurvey(two_rooms(), "test", STARTS, RULES, 0, tmp_path, battery=60).fleet()
    scene = SurveyScene(fleet, print, None)
    scene.view = View(
        JobStatus("running", None, "", 0, 0, None, False, {"child1_battery_percent": 41})
    )
    assert (scene.figures()["Battery, child1"], scene.figures()["Battery, parent"]) == (
        "41%",
        "n/a",
    )


def survey(folder, *flags):
    write_map(two_rooms(), folder / "site.yaml")
    return trigpoint(
        "survey", folder / "site.yaml", "--start", "3,5", "--out", folder / "out", *flags
    )


def test_the_command_refuses_a_battery_that_is_no_time(tmp_path, capsys):
    assert survey(tmp_path, "--battery", "full") == 2
    assert "--battery: 'full' is not a time" in capsys.readouterr().err


@pytest.mark.slow
def test_running_flat_fails_the_command_and_shows_in_the_report(tmp_path):
    assert survey(tmp_path, "--battery", "1m") == 1
    assert read_result(tmp_path / "out")["status"] == "battery_flat"
    assert "parent ran flat at" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("14m", "--faults", 4), ("12m", "--emulate")], ids=str)
def test_a_survey_of_several_trips_comes_home_and_replays(tmp_path, flags):
    assert survey(tmp_path, "--return", "--battery", *flags) == 0
    result = read_result(tmp_path / "out")
    assert (result["status"], result["coverage_percent"] > 99.5) == ("complete", True)
    assert_charged_at_home(result)
    assert trigpoint("replay", tmp_path / "out") == 0
