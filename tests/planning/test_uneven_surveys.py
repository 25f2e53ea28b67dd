"""When a survey of uneven ground may say that it is complete."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.mesh_scans import GROUND_RULES, MeshSurvey, block, floor_round, sides
from tests.uneven import slab
from trigpoint.planning.exploration.easy_floor import easy_floor
from trigpoint.planning.exploration.unseen_areas import find_unseen_areas
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.survey_limits import SurveyLimits

START = Formation((0.0, 0.0), ((-1.8, 1.5), (-1.8, -1.5)))
RISE = math.tan(math.radians(11))
TOP = 5.5 * RISE
# The terrace is higher than the scanner, and the ramp too steep for the total station.
TERRACE = [
    slab(-4, -3, 1.5, 3, 0),
    slab(1.5, -3, 7, 3, 0, RISE),
    slab(7, -3, 11, 3, TOP),
    *sides(-4, -3, 11, 3, 0, 4),
]


def test_ground_that_only_a_look_has_shown_is_scanned_before_the_survey_is_complete():
    survey = MeshSurvey(TERRACE)
    assert survey.run(START) == "complete"
    assert survey.looks
    assert survey.mishaps == []
    assert any(z == pytest.approx(TOP, abs=0.01) for _, _, z in survey.stations)


def test_ground_that_only_a_look_has_shown_is_reported_as_missing_from_the_cloud():
    survey = MeshSurvey(TERRACE).scan().scan((5.5, 0.0), is_look=True)
    largest = find_unseen_areas(survey.site, START.parent)[0]
    assert "not in the cloud" in largest.reason
    assert largest.centre[0] > 7
    assert largest.area_m2 > 5


def test_ground_in_plain_view_beyond_the_map_is_not_reported_as_unseen():
    """Of two halls, the scan overlooks the first and maps a part of it."""
    boundary = (-3.2, -3.2), (28.2, -3.2), (28.2, 3.2), (-3.2, 3.2)
    halls = [slab(-3, -3, 28, 3, 0), *sides(-3, -3, 28, 3, 0, 3), *block(18, -3, 18.2, 2, 0, 3)]
    survey = MeshSurvey(halls, rules=replace(GROUND_RULES, brief=SurveyLimits(boundary))).scan()
    assert survey.site.open_area < 80
    left = find_unseen_areas(survey.site, START.parent, (), "time_budget")
    assert 58 / 2 < sum(area.area_m2 for area in left) < 58 * 1.3


def test_a_room_with_a_shaft_is_complete_without_harm():
    survey = MeshSurvey([*floor_round((2, -0.5, 3, 0.5), 3), *sides(-6, -6, 6, 6, 0, 3)])
    assert survey.run(START) == "complete"
    assert survey.mishaps == []
    assert survey.site.open_area == pytest.approx(143, abs=6)


@pytest.mark.parametrize(("door", "counts"), [(0.93, False), (1.02, True)])
def test_what_lies_behind_a_door_counts_if_the_door_is_wide_enough(door, counts):
    low, high = 0.05 - door / 2, 0.05 + door / 2
    partition = [*block(2, -3, 2.1, low, 0, 3), *block(2, high, 2.1, 3, 0, 3)]
    survey = MeshSurvey([slab(-3, -3, 6, 3, 0), *sides(-3, -3, 6, 3, 0, 3), *partition])
    survey.scan().scan((1.2, 0.05))
    assert survey.planner.route((0.0, 0.0), (3.5, 0.05), []) is not None
    assert easy_floor(survey.site)[1].any() == counts


def test_a_way_on_to_ground_over_ground_is_reported_and_not_taken():
    """A ramp winds up through a landing, to a deck over the start."""
    rise = math.tan(math.radians(6))
    survey = MeshSurvey([
        slab(-4, -3, 2, 8, 0),
        slab(2, -3, 12, 2, 0, rise),
        slab(12, -3, 16, 8, 10 * rise),
        slab(2, 3, 12, 8, 20 * rise, -rise),
        slab(-4, -3, 2, 8, 20 * rise),
        *block(2, 2, 12, 3, 0, 5),
        *sides(-4, -3, 16, 8, 0, 5),
    ])  # fmt: skip
    assert survey.run(START) == "one_level"
    left = find_unseen_areas(survey.site, survey.formation.parent)
    (way_on,) = (area for area in left if "another level" in area.reason)
    assert np.allclose(way_on.centre, (2, 5.5), atol=1.5)
    assert survey.mishaps == []
