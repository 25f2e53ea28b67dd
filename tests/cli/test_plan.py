import csv
import json
import math
import re
from itertools import pairwise

import numpy as np
import pytest

from tests.browser import PHONE, opened
from tests.judging import faultless, read_result, trigpoint
from trigpoint.jobs.survey.report.plan_sheet import _axes, _cramped, tape_measure
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.maps.occupancy.write import write_map
from trigpoint.report.viewport import Viewport
from trigpoint.sim.survey.sites import KINDS, random_site
from trigpoint.sim.survey.walls import TrueWalls


def saved(folder, grid, name="site"):
    write_map(grid, folder / f"{name}.yaml")
    return folder / f"{name}.yaml"


def room(width, height):
    return np.pad(np.zeros((10 * height, 10 * width), np.int8), 2, constant_values=100)


@pytest.mark.parametrize("kind", KINDS)
def test_the_referee_accepts_a_plan_of_a_turned_site(reference, tmp_path, out, kind):
    site = random_site(3, 18, 14, kind)
    path = saved(tmp_path, Grid(site.cells, site.resolution, (-7.0, 12.0, 0.6)))
    assert trigpoint("plan", path, "--out", out, "--coverage", "99.5%") == 0
    verdict = faultless(reference, path, out)
    assert verdict["coverage_percent"] >= 99.5
    assert read_result(out)["coverage_percent"] == pytest.approx(
        verdict["coverage_percent"], abs=0.02
    )


def test_the_files_agree_and_come_out_the_same_again(tmp_path, out):
    path = saved(tmp_path, Grid(room(24, 6), 0.1), "<b>=a&b")
    flags = ("plan", path, "--out", out, "--start", "2,2", "--range", 6)
    assert trigpoint(*flags) == 0
    written = {file.name: file.read_bytes() for file in out.iterdir()}
    assert trigpoint(*flags) == 2
    assert trigpoint(*flags, "--overwrite") == 0
    assert {file.name: file.read_bytes() for file in out.iterdir()} == written

    rows = list(csv.DictReader(written["stations.csv"].decode().splitlines()))
    scans = [step for step in read_result(out)["steps"] if step["do"] == "scan"]
    # A disc of 6 m spans a room 6 m wide for at most 10.4 m.
    assert len(scans) == 3
    for row, scan in zip((row for row in rows if row["kind"] == "scan"), scans, strict=True):
        assert math.dist((float(row["x_m"]), float(row["y_m"])), scan["estimate"]) < 0.001
        error = 1000 * math.sqrt(np.trace(scan["covariance"]))
        assert float(row["predicted_error_mm"]) == pytest.approx(error, abs=0.051)
    assert 0.5 < float(rows[-1]["predicted_error_mm"]) < 20
    for row, after in pairwise(rows):
        for prism in "ab":
            x, y, degrees, metres = (
                float(row[f"fore_{prism}_{name}"])
                for name in ("x_m", "y_m", "bearing_deg", "distance_m")
            )
            east, north = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
            reached = float(row["x_m"]) + metres * east, float(row["y_m"]) + metres * north
            assert math.dist(reached, (x, y)) < 0.003
            assert float(after[f"back_{prism}_x_m"]) == x
    sheet = written["plan.html"].decode()
    assert "&lt;b&gt;=a&amp;b" in sheet
    assert "<b>=a" not in sheet
    assert sheet.count("Set up at") == len(rows)


@pytest.mark.slow
def test_a_room_that_no_hop_gets_into_is_reported(reference, tmp_path, out, capsys):
    cells = room(30, 8)
    cells[:, 120:200] = 100
    cells[10:32, 120:170] = cells[10:70, 148:170] = cells[48:70, 148:200] = 0
    path = saved(tmp_path, Grid(cells, 0.1))
    assert trigpoint("plan", path, "--out", out, "--start", "2,2", "--baseline", "9:50") == 1
    assert "no hops were found" in capsys.readouterr().err
    result = read_result(out)
    assert result["status"] == "stuck"
    assert result["unreached"][0]["centre"][0] > 20
    assert trigpoint("plan", path, "--out", out, "--start", "2,2", "--overwrite") == 0
    assert faultless(reference, path, out)["coverage_percent"] >= 99.97


def planned_through_a_door(folder, out, cells_wide):
    grid = Grid(room(20, 8), 0.1, (3.0, -4.0, 0.4))
    grid.cells[:, 100:102] = 100
    grid.cells[20 : 20 + cells_wide, 100:102] = 0
    x, y = grid.to_metres((20, 65))
    assert trigpoint("plan", saved(folder, grid), "--out", out, f"--start={x},{y}") == 0
    assert read_result(out)["coverage_percent"] >= 99.97
    return TrueWalls(grid), list(csv.DictReader((out / "stations.csv").read_text().splitlines()))


def place_in(row, prefix=""):
    return float(row[f"{prefix}x_m"]), float(row[f"{prefix}y_m"])


