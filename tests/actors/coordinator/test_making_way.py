"""A robot backs out of a corridor for someone who may be waiting for it."""

import asyncio
import math
from dataclasses import replace

import pytest

from tests.surveying import RULES, floor_plan, outline_at, wall_distances
from trigpoint.actors.coordinator.hindrances import Holdup
from trigpoint.actors.coordinator.progress import Task, begin, hindered
from trigpoint.actors.coordinator.yielding import PATIENCE, Yielding
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.heard_surfaces import heard_segment
from trigpoint.planning.planner import Planner

CORRIDOR = floor_plan((4, 0, 10, 4.3), (4, 5.7, 10, 10))
PARENT, PERSON, CHILD = (8.5, 5.0), (7.0, 5.0), (6.3, 5.0)
IN_THE_CORRIDOR = replace(begin(Pose(*PARENT), [CHILD, (12.0, 6.0)], RULES), scans=1)


class Calls:
    async def compute(self, function, *arguments):
        return function(*arguments)

    async def wait(self, seconds):
        pass


@pytest.fixture(scope="module")
def yielding():
    planner = Planner(RULES, PARENT)
    for station in (PARENT, (2.0, 5.0), (12.0, 5.0)):
        planner.add_scan(outline_at(CORRIDOR, station))
    return Yielding(Calls(), planner, None, PARENT, None)


def assert_backs_out(move, wait):
    assert (move.do, move.robots, wait.do) == ("move", (1,), "wait")
    assert 2.5 < move.goal[0] < 4
    assert wall_distances(CORRIDOR, [move.goal])[0] > RULES.radius + 0.75


def test_a_child_lets_out_someone_who_hides_it_and_comes_back_once(yielding):
    sight = Task("sight", (1,))
    progress = replace(IN_THE_CORRIDOR, agenda=(sight,))
    after = asyncio.run(yielding.after_obstruction(progress, 1, PERSON))
    assert_backs_out(*after.agenda[:2])
    assert after.agenda[2:] == (Task("move", (1,), CHILD), sight)
    again = asyncio.run(yielding.after_obstruction(replace(after, agenda=(sight,)), 1, PERSON))
    assert again.agenda == (Task("scan"),)


def test_a_child_stays_for_what_it_does_not_hem_in(yielding):
    far = (7.9, 5.0)
    assert math.dist(far, CHILD) > 1.5
    after = asyncio.run(yielding.after_obstruction(IN_THE_CORRIDOR, 1, far))
    assert after.agenda == (Task("scan"),)


def test_a_robot_that_has_waited_in_vain_backs_out_and_keeps_its_goal(yielding):
    move = Task("move", (1,), (7.5, 5.0))

    def after_waiting(seconds):
        holdup = Holdup(PERSON, heard_segment(PERSON, (), CHILD), seconds)
        progress = hindered(replace(IN_THE_CORRIDOR, agenda=(move,)), holdup=holdup)
        return asyncio.run(yielding.after_stop(progress)).agenda

    assert after_waiting(PATIENCE / 4) == (move,)
    *making_way, last = after_waiting(PATIENCE / 2)
    assert_backs_out(*making_way)
    assert last == move
