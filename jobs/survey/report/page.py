"""report.html for a survey. Without scripts it shows the final map and the tables."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from warnings import warn

import numpy as np

from trigpoint.actors.coordinator.journal import RULES, FolderJournal
from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.report.accuracy_sheet import SHEET, accuracy_sheet
from trigpoint.jobs.survey.report.batteries import batteries_card
from trigpoint.jobs.survey.report.cloud import ShownCloud, shown_cloud
from trigpoint.jobs.survey.report.drawing import (
    coverage_chart,
    magnification,
    robot_class,
    site_plan,
)
from trigpoint.jobs.survey.report.history import History, read_history
from trigpoint.jobs.survey.report.player import player_data
from trigpoint.jobs.survey.report.rebuild import rebuild
from trigpoint.jobs.survey.report.scenario_layer import scenario_legend
from trigpoint.jobs.survey.report.shading import ground_legend
from trigpoint.jobs.survey.report.shadows import shadows_card, shadows_key
from trigpoint.jobs.survey.report.summary import (
    ELLIPSE,
    JOINED,
    PARENT,
    Summary,
    error_mm,
    figures,
    measure,
    percent,
    steps_of,
    summarise,
)
from trigpoint.jobs.survey.report.unreached import unreached_card
from trigpoint.maps.occupancy.grid import FREE, Grid
from trigpoint.maps.occupancy.read import read_map
from trigpoint.planning.ending import LIMITS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.report.figures import ABSENT, duration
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
from trigpoint.report.viewport import SIZE

PAGE_BYTES = 24_000_000  # so that it can be sent by mail
PAPERS_FIGURES = ("Parent moves", "Child moves", "Mean move", "Coverage")


def write_survey_report(folder: Path, result: Result | None) -> Path:
    """What the folder lacks of the result, the map and the journal is made from its traces."""
    if result and result.get("job") == "plan":
        raise InputError(
            f"{folder} holds a plan, and not a run. Its sheet is plan.html: "
            "to draw that again, repeat `trigpoint plan` with --overwrite."
        )
    with TemporaryDirectory(prefix="trigpoint-") as name:
        scratch, problems = Path(name), []

        def restored(part: str) -> Path:
            if (folder / part).exists() or not any(folder.glob("*.mcap")):
                return folder
            if not (scratch / "result.json").exists():
                rebuild(folder, scratch)
            return scratch

        found = read_result(restored("result.json") / "result.json") if result is None else result
        grid = read_map(restored("map.yaml") / "map.yaml")

        def path_of(part: str) -> Path:
            return restored(part) / part

        def render() -> str:
            history, cloud, scans = None, None, summarise(found).scans
            try:
                if scans and (journal := FolderJournal.reopened(restored(f"journal/{RULES}"))):
                    x, y = found["robots"][PARENT]["start"][:2]
                    history = read_history(journal, (x, y), scans)
                    problems.extend(history.problems)
                    heights = history.ground.height_range if history.ground else None
                    cloud = shown_cloud(
                        found, journal, history.stations, heights, path_of, problems
                    )
                elif scans and (folder / "journal").exists():
                    raise InputError(f"journal/{RULES} is missing.")
            except (InputError, OSError) as error:
                problems.append(f"The slider and the cloud are left out: {error}")
            drawn = partial(_render, found, _in_the_steps_frame(grid, found), history, problems)
            text = drawn(cloud)
            if cloud and (excess := len(text.encode(errors="replace")) - PAGE_BYTES) > 0:
                return drawn(cloud.smaller_by(excess))
            return text

        def sheet() -> str:
            try:
                journal = FolderJournal.reopened(restored(f"journal/{RULES}"))
            except (InputError, OSError):  # The sheet then says what is not recorded.
                journal = None
            return accuracy_sheet(found, journal.rules if journal else None)

        page = write_page(folder, "survey", render)
        write_page(folder, "survey", sheet, SHEET)
        for problem in problems:
            warn(problem, stacklevel=2)
        return page


def _in_the_steps_frame(grid: Grid, result: Result) -> Grid:
    """A map in site coordinates keeps its own rows and columns, so it is drawn with north up."""
    if not (site := result.get("site_frame")):
        return grid
    frame, (x, y, yaw) = Pose(site["east"], site["north"], site["rotation"]), grid.origin
    scale = site.get("scale", 1.0)
    x, y = (value / scale for value in frame.inward((x, y)))
    return replace(grid, resolution=grid.resolution / scale, origin=(x, y, yaw - frame.heading))


def _render(
    result: Result,
    grid: Grid,
    history: History | None,
    problems: list[str],
    cloud: ShownCloud | None,
) -> str:
    summary = summarise(result)
    shown = figures(summary)
    shown["Floor mapped"] = f"{np.count_nonzero(grid.cells == FREE) * grid.resolution**2:,.0f} m²"
    headline = (
        "Coverage",
        JOINED,
        "Floor mapped",
        "Scans",
        "Worst error",
        ELLIPSE,
        "Driven",
        "Duration",
    )
    warnings = "".join(f"<p>{html_text(warning)}</p>" for warning in (*summary.warnings, *problems))
    limits = history.limits if history else SurveyLimits()
    ground, robots = history.ground if history else None, result["robots"]
    plan, frame = site_plan(grid, result, limits, ground)
    has_heights = any(len(scan["estimate"]) > 2 for scan in steps_of(result, "scan"))
    return fill(
        "trigpoint.jobs.survey.report",
        "survey.html",
        "survey",
        styles=("symbols.css", "survey.css"),
        scripts=("player.js", "corners.js", "cloud.js") if history else (),
        data=history
        and {"story": player_data(result, history, frame), "cloud": cloud and cloud.packed()},
        site=html_text(result.get("site") or "Site survey"),
        status=html_text(summary.status),
        tone="good" if summary.status in ("complete", *LIMITS) else "warn",
        settings=html_text(" · ".join(_settings(result))),
        headline=tiles(
            {name: shown[name] for name in headline if shown.get(name, ABSENT) != ABSENT}
        ),
        warnings=warnings and f'<section class="card warn"><h2>Warnings</h2>{warnings}</section>',
        plan=plan,
        aspect=f"{SIZE / frame.height:.4f}",
        reasons=_reasons_legend(history) if history else "",
        ground=_ground_legend(ground.height_range) if ground else "",
        wall="wall or hazard" if has_heights and not ground else "wall",
        fences='<span><i class="key boundary"></i>boundary</span>' * bool(limits.boundary)
        + '<span><i class="key no-go"></i>no-go</span>' * bool(limits.no_go)
        + scenario_legend(result),
        cloud=f"{cloud.count:,} points of {cloud.source}." if cloud else "",
        ellipses='<label><input type="checkbox" id="show-ellipses" checked><i class="key ellipse">'
        f"</i>95% ellipses, {magnification(grid, result):,.0f} times enlarged</label>"
        if summary.largest_ellipse_mm
        else "",
        robots="".join(
            f'<label><input type="checkbox" id="show-{robot_class(robots, name)}" checked>'
            f'<i class="key line {robot_class(robots, name)}"></i>{html_text(name)}</label>'
            for name in robots
        ),
        moves=html_table(PAPERS_FIGURES, [[shown[name] for name in PAPERS_FIGURES]])
        + _robots_table(summary),
        shadows=shadows_key(result),
        chart=_chart(result, history),
        sections=collisions_card(result)
        + unreached_card(result)
        + shadows_card(result)
        + batteries_card(result)
        + faults_card(result)
        + _tie(result)
        + _scans(result),
    )


def _reasons_legend(history: History) -> str:
    by_clusters = any(len(plan.choice.clusters) for plan in history.plans)
    names = {
        "frontier": "frontier, by cluster" if by_clusters else "frontier",
        "candidate": "candidates" if by_clusters else "candidates and tour",
        "region": "AND region",
        **({"graph": "visibility graph"} if by_clusters else {}),
        "onward": "route and subgoals",
    }
    return "".join(
        f'<label class="reason"><input type="checkbox" id="show-{kind}" checked>'
        f'<i class="key {kind}"></i>{name}</label>'
        for kind, name in names.items()
    )


def _ground_legend(height_range: tuple[float, float]) -> str:
    legend, key = ground_legend(height_range), '<i class="key" style="background:{}"></i>'.format
    scale = key(legend["gradient"]) + "".join(f"<b>{tick}</b>" for tick in legend["ticks"])
    keys = "".join(f"<span>{key(colour)}{name}</span>" for name, colour in legend["hazards"])
    return (
        '<div class="ground-legend">'
        f'<span>ground height (m)<span class="heights">{scale}</span></span>{keys}</div>'
    )


def _settings(result: Result) -> Iterable[str]:
    if result.get("planner") is not None:
        yield f"{result['planner']} planner"
    if result.get("seed") is not None:
        yield f"seed {result['seed']}"
    yield f"scan range {result['scan_range']:g} m"
    yield "baseline {:g} to {:g} m".format(*result["baseline"])
    if result.get("from_traces"):
        yield "rebuilt from the traces"


def _robots_table(summary: Summary) -> str:
    moves = {PARENT: summary.parent_moves, **summary.child_moves}
    rows = [(name, count, f"{summary.metres[name]:,.1f} m") for name, count in moves.items()]
    return html_table(("Robot", "Moves", "Driven"), rows)


def _chart(result: Result, history: History | None) -> str:
    percents = [scan.get("coverage_percent") for scan in steps_of(result, "scan")]
    known = [value for value in percents if value is not None]
    if not known or len(known) < len(percents):
        if not (history and (most := max(history.areas, default=0))):
            return ""
        note = f"As a share of the {most:,.0f} m² mapped. The true floor is not known."
        shares = [100 * area / most for area in history.areas]
        return section("Floor mapped by scan", note, coverage_chart(shares))
    note = "The share of the reachable floor that has been in view."
    return section("Coverage by scan", note, coverage_chart(known))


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
    note = "Where the fleet stood by its own measure, and the semi-axes of its error ellipse."
    rows = list(zip(*columns.values(), strict=True))
    return section("Scan stations", note, html_table(list(columns), rows))


def _ellipse_text(scan: Result) -> str:
    ellipse = scan.get("ellipse")
    return "{major_mm:.1f} by {minor_mm:.1f} mm".format_map(ellipse) if ellipse else ABSENT


def _tie(result: Result) -> str:
    if not (site := result.get("site_frame")):
        return ""
    note = (
        "The map, the cloud and stations.csv are in site coordinates, and north is up. Places on "
        f"this page are in the survey's frame, whose origin is at {site['east']:.3f} E, "
        f"{site['north']:.3f} N, turned by {math.degrees(site['rotation']):.3f}° with a standard "
        f"deviation of {math.degrees(site['rotation_sigma']):.3f}°. The ellipses leave that out."
    )
    if crs := result.get("crs"):
        note += f" {crs['statement']}"
    rows = [
        (
            miss["robot"],
            *(measure(miss[axis], "{:+z.3f} m") for axis in ("east", "north", "height")),
        )
        for miss in site["residuals"]
    ]
    return section(
        "Site coordinates", note, html_table(("Residual", "East", "North", "Height"), rows)
    )
