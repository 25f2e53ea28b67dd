"""Limits as users write them: polygons, times and control points, in flags and in a fleet file."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.judging import trigpoint
from trigpoint.common.errors import InputError
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.jobs.survey.job import SurveyJob
from trigpoint.jobs.survey.limits import limits_from_flags
from trigpoint.jobs.survey.polygons import read_areas, read_inline
from trigpoint.planning.survey_limits import Control, SurveyLimits

CORNERS = ((0.0, 0.0), (9.5, 0.0), (9.5, 6.25))
RING = [*map(list, CORNERS), [0, 0]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,0\n9.5,0\n9.5,6.25\n0,0\n", "utf-8"),
        ("The yard\r\n\r\nId;Y (m);X (m)\r\n1;0;0\r\n2;0;9,5\r\n3;6,25;9,5\r\n;;\r\n", "utf-8-sig"),
        ("east\tnorth\tz\n0\t0\t1\n9.5\t0\t1\n9.5\t6.25\t1", "utf-16"),
        ("# pegs\n0  0\n9.5  0\n9.5  6.25\n", "utf-8"),
        (json.dumps({"type": "Feature", "geometry": POLYGON}), "utf-8"),
    ],
)  # fmt: skip
def test_a_polygon_is_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "area").write_bytes(text.encode(encoding))
    assert [area.outline for area in read_areas(tmp_path / "area")] == [CORNERS]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,0,0\n2,9,0\n3,9,6\n", "line 1: it has 3 values"),
        ("x_ft,y_ft\n0,0\n9,0\n9,6\n", "metres"),
        ("x,y\n0,0\n9,oops\n9,6\n", "line 3"),
        ("x,y\n130.401,33.601\n130.402,33.601\n130.402,33.602\n", "degrees"),
        ('{"type": "Point", "coordinates": [1, 2]}', "not a GeoJSON Polygon"),
        ("[" * 100_000, "nested too deeply"),
        ("#N/A,0\n9,0\n9,6\n0,6\n", "line 1"),
        ("", "it is empty"),
        ("\n", "0 corners"),
    ],
    ids=range(9),
)
def test_a_doubtful_file_is_refused(tmp_path, text, complaint):
    (tmp_path / "area").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_areas(tmp_path / "area")


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text("0123456789 ,.-;()e", max_size=30))
def test_any_typed_polygon_is_read_or_refused(text):
    try:
        assert len(read_inline(f"0,0 9,0 {text}").outline) >= 3
    except InputError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize(
    ("text", "seconds"), [("45m", 2700), ("1h30m", 5400), ("1.5 H", 5400), ("900", 900)]
)
def test_times(text, seconds):
    assert limits_from_flags(None, (), text, None, False, ()).time_budget == seconds


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--boundary", "0,0 9,9 9,0 0,9"], "--boundary: it crosses or touches itself at 4.5,4.5"),
        (["--boundary", "0,4e6 9,4000009 9,4e6 0,4000009"], "itself at 4.5,4000004.5"),
        (["--boundary", "0,0 9,9"], "2 corners"),
        (["--boundary", "missing.csv"], "missing.csv: cannot be read"),
        (["--boundary", "10,10 19,10 19,19", "--start", "3,3"], "parent starts at 3,3, outside"),
        (["--no-go", "0,0 9,0 9,9 0,9", "--start", "3,3"], "inside an area"),
        (["--boundary", "500,500 509,500 509,509"], "no free floor"),
        (["--time-budget", "1h30"], "not a time"),
        (["--time-budget", "45"], "45 seconds is out of range"),
        (["--coverage", "0.95"], "percentage"),
        (["--coverage", "95", "--cover", "surfaces"], "Leave one of them out"),
        (["--control", "parent=1,2"], "two or three"),
        (["--control", "parent=1,2", "--control", "rover=1,2"], "not a robot"),
        (["--control", "parent=0,0", "--control", "child1=0,90"], "are 90.00 m apart"),
    ],
)
def test_bad_limits_overwrite_nothing(tmp_path, capsys, flags, complaint):
    (tmp_path / "result.json").write_text("kept")
    assert trigpoint("survey", "--out", tmp_path, "--overwrite", *flags) != 0
    assert complaint in " ".join(capsys.readouterr().err.split())
    assert (tmp_path / "result.json").read_text() == "kept"


def fleet_file(folder, limits=None, lines=""):
    fleet = SurveyJob.example(folder / "fleet.toml")
    starts = {"parent": (0.0, 0.0), "child1": (0.0, 2.0), "child2": (2.0, 0.0)}
    job = SurveyJob(replace(fleet.job.rules, brief=limits or SurveyLimits()), starts)
    fleet.path.write_text(replace(fleet, job=job).to_toml().replace("[job]\n", f"[job]\n{lines}"))
    return fleet.path


def test_what_to_cover_survives_a_fleet_file_and_is_checked(tmp_path):
    limits = SurveyLimits(cover="surfaces")
    assert load_fleet(fleet_file(tmp_path, limits)).job.rules.brief == limits
    with pytest.raises(InputError, match=r"`job\.cover`.*Use floor or surfaces"):
        load_fleet(fleet_file(tmp_path, lines='cover = "walls"\n'))


def test_limits_survive_a_fleet_file(tmp_path):
    control = (Control("parent", 500_000.0, 4e6, 12.5), Control("child1", 500_002.0, 4e6))
    square, pond = ((-9.0, -9.0), (9.0, -9.0), (9.0, 9.0), (-9.0, 9.0)), ((4, 4), (6, 4), (6, 6))
    limits = SurveyLimits(square, (pond,), 2700.0, 95.0, True, control)
    assert load_fleet(fleet_file(tmp_path, limits)).job.rules.brief == limits


def test_every_host_gets_the_polygon_files(tmp_path):
    (tmp_path / "site.csv").write_text("x,y\n-9,-9\n9,-9\n0,9\n")
    fleet = load_fleet(fleet_file(tmp_path, lines='boundary = "site.csv"\n'))
    assert fleet.job.rules.brief.boundary == ((-9, -9), (9, -9), (0, 9))
    assert all(tmp_path / "site.csv" in fleet.files_for(node) for node in fleet.nodes)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("control = { parent = [0, 0], child1 = [2, 0], child2 = [0, 2] }", "mirror image"),
        ('no_go = ["1,-1 3,-1 3,1 1,1"]', "`job.no_go`: child2 starts at 2,0, inside"),
        ("no_go = [[4, 4], [6, 4], [6, 6]]", "one more pair of brackets"),
        ('return = "yes"', "true or false"),
    ],
)
def test_a_fleet_file_is_checked_against_its_starts(tmp_path, line, complaint):
    with pytest.raises(InputError, match=complaint):
        load_fleet(fleet_file(tmp_path, lines=f"{line}\n"))
