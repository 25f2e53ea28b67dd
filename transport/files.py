"""Atomic writes and the errors for bad files: in the lowest folder, because keys need them too."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


class InputError(ValueError):
    """The user's input is wrong. The message names the file or flag, the cause and the mend."""


def check_version(path: Path, found: object, known: int) -> None:
    """Call it before the rest of a file is read: a later version may have any other layout."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: it has no version number. Restore it from a copy.")
    if found > known:
        raise InputError(
            f"{path} was written by a newer release: it has version {found}, and this one reads "
            f"up to {known}. Upgrade trigpoint."
        )


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.part")
    try:
        with open(draft, "xb+", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if not file.closed:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    # The new name survives a power cut only once the folder is on the disk too.
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def write_atomically(path: Path, content: bytes | str, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(content.encode() if isinstance(content, str) else content)
