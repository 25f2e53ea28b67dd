import asyncio
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.surveying import STARTS, floor_plan
from tests.virtual_time import run
from trigpoint.actors.parent.actor import check_circle
from trigpoint.common.errors import InputError
from trigpoint.devices.drivers.chuo_qt.driver import ChuoStage
from trigpoint.devices.drivers.lms5xx import protocol, slices
from trigpoint.devices.drivers.lms5xx.driver import Lms5xxScanner
from trigpoint.devices.interfaces import DeviceError
from trigpoint.planning.mapping.scan_projection import is_whole
from trigpoint.sim.clock import SimClock
from trigpoint.sim.emulators.chuo_qt import ChuoEmulator
from trigpoint.sim.emulators.line import Line
from trigpoint.sim.emulators.lms5xx import Lms5xxEmulator
from trigpoint.sim.emulators.serve import TcpServer
from trigpoint.sim.survey.scanner import intensities_of
from trigpoint.sim.survey.world import World

RATE = math.radians(6.25)
FAR_CHILDREN = {**STARTS, "child1": (-50.0, -50.0), "child2": (-50.0, -52.0)}


class Bench:
    """The scanner stands at (3, 5) in a room whose walls are at x = 0.2, 13.8 and y = 0.2, 9.8."""

    def __init__(self, dialect="B", speed=1.0, encoder=0.002, **settings):
        self.world = World(
            floor_plan(), FAR_CHILDREN, radius=0.3, scan_range=20, baseline=(1.5, 50), seed=0
        )
        self.clock = SimClock(speed)
        self.emulator = Lms5xxEmulator(self.world, self.clock, dialect, encoder)
        self.line = Line(self.emulator)
        source = {"degrees_per_count": encoder} if encoder else {"stage": self}
        self.scanner = Lms5xxScanner(self.line, dialect=dialect, **source | settings)

    def angles_at(self, loop_times):
        ago = asyncio.get_running_loop().time() - loop_times
        return self.world.stage_angles(self.clock.now() - ago * self.clock.speed)

    async def sweep(self, degrees=20, midway=lambda: None):
        await self.scanner.start()
        await asyncio.sleep(0.713 / self.clock.speed)
        self.world.turn_stage(self.clock.now(), math.radians(degrees), RATE)
        half = self.world.seconds_to_turn(self.clock.now()) / 2 / self.clock.speed
        await asyncio.sleep(half)
        midway()
        await asyncio.sleep(half + 0.9 / self.clock.speed)
        return await self.scanner.finish()


def wall_error(sweep):
    """How far the worst of the level beam's echoes is from the walls."""
    level = sweep.ranges_mm[:, np.abs(sweep.elevations).argmin()] / 1000
    x, y = 3 + level * np.cos(sweep.azimuths), 5 + level * np.sin(sweep.azimuths)
    return np.abs([x - 0.2, x - 13.8, y - 0.2, y - 9.8]).min(axis=0).max()


@pytest.mark.parametrize(("dialect", "encoder"), [("B", 0.002), ("A", -0.01), ("B", None)])
def test_a_circle_and_back_measure_the_room_while_every_counter_wraps(dialect, encoder):
    bench = Bench(dialect, encoder=encoder)

    async def both_ways():
        return await bench.sweep(360), await bench.sweep(0)

    there, back = run(both_ways())
    for sweep in (there, back):
        assert is_whole(sweep)
        assert 1440 <= len(sweep.azimuths) <= 1441
        assert np.degrees(sweep.elevations) == pytest.approx(np.arange(-60, 61))
        assert wall_error(sweep) < 0.05
        assert np.array_equal(sweep.intensities, intensities_of(sweep.ranges_mm))
        assert np.diff(sweep.times) == pytest.approx(0.04, abs=1e-4)
        check_circle(sweep, sweep is there)
        with pytest.raises(DeviceError, match="mirrored"):
            check_circle(replace(sweep, azimuths=-sweep.azimuths), sweep is there)
    # A wrong degrees_per_count scales the azimuths. Doubled, they still leave no gap.
    for scale, span in ((2, "7(19|20)"), (1.01, "36[34]"), (0.5, "180")):
        with pytest.raises(DeviceError, match=f"span {span}°"):
            check_circle(replace(back, azimuths=scale * back.azimuths), False)
    assert bench.scanner.absolute == (encoder is None)
    ends = [0, -360] if encoder else [360, 0]
    assert np.degrees(back.azimuths[[0, -1]]) == pytest.approx(ends, abs=0.26)
    assert not bench.emulator.streaming


