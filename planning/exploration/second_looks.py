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

from trigpoint.planning.exploration.barriers import TALL
from trigpoint.planning.exploration.shut_doors import door_recesses
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import FORBIDDEN, Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.raster import OPEN, UNSEEN, stamp_distances
from trigpoint.planning.mapping.ray_casting import in_sight
from trigpoint.planning.mapping.wall_points import SAME_WALL
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places

ONE_THING = 0.09  # [m] between its points
PERSON = (0.25, 0.8)  # [m] across. The sweep draws one who walks as thinner.
STANDING_SCANS = 2  # that may meet a person in one place
FURNITURE = (5, 1.0)  # so many small things within so many metres are legs
FLAT = 0.02  # [m]
BESIDE = 0.25  # [m] within which the parts of one person lie
DOOR_PART = 0.5  # [m] round a piece that a scan saw through, the rest of a door may be hidden
SURROUNDINGS = 1.6  # [m]
LEAST_ROOM = 0.4  # [m²] for a robot's centre, behind a thing that is worth a scan
VIEW = (0.9, 3.0)  # [m] from a thing
CLOSE_VIEW, FULL_VIEW = 1.05, 1.6  # [m] the best, for a thin thing and for a wide one
SAME_PLACE = 0.6  # [m]
MOST_IN_VAIN = 2  # scans that neither meet nor clear a thing, as a child may be in the way
MOST_TRIES = 6  # at a place that is never free
RESCAN_RANGE = 6.0  # [m]
MOST_RESCANS = (2, 4)  # from one place, and when stuck. People may be waiting for the fleet to go.
DOOR_SCANS = (4, 0.04)  # the most in a row at doors that stay shut: so many, or this share of all
EIGHT_WAYS = np.ones((3, 3), np.bool_)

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
            is_done = _is_hidden if at_recess else _is_settled
            if not is_done(evidence[thing], target, taken):
                best = CLOSE_VIEW if _size(site, thing) < PERSON[0] else FULL_VIEW
                for place in _viewpoints(site, home, target, front, best):
                    yield SecondLook(target, place, scans, at_recess)

    things, crowd = _passing(site, tree)
    fronts = [(thing, _way_barred(site, home, thing, crowd)) for thing in things]
    yield from looks_at([(thing, front) for thing, front in fronts if front], False)
    # A door may have opened at any time while the rest was surveyed, also behind another door.
    at_doors = {look.scans for look in taken if look.is_at_recess}
    last_of_rest = max(set(range(scans)) - at_doors, default=0)
    if scans - 1 - last_of_rest < max(DOOR_SCANS[0], DOOR_SCANS[1] * scans):
        yield from looks_at(door_recesses(site, tree, evidence["last_hit"] < last_of_rest), True)


def bystanders(site: OccupancyMap, parent: Point) -> list[Point]:
    """What has a person's size, has always been there, and alone keeps the fleet from more floor.

    No scan tells a person who stands still from a pillar. The nearest comes first.
    """
    points, evidence = site.walls.points, site.walls.evidence
    home, nobody = np.isfinite(travel_costs(site, parent)), np.zeros(len(points), np.bool_)
    parts = np.concatenate([np.empty(0, np.intp), *_free_standing(site)])
    found = [
        _centre(site, thing)
        for thing in _clusters(points, parts, BESIDE)
        if PERSON[0] <= _size(site, thing) <= PERSON[1]
        and evidence["sure_range"][thing].max() > TALL
        and not _is_flat(points[thing])
        and _way_barred(site, home, thing, nobody)
    ]
    return sorted(found, key=lambda place: math.dist(place, parent))


