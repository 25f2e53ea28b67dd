"""What a user asks of a survey: where it may go, when it has done enough, and its site's frame."""

from dataclasses import dataclass
from typing import Literal

from trigpoint.planning.geometry import Point

Polygon = tuple[Point, ...]


@dataclass(frozen=True)
class Control:
    """The known site coordinates of where a robot stood at the start, in metres."""

    robot: str
    east: float
    north: float
    height: float | None = None


@dataclass(frozen=True)
class Target:
    """A prism on a known mark. `near` is where to look for it, in the frame of the starts.

    `east`, `north` and `height` are the site coordinates of its centre. A control target ties
    the survey to the site. A check is measured and never used.
    """

    name: str
    near: Point
    east: float
    north: float
    height: float
    role: Literal["control", "check"]


@dataclass(frozen=True)
class SurveyLimits:
    """A survey's geofence, when it may end, and its control points.

    Polygons are in the frame of the starts. The budget is in seconds, coverage in percent.
    `crs` names the site's coordinate system, and `cover` says what must be seen.
    `polygons_in` is the frame that the user named, and is `starts` once they are carried there.
    """

    boundary: Polygon | None = None
    no_go: tuple[Polygon, ...] = ()
    time_budget: float | None = None
    coverage: float | None = None
    return_to_start: bool = False
    control: tuple[Control, ...] = ()
    targets: tuple[Target, ...] = ()
    crs: str | None = None
    cover: Literal["floor", "surfaces"] = "floor"
    polygons_in: Literal["starts", "site"] | None = None

    @property
    def is_fenced(self) -> bool:
        return bool(self.boundary or self.no_go)