def test_without_an_encoder_the_stages_own_driver_gives_the_azimuths():
    bench = Bench(encoder=None)
    stage = ChuoStage(Line(ChuoEmulator(bench.world, bench.clock, 0.002)), degrees_per_pulse=0.002)
    scanner = Lms5xxScanner(bench.line, stage=stage)

    async def turn(angle):
        await stage.turn(angle, RATE)
        while (await stage.wait(2)).turning:
            pass

    async def sweep(angle):
        await scanner.start()
        await turn(angle)
        return await scanner.finish()

    async def script():
        await turn(0)
        return await sweep(math.tau), await sweep(0)

    for each in run(script()):
        assert is_whole(each)
        assert wall_error(each) < 0.05


def test_beams_are_cropped_and_thinned():
    sweep = run(Bench(lowest_deg=-55, highest_deg=-15, step_deg=0.333).sweep())
    assert np.degrees(sweep.elevations) == pytest.approx(np.linspace(-55, -15, 121))
    assert sweep.ranges_mm / 1000 * np.sin(sweep.elevations) == pytest.approx(-0.9, abs=0.04)


def test_a_flipped_scanner_reads_its_beams_the_other_way_up():
    sweep = run(Bench(lowest_deg=20, highest_deg=50, flipped=True).sweep())
    assert np.degrees(sweep.elevations) == pytest.approx(np.arange(20, 51))
    assert sweep.ranges_mm / 1000 * np.sin(sweep.elevations) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("encoder", [0.002, None])
def test_a_lag_moves_the_slices_on_in_the_direction_of_the_turn(encoder):
    plain, late = (run(Bench(encoder=encoder, lag_ms=lag).sweep(-20)) for lag in (0, 8))
    (same,) = late.azimuths[(late.ranges_mm == plain.ranges_mm[40]).all(axis=1)]
    assert np.degrees(same - plain.azimuths[40]) == pytest.approx(-0.05, abs=0.003)


def test_a_stage_that_never_turns_gives_no_slices():
    assert run(Bench().sweep(0)).ranges_mm.shape == (0, 121)


@pytest.mark.parametrize("dialect", "AB")
def test_garbage_single_bytes_and_a_delay_change_nothing(dialect):
    clean = run(Bench(dialect, highest_deg=-55).sweep(5))
    bench = Bench(dialect, highest_deg=-55)
    bench.line.chunk = 1

    def trouble():
        bench.line.garble(b"\x02\x02\x02\x02\x00\x00\x00\x30sSN LMDscandata \x03\x02\xff")
        bench.line.delay(0.6)

    sweep = run(bench.sweep(5, trouble))
    assert np.array_equal(sweep.azimuths, clean.azimuths)
    assert np.array_equal(sweep.ranges_mm, clean.ranges_mm)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda bench: bench.line.unplug(0.1), "unplugged"),
        (lambda bench: bench.line.mute(0.6), "were lost"),
        (lambda bench: bench.line.swallow(), "were lost"),
        (lambda bench: bench.line.mute(8), "no reply"),
        (lambda bench: bench.line.delay(10), "no reply"),
        (lambda bench: bench.emulator.fail_next(13), "busy"),
        (lambda bench: setattr(bench.emulator, "status", 1), "reports a fault"),
        (lambda bench: setattr(bench.emulator, "status", 4), "reports a window too dirty"),
        (lambda bench: setattr(bench.emulator, "status", 5), "a fault, and a window too dirty"),
        (lambda bench: setattr(bench.emulator, "status", 3), "unknown state"),
        (lambda bench: setattr(bench.emulator, "status", 0x100), "unknown state"),
    ],
)
def test_a_spoilt_sweep_fails_and_the_next_is_good(fault, words):
    bench = Bench()

    async def script():
        with pytest.raises(DeviceError, match=words):
            await bench.sweep(20, lambda: fault(bench))
        assert not bench.emulator.streaming
        bench.emulator.status = 0
        await asyncio.sleep(10)
        return await bench.sweep(0)

    assert len(run(script()).azimuths) == 81


