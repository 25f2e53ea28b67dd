import html
import json
import re

import numpy as np
import pytest

from tests.browser import PHONE, opened
from tests.test_recorded_runs import unpacked
from trigpoint.jobs.survey.report.accuracy_sheet import accuracy_sheet
from trigpoint.planning.localization.level_of_accuracy import level_of_accuracy
from trigpoint.planning.rules import SurveyRules
from trigpoint.report.page import write_report

RULES = SurveyRules()


def target(name, role, residual, **more):
    return {
        "name": name,
        "role": role,
        "stations": 2 * bool(residual),
        "residual_mm": residual,
    } | more


def match(scans, mm, **more):
    sizes = {"misclosure_mm": mm, "misclosure_arcsec": 9.0, "residual_mm": 1.0}
    return (
        {"scans": scans, "rejected": False, "loop_m": None, "residual_arcsec": 2.0} | sizes | more
    )


def survey(stations=3, **more):
    ellipse = {"major_mm": 2.5, "minor_mm": 1.5, "direction_deg": 30.0}
    scan = {"do": "scan", "ellipse": ellipse, "truth": [77.777, 0]}
    frame = {"east": 530000.0, "north": 180000.0, "rotation": np.pi / 2, "scale": 0.9996}
    frame |= {"rotation_sigma": 0.0, "shift_sigma": 0.002, "pivot": [0, 0]}
    matches = [match([0, 1], 3.0), match([0, 2], 4.0, loop_m=80.0)]
    return {
        "site": "Works",
        "status": "complete",
        "believed": True,
        "scan_range": 20.0,
        "crs": {"statement": "Coordinates are in EPSG:27700."},
        "steps": [scan | {"number": n, "estimate": [10.0 * n, 0.0]} for n in range(stations)],
        "site_frame": frame | {"residuals": []},
        "adjustment": {
            "sightings": 40,
            "redundancy": 90,
            "misfit": 0.97,
            "matches": [*matches, match([1, 2], 60.0, rejected=True)],
        },
        "targets": [
            target("A", "control", [0.1, 0.0, -0.2]),
            target("B", "control", [50.0, 0.0, 0.0], is_rejected=True),
            target("K1", "check", [1.0, -2.0, 2.0]),
            target("K2", "check", [0.0, 3.0, 0.0]),
            target("K3", "check", None),
        ],
    } | more


def words(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


@pytest.mark.parametrize(
    ("mm", "checks", "level"),
    [(0.4, 20, 50), (2, 20, 40), (2, 3, 30), (2, 1, 20), (7, 20, 30), (8, 20, 20), (30, 20, 10)],
)
def test_the_level_falls_with_larger_errors_and_with_fewer_checks(mm, checks, level):
    assert level_of_accuracy([(0, mm, 0)] * checks).level == f"LOA{level}"


def test_one_bad_check_is_not_averaged_away():
    assert level_of_accuracy([(0, 0, 0)] * 99 + [(0, 0, 16)]).level == "LOA20"


@pytest.mark.parametrize("checks", [1, 3, 10])
def test_the_bound_holds_for_95_in_100_other_places(checks):
    errors = np.random.default_rng(0).normal(0, (3, 1, 0.5), (2000, checks + 1, 3))
    held = [np.linalg.norm(at[0]) <= level_of_accuracy(at[1:].tolist()).bound_mm for at in errors]
    assert np.mean(held) >= 0.95


def test_the_sheet_gives_each_figure():
    text = words(accuracy_sheet(survey(), RULES))
    for expected in (
        "LOA30, from 2 checks: within 12.9 mm",
        "indicative only",
        "Largest tie to site 4.9 mm",
        "Missing: K3.",
        "left out: B.",
        "EPSG:27700",
        "0.99960000",
        "2 mm + 2 ppm, and 5″",
        "K1 2 +1.0 -2.0 +2.0 3.0",
        "B 2 +50.0 +0.0 +0.0 50.0 REJECTED",
        "1 to 3 80.0 4.0 9 1:20,000 1.0",
        "Before adjustment (mm) 3.5 3.5 4.0 1 to 3",
        "stations 2 to 3 (60 mm)",
        "3 530000.000 180019.992 2.5 1.5 150° 4.9",
    ):
        assert expected in text
    assert not re.search("simulated|not complete|77.777", text)


@pytest.mark.parametrize(
    ("kept", "said"), [([0], "There were no checks"), ([0, 4], "No check was")]
)
def test_control_supports_no_level(kept, said):
    targets = [survey()["targets"][index] for index in kept]
    text = words(accuracy_sheet(survey(targets=targets, status="stopped", believed=False), RULES))
    assert "LOA" not in text and said in text
    assert "was simulated" in text and "not complete" in text


def test_robots_over_marks_have_the_same_sign_as_targets():
    result = survey(targets=[])
    miss = {"robot": "child1", "east": 0.004, "north": 0.0, "height": None}
    result["site_frame"]["residuals"] = [miss]
    assert "child1 -4.0 +0.0 n/a" in words(accuracy_sheet(result, None))


def test_names_stay_text():
    name = "<img src=x>$site"
    targets = [target(name, "check", None), target(name, "control", [1, 1, 1], is_rejected=True)]
    result = survey(site=name, status=name, warnings=[name], targets=targets)
    page = accuracy_sheet(result, SurveyRules())
    assert "<img" not in page and words(page).count(name) == 9


@pytest.mark.slow
def test_an_old_run_gets_a_sheet_that_its_report_links_to(tmp_path):
    folder = unpacked("survey", tmp_path)
    assert 'href="accuracy.html"' in write_report(folder).read_text()
    text = words((folder / "accuracy.html").read_text())
    sightings = json.loads((folder / "result.json").read_text())["adjustment"]["sightings"]
    assert f"{sightings} sightings" in text and "2 mm + 2 ppm" in text
    assert "There were no checks" in text and "was simulated" in text


@pytest.mark.slow
def test_it_fits_a_phone_and_prints_on_a4(tmp_path):
    (path := tmp_path / "accuracy.html").write_text(accuracy_sheet(survey(80), RULES))
    with opened(path, PHONE) as seen:
        assert seen.page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
        hidden = "tables => tables.map(table => table.scrollWidth - table.clientWidth)"
        assert not any(seen.page.eval_on_selector_all(".rows", hidden))
        pdf = seen.page.pdf(prefer_css_page_size=True)
        assert not seen.errors and not seen.outside_requests
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", pdf)
    assert np.array(sizes, float) == pytest.approx(np.tile((595, 842), (3, 1)), abs=1)