def test_tripods_and_sight_lines_have_room_and_the_start_has_a_backsight(tmp_path, out):
    walls, rows = planned_through_a_door(tmp_path, out, 16)
    prefixes = "orient_", "back_a_", "back_b_", "fore_a_", "fore_b_"
    lines = [(place_in(r), place_in(r, p)) for r in rows for p in prefixes if r[f"{p}x_m"]]
    assert len(lines) == 4 * (len(rows) - 1) + 1 > 1
    assert walls.clearance(lines, 1).min() > 0.59
    assert walls.clearance([np.linspace(*line, 500) for line in lines], 1).min() > 0.29

    east, north = np.subtract(place_in(rows[0], "orient_"), place_in(rows[0]))
    degrees = float(rows[0]["orient_bearing_deg"])
    assert degrees == pytest.approx(math.degrees(math.atan2(east, north)) % 360, abs=0.01)
    assert math.hypot(east, north) > 8
    sheet = (out / "plan.html").read_text()
    assert re.search(rf"Backsight: put a prism at RO((?!</tr>).)*{degrees:.2f}°", sheet)
    assert "Tight:" not in sheet


@pytest.mark.slow
def test_the_sheet_warns_of_a_tight_line_and_prints_room_for_each_reading(tmp_path, out):
    walls, rows = planned_through_a_door(tmp_path, out, 9)
    station = tuple(walls.grid.to_metres((90, 21)))
    assert "line passes 0.10 m" in _cramped(walls, station, walls.grid.to_metres((130, 21)))
    assert "stands 0.40 m" in _cramped(walls, station, walls.grid.to_metres((90, 6)))
    readings = 1 + sum(2 * int(r[f"{s}_rounds"] or 0) for r in rows for s in ("back", "fore"))
    with opened(out / "plan.html", PHONE) as seen:
        overflow = "Math.max(...[...document.querySelectorAll('html, .rows')].map("
        overflow += "at => at.scrollWidth - at.clientWidth))"
        assert seen.page.evaluate(overflow) == 0
        seen.page.emulate_media(media="print")
        seen.page.set_viewport_size({"width": 703, "height": 1032})  # A4, less the margins
        assert seen.page.evaluate(overflow) == 0
        angles = seen.page.locator("tr:not(.set-up) td.blank:nth-child(6)")
        assert angles.all_inner_texts() == [""] * readings
        box = angles.first.bounding_box()
        assert box["width"] > 90
        assert box["height"] > 26


def test_floor_behind_a_wall_is_named_but_not_counted(tmp_path, out, capsys):
    cells = room(12, 6)
    cells[:, 80:82] = 100
    path = saved(tmp_path, Grid(cells, 0.1))
    assert trigpoint("plan", path, "--out", out, "--start", "2,2", "--json") == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["scans"], figures["coverage_percent"]) == (1, 100)
    assert figures["beyond_m2"] == pytest.approx(4 * 6, abs=0.5)


@pytest.mark.parametrize("yaw", [0, 0.6, math.pi / 4, math.pi / 2, -2])
def test_an_axis_label_lies_on_its_line_and_on_the_sheet(yaw):
    grid = Grid(room(24, 14), 0.1, (-7.0, 12.0, yaw))
    frame = Viewport(grid, [])
    labels = re.findall(r'x="(.*?)" y="(.*?)">([xy]) (.*?)<', "".join(_axes(grid, frame)))
    origin, east, north = frame.drawn([(0, 0), (1, 0), (0, 1)])
    assert min(sum(label[2] == letter for label in labels) for letter in "xy") >= 3
    for *at, letter, value in labels:
        x, y = map(float, at)
        metres = np.linalg.solve(np.column_stack([east - origin, north - origin]), (x, y) - origin)
        assert metres["xy".index(letter)] == pytest.approx(int(value), abs=0.01)
        assert 0 < x < 1000
        assert 0 < y < frame.height


def test_a_tape_goes_to_walls_and_not_to_the_unknown():
    cells = room(10, 6)
    grid = Grid(cells, 0.1, (5.0, 5.0, 2.0))
    place = tuple(grid.to_metres((32, 52)))
    assert tape_measure(grid)(place) == "← 3.00  ↑ 1.00"
    cells[:, 2:4] = -1
    assert tape_measure(grid)(place) == "← 3.00  ↑ 1.00"
    cells[:, :2] = -1
    assert tape_measure(grid)(place) == "→ 7.00  ↑ 1.00"


@pytest.mark.parametrize(
    "flags",
    [
        ("--coverage", 101),
        ("--coverage", 0.95),
        ("--start", "99,99"),
        ("--baseline", "9:2"),
        ("--range", 500),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(tmp_path, out, capsys, flags):
    assert trigpoint("plan", saved(tmp_path, Grid(room(8, 6), 0.1)), "--out", out, *flags) == 2
    assert flags[0] in capsys.readouterr().err
    assert not out.exists()


def test_a_map_of_square_kilometres_is_refused(tmp_path, out, capsys):
    assert trigpoint("plan", saved(tmp_path, Grid(room(8, 6), 50.0)), "--out", out) == 2
    assert "over the limit" in capsys.readouterr().err


@pytest.mark.slow
def test_three_large_sites_take_fewer_stations_than_a_greedy_cover(reference, tmp_path):
    for name, greedy in {"yard": 12, "halls": 11, "switchback": 13}.items():
        path, out = reference / "sites" / f"{name}.yaml", tmp_path / name
        assert trigpoint("plan", path, "--out", out, "--start", "5,5", "--baseline", "5:50") == 0
        verdict = faultless(reference, path, out)
        assert verdict["coverage_percent"] >= 99.97
        assert verdict["scans"] < greedy
