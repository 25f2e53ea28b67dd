"""The wheels and sonars of a Pioneer.

A Pioneer that its watchdog has halted takes up its old speed again on any packet. So the driver
never sends a bare PULSE: every write that a driving robot might hear begins with both velocities.
"""

import asyncio
import logging
import math
import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from trigpoint.devices.control.wheels import WheelReading
from trigpoint.devices.drivers.pioneer.battery import battery_state
from trigpoint.devices.drivers.pioneer.protocol import (
    MODELS,
    SONAR_REACH_MM,
    Config,
    Model,
    PioneerCommand,
    PioneerParser,
    PioneerStatus,
    command,
    config_of,
    identity_of,
    status_of,
    velocities,
)
from trigpoint.devices.interfaces import DeviceError
from trigpoint.devices.io.link import DeviceLink
from trigpoint.devices.io.ports import Port, port_at
from trigpoint.devices.settings import checked_number
from trigpoint.planning.geometry import Pose, wrap
from trigpoint.planning.readings import Echo, Slip

log = logging.getLogger("trigpoint.device")

ZEROS = command(PioneerCommand.VEL, 0) + command(PioneerCommand.RVEL, 0)
BRAKE = ZEROS + command(PioneerCommand.ESTOP)  # in this order, so that VEL does not soften ESTOP
BEAT_SECONDS = 0.2
# Silence is counted in beats, so that a pause of this process is not blamed on the robot.
GAP_BEATS, LOST_BEATS = 3, 6
STEP_SECONDS = 0.5  # for each reply of the handshake
CLOSE_SECONDS = 0.2
ENABLE_TRIES, CONFIG_TRIES = 10, 2
DECELERATION = 0.3  # [m/s²] with which the watchdog is taken to halt the robot
TURN_DECELERATION = 100  # [°/s²] on which path following counts
WATCHDOGS = (0.5, 10.0)  # [s]
RECOVERY_PACKETS = 10  # at rest, after which the voltage no longer sags from the motors' load
VOLTAGE_PACKETS = 15  # of which the median is taken


