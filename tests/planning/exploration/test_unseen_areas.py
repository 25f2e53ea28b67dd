"""What is left unseen: how much, and why."""

from functools import cache

import numpy as np
import pytest

from tests.surveying import floor_plan, outline_at
from trigpoint.planning.exploration import unseen_reasons as reasons
from trigpoint.planning.exploration.blocks import predict_blocks
from trigpoint.planning.exploration.coverage_estimate import (
    BY_BOUNDARY,
    BY_EXTENT,
    estimate_coverage,
    estimate_floor,
)
from trigpoint.planning.exploration.unseen_areas import SLIVER, find_unseen_areas
from trigpoint.planning.mapping.flood_fill import NOBODY, flood
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.raster import OPEN, WALL
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.sim.survey.coverage import Coverage
from trigpoint.sim.survey.walls import TrueWalls

START = (5.0, 5.0)


def box(east, north, west=0.0, south=0.0):
    return (west, south), (east, south), (east, north), (west, north)


def mapped(grid, *stations, **limits):
    site = OccupancyMap(SurveyRules(brief=SurveyLimits(**limits)), stations[0])
    for station in stations:
        site.add(outline_at(grid, station))
    return site


@cache
def rooms(door):
    """Two rooms of 65 m², with a door of this width at y = 5."""
    return floor_plan((7, 0, 7.2, 5 - door / 2), (7, 5 + door / 2, 7.2, 10))


def truly_unseen(grid, *stations):
    coverage = Coverage(TrueWalls(grid), stations[0], 0.35, 20.0)
    for station in stations:
        coverage.add(station)
    return np.count_nonzero(~grid.solid) * 0.01 * (1 - coverage.joined_percent() / 100)


def total(areas):
    return sum(area.area_m2 for area in areas)


@pytest.mark.parametrize(
    "grid",
    [
        rooms(0.6),
        rooms(1.6),
        floor_plan((7, 0, 7.2, 4), (7, 6, 7.2, 10), (0, 10, 30, 10.2), width=30, height=10),
        floor_plan((12, 12, 16, 16), width=90, height=60),  # Most of it lies off the fleet's map.
    ],
    ids=["narrow door", "wide door", "hall", "yard"],
)
def test_the_areas_add_up_to_within_a_factor_of_two_of_the_truth(grid):
    north, east = np.array(grid.cells.shape) / 10
    site = mapped(grid, START, boundary=box(float(east), float(north)))
    left, estimate = find_unseen_areas(site, START, (), "time_budget"), estimate_floor(site, START)
    assert 0.5 < total(left) / truly_unseen(grid, START) < 2
    assert total(left) == pytest.approx(estimate.unseen_m2, abs=0.05)
    assert estimate.seen_m2 + estimate.unseen_m2 < east * north
    assert estimate.basis == BY_BOUNDARY


def test_a_room_with_two_doors_is_counted_once():
    walls = (7, 0, 7.2, 1), (7, 2.4, 7.2, 7.6), (7, 9, 7.2, 10)
    site = mapped(grid := floor_plan(*walls), START, boundary=box(14, 10))
    left = find_unseen_areas(site, START, (), "time_budget")
    assert sum(area.area_m2 > 5 for area in left) >= 2
    assert 0.5 < total(left) / truly_unseen(grid, START) < 1


def test_a_block_that_was_seen_from_all_sides_hides_nothing():
    stations = (2.0, 2.0), (12.0, 2.0), (12.0, 8.0), (2.0, 8.0)
    site = mapped(floor_plan((5, 3.5, 9, 6.5)), *stations, boundary=box(20, 20, -5, -5))
    assert total(find_unseen_areas(site, stations[-1])) < 0.5
    assert estimate_coverage(site, stations[-1]) > 99.5


def test_a_block_that_was_seen_from_one_corner_is_not_taken_for_floor():
    site = mapped(floor_plan((12, 10, 22, 18), width=30, height=24), START)
    blocks = predict_blocks(site.state == WALL, site.state == OPEN, site.cell)
    places = site.to_metres(centres_of(blocks))
    assert [*places.min(axis=0), *places.max(axis=0)] == pytest.approx([12, 10, 22, 18], abs=0.4)


