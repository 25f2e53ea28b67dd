"""`trigpoint survey`: three simulated robots map a site that they have never seen."""

import json
import sys
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from trigpoint.cli.support import options
from trigpoint.cli.support.job_run import RunFlags, run_options
from trigpoint.cli.support.options import json_option, print_json, resolution_option
from trigpoint.cli.support.progress import working
from trigpoint.cli.support.terminal import columns, is_terminal, printable
from trigpoint.common.errors import InputError
from trigpoint.planning.ending import BATTERY_FLAT, BATTERY_TOO_SMALL, LIMITS, NOT_HOME
from trigpoint.planning.geometry import Point
from trigpoint.planning.strategies import PLANNER_NAMES

if TYPE_CHECKING:
    from trigpoint.maps.meshes.mesh import Mesh
    from trigpoint.maps.occupancy.grid import Grid
    from trigpoint.planning.rules import PlannerName, SurveyRules

LISTED_REASONS = 3
SPEED = 150.0
SHORTEST_CHARGE = 120.0  # [s] of real time, since batteries drain while the planner works too
EMULATED_SPEED = 20.0  # A base is steered ten times a simulated second, over a real port.
MENDS = {
    BATTERY_TOO_SMALL: " A charge does not last to the next scan and back. Raise --battery.",
    BATTERY_FLAT: " A robot's battery ran flat. Raise --battery.",
}