def rescan(
    site: OccupancyMap, formation: Formation, taken: Sequence[SecondLook], is_stuck: bool = False
) -> SecondLook | None:
    """A scan from where the last was taken, if that met a newcomer who is in the fleet's way.

    That is quicker than to leave and come back. When the fleet `is_stuck`, any newcomer may be why.
    """
    walls, scans, parent = site.walls, len(site.boxes), formation.parent
    is_new = walls.evidence["has_appeared"] & (walls.evidence["last_hit"] == scans - 1)
    is_new[is_new] = np.linalg.norm(walls.points[is_new] - parent, axis=1) < RESCAN_RANGE
    if not is_new.any() or math.dist(parent, site.stations[-1]) > site.cell:
        return None
    here = sum(math.dist(station, parent) <= site.cell for station in site.stations)
    if here > MOST_RESCANS[is_stuck]:
        return None
    home, robots = np.isfinite(travel_costs(site, parent)), cKDTree([parent, *formation.children])
    things, crowd = _passing(site, cKDTree(walls.points))
    for thing in (thing for thing in things if is_new[thing].any()):
        target, nearest = _centre(site, thing), robots.query(walls.points[thing])[0].min()
        is_in_the_way = is_stuck or nearest < site.rules.wall_distance
        if not _is_settled(walls.evidence[thing], target, taken) and (
            is_in_the_way or _way_barred(site, home, thing, crowd)
        ):
            return SecondLook(target, parent, scans, False)
    return None


def _centre(site: OccupancyMap, thing: Indices) -> Point:
    x, y = site.walls.points[thing].mean(axis=0).tolist()
    return x, y


def _size(site: OccupancyMap, thing: Indices) -> float:
    return float(np.hypot(*np.ptp(site.walls.points[thing], axis=0)))


def _is_flat(points: Places) -> bool:
    """A wall that was seen at a slant falls into pieces of a person's size, but none is round."""
    offsets = points - points.mean(axis=0)
    return bool(np.ptp(offsets @ np.linalg.svd(offsets, full_matrices=False)[2][-1]) < FLAT)


def _is_settled(evidence: NDArray[np.void], target: Point, taken: Sequence[SecondLook]) -> bool:
    """Whether a thing has outstayed a passer-by, or cannot be seen. One after another is not."""
    was_met = any(scans <= evidence["last_hit"].min() for scans in _tries(target, taken))
    has_stayed = was_met and np.median(evidence["hits"]) > STANDING_SCANS
    is_there = has_stayed and evidence["is_doubted"].mean() < 0.5
    return bool(is_there or _is_hidden(evidence, target, taken))


def _is_hidden(evidence: NDArray[np.void], target: Point, taken: Sequence[SecondLook]) -> bool:
    """Whether a thing has had all the looks that it can be given."""
    tries = _tries(target, taken)
    in_vain = sum(scans > evidence["last_hit"].min() for scans in tries)
    return bool(in_vain >= MOST_IN_VAIN or len(tries) >= MOST_TRIES)


def _tries(target: Point, taken: Sequence[SecondLook]) -> list[int]:
    return [look.scans for look in taken if math.dist(look.target, target) < SAME_PLACE]


def _free_standing(site: OccupancyMap) -> list[Indices]:
    """The things no larger than a person that were there from the first, but for legs."""
    points, evidence = site.walls.points, site.walls.evidence
    every = _clusters(points, np.arange(len(points)), ONE_THING)
    unproved = (thing for thing in every if not evidence["has_appeared"][thing].any())
    posts = [thing for thing in unproved if _size(site, thing) <= PERSON[1]]
    centres = np.reshape([_centre(site, thing) for thing in posts], (-1, 2))
    company = cKDTree(centres).query_ball_point(centres, FURNITURE[1], return_length=True)
    return [thing for thing, count in zip(posts, company, strict=True) if count < FURNITURE[0]]


def _passing(site: OccupancyMap, tree: cKDTree) -> tuple[list[Indices], Mask]:
    """The wall points of each thing that is new, seemed gone, or is small and was seldom met.

    Then those that may all be gone at once, as the legs of a room's chairs will not be.
    """
    points, evidence = site.walls.points, site.walls.evidence
    can_go, met = evidence["sure_range"] > FULL_VIEW, evidence["last_hit"]
    is_small, crowd = np.zeros((2, len(points)), np.bool_)
    for thing in _free_standing(site):
        size, hits = _size(site, thing), evidence["hits"][thing].max()
        if hits <= (STANDING_SCANS if size >= PERSON[0] else 1):
            is_small[thing], crowd[thing] = can_go[thing], can_go[thing] & (size >= PERSON[0])
    things = _clusters(points, np.flatnonzero(is_small), BESIDE)
    things = [thing for thing in things if _size(site, thing) <= PERSON[1]]
    for flag, around in (("has_appeared", BESIDE), ("is_doubted", DOOR_PART)):
        for thing in _clusters(points, np.flatnonzero(evidence[flag] & can_go), BESIDE):
            near = np.unique(np.concatenate(tree.query_ball_point(points[thing], around)))
            near = near[can_go[near] & np.isin(met[near], met[thing])]
            if flag == "is_doubted":  # A scan that meets a door's frame counts for its ends too.
                near = np.unique(np.concatenate(tree.query_ball_point(points[near], SAME_WALL)))
            things.append(near)
            crowd[things[-1]] = True
    return things, crowd


