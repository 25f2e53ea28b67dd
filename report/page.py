"""report.html: one file that shows a survey offline, and runs no script."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from trigpoint.maps.grid import FREE, Grid
from trigpoint.maps.read import read_map
from trigpoint.report.drawing import coverage_chart, letters, robot_class, site_plan
from trigpoint.report.table import (
    ABSENT,
    PARENT,
    Summary,
    duration,
    error_mm,
    figures,
    measure,
    percent,
    steps_of,
    summarise,
)
from trigpoint.runtime.files import InputError, write_atomically

NEWEST_FORMAT = 1
MOST_BYTES = 256 * 2**20  # A result takes about 40 bytes for each metre driven.
LONG_TABLE = 12  # Rows. Longer tables scroll.
PAPERS_FIGURES = ("Parent moves", "Child moves", "Mean move", "Coverage")

Result = Mapping[str, Any]


def write_report(folder: Path | str) -> Path:
    """Draw a survey's `result.json` and `map.yaml` into `report.html` beside them."""
    source, target = Path(folder, "result.json"), Path(folder, "report.html")
    result = _read_result(source)
    grid = read_map(Path(folder, "map.yaml"))
    try:
        page = _render(result, grid)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{source}: a field is missing or malformed ({error}). Run the survey again."
        ) from error
    try:
        # A file name that is not valid Unicode must not cost the user the report.
        write_atomically(target, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}. Make the folder writable.") from error
    return target


def _read_result(path: Path) -> Result:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError(f"larger than {MOST_BYTES >> 20} MiB")
        result = json.loads(path.read_bytes())
        if not isinstance(result, dict):
            raise ValueError("not a JSON object")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a folder that a survey wrote.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not a survey's result ({error}). Run the survey again."
        ) from error
    if result.get("format", 1) not in range(1, NEWEST_FORMAT + 1):
        raise InputError(
            f"{path}: its format is {result['format']!r}, and this version reads up to "
            f"{NEWEST_FORMAT}. Upgrade trigpoint."
        )
    return result


def _render(result: Result, grid: Grid) -> str:
    summary = summarise(result)
    shown = figures(summary)
    shown["Floor mapped"] = f"{np.count_nonzero(grid.cells == FREE) * grid.resolution**2:,.0f} m²"
    headline = ("Coverage", "Floor mapped", "Scans", "Worst error", "Driven", "Duration")
    folder = files("trigpoint.report")
    return Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        style=folder.joinpath("page.css").read_text("utf-8"),
        site=_text(result.get("site") or "Site survey"),
        status=_text(summary.status),
        tone="good" if summary.status == "complete" else "warn",
        settings=_text(" · ".join(_settings(result))),
        headline="".join(
            f"<div><dt>{name}</dt><dd>{_text(shown[name])}</dd></div>"
            for name in headline
            if shown[name] != ABSENT
        ),
        plan=site_plan(grid, result),
        robots="".join(
            f'<label><input type="checkbox" id="show-{robot_class(result, name)}" checked>'
            f'<i class="key line {robot_class(result, name)}"></i>{_text(name)}</label>'
            for name in result["robots"]
        ),
        moves=_table(PAPERS_FIGURES, [[shown[name] for name in PAPERS_FIGURES]])
        + _robots_table(summary),
        chart=_chart(result),
        sections=_collisions(result) + _unreached(result) + _faults(result) + _scans(result),
    )


def _text(value: object) -> str:
    return escape(str(value))


def _settings(result: Result) -> Iterable[str]:
    if result.get("planner") is not None:
        yield f"{result['planner']} planner"
    if result.get("seed") is not None:
        yield f"seed {result['seed']}"
    yield f"scan range {result['scan_range']:g} m"
    yield "baseline {:g} to {:g} m".format(*result["baseline"])


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]], kind: str = "") -> str:
    head = "".join(f"<th>{_text(heading)}</th>" for heading in headings)
    body = "".join(
        "<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    return (
        f'<div class="rows{" long" if len(rows) > LONG_TABLE else ""}"><table class="{kind}">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _section(title: str, note: str, body: str = "") -> str:
    return f'<section class="card"><h2>{title}</h2><p>{note}</p>{body}</section>'


def _place(point: Sequence[float]) -> str:
    return f"{point[0]:.2f}, {point[1]:.2f}"


def _robots_table(summary: Summary) -> str:
    moves = {PARENT: summary.parent_moves, **summary.child_moves}
    rows = [(name, count, f"{summary.metres[name]:,.1f} m") for name, count in moves.items()]
    return _table(("Robot", "Moves", "Driven"), rows)


def _chart(result: Result) -> str:
    percents = [scan.get("coverage_percent") for scan in steps_of(result, "scan")]
    known = [value for value in percents if value is not None]
    if not known or len(known) < len(percents):
        return ""
    note = "The share of the reachable floor that has been in view."
    return _section("Coverage by scan", note, coverage_chart(known))


def _collisions(result: Result) -> str:
    rows = [
        (duration(hit["time"]), hit["robot"], hit["with"], _place(hit["at"]))
        for hit in result.get("collisions") or []
    ]
    table = _table(("Time", "Robot", "Touched", "Place (m)"), rows)
    return _section("Collisions", "A robot touched something.", table) if rows else ""


def _faults(result: Result) -> str:
    rows = [
        (duration(fault["time"]), str(fault["kind"]).replace("_", " "), fault["target"])
        for fault in result.get("faults_injected") or []
    ]
    table = _table(("Time", "Fault", "Struck"), rows)
    return _section("Injected faults", f"{len(rows)} took effect.", table) if rows else ""


def _unreached(result: Result) -> str:
    areas = result.get("unreached") or []
    if not areas:
        complete = result["status"] == "complete"
        note = "Nothing was set aside." if complete else "The survey ended early: grey is unseen."
        return _section("Not reached", note)
    rows = [
        (letters(number), _place(area["centre"]), f"{area['area_m2']:,.2f} m²", area["reason"])
        for number, area in enumerate(areas)
    ]
    total = sum(area["area_m2"] for area in areas)
    note = f"{total:,.2f} m² was set aside. The letters are marked on the map."
    return _section("Not reached", note, _table(("Mark", "Place (m)", "Area", "Why"), rows, "why"))


def _scans(result: Result) -> str:
    scans = steps_of(result, "scan")
    if not scans:
        return _section("Scan stations", "No scan was taken.")
    columns = {
        "Scan": [str(number) for number in range(1, len(scans) + 1)],
        "Time": [duration(scan.get("time")) for scan in scans],
        "Place (m)": [_place(scan["estimate"]) for scan in scans],
        "Predicted": [measure(_predicted_mm(scan), "{:.1f} mm") for scan in scans],
        "Error": [measure(error_mm(scan), "{:.1f} mm") for scan in scans],
        "Coverage": [percent(scan.get("coverage_percent")) for scan in scans],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {ABSENT}}
    note = "Where the fleet believed it stood, and the RMS position error that it predicted."
    rows = list(zip(*columns.values(), strict=True))
    return _section("Scan stations", note, _table(list(columns), rows))


def _predicted_mm(scan: Result) -> float | None:
    if not (covariance := scan.get("covariance")):
        return None
    return float(1000 * max(covariance[0][0] + covariance[1][1], 0.0) ** 0.5)
