"""Surveys in which a way is shut from the first scan on, by a door or by someone who stands."""

import math

import pytest

from tests.actors.coordinator.test_yielding import DOORWAY, ROOMS, surveyed
from tests.surveying import Fleet, floor_plan
from trigpoint.planning.exploration.unseen_reasons import BEHIND_A_DOOR, BYSTANDER, LIKE_A_DOOR
from trigpoint.sim.survey.scenario import Door, Scenario


def reasons(fleet):
    return [area["reason"] for area in fleet.result["unreached"] if area["area_m2"] > 1]


def test_a_door_that_never_opens_is_listed(tmp_path):
    fleet = surveyed(tmp_path, ROOMS, doors=[Door(*DOORWAY, [(0, math.inf)])])
    (door,) = (area for area in fleet.result["unreached"] if area["reason"] == LIKE_A_DOOR)
    assert door["centre"] == pytest.approx((7.1, 5.0), abs=0.1)


@pytest.mark.parametrize("shuts_at", [6.9, pytest.param(7.5, marks=pytest.mark.slow)])
def test_a_door_that_shuts_as_the_first_sweep_crosses_it_shuts_the_fleet_out(tmp_path, shuts_at):
    fleet = surveyed(tmp_path, ROOMS, doors=[Door(*DOORWAY, [(shuts_at, math.inf)])])
    assert (fleet.result["status"], reasons(fleet)) == ("shut_out", [BEHIND_A_DOOR])


@pytest.mark.slow
def test_someone_who_stands_in_a_doorway_through_three_scans_is_waited_for(tmp_path):
    fleet = surveyed(tmp_path, ROOMS, scripted=[[(700, 7.1, 5), (704, 9, 9)]])
    assert sum(scan["time"] < 700 for scan in fleet.steps("scan")) >= 3
    fleet.assert_surveyed()


def test_a_pillar_in_a_doorway_is_named_and_the_survey_is_complete(tmp_path):
    pillar = floor_plan((7, 0, 7.2, 4.4), (7, 5.6, 7.2, 10), (6.9, 4.8, 7.3, 5.2))
    fleet = surveyed(tmp_path, pillar)
    assert fleet.result["status"] == "complete"
    assert BYSTANDER in reasons(fleet)[0]


@pytest.mark.slow
def test_a_door_on_the_far_face_of_a_thick_wall_is_explored_once_it_has_opened(tmp_path):
    wall = (7, 0, 7.4, 4.4), (7, 5.6, 7.4, 10)
    back_rooms = (0, 10, 2, 10.2), (4, 10, 14, 10.2), (0, 14, 11, 14.2)
    door = Door((7.4, 4.4), (7.4, 5.6), [(0, 300)])
    surveyed(tmp_path, floor_plan(*wall, *back_rooms, height=18), doors=[door]).assert_surveyed()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "wall", "leaf", "north", "closed"),
    [(30, 7.1, 7.1, 5.5, (23, 423)), (39, 7.4, 7.2, 5.6, (31, 431))],
)
def test_a_door_that_a_scan_clears_in_part_is_looked_at_again(
    tmp_path, seed, wall, leaf, north, closed
):
    grid = floor_plan((7, 0, wall, 4.4), (7, north, wall, 10), (10, 2.5, 10.2, 10))
    scenario = Scenario(doors=[Door((leaf, 4.4), (leaf, north), [closed])])
    fleet = Fleet(tmp_path, grid, seed=seed, scenario=scenario)
    fleet.run()
    fleet.assert_surveyed()
