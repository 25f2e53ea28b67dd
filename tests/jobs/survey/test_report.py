import base64
import io
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from rich.console import Console

from trigpoint.cli.main import main
from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.report.summary import Summary, figures, summarise, summary_table
from trigpoint.maps.occupancy.grid import OCCUPIED, UNKNOWN, Grid
from trigpoint.maps.occupancy.write import write_map
from trigpoint.report.page import write_report


def scan(x, y, **more):
    return {"do": "scan", "estimate": [x, y], "covariance": [[0, 0], [0, 0]], **more}


def survey(**changes):
    starts = {"parent": [1, 1], "child1": [3, 1], "child2": [1, 3]}
    return {
        "status": "complete",
        "scan_range": 20.0,
        "baseline": [1.5, 50.0],
        "seconds": 3725.0,
        "coverage_percent": 99.999,
        "robots": {name: {"radius": 0.35, "start": start} for name, start in starts.items()},
        "steps": [
            scan(1, 1, truth=[1, 1], coverage_percent=60),
            {"do": "move", "robot": "child1", "path": [[3, 1], [9, 1]]},
            {"do": "sight", "target": "child1"},
            {"do": "move", "robot": "parent", "path": [[1, 1], [4, 5], [5, 5]]},
            {"do": "move", "robot": "parent", "path": [[5, 5], [7, 5]]},
            {"do": "something else"},
            scan(7.003, 5.004, truth=[7, 5], coverage_percent=99.999),
        ],
    } | changes