@click.command("survey")
@click.argument("map_path", metavar="[MAP]", type=Path, required=False)
@click.option(
    "--site", "builtin", type=click.Choice(["building", "yard"], case_sensitive=False),
    help="With no MAP, the built-in site: flat, or in 3D.  [default: building]",
)  # fmt: skip
@options.start("a roomy place", height_allowed=True)
@options.scan_range
@options.baseline
@options.radius(0.35)
@click.option(
    "--planner", type=click.Choice(PLANNER_NAMES, case_sensitive=False), default="default",
    show_default=True, help="Ours, or the published method.",
)  # fmt: skip
@click.option(
    "--boundary", metavar="POLYGON",
    help='No robot leaves it. Corners as "X,Y X,Y ...", or a CSV or GeoJSON file.',
)  # fmt: skip
@click.option("--no-go", multiple=True, metavar="POLYGON", help="No robot touches it. Repeatable.")
@click.option(
    "--polygons-in", type=click.Choice(["starts", "site"], case_sensitive=False),
    help="The frame of --boundary and --no-go.  [default: the one that puts each near the control]",
)  # fmt: skip
@click.option("--time-budget", metavar="TIME", help="End within this time, such as 45m or 1h30m.")
@click.option(
    "--battery", metavar="TIME",
    help="How long each robot runs on a charge, such as 90m. The fleet goes home to charge.",
)  # fmt: skip
@options.coverage()
@click.option(
    "--cover", type=click.Choice(["floor", "surfaces"], case_sensitive=False), default="floor",
    show_default=True, help="With surfaces, go on to fill shadows on walls, ceilings and objects.",
)  # fmt: skip
@click.option("--return", "return_to_start", is_flag=True, help="End back at the start.")
@click.option(
    "--control", multiple=True, metavar="ROBOT=E,N[,H]",
    help="The site coordinates of a robot's start. Give two or three.",
)  # fmt: skip
@click.option(
    "--targets", metavar="FILE.csv",
    help="Prisms on known marks, under the header name,x,y,east,north,height,role.",
)  # fmt: skip
@click.option(
    "--crs", metavar="EPSG:N",
    help="The projected system of the site coordinates. Its scale factor is applied.",
)  # fmt: skip
@options.clouds
@options.spacing
@click.option(
    "--scenario", "scenario_path", type=Path, metavar="FILE.toml",
    help="Add the people, doors and glass of this file to the site.",
)  # fmt: skip
@options.emulate
@resolution_option
@click.option(
    "--units", type=click.Choice(["m", "cm", "mm", "km", "in", "ft"], case_sensitive=False),
    help="A mesh's unit of length.  [default: the file's own, or m]",
)  # fmt: skip
@click.option(
    "--up", type=click.Choice(["y", "z"], case_sensitive=False),
    help="A mesh's upward axis.  [default: the file's own, or z]",
)  # fmt: skip
@click.option(
    "--max-slope-deg", type=options.POSITIVE, metavar="D",
    help="The steepest ground that a robot can cross.  [default: 15, on a mesh]",
)  # fmt: skip
@click.option(
    "--max-step", type=options.POSITIVE, metavar="M",
    help="The highest step and deepest dip that a robot can cross.  [default: 0.05, on a mesh]",
)  # fmt: skip
@click.option(
    "--min-hole", type=options.POSITIVE, metavar="M",
    help="On a mesh, the smallest hole that would trap a wheel.  [default: 0.3]",
)  # fmt: skip
@click.option(
    "--levelling-range-deg", type=options.POSITIVE, metavar="D",
    help="On a mesh, the tilt up to which the total station levels itself.  [default: 8]",
)  # fmt: skip
@run_options("survey", f"{SPEED:g}, {EMULATED_SPEED:g} with --emulate")
@json_option
def command(
    map_path: Path | None,
    builtin: str | None,
    start: tuple[float, ...] | None,
    scan_range: float,
    baseline: tuple[float, float],
    radius: float,
    planner: "PlannerName",
    boundary: str | None,
    no_go: tuple[str, ...],
    polygons_in: Literal["starts", "site"] | None,
    time_budget: str | None,
    battery: str | None,
    coverage: str | None,
    cover: str,
    return_to_start: bool,
    control: tuple[str, ...],
    targets: str | None,
    crs: str | None,
    clouds: tuple[str, ...],
    spacing: float | None,
    scenario_path: Path | None,
    emulate: bool,
    resolution: float | None,
    units: str | None,
    up: str | None,
    max_slope_deg: float | None,
    max_step: float | None,
    min_hole: float | None,
    levelling_range_deg: float | None,
    as_json: bool,
    **run_flags: Any,
) -> int:
    """Survey a site with three cooperating robots, in simulation.

    MAP is the true site, which the robots never see. A 2D map has a level floor: a ROS map_server
    YAML file, an image with --resolution, or a Moving AI .map file. A mesh may have slopes, holes,
    steps and overhangs: PLY, OBJ, STL, glTF, GLB or COLLADA. Without MAP, a built-in site is
    surveyed.
    Ctrl-C stops the robots and writes what they have found so far.
    """
    from trigpoint.jobs.survey.ground_settings import from_flag, ground_from_flags
    from trigpoint.jobs.survey.limits import (
        Wording,
        battery_from_flag,
        limits_from_flags,
        refuse_misplaced,
        with_cover,
    )
    from trigpoint.jobs.survey.rig_settings import LEVELLING_RANGE
    from trigpoint.jobs.survey.scenario_file import read_scenario
    from trigpoint.jobs.survey.simulation import (
        SimulatedSurvey,
        run_as_processes,
        run_in_virtual_time,
    )
    from trigpoint.jobs.survey.sites import (
        BUILDING,
        BUILTIN_TITLES,
        builtin_start,
        is_3d_site,
        misplaced_setting,
        read_true_site,
    )
    from trigpoint.planning.readings import Rig, Slip
    from trigpoint.planning.rules import SurveyRules
    from trigpoint.sim.survey.scenario import with_walls
    from trigpoint.sim.survey.target_places import misplaced_targets

    flags = RunFlags("survey", **run_flags)
    limits = {"max_slope_deg": max_slope_deg, "max_step": max_step, "min_hole": min_hole}
    of_site = {"site": builtin, "resolution": resolution, "units": units, "up": up, **limits}
    of_site["levelling_range_deg"] = levelling_range_deg
    given = [name for name, value in of_site.items() if value is not None]
    if fault := misplaced_setting(map_path, builtin, given):
        raise InputError(f"--{fault[0].replace('_', '-')} {fault[1]}. Leave it out.")
    ground = ground_from_flags(limits) if is_3d_site(map_path, builtin) else None
    rig = Rig()
    if levelling_range_deg is not None:
        rig = Rig(levelling_range=from_flag(LEVELLING_RANGE, levelling_range_deg))
    brief = limits_from_flags(
        boundary,
        no_go,
        time_budget,
        coverage,
        return_to_start,
        control,
        targets=targets,
        crs=crs,
        polygons_in=polygons_in,
    )
    brief = with_cover(brief, cover, Wording())
    runtime = battery_from_flag(battery)
    slip = Slip() if emulate else None
    rules = SurveyRules(scan_range, baseline, radius, planner, rig, slip, brief, ground)
    rules.check({"scan_range": "--range", "baseline": "--baseline", "radius": "--radius"})
    site = read_true_site(map_path, builtin, resolution, units, up)
    usual_start = start or (None if map_path else builtin_start(builtin))
    scenario = read_scenario(scenario_path, site) if scenario_path else None
    try:
        rules, starts, height = _set_out(with_walls(site, scenario), start, usual_start, rules)
    except InputError as error:
        if scenario is None:
            raise
        _set_out(site, start, usual_start, rules)  # If the site alone is at fault, this says how.
        raise InputError(
            f"{error} A door or a pane of glass in {scenario_path} counts as a wall there."
        ) from error
    misplaced = misplaced_targets(site, rules, height)
    refuse_misplaced(misplaced, Wording(), Path(targets) if targets else None)
    title = map_path.name if map_path else BUILTIN_TITLES[builtin or BUILDING]
    survey = SimulatedSurvey(
        site, title, starts, rules, flags.seed, Path(), emulate, height, scenario, runtime
    )
    if scenario and scenario.people:
        survey.make_world()  # It refuses people who have no room, while nothing is yet written.
    with flags.begin() as run:
        folder = run.folder
        survey = replace(survey, folder=folder)
        with run.progress(lambda job: f"scan {job.scans}: {job.mapped_m2:,.0f} m² mapped") as show:
            if flags.processes:
                speed = flags.speed or _usual_speed(emulate, runtime)
                status = run_as_processes(survey, speed, show, run.interrupted, run.watcher)
            else:
                status = run_in_virtual_time(
                    survey, show, run.interrupted, flags.faults, run.watcher
                )
        _convert_cloud(folder, clouds, spacing)
        faults = _report(folder, as_json)
        run.leave_if_interrupted(status)
        if status.status and status.status.endswith(NOT_HOME):
            raise click.ClickException(
                f"the survey ended as `{status.status.removesuffix(NOT_HOME)}`, but not every "
                f"robot could get back to its start. The results are in {folder}."
            )
        if status.status not in ("complete", *LIMITS):
            raise click.ClickException(
                f"the survey ended as `{status.status}`, before it was complete."
                + MENDS.get(status.status or "", "")
            )
        if faults:
            raise click.ClickException(f"{' and '.join(faults)}: see the report.")
    return 0


