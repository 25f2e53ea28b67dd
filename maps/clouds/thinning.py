"""Thin a cloud of any size to one point in each cube, with the sorting done on disk."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.clouds.points import PointBatch, Points

PILE_POINTS = 2_000_000  # sorted at a time
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing, so that a wall fills all piles alike


class TooManyCubes(ValueError):
    """The spacing is too fine for the cloud's extent."""


def first_in_each_cube(
    batches: Iterable[PointBatch],
    count: int,
    bounds: tuple[Points, Points],
    spacing: float,
    scratch: Path,
    by_station: bool = False,
) -> NDArray[np.bool_]:
    """Which of the `count` points to keep, as an array in a nameless file in `scratch`.

    With `by_station`, each `point_source_id` is thinned by itself.
    """
    low, high = (np.floor(corner / spacing) for corner in bounds)
    sides = [*(high - low + 1).tolist(), 1 << 16 if by_station else 1]
    if not math.prod(sides) < 2**62:
        raise TooManyCubes
    strides = np.cumprod([1, *map(int, sides[:3])])
    with tempfile.TemporaryFile(dir=scratch) as file:
        keep = np.memmap(file, np.bool_, "w+", shape=count)
    with tempfile.TemporaryDirectory(dir=scratch, prefix=".thinning-") as folder:
        piles, done = [Path(folder, str(n)) for n in range(count // PILE_POINTS + 1)], 0
        for batch in batches:
            cubes = (np.floor(batch.xyz / spacing) - low).astype(np.int64) @ strides[:3]
            if by_station:
                cubes += batch.fields["point_source_id"].astype(np.int64) * strides[3]
            cubes, first = np.unique(cubes, return_index=True)
            rows = np.column_stack([cubes, first + done])
            dealt = (cubes.astype(np.uint64) * _SCATTER >> np.uint64(32)) % np.uint64(len(piles))
            for number, pile in enumerate(piles):
                with pile.open("ab") as out:
                    out.write(rows[dealt == number].tobytes())
            done += len(batch)
        for pile in piles:
            cubes, places = np.fromfile(pile, np.int64).reshape(-1, 2).T
            keep[places[np.unique(cubes, return_index=True)[1]]] = True
    return keep


def only(batches: Iterable[PointBatch], keep: NDArray[np.bool_]) -> Iterator[PointBatch]:
    done = 0
    for batch in batches:
        if (kept := keep[done : done + len(batch)]).any():
            yield batch[kept]
        done += len(batch)
