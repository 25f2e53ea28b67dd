"""Scan matching in a whole survey."""

import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.surveying import RULES, Fleet
from trigpoint.actors.coordinator import registration
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.progress import Task, begin
from trigpoint.actors.coordinator.survey import Survey
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization import pose_graph
from trigpoint.planning.readings import ARC_SECOND, Rig

POOR_STATION = replace(RULES, rig=Rig(angle_noise=400 * ARC_SECOND, distance_noise=0.02))


class Desk:
    robots = ("parent", "child1", "child2")

    async def compute(self, function, *arguments):
        return function(*arguments)


def resumed(fleet, rules):
    """A survey that knows only the journal, as after a restart."""
    starts = Formation((3.0, 5.0), ((1.5, 7.0), (1.5, 3.0)))
    survey = Survey(Desk(), rules, starts, FolderJournal(fleet.folder, rules), None, True)
    asyncio.run(survey.catch_up(begin(Pose(3, 5), starts.children, rules)))
    return survey


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    """With a poor total station, and a map that is drawn again for the least shift."""
    fleet = Fleet(tmp_path_factory.mktemp("matched"), rules=POOR_STATION)
    fleet.redraws, begun = 0, Survey.catch_up

    async def catch_up(survey, progress):
        fleet.survey, fleet.redraws = survey, fleet.redraws + survey._graph.is_stale
        await begun(survey, progress)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Survey, "catch_up", catch_up)
        patch.setattr(pose_graph, "REDRAW_SHIFT", 1e-5)
        fleet.run()
        fleet.resumed = resumed(fleet, POOR_STATION)
    return fleet


def test_matching_holds_a_poor_total_station_to_the_truth_while_the_fleet_drives(surveyed):
    surveyed.assert_surveyed()
    for scan in surveyed.steps("scan"):
        assert math.dist(scan["live_estimate"], scan["truth"]) < 0.004
        assert math.dist(scan["estimate"], scan["truth"]) < 0.004
    matches = surveyed.result["adjustment"]["matches"]
    assert max(match["misclosure_mm"] for match in matches) > 8
    assert not any(match["rejected"] for match in matches)
    assert surveyed.result["warnings"] == []


def test_a_map_that_was_drawn_again_is_the_same_after_a_restart(surveyed):
    assert surveyed.redraws > 0
    live, again = surveyed.survey.planner.site, surveyed.resumed.planner.site
    assert np.array_equal(live.wall_points, again.wall_points)
    assert np.array_equal(live.gap, again.gap)
    drawn, taken = surveyed.resumed._graph.drawn[1], surveyed.resumed._graph.registration(1).place
    assert math.dist(again.stations[1], drawn[:2]) < 1e-9 < math.dist(drawn[:2], taken[:2])


def test_in_doubt_the_parent_scans_first_and_then_gives_the_goal_up(surveyed):
    survey, beside_a_wall = surveyed.resumed, (6.0, 0.66)
    progress = begin(Pose(12, 2), ((12.0, 4.0), (10.0, 2.0)), POOR_STATION)
    progress = replace(progress, agenda=(Task("move", (0,), beside_a_wall),), scans=1)
    adrift = replace(progress.belief, covariance=np.diag([0.1**2] * 2 + [0.0] * 8))

    def next_tasks(belief, setup):
        state = replace(progress, belief=belief, stands=(setup, 0, 0))
        after = registration.with_room(state, survey.planner, survey._graph)
        return [task.do for task in after.agenda], after.shunned

    assert next_tasks(progress.belief, 99) == (["move"], ())
    assert next_tasks(adrift, 99) == (["scan", "move"], ())
    assert next_tasks(adrift, survey._graph.latest.setup) == ([], (beside_a_wall,))
