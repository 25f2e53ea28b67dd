"""Runs `trigpoint survey` as a user would, and has the referee judge the result."""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import common

SURVEY = (sys.executable, "-m", "trigpoint", "survey")
ELLIPSE_95 = -2 * math.log(0.05)  # of the squared Mahalanobis distance, in two dimensions

Columns = Mapping[str, tuple[str, str]]
"""For each figure of a table, its title and its format."""

Figures = dict[str, Any]


@dataclass(frozen=True)
class Site:
    """A map or a mesh to survey, where to start, and the flags that set this run apart."""

    path: Path
    start: str
    fewest_scans: int | None = None
    flags: tuple[str, ...] = ()
    label: str = ""

    @property
    def name(self) -> str:
        return self.path.stem + self.label


def survey(site: Site, folder: Path, flags: list[str], timeout: float) -> Figures:
    """Time runs from the command's start to its end. Memory is that of its largest process."""
    command = [*SURVEY, str(site.path), f"--start={site.start}", "--out", str(folder)]
    command += [*site.flags, *flags]
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        timer = threading.Timer(timeout, process.terminate)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        timer.cancel()
        errors.seek(0)
        last_words = errors.read().strip().splitlines()[-1:]
    elapsed = time.perf_counter() - began
    figures = {
        "site": site.name,
        "start": site.start,
        "fewest_scans": site.fewest_scans,
        "memory_mb": common.megabytes(usage.ru_maxrss),
    }
    if not (folder / "result.json").exists():
        status = "timed out" if elapsed >= timeout else f"exit {process.returncode}"
        return figures | {"status": status, "error": " ".join(last_words) or status}
    result = json.loads((folder / "result.json").read_bytes())
    seconds = result["seconds"]
    return figures | {
        "status": "timed out" if elapsed >= timeout else result["status"],
        "hours": seconds / 3600,
        "collisions": len(result["collisions"]),
        **_ellipses([step for step in result["steps"] if step["do"] == "scan"]),
        "speed": seconds / elapsed,
    }


def _ellipses(scans: list[dict[str, Any]]) -> Figures:
    """How many stations have an ellipse, and how many of those truly lie inside it."""
    errors = [(np.subtract(s["estimate"], s["truth"])[:2], s["covariance"]) for s in scans[1:]]
    inside = [e @ np.linalg.lstsq(np.array(c), e)[0] <= ELLIPSE_95 for e, c in errors]
    return {"ellipses": len(inside), "inside": int(sum(inside))}


def judge(site: Site, folder: Path) -> Figures:
    is_map = site.path.suffix == ".yaml"
    referee = common.REFERENCE / "tools" / ("referee.py" if is_map else "referee3d.py")
    result = folder / "result.json" if is_map else folder
    command = [sys.executable, str(referee), str(site.path), str(result)]
    done = subprocess.run(command, capture_output=True, text=True)
    if not done.stdout:
        return {"error": f"the referee failed: {done.stderr.strip()[-300:]}"}
    verdict = json.loads(done.stdout)
    del verdict["status"]
    return verdict | {"metres": sum(verdict["metres"].values())}


def keep_failure(site: Site, folder: Path, kept: Path) -> None:
    """The site, the result and the report, whose picture shows the map and every path."""
    kept.mkdir(parents=True, exist_ok=True)
    drawn = (
        []
        if common.REFERENCE in site.path.parents
        else site.path.parent.glob(f"{site.path.stem}.*")
    )
    for path in (*drawn, folder / "result.json", folder / "report.html", *folder.glob("map.*")):
        if path.exists():
            shutil.copyfile(path, kept / path.name)


def measure(
    site: Site,
    flags: argparse.Namespace,
    passed_on: list[str],
    misses: Callable[[Figures], list[str]],
    columns: Columns,
) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        run = survey(site, folder, passed_on, flags.timeout)
        if "error" not in run:
            run |= judge(site, folder)
        run["missed"] = misses(run)
        if run["missed"] and flags.keep:
            keep_failure(site, folder, flags.keep / site.name)
    common.note("  ".join(as_row(run, columns).values()))
    for fault in [*run.get("faults", [])[:3], *([run["error"]] if "error" in run else [])]:
        common.note(f"    {fault}")
    return run


def as_row(run: Figures, columns: Columns) -> dict[str, str]:
    def cell(name: str, form: str, value: object) -> str:
        text = "" if value is None else form.format(value)
        return f"**{text}**" if name in run["missed"] else text

    return {
        "Site": run["site"],
        "Status": cell("error" if "error" in run else "status", "{}", run["status"]),
        "Faults": cell("faults", "{}", len(run["faults"]) if "faults" in run else None),
        **{title: cell(name, form, run.get(name)) for name, (title, form) in columns.items()},
    }
