"""Each actor's small durable state."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import msgspec
from msgspec import Raw, msgpack

from trigpoint.runtime.files import InputError, write_atomically

VERSION = 1


class _StateFile(msgspec.Struct):
    version: int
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
        try:
            stored = msgpack.decode(path.read_bytes(), type=_StateFile)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, msgspec.DecodeError) as error:
            raise InputError(
                f"{path} cannot be read ({error}): mend it, or remove it to start {actor} afresh"
            ) from error
        if stored.version != VERSION:
            raise InputError(
                f"{path} has version {stored.version}, not {VERSION}: run the release that wrote it"
            )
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
