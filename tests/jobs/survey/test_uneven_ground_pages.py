"""The report and the live page of uneven ground, from two sweeps of a small yard."""

import asyncio
import base64
import io
import math
import re
import shutil
from itertools import combinations

import numpy as np
import pytest
from PIL import Image, ImageColor

from tests.browser import opened
from tests.jobs.survey.test_player import data_of
from tests.jobs.survey.test_report import Page, scan, survey
from tests.surveying import STARTS, two_rooms
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.picture import draw, hazard_kinds, height_levels
from trigpoint.actors.coordinator.picture_messages import Picture
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.jobs.survey.report.live import SurveyScene
from trigpoint.jobs.survey.report.shading import HAZARD_COLOURS, HEIGHT_COLOURS, PLAIN
from trigpoint.jobs.survey.report.summary import summarise
from trigpoint.jobs.survey.simulation import SimulatedSurvey
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping import hazards
from trigpoint.planning.mapping.beams import SLICES, STEP, Station, mirror_and_axes
from trigpoint.planning.mapping.ground_model import GroundModel
from trigpoint.planning.mapping.scan_projection import outline_of
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import GroundLimits, SurveyRules
from trigpoint.report.live.server import PageServer

RULES = SurveyRules(ground=GroundLimits())
FLOOR = 12.0  # [m] above the datum
STATIONS = [(4.0, 4.0), (6.0, 3.5)]
# A pit, a kerb, a bank of 25 degrees, a table, and a ramp of 1 in 10.
MARKS = {
    hazards.DROP: (2.0, 4.0),
    hazards.STEP: (4.0, 6.0),
    hazards.STEEP: (4.0, 1.3),
    hazards.OVERHANG: (6.5, 5.5),
}
RAMP_FOOT, RAMP_TOP = (7.0, 3.5), (9.5, 3.5)


def yard():
    import trimesh

    def block(west, south, east, north, top, bottom=-2.0, rise=(0, 0)):
        box = trimesh.creation.box(bounds=[(west, south, bottom), (east, north, top)])
        box.vertices[:, 2] += FLOOR + (box.vertices[:, :2] - (west, north)) @ rise
        return box

    return trimesh.util.concatenate(
        [
            *(block(2, 0, 10, 8, 0), block(0, 0, 2, 3, 0), block(0, 5, 2, 8, 0)),
            *(block(3, 6, 5, 8, 0.15), block(3, 0, 5, 1.5, 0, rise=(0, -0.47))),
            *(block(6, 5.5, 7.5, 7, 0.8, 0.75), block(7, 0, 10, 8, 0, rise=(0.1, 0))),
            *(block(x, 0, x + 0.2, 8, 3) for x in (-0.2, 10)),
            *(block(0, y, 10, y + 0.2, 3) for y in (-0.2, 8)),
        ]
    )


def swept(mesh, station):
    azimuths, elevations = STEP * np.arange(SLICES), np.radians(np.arange(-60, 90, 0.25))
    origins, ahead, up = mirror_and_axes(azimuths, station, RULES.rig)
    beams = ahead[:, None] * np.cos(elevations)[:, None] + up * np.sin(elevations)[:, None]
    starts, beams = np.repeat(origins, len(elevations), axis=0), beams.reshape(-1, 3)
    faces = mesh.ray.intersects_first(starts, beams)
    normals = mesh.face_normals[faces]
    depth = ((mesh.triangles[faces, 0] - starts) * normals).sum(axis=1)
    metres = np.divide(depth, (beams * normals).sum(axis=1), np.zeros(len(faces)), where=faces >= 0)
    return Sweep(azimuths, elevations, (1000 * metres).astype(np.uint32).reshape(SLICES, -1))


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    """The folder with the journal, and the planner that has taken the same scans."""
    pytest.importorskip("embreex")
    folder, mesh, planner = tmp_path_factory.mktemp("yard"), yard(), Planner(RULES, STATIONS[0])
    rows = ["number,x,y,z,heading_deg"]
    for number, (x, y) in enumerate(STATIONS):
        station = Station(Pose(x, y), FLOOR, ((3.0, 2.5), (5.0, 2.5)))
        sweep = swept(mesh, station)
        planner.add_scan(outline := outline_of(sweep, station, RULES))
        stored = StoredScan(station, outline, sweep, number, [[0.0, 0.0], [0.0, 0.0]])
        asyncio.run(FolderJournal(folder, RULES).store(number, stored))
        rows.append(f"{number + 1},{x},{y},{FLOOR + 300},0")  # As control points would raise them.
    (folder / "stations.csv").write_text("\n".join(rows))
    return folder, planner


def result_in_3d(**changes):
    starts = {"parent": STATIONS[0], "child1": (3, 2.5), "child2": (5, 2.5)}
    first, second = ([x, y, FLOOR] for x, y in STATIONS)
    steps = [
        scan(0, 0, number=0, estimate=first, truth=first),
        {"do": "move", "robot": "parent", "path": [first, second]},
        {"do": "move", "robot": "child1", "path": [[3, 2.5, FLOOR], [7, 2.5, FLOOR + 3]]},
        {"do": "sight", "target": "child1"},
        scan(0, 0, number=1, estimate=second, truth=[6.003, 3.5, FLOOR + 0.004]),
    ]
    robots = {name: {"start": [*at, FLOOR]} for name, at in starts.items()}
    return survey(robots=robots, steps=steps, **changes)


