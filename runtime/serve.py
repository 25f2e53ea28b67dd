"""Runs a node on the real clock."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import uvloop

from trigpoint.runtime.loops import log
from trigpoint.runtime.node import Node

T = TypeVar("T")

IN_ORDER_SECONDS = 2.0
"""Actors stop one after another for this long. Then the rest stop together."""
DELIVERY_SECONDS = 0.5


def run(main: Coroutine[Any, Any, T]) -> T:
    return uvloop.run(main)


async def serve(
    node: Node, *, until: asyncio.Event, on_ready: Callable[[], object] = lambda: None
) -> None:
    """Start the node unless it is up, and run it until `until` is set. It closes the trace."""
    try:
        if node.trace is not None:
            node.trace.flush_in_background()
        if not node.up:
            node.start()
        await asyncio.sleep(0)  # The actors start.
        on_ready()
        await until.wait()
    finally:
        try:
            await leave(node)
        finally:
            if node.trace is not None:
                node.trace.close()


async def leave(node: Node) -> None:
    """Stop the actors, give what they sent a moment to arrive, and log what did not."""
    if not node.up:
        return
    try:
        await node.stop_actors(IN_ORDER_SECONDS)
        deadline = node.loop.time() + DELIVERY_SECONDS
        while node.undelivered() and node.loop.time() < deadline:
            await asyncio.sleep(0.01)
        for peer, counts in node.undelivered().items():
            listing = ", ".join(f"{number} x {what}" for what, number in counts.items())
            log.warning("not delivered to node %s, or not confirmed by it: %s", peer, listing)
        node.acknowledge()
    finally:
        node.kill()
