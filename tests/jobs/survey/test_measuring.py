"""The points that a report keeps of a cloud, and a door measured among them in a browser."""

import base64
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.browser import LAPTOP, PHONE, chromium, visit
from tests.surveying import RULES, STARTS, floor_plan
from trigpoint.jobs.survey.report import cloud_thinning, page
from trigpoint.jobs.survey.report.cloud import ShownCloud
from trigpoint.jobs.survey.report.cloud_thinning import thinned_cloud
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.maps.clouds.read import read_cloud
from trigpoint.maps.clouds.write import write_cloud
from trigpoint.planning.survey_limits import Control, SurveyLimits
from trigpoint.report.page import write_report

SITE = np.array([500_000.0, 5_400_000.0, 310.0])
JAMBS = np.array([(7.0, 4.5), (7.0, 5.4)])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("door")
    grid = floor_plan((7, 0, 7.2, 4.5), (7, 5.4, 7.2, 10), width=9)
    control = tuple(
        Control(name, *(np.add(SITE, (*at, 0))).tolist()) for name, at in STARTS.items()
    )
    rules = replace(RULES, brief=SurveyLimits(control=control))
    run_in_virtual_time(SimulatedSurvey(grid, "door", STARTS, rules, 0, folder))
    write_report(folder)
    return folder


def points_of(cloud):
    tiles = [
        np.frombuffer(base64.b64decode(tile["points"]), "<u2").reshape(-1, 3) + tile["corner"]
        for tile in cloud["tiles"]
    ]
    return np.concatenate(tiles) / 1000 + cloud["origin"]


def points_in(report):
    return points_of(
        json.loads(re.search('id="data">(.*?)</script>', report.read_text())[1])["cloud"]
    )


def test_the_page_holds_only_points_of_cloud_laz_and_keeps_to_its_size(run, tmp_path, monkeypatch):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    points = np.concatenate(list(read_cloud(run / "cloud.laz")))
    kept = points[points[:, 0] > SITE[0] + 6]
    write_cloud(tmp_path / "cloud.laz", [kept])
    monkeypatch.setattr(page, "PAGE_BYTES", 250_000)
    report = write_report(tmp_path)
    assert 249_000 < report.stat().st_size <= 250_000
    assert KDTree(kept).query(points_in(report))[0].max() < 0.0005


def test_a_damaged_cloud_is_named_and_the_journal_stands_in(run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    (tmp_path / "cloud.laz").write_bytes((run / "cloud.laz").read_bytes()[:5000])
    with pytest.warns(UserWarning, match=r"from the journal's scans: .*cloud\.laz"):
        report = write_report(tmp_path)
    assert points_in(report).min(axis=0) == pytest.approx(np.add(SITE, (0.2, 0.2, 0)), abs=0.04)


def test_a_large_cloud_keeps_its_extent_its_band_and_its_edges(monkeypatch):
    random = np.random.default_rng(0)
    boxes = [((0, 0, 0), (4, 0, 2.5)), ((4, 0, 0), (4, 4, 2.5)), ((0, 0, 0), (240, 180, 0))]
    chunks = [SITE + random.uniform(*box, (150_000, 3)) for box in boxes]
    stations, most = SITE[None] + (2, 2, 0), 15_000
    layers = thinned_cloud(chunks, SITE, stations, most)
    points = points_of(ShownCloud(layers, {"origin": SITE}, "").packed()) - SITE
    assert most / 2 < len(points) <= most
    assert np.ptp(points, axis=0) == pytest.approx([240, 180, 2.5], abs=0.3)
    band, edge, flat = (
        KDTree(points).query(np.linspace(*ends))[0].mean()
        for ends in ([(0, 0, 1), (4, 0, 1)], [(4, 0, 1.3), (4, 0, 2.4)], [(1, 0, 2), (3, 0, 2)])
    )
    assert max(band, edge) < 0.035 < 0.2 < flat
    monkeypatch.setattr(cloud_thinning, "MOST_VOXELS", 4000)
    coarse = np.concatenate([layer.points for layer in thinned_cloud(chunks, SITE, stations)])
    assert 1000 < len(coarse) <= 5000
    assert np.ptp(coarse[:, :2], axis=0) == pytest.approx([240, 180], abs=5)


@pytest.mark.slow
class TestInABrowser:
    @pytest.fixture(scope="class")
    @staticmethod
    def browser(run):  # The survey comes first: it needs this thread for its loop.
        with chromium() as browser:
            yield browser

    @staticmethod
    def frame(page):
        """The canvas's middle on the screen, and the length in pixels that the views are fit to."""
        page.locator("#cloud").scroll_into_view_if_needed()
        x, y, width, height = map(
            page.locator("#cloud").bounding_box().get, ("x", "y", "width", "height")
        )
        return np.array([x + width / 2, y + height / 2]), min(width, 1.5 * height)

    @staticmethod
    def figures(page, name):
        return [float(figure) for figure in re.findall(r"-?\d+\.\d{3}", page.inner_text(name))]

    def assert_the_door(self, page, jambs=JAMBS):
        for name, jamb in zip(("#pick-a", "#pick-b"), jambs, strict=True):
            assert self.figures(page, name)[:2] == pytest.approx(SITE[:2] + jamb, abs=0.015)
        assert self.figures(page, ".measured dl")[:2] == pytest.approx([0.9, 0.9], abs=0.02)

    @pytest.mark.parametrize(("size", "miss"), [(LAPTOP, 4), (PHONE, 6)], ids=["mouse", "finger"])
    def test_a_door_reads_right_in_a_slice_and_from_a_station(self, browser, run, size, miss):
        with visit(browser, run / "report.html", size, has_touch=size == PHONE) as seen:
            page = seen.page
            tap = page.touchscreen.tap if size == PHONE else page.mouse.click
            page.click("#slice")
            page.select_option("#station", "1")
            assert page.inner_text("#cut-height") == "311.00 m"
            middle, fit = self.frame(page)
            for jamb, off in zip(JAMBS, (miss, -miss), strict=True):
                tap(*(middle + (jamb - STARTS["parent"]) * (1, -1) * fit / 12 + (-miss, off)))
            self.assert_the_door(page)
            assert re.match(r"E\s500.*N\s54.*H\s311\.000", page.inner_text("#pick-a"))

            # The section runs through both picks, and shows the floor 1 m below them.
            page.click("#section")
            middle, fit = self.frame(page)
            tap(*(np.add(middle, (0, fit / 7))))
            tap(*(np.add(middle, (fit / 7, -fit / 7))))
            assert self.figures(page, "#rise") == pytest.approx([2], abs=0.05)

            page.click("#whole")
            page.select_option("#station", "1")
            middle, fit = self.frame(page)
            for jamb in JAMBS:
                ahead, left = jamb - STARTS["parent"]
                tap(*(np.add(middle, (-0.6 * fit * left / ahead, 0))))
            self.assert_the_door(page)

            page.click("#clear")
            middle, _ = self.frame(page)
            page.mouse.move(*middle)
            page.mouse.down()
            page.mouse.move(*(middle + 40))
            page.mouse.up()
            assert self.figures(page, ".measured") == []
            assert page.evaluate("document.documentElement.scrollWidth") == size[0]
            assert (seen.errors, seen.outside_requests) == ([], [])
