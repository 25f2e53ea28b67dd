"""report.html for a drive: the shaded terrain, the path coloured by mode, and the decisions."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.jobs.rover.report.reasons import reasons_for
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.maps.terrain.relief import Relief, read_relief
from trigpoint.planning.geometry import path_length
from trigpoint.report.figures import duration
from trigpoint.report.parts import (
    Result,
    collisions_card,
    faults_card,
    fill,
    html_table,
    html_text,
    place_text,
    png_url,
    read_result,
    section,
    tiles,
    write_page,
)
from trigpoint.report.viewport import SIZE, Place, Viewport, scale_bar

MODES = {"image": "Range image", "dem": "Elevation map"}
MOST_DOTS = 400  # More decisions than this would hide the path, so some are left undrawn.


def write_rover_report(folder: Path | str) -> Path:
    """Draw a drive's `result.json` and `terrain.png` into `report.html` beside them."""
    result = read_result(Path(folder, "result.json"))
    if result.get("believed"):
        raise InputError(
            f"{folder} holds the drive of a real rover, which has no report. "
            "`trigpoint trace show` lists its decisions."
        )
    relief = read_relief(Path(folder))
    return write_page(folder, "drive", lambda: _render(result, relief, Path(folder)))


def _render(result: Result, relief: Relief, folder: Path) -> str:
    log, frame = result["decision_log"], _frame(relief)
    reasons, missing = reasons_for(folder, log)
    headline = {
        "Driven": f"{result['length']:,.1f} m",
        "Duration": duration(result["seconds"]),
        "Decisions": f"{sum(result['decisions'].values()):,}",
        "Collisions": len(result["collisions"]),
        "Largest step": f"{100 * result['largest_step']:.1f} cm",
        "Steepest slope": f"{result['largest_slope_deg']:.1f}°",
    }
    return fill(
        "trigpoint.jobs.rover.report",
        "rover.html",
        "rover",
        styles=("rover.css",),
        scripts=("decisions.js",) if any(reasons) else (),
        data=frame.drawn([decision["at"] for decision in log]).round(1).tolist(),
        site=html_text(result.get("site") or "Rover drive"),
        status=html_text(result["status"]),
        tone="good" if result["status"] == "arrived" and not result["collisions"] else "warn",
        settings=html_text(" · ".join(_settings(result))),
        headline=tiles(headline),
        plan=_plan(result, relief, frame),
        heights=f"{relief.lowest:,.1f} to {relief.highest:,.1f} m",
        sections=collisions_card(result)
        + _modes(result)
        + _decisions(log, reasons, missing)
        + faults_card(result),
    )


def _settings(result: Result) -> Iterator[str]:
    if result.get("mode"):
        yield f"{result['mode']} mode"
    yield f"seed {result['seed']}"
    yield f"radius {result['radius']:g} m"
    yield f"steps up to {100 * result['max_step']:g} cm"
    yield f"slopes up to {result['max_slope_deg']:g}°"


def _legs(result: Result) -> Iterator[tuple[str, list[Place]]]:
    first = 0
    for mode, segments in groupby(result["path_modes"]):
        if mode not in MODES:  # It becomes a CSS class.
            raise ValueError(f"unknown mode {mode!r}")
        last = first + len(list(segments))
        yield mode, result["path"][first : last + 1]
        first = last


def _frame(relief: Relief) -> Viewport:
    west, south, east, north = relief.bounds
    metre_grid = Grid(np.zeros((0, 0), np.int8), 1.0, (west, south, 0.0))
    return Viewport(metre_grid, [(west, south), (east, north)])


def _plan(result: Result, relief: Relief, frame: Viewport) -> str:
    west, south, east, north = relief.bounds
    x, y = frame.from_cells((0, north - south))
    parts = [
        f'<image x="{x:.2f}" y="{y:.2f}" width="{(east - west) * frame.per_cell:.2f}" '
        f'height="{(north - south) * frame.per_cell:.2f}" preserveAspectRatio="none" '
        f'href="{png_url(relief.png)}"/>'
    ]
    for mode, leg in _legs(result):
        parts.append(f'<polyline class="route by-{mode}" points="{frame.points(leg)}"/>')
    log = result["decision_log"]
    for decision in log[:: max(math.ceil(len(log) / MOST_DOTS), 1)]:
        title = f"{duration(decision['time'])} · {MODES[decision['by']]}: {decision['kind']}"
        kind = f"decision by-{decision['by']}"
        parts.append(frame.marker(decision["at"], kind, title, '<circle r="3"/>'))
    parts.append(frame.marker(result["start"], "origin", "Start", '<circle r="11"/>', "S"))
    if result.get("goal"):
        parts.append(frame.marker(result["goal"], "goal", "Goal", '<circle r="11"/>', "G"))
    for hit in result["collisions"]:
        diamond = '<path d="M0,-11 11,0 0,11 -11,0Z"/>'
        parts.append(frame.marker(hit["at"], "unreached", f"Hit: {hit['with']}", diamond, "!"))
    parts.append('<g id="picked"><circle class="mark" r="14"/></g>')
    return (
        f'<svg class="plan" viewBox="0 0 {SIZE} {frame.height:.0f}" style="--crowd:1" role="img" '
        f'aria-label="The terrain, with the path">{"".join(parts)}{scale_bar(frame, 1.0)}</svg>'
    )


def _modes(result: Result) -> str:
    metres = dict.fromkeys(MODES, 0.0)
    for mode, leg in _legs(result):
        metres[mode] += path_length([(x, y) for x, y in leg])
    rows = [(MODES[mode], result["decisions"][mode], f"{metres[mode]:,.1f} m") for mode in MODES]
    table = html_table(("Decided from", "Decisions", "Driven"), rows)
    return section("Modes", "How much of the drive each way of deciding took.", table)


def _decisions(log: Sequence[Result], reasons: Sequence[str], missing: str) -> str:
    if not log:
        return section("Decisions", "None was made.")
    rows = [
        (
            number,
            duration(decision["time"]),
            place_text(decision["at"]),
            MODES[decision["by"]],
            reason or f"No reason is known. Outcome: {decision['kind']}.",
        )
        for number, (decision, reason) in enumerate(zip(log, reasons, strict=True), 1)
    ]
    headings = ("No.", "Time", "Place (m)", "Decided from", "Why")
    changes = [row for before, row in pairwise(rows) if row[3] != before[3]]
    note = "Each handover between the image and the map." if changes else "There was none."
    table = html_table(headings, changes, "why pick") if changes else ""
    return section("Changes of mode", note, table) + section(
        "Decisions",
        html_text(f"Left and right are from the rover's heading at the time. {missing}"),
        html_table(headings, rows, "why pick decisions"),
    )