class Page(HTMLParser):
    def __init__(self, folder, result, grid=None):
        super().__init__()
        write_map(grid or Grid(np.zeros((80, 100), np.int8), 0.1), folder / "map.yaml")
        (folder / "result.json").write_text(json.dumps(result))
        self.tags, self.texts = [], []
        self.feed(write_report(folder).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append({"tag": tag, **dict(attributes)})

    def handle_data(self, data):
        self.texts.append(data)

    def find(self, **wanted):
        return [tag for tag in self.tags if wanted.items() <= tag.items()]

    def places(self, kind):
        marks = self.find(tag="g", **{"class": kind})
        return np.array([mark["transform"][10:-1].split(",") for mark in marks], float)


def test_the_summary_holds_the_papers_figures():
    assert summarise(survey()) == Summary(
        status="complete",
        parent_moves=2,
        child_moves={"child1": 1, "child2": 0},
        mean_move_m=4.0,
        coverage_percent=99.999,
        scans=2,
        metres={"parent": 8.0, "child1": 6.0, "child2": 0.0},
        seconds=3725.0,
        worst_error_mm=pytest.approx(5.0),
    )
    shown = figures(summarise(survey()))
    assert (shown["Coverage"], shown["Duration"]) == ("99.99%", "1:02:05")


def test_without_the_truth_no_coverage_or_error_is_claimed(tmp_path):
    result = survey(steps=[scan(1, 1)])
    del result["coverage_percent"], result["seconds"]
    summary = summarise(result)
    assert summary.coverage_percent is summary.worst_error_mm is summary.mean_move_m is None
    assert not {"Worst error", "Coverage by scan"} & set(Page(tmp_path, result).texts)


ESTIMATE = {"joined_percent": 61.7, "coverage_percent": 80.2, "basis": "a <b>guess"}


def test_the_share_of_all_floor_is_the_worlds_count_or_else_the_fleets_estimate(tmp_path):
    result = survey(joined_percent=55.5, estimate=ESTIMATE)
    assert {"99.99%", "55.50%"} <= set(Page(tmp_path, result).texts)
    del result["coverage_percent"], result["joined_percent"]
    assert summarise(result).joined_percent == 61.7
    assert {"about 80%", "about 61%"} <= set(Page(tmp_path, result).texts)


def test_the_report_sums_what_was_left_by_reason_and_gives_slivers_no_mark(tmp_path):
    unreached = [
        {"centre": [2, 2], "area_m2": 30.2, "reason": "narrow", "width_m": 0.62, "places": 1},
        {"centre": [4, 2], "area_m2": 12.0, "reason": "narrow", "width_m": 0.7, "places": 1},
        {"centre": [6, 2], "area_m2": 3.5, "reason": "furniture", "width_m": None, "places": 140},
    ]
    page = Page(tmp_path, survey(unreached=unreached, estimate=ESTIMATE))
    text = "|".join(page.texts)
    assert "about 46 m² in 142 places. The areas are estimates, which rest on a <b>guess." in text
    assert "42 m²|2|narrow|3.5 m²|140|furniture" in text
    assert "A|2.00, 2.00|30 m²|0.62 m|narrow" in text
    assert "140 slivers, of 3.5 m² together" in text
    assert len(page.places("unreached")) == 2


@pytest.mark.parametrize("labelled", [False, True])
def test_the_terminal_table_fits_80_columns_and_reads_no_markup(labelled):
    summary, console = summarise(survey(status="[/odd]")), Console(file=io.StringIO(), width=80)
    console.print(summary_table({"[/a]": summary, "b": summary} if labelled else summary))
    printed = console.file.getvalue()
    assert all(printed.count(figure) >= 1 + labelled for figure in figures(summary).values())
    assert ("[/a]" in printed) == labelled


def test_users_text_stays_text_and_the_page_needs_nothing_else(tmp_path):
    text = '</title><script>"$site" & 倉庫</script>'
    unreached = [{"centre": [2, 2], "area_m2": 1.5, "reason": text}]
    result = survey(site=text, planner=text, seed=text, status=text, unreached=unreached)
    result["robots"][text] = {"start": [4, 4]}
    page = Page(tmp_path, result)
    assert not page.find(tag="script")
    assert page.texts.count(text) == 6  # The heading, status, legend, robot's row and reasons.
    links = [tag[key] for tag in page.tags for key in ("href", "src") if key in tag]
    assert [link[:15] for link in links] == ["accuracy.html", "data:image/png;"]


def test_a_file_name_that_is_not_unicode_still_gets_a_report(tmp_path):
    assert "caf?.yaml" in Page(tmp_path, survey(site="caf\udce9.yaml")).texts


@pytest.mark.parametrize("yaw", [0.0, 0.7])
def test_marks_land_on_their_cells_and_the_scale_bar_is_true(tmp_path, yaw):
    cells = np.full((90, 120), UNKNOWN, np.int8)
    cells[10:70, 25:110] = 0
    cells[20, 90] = OCCUPIED
    grid = Grid(cells, 0.1, (-2.0, -1.0, yaw))
    post = grid.to_metres((90.5, 20.5)).tolist()
    page = Page(tmp_path, survey(unreached=[{"centre": post, "area_m2": 1, "reason": "x"}]), grid)
    (tag,) = page.find(tag="image")
    image = Image.open(io.BytesIO(base64.b64decode(tag["href"].split(",")[1]))).convert("L")
    x, y, width, height = (float(tag[key]) for key in ("x", "y", "width", "height"))
    column, row = (page.places("unreached")[0] - (x, y)) / (width, height) * image.size
    assert np.argwhere(np.array(image) < 100).tolist() == [[int(row), int(column)]]
    (bar,) = (tag["d"] for tag in page.find(tag="path") if tag["d"].startswith("M0,-8V0H"))
    assert "2 m" in page.texts
    assert float(bar[8:-3]) == pytest.approx(2 * width / 8.5, abs=0.1)


def test_routes_and_sight_lines_join_where_the_robots_stood(tmp_path):
    page = Page(tmp_path, survey())
    parent, child = (
        page.find(**{"class": f"route {name}"})[0]["points"].split()
        for name in ("parent", "child1")
    )
    assert page.find(**{"class": "sights"})[0]["d"] == f"M{parent[0]} {child[-1]}"
    assert page.places("station")[1].tolist() == [float(part) for part in parent[-1].split(",")]


@pytest.mark.parametrize("count", [0, 400])
def test_any_number_of_scans_on_a_blank_map(tmp_path, count):
    steps = [scan(n % 20, n // 20, coverage_percent=n / 4) for n in range(count)]
    page = Page(tmp_path, survey(steps=steps), Grid(np.full((1, 1), UNKNOWN, np.int8), 0.1))
    places = page.places("station")
    assert len(places) == count
    assert ((places > 0) & (places < 1100)).all()
    assert ("No scan was taken." in page.texts) == (count == 0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        ('{"status": ', "not the result of a run"),
        ("[]", "not a JSON object"),
        ('{"format": 2}', "Upgrade"),
        ('{"status": "complete"}', "robots"),
    ],
)
def test_a_bad_result_is_named_and_the_old_report_is_kept(tmp_path, content, cause):
    Page(tmp_path, survey())
    before = (tmp_path / "report.html").read_bytes()
    (tmp_path / "result.json").unlink()
    if content:
        (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=rf"result\.json.*{cause}"):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_bytes() == before


def test_the_command_draws_the_same_report_again(tmp_path, capsys):
    Page(tmp_path, survey())
    drawn = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    with pytest.raises(SystemExit) as ending:
        main(["report", str(tmp_path), "--json"])
    assert ending.value.code == 0
    assert Path(json.loads(capsys.readouterr().out)["report"]).read_bytes() == drawn
