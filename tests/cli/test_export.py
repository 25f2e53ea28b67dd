import gzip
import json
import shutil
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pye57
import pytest

from tests.judging import trigpoint
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.journal_files import write_record
from trigpoint.maps.clouds.write import write_cloud

OLD = Path(__file__).parents[1] / "frozen" / "1" / "survey"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(OLD, tmp_path / "run")


def export(capsys, run, out, *flags):
    assert trigpoint("export", str(run), "--out", str(out), "--json", *flags) == 0
    return json.loads(capsys.readouterr().out)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_old_run_gets_the_new_formats_and_is_left_as_it_was(run, tmp_path, capsys):
    before, out = contents(run), tmp_path / "out"
    done = export(capsys, run, out)
    assert (done["source"], done["stations"], done["warnings"]) == ("journal", 1, [])
    assert contents(run) == before
    assert sorted(done["files"]) == sorted(path.name for path in out.iterdir())
    assert (out / "stations.csv").read_text() == (run / "stations.csv").read_text()
    cloud = laspy.read(out / "cloud.laz")
    assert (str(cloud.header.version), cloud.point_format.id) == ("1.4", 6)
    assert set(cloud.point_source_id) == {1} and set(cloud.gps_time) == {63.21}
    assert not cloud.intensity.any()
    with pye57.E57(str(out / "cloud.e57")) as file:
        assert list(file.get_header(0).translation) == [1002.998, 2005.0026, 30.0]
        scan = file.read_scan(0)
    points = np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"])
    assert np.abs(points - cloud.xyz).max() < 0.0001
    thin = export(capsys, run, out, "--overwrite", "--spacing", "0.5")["points"]
    assert thin == len(np.unique(np.floor(cloud.xyz / 0.5), axis=0))
    assert thin == len(laspy.read(out / "cloud.laz"))


def test_the_traces_make_up_for_a_damaged_journal(run, tmp_path, capsys):
    export(capsys, run, tmp_path / "whole")
    trace = gzip.decompress((run / "coordinator.mcap.gz").read_bytes())
    (run / "coordinator.mcap").write_bytes(trace)
    (run / "journal" / "00000.scan").write_bytes(b"")
    assert export(capsys, run, tmp_path / "out")["source"] == "traces"
    assert len({(tmp_path / name / "cloud.laz").read_bytes() for name in ("whole", "out")}) == 1


def test_the_cloud_has_the_coordinate_system_and_its_scale(run, tmp_path, capsys):
    export(capsys, run, tmp_path / "plain")
    rules = FolderJournal.reopened(run).rules
    brief = replace(rules.brief, crs="EPSG:27700")
    write_record(run / "journal" / "survey.rules", replace(rules, brief=brief))
    export(capsys, run, tmp_path / "grid")
    plain, grid = (laspy.read(tmp_path / name / "cloud.laz") for name in ("plain", "grid"))
    assert plain.header.parse_crs() is None and grid.header.parse_crs().to_epsg() == 27700
    # 399 km from the central meridian, a metre of ground is 1.0016 m of the grid.
    assert grid.xyz.std(axis=0) / plain.xyz.std(axis=0) == pytest.approx(
        [1.0016, 1.0016, 1], abs=1e-4
    )


def test_a_lone_cloud_is_converted_with_a_warning(tmp_path, capsys):
    write_cloud(tmp_path / "cloud.laz", [np.eye(3)])
    done = export(capsys, tmp_path, tmp_path / "out")
    assert (done["source"], done["points"], len(done["warnings"])) == ("cloud", 3, 1)


def test_no_run_and_the_run_itself_as_the_output_are_refused(run, tmp_path, capsys):
    before = contents(run)
    assert trigpoint("export", str(run), "--out", str(run), "--overwrite") == 2
    assert trigpoint("export", str(run / "state"), "--out", str(tmp_path / "out")) == 2
    errors = capsys.readouterr().err
    assert "the run itself" in errors and "holds no survey's journal" in errors
    assert contents(run) == before and not (tmp_path / "out").exists()
