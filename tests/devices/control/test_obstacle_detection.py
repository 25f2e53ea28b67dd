"""The one stopping rule, on the plain simulated base and on an emulated Pioneer."""

import math

import numpy as np
import pytest

from tests.surveying import floor_plan, points_along
from tests.virtual_time import run
from trigpoint.devices.drivers.pioneer.base import PioneerBase
from trigpoint.devices.interfaces import Guide
from trigpoint.planning.localization.ekf import ZERO_COVARIANCE
from trigpoint.planning.readings import Slip
from trigpoint.sim.base import SimBase
from trigpoint.sim.clock import SimClock
from trigpoint.sim.emulators.line import Line
from trigpoint.sim.emulators.pioneer import PioneerEmulator
from trigpoint.sim.survey.scenario import Pane, Scenario
from trigpoint.sim.survey.world import World

START = (5.0, 5.0)
STARTS = {"parent": START, "child1": (1.0, 9.0), "child2": (1.0, 1.0)}
GRID = floor_plan((7, 0, 7.2, 4.5), (7, 5.5, 7.2, 10))
JAMBS = [(7, 0), (7, 4.5), (7.2, 4.5), (7.2, 0)], [(7, 10), (7, 5.5), (7.2, 5.5), (7.2, 10)]
WALLS = np.concatenate([points_along(jamb) for jamb in JAMBS]) - START
GUIDE = Guide(np.column_stack([WALLS, np.ones(len(WALLS))]).astype(np.float32), ZERO_COVARIANCE)

both_bases = pytest.mark.parametrize("emulated", [False, True])


def drive(scenario, path, emulated, seed=0):
    """The base's last state, and the world's collisions."""
    slip, clock = Slip() if emulated else None, SimClock()
    rules = {"radius": 0.35, "scan_range": 20, "baseline": (1, 50)}
    world = World(GRID, STARTS, **rules, seed=seed, slip=slip, scenario=scenario)

    async def main():
        if emulated:
            base = PioneerBase(Line(PioneerEmulator(world, clock, "parent")), 0.35, slip)
        else:
            base = SimBase(world, clock, "parent")
        await base.load([(x - START[0], y - START[1]) for x, y in path], None, GUIDE)
        while not ((state := await base.proceed(0.45, 0.25)).arrived or state.obstacle):
            pass
        return await base.halt(), world.result(clock.now())["collisions"]

    return run(main())


def pane_through(x, y, degrees):
    dx, dy = 1.9 * math.cos(math.radians(degrees)), 1.9 * math.sin(math.radians(degrees))
    return Scenario(glass=[Pane((x - dx, y - dy), (x + dx, y + dy))])


@both_bases
def test_a_mapped_door_frame_stops_no_base(emulated):
    state, collisions = drive(None, [(6, 4.2), (6.6, 4.95), (7.6, 5.05), (9, 6)], emulated)
    assert (state.arrived, state.obstacle, collisions) == (True, None, [])


@both_bases
@pytest.mark.parametrize(
    ("scenario", "path"),
    [
        pytest.param(pane_through(3, 5, 90), [(1, 5)], id="square on"),
        pytest.param(pane_through(2.5, 5, 45), [(1, 5)], id="slanting"),
        pytest.param(pane_through(2.5, 5.2, 10), [(0.8, 5)], id="grazing"),
        pytest.param(pane_through(4.58, 5, 90), [(1, 5)], id="close behind"),
        pytest.param(pane_through(7.1, 5, 90), [(6.3, 4), (6.7, 4.9), (8, 5.1)], id="in a frame"),
        pytest.param(Scenario(scripted=[[(0, 7.3, 5.4)]]), [(9, 5)], id="beside a frame"),
        pytest.param(Scenario(scripted=[[(0, 5.6, 5.0)]]), [(9, 5)], id="close ahead"),
    ],
)
def test_a_base_stops_short_of_what_the_map_lacks(scenario, path, emulated):
    state, collisions = drive(scenario, path, emulated)
    assert (state.arrived, collisions) == (False, [])
    assert math.dist(state.obstacle, state.odometry.point) < 1.7


@both_bases
def test_a_base_drives_away_from_someone_who_stands_close_by(emulated):
    state, collisions = drive(Scenario(scripted=[[(0, 5.6, 5.0)]]), [(3, 5)], emulated)
    assert (state.arrived, collisions) == (True, [])
