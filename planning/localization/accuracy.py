"""What the final adjustment says of a survey: its stations, their ellipses, and any warnings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.localization.georeference import Georeference
from trigpoint.planning.localization.grid_scale import SiteGrid
from trigpoint.planning.localization.match_residuals import MatchResidual
from trigpoint.planning.readings import LEVEL, Tilt

SIGMAS_95 = math.sqrt(-2 * math.log(0.05))  # In the plane, 95% lie within this many.


@dataclass(frozen=True)
class Ellipse:
    """95% semi-axes. The major one points `direction_deg` counter-clockwise from x, 0 to 180."""

    major_mm: float
    minor_mm: float
    direction_deg: float


@dataclass(frozen=True)
class AdjustedStation:
    """A scan's station after the adjustment, in the survey's frame, with its covariance in plan."""

    number: int
    pose: Pose
    z: float
    covariance: list[list[float]]
    tilt: Tilt = LEVEL


@dataclass(frozen=True)
class TargetResidual:
    """A target as it was measured from so many `stations`, less its given coordinates.

    `residual_mm` is east, north and height, and None if it was never seen. `place` is in the
    survey's frame. `is_rejected` marks a control target that was found to be wrong, and left out.
    """

    name: str
    role: str
    stations: int = 0
    residual_mm: tuple[float, float, float] | None = None
    place: tuple[float, float, float] | None = None
    is_rejected: bool = False


@dataclass(frozen=True)
class Adjustment:
    """The result of the final network adjustment. `tie` is its georeference, if it has one.

    `misfit` is the residuals' size over what the rig's noise should give, so about 1.
    On uneven ground `start_heights` has the z of the ground under each robot's start.
    `glass` has the ends of each pane that the sonars found.
    """

    stations: list[AdjustedStation]
    sightings: int
    redundancy: int
    misfit: float | None
    tie: Georeference | None
    warnings: list[str]
    start_heights: dict[str, float] = field(default_factory=dict)
    cloud_points: int = 0
    removed_points: int = 0  # of what moved, which the cloud lacks
    matches: list[MatchResidual] = field(default_factory=list)
    glass: list[tuple[Point, Point]] = field(default_factory=list)
    targets: list[TargetResidual] = field(default_factory=list)
    crs: SiteGrid | None = None


def ellipse_of(covariance: Sequence[Sequence[float]], turned: float = 0.0) -> Ellipse:
    (xx, xy), (_, yy) = covariance
    mean, swing = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    major, minor = (1000 * SIGMAS_95 * math.sqrt(max(mean + s, 0)) for s in (swing, -swing))
    direction = math.degrees(math.atan2(2 * xy, xx - yy) / 2 + turned) if swing else 0.0
    return Ellipse(round(major, 3), round(minor, 3), round(direction % 180, 2) % 180)
