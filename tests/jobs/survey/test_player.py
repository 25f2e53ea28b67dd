"""Reports of whole surveys, read as data and opened in a browser."""

import base64
import csv
import io
import json
import math
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from tests.browser import PHONE, chromium, opened, visit
from tests.jobs.survey.test_measuring import points_of
from tests.surveying import STARTS, floor_plan, points_along, wall_distances
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.report.page import write_report

NAME = "=</script><!--<script>alert(\"x\")</script>\n<img src=x> '$site' & 倉庫"
GRID = floor_plan((5, 0, 5.2, 7), (8, 3, 8.2, 10), width=12)
NO_GO = ((0.5, 0.5), (1.5, 0.5), (1.5, 1.2), (0.5, 1.2))


def surveyed(folder, rules):
    run_in_virtual_time(SimulatedSurvey(GRID, NAME, STARTS, rules, 0, folder))
    write_report(folder)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    brief = SurveyLimits(no_go=(NO_GO,), return_to_start=True)
    return surveyed(tmp_path_factory.mktemp("default"), SurveyRules(brief=brief))


@pytest.fixture(scope="module")
def paper_run(tmp_path_factory):
    return surveyed(
        tmp_path_factory.mktemp("paper"), SurveyRules(planner="paper", baseline=(1.5, 5))
    )


def data_of(folder):
    page = (folder / "report.html").read_text()
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])


def titles(folder):
    return [step["title"] for step in data_of(folder)["story"]["steps"]]


def lengths_at_each_step(page, selector):
    page.wait_for_selector("#slider")
    sweep = """selector => Array.from({length: slider.max}, (_, step) => {
        slider.value = step;
        slider.dispatchEvent(new Event("input"));
        return document.querySelector(selector)?.getTotalLength() ?? 0;
    })"""
    return page.evaluate(sweep, selector)


