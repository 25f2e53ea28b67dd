"""The folder that a run writes to."""

import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.cli.support.unfinished import resume_advice
from trigpoint.common.errors import InputError
from trigpoint.common.files import full_disk_behind
from trigpoint.common.input_files import input_among
from trigpoint.deploy.config.fleet import WORLD
from trigpoint.deploy.config.plugins import built_in_kinds, installed_kinds
from trigpoint.deploy.job import JOBS, Job
from trigpoint.deploy.node.state_folder import lock_results, lock_state
from trigpoint.runtime.estop import LATCH_FILE

RUNS = Path("runs")
PLAN, PLAN_FILES = "plan", ("plan.html",)  # It writes to such a folder, but is no job.
# Only a run with --processes makes this file. Without it, a fleet in the folder is the user's own.
SUPERVISED = "state/world/node.log"
NODE_FILES = ("*.state", LATCH_FILE, "*.odometry", "world.log", "node.log")


def _jobs(job: str) -> list[type[Job]]:
    """Those whose files a run may replace: the built-in ones, and its own."""
    kinds = [*built_in_kinds(), *([job] if job in installed_kinds() else [])]
    return [JOBS[kind] for kind in dict.fromkeys(kinds)]


def _nodes(job: str) -> list[str]:
    return [*(robot for each in _jobs(job) for robot in each.robots), COORDINATOR, WORLD]


def result_files(job: str) -> tuple[str, ...]:
    """Only names that a run writes: the folder may also hold the user's recordings and notes."""
    results = [pattern for each in _jobs(job) for pattern in each.results]
    return (
        "result.json",
        *(pattern for pattern in results if "/" not in pattern),
        "report.html",
        *(f"{node}.mcap" for node in _nodes(job) if node != WORLD),
        *(pattern for pattern in results if "/" in pattern),
        *(PLAN_FILES if job == PLAN else JOBS[job].side_files if job else ()),
    )


def fleet_files(job: str) -> tuple[str, ...]:
    return (
        *("fleet.toml", "nodes.json", "true-site.yaml", "true-site.png", "true-site.ply"),
        "true-scenario.toml",
        *(f"keys/{name}.secret" for name in (*_nodes(job), "operator")),
        *(f"state/{node}/{file}" for node in _nodes(job) for file in NODE_FILES),
    )


@contextmanager
def results_folder(
    out: Path | None, job: str, *, overwrite: bool, inputs: list[Path], fleet: bool = False
) -> Iterator[Path]:
    """A writable folder with no results in it. Enter this once all other input has been checked.

    No other run can have it meanwhile. Earlier results are set aside, and deleted only when the
    block ends without an error: so raise within it if the run did not end well.
    `inputs` adds to the files that have been read, none of which may be replaced.
    `fleet` says that the run will write a fleet file, keys and nodes' state there too.
    """
    folder = out or _new_folder(job)
    with lock_results(folder):
        _check_no_fleet_has(folder, job, fleet)
        earlier = _results(folder, job)
        _check_replaceable(folder, earlier, inputs, overwrite)
        if kept := _kept_in(folder):
            warnings.warn(kept, stacklevel=1)
        with _set_aside(folder, job, earlier):
            if fleet:
                (folder / SUPERVISED).parent.mkdir(parents=True, exist_ok=True)
                (folder / SUPERVISED).touch()
            yield folder


def _new_folder(job: str) -> Path:
    """Made at once, so that two runs which start together do not choose the same."""
    for number in count(1):
        folder = RUNS / f"{job}-{number}"
        try:
            folder.mkdir(parents=True)
        except OSError:
            if os.path.lexists(folder):
                continue
        break  # If it could not be made, `lock_results` says why.
    return folder


def _check_no_fleet_has(folder: Path, job: str, fleet: bool) -> None:
    for state in matches(folder, ("state/*",)):
        if state.is_dir():
            with lock_state(state, state.name):
                pass
    # A node that is given --state keeps its state among its results.
    own = matches(folder, (f"{COORDINATOR}.state",))
    if not (folder / SUPERVISED).exists():
        own += matches(folder, (*(fleet_files(job) if fleet else ()), "state/*/*.state"))
    if own:
        raise InputError(
            f"--out {folder} holds {own[0].relative_to(folder)}, which no {job} run wrote and "
            "--overwrite does not replace. Choose another folder."
            + resume_advice(
                folder, supervised=False, has_state=any(p.suffix == ".state" for p in own)
            )
        )


def _check_replaceable(
    folder: Path, earlier: list[Path], inputs: list[Path], overwrite: bool
) -> None:
    if clash := input_among(earlier, inputs):
        raise InputError(
            f"--out {folder} would overwrite {clash.relative_to(folder)}, the input. "
            "Choose another folder."
        )
    if inner := next((path for path in earlier if path.is_dir()), None):
        raise InputError(
            f"--out {folder} holds a folder {inner.relative_to(folder)}, where a run writes a "
            "file. Rename it, or choose another folder."
        )
    if earlier and not overwrite:
        advice = resume_advice(folder, supervised=(folder / SUPERVISED).exists(), has_state=False)
        kept = _kept_in(folder)
        raise InputError(
            f"--out {folder} already holds {earlier[0].name}. Choose another folder, or add "
            f"--overwrite to replace the results in it.{advice}{kept and f' Also, {kept}'}"
        )


def _kept_in(folder: Path) -> str:
    """A run that was killed could not say where it had put the results before it."""
    kept = [path for path in matches(folder, ("earlier-[0-9]*",)) if _results(path, "")]
    return f"earlier results are kept in {', '.join(map(str, kept))}." if kept else ""


@contextmanager
def _set_aside(folder: Path, job: str, earlier: list[Path]) -> Iterator[None]:
    if not earlier:
        yield
        return
    aside = next(p for n in count(1) if not os.path.lexists(p := folder / f"earlier-{n}"))
    # A run's folder is searched for traces at any depth, and these are no part of the new run.
    places = {
        path: aside / f"{path.relative_to(folder)}{'.old' * (path.suffix == '.mcap')}"
        for path in earlier
    }
    begun = False
    try:
        _move(places, folder)
        begun = True
        yield
    except BaseException as error:
        if not (begun and _results(folder, job)):
            with suppress(OSError):  # What cannot be put back stays aside, and is named below.
                _move({new: old for old, new in places.items() if not os.path.lexists(old)}, folder)
                aside.rmdir()
        if aside.exists() and full_disk_behind(error):
            error.add_note(f"The earlier results are kept in {aside}.")
        elif aside.exists():
            warnings.warn(f"the earlier results are kept in {aside}.", stacklevel=1)
        raise
    shutil.rmtree(aside)


def _results(folder: Path, job: str) -> list[Path]:
    found = matches(folder, result_files(job))
    later_trace = re.compile(rf"({'|'.join(_nodes(job))})\.\d+\.mcap")
    found += [path for path in folder.glob("*.mcap") if later_trace.fullmatch(path.name)]
    return found + (matches(folder, fleet_files(job)) if (folder / SUPERVISED).exists() else [])


def _move(places: dict[Path, Path], folder: Path) -> None:
    for path, moved in places.items():
        moved.parent.mkdir(mode=path.parent.stat().st_mode, parents=True, exist_ok=True)
        shutil.move(path, moved)
    for inner in sorted({above for path in places for above in path.parents}, reverse=True):
        if folder in inner.parents:
            with suppress(OSError):  # It also holds something of the user's.
                inner.rmdir()


def matches(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]
