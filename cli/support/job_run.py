"""What `survey`, `rover drive` and `corridor run` share: their flags, and the course of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trigpoint.cli.support import options
from trigpoint.cli.support.interrupts import Interrupts, interrupts
from trigpoint.cli.support.live_page import checked_speed, open_page, watch_options
from trigpoint.cli.support.progress import describe, progress_display

if TYPE_CHECKING:
    from trigpoint.actors.common.commands import JobStatus
    from trigpoint.deploy.config.fleet import Fleet
    from trigpoint.deploy.operations.operator import Watcher


def run_options(job: str, usual_speed: str) -> Callable[[options.Function], options.Function]:
    """The flags that become a RunFlags."""
    return options.together(
        options.out(job),
        options.overwrite,
        options.seed,
        options.processes,
        options.speed(f"{usual_speed}, or less with --watch"),
        options.faults,
        watch_options,
    )


@dataclass
class RunFlags:
    """The flags that every simulated job's command takes."""

    job: str
    out: Path | None
    overwrite: bool
    seed: int
    processes: bool
    speed: float | None
    faults: int | None
    watch: bool
    listen: str | None

    def __post_init__(self) -> None:
        self.speed = checked_speed(self.job, self.watch, self.processes, self.speed, self.faults)

    @contextmanager
    def begin(self, store: Path | None = None) -> Iterator[JobRun]:
        """Enter this once all other input has been checked, and write every result within it.

        Raise within it unless the run ended well, so that earlier results are kept.
        """
        from trigpoint.cli.support.output import results_folder
        from trigpoint.deploy.local.processes import NodeLost
        from trigpoint.runtime.errors import ActorError

        inputs = [store] if store else []  # SQLite opens it, and so it is not noted as read.
        watcher = open_page(self.watch, self.listen, self.speed)
        with (
            interrupts(polite=True) as signals,
            results_folder(
                self.out, self.job, overwrite=self.overwrite, inputs=inputs, fleet=self.processes
            ) as folder,
        ):
            try:
                yield JobRun(self, folder, signals, watcher)
            except (ActorError, NodeLost) as error:
                raise click.ClickException(f"{error}. The traces are in {folder}.") from error
            finally:
                if watcher and signals.is_broken_off():
                    watcher.break_off()
            if signals.came():  # Too late to stop the job, but not to keep the earlier results.
                raise click.exceptions.Exit(options.INTERRUPTED)


@dataclass(frozen=True)
class JobRun:
    """A run that has begun: its results folder, its signals and its live page."""

    flags: RunFlags
    folder: Path
    signals: Interrupts
    watcher: Watcher | None

    def interrupted(self) -> bool:
        return self.signals.came()

    @contextmanager
    def progress(
        self, plain_line: Callable[[JobStatus], str], every: int = 1
    ) -> Iterator[Callable[[JobStatus], None]]:
        """Yields what is to be told each status of the job."""
        with progress_display(self.flags.job, plain_line, every) as show:

            def follow(status: JobStatus) -> None:
                if status.phase in ("ending", "ended") and not status.trouble:
                    self.signals.heeded()
                show(status)

            yield follow

    def leave_if_interrupted(self, status: JobStatus) -> None:
        if status.status == "interrupted":
            raise click.exceptions.Exit(options.INTERRUPTED)

    def drive(self, fleet: Fleet, make_world: Callable[[], Any], every: int) -> JobStatus:
        """Run the fleet's job to its end. A log gets a line after `every` so many of its steps."""
        from trigpoint.deploy.local.processes import run_fleet
        from trigpoint.deploy.local.virtual_time import simulate
        from trigpoint.runtime.faults import Faults

        flags = self.flags
        with self.progress(partial(describe, flags.job), every) as show:
            if flags.processes:
                return run_fleet(fleet, show, self.interrupted, self.watcher)
            faults = None if flags.faults is None else Faults(flags.faults, disks=True)
            return simulate(fleet, make_world(), show, self.interrupted, faults, self.watcher)
