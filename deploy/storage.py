"""A node's hold on its state folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trigpoint.runtime.files import InputError


@contextmanager
def claim(state: Path, node: str) -> Iterator[None]:
    """Hold a node's state folder against other processes. The kernel frees it if this one dies."""
    try:
        state.mkdir(parents=True, exist_ok=True)
        handle = os.open(state, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"{state} cannot hold the state of node {node} ({error.strerror}). "
            "Choose another folder with --state."
        ) from error
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"node {node} is already running, with its state in {state}. Stop that one first."
            ) from None
        yield
    finally:
        os.close(handle)