def picture_of(url):
    return Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGBA")


def check_colours(image, pixel_of):
    def near(place):
        column, row = map(int, pixel_of(place))
        return np.array(image)[row - 2 : row + 3, column - 2 : column + 3, :3].reshape(-1, 3)

    for kind, place in MARKS.items():
        found = {
            k
            for k, colour in HAZARD_COLOURS.items()
            if [*ImageColor.getrgb(colour)] in near(place).tolist()
        }
        assert found == {kind}, hazards.NAMES[kind]
    greens = [ImageColor.getrgb(colour)[1] for colour in HEIGHT_COLOURS]
    for place, height in ((RAMP_FOOT, 12.0), (RAMP_TOP, 12.25)):
        shown = np.interp(np.median(near(place)[:, 1]), greens, (11.9, 12.15, 12.4))
        assert shown == pytest.approx(height, abs=0.03)


def test_errors_and_drives_are_measured_in_3d(tmp_path):
    summary = summarise(result_in_3d())
    assert (summary.worst_error_mm, summary.metres["child1"]) == pytest.approx((5, 5))
    assert {"6.00, 3.50, 12.00", "wall or hazard"} <= set(Page(tmp_path, result_in_3d()).texts)


@pytest.mark.parametrize("tied", [False, True])
def test_the_final_map_has_each_hazard_and_height_in_its_place(surveyed, tmp_path, tied):
    shutil.copytree(surveyed[0], tmp_path, dirs_exist_ok=True)
    grid, result = surveyed[1].site.to_grid(), result_in_3d(status="one_level")
    if tied:
        tie = {"east": 500.0, "north": 900.0, "rotation": math.pi / 2}
        result["site_frame"] = tie | {"rotation_sigma": 0, "shift_sigma": 0, "pivot": [0, 0]}
        result["site_frame"]["residuals"] = []
        x, y = Pose(*tie.values()).outward(grid.to_metres((0, grid.height)))
        grid = Grid(np.rot90(grid.cells, -1).copy(), grid.resolution, (x, y, 0.0))
    result["unreached"] = [{"centre": [9, 1], "area_m2": 1, "reason": "another level"}]
    page = Page(tmp_path, result, grid)
    (tag,) = page.find(tag="image")
    image = picture_of(tag["href"])
    x, y, width, height = (float(tag[key]) for key in ("x", "y", "width", "height"))
    pixels = (page.places("station") - (x, y)) / (width, height) * image.size @ (1, -1j)
    metres = np.array(STATIONS) @ (1, 1j)

    def pixel_of(place):
        at = pixels[0] + (complex(*place) - metres[0]) * np.diff(pixels)[0] / np.diff(metres)[0]
        return at.real, -at.imag

    check_colours(image, pixel_of)
    assert {*hazards.NAMES.values(), "11.9", "12.4"} <= set(page.texts)
    assert page.find(**{"class": "status good"})
    assert any(text.startswith("This level is surveyed") for text in page.texts)


@pytest.mark.slow
def test_the_slider_shades_the_same_ground_and_the_cloud_is_cut_at_head_height(surveyed, tmp_path):
    shutil.copytree(surveyed[0], tmp_path, dirs_exist_ok=True)
    site = surveyed[1].site
    Page(tmp_path, result_in_3d(), site.to_grid())
    whole = Image.new("RGBA", site.state.shape[::-1])
    for patch in data_of(tmp_path)["story"]["maps"]["patches"]:
        whole.alpha_composite(picture_of(patch["png"]), tuple(map(int, patch["at"])))
    check_colours(whole, site.to_cells)
    with opened(tmp_path / "report.html") as seen:
        seen.page.wait_for_selector("#cut-height:not(:empty)")
        assert float(seen.page.inner_text("#cut-height")[:-2]) == pytest.approx(314.4, abs=0.05)
        assert seen.errors == []


def test_a_look_is_a_step_that_adds_to_the_map_and_is_no_station(surveyed, tmp_path):
    journal = FolderJournal(tmp_path, RULES)
    first, second = FolderJournal.reopened(surveyed[0]).scans()
    asyncio.run(journal.store(0, first))
    asyncio.run(journal.store_look((1, 0), second))
    shutil.copy(surveyed[0] / "stations.csv", tmp_path)
    result = result_in_3d()
    station, out, child, *_ = result["steps"]
    result["steps"] = [station, child, out, out | {"path": out["path"][::-1]}]
    assert len(Page(tmp_path, result, surveyed[1].site.to_grid()).places("station")) == 1
    story = data_of(tmp_path)["story"]
    _, scanned, child, out, looked, back, _ = story["steps"]
    assert [step["looks"] for step in story["steps"]] == [0, 0, 0, 0, 1, 1, 1]
    assert len(story["maps"]["patches"]) == 2
    assert "sets up for a look" in child["sentence"]
    assert "too steep" in out["sentence"]
    assert "back to level ground" in back["sentence"]
    added = [float(re.search("adds (.*?) m²", step["sentence"])[1]) for step in (scanned, looked)]
    assert sum(added) == pytest.approx(surveyed[1].site.open_area, abs=0.6)


