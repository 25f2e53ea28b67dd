"""What the coordinator asks of the parent's instruments."""

from trigpoint.planning.readings import Sighting, Sweep
from trigpoint.runtime.actor import Message


class Sight(Message[list[Sighting] | None]):
    """Measure the prism that is expected at `aim`. The reply is None if it is not there.

    It may be `leeway` metres from there, across the line of sight and along it. `rival` is where
    the other prism is expected, which must not be taken for it. On ground that is not mapped
    yet, it may also be `rise` metres higher or lower. `targets` are where the prisms on known
    marks are expected, which must not be taken for it either.
    """

    aim: Sighting
    rounds: int
    leeway: tuple[float, float] = (0.0, 0.0)
    rival: Sighting | None = None
    rise: float = 0.0
    targets: tuple[Sighting, ...] = ()


class Scan(Message[Sweep]):
    """Turn the stage through a full circle, and reply with what the scanner measured."""
