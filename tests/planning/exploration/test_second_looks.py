"""The planner looks again at what may have moved, and at little else."""

import pytest

from tests.surveying import RULES, floor_plan, outline_at
from trigpoint.planning.ending import Ending
from trigpoint.planning.exploration.second_looks import second_looks
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.planner import Planner

PARTITION = (7, 0, 7.3, 4.5), (7, 5.5, 7.3, 10)
PERSON, DOOR = (7, 4.8, 7.3, 5.2), (7.1, 4.5, 7.2, 5.5)
START = Formation((3.0, 5.0), ((1.5, 7.0), (1.5, 3.0)))
CORNERS = [(2.0, 2.0), (2.0, 8.0), (1.0, 5.0), (3.0, 4.0)]


def map_of(*scans):
    site = OccupancyMap(RULES, START.parent)
    for boxes, place in scans:
        site.add(outline_at(floor_plan(*boxes), place))
    return site


def targets(site):
    return sorted({look.target for look in second_looks(site, START.parent, [])})


def test_a_person_in_a_doorway_is_looked_at_from_in_front():
    site = map_of(([*PARTITION, PERSON], START.parent))
    look = next(second_looks(site, START.parent, []))
    assert look.target == pytest.approx((7.0, 5.0), abs=0.05)
    assert look.place == pytest.approx((5.4, 5.0), abs=0.15)
    for is_in_doubt in (True, False):
        site.add(outline_at(floor_plan(*PARTITION, PERSON), look.place))
        assert any(second_looks(site, look.place, [look])) == is_in_doubt


def test_a_queue_in_a_corridor_is_looked_at_again_while_it_changes_but_not_for_ever():
    corridor, place, taken = [(5, 0, 13, 4.3), (5, 5.7, 13, 10)], (4.0, 5.0), []
    site = map_of((corridor, place))
    for scan in range(10):
        x = (7.4, 7.0)[scan % 2]
        queue = [(x, 5.1, x + 0.3, 5.4), (x + 0.5, 4.6, x + 0.8, 4.9)]
        site.add(outline_at(floor_plan(*corridor, *queue), place))
        taken += list(second_looks(site, place, taken))[:1]
    assert 6 <= len(taken) < 10 and not any(second_looks(site, place, taken))


def test_a_door_that_has_shut_on_known_floor_is_looked_at():
    site = map_of((PARTITION, (6.0, 5.0)), ([*PARTITION, DOOR], START.parent))
    assert targets(site) == [pytest.approx((7.1, 5.0), abs=0.1)]


@pytest.mark.parametrize("person, rescans", [(PERSON, 2), ((5, 8, 5.4, 8.4), 0)])
def test_a_newcomer_is_scanned_again_on_the_spot_only_if_he_bars_the_way(person, rescans):
    planner, stays = Planner(RULES, START.parent), []
    for place in [(6.0, 5.0), (6.0, 8.0), (6.0, 2.0)]:
        planner.add_scan(outline_at(floor_plan(*PARTITION), place))
    for _ in range(3):
        planner.add_scan(outline_at(floor_plan(*PARTITION, person), START.parent, START.children))
        hops = planner.plan(START)
        stays.append(hops == [Hop(START, (), rounds=0, scan=True)])
    assert stays == [True] * rescans + [False] * (3 - rescans)


def test_legs_bins_and_cabinets_that_bar_no_way_are_left_alone():
    legs = [(x, y, x + 0.1, y + 0.1) for x in (5, 5.5, 9, 9.5) for y in (2, 2.5, 7, 7.5)]
    boxes = [*legs, (8, 5, 8.4, 5.4), (13.4, 3, 13.8, 3.5), (4, 9.3, 5, 9.8), (6, 9.3, 7, 9.8)]
    assert not targets(map_of((boxes, START.parent)))
    assert not targets(map_of(*((boxes, place) for place in [(5.5, 8.4), *CORNERS, *CORNERS])))


@pytest.mark.parametrize("leaves", [True, False])
def test_a_survey_gets_the_room_behind_a_passer_by_and_ends_if_a_pillar_stays(leaves):
    planner, formation = Planner(RULES, START.parent), START
    for scan in range(15):
        grid = floor_plan(*PARTITION, *([] if scan and leaves else [PERSON]))
        planner.add_scan(outline_at(grid, formation.parent, formation.children))
        if isinstance(hops := planner.plan(formation), Ending):
            break
        formation = hops[-1].to
    site = planner.site
    assert hops == Ending("complete")
    assert (site.state[site.index_of([(7.6, 1.0), (7.6, 9.0)])] == OPEN).all() == leaves


@pytest.mark.parametrize("wall, leaf", [(0.1, 0.1), (0.2, 0.1), (0.4, 0.2), (0.4, 0.4)])
def test_a_door_is_looked_at_unless_the_last_scan_met_it(wall, leaf):
    frame = [(7, 0, 7 + wall, 4.5), (7, 5.5, 7 + wall, 10), (7 + leaf, 4.4, 7.1 + leaf, 5.6)]
    boxes = [*frame, (4, 0, 4.1, 8.5)]
    site = map_of((boxes, (3.0, 9.0)), (boxes, (4.8, 9.0)), (boxes, (5.0, 5.2)))
    assert not targets(site)
    site.add(outline_at(floor_plan(*boxes), START.parent))
    assert targets(site) == [pytest.approx((7 + leaf, 5.0), abs=0.1)]


def test_a_flush_door_that_is_seen_open_from_too_far_to_clear_it_is_looked_at():
    walls, site = [(17, 0, 17.2, 4.5), (17, 5.5, 17.2, 10)], OccupancyMap(RULES, START.parent)
    for place in [(15.0, 5.0), (10.0, 5.0)]:
        site.add(outline_at(floor_plan((17, 0, 17.2, 10), width=22), place))
    assert not targets(site)
    site.add(outline_at(floor_plan(*walls, width=22), (4.0, 5.0)))
    assert targets(site) == [pytest.approx((17.0, 5.0), abs=0.2)]
