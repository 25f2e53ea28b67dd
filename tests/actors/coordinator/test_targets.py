"""Surveys with prisms on known marks."""

import csv
import math
from dataclasses import replace

import pytest

from tests.surveying import RULES, Fleet, floor_plan
from trigpoint.planning.geometry import Pose
from trigpoint.planning.readings import Slip
from trigpoint.planning.survey_limits import SurveyLimits, Target

SITE, DATUM = Pose(431_200.0, 5_402_100.0, 0.7), 88.0


def target(name, x, y, role="control", off=(0.0, 0.0)):
    """Its prism stands at x, y. `off` is the error of its given east and height."""
    east, north = SITE.outward((x, y))
    return Target(name, (x, y), east + off[0], north, DATUM + 1 + off[1], role)


def fleet_with(folder, targets, grid, **options):
    rules = replace(options.pop("rules", RULES), brief=SurveyLimits(targets=tuple(targets)))
    return Fleet(folder, grid, rules=rules, **options)


def station_errors(fleet):
    with (fleet.folder / "stations.csv").open() as file:
        rows = [[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)]
    truths = [(*SITE.outward(scan["truth"][:2]), DATUM) for scan in fleet.steps("scan")]
    return [math.dist(*pair) for pair in zip(rows, truths, strict=True)]


def test_targets_tie_the_stations_to_the_site_and_checks_are_only_reported(tmp_path):
    targets = [
        target("in line", 0.6, 8.2),  # with the parent and child1, and behind it
        target("B", 8.0, 1.0),
        target("child2", 8.0, 9.0),
        target("close", 2.0, 2.6, "check"),  # to child2
        target("wrong", 7.4, 1.3, "check", off=(0.05, 0.0)),
        target("outside", 40.0, 5.0, "check"),
    ]
    fleet = fleet_with(tmp_path, targets, floor_plan(width=9))
    fleet.run()
    fleet.assert_surveyed()
    result = fleet.result
    assert max(station_errors(fleet)) < 0.005
    for given, found in zip(targets[:-1], result["targets"], strict=False):
        assert found["stations"] >= 2 and not found["is_rejected"], found
        assert math.dist(found["place"], (*given.near, 1.0)) < 0.005
    assert result["checks"] == [
        {"name": "close", "residual_mm": pytest.approx([0, 0, 0], abs=4)},
        {"name": "wrong", "residual_mm": pytest.approx([-50, 0, 0], abs=4)},
        {"name": "outside", "residual_mm": None},
    ]
    (warning,) = result["warnings"]
    assert warning.startswith("Check target outside was never seen")
    assert {step["target"] for step in fleet.steps("sight")} == {"child1", "child2"}
    assert {step["target"] for step in fleet.steps("measure")} == {t.name for t in targets[:-1]}


@pytest.mark.slow
def test_a_target_that_shuts_a_door_is_named_and_the_survey_is_not_complete(tmp_path):
    targets = [target("A", 0.6, 8.2), target("B", 6.5, 0.5), target("door", 7.1, 5.0)]
    fleet = fleet_with(tmp_path, targets, floor_plan((7, 0, 7.2, 4.3), (7, 5.7, 7.2, 10)))
    fleet.run()
    assert (fleet.result["status"], fleet.result["collisions"]) == ("stuck", [])
    assert any("no room to pass target door," in text for text in fleet.result["warnings"])


@pytest.mark.slow
def test_an_emulated_station_sights_a_child_that_has_a_target_on_each_side(tmp_path):
    targets = [target("behind", 0.6, 8.2), target("before", 2.25, 6.0), target("C", 8.0, 5.0)]
    rules = replace(RULES, slip=Slip())
    fleet = fleet_with(tmp_path, targets, floor_plan(width=9), rules=rules, emulate=True)
    fleet.run()
    fleet.assert_surveyed()
    assert max(station_errors(fleet)) < 0.005
    assert min(found["stations"] for found in fleet.result["targets"]) >= 2
