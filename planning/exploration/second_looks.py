"""Where to scan again before the survey ends, as what barred the way there may have moved since."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from trigpoint.planning.exploration.shut_doors import door_recesses
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import FORBIDDEN, Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.raster import OPEN, UNSEEN, stamp_distances
from trigpoint.planning.mapping.ray_casting import in_sight
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places

ONE_THING = 0.09  # [m] between its points
PERSON = (0.25, 0.8)  # [m] across. The sweep draws one who walks as thinner.
STANDING_SCANS = 2  # that may meet a person in one place
BESIDE = 0.25  # [m] within which the parts of one person lie
DOOR_PART = 0.5  # [m] round a piece that a scan saw through, the rest of a door may be hidden
SURROUNDINGS = 1.6  # [m]
LEAST_ROOM = 0.4  # [m²] for a robot's centre, behind a thing that is worth a scan
VIEW = (0.9, 1.3, 3.0)  # [m] from a thing: the least, the best and the most
SAME_PLACE = 0.6  # [m]
MOST_TRIES = 2  # as a child or another passer-by may be in the way
RECENT = 3  # scans, within which a shut door is not expected to have opened
DOOR_SCANS = (2, 0.05)  # the most that are spent on doors never seen open: so many, or this share

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class SecondLook:
    """A scan from `place` of what is at `target`, planned after so many `scans`."""

    target: Point
    place: Point
    scans: int
    is_at_recess: bool


def second_looks(
    site: OccupancyMap, parent: Point, taken: Sequence[SecondLook]
) -> Iterator[SecondLook]:
    """The nearest first: at what may have been passing, and then at what may be a shut door."""
    scans, evidence = len(site.boxes), site.walls.evidence
    if not len(evidence):
        return
    home, tree = np.isfinite(travel_costs(site, parent)), cKDTree(site.walls.points)

    def looks_at(things: list[tuple[Indices, complex]], at_recess: bool) -> Iterator[SecondLook]:
        for thing, front in sorted(things, key=lambda t: math.dist(_centre(site, t[0]), parent)):
            target = _centre(site, thing)
            tries = [look.scans for look in taken if math.dist(look.target, target) < SAME_PLACE]
            is_settled = bool(tries) and evidence["last_hit"][thing].min() >= tries[0]
            if not is_settled and len(tries) < MOST_TRIES:
                for place in _viewpoints(site, home, target, front):
                    yield SecondLook(target, place, scans, at_recess)

    fronts = [(thing, _way_barred(site, home, thing)) for thing in _passing(site, tree)]
    yield from looks_at([(thing, front) for thing, front in fronts if front], False)
    if sum(look.is_at_recess for look in taken) < max(DOOR_SCANS[0], DOOR_SCANS[1] * scans):
        lately = min([scans, *(look.scans for look in taken if look.is_at_recess)]) - RECENT
        yield from looks_at(door_recesses(site, tree, evidence["last_hit"] < lately), True)


def _centre(site: OccupancyMap, thing: Indices) -> Point:
    x, y = site.walls.points[thing].mean(axis=0).tolist()
    return x, y


def _passing(site: OccupancyMap, tree: cKDTree) -> Iterator[Indices]:
    """The wall points of each thing that is new, seemed gone, or is small and was seldom met."""
    points, evidence = site.walls.points, site.walls.evidence
    can_go = evidence["sure_range"] > VIEW[1]
    small = []
    for thing in _clusters(points, np.arange(len(points)), ONE_THING):
        size, hits = np.ptp(points[thing], axis=0).max(), evidence["hits"][thing].max()
        if size <= PERSON[1] and hits <= (STANDING_SCANS if size >= PERSON[0] else 1):
            small += thing[can_go[thing]].tolist()
    for thing in _clusters(points, np.array(small, np.intp), BESIDE):
        if np.ptp(points[thing], axis=0).max() <= PERSON[1]:
            yield thing
    for flag, around in (("has_appeared", BESIDE), ("is_doubted", DOOR_PART)):
        for thing in _clusters(points, np.flatnonzero(evidence[flag] & can_go), BESIDE):
            near = np.unique(np.concatenate(tree.query_ball_point(points[thing], around)))
            met = evidence["last_hit"]
            yield near[can_go[near] & np.isin(met[near], met[thing])]


def _clusters(points: Places, chosen: Indices, link: float) -> list[Indices]:
    if not len(chosen):
        return []
    pairs = cKDTree(points[chosen]).query_pairs(link, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(chosen),) * 2)
    labels = connected_components(links, directed=False)[1]
    return np.split(chosen[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])


def _way_barred(site: OccupancyMap, home: Mask, thing: Indices) -> complex:
    """If a thing alone keeps the fleet from more floor, the direction of its near side. Else 0."""
    walls, room = site.walls, site.rules.wall_distance / site.cell
    window = rows, columns = site.window_round(walls.points[thing], SURROUNDINGS)
    if not home[window].any():
        return 0j
    corner, state = np.array([columns.start, rows.start]), site.state[window]
    others = walls.within(*site.corners(window))
    others[thing] = False
    to_thing, to_others = np.full((2, *state.shape), site.cap, np.float32)
    rest = np.concatenate([walls.points[others], site.glass_points])
    for field, places in ((to_thing, walls.points[thing]), (to_others, rest)):
        stamp_distances(field, site.to_cells(places) - corner, np.zeros(len(places)), room + 3)
    has_room = (site.clearance[window] >= room) & np.isin(state, (OPEN, UNSEEN))
    freed = ~has_room & (to_others >= room) & (to_thing < room + 1) & (state != FORBIDDEN)
    around = np.ones((3, 3), np.bool_)
    before, after = (ndimage.label(mask, around)[0] for mask in (has_room, has_room | freed))
    ours = np.isin(before, before[home[window] & has_room])
    gained = has_room & ~ours & np.isin(after, after[ours])
    goes_on = gained.sum() > gained[1:-1, 1:-1].sum() or (state[gained] == UNSEEN).any()
    if not goes_on or gained.sum() * site.cell**2 < LEAST_ROOM:
        return 0j
    beside = to_thing < room + 3
    if not ((ours & beside).any() and (gained & beside).any()):
        return 0j
    way = complex(*(centres_of(ours & beside).mean(0) - centres_of(gained & beside).mean(0)))
    return way / abs(way) if way else 0j


def _viewpoints(site: OccupancyMap, home: Mask, target: Point, front: complex) -> list[Point]:
    """Two roomy places that face a thing squarely."""
    rows, columns = site.disc(target, VIEW[2])
    cells = (np.column_stack([columns, rows]) + 0.5)[(home & site.set_up_cells)[rows, columns]]
    x, y = site.to_cells(np.add(target, 0.35 * np.array([front.real, front.imag])))
    places = site.to_metres(cells[in_sight(site.sight_gap, x, y, cells, (0.0, math.inf), 0.5)])
    offsets = (places - target) @ (1, 1j)
    room = np.minimum(site.gap[site.index_of(places)] * site.cell, site.rules.wall_distance + 0.2)
    merits = 2 * room - np.abs(np.angle(offsets / front)) - 0.5 * np.abs(np.abs(offsets) - VIEW[1])
    merits[np.abs(offsets) < VIEW[0]] = -np.inf
    best: list[Point] = []
    while len(best) < 2 and np.isfinite(merits).any():
        x, y = places[np.argmax(merits)].tolist()
        best.append((x, y))
        merits[np.linalg.norm(places - (x, y), axis=1) < SAME_PLACE] = -np.inf
    return best