def copy_of(run, folder, *patterns):
    for path in (path for pattern in patterns for path in run.glob(pattern)):
        (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
    return folder


def test_each_move_and_scan_is_a_step_with_its_reason(run):
    steps = data_of(run)["story"]["steps"]
    logged = json.loads((run / "result.json").read_text())["steps"]
    moves = [step for step in steps if step["drive"]]
    robots = [list(STARTS).index(step["robot"]) for step in logged if step["do"] == "move"]
    assert [move["robot"] for move in moves] == robots
    assert [move["title"].split(" moves: ")[1] for move in moves] == [
        f"{robots[: n + 1].count(robot)} of {robots.count(robot)}" for n, robot in enumerate(robots)
    ]
    scans = sum(step["do"] == "scan" for step in logged)
    assert sum(title.startswith("Scan ") for title in titles(run)) == scans > 2
    for move in moves:
        assert (move["plan"] is None) == (move["scans"] == scans)
        assert ("back to its start" in move["sentence"]) == (move["plan"] is None)


def test_the_and_region_is_in_true_sight_of_both_ends_of_its_hop(run):
    here = np.array(STARTS["parent"])
    for plan in FolderJournal.reopened(run).plans():
        assert plan.goal in [candidate.place for candidate in plan.choice.candidates]
        for hop in plan.hops:
            there, sample = hop.places[0] / 100, hop.region[:: len(hop.region) // 3 + 1] / 100
            for place in sample:
                assert wall_distances(GRID, points_along([here, place, there], 0.2)).min() > 0
            assert len(sample)
            here = there


@pytest.mark.slow
def test_the_paper_planner_shows_its_scores_and_its_graph(paper_run):
    plans = FolderJournal.reopened(paper_run).plans()
    for plan in plans:
        scores = [candidate.score for candidate in plan.choice.candidates]
        assert scores == sorted(scores, reverse=True)
        assert len(plan.choice.clusters) >= len(scores)
    graphs = [hop.graph for plan in plans for hop in plan.hops if len(hop.graph)]
    assert graphs
    for edge in graphs[0].reshape(-1, 2, 2)[:8] / 100:
        assert wall_distances(GRID, points_along(edge, 0.2)).min() > 0.25
    with opened(paper_run / "report.html") as seen:
        assert max(lengths_at_each_step(seen.page, ".edges")) > 0
        assert seen.errors == []


def test_the_patches_add_up_to_the_map_and_the_cloud_has_the_sites_size(run):
    data = data_of(run)
    maps, cloud = data["story"]["maps"], data["cloud"]
    whole = Image.new("RGBA", (maps["size"]["width"], maps["size"]["height"]))
    for patch in maps["patches"]:
        image = Image.open(io.BytesIO(base64.b64decode(patch["png"].split(",")[1])))
        whole.alpha_composite(image.convert("RGBA"), tuple(map(int, patch["at"])))
    floor = (np.array(whole) == 255).all(axis=2).sum()
    assert floor == pytest.approx(np.count_nonzero(~GRID.solid), rel=0.03)
    assert np.ptp(points_of(cloud), axis=0)[:2] == pytest.approx([11.6, 9.6], abs=0.15)


def test_the_cloud_stands_on_the_adjusted_stations_and_says_if_it_cannot(run, tmp_path):
    copy_of(run, tmp_path, "result.json", "map.*", "journal")
    with (run / "stations.csv").open() as file:
        rows = list(csv.DictReader(file))
    # As a tie to site coordinates might: a quarter turn, far from the origin.
    turned = [
        f"{row['number']},"
        f"{5e5 - float(row['y'])},{4e6 + float(row['x'])},90,{float(row['heading_deg']) + 90}"
        for row in rows
    ]
    (tmp_path / "stations.csv").write_text("\n".join(["number,x,y,z,heading_deg", *turned]))
    assert "before the adjustment" not in write_report(tmp_path).read_text()
    cloud = data_of(tmp_path)["cloud"]
    assert np.ptp(points_of(cloud), axis=0)[:2] == pytest.approx([9.6, 11.6], abs=0.15)
    (tmp_path / "stations.csv").write_text("x,y,z,heading_deg\n1,2")
    with pytest.warns(UserWarning, match="before the adjustment"):
        assert "before the adjustment" in write_report(tmp_path).read_text()


def test_the_traces_alone_give_the_same_story_and_cloud(run, tmp_path):
    page = write_report(copy_of(run, tmp_path, "*.mcap")).read_text()
    assert titles(tmp_path) == titles(run)
    assert data_of(tmp_path)["cloud"] == data_of(run)["cloud"]
    assert "Worst error" not in page
    assert "Floor mapped by scan" in page
    written = {path.name for path in tmp_path.iterdir() if path.suffix != ".mcap"}
    assert written == {"report.html", "accuracy.html"}


def test_a_trace_that_was_cut_short_gives_the_survey_so_far(run, tmp_path):
    trace = (run / "coordinator.mcap").read_bytes()
    (tmp_path / "coordinator.mcap").write_bytes(trace[: len(trace) // 2])
    assert "The trace ends before" in write_report(tmp_path).read_text()
    assert 3 < len(titles(tmp_path)) < len(titles(run))


def test_folders_with_nothing_to_draw_are_told_apart(run, tmp_path):
    with pytest.raises(InputError, match="no trace of a survey's coordinator"):
        write_report(copy_of(run, tmp_path, "child1.mcap"))
    (tmp_path / "result.json").write_text('{"job": "plan"}')
    with pytest.raises(InputError, match=r"holds a plan.*plan\.html"):
        write_report(tmp_path)
    (tmp_path / "result.json").write_text('{"job": "rover", "believed": true}')
    with pytest.raises(InputError, match="a real rover, which has no report"):
        write_report(tmp_path)


def test_a_damaged_scan_is_named_and_the_slider_does_without_it(run, tmp_path):
    copy_of(run, tmp_path, "result.json", "map.*", "journal", "stations.csv")
    (tmp_path / "journal" / "00001.scan").write_bytes(b"")
    with pytest.warns(UserWarning, match="00001.scan"):
        page = write_report(tmp_path).read_text()
    assert "00001.scan (station 2) is damaged" in page
    assert "left out" not in page
    assert "Scan stations" in page


class TestInABrowser:
    @pytest.fixture(scope="class")
    @staticmethod
    def browser(run):  # The survey comes first: it needs this thread for its loop.
        with chromium() as browser:
            yield browser

    @staticmethod
    def picture(page, canvas):
        page.wait_for_selector("#cloud:not([aria-busy=true])")
        return page.evaluate("id => document.getElementById(id).toDataURL()", canvas)

    def test_the_slider_and_the_cloud_answer_to_mouse_and_keys(self, browser, run):
        with visit(browser, run / "report.html") as seen:
            page, told = seen.page, titles(run)
            page.fill("#slider", "1")
            assert (page.inner_text("#title"), page.text_content("h1")) == ("Scan 1", NAME)
            assert page.locator(".plan .station:visible").count() == 1
            assert page.is_visible(".plan .no-go")
            first = self.picture(page, "ground")
            page.keyboard.press("ArrowRight")
            assert "should reveal" in page.inner_text("#sentence")
            assert page.is_visible(".then .chosen")
            page.fill("#slider", str(len(told) - 2))
            assert self.picture(page, "ground") != first
            page.fill("#slider", "2")
            page.click("#back")
            assert self.picture(page, "ground") == first
            page.click("#play")
            page.locator("#title", has_text="moves").wait_for()
            page.click("#forward")

            views = [self.picture(page, "cloud")]
            page.drag_and_drop("#cloud", "#cloud", target_position={"x": 300, "y": 200})
            views.append(self.picture(page, "cloud"))
            page.dispatch_event("#cloud", "wheel", {"deltaY": -300})
            views.append(self.picture(page, "cloud"))
            page.click("#reset")
            assert len(set(views)) == 3
            assert self.picture(page, "cloud") == views[0]
            assert (seen.errors, seen.requests) == ([], [seen.url])

    def test_every_step_draws_on_a_phone_and_fingers_turn_the_cloud(self, browser, run):
        with visit(browser, run / "report.html", PHONE, has_touch=True) as seen:
            page = seen.page
            drawn = [length > 0 for length in lengths_at_each_step(page, ".drive")]
            assert drawn == [" moves: " in title for title in titles(run)[:-1]]
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
            page.locator("#cloud").scroll_into_view_if_needed()
            y = math.ceil(page.locator("#cloud").bounding_box()["y"]) + 150
            screen, views = page.context.new_cdp_session(page), [self.picture(page, "cloud")]
            for start, end in (([150], [250]), ([170, 220], [120, 270])):
                for kind, xs in (("touchStart", start), ("touchMove", end), ("touchEnd", [])):
                    points = [{"x": x, "y": y, "id": n} for n, x in enumerate(xs)]
                    screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
                views.append(self.picture(page, "cloud"))
            assert len(set(views)) == 3
            assert (seen.errors, seen.outside_requests) == ([], [])

    def test_without_scripts_the_final_map_and_the_tables_remain(self, browser, run):
        with visit(browser, run / "report.html", java_script_enabled=False) as seen:
            shown = (".plan image", ".route.parent", "text=Scan stations", "#slider", "#cloud")
            assert list(map(seen.page.is_visible, shown)) == [True, True, True, False, False]
