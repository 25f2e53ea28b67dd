import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.surveying import Fleet, two_rooms, wall_distances
from trigpoint.cli.main import main
from trigpoint.maps.clouds.write import write_cloud
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED
from trigpoint.maps.occupancy.read import read_map

UTM = np.array([513748.15, 5403125.35, 290.0])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return run


def write_yard(name, unit=1.0):
    """Level ground of 4 x 3 m, with a post at 1.025, 2.025."""
    ground = np.mgrid[0.01:4:0.04, 0.01:3:0.04, 0:1].reshape(3, -1).T
    write_cloud(name, [(np.vstack([ground, [1.025, 2.025, 0.8]]) + UTM) / unit])


def centres(grid, which):
    return grid.to_metres(np.argwhere(which)[:, ::-1] + 0.5)


@pytest.mark.parametrize(("units", "unit"), [("m", 1), ("ft", 0.3048), ("us-ft", 1200 / 3937)])
def test_utm_coordinates_reach_the_yaml_whole(run, units, unit):
    write_yard("yard.laz", unit)
    code, out, err = run(f"map from-cloud yard.laz --out new/yard.yaml --units {units} --json")
    assert (code, err) == (0, "")
    result, grid = json.loads(out), read_map("new/yard.yaml")
    assert (result["points"], result["origin"]) == (7501, [513748.15, 5403125.35, 0])
    assert json.loads(run("map info new/yard.yaml --json")[1]).items() <= result.items()
    assert np.abs(centres(grid, grid.cells == OCCUPIED) - UTM[:2] - (1.025, 2.025)).max() < 1e-6


def test_beams_with_no_return_are_counted_apart(run, reference):
    cloud = reference / "data" / "clouds" / "small_gicp_source.ply"
    code, out, _ = run(f"map from-cloud {cloud} --out a.yaml")
    assert code == 0
    assert "69,792; left out: 5,107 at 0,0,0" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("from-cloud yard.laz --out photo.yaml", "photo.png exists"),
        ("from-cloud photo.png --out photo.yaml --overwrite", "this is the input"),
        ("from-cloud yard.laz --out yard.laz --overwrite", "End its name with .yaml"),
        ("from-cloud yard.laz --out photo.png/a.yaml", "cannot be written"),
        ("from-cloud yard.laz --out a.yaml --min-height 2", "not below --max-height"),
        ("from-cloud yard.laz --out a.yaml --resolution 1e-300", "out of range"),
        ("from-cloud missing.laz --out a/a.yaml", "cannot be read"),
        ("from-cloud photo.png --out a.yaml", "Give a LAS, LAZ, PLY or PCD file"),
        ("convert-cloud yard.laz ./yard.laz --overwrite", "this is the input"),
        ("convert-cloud yard.laz photo.png", "photo.png exists"),
        ("convert-cloud yard.laz photo.png --overwrite", "End it with .las"),
    ],
)
def test_bad_input_changes_no_file(run, tmp_path, line, message):
    write_yard("yard.laz")
    Path("photo.png").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run(f"map {line}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_every_format_gives_the_same_map(run):
    write_yard("yard.laz")
    run("map from-cloud yard.laz --out a.yaml")
    image = Path("a.png").read_bytes()
    for name in ("yard.ply", "yard.pcd", "yard.las"):
        printed = json.loads(run(f"map convert-cloud yard.laz {name} --json")[1])
        assert printed == {"points": 7501, "dropped": []}
        assert run(f"map from-cloud {name} --out a.yaml --overwrite")[0] == 0
        assert Path("a.png").read_bytes() == image


@pytest.mark.slow
def test_a_surveys_cloud_gives_back_its_site_which_can_be_planned(run, tmp_path):
    Fleet(tmp_path / "run").run()
    assert run("map from-cloud run/cloud.laz --out site.yaml")[0] == 0
    truth, grid = two_rooms(), read_map("site.yaml")
    walls, free = centres(grid, grid.cells == OCCUPIED), centres(grid, grid.cells == FREE)
    assert wall_distances(truth, walls).max() < 0.1
    columns, rows = truth.to_cells(free).astype(int).T
    assert not truth.solid[rows, columns].any()
    floor = centres(truth, ~truth.solid)
    assert (KDTree(free).query(floor)[0] < 0.05).mean() > 0.99
    at_a_wall = KDTree(centres(truth, truth.solid)).query(floor)[0] < 0.11
    assert KDTree(walls).query(floor[at_a_wall])[0].max() < 0.15
    code, out, err = run("plan site.yaml --start 3,5 --out plan --json")
    assert (code, json.loads(out)["status"]) == (0, "complete"), err