def _usual_speed(emulate: bool, runtime: float | None) -> float:
    speed = EMULATED_SPEED if emulate else SPEED
    return speed if runtime is None else min(speed, max(runtime / SHORTEST_CHARGE, 1.0))


def _set_out(
    site: "Grid | Mesh",
    start: tuple[float, ...] | None,
    usual_start: tuple[float, ...] | None,
    rules: "SurveyRules",
) -> tuple["SurveyRules", dict[str, Point], float]:
    """The rules with their geofence in the frame of the starts, the starts, and their height."""
    from trigpoint.jobs.survey.limits import Wording, check_starts, place_polygons

    brief = rules.brief
    if not brief.is_fenced:
        return rules, *_place_robots(site, usual_start, rules)
    has_marks = any(mark.role == "control" for mark in brief.targets)
    if has_marks or not brief.control or brief.polygons_in == "starts":
        rules = replace(rules, brief=place_polygons(brief, {}, Wording()))
        return rules, *_place_robots(site, start, rules)
    # The starts tie the polygons to the site, so the robots are set down before there is a fence.
    bare = replace(rules, brief=replace(brief, boundary=None, no_go=(), control=()))
    starts, height = _place_robots(site, usual_start, bare)
    rules = replace(rules, brief=place_polygons(brief, starts, Wording()))
    if rules.brief == brief:
        return rules, *_place_robots(site, start, rules)
    check_starts(rules, starts, Wording())
    return rules, starts, height


