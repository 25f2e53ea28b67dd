"""Two actors on two nodes, and a test of an hour of their life: `pytest examples/battery.py`."""

import asyncio

from trigpoint import Actor, ActorSpec, Client, Message, Simulation, handles


class Draw(Message[float]):  # The reply is the charge that is left.
    watt_hours: float


class Patrol(Message[int]):  # The reply is the number of laps driven.
    reserve: float


class Battery(Actor):
    def __init__(self, charge: float) -> None:
        self.charge = charge

    @handles
    def draw(self, message: Draw) -> float:
        self.charge -= message.watt_hours
        return self.charge


class Robot(Actor):
    @handles
    async def patrol(self, message: Patrol) -> int:
        laps = 0
        while await self.ask("battery", Draw(10.0)) >= message.reserve:
            await asyncio.sleep(450)  # One lap.
            laps += 1
        return laps


def test_the_robot_patrols_until_only_the_reserve_is_left() -> None:
    async def main(client: Client) -> None:
        assert await client.ask("robot", Patrol(reserve=20.0), timeout=7200) == 8
        assert round(client.now()) == 3600

    battery = ActorSpec(Battery, settings={"charge": 100.0})
    Simulation({"base": {"battery": battery}, "rover": {"robot": ActorSpec(Robot)}}).run(main)
