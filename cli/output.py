"""The folder that a run writes to."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from trigpoint.actors.messages import COORDINATOR
from trigpoint.deploy.fleet import WORLD
from trigpoint.deploy.jobs import JOBS
from trigpoint.deploy.storage import claim
from trigpoint.runtime.files import InputError

RUNS = Path("runs")
NODES = (*(robot for job in JOBS.values() for robot in job.robots), COORDINATOR, WORLD)
# Only names that a run writes: the folder may also hold the user's own recordings and notes.
TRACES = tuple(f"{node}.mcap" for node in NODES if node != WORLD)
JOURNAL = (*(f"journal/*.{k}" for k in ("scan", "fix", "plan", "rules")), "journal/logbook.jsonl")
PRODUCTS = ("map.yaml", "map.png", "cloud.laz", "cloud.ply", "cloud.pcd", "stations.csv")
RESULTS = ("result.json", *PRODUCTS, "report.html", *TRACES, *JOURNAL)
# To another job, such a file is the user's.
OWN_RESULTS = {"rover": ("terrain.png",), "corridor": ("own-store.db",), "plan": ("plan.html",)}
LATER_TRACE = re.compile(rf"({'|'.join(NODES)})\.\d+\.mcap")
# Only a run with --processes makes this file. Without it, a fleet in the folder is the user's own.
SUPERVISED = "state/world/node.log"
NODE_FILES = ("*.state", "*.odometry", "world.log", "node.log")
FLEET_FILES = (
    *("fleet.toml", "nodes.json", "true-site.yaml", "true-site.png"),
    *(f"keys/{name}.secret" for name in (*NODES, "operator")),
    *(f"state/{node}/{file}" for node in NODES for file in NODE_FILES),
)


@contextmanager
def results_folder(
    out: Path | None, job: str, *, overwrite: bool, inputs: list[Path], fleet: bool = False
) -> Iterator[Path]:
    """A writable folder with no results in it. Enter this once all other input has been checked.

    Earlier results are set aside, and deleted only when the block ends without an error.
    `fleet` says that the run will write a fleet file, keys and nodes' state there too.
    """
    folder = out or next(p for n in count(1) if not (p := RUNS / f"{job}-{n}").exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"--out {folder} cannot be written ({cause}). Choose another folder."
        ) from error
    earlier = _results(folder, job)
    own = matches(folder, FLEET_FILES if fleet else ("state/*/*.state",))
    if own and not (folder / SUPERVISED).exists():
        raise InputError(
            f"--out {folder} holds {own[0].relative_to(folder)}, which no {job} run wrote and "
            "--overwrite does not replace. Choose another folder."
        )
    for node in NODES:
        if (state := folder / "state" / node).is_dir():
            with claim(state, node):
                pass
    if clash := {path.resolve() for path in earlier} & {path.resolve() for path in inputs}:
        raise InputError(f"--out {folder} would overwrite {clash.pop().name}, the input. "
                         "Choose another folder.")  # fmt: skip
    if earlier and not overwrite:
        raise InputError(
            f"--out {folder} already holds {earlier[0].name}. "
            "Choose another folder, or add --overwrite to replace the results in it."
        )
    aside = next(p for n in count(1) if not (p := folder / f"earlier-{n}").exists())
    # A run's folder is searched for traces at any depth, and these are no part of the new run.
    places = {
        path: aside / f"{path.relative_to(folder)}{'.old' * (path.suffix == '.mcap')}"
        for path in earlier
    }
    try:
        _move(places, folder)
        if fleet:
            (folder / SUPERVISED).parent.mkdir(parents=True, exist_ok=True)
            (folder / SUPERVISED).touch()
        yield folder
    except BaseException:
        if earlier and _results(folder, job):
            warnings.warn(f"the earlier results are kept in {aside}.", stacklevel=1)
        elif earlier:
            _move({moved: path for path, moved in places.items()}, folder)
        raise
    if earlier:
        shutil.rmtree(aside)


def _results(folder: Path, job: str) -> list[Path]:
    found = matches(folder, (*RESULTS, *OWN_RESULTS.get(job, ())))
    found += [path for path in folder.glob("*.mcap") if LATER_TRACE.fullmatch(path.name)]
    return found + (matches(folder, FLEET_FILES) if (folder / SUPERVISED).exists() else [])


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
