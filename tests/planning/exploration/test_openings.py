"""Doors off a corridor: each is measured from in front, and gone or looked through."""

import math
from itertools import combinations

import numpy as np
import pytest

from tests.surveying import floor_plan, outline_at
from trigpoint.planning.ending import Ending
from trigpoint.planning.exploration.openings import find_openings, unmeasured_ways
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.planner import Planner
from trigpoint.planning.rules import SurveyRules

START = Formation((3.0, 1.3), ((1.0, 0.8), (1.0, 1.9)))
ROOM = np.mgrid[13.5:19.6:0.2, 3.0:6.6:0.2].reshape(2, -1).T


def corridor(door, *more):
    """20 m of it, with one room at the far end, which is seen only at a grazing angle."""
    walls = (0, 2.4, 13, 7), (13, 2.4, 16, 2.6), (16 + door, 2.4, 20, 2.6)
    return floor_plan(*walls, *more, width=20, height=7)


def scanned_from(grid, *stations):
    planner = Planner(SurveyRules(), stations[0])
    for station in stations:
        planner.add_scan(outline_at(grid, station))
    return planner.site


def survey(grid, name="default"):
    planner, formation = Planner(SurveyRules(planner=name), START.parent), START
    for _ in range(30):
        planner.add_scan(outline_at(grid, formation.parent, formation.children))
        hops = planner.plan(formation)
        if isinstance(hops, Ending):
            assert hops.status == "complete"
            return planner.site
        formation = next(hop.to for hop in hops if hop.scan)
    raise AssertionError("it did not end")


def at_the_door(site, parent):
    """Far down the corridor, the wall between two echoes may be an opening too."""
    return [gap for gap in find_openings(site, parent) if math.dist(gap.centre, (16.3, 2.5)) < 2]


def share_seen(site):
    return (site.state[site.index_of(ROOM)] == OPEN).mean()


@pytest.mark.parametrize("door", [0.5, 0.6, 0.7])
def test_a_gap_has_its_width_only_once_it_is_seen_from_in_front(door):
    grid = corridor(door)
    glimpsed = scanned_from(grid, (12.0, 0.8), (19.0, 1.9))
    assert [gap.is_measured for gap in at_the_door(glimpsed, (12.0, 0.8))] == [False]
    (gap,) = at_the_door(scanned_from(grid, (12.0, 0.8), (16.3, 1.3)), (12.0, 0.8))
    assert gap.is_measured and gap.width == pytest.approx(door, abs=0.02)
    assert math.dist(gap.centre, (16 + door / 2, 2.5)) < 0.12


@pytest.mark.parametrize("door", [0.2, 1.2])
def test_a_crack_and_a_door_that_a_route_passes_are_no_openings(door):
    site = scanned_from(corridor(door), (16.5, 1.3), (16.5, 4.0))
    assert at_the_door(site, (16.5, 1.3)) == []


@pytest.mark.parametrize("name", ["default", "paper"])
@pytest.mark.parametrize("door", [0.5, 0.7])
def test_a_room_is_scanned_through_a_door_that_no_robot_fits(name, door):
    site = survey(corridor(door), name)
    assert share_seen(site) >= 0.5 and max(y for _, y in site.stations) < 2.4


@pytest.mark.parametrize("door", [0.9, 1.0])
def test_a_door_glimpsed_from_afar_is_gone_through(door):
    site = survey(corridor(door, (15, 3.8, 20, 4.0)))  # A screen hides the room from its door.
    assert share_seen(site) > 0.9 and max(y for _, y in site.stations) > 3
    assert min(math.dist(*pair) for pair in combinations(site.stations, 2)) > 0.5


def test_a_way_that_only_a_shadow_bars_calls_for_a_look_from_in_front():
    grid = corridor(0.9, (15, 3.8, 20, 4.0))
    site = scanned_from(grid, (14.0, 0.7), (19.0, 0.7))
    assert any(math.dist(place, (16.45, 2.2)) < 0.7 for place in unmeasured_ways(site, (14.0, 0.7)))
    assert unmeasured_ways(scanned_from(corridor(0), (14.0, 0.7)), (14.0, 0.7)) == []


def test_the_shadows_of_chair_legs_are_not_chased():
    legs = np.mgrid[10:17:0.5, 0.4:1.1:0.5].reshape(2, -1).T
    bare = len(survey(corridor(0)).stations)
    furnished = survey(corridor(0, *[(x, y, x + 0.1, y + 0.1) for x, y in legs]))
    assert len(furnished.stations) <= bare + 2
