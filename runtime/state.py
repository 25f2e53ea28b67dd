"""Each actor's small durable state."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import msgspec
from msgspec import Raw, msgpack

from trigpoint.runtime.files import InputError, check_version, write_atomically
from trigpoint.runtime.text import read_saved
from trigpoint.transport.codec import MAX_BYTES

VERSION = 1
LARGEST_FILE = MAX_BYTES + 64  # The largest value that can be saved, and the map round it.


class _Versioned(msgspec.Struct):
    version: int


class _StateFile(_Versioned):
    state: Raw


class StateStore:
    """One atomic file per actor in `folder`. With no folder, state lasts as long as the store."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._latest: dict[str, bytes] = {}
        self.writer = ThreadPoolExecutor(1, "state")
        """Run `write` here: with one thread, saves reach the disk in the order they were made."""

    def load(self, actor: str) -> bytes | None:
        if actor in self._latest or self._folder is None:
            return self._latest.get(actor)
        path = self._folder / _file_name(actor)
        if (content := read_saved(path, LARGEST_FILE)) is None:
            return None
        try:
            check_version(path, msgpack.decode(content, type=_Versioned).version, VERSION)
            stored = msgpack.decode(content, type=_StateFile)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(
                f"{path} cannot be read ({error}): mend it, or remove it to start {actor} afresh"
            ) from error
        self._latest[actor] = bytes(stored.state)
        return self._latest[actor]

    def remember(self, actor: str, state: bytes) -> None:
        """What `load` returns from now on, even while `write` is still at work."""
        self._latest[actor] = state

    def write(self, actor: str, state: bytes) -> None:
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
            content = msgpack.encode(_StateFile(VERSION, Raw(state)))
            write_atomically(self._folder / _file_name(actor), content)


def _file_name(actor: str) -> str:
    return f"{quote(actor, safe='')}.state"
