"""Orders the next few scans as a tour, so that the fleet finishes a region before it leaves."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.jit import jit
from trigpoint.planning.placement import TIE
from trigpoint.planning.prospects import BLOCKS, Views

Floats = NDArray[np.float64]


def plan_tour(
    views: Views,
    travel: Floats,
    between: Callable[[Floats, Floats], Floats],
    block: float,
    scale: float,
) -> tuple[list[int], list[int]]:
    """The best tour, and all the views ranked as first stops. `travel` is to each from the parent.

    A tour is worth what its scans reveal, each counting less for the work that comes before it.
    """
    corners = np.floor(views.places / block).astype(np.int64)
    corners -= corners.min(axis=0)
    worth = _worth_per_area(views, corners)
    scan, horizon = 1.0 * scale, 2.0 * scale
    fading = np.exp(-(travel + scan) / horizon)
    alone = _gains(views.areas, corners, worth, np.zeros_like(worth))
    ranked = np.argsort(-np.round(np.log(alone + TIE) - travel / horizon, 5), kind="stable")
    pool = _shortlist(views, corners, worth, fading, ranked, scale)
    areas, corners, places = views.areas[pool], corners[pool], views.places[pool]
    legs: dict[int, Floats] = {-1: travel[pool]}
    beam: list[tuple[float, float, list[int]]] = [(0.0, 0.0, [])]
    for _ in range(min(3, len(pool))):
        longer = []
        for value, work, stops in beam:
            last = stops[-1] if stops else -1
            if last not in legs:
                legs[last] = between(places[last], places)
            seen = _revealed(areas[stops], corners[stops], worth.shape)
            works = work + legs[last] + scan
            values = value + _gains(areas, corners, worth, seen) * np.exp(-works / horizon)
            longer += [
                (values[n], works[n], [*stops, n]) for n in range(len(pool)) if n not in stops
            ]
        beam = sorted(longer, key=lambda tour: -round(math.log(tour[0] + 1e-300), 5))
        beam = beam[: 12]
    tour = pool[beam[0][2]].tolist()
    return tour, [tour[0], *(index for index in ranked.tolist() if index != tour[0])]


def _worth_per_area(views: Views, corners: NDArray[np.int64]) -> Floats:
    """A small pocket is worth more than its area: left behind, it costs a trip and a scan."""
    columns, rows = corners.max(axis=0) + 2 * BLOCKS + 1
    hidden = _revealed(views.areas, corners, (int(rows), int(columns)))
    pockets, _ = ndimage.label(hidden > 0)
    sizes = np.bincount(pockets.ravel(), hidden.ravel())
    return np.asarray((np.maximum(sizes, 2.0) ** -0.2)[pockets])


def _shortlist(
    views: Views,
    corners: NDArray[np.int64],
    worth: Floats,
    fading: Floats,
    ranked: NDArray[np.intp],
    scale: float,
) -> NDArray[np.intp]:
    """The best few that are well apart, and then those that add most to them."""
    chosen: list[int] = []
    crowded = np.zeros(len(ranked), np.bool_)
    while len(chosen) < 14 and not crowded.all():
        chosen.append(int(ranked[np.argmin(crowded[ranked])]))
        crowded |= np.linalg.norm(views.places - views.places[chosen[-1]], axis=1) < scale / 10
    cover = chosen[:1]
    for _ in range(10):
        seen = _revealed(views.areas[cover], corners[cover], worth.shape)
        added = _gains(views.areas, corners, worth, seen) * np.sqrt(fading)
        cover.append(int(np.argmax(added >= added.max() * (1 - TIE))))
    return np.unique([*chosen, *cover])


@jit
def _revealed(
    areas: NDArray[np.float32], corners: NDArray[np.int64], shape: tuple[int, ...]
) -> Floats:
    """In each block, the most that any of the views reveals."""
    most = np.zeros((shape[0], shape[1]))
    for index in range(len(areas)):
        x, y = corners[index, 0], corners[index, 1]
        for row in range(areas.shape[1]):
            for column in range(areas.shape[2]):
                most[y + row, x + column] = max(
                    most[y + row, x + column], areas[index, row, column]
                )
    return most


@jit
def _gains(
    areas: NDArray[np.float32], corners: NDArray[np.int64], worth: Floats, seen: Floats
) -> Floats:
    """What each view is worth, beyond what is `seen` already."""
    gains = np.zeros(len(areas))
    for index in range(len(areas)):
        x, y = corners[index, 0], corners[index, 1]
        for row in range(areas.shape[1]):
            for column in range(areas.shape[2]):
                more = areas[index, row, column] - seen[y + row, x + column]
                gains[index] += max(more, 0.0) * worth[y + row, x + column]
    return gains
