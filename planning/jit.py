"""The one way that inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use and cache. It frees the GIL, so heartbeats flow during planning."""
    return cast(F, numba.njit(cache=True, nogil=True)(function))


def inlined(function: F) -> F:
    """For a small helper of a compiled loop, where passing an array costs as much as the work."""
    return cast(F, numba.njit(inline="always")(function))
