"""report.html: one file that shows a run offline, and runs no script."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from trigpoint.maps.grid import FREE, Grid
from trigpoint.maps.read import read_map
from trigpoint.planning.ending import LIMITS
from trigpoint.planning.geometry import Pose
from trigpoint.report.corridor import write_corridor_report
from trigpoint.report.drawing import coverage_chart, letters, magnification, robot_class, site_plan
from trigpoint.report.parts import (
    Result,
    collisions_card,
    faults_card,
    fill,
    html_table,
    html_text,
    place_text,
    read_result,
    section,
    tiles,
    write_page,
)
from trigpoint.report.rover import write_rover_report
from trigpoint.report.table import (
    ABSENT,
    ELLIPSE,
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

PAPERS_FIGURES = ("Parent moves", "Child moves", "Mean move", "Coverage")


def write_report(folder: Path | str) -> Path:
    """Draw a run's `result.json`, on its map or terrain, into `report.html` beside it."""
    result = read_result(Path(folder, "result.json"))
    if result.get("job") == "rover":
        return write_rover_report(folder)
    if result.get("job") == "corridor":
        return write_corridor_report(folder)
    grid = read_map(Path(folder, "map.yaml"))
    return write_page(folder, "survey", lambda: _render(result, _in_the_steps_frame(grid, result)))


def _in_the_steps_frame(grid: Grid, result: Result) -> Grid:
    """A map in site coordinates keeps its own rows and columns, so it is drawn with north up."""
    if not (tie := result.get("site_frame")):
        return grid
    frame, (x, y, yaw) = Pose(tie["east"], tie["north"], tie["rotation"]), grid.origin
    return replace(grid, origin=(*frame.inward((x, y)), yaw - frame.heading))


def _render(result: Result, grid: Grid) -> str:
    summary = summarise(result)
    shown = figures(summary)
    shown["Floor mapped"] = f"{np.count_nonzero(grid.cells == FREE) * grid.resolution**2:,.0f} m²"
    headline = (
        "Coverage",
        "Floor mapped",
        "Scans",
        "Worst error",
        ELLIPSE,
        "Driven",
        "Duration",
    )
    warnings = "".join(f"<p>{html_text(warning)}</p>" for warning in summary.warnings)
    return fill(
        "page.html",
        site=html_text(result.get("site") or "Site survey"),
        status=html_text(summary.status),
        tone="good" if summary.status in ("complete", *LIMITS) else "warn",
        settings=html_text(" · ".join(_settings(result))),
        headline=tiles(
            {name: shown[name] for name in headline if shown.get(name, ABSENT) != ABSENT}
        ),
        warnings=warnings and f'<section class="card warn"><h2>Warnings</h2>{warnings}</section>',
        plan=site_plan(grid, result),
        ellipses='<label><input type="checkbox" id="show-ellipses" checked><i class="key ellipse">'
        f"</i>95% error ellipses, magnified {magnification(grid, result):,.0f} times</label>"
        if summary.largest_ellipse_mm
        else "",
        robots="".join(
            f'<label><input type="checkbox" id="show-{robot_class(result, name)}" checked>'
            f'<i class="key line {robot_class(result, name)}"></i>{html_text(name)}</label>'
            for name in result["robots"]
        ),
        moves=html_table(PAPERS_FIGURES, [[shown[name] for name in PAPERS_FIGURES]])
        + _robots_table(summary),
        chart=_chart(result),
        sections=collisions_card(result)
        + _unreached(result)
        + faults_card(result)
        + _tie(result)
        + _scans(result),
    )


def _settings(result: Result) -> Iterable[str]:
    if result.get("planner") is not None:
        yield f"{result['planner']} planner"
    if result.get("seed") is not None:
        yield f"seed {result['seed']}"
    yield f"scan range {result['scan_range']:g} m"
    yield "baseline {:g} to {:g} m".format(*result["baseline"])


def _robots_table(summary: Summary) -> str:
    moves = {PARENT: summary.parent_moves, **summary.child_moves}
    rows = [(name, count, f"{summary.metres[name]:,.1f} m") for name, count in moves.items()]
    return html_table(("Robot", "Moves", "Driven"), rows)


def _chart(result: Result) -> str:
    percents = [scan.get("coverage_percent") for scan in steps_of(result, "scan")]
    known = [value for value in percents if value is not None]
    if not known or len(known) < len(percents):
        return ""
    note = "The share of the reachable floor that has been in view."
    return section("Coverage by scan", note, coverage_chart(known))


def _unreached(result: Result) -> str:
    areas = result.get("unreached") or []
    if not areas:
        complete = result["status"] == "complete"
        note = "Nothing was set aside." if complete else "The survey ended early: grey is unseen."
        return section("Not reached", note)
    rows = [
        (letters(number), place_text(area["centre"]), f"{area['area_m2']:,.2f} m²", area["reason"])
        for number, area in enumerate(areas)
    ]
    total = sum(area["area_m2"] for area in areas)
    note = f"{total:,.2f} m² was set aside. The letters are marked on the map."
    return section(
        "Not reached", note, html_table(("Mark", "Place (m)", "Area", "Why"), rows, "why")
    )


def _scans(result: Result) -> str:
    scans = steps_of(result, "scan")
    if not scans:
        return section("Scan stations", "No scan was taken.")
    columns = {
        "Scan": [str(number) for number in range(1, len(scans) + 1)],
        "Time": [duration(scan.get("time")) for scan in scans],
        "Place (m)": [place_text(scan["estimate"]) for scan in scans],
        "95% ellipse": [_ellipse_text(scan) for scan in scans],
        "Error": [measure(error_mm(scan), "{:.1f} mm") for scan in scans],
        "Coverage": [percent(scan.get("coverage_percent")) for scan in scans],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {ABSENT}}
    note = "Where the fleet stood by its own measure, and the semi-axes of its doubt."
    rows = list(zip(*columns.values(), strict=True))
    return section("Scan stations", note, html_table(list(columns), rows))


def _ellipse_text(scan: Result) -> str:
    ellipse = scan.get("ellipse")
    return "{major_mm:.1f} by {minor_mm:.1f} mm".format_map(ellipse) if ellipse else ABSENT


def _tie(result: Result) -> str:
    if not (tie := result.get("site_frame")):
        return ""
    note = (
        "The map, the cloud and stations.csv are in site coordinates, and north is up. Places on "
        f"this page are in the survey's frame, whose origin is at {tie['east']:.3f} E, "
        f"{tie['north']:.3f} N, turned by {math.degrees(tie['rotation']):.3f}° with a standard "
        f"deviation of {math.degrees(tie['rotation_sigma']):.3f}°. The ellipses leave that out."
    )
    rows = [
        (
            miss["robot"],
            *(measure(miss[axis], "{:+z.3f} m") for axis in ("east", "north", "height")),
        )
        for miss in tie["residuals"]
    ]
    return section(
        "Site coordinates", note, html_table(("Residual", "East", "North", "Height"), rows)
    )
