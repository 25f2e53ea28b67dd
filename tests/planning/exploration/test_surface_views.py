"""Shadows are found from the scans alone, and the views that are chosen fill them."""

from dataclasses import replace

import pytest

from tests.mesh_scans import MeshSurvey, block
from tests.uneven import GROUND_RULES
from trigpoint.planning.survey_limits import SurveyLimits

START = (-2.0, 0.0)
ROOM = block(-4, -2.5, 4, 2.5, 0, 4)
DOWNSTAND = block(1, -2.5, 1.4, 2.5, 2.2, 4)  # It hides ceiling and wall, and no floor.


def scanned(*parts, **limits):
    rules = replace(GROUND_RULES, scan_range=12.0, brief=SurveyLimits(cover="surfaces", **limits))
    return MeshSurvey(list(parts), START, rules=rules).scan(START)


def test_a_bare_room_has_no_shadow_and_needs_no_view():
    views = scanned(*ROOM).planner.surfaces
    assert (views.shadows(START), views.best_places(START)) == ([], [])


def test_the_shadow_behind_a_downstand_is_listed_and_then_filled():
    survey = scanned(*ROOM, *DOWNSTAND)
    views = survey.planner.surfaces
    shadows = views.shadows(START)
    assert all(shadow.centre[0] > 1.2 and shadow.centre[2] > 2.2 for shadow in shadows)
    true_area = 5 * (1.8 + 2.6 + 0.8) + 2 * 2.6 * 1.3  # its back, the ceiling and three walls
    assert true_area / 2 < sum(shadow.area_m2 for shadow in shadows) < 2 * true_area
    place = views.best_places(START)[0]
    assert place[0] > 1.4
    survey.scan(place)
    assert (views.shadows(place), views.best_places(place)) == ([], [])


@pytest.mark.slow
def test_no_view_lies_past_the_geofence():
    fence = ((-5.0, -3.0), (0.5, -3.0), (0.5, 3.0), (-5.0, 3.0))
    places = scanned(*ROOM, *DOWNSTAND, boundary=fence).planner.surfaces.best_places(START)
    assert places
    assert all(x < 0.5 - GROUND_RULES.radius for x, _ in places)


@pytest.mark.slow
def test_a_shadow_that_a_scan_failed_to_clear_is_given_up_and_still_listed(monkeypatch):
    survey = scanned(*ROOM, *DOWNSTAND)
    views = survey.planner.surfaces
    before, place = views.shadows(START), views.best_places(START)[0]
    monkeypatch.setattr(views.space, "add", lambda image, station: None)
    for _ in range(3):
        survey.scan(place)
        if not (places := views.best_places(place)):
            break
        place = places[0]
    assert places == []
    area = sum(shadow.area_m2 for shadow in views.shadows(place))
    assert area == pytest.approx(sum(shadow.area_m2 for shadow in before), rel=0.2)


def test_a_survey_of_the_floor_keeps_no_voxels():
    assert MeshSurvey(ROOM, START).scan(START).planner.surfaces.space.voxels.size == 0
