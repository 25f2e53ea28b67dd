"""No robot is set down on a target's prism."""

import math
from dataclasses import replace

import pytest

from tests.surveying import RULES, floor_plan
from trigpoint.common.errors import InputError
from trigpoint.planning.survey_limits import SurveyLimits, Target
from trigpoint.sim.survey.start import place_within_geofence
from trigpoint.sim.survey.target_places import clear_of_targets

START = (3.0, 5.0)


def starts_with(*places):
    targets = tuple(Target(f"T{n}", at, 0, 0, 0, "check") for n, at in enumerate(places))
    rules = replace(RULES, brief=SurveyLimits(targets=targets))

    def place(grid):
        return place_within_geofence(grid, START, rules), 0.0

    return clear_of_targets(place, floor_plan(), START, rules)[0]


def test_a_child_makes_way_for_a_prism_and_only_then():
    usual = starts_with()
    assert starts_with((12.0, 8.0)) == usual
    moved = starts_with(usual["child1"])
    assert moved["parent"] == START
    assert min(math.dist(at, usual["child1"]) for at in moved.values()) > RULES.wall_distance


def test_a_start_on_a_prism_is_refused():
    with pytest.raises(InputError, match="would start on target T0"):
        starts_with((3.1, 5.0))
