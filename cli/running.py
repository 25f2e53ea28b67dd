"""What `survey`, `rover drive` and `corridor run` share: their flags, and the course of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trigpoint.cli import options
from trigpoint.cli.progress import describe, polite_interrupts, progress_display
from trigpoint.cli.watching import checked_speed, open_page, watch_options

if TYPE_CHECKING:
    from trigpoint.actors.coordinator.commands import JobStatus
    from trigpoint.deploy.fleet import Fleet
    from trigpoint.deploy.operator import Watcher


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
    def begin(self, inputs: list[Path]) -> Iterator[Run]:
        """Enter this once all other input has been checked, and write every result within it."""
        from trigpoint.cli.output import results_folder
        from trigpoint.deploy.processes import NodeLost
        from trigpoint.runtime.errors import ActorError

        watcher = open_page(self.watch, self.listen, self.speed)
        with (
            polite_interrupts() as interrupted,
            results_folder(
                self.out, self.job, overwrite=self.overwrite, inputs=inputs, fleet=self.processes
            ) as folder,
        ):
            try:
                yield Run(self, folder, interrupted, watcher)
            except (ActorError, NodeLost) as error:
                raise click.ClickException(f"{error}. The traces are in {folder}.") from error


@dataclass(frozen=True)
class Run:
    flags: RunFlags
    folder: Path
    interrupted: Callable[[], bool]
    watcher: Watcher | None

    def drive(self, fleet: Fleet, make_world: Callable[[], Any], every: int) -> JobStatus:
        """Run the fleet's job to its end. A log gets a line after `every` so many of its steps."""
        from trigpoint.deploy.processes import run_fleet
        from trigpoint.deploy.simulated import simulate
        from trigpoint.runtime.faults import Faults

        flags = self.flags
        with progress_display(flags.job, partial(describe, flags.job), every) as show:
            if flags.processes:
                return run_fleet(fleet, show, self.interrupted, self.watcher)
            bad_day = None if flags.faults is None else Faults(flags.faults)
            return simulate(fleet, make_world(), show, self.interrupted, bad_day, self.watcher)
