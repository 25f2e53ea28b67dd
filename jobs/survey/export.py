"""A survey's cloud in further formats, and an earlier run's results in those of today."""

import asyncio
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.logbook import LARGEST_FILE
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.actors.coordinator.stations_table import poses_of
from trigpoint.common.errors import InputError
from trigpoint.common.files import write_atomically
from trigpoint.common.text import read_text
from trigpoint.jobs.survey.job import PRODUCTS
from trigpoint.jobs.survey.report.rebuild import rebuild
from trigpoint.maps.clouds.convert import convert, rewrite
from trigpoint.planning.formation.robot_names import PARENT, ROBOTS
from trigpoint.planning.rules import SurveyRules

CLOUD = "cloud.laz"


@dataclass(frozen=True)
class ExportedRun:
    """`source` is what the results were made from: the journal, the traces or the cloud."""

    source: str
    stations: int
    points: int
    files: list[str]
    warnings: list[str]


def deliver_cloud(folder: Path, formats: Sequence[str], spacing: float | None) -> int | None:
    """Write cloud.laz in `formats` too, and thin them all. Returns how many points that left."""
    cloud, points = folder / CLOUD, None
    # E57 comes from the whole cloud, since scans that no longer overlap cannot be registered again.
    for name in sorted({*formats, *(["laz"] if spacing else [])}):
        target = cloud.with_suffix(f".{name}")
        try:
            if name == "e57":
                convert(cloud, target, spacing, poses_of(cloud))
            elif name == "laz":
                points = rewrite(cloud, cloud, spacing).points
            else:
                convert(cloud, target)
        except InputError as error:  # As when the survey was stopped before its first scan.
            undone = "thinned" if name == "laz" else "written"
            warnings.warn(f"{target} was not {undone}: {error}", stacklevel=1)
    if points is not None and "cloud" in (result := _result_in(folder)):
        result["cloud"] |= {"points": points, "spacing": spacing}
        write_atomically(folder / "result.json", json.dumps(result, allow_nan=False))
    return points


def check_exportable(run: Path, out: Path) -> None:
    has_scans = any(run.glob("journal/*.scan")) or any(run.glob("*.mcap"))
    if not (has_scans or (run / CLOUD).is_file()):
        raise InputError(
            f"{run} holds no survey's journal, traces or {CLOUD}. Give the folder of its results."
        )
    if out.exists() and out.samefile(run):
        raise InputError(f"--out {out} is the run itself, which stays as it is. Choose another.")


def export_run(run: Path, out: Path, formats: Sequence[str], spacing: float | None) -> ExportedRun:
    """Nothing in `run` is changed, and `out` gets its files only once all are written."""
    with TemporaryDirectory(dir=out, prefix=".export-") as name:
        source, folder = _fullest_record(run, Path(name))
        if source == "cloud":
            stations, points = 0, convert(run / CLOUD, folder / CLOUD).points
            notes = [f"With no journal and no traces, only {CLOUD} could be converted."]
            if (run / "stations.csv").exists():
                shutil.copyfile(run / "stations.csv", folder / "stations.csv")
        else:
            stations, points, notes = _write_again(folder, _result_in(run) or _result_in(folder))
            if stations < len(_scan_times(run, _result_in(run))) and (run / CLOUD).is_file():
                notes.append(f"Keep {run / CLOUD}: it may hold the scans that are lost here.")
        points = deliver_cloud(folder, ["e57", *formats], spacing) or points
        files = [each for each in PRODUCTS if (folder / each).exists()]
        for each in files:
            (folder / each).replace(out / each)
    return ExportedRun(source, stations, points, files, notes)


def _fullest_record(run: Path, scratch: Path) -> tuple[str, Path]:
    """The journal, unless the traces have what it lost. The folder returned is in `scratch`."""
    found: list[tuple[tuple[int, int], str]] = []
    problems: list[str] = []
    expected = max(_scan_times(run, _result_in(run)), default=-1) + 1
    for source in ("journal", "traces"):
        folder, lost = scratch / source, list[str]()
        folder.mkdir()
        try:
            if source == "journal" and (run / "journal").is_dir():
                # Writing the results may mend the journal, so that is done on links to its files.
                (folder / "journal").mkdir()
                for path in filter(Path.is_file, (run / "journal").iterdir()):
                    _link_or_copy(path, folder / "journal" / path.name)
            elif source == "traces" and any(run.glob("*.mcap")):
                rebuild(run, folder)
            if journal := FolderJournal.reopened(folder):
                scans = sum(scan is not None for scan in journal.scans(expected, lost))
                fixes = sum(fix is not None for fix in journal.fixes(lost))
                found += [((scans, fixes), source)] if scans else []
                if scans and not lost:
                    break
        except InputError as error:
            problems.append(str(error).replace(str(folder), str(run)))
    if found:
        source = max(found, key=lambda each: each[0])[1]
        return source, scratch / source
    if not (run / CLOUD).is_file():
        raise InputError(
            problems[0] if problems else f"{run} holds no whole scan of a survey, with its rules."
        )
    (scratch / "cloud").mkdir()
    return "cloud", scratch / "cloud"


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _write_again(folder: Path, result: Mapping[str, Any]) -> tuple[int, int, list[str]]:
    kept = FolderJournal.reopened(folder)
    assert kept is not None
    robots = result.get("robots")
    names = robots if isinstance(robots, dict) and PARENT in robots else ROBOTS
    times = _scan_times(folder, result)
    journal = _TimedJournal(folder, kept.rules, list(names), times)
    fixes, scans = len(list(journal.fixes([]))), max(times, default=-1) + 1
    adjustment = asyncio.run(journal.export(fixes, scans))
    return len(adjustment.stations), adjustment.cloud_points, adjustment.warnings


class _TimedJournal(FolderJournal):
    """Sweeps that have no times of their own get the one at which the logbook noted them."""

    def __init__(
        self, folder: Path, rules: SurveyRules, robots: list[str], times: Mapping[int, float]
    ) -> None:
        super().__init__(folder, rules, robots)
        self._times = times

    def scans(
        self, least: int = 0, problems: list[str] | None = None
    ) -> Iterator[StoredScan | None]:
        for number, scan in enumerate(super().scans(least, problems)):
            if scan and scan.sweep.times is None and number in self._times:
                times = np.full(len(scan.sweep.azimuths), self._times[number])
                yield replace(scan, sweep=replace(scan.sweep, times=times))
            else:
                yield scan


def _result_in(folder: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged: the scans are worth exporting without it."""
    with suppress(InputError, ValueError, RecursionError):
        if isinstance(result := json.loads(read_text(folder / "result.json", LARGEST_FILE)), dict):
            return result
    return {}


def _scan_times(folder: Path, result: Mapping[str, Any]) -> dict[int, float]:
    """By the scan's number, from the result, or else from the logbook."""
    steps = list(result["steps"]) if isinstance(result.get("steps"), list) else []
    if not steps:
        with suppress(InputError):
            for line in read_text(folder / "journal" / "logbook.jsonl", LARGEST_FILE).splitlines():
                with suppress(ValueError, RecursionError):
                    steps.append(json.loads(line))
    times = {}
    for step in steps:
        match step:
            case {"do": "scan", "number": int(number), "time": int(time) | float(time)} if (
                0 <= number < 0xFFFF and np.isfinite(time)
            ):
                times[number] = float(time)
    return times
