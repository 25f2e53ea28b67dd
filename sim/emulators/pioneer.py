"""A Pioneer's controller, on one of the world's robots."""

import asyncio
import math

from trigpoint.devices.drivers.pioneer import protocol
from trigpoint.devices.drivers.pioneer.battery import EMPTY_VOLTS, FULL_VOLTS
from trigpoint.devices.drivers.pioneer.driver import WATCHDOGS
from trigpoint.devices.drivers.pioneer.protocol import PioneerCommand
from trigpoint.devices.settings import checked_choice, checked_number
from trigpoint.sim.clock import SimClock
from trigpoint.sim.emulators.line import Emulator
from trigpoint.sim.survey.world import World

TICK = 0.1  # [s] of motion for each status packet
USUAL_CHANGE = (30, 10)  # [mm/s and °/s] in a tick
HARD_CHANGE = (300, 60)
SHORTEST_IDLE = 0.02  # [s] between packets at rest, however fast the world's clock runs
ROUND = 4  # packets, in which each sonar fires once
IDLE_TICKS = 200  # for which a robot at rest repeats its echoes, before it listens again
USUAL_VOLTS = 12.5  # in a world with no batteries
CHARGER_VOLTS = 13.8
SAG_VOLTS = 0.4  # while the motors turn


class PioneerEmulator(Emulator):
    """Stands in for a Pioneer's controller.

    Set `hits` to stall a wheel or press a bumper, with the bits of the status packet.

    `bumpers` counts the front and rear segments, or is None for firmware that does not tell. The
    bits of a side that has none read as pressed, which is the worst that open inputs can do.

    Under a fast clock a moving robot waits for the answer to each packet, for up to a real tick.
    So a busy machine slows the robot down, and does not leave it driving unsteered.
    """

    def __init__(
        self,
        world: World,
        clock: SimClock,
        robot: str,
        watchdog: float = 2.0,
        model: str = "p3dx-sh",
    ) -> None:
        super().__init__()
        self._world, self._clock = world, clock
        self._robot = checked_choice("robot", robot, world.robots)
        self._watchdog = checked_number("watchdog", watchdog, *WATCHDOGS)
        self.subclass = checked_choice("model", model, list(protocol.MODELS))
        self._model = protocol.MODELS[model]
        self._mounts = [[at.x, at.y, at.heading] for at in self._model.sonars]
        self._timer: asyncio.TimerHandle | None = None
        self._ticks, self._ticked_at, self._heard_at = 0, -math.inf, -math.inf
        self._awaiting, self._is_answered, self._answered = False, False, 0
        self._idle_frames: dict[tuple[int, int, int, int], bytes] = {}
        self.hits = 0
        self.bumpers: tuple[int, int] | None = (5, 5)
        self.stop_button = False
        self.power_cycle()

    def power_cycle(self) -> None:
        self.close()
        self._parser = protocol.PioneerParser()
        self._syncs, self._streaming = 0, False
        self.motors_on, self._sonars_on, self._braking = False, True, False
        self.velocity = self._wanted = (0, 0)  # [mm/s and °/s]
        self._zero()

    def press_stop(self, down: bool = True) -> None:
        """The motors stay off when the button is let up."""
        self.stop_button, self.motors_on = down, self.motors_on and not down

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = None

    def receive(self, data: bytes) -> None:
        payloads = self._parser.feed(data)
        for payload in payloads:
            if self._syncs < 3:
                self._synchronise(payload[0])
            else:
                self._obey(payload[0], protocol.argument_of(payload))
        if payloads:
            self._heard_at, self._is_answered = asyncio.get_running_loop().time(), True
            if self._streaming and self._timer is None:
                self._tick_at(self._heard_at + self._idle_seconds())
            elif self._awaiting and (self.velocity != (0, 0) or self._wanted != (0, 0)):
                self._awaiting = False
                self._tick_at(self._ticked_at + TICK / self._clock.speed)

    def _synchronise(self, number: int) -> None:
        if number not in (PioneerCommand.SYNC0, self._syncs):
            self._syncs = 0
            return
        self._syncs = number + 1
        names = (
            f"{self._robot}\0Pioneer\0{self.subclass}\0" if number == PioneerCommand.SYNC2 else ""
        )
        self.send(protocol.frame(bytes([number]) + names.encode()))

    def _obey(self, number: int, argument: int | None) -> None:
        if number in (PioneerCommand.VEL, PioneerCommand.RVEL) and argument is not None:
            speed, turn = self._wanted
            self._wanted = (argument, turn) if number == PioneerCommand.VEL else (speed, argument)
            self._braking = False
        elif number in (PioneerCommand.STOP, PioneerCommand.ESTOP):
            self._wanted, self._braking = (0, 0), number == PioneerCommand.ESTOP
        elif number == PioneerCommand.OPEN:
            self._streaming = True
        elif number == PioneerCommand.CLOSE:
            self._syncs, self._streaming, self.motors_on, self._wanted = 0, False, False, (0, 0)
        elif number == PioneerCommand.ENABLE and argument is not None:
            self.motors_on = bool(argument) and not self.stop_button
        elif number == PioneerCommand.SONAR and argument is not None:
            self._sonars_on = bool(argument)
        elif number == PioneerCommand.SETO:
            self._zero()
        elif number == PioneerCommand.CONFIG:
            self.send(self._config())

    def _config(self) -> bytes:
        """Fields that the driver does not read are 0."""
        names = f"Pioneer\0{self.subclass}\0emulated\0".encode()
        slowing, turn_slowing = (round(change / TICK) for change in USUAL_CHANGE)
        settings = protocol.SETTINGS.pack(round(1000 * self._watchdog), turn_slowing, slowing)
        head = bytes([protocol.CONFIG_PACKET]) + names + bytes(11) + f"{self._robot}\0".encode()
        return protocol.frame(head + settings + bytes(self.bumpers or ()))

    def _zero(self) -> None:
        self._x = self._y = self._heading = 0.0  # [mm and rad]
        self._idle_frames.clear()

    def _idle_seconds(self) -> float:
        return max(TICK / self._clock.speed, SHORTEST_IDLE)

    def _tick_at(self, when: float) -> None:
        self.close()
        self._timer = asyncio.get_running_loop().call_at(when, self._tick)

    def _tick(self) -> None:
        now = self._ticked_at = asyncio.get_running_loop().time()
        self._timer, self._ticks = None, self._ticks + 1
        if (batteries := self._world.batteries) and batteries.is_flat(
            self._clock.now(), self._robot
        ):
            self.motors_on = False
        moved = self._move(starved=now - self._heard_at > self._watchdog)
        moving, self._awaiting = self.velocity != (0, 0), self._clock.speed > 1
        if self._streaming or moving:
            self._tick_at(now + (TICK if moving and self._awaiting else self._idle_seconds()))
        # A host that answers every packet is about to drive, so it must hear what is there now.
        self._answered = self._answered + 1 if self._is_answered else 0
        self._is_answered = False
        if moved or self._answered > 1 or self._ticks % IDLE_TICKS == 0:
            self._idle_frames.clear()
        if self._streaming:
            flags = protocol.MOTORS_ON * self.motors_on | protocol.SONARS_ON * self._sonars_on
            flags |= protocol.STOP_BUTTON * self.stop_button
            key = self._ticks % ROUND, flags, self.hits, round(10 * self._volts())
            if key not in self._idle_frames:
                self._idle_frames[key] = self._status(*key)
            self.send(self._idle_frames[key])

    def _volts(self) -> float:
        volts = USUAL_VOLTS
        if batteries := self._world.batteries:
            now = self._clock.now()
            if batteries.is_charging(now, self._robot):
                return CHARGER_VOLTS
            volts = EMPTY_VOLTS + batteries.charge(now, self._robot) * (FULL_VOLTS - EMPTY_VOLTS)
        return volts - SAG_VOLTS * (self.velocity != (0, 0))

    def _move(self, starved: bool) -> bool:
        """The watchdog holds the robot back and leaves its set-point, as the real one does."""
        dead = not self.motors_on or self.hits & protocol.STALLS
        wanted, before = (0, 0) if dead or starved else self._wanted, self.velocity
        if wanted == before == (0, 0):
            return False
        tops = self._model.top_mm_per_second, self._model.top_degrees_per_second
        changes = HARD_CHANGE if dead or self._braking else USUAL_CHANGE
        speed, turn_rate = (
            min(max(goal, was - change, -top), was + change, top)
            for goal, was, change, top in zip(wanted, before, changes, tops, strict=True)
        )
        self.velocity = speed, turn_rate
        mm, turn = (before[0] + speed) / 2 * TICK, math.radians(before[1] + turn_rate) / 2 * TICK
        self._x += mm * math.cos(self._heading + turn / 2)
        self._y += mm * math.sin(self._heading + turn / 2)
        self._heading += turn
        self._world.roll(self._clock.now(), self._robot, mm / 1000, turn)
        return True

    def _status(self, group: int, flags: int, hits: int, decivolts: int) -> bytes:
        if self.bumpers is not None:
            front, rear = self.bumpers
            hits |= protocol.FRONT_BUMPERS * (not front) | protocol.REAR_BUMPERS * (not rear)
        speed, turn_rate = self.velocity
        across = math.radians(turn_rate) / self._model.turn_per_mm
        heading = round(math.remainder(self._heading / math.tau, 1) * protocol.HEADING_COUNTS)
        sonars = self._listen(group) if self._sonars_on else []
        head = protocol.STATUS.pack(
            protocol.MOVING if speed or turn_rate else protocol.AT_REST,
            round(self._x / self._model.mm_per_count) % protocol.POSITION_COUNTS,
            round(self._y / self._model.mm_per_count) % protocol.POSITION_COUNTS,
            heading,
            round(speed - across),
            round(speed + across),
            decivolts,
            hits,
            heading,
            flags,
            0,
            len(sonars),
        )
        return protocol.frame(head + b"".join(sonars) + bytes(5))

    def _listen(self, group: int) -> list[bytes]:
        ranges = self._world.sonar(self._clock.now(), self._robot, self._mounts[group::ROUND])
        return [
            protocol.SONAR.pack(group + ROUND * n, round(min(1000 * m, protocol.SONAR_REACH_MM)))
            for n, m in enumerate(ranges)
        ]
