from dataclasses import replace

import numpy as np
import pytest
import trimesh

from tests.jobs.survey.test_limits import fleet_file
from tests.judging import trigpoint
from tests.surveying import RULES, two_rooms
from trigpoint.common.errors import InputError
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.jobs.survey.limits import limits_from_flags
from trigpoint.maps.meshes.mesh import Mesh, join_meshes
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.survey_limits import SurveyLimits, Target
from trigpoint.sim.survey.target_places import misplaced_targets

TABLE = """name,x,y,east,north,height,role
A,1,1,500001.125,4000001,31.25,control
B,13,1,500013,4000001,31.25,control
C,6,9,500006,4000009,31.25,control
K,9,3,500009,4000003,31.25,check
"""
MARKS = (
    Target("A", (1, 1), 500001.125, 4000001, 31.25, "control"),
    Target("B", (13, 1), 500013, 4000001, 31.25, "control"),
    Target("C", (6, 9), 500006, 4000009, 31.25, "control"),
    Target("K", (9, 3), 500009, 4000003, 31.25, "check"),
)
BACKWARDS = "\n".join(",".join(line.split(",")[::-1]) for line in TABLE.splitlines())
SYNONYMS = "Point ID,X,Y,Easting (m),Northing [m],Elevation_m,Type"


def read(folder, text, encoding="utf-8", control=(), crs=None):
    (path := folder / "marks.csv").write_text(text, encoding)
    return limits_from_flags(None, (), None, None, False, control, targets=str(path), crs=crs)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        BACKWARDS,
        TABLE.replace("role\n", "role\n,m,m,(m),(m),cm,\n").replace("31.25", "3125"),
        TABLE.upper().replace(",", "\t"),
        TABLE.replace(",", "   "),
        TABLE.replace(",", ";").replace("31.25", "31,250").replace(".", ","),
        "Control, north yard; east gate\n\n" + TABLE.replace("\n", "\r\n,,,\r\n"),
        TABLE.replace(TABLE.split()[0], SYNONYMS).replace(",check", ",Check point"),
        TABLE.replace("height", "Height (mm)").replace("31.25", "31250"),
        TABLE.replace("500001.125", '"500,001.125"').replace("4000009", "4 000 009"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).targets == MARKS


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (TABLE.split()[0], "", "no header"),
        (",role", "", "line 1: the header has no column for role"),
        (",role", ",role,Elevation", "both 'height' and 'Elevation'"),
        ("east,", "east (US ft),", "not in m, cm or mm"),
        ("500013,", '"500,013",', "line 3: B's east: '500,013' is ambiguous"),
        ("500001.125", "500001,125", "line 2: it has more cells"),
        ("31.25,check", ",check", "line 5: K has no height"),
        ("31.25,check", "31.25,CP", "line 5: K's role is 'CP'"),
        ("9,31.25,control", "9,31.25,check", r"too few control marks: A \(line 2\), B"),
        ("C,6,9,500006,4000009", "C,6,2,500006,4000002", "collinear"),
        ("east,north", "north,east", "mirrored.*Swap the columns"),
        ("K,", "a,", "line 5: a is on line 2 too"),
        ("K,", "child1,", "line 5: child1 is the name of a robot"),
        ("500009,4000003", "500006,4000009", "line 5: K has the same east,north as C"),
        ("500009,4000003", "4000003,500009", "line 5: K is .* m from"),
        ("check\n", "check\n" + "K,9,3,1,1,1,check\n" * 200, "204 marks. Give up to 200"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=f"--targets: .*marks.csv: .*{complaint}"):
        read(tmp_path, TABLE.replace(old, new))


def test_feet_are_named(tmp_path):
    rows = [
        f"{m.name},{m.near[0]},{m.near[1]},{m.east / 0.3048},{m.north / 0.3048},1,{m.role}"
        for m in MARKS
    ]
    with pytest.raises(InputError, match="east and north seem to be in feet"):
        read(tmp_path, "\n".join([TABLE.split()[0], *rows]))


def test_checks_alone_need_control_points(tmp_path):
    checks = TABLE.replace("control", "check")
    assert len(read(tmp_path, checks, control=["parent=0,0", "child1=0,2"]).targets) == 4
    with pytest.raises(InputError, match="too few control marks: none"):
        read(tmp_path, checks)


def test_a_fleet_file_names_the_table_or_lists_it(tmp_path):
    limits = read(tmp_path, TABLE, crs="epsg:32654")
    assert limits == SurveyLimits(targets=MARKS, crs="EPSG:32654")
    assert load_fleet(fleet_file(tmp_path, limits)).job.rules.brief == limits
    fleet = load_fleet(fleet_file(tmp_path, lines='targets = "marks.csv"\ncrs = 32654\n'))
    assert fleet.job.rules.brief == limits
    assert all(tmp_path / "marks.csv" in fleet.files_for(node) for node in fleet.nodes)
    lines = 'targets = "marks.csv"\ncontrol = { parent = [0, 0], child1 = [0, 2] }\n'
    with pytest.raises(InputError, match="Give both in one system"):
        load_fleet(fleet_file(tmp_path, lines=lines))


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("K,7.1,3,500007.1", "line 5: K at 7.1,3 is inside a wall"),
        ("K,19,3,500019", "line 5: K at 19,3 is off the map"),
    ],
)
def test_a_simulation_needs_floor_under_each_prism(tmp_path, capsys, row, complaint):
    write_map(two_rooms(), tmp_path / "site.yaml")
    (tmp_path / "marks.csv").write_text(TABLE.replace("K,9,3,500009", row))
    flags = "--targets", tmp_path / "marks.csv", "--out", tmp_path / "run"
    assert trigpoint("survey", tmp_path / "site.yaml", *flags) == 2
    assert complaint in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "run").exists()


def test_a_mesh_has_walls_and_an_edge_too():
    floor, wall = ((0, 0, -0.2), (12, 10, 0)), ((5.9, 5, 0), (6.1, 10, 3))
    boxes = [trimesh.creation.box(bounds=bounds) for bounds in (floor, wall)]
    site = join_meshes(Mesh(np.array(box.vertices), np.array(box.faces)) for box in boxes)
    found = misplaced_targets(site, replace(RULES, brief=SurveyLimits(targets=MARKS)), 0.0)
    assert {mark.name: fault[:15] for mark, fault in found} == {
        "B": "is off the mesh",
        "C": "is inside a wal",
    }
