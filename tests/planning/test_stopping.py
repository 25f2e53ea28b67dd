"""The planner must stop, even when scans never show what it expects of them."""

import pytest

from tests.surveying import outline_at, two_rooms
from trigpoint.planning.hops import Formation
from trigpoint.planning.planner import Planner
from trigpoint.planning.rules import SurveyRules


@pytest.mark.parametrize("name", ["default", "paper"])
def test_a_place_whose_scan_revealed_nothing_is_not_a_goal_again(name):
    grid, start = two_rooms(), Formation((3.0, 5.0), ((1.5, 7.0), (1.5, 3.0)))
    planner = Planner(SurveyRules(planner=name), start.parent)
    first = outline_at(grid, start.parent)
    planner.add_scan(first)
    goal = planner.plan(start)[-1].to.parent

    blind = outline_at(grid, goal)
    blind.reach[:], blind.solid[:] = 0.1, False
    planner.add_scan(blind)
    planner.site.strikes[:] = 0  # As when no ray of the check meets the cell that drew it there.
    assert planner.plan(start)[-1].to.parent != goal
