"""What has stood in the fleet's way, as the coordinator saves it."""

from dataclasses import dataclass

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.heard_surfaces import Segment


@dataclass(frozen=True)
class Holdup:
    """What last stopped the move that is under way, at `place`, and how that move has fared.

    `waited` is the seconds spent at this place, and `stops` counts those at any place.
    `is_new` until the coordinator has decided what to do about it.
    """

    place: Point
    surface: Segment
    waited: float = 0.0
    stops: int = 1
    is_new: bool = True


@dataclass(frozen=True)
class Hindrances:
    """`glass` is on the map for good, and `blockages` are until a scan sees through them.

    `seen_through` was heard just before a sweep that saw nothing there. It is glass if it is heard
    again at once. `retries` has the place of a barrier for each time that it was waited for.
    `forgiven` is the number of scans at which the shunned places last got another chance.
    `barrier` is the place at which the fleet gave up waiting.
    `made_way` is the place of the last thing for which a robot backed away.
    `watched` has the place of what may be a person who stands still, for each look at it.
    """

    holdup: Holdup | None = None
    seen_through: Segment | None = None
    glass: tuple[Segment, ...] = ()
    blockages: tuple[Segment, ...] = ()
    retries: tuple[Point, ...] = ()
    forgiven: int = 0
    barrier: Point | None = None
    made_way: Point | None = None
    watched: tuple[Point, ...] = ()
