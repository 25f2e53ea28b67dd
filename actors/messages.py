"""What the coordinator asks of the robots."""

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.readings import Sighting, Sweep
from trigpoint.runtime.actor import Message

COORDINATOR, PARENT = "coordinator", "parent"
CHILDREN = ("child1", "child2")
ROBOTS = (PARENT, *CHILDREN)


class Locate(Message[Pose]):
    """Stand still, and reply with the odometry."""


class Go(Message[Pose | None]):
    """Drive along a path on the map. The reply is the odometry, or None if the drive was cut short.

    `frame` is where the fleet believes the origin of this robot's odometry to be.
    """

    path: list[Point]
    frame: Pose
    ticket: int


class Sight(Message[list[Sighting] | None]):
    """Measure the prism that is expected at `aim`. The reply is None if it is not there."""

    aim: Sighting
    rounds: int


class Scan(Message[Sweep]):
    pass
