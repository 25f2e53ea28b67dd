"""The folder that a run writes to."""

import tempfile
from itertools import count
from pathlib import Path

from trigpoint.actors.messages import CHILDREN, COORDINATOR, PARENT
from trigpoint.runtime.files import InputError

RUNS = Path("runs")
# Only names that a run writes: the folder may also hold the user's own recordings and notes.
TRACES = tuple(f"{node}.mcap" for node in (COORDINATOR, PARENT, *CHILDREN))
SCANS = "journal/*.scan"
RESULTS = ("result.json", "map.yaml", "map.png", "cloud.laz", "report.html", *TRACES, SCANS)


def prepare_folder(out: Path | None, job: str, *, overwrite: bool, inputs: list[Path]) -> Path:
    """A writable folder with no results in it. Call this once all other input has been checked."""
    folder = out or next(p for n in count(1) if not (p := RUNS / f"{job}-{n}").exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"--out {folder} cannot be written ({cause}). Choose another folder."
        ) from error
    earlier = [path for pattern in RESULTS for path in sorted(folder.glob(pattern))]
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
    return folder
