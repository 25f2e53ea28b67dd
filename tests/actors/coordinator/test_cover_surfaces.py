"""Whole surveys that go on to the surfaces, in a hall whose far end the floor's scans graze."""

import asyncio
import math
from dataclasses import replace

import pytest

from tests.judging import read_result, trigpoint
from tests.surveying import RULES, Fleet, floor_plan
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.exploration import surface_views
from trigpoint.planning.survey_limits import SurveyLimits

HALL = floor_plan(width=20, height=9)


def hall(folder, **limits):
    return Fleet(folder, HALL, rules=replace(RULES, brief=SurveyLimits(**limits)))


def stations(fleet):
    return [scan["truth"] for scan in fleet.steps("scan")]


@pytest.mark.slow
def test_surfaces_come_after_the_same_floor_and_fill_the_far_wall(tmp_path):
    floor, surfaces = hall(tmp_path / "floor"), hall(tmp_path / "surfaces", cover="surfaces")
    for fleet in (floor, surfaces):
        fleet.run()
        fleet.assert_surveyed()
    *first, last = stations(surfaces)
    assert first == stations(floor)
    assert math.dist(last, (20, 4.5)) < RULES.scan_range / 2
    assert surfaces.result["shadows"] == []
    assert "shadows" not in floor.result


@pytest.mark.slow
def test_the_scans_at_most_double_even_across_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(surface_views, "LEAST_GAIN", 0.0)  # Every view is worth a scan.
    monkeypatch.setattr(surface_views, "LEAST_SHARE", 0.0)
    fleet = hall(tmp_path, cover="surfaces")

    async def script(client):
        await fleet.command("start")
        while not (tmp_path / "journal" / "00002.scan").exists():
            await asyncio.sleep(1)
        fleet.sim.kill("coordinator")
        fleet.sim.start("coordinator")
        return await fleet.finish()

    fleet.run(script)
    fleet.assert_surveyed()
    assert len(stations(fleet)) == 4
    assert fleet.result["shadows"] == []


@pytest.mark.slow
def test_shadows_that_a_budget_leaves_are_reported_and_the_survey_replays(tmp_path, capsys):
    write_map(floor_plan((7, 3, 8, 7)), tmp_path / "site.yaml")
    out, fence = tmp_path / "out", "0,0 6,0 6,10 0,10"
    flags = "--start", "3,5", "--boundary", fence, "--cover", "surfaces", "--time-budget", "3m"
    trigpoint("survey", tmp_path / "site.yaml", "--out", out, *flags)
    shadows = read_result(out)["shadows"]
    hidden_by_a_child = (3.0, 9.8, 1.2)  # on the north wall
    assert min(math.dist(shadow["centre"], hidden_by_a_child) for shadow in shadows) < 0.5
    said = f"Shadows left: about {sum(shadow['area_m2'] for shadow in shadows):.1f} m²"
    page = (out / "report.html").read_text()
    assert said in capsys.readouterr().out
    assert said in page
    assert page.count('<g class="shadow"') == len(shadows)
    assert trigpoint("replay", out / "coordinator.mcap") == 0