def _place_robots(
    site: "Grid | Mesh", start: tuple[float, ...] | None, rules: "SurveyRules"
) -> tuple[dict[str, Point], float]:
    """Each robot's start, and the height of the ground under the parent."""
    from trigpoint.jobs.survey.limits import Wording, check_geofence, check_starts
    from trigpoint.maps.occupancy.grid import Grid
    from trigpoint.sim.survey.start import place_within_geofence
    from trigpoint.sim.survey.target_places import clear_of_targets

    point = None if start is None else (start[0], start[1])
    if start is not None and len(start) > 2 and isinstance(site, Grid):
        raise InputError(
            f"--start {','.join(f'{value:g}' for value in start)} is not a point on a 2D map, "
            "which has no heights. Write two numbers with decimal points, such as 4.5,-2."
        )
    if point is not None:
        check_geofence(rules, {"parent": point}, Wording())

    def place(ground: "Grid | Mesh") -> tuple[dict[str, Point], float]:
        if isinstance(ground, Grid):
            return place_within_geofence(ground, point, rules), 0.0
        from trigpoint.sim.survey.mesh_start import place_on_mesh

        return place_on_mesh(ground, start, rules)

    starts, height = clear_of_targets(place, site, point, rules)
    check_starts(rules, starts, Wording())
    return starts, height


def _convert_cloud(folder: Path, formats: tuple[str, ...], spacing: float | None) -> None:
    from trigpoint.jobs.survey.export import deliver_cloud

    if formats or spacing:
        with working(lambda: "writing the cloud"):
            deliver_cloud(folder, formats, spacing)


def _report(folder: Path, as_json: bool) -> list[str]:
    """Write the page, print the table, and return what harm the robots came to."""
    from trigpoint.jobs.survey.report.shadows import shadows_left
    from trigpoint.jobs.survey.report.summary import (
        area_text,
        areas_by_reason,
        figures,
        left_unseen,
        summarise,
        summary_table,
    )
    from trigpoint.report.page import write_report

    with working(lambda: "drawing the report"):
        page = write_report(folder)
    result = json.loads((folder / "result.json").read_bytes())
    summary, left = summarise(result), result["unreached"]
    struck, collisions = result["faults_injected"], len(result["collisions"])
    faults = [f"robots collided {collisions} times"] if collisions else []
    faults += [
        f"{flat['robot']} ran flat" for flat in result.get("batteries", {}).get("ran_flat", ())
    ]
    if as_json:
        print_json(
            {**asdict(summary), "unreached": left, "faults_injected": struck, "out": str(folder)}
        )
        return faults
    if struck:
        kinds = Counter(fault["kind"].replace("_", " ") for fault in struck)
        click.echo(f"Faults: {', '.join(f'{kind} {n}' for kind, n in sorted(kinds.items()))}.")
    if left:
        click.echo(left_unseen(result))
        for reason, _, area in areas_by_reason(result)[:LISTED_REASONS]:
            click.echo(printable(f"  {area_text(area)}: {reason}"))
    if "shadows" in result:
        click.echo(shadows_left(result))
    if crs := result.get("crs"):
        click.echo(crs["statement"])
    click.echo(f"Report: {click.format_filename(page)}")
    if is_terminal(sys.stdout):
        from rich.console import Console

        Console().print(summary_table(summary))
    else:
        click.echo(columns(list(figures(summary).items())))
        for warning in summary.warnings:
            click.echo(printable(f"Warning: {warning}"))
    return faults
