"""Whole surveys among people, doors and glass, judged by the world's own record."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.judging import read_result, trigpoint
from tests.surveying import RULES, STARTS, Fleet, floor_plan, points_along
from trigpoint.actors.coordinator.driving import RETRY_SECONDS
from trigpoint.actors.coordinator.progress import begin
from trigpoint.actors.coordinator.yielding import cut_off_at
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.maps.occupancy.grid import OCCUPIED
from trigpoint.maps.occupancy.read import read_map
from trigpoint.planning.ending import Ending
from trigpoint.planning.geometry import Pose
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.sim.survey.scenario import Door, Pane, Scenario

slow = pytest.mark.slow
ROOMS = floor_plan((7, 0, 7.2, 4.4), (7, 5.6, 7.2, 10), (10, 2.5, 10.2, 10))
HALL = floor_plan((10, 2.5, 10.2, 10))
DOORWAY = (7.1, 4.4), (7.1, 5.6)
AFTER_A_SCAN = 75.0  # [s]


def surveyed(folder, grid, rules=RULES, **scenario):
    fleet = Fleet(folder, grid, rules=rules, scenario=Scenario(**scenario))
    fleet.run()
    assert fleet.result["collisions"] == []
    return fleet


def waits(fleet):
    return any("waits for the way" in status.doing for status in fleet.statuses)


@slow
def test_a_robot_waits_for_someone_in_a_doorway_who_does_not_become_glass(tmp_path):
    visit = [(AFTER_A_SCAN, 6.5, 9), (79, 7.1, 5), (330, 7.1, 5), (334, 6.5, 9)]
    fleet = surveyed(tmp_path, ROOMS, scripted=[visit])
    fleet.assert_surveyed()
    assert waits(fleet)
    assert fleet.result["mapped_glass"] == []


def test_a_blocked_sighting_is_tried_again(tmp_path):
    fleet = surveyed(tmp_path, floor_plan(), scripted=[[(30, 2.25, 6), (34, 5, 9)]])
    first, *_ = fleet.result["steps"]
    assert (first["do"], first["target"]) == ("sight", "child1")
    assert 30 < first["time"] < 60
    assert fleet.result["status"] == "complete"


@slow
def test_a_pane_is_mapped_and_outlives_the_coordinator(tmp_path):
    fleet = Fleet(tmp_path, HALL, scenario=Scenario(glass=[Pane((7, 0), (7, 10))]))

    async def script(client):
        await fleet.command("start")
        while not (tmp_path / "journal" / "00001.glass").exists():
            await fleet.until_driving("child1")
        fleet.sim.kill("coordinator")
        fleet.sim.start("coordinator")
        await fleet.finish()

    fleet.run(script)
    fleet.assert_surveyed()
    glass = np.concatenate([points_along(at.values()) for at in fleet.result["mapped_glass"]])
    assert np.abs(glass[:, 0] - 7).max() < 0.2
    assert np.diff(np.sort([0.2, *glass[:, 1], 9.8])).max() < 1.0  # No robot is sent through.
    grid = read_map(tmp_path / "map.yaml")
    columns, rows = ((glass - grid.origin[:2]) / grid.resolution).astype(int).T
    assert (grid.cells[rows, columns] == OCCUPIED).mean() > 0.9


@slow
def test_a_door_that_opens_again_is_waited_for(tmp_path):
    fleet = surveyed(tmp_path, ROOMS, doors=[Door(*DOORWAY, [(AFTER_A_SCAN, 900)])])
    fleet.assert_surveyed()
    assert fleet.result["mapped_glass"] == []


def test_a_parent_with_no_fix_gives_up_though_each_sweep_places_the_door_anew():
    progress, waited = begin(Pose(), [(2, 0), (0, 2)], RULES), 0
    for sweep in range(6):
        progress = cut_off_at(replace(progress, agenda=()), (1 + sweep / 1000, 0))
        waited += sum(task.rounds for task in progress.agenda) * RETRY_SECONDS
    assert 15 * 60 < waited < 20 * 60
    assert cut_off_at(progress, (1.01, 0)) == Ending("shut_in")


def test_a_door_that_stays_shut_on_unseen_floor_is_named(tmp_path):
    fleet = surveyed(tmp_path, ROOMS, doors=[Door(*DOORWAY, [(AFTER_A_SCAN, math.inf)])])
    assert (fleet.result["status"], fleet.result["mapped_glass"]) == ("shut_out", [])
    assert any("The way at 7.1,5." in warning for warning in fleet.result["warnings"])


@slow
def test_no_wait_for_a_door_outlasts_the_time_budget(tmp_path):
    rules = replace(RULES, brief=SurveyLimits(time_budget=1500, return_to_start=True))
    fleet = surveyed(tmp_path, ROOMS, rules, doors=[Door(*DOORWAY, [(AFTER_A_SCAN, math.inf)])])
    assert fleet.result["status"] == "time_budget"
    assert fleet.result["seconds"] <= 1500


@slow
@pytest.mark.parametrize(("shuts_at", "goes_home"), [(130, False), (600, True)])
def test_a_door_that_shuts_behind_the_fleet_shuts_it_in(tmp_path, shuts_at, goes_home):
    rules = replace(RULES, brief=SurveyLimits(return_to_start=goes_home))
    fleet = surveyed(tmp_path, ROOMS, rules, doors=[Door(*DOORWAY, [(shuts_at, math.inf)])])
    assert fleet.result["status"] == "shut_in"
    assert any("The way at 7.1," in warning for warning in fleet.result["warnings"])


@slow
def test_a_survey_among_people_and_glass_replays(tmp_path):
    job = SimulatedSurvey(
        HALL,
        "test",
        STARTS,
        RULES,
        0,
        tmp_path,
        scenario=Scenario(2, glass=[Pane((7, 0), (7, 10))]),
    )
    run_in_virtual_time(job)
    result = read_result(tmp_path)
    assert (result["status"], result["collisions"]) == ("complete", [])
    assert all(abs(x - 7) < 0.2 for at in result["mapped_glass"] for x, _ in at.values())
    assert result["mapped_glass"]
    assert trigpoint("replay", tmp_path) == 0
