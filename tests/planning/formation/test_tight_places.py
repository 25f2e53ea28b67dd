"""Doors, small rooms and corridors in which the robots can hardly pass each other."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.surveying import RULES, floor_plan, outline_at, points_along, wall_distances
from trigpoint.planning.explanation import explain
from trigpoint.planning.exploration.stepping_aside import step_aside
from trigpoint.planning.formation import leapfrog_search
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.formation.leapfrog_search import DeadEnd, search_hops
from trigpoint.planning.formation.retreat import extended, retrace
from trigpoint.planning.formation.return_to_start import can_park
from trigpoint.planning.mapping.narrow_passages import still_passable
from trigpoint.planning.planner import Planner
from trigpoint.planning.strategies.interface import load_strategy

IN_THE_CORRIDOR = Formation((3.0, 1.0), ((5.0, 1.0), (1.0, 1.0)))


def office(corridor, door):
    """A room of 3 x 3 m with a cupboard and a desk, off a corridor along the south."""
    wall = 0.2 + corridor
    return floor_plan(
        (0, wall, 7, 6), (10, wall, 14, 6), (0, wall + 3.2, 14, 6),
        (7 + door + 0.3, wall, 10, wall + 0.2), (7, wall, 7.3, wall + 0.2),
        (9.4, wall, 10, wall + 1.2), (7, wall + 2.5, 8.2, wall + 3.2),
        height=6,
    )  # fmt: skip


def mapped(grid, *stations):
    planner = Planner(RULES, stations[0])
    for station in stations:
        planner.site.add(outline_at(grid, station))
    return planner


def mapped_office(corridor, door):
    grid, x = office(corridor, door), 7.3 + door / 2
    return grid, mapped(grid, (3, 1), (x, 0.9), (11, 1), (x, corridor + 1.1), (8.8, corridor + 2.2))


def drive(grid, planner, start, hops):
    """Where the hops end, having held every drive and sighting to the true site."""
    places = [start.parent, *start.children]

    def check_sightings():
        for child, other in (places[1:], places[:0:-1]):
            line = points_along([places[0], child], 0.1)
            assert math.dist(places[0], child) >= RULES.baseline[0]
            assert wall_distances(grid, line).min() > 0.03
            assert np.linalg.norm(line - other, axis=1).min() > RULES.radius

    def move(robot, goal):
        others = places[:robot] + places[robot + 1 :]
        path = points_along(planner.route(places[robot], goal, others), 0.1)
        assert wall_distances(grid, path).min() > RULES.radius
        assert np.linalg.norm(path[:, None] - others, axis=2).min() > 2 * RULES.radius
        places[robot] = goal

    for hop in hops:
        for child in hop.movers:
            move(child + 1, hop.to.children[child])
        check_sightings()
        move(0, hop.to.parent)
        check_sightings()
    return Formation(places[0], tuple(places[1:]))


@pytest.mark.parametrize(("corridor", "door"), [(1.5, 0.9), (1.6, 1.1), (2.0, 0.9)])
def test_the_parent_gets_into_a_small_room_and_out_again(corridor, door):
    (grid, planner), goal = mapped_office(corridor, door), (8.95, corridor + 2.65)
    inside = drive(grid, planner, IN_THE_CORRIDOR, planner.hops_to(IN_THE_CORRIDOR, goal))
    assert inside.parent == goal
    assert drive(grid, planner, inside, planner.hops_to(inside, (3.0, 1.0))).parent == (3.0, 1.0)


def test_a_search_that_fails_says_how_to_get_as_near_as_it_did():
    grid = floor_plan((0, 1.4, 14, 6), height=6)  # No robot can pass another.
    planner, goal = mapped(grid, (3, 0.8), (10, 0.8)), (13.0, 0.8)
    start = Formation((3.0, 0.8), ((5.0, 0.8), (1.0, 0.8)))
    plan = load_strategy(planner.site).plan(start.parent, goals=[goal])
    found = search_hops(planner.site, plan, start, goal, ())
    assert isinstance(found, DeadEnd)
    assert drive(grid, planner, start, found.hops).parent == found.place
    assert 1.0 < found.remaining < 2.0  # A child has to stay a baseline ahead.


def without_subgoals(planner, start, goal, monkeypatch):
    monkeypatch.setattr(leapfrog_search, "_side_steps", lambda departure: ())
    monkeypatch.setattr(leapfrog_search, "manoeuvre", lambda *arguments: [])
    plan = load_strategy(planner.site).plan(start.parent, goals=[goal])
    return replace(plan, subgoals=lambda departure, route: ())


def test_where_the_strategy_finds_no_way_the_corners_of_the_visibility_graph_are_tried(monkeypatch):
    grid, goal = floor_plan((0, 4, 9, 10)), (11.0, 9.0)
    planner = mapped(grid, (3, 2), (11, 2), (11, 8))
    start = Formation((3.0, 3.0), ((5.0, 1.0), (1.0, 1.0)))
    plan = without_subgoals(planner, start, goal, monkeypatch)
    hop = search_hops(planner.site, plan, start, goal, ()).hops[0]
    assert hop.to.parent in hop.basis.onward.corners[1:-1]
    assert math.dist(drive(grid, planner, start, [hop]).parent, (9, 4)) < 1.0


def test_a_fleet_that_finds_no_other_way_out_goes_back_as_it_came(monkeypatch):
    (grid, planner), start = mapped_office(1.5, 0.9), IN_THE_CORRIDOR
    hops, trail = planner.hops_to(start, (8.95, 4.15)), ()
    for at in (start, *(hop.to for hop in hops)):
        trail = extended(trail, (at.parent, *at.children))
    inside = replace(hops[-1].to, trail=trail)
    back = list(retrace(planner.site, inside, ()))
    assert drive(grid, planner, inside, back).parent == start.parent
    assert len(explain(1, start.parent, None, back).hops) == len(hops)
    for hop in back:
        trail = extended(trail, (hop.to.parent, *hop.to.children))
    assert trail == ((start.parent, *start.children),)

    plan = without_subgoals(planner, inside, start.parent, monkeypatch)
    monkeypatch.setattr(leapfrog_search, "corner_subgoals", lambda departure, route: ())
    found = search_hops(planner.site, plan, inside, start.parent, ())
    out = found.hops if isinstance(found, DeadEnd) else found
    assert out
    assert out == back[: len(out)]
    assert not list(retrace(planner.site, inside, [back[0].to.parent]))


def test_children_on_the_wrong_side_of_the_parent_change_places_with_it():
    grid = floor_plan((0, 2.2, 14, 6), height=6)
    planner, starts = mapped(grid, (4, 1.2), (10, 1.2)), ((5.8, 1.2), (2.2, 1.2))
    home = Formation((4.0, 1.2), ((11.0, 1.7), (8.0, 0.7)))
    assert not can_park(planner.site, home, starts)
    after = drive(grid, planner, home, planner.hops_to_park(home, starts))
    assert after.parent == home.parent
    assert after.children[1][0] < 4.0 < after.children[0][0]


def test_a_fleet_that_hides_a_corridor_from_itself_steps_aside_and_sets_nothing_aside():
    grid, start = floor_plan((0, 1.8, 14, 6), height=6), Formation((5, 1), ((6.75, 1), (3.25, 1)))
    planner = Planner(RULES, start.parent)
    for _ in range(4):
        seen = planner.add_scan(outline_at(grid, start.parent, start.children))
    assert not planner.site.misses[planner.site.disc((7.0, 1.0), 0.3)].any()
    (hop,) = step_aside(planner.site, start, ())
    assert hop.scan
    after = drive(grid, planner, start, [hop])
    assert planner.add_scan(outline_at(grid, after.parent, after.children)) > seen + 1.0


@pytest.mark.parametrize(
    ("half_width", "was_passable", "stays"),
    [(3.85, True, True), (3.75, True, False), (3.85, False, False)],
)
def test_only_noise_is_forgiven_and_only_in_a_passage_that_was_open(
    half_width, was_passable, stays
):
    passage = np.tile(half_width - np.abs(np.arange(-4, 5, dtype=np.float32)), (9, 1))
    before = np.full(passage.shape, was_passable)
    assert set(still_passable(before, passage, 3.9, 0.1)[1].tolist()) == ({4} if stays else set())
    beside_one_wall = np.tile(half_width + np.arange(-4, 5, dtype=np.float32), (9, 1))
    assert not len(still_passable(before, beside_one_wall, 3.9, 0.1)[0])
