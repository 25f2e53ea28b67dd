"""Reasons are in no message, so a report finds them by replaying the actor that decided."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from trigpoint.common.errors import InputError
from trigpoint.runtime.actor import Actor

T = TypeVar("T")


def noted_in_replay(
    folder: Path, actor: str, noting: Callable[[list[T]], type[Actor]]
) -> tuple[list[T], str]:
    """What the class that `noting` makes adds to its list, and a sentence on any that is missing.

    Notes are kept only for as long as today's code sends what the trace says was sent.
    """
    from trigpoint.runtime.replay.engine import Replay

    notes: list[T] = []
    if not any(folder.glob("*.mcap")):
        return [], "The reasons come from the run's traces, which are not in its folder."
    try:
        replay = Replay(folder, actors=[actor], classes={actor: noting(notes)})
        with _silenced(actor):
            outcome = replay.compare(diagnose=False)
    except (InputError, OSError):
        return [], f"The reasons come from the {actor}'s trace, which is missing or damaged."
    if outcome.difference:
        # The last may be the one that came out otherwise.
        return notes[:-1], "Some reasons are left out: `trigpoint replay` finds a difference."
    return notes, "Part of the trace is missing." if outcome.skipped else ""


@contextmanager
def _silenced(actor: str) -> Iterator[None]:
    """Its old troubles must not be logged again as new. A live one on another thread still logs."""
    log, ours = logging.getLogger(f"trigpoint.actor.{actor}"), threading.get_ident()

    def is_live(record: logging.LogRecord) -> bool:
        return record.thread != ours

    log.addFilter(is_live)
    try:
        yield
    finally:
        log.removeFilter(is_live)