def _clusters(points: Places, chosen: Indices, link: float) -> list[Indices]:
    if not len(chosen):
        return []
    pairs = cKDTree(points[chosen]).query_pairs(link, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(chosen),) * 2)
    labels = connected_components(links, directed=False)[1]
    return np.split(chosen[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])


def _way_barred(site: OccupancyMap, home: Mask, thing: Indices, crowd: Mask) -> complex:
    """If a thing keeps the fleet from more floor, alone or with some of the `crowd`, the direction
    of its near side. Otherwise 0."""
    walls, room = site.walls, site.rules.wall_distance / site.cell
    window = rows, columns = site.window_round(walls.points[thing], SURROUNDINGS)
    if not home[window].any():
        return 0j
    corner, state = np.array([columns.start, rows.start]), site.state[window]
    is_near, goes = walls.within(*site.corners(window)), crowd.copy()
    goes[thing] = True

    def distances_to(places: Places) -> NDArray[np.float32]:
        field = np.full(state.shape, site.cap, np.float32)
        stamp_distances(field, site.to_cells(places) - corner, np.zeros(len(places)), room + 3)
        return field

    to_thing, to_gone = map(distances_to, (walls.points[thing], walls.points[is_near & goes]))
    to_rest = distances_to(np.concatenate([walls.points[is_near & ~goes], site.glass_points]))
    has_room = (site.clearance[window] >= room) & np.isin(state, (OPEN, UNSEEN))
    freed = ~has_room & (to_rest >= room) & (to_gone < room + 1) & (state != FORBIDDEN)
    ours = _joined(has_room, home[window])
    mouth = freed & (to_thing < room + 1) & ndimage.binary_dilation(ours, EIGHT_WAYS)
    gained = _joined((has_room | freed) & ~ours, mouth)
    leads_on = gained.sum() > gained[1:-1, 1:-1].sum() or (state[gained & has_room] == UNSEEN).any()
    if not leads_on or (gained & (to_thing >= room + 1)).sum() * site.cell**2 < LEAST_ROOM:
        return 0j
    way = complex(*(centres_of(mouth).mean(axis=0) - centres_of(gained).mean(axis=0)))
    return way / abs(way) if way else 0j


def _joined(mask: Mask, seeds: Mask) -> Mask:
    regions = ndimage.label(mask, EIGHT_WAYS)[0]
    return np.isin(regions, regions[seeds & mask])


def _viewpoints(
    site: OccupancyMap, home: Mask, target: Point, front: complex, distance: float
) -> list[Point]:
    """Two roomy places that face a thing squarely."""
    rows, columns = site.disc(target, VIEW[1])
    cells: Places = np.add(np.column_stack([columns, rows]), 0.5, dtype=float)[
        (home & site.set_up_cells)[rows, columns]
    ]
    x, y = site.to_cells(np.add(target, 0.35 * np.array([front.real, front.imag])))
    places = site.to_metres(cells[in_sight(site.sight_gap, x, y, cells, (0.0, math.inf), 0.5)])
    offsets = (places - target) @ (1, 1j)
    room = np.minimum(site.gap[site.index_of(places)] * site.cell, site.rules.wall_distance + 0.2)
    merits = 2 * room - np.abs(np.angle(offsets / front)) - 0.5 * np.abs(np.abs(offsets) - distance)
    merits[np.abs(offsets) < VIEW[0]] = -np.inf
    best: list[Point] = []
    while len(best) < 2 and np.isfinite(merits).any():
        x, y = places[np.argmax(merits)].tolist()
        best.append((x, y))
        merits[np.linalg.norm(places - (x, y), axis=1) < SAME_PLACE] = -np.inf
    return best
