import asyncio
import math
import selectors

import pytest

from trigpoint.sim.base import ROUND_SECONDS, SimBase
from trigpoint.sim.clock import SimClock
from trigpoint.sim.survey.devices import SimScanner, SimStage, SimTotalStation
from trigpoint.sim.survey.sites import builtin_site
from trigpoint.sim.survey.world import World


class JumpingLoop(asyncio.SelectorEventLoop):
    """Jumps over every sleep. Its clock does not start at 0, as a real one does not."""

    def __init__(self):
        self.now = 1000.0
        selector = selectors.SelectSelector()
        selector.select = self.jump
        super().__init__(selector)

    def jump(self, timeout):
        self.now += timeout
        return []

    def time(self):
        return self.now


def run(scenario, speed):
    starts = {"parent": (3, 3), "child1": (5, 3), "child2": (3, 5)}
    world = World(builtin_site(), starts, radius=0.35, scan_range=20, baseline=(1.5, 50), seed=0)
    loop = JumpingLoop()
    try:
        loop.run_until_complete(scenario(world, SimClock(speed)))
    finally:
        loop.close()
    return loop.now - 1000


@pytest.mark.parametrize("speed", [1, 10])
def test_sweeps_there_and_back_take_their_time(speed):
    async def scenario(world, clock):
        scanner, stage = SimScanner(world, clock), SimStage(world, clock)
        for angle in (math.tau, 0):
            await scanner.start()
            await stage.turn(angle, math.radians(6.25))
            assert (await stage.wait(1)).turning
            state = await stage.wait(100)
            assert (state.angle, state.turning) == (angle, False)
            assert (await scanner.finish()).ranges_mm.shape == (1440, 121)

    assert run(scenario, speed) == pytest.approx(115.2 / speed, abs=1e-3)


@pytest.mark.parametrize("speed", [1, 2])
def test_holds_are_in_loop_seconds_and_proceed_returns_on_arrival(speed):
    async def scenario(world, clock):
        base = SimBase(world, clock, "child1")
        await base.load([(4.9, 0)])  # It listens for a round before it sets off.
        state = await base.proceed(hold=1, wait=3)
        assert state.odometry.x == pytest.approx(0.7 * (speed - ROUND_SECONDS), abs=0.02)
        while not state.arrived:
            state = await base.proceed(hold=0.5, wait=0.3)

    assert run(scenario, speed) == pytest.approx(2 + (ROUND_SECONDS + 7) / speed, abs=1e-3)


def test_a_halt_ends_a_wait_for_the_stage():
    async def scenario(world, clock):
        stage = SimStage(world, clock)
        await stage.turn(6, 0.1)
        waiting = asyncio.create_task(stage.wait(100))
        await asyncio.sleep(2)
        await stage.halt()
        assert (await waiting).angle == pytest.approx(0.2)

    assert run(scenario, 1) == pytest.approx(2)


def test_a_wide_search_takes_longer():
    def search(window):
        async def scenario(world, clock):
            assert await SimTotalStation(world, clock).measure(0, -0.1, window)

        return run(scenario, 1)

    assert 2 < search(0.02) < 5 < search(math.pi) < 30
