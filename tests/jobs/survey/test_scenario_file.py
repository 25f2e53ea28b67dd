"""Scenario files, and how they reach the world of a survey."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

from tests.surveying import two_rooms
from trigpoint.common.errors import InputError
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.deploy.config.keyring import create_fleet
from trigpoint.jobs.survey.scenario_file import read_scenario, write_scenario
from trigpoint.jobs.survey.simulation import TRUE_SCENARIO, TRUE_SITE, SimulatedSurvey
from trigpoint.jobs.survey.world import build_world
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.rules import SurveyRules
from trigpoint.sim.survey.scenario import Door, Pane, Scenario, with_walls
from trigpoint.sim.survey.sites import builtin_site
from trigpoint.sim.survey.start import place_within_geofence

TEXT = """version = 1
people = 2

[[doors]]
from = [7.1, 4.0]
to = [7.1, 6.0]
closed = [[0, 900]]

[[glass]]
from = [12.0, 0.0]
to = [12.0, 8.0]
"""
DOOR = Door((7.1, 4.0), (7.1, 6.0), ((0.0, 900.0),))
SCENARIO = Scenario(2, (DOOR,), (Pane((12.0, 0.0), (12.0, 8.0)),))
STARTS = {"parent": (3.0, 3.0), "child1": (5.0, 3.0), "child2": (3.0, 5.0)}


def read(folder, text, encoding="utf-8"):
    (folder / "in use.toml").write_bytes(text.encode(encoding))
    return read_scenario(folder / "in use.toml", two_rooms())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding):
    assert read(tmp_path, TEXT.replace("\n", "\r\n"), encoding) == SCENARIO


def test_only_the_version_is_needed(tmp_path):
    assert read(tmp_path, "version = 1") == Scenario()


def test_intervals_are_sorted_and_joined_and_written_as_read(tmp_path):
    scenario = read(tmp_path, TEXT.replace("[0, 900]", "[50, inf], [0, 10], [2, 3], [10, 20]"))
    assert scenario.doors[0].closed == ((0, 20), (50, math.inf))
    write_scenario(scenario, tmp_path / "again.toml")
    assert read_scenario(tmp_path / "again.toml", two_rooms()) == scenario


def test_the_example_fits_the_built_in_site():
    example = Path(__file__).parents[3] / "examples" / "site_in_use.toml"
    scenario = read_scenario(example, builtin_site())
    assert (scenario.people, len(scenario.doors), len(scenario.glass)) == (3, 1, 1)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("version = 1", "", "`version` is missing"),
        ("version = 1", "version = 2\nlifts = 1", "`version` is 2.*Upgrade"),
        ("people", "peple", "Did you mean `people`"),
        ("people = 2", "people = 101", "`people` is out of range.* 0 to 100"),
        ("people = 2", "people = 2.5", "whole number"),
        ("[[doors]]", "[[door]]", "Did you mean `doors`"),
        ("[[glass]]", "[glass]", r"`glass` .*\[\[glass\]\], in double brackets"),
        ("closed =", "close =", r"`doors\[1\].close` .*Did you mean `closed`"),
        ("closed = [[0, 900]]", "", r"`doors\[1\].closed` is missing"),
        ("[[0, 900]]", "[0, 900]", "not a list of pairs"),
        ("[[0, 900]]", "[[900, 0]]", r"has \[900, 0\]"),
        ("[[0, 900]]", "[[-1, 5]]", "from 0 on"),
        ("[[0, 900]]", "[[0, nan]]", "closed` cannot be used"),
        ("[[0, 900]]", f"[{'[0, 1],' * 1001}]", "limit is 1,000"),
        ("[12.0, 8.0]", "[12.0, 80.0]", r"`glass\[1\].to` is 12,80, which is off the site.* 10.00"),
        ("[12.0, 8.0]", "[12.0, 1e308]", "off the site"),
        ("[12.0, 8.0]", "[12.0, 0.0]", "within 0.05 m of `from`"),
        ("[12.0, 8.0]", "[12,0, 8,0]", "has 4 items"),
        ("[[glass]]", "[[glass]]\n" * 201, "limit is 200"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=f"in use.toml: .*{complaint}"):
        read(tmp_path, TEXT.replace(old, new))


def test_children_start_on_the_parents_side_of_glass():
    site = with_walls(two_rooms(), Scenario(glass=[Pane((2.2, 0.0), (2.2, 10.0))]))
    starts = place_within_geofence(site, (1.2, 5.0), SurveyRules())
    assert max(x for x, _ in starts.values()) < 2.2 - 0.35


def fleet_with(folder, scenario):
    survey = SimulatedSurvey(two_rooms(), "", STARTS, SurveyRules(), 0, folder, scenario=scenario)
    write_map(survey.grid, folder / TRUE_SITE)
    write_scenario(scenario, folder / TRUE_SCENARIO)
    return survey, load_fleet(create_fleet(survey.fleet(1.0, TRUE_SITE)).path)


def test_a_fleet_file_names_the_scenario_of_its_world(tmp_path):
    survey, fleet = fleet_with(tmp_path, SCENARIO)
    staging = build_world(fleet)
    assert staging.world.result(100) == survey.make_world().result(100)
    assert len(staging.world.result(100)["people"]) == 2
    assert tmp_path / TRUE_SCENARIO in fleet.files_for("world")
    assert tmp_path / TRUE_SCENARIO not in fleet.files_for("parent")
    write_scenario(replace(SCENARIO, people=3), tmp_path / TRUE_SCENARIO)
    assert build_world(fleet).identity != staging.identity


def test_a_fleet_cannot_start_in_a_pane(tmp_path):
    _, fleet = fleet_with(tmp_path, Scenario(glass=[Pane((5.2, 1.0), (5.2, 4.0))]))
    with pytest.raises(InputError, match=r"`world.scenario`: .*`glass\[1\]` cuts through child1"):
        build_world(fleet)
