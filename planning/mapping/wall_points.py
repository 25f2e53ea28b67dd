"""The walls as points, which keep the precision that a grid would round away."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from trigpoint.planning.mapping.hazards import DROP, GLASS, OVERHANG, STEEP, STEP, WALL
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.mapping.surface_widths import flanks_of

SPACING = 0.03  # [m] nearer points add nothing
SAME_WALL = 0.08  # [m]
INSIDE = 0.02  # [m] how far behind an echo the wall's cell is taken to be

EVIDENCE = np.dtype(
    [
        ("flanks", np.complex64, 2),  # [m] to the ends of its surface, as far as that was followed
        ("sure_range", np.float32),  # [m] within which no scan's beams pass over and under it
        ("facing", np.float32),  # [rad] towards the scan that measured it
        ("hits", np.int32),  # the scans that met it
        ("last_hit", np.int32),  # the number of the last of them
        ("misses", np.int32),  # the rays that have passed through it since
        ("is_doubted", np.bool_),  # since then a scan has seemed to see through it
        ("has_appeared", np.bool_),  # it stands where an earlier scan saw open floor
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class WallPoints:
    """`uncertainties` is how far to the side each echo may have come from: half a beam.

    `hazards` say what each point is. On a level floor all are walls. `evidence` is for and
    against its being there still.
    """

    points: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))
    insides: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))
    uncertainties: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    hazards: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    evidence: NDArray[np.void] = field(default_factory=lambda: np.empty(0, EVIDENCE))

    @classmethod
    def heard_at(cls, places: ArrayLike) -> "WallPoints":
        """What only a sonar has met."""
        points = np.reshape(np.asarray(places, np.float64), (-1, 2))
        kinds = np.full(len(points), GLASS, np.uint8)
        return cls(points, points, np.zeros(len(points)), kinds, np.zeros(len(points), EVIDENCE))

    def __getitem__(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "WallPoints":
        rows = np.flatnonzero(which) if which.dtype == np.bool_ else which
        return WallPoints(*(column.take(rows, axis=0) for column in vars(self).values()))

    def __add__(self, other: "WallPoints") -> "WallPoints":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return WallPoints(*(np.concatenate(pair) for pair in pairs))

    def within(self, low: NDArray[np.float64], high: NDArray[np.float64]) -> NDArray[np.bool_]:
        x, y = self.points.T
        return np.asarray((x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1]))


def walls_of(outline: ScanOutline, number: int, was_open: NDArray[np.bool_]) -> WallPoints:
    """What the scan with this number met. `was_open` is of the floor at each of its ends."""
    reach, heading = outline.reach.astype(np.float64), outline.station.pose.heading
    hazards = outline.solid * np.uint8(WALL) if outline.hazards is None else outline.hazards
    stands = outline.solid & np.isin(hazards, (WALL, OVERHANG, STEP))
    evidence = np.zeros(len(reach), EVIDENCE)
    evidence["flanks"] = flanks_of(reach * stands, heading)
    if outline.echoes is not None:  # From there, two beams would still meet it.
        evidence["sure_range"] = stands * reach * (outline.echoes - 1.0) / 2
    evidence["facing"] = heading + math.pi + outline.beam_width * np.arange(len(reach))
    evidence["hits"], evidence["last_hit"], evidence["has_appeared"] = 1, number, stands & was_open
    uncertainties = reach * outline.beam_width / 2
    return WallPoints(outline.ends(), outline.ends(INSIDE), uncertainties, hazards, evidence)[
        outline.solid
    ]


def merge_walls(walls: WallPoints, new: WallPoints, outline: ScanOutline) -> WallPoints:
    """Add a scan. Where two scans saw one wall the nearer wins, or far ones would close doors."""
    if outline.ground:
        walls = walls[~_disproved(walls, outline)]
    if not len(new.points):
        return walls
    new = new[np.unique(np.floor(new.points / SPACING), axis=0, return_index=True)[1]]
    nearby = walls.within(new.points.min(axis=0) - SAME_WALL, new.points.max(axis=0) + SAME_WALL)
    old = walls[nearby]
    if not len(old.points):
        return walls + new

    distance, twin = cKDTree(new.points).query(old.points)
    _count_hits(old, new, distance < SAME_WALL)
    bettered = (
        (distance < SAME_WALL)
        & (new.uncertainties[twin] < old.uncertainties)
        & _in_view(old, outline)
    )
    old = old[~bettered]
    if len(old.points):
        distance, twin = cKDTree(old.points).query(new.points)
        new = new[
            (distance > new.uncertainties + 0.01) | (old.uncertainties[twin] > new.uncertainties)
        ]
    return walls[~nearby] + old + new


def _count_hits(old: WallPoints, new: WallPoints, is_met_again: NDArray[np.bool_]) -> None:
    """Revises the evidence of both, so that whichever stays holds the wall's history."""
    distance, twin = cKDTree(old.points).query(new.points, distance_upper_bound=SAME_WALL)
    is_known = np.isfinite(distance)
    earlier = old.evidence[twin[is_known]]
    new.evidence["hits"][is_known] += earlier["hits"]
    new.evidence["has_appeared"][is_known] = earlier["has_appeared"]
    old.evidence["hits"][is_met_again] += 1
    old.evidence["last_hit"][is_met_again] = new.evidence["last_hit"][0]
    old.evidence["misses"][is_met_again], old.evidence["is_doubted"][is_met_again] = 0, False


def _disproved(walls: WallPoints, outline: ScanOutline) -> NDArray[np.bool_]:
    """From afar, an edge is put at the last echo before it. A nearer scan may see past that."""
    pose = outline.station.pose
    dx, dy = (walls.points - pose.point).T
    distances = np.hypot(dx, dy)
    is_nearer = distances * outline.beam_width / 2 < walls.uncertainties
    beam = np.rint((np.arctan2(dy, dx) - pose.heading) / outline.beam_width).astype(np.int64)
    reach = ndimage.minimum_filter1d(outline.reach, 5, mode="wrap")[beam % len(outline.reach)]
    of_the_ground = np.isin(walls.hazards, (DROP, STEP, STEEP))
    return np.asarray(of_the_ground & is_nearer & (reach > distances + SPACING))


def _in_view(walls: WallPoints, outline: ScanOutline) -> NDArray[np.bool_]:
    """False for the far face of a thin wall, which this scan says nothing about."""
    pose = outline.station.pose
    dx, dy = (walls.points - pose.point).T
    beam = np.rint((np.arctan2(dy, dx) - pose.heading) / outline.beam_width).astype(np.int64)
    reach = outline.reach[beam % len(outline.reach)]
    return np.asarray(reach > np.hypot(dx, dy) - walls.uncertainties - 0.02)
