"""Ctrl-C, SIGTERM and SIGHUP, for the commands that have something to finish or to put back."""

import gc
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
HEED_SECONDS = 30.0  # for a job to begin writing its results, once it is asked to stop
UNWIND_SECONDS = 5.0  # for tidying up, once the work is broken off


class Interrupts:
    """If `polite`, the first signal only asks. The next breaks the work off, and one more kills.

    Work that heeds none is taken through those steps by the clock.
    """

    def __init__(self, polite: bool) -> None:
        self._polite = polite
        self._came = self._heeded = self._broken_off = False
        self._timer: threading.Timer | None = None
        self._terminals = [stream for stream in (1, 2) if os.isatty(stream)]

    def came(self) -> bool:
        return self._came

    def is_broken_off(self) -> bool:
        return self._broken_off

    def heeded(self) -> None:
        """The job is writing its results, which takes as long as the site is large."""
        self._heeded = True
        if not self._broken_off:
            self.cancel_timer()

    def cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def catch(self, number: int, frame: object) -> None:
        if number == signal.SIGHUP and self._leave_closed_terminal() and self._came:
            return  # The shell and the kernel each report the same closed window.
        self.cancel_timer()
        asks, self._came = self._polite and not self._came, True
        if asks:
            if not self._heeded:
                self._follow_up(HEED_SECONDS)
            return
        self._broken_off = True
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_DFL)
        self._follow_up(UNWIND_SECONDS)
        # This cuts some actor's turn in two. Whatever then fails while unwinding is no news.
        logging.disable()
        raise KeyboardInterrupt

    def _follow_up(self, seconds: float) -> None:
        self._timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGTERM))
        self._timer.daemon = True
        self._timer.start()

    def _leave_closed_terminal(self) -> bool:
        """Each write to it would fail, and the results are yet to be written."""
        closed = [stream for stream in self._terminals if not os.isatty(stream)]
        with Path(os.devnull).open("wb") as nowhere:
            for stream in closed:
                os.dup2(nowhere.fileno(), stream)
        return bool(closed)


@contextmanager
def interrupts(*, polite: bool = False) -> Iterator[Interrupts]:
    handler = Interrupts(polite)
    earlier = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    if earlier[signal.SIGHUP] is signal.SIG_IGN:  # As under nohup.
        del earlier[signal.SIGHUP]
    for number in earlier:
        signal.signal(number, handler.catch)
    try:
        yield handler
    except Exception:
        if handler.is_broken_off():
            raise KeyboardInterrupt from None
        raise
    finally:
        if handler.is_broken_off():
            gc.collect()  # A task that was cut short complains when it is collected.
            logging.disable(logging.NOTSET)
        handler.cancel_timer()
        for number, action in earlier.items():
            signal.signal(number, action)