def test_with_no_boundary_the_estimate_says_what_it_rests_on():
    site = mapped(rooms(1.6), START)
    estimate = estimate_floor(site, START)
    assert estimate.basis == BY_EXTENT
    assert estimate.unseen_m2 > truly_unseen(rooms(1.6), START) / 2
    assert estimate_coverage(site, START) < estimate.coverage_percent


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("time_budget", "the time budget"),
        ("time_budget_not_home", "the time budget"),
        ("coverage_target", "the coverage target"),
        ("battery_flat", "battery"),
        ("stopped", "the operator"),
        ("stuck", "found no way"),
        ("lunch", "ended first, as lunch"),
    ],
)
def test_what_lies_behind_an_open_door_is_put_down_to_the_ending(status, words):
    left = find_unseen_areas(behind_an_open_door(), START, (), status)
    assert total(area for area in left if words in area.reason) > 0.95 * total(left) > 10
    assert not any("narrow" in area.reason or area.width_m for area in left)


@cache
def behind_an_open_door():
    return mapped(rooms(1.6), START, boundary=box(14, 10))


def test_a_narrow_door_that_was_faced_has_its_width_and_the_room_behind_it():
    site = mapped(rooms(0.6), START, boundary=box(14, 10))
    door = find_unseen_areas(site, START, (), "time_budget")[0]
    assert door.reason == reasons.NARROW_GAP
    assert door.width_m == pytest.approx(0.6, abs=0.05)
    assert door.centre == pytest.approx((7.1, 5.0), abs=0.2)
    assert door.area_m2 > 25
    estimate = estimate_floor(site, START)
    assert estimate.joined_percent < 75 < 95 < estimate.coverage_percent


@pytest.mark.parametrize("door", [0.6, 1.0])
def test_a_door_that_was_glimpsed_at_a_grazing_angle_is_not_called_narrow(door):
    station = (6.0, 1.0)
    site = mapped(rooms(door), station, boundary=box(14, 10))
    left = find_unseen_areas(site, station, (), "time_budget")
    assert "the time budget" in left[0].reason
    assert not any("narrow" in area.reason or area.width_m for area in left)


def test_floor_behind_glass_is_put_down_to_the_glass():
    site = mapped(rooms(1.6), START, boundary=box(14, 10))
    site.add_glass(np.linspace((7.1, 4.2), (7.1, 5.8), 33))
    left = find_unseen_areas(site, START)
    assert total(at for at in left if at.reason == reasons.BEHIND_GLASS) > 0.95 * total(left) > 10


def test_floor_behind_a_door_that_has_shut_is_put_down_to_the_door():
    site = mapped(rooms(1.6), START, boundary=box(14, 10))
    site.add(outline_at(rooms(0), START))
    left = find_unseen_areas(site, START)
    assert total(at for at in left if at.reason == reasons.BEHIND_A_DOOR) > 0.95 * total(left) > 10


def test_floor_behind_a_no_go_area_is_put_down_to_the_geofence_and_that_area_is_not_counted():
    site = mapped(rooms(1.6), START, boundary=box(14, 10), no_go=(box(11, 10, 6.5),))
    left = find_unseen_areas(site, START)
    assert left[0].reason == reasons.BEHIND_THE_GEOFENCE
    assert 3 < total(left) < 15


def test_slivers_behind_legs_are_summed_up():
    legs = [(x, y, x + 0.1, y + 0.1) for x in (12.9, 13.3) for y in np.arange(1, 9.1, 2.0)]
    station = (10.0, 5.0)
    left = find_unseen_areas(mapped(floor_plan(*legs), station, boundary=box(14, 10)), station)
    assert sum(area.places for area in left) >= 5
    assert len(left) == len({area.reason for area in left})
    assert 0 < total(left) < 2 * SLIVER


def test_a_flood_gives_each_cell_to_the_nearest_seed_by_the_way_round_a_wall():
    passable, seeds = np.ones((3, 5), bool), np.zeros((3, 5), bool)
    passable[:2, 1], seeds[0, [0, 4]] = False, True
    owners, steps = flood(passable, seeds, 3)
    assert owners.tolist() == [[0, NOBODY, 4, 4, 4], [0, NOBODY, 4, 4, 4], [0, 0, NOBODY, 4, 4]]
    assert steps[2, 1] == steps[2, 3] == 3
