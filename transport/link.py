"""The seam between a node and its network."""

from collections.abc import Callable
from typing import Protocol

OPERATOR = "operator"
"""Many may hold this peer's key at once. Each is a guest, named `operator/<its own part>`."""
MAX_GUESTS = 32

Receiver = Callable[[str, bytes], None]
"""Takes the authenticated name of the node that sent a frame, and the frame."""


class Link(Protocol):
    """Carries whole frames between named nodes. It may lose, delay, repeat and reorder them."""

    def open(self, receive: Receiver) -> None:
        """Call `receive` for each frame: from a plain loop callback, never from inside `send`."""

    def send(self, peer: str, lane: int, frame: bytes) -> None:
        """Never blocks or raises: a frame that cannot go now is dropped, and comes again."""

    def problems(self) -> dict[str, str]:
        """What keeps frames from each node that has trouble, in words for an operator."""

    def close(self) -> None: ...
