"""A job's progress on standard error, and the signals that end it early."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from trigpoint.actors.coordinator.commands import JobStatus
from trigpoint.deploy.jobs import JOBS

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def describe(kind: str, status: JobStatus) -> str:
    trouble = f" ({status.trouble})" if status.trouble else ""
    doing = status.doing or status.status or status.phase
    return f"{JOBS[kind].figures(status.scans, status.mapped_m2)}: {doing}{trouble}"


@contextmanager
def progress_display(
    kind: str, plain_line: Callable[[JobStatus], str], every: int = 1
) -> Iterator[Callable[[JobStatus], None]]:
    """A live line on a terminal. Anywhere else, a plain line after `every` so many scans."""
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, highlight=False)
    if console.is_terminal:
        with console.status("starting; the planner is compiled on its first run") as line:
            yield lambda status: line.update(Text(describe(kind, status)))
        return
    shown = 0

    def show(status: JobStatus) -> None:
        nonlocal shown
        if status.scans >= shown + every:
            shown = status.scans
            console.print(Text(plain_line(status)))

    yield show


@contextmanager
def polite_interrupts() -> Iterator[Callable[[], bool]]:
    """Yields whether Ctrl-C or SIGTERM has come. A second one takes effect at once."""
    earlier = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    caught = False

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def catch(*_: object) -> None:
        nonlocal caught
        caught = True
        restore()

    for number in STOP_SIGNALS:
        signal.signal(number, catch)
    try:
        yield lambda: caught
    finally:
        restore()