@pytest.mark.parametrize("dialect", "AB")
def test_a_window_that_is_getting_dirty_is_reported_once_a_sweep(dialect, caplog):
    bench = Bench(dialect)

    async def script():
        assert (await bench.scanner.probe())["condition"] == "ok"
        sweep = await bench.sweep(20, lambda: setattr(bench.emulator, "status", 2))
        assert wall_error(sweep) < 0.1
        assert caplog.text.count("getting dirty") == 1
        assert "dirty" in (await bench.scanner.probe())["condition"]

    run(script())


def test_an_unplug_in_mid_reply_fails_the_start_and_no_more():
    bench = Bench()

    def cut(data):
        bench.emulator.send = send
        send(data[:10])
        asyncio.get_running_loop().call_later(0.01, bench.line.unplug, 0.01)

    send, bench.emulator.send = bench.emulator.send, cut

    async def script():
        with pytest.raises(DeviceError, match="unplugged"):
            await bench.scanner.start()
        return await bench.sweep()

    assert wall_error(run(script())) < 0.05


@pytest.mark.parametrize("dialect", "AB")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5, 7, 8, 10, 12, 13, 15, 99])
def test_each_error_reply_is_put_in_words(dialect, code):
    bench = Bench(dialect)
    bench.emulator.fail_next(code)
    words = protocol.ERRORS.get(code, "unknown reason")
    with pytest.raises(DeviceError, match=rf"SetAccessMode: .*{words} \(error {code}\)"):
        run(bench.scanner.start())


def test_a_refused_scan_configuration_is_put_in_words(monkeypatch):
    monkeypatch.setattr("trigpoint.devices.drivers.lms5xx.driver.RATE", 5000)
    with pytest.raises(DeviceError, match="does not have that angular step"):
        run(Bench().scanner.start())


def test_the_wrong_dialect_and_a_missing_encoder_are_named():
    with pytest.raises(DeviceError, match="does not answer in CoLa B"):
        run(Lms5xxScanner(Bench("A").line).probe())
    with pytest.raises(DeviceError, match="no encoder position"):
        run(Lms5xxScanner(Bench(encoder=None).line, 0.002).start())
    with pytest.raises(DeviceError, match="needs degrees_per_count or a stage"):
        run(Lms5xxScanner(Bench().line).start())


def test_a_sweep_that_is_never_finished_ends_its_own_stream(monkeypatch):
    monkeypatch.setattr(slices, "MOST_SLICES", 100)
    bench = Bench()

    async def script():
        await bench.scanner.start()
        await asyncio.sleep(10)
        assert not bench.emulator.streaming
        await bench.scanner.finish()

    with pytest.raises(DeviceError, match="not finished within 100 slices"):
        run(script())


def test_a_second_start_forgets_the_first_and_a_second_finish_fails():
    bench = Bench()

    async def script():
        await bench.scanner.start()
        bench.world.turn_stage(bench.clock.now(), math.radians(10), RATE)
        await asyncio.sleep(2)
        assert len((await bench.sweep(20)).azimuths) == 41
        await bench.scanner.finish()

    with pytest.raises(DeviceError, match="no sweep was started"):
        run(script())


def test_a_probe_and_a_fast_sweep_over_tcp():
    bench = Bench(speed=30)

    async def script():
        server = await TcpServer(bench.line).start()
        bench.scanner = Lms5xxScanner(server.address, 0.002)
        try:
            return await bench.scanner.probe(), await bench.sweep(90)
        finally:
            bench.scanner.close()
            server.close()

    run(Bench().scanner.probe())  # The world's first slice compiles its ray caster.
    reading, sweep = asyncio.run(script())
    assert json.loads(json.dumps(reading))["level_range_mm"] == pytest.approx(10800, abs=40)
    assert len(sweep.azimuths) >= 360
    assert wall_error(sweep) < 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"dialect": "binary"},
        {"degrees_per_count": 0},
        {"degrees_per_count": "0.002"},
        {"degrees_per_count": math.nan},
        {"stage": object()},
        {"lowest_deg": 70},
        {"level_deg": 20},
        {"step_deg": 0},
        {"flipped": "no"},
        {"lag_ms": True},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Lms5xxScanner("tcp://127.0.0.1:1", **settings)
