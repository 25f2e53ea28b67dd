"""A user's program, as written against this version. Its trace holds every kind of event."""

import asyncio
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from trigpoint import Actor, Message, RemoteError, handles


class Glow(Message[NDArray[np.float32]]):
    watts: float


class Glowed(Message):
    total: float


class Bulb(Protocol):
    async def light(self, watts: float) -> float: ...


class Lamp(Actor):
    def __init__(self, bulb: Bulb, most: float) -> None:
        self.bulb, self.most = bulb, most
        self.total = self.restore(float) or 0.0

    @handles
    async def glow(self, message: Glow) -> NDArray[np.float32]:
        async with asyncio.timeout(self.most):
            self.total += await self.bulb.light(message.watts)
        await self.save(self.total)
        self.publish(Glowed(self.total))
        return await self.compute(np.full, 20_000, self.total, np.float32)


class Keeper(Actor):
    async def on_start(self) -> None:
        self.subscribe("lamp", Glowed)
        self.every(10, self.switch)

    async def switch(self) -> None:
        try:
            await self.ask("lamp", Glow(self.now() / 10))
        except RemoteError as error:
            self.log.info("%s", error.kind)

    @handles
    def glowed(self, message: Glowed) -> None:
        self.log.info("%s W", message.total)
