"""Solves sparse normal equations, and finds parts of their inverse without forming the rest."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

Floats = NDArray[np.float64]

CHUNK = 48  # columns at a time: enough to hide the cost of a call to numpy
LEAST_PIVOT = 1e-13  # of its diagonal entry, below which a pivot is only rounding error


class Singular(ValueError):
    """The equations leave some unknown undetermined."""


def stacked_rows(blocks: Floats, columns: NDArray[np.int64], width: int) -> sparse.csr_array:
    """A sparse matrix of dense blocks, one under another, each in its own row of `columns`."""
    count, rows, across = blocks.shape
    pattern = np.repeat(columns, rows, axis=0).ravel(), across * np.arange(count * rows + 1)
    return sparse.csr_array((blocks.ravel(), *pattern), (count * rows, width))


class Factor:
    """L D Lᵀ of a positive definite matrix, in the order given, which should keep L sparse."""

    def __init__(self, matrix: sparse.sparray) -> None:
        square = sparse.csc_array(matrix)
        try:
            self._lu = splu(square, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise Singular("a place is not tied to the start") from error
        self._pivots = self._lu.U.diagonal()
        if not np.all(self._pivots > LEAST_PIVOT * square.diagonal()):
            raise Singular("a place is not tied to the start")

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._lu.solve(right))

    def inverse_blocks(self, groups: NDArray[np.int64]) -> Floats:
        """The inverse's square block for each row of `groups`. No entry may couple other pairs.

        This is Takahashi's recurrence. It goes from the last column to the first, and keeps the
        inverse only for a window of the unknowns that earlier columns still refer to.
        """
        lower, size = self._lu.L, len(self._pivots)
        firsts, needed_from = groups.min(axis=1), np.arange(size)
        np.minimum.at(needed_from, groups, firsts[:, None])
        by_first = np.argsort(firsts)
        sorted_firsts = firsts[by_first]
        blocks = np.empty((*groups.shape, groups.shape[1]))
        window, inverse = np.empty(0, np.int64), np.empty((0, 0))
        for start in reversed(range(0, size, CHUNK)):
            stop = min(start + CHUNK, size)
            width, kept = stop - start, needed_from[window] < stop
            window = np.concatenate([np.arange(start, stop), window[kept]])
            entries = slice(lower.indptr[start], lower.indptr[stop])
            across = np.repeat(np.arange(width), np.diff(lower.indptr[start : stop + 1]))
            panel = np.zeros((len(window), width))
            panel[np.searchsorted(window, lower.indices[entries]), across] = lower.data[entries]
            back = np.linalg.inv(panel[:width].T)
            gain, later = -back @ panel[width:].T, inverse[np.ix_(kept, kept)]
            cross = gain @ later
            own = back / self._pivots[start:stop] @ back.T + cross @ gain.T
            inverse = np.block([[(own + own.T) / 2, cross], [cross.T, later]])
            rows = by_first[slice(*np.searchsorted(sorted_firsts, (start, stop)))]
            at = np.searchsorted(window, groups[rows])
            blocks[rows] = inverse[at[:, :, None], at[:, None, :]]
        return blocks
