import asyncio
import math

import numpy as np
import pytest

from tests.virtual_time import run
from trigpoint.actors.common.robot import ASK_SECONDS
from trigpoint.actors.rover.actor import Rover
from trigpoint.actors.rover.messages import Travel, TravelReport
from trigpoint.actors.rover.steering import steer
from trigpoint.actors.rover.vehicle import Camera, RoverSpec
from trigpoint.common.errors import InputError
from trigpoint.devices.actors.base import BaseActor
from trigpoint.devices.actors.lease import RenewLease
from trigpoint.devices.actors.range_finder import CAPTURE_SECONDS, RangeFinderActor
from trigpoint.devices.drivers.chuo_qt.driver import ChuoStage
from trigpoint.devices.drivers.lms5xx.driver import Lms5xxScanner
from trigpoint.devices.drivers.pioneer.base import PioneerBase
from trigpoint.devices.drivers.swept_range_finder import SweptRangeFinder, range_image
from trigpoint.devices.interfaces import DeviceError
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.planning.readings import Slip, Sweep
from trigpoint.runtime.actor import Actor, handles
from trigpoint.runtime.simulation import Simulation
from trigpoint.runtime.spec import ActorSpec
from trigpoint.sim.clock import SimClock
from trigpoint.sim.emulators.chuo_qt import ChuoEmulator
from trigpoint.sim.emulators.line import Line
from trigpoint.sim.emulators.lms5xx import Lms5xxEmulator
from trigpoint.sim.emulators.pioneer import PioneerEmulator
from trigpoint.sim.survey.devices import SimScanner, SimStage
from trigpoint.sim.survey.world import World

CAMERA = Camera(height=0.9)
DOWN, LEFT = CAMERA.depressions()[:, None], CAMERA.azimuths()[None, :]


class Bench:
    """A wall stands 2 m ahead of the rover, from 0.5 m to its left onwards."""

    def __init__(self, angles="encoder", **settings):
        cells = np.full((120, 300), FREE, np.int8)
        cells[55:, 70:75] = OCCUPIED
        starts = {"parent": (5.0, 5.0), "child1": (1.0, 1.0), "child2": (1.0, 10.0)}
        self.world = world = World(
            Grid(cells, 0.1),
            starts,
            radius=0.35,
            scan_range=20,
            baseline=(1.5, 50),
            seed=0,
            slip=Slip(0.0, 0.0),
        )
        self.clock = clock = SimClock()
        self.lms = Lms5xxEmulator(world, clock)
        self.lms_line = Line(self.lms)
        stage = ChuoStage(Line(ChuoEmulator(world, clock, 0.002)), 0.002)
        source = {"degrees_per_count": 0.002} if angles == "encoder" else {"stage": stage}
        scanner = Lms5xxScanner(self.lms_line, **source | settings)
        if angles == "simulated":
            scanner, stage = SimScanner(world, clock), SimStage(world, clock)
        self.base = PioneerBase(Line(PioneerEmulator(world, clock, "parent")), 0.35, Slip())
        self.finder = SweptRangeFinder(scanner, stage, self.base)


@pytest.mark.parametrize("angles", ["encoder", "stage", "simulated"])
def test_the_floor_and_a_wall_are_at_their_ranges_in_both_directions(angles):
    async def main():
        bench = Bench(angles)
        there = await bench.finder.capture()
        await asyncio.sleep(5)
        return there, await bench.finder.capture()

    edge = math.atan2(0.5, 2)
    to_wall = np.where(edge < LEFT, 2 / np.cos(LEFT), math.inf)
    expected = np.minimum(0.9 / np.sin(DOWN), to_wall / np.cos(DOWN))
    # The wall's end faces the rover too, to the right of its corner.
    sure = (edge + 0.006 < LEFT[0]) | (math.atan2(0.5, 2.5) - 0.006 > LEFT[0])
    # Beams 1° apart round off the wall's foot. Elsewhere the error is the scanner's 7 mm noise.
    at_foot = np.abs(DOWN - np.arctan2(0.9, to_wall)) < math.radians(1)
    allowed = np.where(at_foot, 0.06, 0.035)
    there, back = run(main())
    assert not np.array_equal(there.ranges, back.ranges)
    for frame in (there, back):
        assert (frame.ranges.shape, frame.ranges.dtype) == ((64, 256), np.float32)
        assert (np.abs(frame.ranges - expected) < allowed)[:, sure].all()
        choice = steer(frame.ranges, math.radians(30), RoverSpec(0.3, camera=CAMERA))
        assert not choice.free[math.radians(8) < LEFT[0]].any()
        assert choice.free[np.abs(LEFT[0] + math.radians(15)) < math.radians(12)].all()
        assert choice.steer < math.radians(8)