class PioneerWheels:
    """`watchdog` says what the robot's own is set to, which bounds how far it can roll unheard."""

    def __init__(self, port: str | Port, watchdog: float = 2.0) -> None:
        self._link = DeviceLink(
            port_at(port), PioneerParser, self._shake_hands, self._hear, self._lose
        )
        self._watchdog = checked_number("watchdog", watchdog, *WATCHDOGS)
        self._identity = ("", "", "")
        self._config = Config()
        self._model: Model | None = None
        self._status: PioneerStatus | None = None
        self._odometry, self._blind = Pose(), 0.0
        self._axes = Pose()  # the robot's, in the frame of the odometry
        self._pace = 0.0  # [m/s] the fastest that a wheel may be going
        self._order: bytes | None = None
        self._to_enable = True
        self._written_at, self._quiet_beats = -math.inf, 0
        self._expiry: asyncio.TimerHandle | None = None
        self._next_beat: asyncio.TimerHandle | None = None
        self._readers: list[asyncio.Future[None]] = []
        self._volts: deque[float] = deque(maxlen=VOLTAGE_PACKETS)
        self._rested = RECOVERY_PACKETS

    async def read(self) -> WheelReading:
        if self._to_enable:
            await self.enable()
        status, model = await self._next()
        echoes = tuple(
            Echo(model.sonars[index], mm / 1000 if mm < SONAR_REACH_MM else math.inf)
            for index, mm in status.sonars_mm
            if index < len(model.sonars)
        )
        return WheelReading(self._odometry, *status.velocity(model), echoes, self._blind)

    def steer(self, speed: float, turn_rate: float, hold: float) -> None:
        if not all(map(math.isfinite, (speed, turn_rate, hold))):
            self.stop()
            raise ValueError(f"cannot steer at {speed} m/s and {turn_rate} rad/s for {hold} s")
        if fault := self._fault():
            self.stop()
            raise DeviceError(f"{self._link.port.name}: {fault}")
        if hold <= 0:
            self.stop()
            return
        assert self._model is not None
        self._forget_order()
        self._order = velocities(speed, turn_rate, self._model)
        self._pace = max(self._pace, _pace(speed, turn_rate))
        self._expiry = asyncio.get_running_loop().call_later(hold, self.stop)
        self._write(self._order)

    def stop(self) -> None:
        self._forget_order()
        if self._link.ready:
            self._write(BRAKE)

    async def enable(self) -> None:
        """Turn the motors on, unless the stop button is down. Only the first `read` does too."""
        status, _ = await self._next()
        for _ in range(ENABLE_TRIES):
            if status.motors_on or status.stop_button:
                break
            self._write(ZEROS + command(PioneerCommand.ENABLE, 1))
            status, _ = await self._next()
        self._to_enable = False

    async def resting_volts(self) -> float | None:
        """The battery's, when the robot last stood. It leaves the motors as they are."""
        await self._next()
        return statistics.median_low(self._volts) if self._volts else None

    async def probe(self) -> dict[str, Any]:
        ranges: dict[int, int] = {}
        for _ in range(5):  # A packet holds only some of the sonars.
            status, model = await self._next()
            ranges.update(status.sonars_mm)
        speed, turn_rate = status.velocity(model)
        battery = battery_state(status.volts)
        return {
            "name": self._identity[0],
            "model": self._identity[2],
            "battery_volts": status.volts,
            "battery_percent": None if battery.charge is None else round(100 * battery.charge),
            "on_charger": battery.is_plugged_in,
            "motors_on": status.motors_on,
            "stop_button": status.stop_button,
            "stalled": status.stalled,
            "bumped": self._config.bumped(status),
            "front_bumpers": self._config.front_bumpers,
            "rear_bumpers": self._config.rear_bumpers,
            "watchdog_ms": self._config.watchdog_ms,
            "sonars_on": status.sonars_on,
            "speed_m_per_s": speed,
            "turn_deg_per_s": math.degrees(turn_rate),
            "sonars_m": [
                mm / 1000 if (mm := ranges.get(index, SONAR_REACH_MM)) < SONAR_REACH_MM else None
                for index in range(len(model.sonars))
            ],
        }

    def close(self) -> None:
        if self._link.ready and self._pace:
            self.stop()
            self._link.drop_once_sent("it was closed")
        else:
            self._link.drop("it was closed")

    async def _next(self) -> tuple[PioneerStatus, Model]:
        """The newest status, once another has come."""
        await self._link.connect()
        if self._link.ready:
            self._readers.append(asyncio.get_running_loop().create_future())
            await self._readers[-1]
        if not self._link.ready or self._status is None or self._model is None:
            raise DeviceError(f"{self._link.port.name}: the link is down")
        return self._status, self._model

    def _fault(self) -> str | None:
        status = self._status
        if not self._link.ready or status is None or self._quiet_beats >= GAP_BEATS:
            return "the link is down"
        if status.stop_button:
            return "the stop button is down"
        if not status.motors_on:
            return "the motors are off. Press the robot's MOTORS button, or restart its node."
        if status.stalled:
            return "a wheel has stalled"
        return "a bumper is pressed" if self._config.bumped(status) else None

    def _forget_order(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        self._order = self._expiry = None

    def _write(self, data: bytes) -> None:
        now = asyncio.get_running_loop().time()
        if now - self._written_at > 2 * BEAT_SECONDS and not data.startswith(ZEROS):
            data = ZEROS + data
        self._written_at = now
        self._link.send(data)

    def _beat(self) -> None:
        """Notice silence, and feed the watchdog."""
        if not self._link.ready:
            return
        loop = asyncio.get_running_loop()
        self._next_beat = loop.call_later(BEAT_SECONDS, self._beat)
        self._quiet_beats += 1
        if self._quiet_beats >= LOST_BEATS:
            self._link.drop("the robot has fallen silent. Check its power and the cable.")
        elif self._quiet_beats >= GAP_BEATS:
            self.stop()
        elif loop.time() - self._written_at > 0.75 * BEAT_SECONDS:
            # An order whose time is up may be waiting for its timer, behind this one.
            if self._expiry is not None and self._expiry.when() <= loop.time():
                self._forget_order()
            self._write(self._order or (BRAKE if self._pace else ZEROS))

    def _hear(self, payload: bytes) -> None:
        status, model, last = status_of(payload), self._model, self._status
        if status is None or model is None:
            return
        self._status, self._quiet_beats = status, 0
        self._rested = 0 if status.moving else self._rested + 1
        if self._rested > RECOVERY_PACKETS:
            self._volts.append(status.volts)
        if last is None:
            self._axes = Pose(heading=self._odometry.heading - status.radians)
        elif (status.x, status.y, status.heading) != (last.x, last.y, last.heading):
            east, north = self._axes.outward(status.step_from(last, model))
            heading = wrap(self._axes.heading + status.radians)
            self._odometry = Pose(self._odometry.x + east, self._odometry.y + north, heading)
        if self._order is not None:
            self._pace = max(self._pace, _pace(*status.velocity(model)))
            if self._fault():
                self.stop()
        elif status.moving or self._pace:
            self._pace = _pace(*status.velocity(model))
            self.stop()  # Said until it is done, since any one packet may be lost.
        if self._readers:
            self._wake(None)

    def _lose(self, why: str) -> None:
        self._forget_order()
        if self._next_beat is not None:
            self._next_beat.cancel()
        self._wake(f"{self._link.port.name}: {why}")

    def _wake(self, error: str | None) -> None:
        readers, self._readers = self._readers, []
        for reader in readers:
            if reader.done():
                continue
            if error is None:
                reader.set_result(None)
            else:
                reader.set_exception(DeviceError(error))

    async def _shake_hands(self) -> None:
        """A robot that still streams is joined as it is, which keeps its count and its motors."""
        reply = b""
        with suppress(TimeoutError):
            reply = await self._link.exchange(
                BRAKE + command(PioneerCommand.SYNC0),
                lambda payload: payload == b"\0" or status_of(payload) is not None,
                STEP_SECONDS,
            )
        if reply != b"\0" and self._model is None:
            # It was left open, and only a new handshake tells which model it is.
            self._link.send(BRAKE + command(PioneerCommand.CLOSE))
            await asyncio.sleep(CLOSE_SECONDS)
            reply = await self._link.exchange(
                ZEROS + command(PioneerCommand.SYNC0), b"\0".__eq__, STEP_SECONDS
            )
        if not reply:
            raise TimeoutError
        self._hear(await self._start_afresh() if reply == b"\0" else reply)
        self._next_beat = asyncio.get_running_loop().call_later(BEAT_SECONDS, self._beat)

    async def _start_afresh(self) -> bytes:
        """Finish the handshake, and return the first status. The robot's old count is lost."""
        pace, self._pace, self._model, self._status = self._pace, 0.0, None, None
        self._volts.clear()  # It may have been switched off for other batteries.
        self._rested = RECOVERY_PACKETS
        watchdog = max(self._watchdog, (self._config.watchdog_ms or 0) / 1000)
        self._blind += pace * (watchdog + BEAT_SECONDS) + pace**2 / (2 * DECELERATION)
        exchange = self._link.exchange
        await exchange(command(PioneerCommand.SYNC1), b"\1".__eq__, STEP_SECONDS)
        reply = await exchange(
            command(PioneerCommand.SYNC2), lambda p: bool(identity_of(p)), STEP_SECONDS
        )
        self._identity = identity_of(reply) or self._identity
        if (model := MODELS.get(self._identity[2].lower())) is None:
            raise DeviceError(
                f"{self._link.port.name} is a {self._identity[2]!r}, whose wheels and sonars are "
                f"not known. The models known are {', '.join(MODELS)}."
            )
        opening = command(PioneerCommand.OPEN) + ZEROS + command(PioneerCommand.SONAR, 1)
        first = await exchange(opening, lambda p: status_of(p) is not None, STEP_SECONDS)
        self._config = await self._ask_config()
        status = status_of(first)
        assert status is not None
        for warning in _setup_warnings(self._config, status, self._watchdog):
            log.warning("%s: %s", self._link.port.name, warning)
        self._model = model
        return first

    async def _ask_config(self) -> Config:
        request = ZEROS + command(PioneerCommand.CONFIG, 1)
        for _ in range(CONFIG_TRIES):
            with suppress(TimeoutError):
                reply = await self._link.exchange(
                    request, lambda p: bool(config_of(p)), STEP_SECONDS
                )
                return config_of(reply) or Config()
        return Config()


def _setup_warnings(config: Config, status: PioneerStatus, watchdog: float) -> Iterator[str]:
    """Where the robot is not as the driver and the path follower take it to be."""
    if config.front_bumpers is None:
        yield "it did not say whether it has bumpers, so every bumper bit stops it."
    elif status.bumper_bits and not config.bumped(status):
        yield (
            "bits are set for bumpers that its firmware does not list, and are ignored."
            " If it has them, set FrontBumps and RearBumps."
        )
    if config.watchdog_ms is not None and not 0 < config.watchdog_ms <= round(1000 * watchdog):
        yield (
            f"its watchdog is {config.watchdog_ms} ms, not the {watchdog:g} s of the setting."
            " Set it in the firmware, or it rolls farther if the link fails."
        )
    for actual, least, unit in (
        (config.deceleration, 1000 * DECELERATION, "mm/s²"),
        (config.turn_deceleration, TURN_DECELERATION, "°/s²"),
    ):
        if actual is not None and actual < least:
            yield f"it slows by only {actual} {unit}. Set {least:g} or more in the firmware."
    if not status.sonars_on:
        yield "no sonar array is on, so it may not see what is in its way."


def _pace(speed: float, turn_rate: float) -> float:
    return abs(speed) + Slip.HALF_TRACK * abs(turn_rate)