@pytest.mark.parametrize(
    ("beyond", "wall_top", "kind"),
    [(0.45, 0.43, hazards.DROP), (0.45, 1.2, hazards.WALL), (math.nan, 0.43, hazards.WALL)],
    ids=["terrace", "parapet", "box"],
)
def test_an_open_ledge_is_drawn_as_a_drop_though_it_was_a_wall_from_below(beyond, wall_top, kind):
    ground = GroundModel(RULES, RULES.ground)
    ground.pad([(0, 0), (0, 4)])
    ground.height[0] = 0, 0, math.nan, beyond, beyond
    ground.hazard[0, 2], ground.air_low[0, 2] = hazards.WALL, wall_top
    assert hazard_kinds(ground).tolist() == [[0, 0, kind, 0, 0]]


def test_a_collision_shows_its_kind(tmp_path):
    hit = {"time": 61, "robot": "child1", "kind": "fall", "with": "drop", "at": [2, 4, FLOOR]}
    texts = Page(tmp_path, result_in_3d(collisions=[hit])).texts
    assert texts[texts.index("fall") - 1 :][:4] == ["child1", "fall", "drop", "2.00, 4.00, 12.00"]


def test_the_live_page_gets_the_same_colours_and_their_legend(surveyed, tmp_path):
    shown = {}
    fleet = SimulatedSurvey(two_rooms(), "yard", STARTS, SurveyRules(), 0, tmp_path).fleet()
    scene = SurveyScene(fleet, shown.update, 1.0)
    scene._take_picture(draw(surveyed[1], 2, STATIONS[1]))
    west, _, _, north = shown["map"]["bounds"]
    image = picture_of(shown["map"]["url"])
    check_colours(image, lambda at: ((at[0] - west) / RULES.cell, (north - at[1]) / RULES.cell))
    assert shown["ground"]["ticks"] == ["11.9", "12.15", "12.4"]


@pytest.mark.slow
def test_a_browser_shows_the_live_legend_once_there_is_ground(surveyed, tmp_path):
    fleet = SimulatedSurvey(two_rooms(), "yard", STARTS, SurveyRules(), 0, tmp_path).fleet()
    with PageServer("127.0.0.1:0") as server, opened(server.url) as seen:
        scene, legend = SurveyScene(fleet, server.show, 1.0), seen.page.locator("#ground-legend")
        seen.page.locator("#legend .parent").wait_for()
        assert legend.is_hidden()
        scene._take_picture(draw(surveyed[1], 2, STATIONS[1]))
        legend.wait_for()
        assert {"12.4", "drop", "low headroom"} <= set(legend.inner_text().splitlines())
        assert seen.errors == []


def test_a_level_floors_picture_holds_the_defaults_that_older_watchers_accept(surveyed):
    flat = Planner(SurveyRules(), STATIONS[0])
    stored = next(FolderJournal.reopened(surveyed[0]).scans())
    flat.add_scan(outline_of(stored.sweep, stored.station, SurveyRules()))
    sent = draw(flat, 1, STATIONS[0])
    assert sent == Picture(1, sent.width, sent.cells, sent.bounds, sent.coverage)


@pytest.mark.parametrize(
    ("heights", "levels", "span"),
    [
        ([math.nan], [0], (-0.2, 0.2)),
        ([-0.001, 0.001], [32, 33], (-0.2, 0.2)),
        ([-1.01, math.nan, 5.31, 10], [1, 0, 64, 64], (-1.0, 5.3)),
    ],
)
def test_the_scale_of_heights_is_round_and_does_not_magnify_noise(heights, levels, span):
    found = height_levels(np.array(heights), np.less(heights, 9))
    assert (found[0].tolist(), found[1]) == (levels, span)


@pytest.mark.parametrize(
    "vision",  # Machado, Oliveira and Fernandes (2009), on linear RGB.
    [
        pytest.param(np.eye(3), id="normal"),
        pytest.param(
            [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]], id="protan"
        ),
        pytest.param(
            [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]], id="deutan"
        ),
        pytest.param(
            [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]], id="tritan"
        ),
    ],
)
def test_hazards_stay_apart_from_each_other_and_from_light_and_dark_ground(vision):
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]

    def lab(colour):
        linear = ((np.divide(ImageColor.getrgb(colour), 255) + 0.055) / 1.055) ** 2.4
        x, y, z = np.cbrt(to_xyz @ np.clip(vision @ linear, 0, 1))
        return 116 * y - 16, 500 * (x - y), 200 * (y - z)

    marks = list(HAZARD_COLOURS.values())
    for mark, other in combinations([*marks, *HEIGHT_COLOURS, *PLAIN[:3]], 2):
        assert mark not in marks or math.dist(lab(mark), lab(other)) > 25, (mark, other)