def test_a_rolling_rover_is_stopped_where_it_asks_and_in_time():
    async def main():
        bench, loop = Bench(), asyncio.get_running_loop()
        await bench.base.load([(20.0, -2.0)])
        await bench.base.proceed(100, 3.8)  # It listens for 0.8 s before it rolls.
        asked, place = loop.time(), (await bench.base.state()).odometry
        frame = await bench.finder.capture()
        assert loop.time() - asked < CAPTURE_SECONDS < ASK_SECONDS
        truth = bench.world.pose(bench.clock.now(), "parent")
        assert 0.5 < frame.pose.x == pytest.approx(truth.x - 5, abs=0.01)
        assert frame.pose.x - place.x < 0.15

    run(main())


class Desk(Actor):
    """Gives the rover its goal, and renews every lease."""

    @handles
    async def travel(self, message: Travel) -> TravelReport:
        return await self.ask("rover", message, ASK_SECONDS)

    @handles(urgent=True)
    def renew(self, message: RenewLease) -> bool:
        return True


class Unlogged:
    async def decided(self, by, kind):
        pass


def test_the_rover_drives_past_the_wall_on_emulated_devices():
    bench, own = Bench(), {"master": "rover"}
    peers = {"master": "desk", "base": "base", "finder": "finder"}
    briefing = {"spec": RoverSpec(0.35, camera=CAMERA), "mode": "auto"}
    actors = {
        "base": ActorSpec(BaseActor, own, {"base": bench.base}),
        "finder": ActorSpec(RangeFinderActor, own, {"finder": bench.finder}),
        "rover": ActorSpec(Rover, peers | briefing, {"log": Unlogged()}),
        "desk": ActorSpec(Desk),
    }

    async def script(client):
        for _ in range(400):
            if outcome := (await client.ask("desk", Travel((7.0, 0.3), 1), 30)).outcome:
                return outcome, bench.world.result(bench.clock.now())
        raise AssertionError("the rover is still on its way")

    async def noted():
        frame = await capture()
        poses.append(frame.pose)
        return frame

    poses, capture, bench.finder.capture = [], bench.finder.capture, noted
    outcome, result = Simulation({"rover": actors}).run(script)
    assert len(set(poses)) == len(poses) > 4
    assert (outcome, result["collisions"]) == ("arrived", [])
    assert bench.world.pose(0, "parent").point == pytest.approx((12.0, 5.3), abs=0.3)


def test_a_base_that_moves_spoils_the_image():
    async def main():
        bench = Bench()
        capture = asyncio.create_task(bench.finder.capture())
        await asyncio.sleep(5)
        await bench.base.load([(0.2, 0.0)])
        await bench.base.proceed(5, 5)
        await capture

    with pytest.raises(DeviceError, match="moved during the sweep"):
        run(main())


def test_a_capture_that_is_cut_short_leaves_all_still_and_the_next_works():
    async def main():
        bench = Bench()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(bench.finder.capture(), 6)
        assert not bench.world.stage_state(bench.clock.now()).turning
        assert not bench.lms.streaming
        asyncio.get_running_loop().call_later(5, bench.lms_line.unplug, 1)
        with pytest.raises(DeviceError, match="unplugged"):
            await bench.finder.capture()
        assert np.isfinite((await bench.finder.capture()).ranges).all()

    run(main())


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"lowest_deg": -40}, "-55° to -15°"), ({"degrees_per_count": -0.002}, "its sign")],
)
def test_a_scanner_that_is_set_wrongly_is_named(settings, words):
    with pytest.raises(DeviceError, match=words):
        run(Bench(**settings).finder.capture())


def test_no_range_is_invented_at_an_edge_a_hole_or_a_gap():
    azimuths, elevations = np.radians(np.arange(-41, 41, 0.3)), np.radians(np.arange(-60.0, 0))
    azimuths = azimuths[np.abs(azimuths - 0.5) > 0.05]
    ranges = np.where(azimuths[:, None] > 0, 1000, 3000) * (elevations < math.radians(-25.5))
    image = range_image(Sweep(azimuths, elevations, ranges.astype(np.uint32)), CAMERA.tilt)
    assert set(image[np.isfinite(image)].tolist()) == {1.0, 3.0}
    assert np.isnan(image[:, np.abs(LEFT[0] - 0.5) < 0.04]).all()
    assert np.array_equal(np.isnan(image[:, 100]), DOWN[:, 0] < math.radians(25.5))


def test_a_bad_setting_or_part_is_named():
    world, clock = Bench().world, SimClock()
    scanner, stage, base = SimScanner(world, clock), SimStage(world, clock), Bench().base
    with pytest.raises(InputError, match="tilt_degrees"):
        SweptRangeFinder(scanner, stage, base, tilt_degrees=-35)
    with pytest.raises(InputError, match="the part scanner"):
        SweptRangeFinder(stage, scanner, base)
