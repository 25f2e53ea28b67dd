"""The folder that a run writes to."""

import re
import tempfile
from contextlib import suppress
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
JOURNAL = ("journal/*.scan", "journal/*.fix", "journal/logbook.jsonl")
PRODUCTS = ("map.yaml", "map.png", "cloud.laz", "stations.csv")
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


def prepare_folder(
    out: Path | None, job: str, *, overwrite: bool, inputs: list[Path], fleet: bool = False
) -> Path:
    """A writable folder with no results in it. Call this once all other input has been checked.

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
    earlier = matches(folder, (*RESULTS, *OWN_RESULTS.get(job, ())))
    earlier += [path for path in folder.glob("*.mcap") if LATER_TRACE.fullmatch(path.name)]
    if (folder / SUPERVISED).exists():
        earlier += matches(folder, FLEET_FILES)
    elif own := matches(folder, FLEET_FILES if fleet else ("state/*/*.state",)):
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
    for path in earlier:
        path.unlink()
    for inner in sorted({above for path in earlier for above in path.parents}, reverse=True):
        if folder in inner.parents:
            with suppress(OSError):  # It also holds something of the user's.
                inner.rmdir()
    if fleet:
        (folder / SUPERVISED).parent.mkdir(parents=True, exist_ok=True)
        (folder / SUPERVISED).touch()
    return folder


def matches(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]
