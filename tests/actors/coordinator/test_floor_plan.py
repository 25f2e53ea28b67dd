"""floorplan.dxf against the true walls, both ways."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import ezdxf
import numpy as np
import pytest
import shapely

from tests.mesh_scans import AZIMUTHS, ELEVATIONS, block, floor_round, sides
from tests.surveying import RULES, STARTS, Fleet, floor_plan, sweep_at
from tests.uneven import GROUND_RULES, sheet
from trigpoint.actors.coordinator.floor_plan import write_floor_plan
from trigpoint.actors.coordinator.products import write_products
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.maps.meshes.mesh import join_meshes
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.formation.robot_names import ROBOTS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.accuracy import AdjustedStation, Adjustment, TargetResidual
from trigpoint.planning.localization.georeference import Georeference
from trigpoint.planning.mapping.beams import Station
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.scan_projection import cloud_points, outline_of
from trigpoint.planning.mapping.wall_echoes import wall_echoes
from trigpoint.planning.readings import Sweep
from trigpoint.planning.survey_limits import Control, SurveyLimits, Target
from trigpoint.sim.survey.mesh_site import MeshSite

EXACT = [[0.0, 0.0], [0.0, 0.0]]
UNTIED = Adjustment([], 0, 0, None, None, [])


def scan_at(grid, place):
    sweep, _ = sweep_at(grid, dict(zip(ROBOTS, (place, (-50, -50), (-50, -52)), strict=True)))
    return sweep, Station(Pose(*place), 0.0, (place, place))


def mapped(scans, rules=RULES):
    site, echoes = OccupancyMap(rules, (0.0, 0.0)), []
    for sweep, station in scans:
        site.add(outline := outline_of(sweep, station, rules))
        echoes.append(wall_echoes(outline, cloud_points(sweep, station, rules)))
    return site, echoes


def entities(path, query):
    return list(ezdxf.readfile(path).modelspace().query(query))


def walls_in(path):
    lines = entities(path, "LINE[layer=='WALLS']")
    return shapely.MultiLineString([(at.dxf.start.vec2, at.dxf.end.vec2) for at in lines])


def furthest(lines, others):
    points = shapely.points(shapely.get_coordinates(lines.segmentize(0.02)))
    return shapely.distance(points, others).max()


@pytest.mark.parametrize("yaw", [pytest.param(0, marks=pytest.mark.slow), 0.5])
def test_each_face_is_one_true_line_and_the_door_stays_open(tmp_path, yaw):
    boxes = (7, 0, 7.1, 4), (7, 4.9, 7.1, 10), (15, 4, 16, 5)
    grid = Grid(floor_plan(*boxes, width=24).cells, 0.1, (3.0, -2.0, yaw))
    places = grid.to_metres(10 * np.array([(4, 4.5), (10, 2.5), (10, 7), (19, 7), (19, 2)]))
    scans = [scan_at(grid, tuple(place)) for place in places.tolist()]
    stored = [
        StoredScan(station, outline_of(sweep, station, RULES), sweep, number, EXACT)
        for number, (sweep, station) in enumerate(scans)
    ]
    write_products(tmp_path, RULES, [], lambda: stored)

    floor = shapely.box(0.2, 0.2, 23.8, 9.8) - shapely.union_all([shapely.box(*b) for b in boxes])
    truth = shapely.transform(floor.boundary, lambda at: grid.to_metres(10 * at))
    drawn = walls_in(path := tmp_path / "floorplan.dxf")
    assert furthest(drawn, truth) < 0.015
    assert furthest(truth, drawn) < 0.015
    assert len(drawn.geoms) == 16
    assert [ring.is_closed for ring in shapely.line_merge(drawn).geoms] == [True, True]
    stations = [at.dxf.location.vec2 for at in entities(path, "POINT[layer=='STATIONS']")]
    assert np.array(stations) == pytest.approx(places, abs=1e-4)
    assert not entities(path, "*[layer=='UNSEEN']")


def test_on_a_mesh_a_round_column_is_drawn_and_a_pit_and_a_kerb_are_not(tmp_path):
    column = shapely.Point(-2, 0).buffer(0.3, 16).exterior
    parts = [*floor_round((2, -1, 3, 1), 1, 4), *sides(-4, -4, 4, 4, 0, 3)]
    parts += block(-1, 2, 1, 2.5, 0, 0.15)
    parts += [sheet((*a, 0), (*b, 0), (*b, 3), (*a, 3)) for a, b in pairwise(column.coords)]
    rules = GROUND_RULES
    world = MeshSite(join_meshes(parts), rules.radius, rules.scan_range, rules.rig, rules.ground)
    poses = np.zeros((len(AZIMUTHS), 4))
    ranges = world.take_slices(poses, [], AZIMUTHS, ELEVATIONS, np.random.default_rng(0))
    scan = Sweep(AZIMUTHS, ELEVATIONS, ranges), Station(Pose(), 0.0, ((0, 0), (0, 0)))
    write_floor_plan(path := tmp_path / "plan.dxf", *mapped([scan], rules), UNTIED, [])

    drawn = walls_in(path)
    assert furthest(drawn, column | shapely.box(-4, -4, 4, 4).exterior) < 0.015
    assert furthest(column & shapely.box(-1.85, -1, 0, 1), drawn) < 0.02
    assert furthest(shapely.LineString([(-4, -1), (-4, -4), (4, -4), (4, -3)]), drawn) < 0.015


def test_a_tied_plan_is_in_site_coordinates_with_its_targets_and_the_shadow(tmp_path):
    site, echoes = mapped([scan_at(floor_plan((7, 4, 8, 6)), (3.0, 5.0))])
    # The map is in site coordinates already, so the survey's origin lies at -1000, 0 on it.
    tie = Georeference(-1000, 0, 0, 0, 0, 0, (0, 0), (), scale=0.9996)
    names = "Süd, 1", "5%%d^J\n0\nEOF"
    targets = [Target(name, (1, 1), 4, 2, 0, "check") for name in names]
    adjustment = replace(
        UNTIED,
        tie=tie,
        stations=[AdjustedStation(0, Pose(1003, 5), 0, EXACT)],
        targets=[TargetResidual(names[0], "check", 2, (0, 0, 0), (1005, 5, 1))],
    )
    write_floor_plan(path := tmp_path / "plan.dxf", site, echoes, adjustment, targets)

    document = ezdxf.readfile(path)
    assert document.units == ezdxf.units.M
    assert not document.audit().has_errors
    assert walls_in(path).bounds[:2] == pytest.approx((0.2, 0.2), abs=0.005)
    points = [at.dxf.location.vec2 for at in entities(path, "POINT")]
    assert np.array(points) == pytest.approx(np.array([(2.5988, 4.998), (4.598, 4.998), (4, 2)]))
    texts = [at.dxf.text for at in entities(path, "TEXT")]
    assert texts == ["1", "Süd, 1", "5% %d^ J 0 EOF (not seen)"]
    unseen = [shapely.Polygon(at.get_points("xy")) for at in entities(path, "*[layer=='UNSEEN']")]
    shadow = shapely.MultiLineString([[(7.3, 6.1), (13.5, 7.6)], [(7.3, 3.9), (13.5, 2.4)]])
    assert furthest(shadow, shapely.union_all(unseen)) < 0.1
    assert furthest(shapely.union_all(unseen).boundary, shadow) < 0.5


@pytest.mark.slow
def test_a_tied_surveys_walls_take_the_grids_scale_once(tmp_path):
    origin, turn = np.array([500_000, 5_500_000]), np.array([[0.6, 0.8], [-0.8, 0.6]])

    def on_grid(places):
        return origin + 0.9996 * np.asarray(places) @ turn

    control = tuple(Control(robot, *on_grid(at).tolist()) for robot, at in STARTS.items())
    rules = replace(RULES, brief=SurveyLimits(control=control, crs="EPSG:32632"))
    fleet = Fleet(tmp_path, floor_plan(width=16), rules=rules)
    fleet.run()
    drawn = walls_in(tmp_path / "floorplan.dxf")
    truth = shapely.transform(shapely.box(0.2, 0.2, 15.8, 9.8).exterior, on_grid)
    assert furthest(drawn, truth) < 0.015
    assert max(line.length for line in drawn.geoms) == pytest.approx(0.9996 * 15.6, abs=0.003)


def test_a_survey_with_no_scan_has_an_empty_plan_with_the_layers(tmp_path):
    write_products(tmp_path, RULES, [], list)
    document = ezdxf.readfile(tmp_path / "floorplan.dxf")
    assert all(name in document.layers for name in ("WALLS", "STATIONS", "TARGETS", "UNSEEN"))
    assert not len(document.modelspace())


@pytest.mark.slow
def test_another_process_writes_the_same_bytes(tmp_path):
    script = (
        "import sys, pathlib, numpy; from trigpoint.maps.dxf import *;"
        "lines, marks = numpy.eye(2)[None], [('1', (0, 0))];"
        "write_dxf(FloorPlanDrawing(lines, lines, marks, marks, lines), pathlib.Path(sys.argv[1]))"
    )
    for seed in "123":
        command = [sys.executable, "-c", script, tmp_path / seed]
        subprocess.run(command, env={**os.environ, "PYTHONHASHSEED": seed}, check=True)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1
