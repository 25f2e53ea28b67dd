"""`trigpoint survey`: three simulated robots map a site that they have never seen."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trigpoint.cli.options import (
    BASELINE,
    POINT,
    POSITIVE,
    SEED,
    json_option,
    print_json,
    resolution_option,
)
from trigpoint.cli.watching import checked_speed, open_page, watch_options
from trigpoint.planning.ending import LIMITS, NOT_HOME
from trigpoint.planning.geometry import Point

if TYPE_CHECKING:
    from trigpoint.planning.rules import PlannerName

INTERRUPTED = 130
SPEED = 150.0
EMULATED_SPEED = 20.0  # A base is steered ten times a simulated second, over a real port.


@click.command("survey")
@click.argument("map_path", metavar="[MAP]", type=Path, required=False)
@click.option("--start", type=POINT, help="The parent's start. [default: a roomy place]")
@click.option("--out", type=Path, metavar="DIR", help="For the results. [default: runs/survey-N]")
@click.option("--overwrite", is_flag=True, help="Replace the results that DIR already holds.")
@click.option("--seed", type=SEED, default=0, metavar="N", help="Of the noise. [default: 0]")
@click.option(
    "--range", "scan_range", type=POSITIVE, default=20.0, metavar="M", show_default=True,
    help="How far the scanner sees.",
)  # fmt: skip
@click.option(
    "--baseline", type=BASELINE, default="1.5:50", show_default=True,
    help="The allowed distance between parent and child at a sighting.",
)  # fmt: skip
@click.option(
    "--radius", type=POSITIVE, default=0.35, metavar="M", show_default=True, help="Each robot's."
)
@click.option(
    "--planner", type=click.Choice(["default", "paper"], case_sensitive=False), default="default",
    help="Ours, or the published method.",
)  # fmt: skip
@click.option(
    "--boundary", metavar="POLYGON",
    help='No robot leaves it. Corners as "X,Y X,Y ...", or a CSV or GeoJSON file.',
)  # fmt: skip
@click.option("--no-go", multiple=True, metavar="POLYGON", help="No robot touches it. Repeatable.")
@click.option("--time-budget", metavar="TIME", help="End within this time, such as 45m or 1h30m.")
@click.option("--coverage", metavar="PERCENT", help="End once this much of the floor is seen.")
@click.option("--return", "return_to_start", is_flag=True, help="End back at the start.")
@click.option(
    "--control", multiple=True, metavar="ROBOT=E,N[,H]",
    help="The site coordinates of a robot's start. Give two or three.",
)  # fmt: skip
@click.option(
    "--emulate", is_flag=True, help="Use the real drivers, on emulators whose wheels slip."
)
@click.option("--processes", is_flag=True, help="Run each node as a process, over loopback.")
@click.option(
    "--speed", type=POSITIVE, metavar="K",
    help=f"Simulated seconds a second, with --processes or --watch. [default: {SPEED:g}, "
    f"{EMULATED_SPEED:g} with --emulate, or less with --watch]",
)  # fmt: skip
@click.option("--faults", type=SEED, metavar="SEED", help="Inject faults, chosen by this seed.")
@resolution_option
@watch_options
@json_option
def command(
    map_path: Path | None,
    start: Point | None,
    out: Path | None,
    overwrite: bool,
    seed: int,
    scan_range: float,
    baseline: tuple[float, float],
    radius: float,
    planner: "PlannerName",
    boundary: str | None,
    no_go: tuple[str, ...],
    time_budget: str | None,
    coverage: str | None,
    return_to_start: bool,
    control: tuple[str, ...],
    emulate: bool,
    processes: bool,
    speed: float | None,
    faults: int | None,
    watch: bool,
    listen: str | None,
    resolution: float | None,
    as_json: bool,
) -> int:
    """Survey a site with three cooperating robots, in simulation.

    MAP is the true site, which the robots never see: a ROS map_server YAML file, an image with
    --resolution, or a Moving AI .map file. Without it, a built-in site is surveyed.
    Ctrl-C stops the robots and writes what they have found so far.
    """
    from trigpoint.cli.output import prepare_folder
    from trigpoint.cli.progress import polite_interrupts, progress_display
    from trigpoint.deploy.briefs import Wording, brief_from_flags, check_fence, check_starts
    from trigpoint.deploy.polygons import is_inline
    from trigpoint.deploy.processes import NodeLost, run_as_processes
    from trigpoint.deploy.simulated import SimulatedSurvey, run_in_virtual_time
    from trigpoint.maps.read import read_map
    from trigpoint.planning.readings import Slip
    from trigpoint.planning.rules import SurveyRules
    from trigpoint.runtime.errors import ActorError
    from trigpoint.sim.sites import BUILTIN_START, builtin_site
    from trigpoint.sim.start import place_within_brief

    speed = checked_speed("survey", watch, processes, speed, faults)
    brief = brief_from_flags(boundary, no_go, time_budget, coverage, return_to_start, control)
    slip = Slip() if emulate else None
    rules = SurveyRules(scan_range, baseline, radius, planner, slip=slip, brief=brief)
    rules.check({"scan_range": "--range", "baseline": "--baseline", "radius": "--radius"})
    if map_path is None:
        grid, site = builtin_site(), "built-in site"
        start = start or (None if brief.is_fenced else BUILTIN_START)
    else:
        grid, site = read_map(map_path, resolution), map_path.name
    if start is not None:
        check_fence(rules, {"parent": start}, Wording())
    starts = place_within_brief(grid, start, rules)
    check_starts(rules, starts, Wording())
    watcher = open_page(watch, listen, speed)
    with polite_interrupts() as interrupted:
        inputs = [map_path] if map_path else []
        inputs += [Path(text) for text in (boundary or "", *no_go) if not is_inline(text)]
        folder = prepare_folder(out, "survey", overwrite=overwrite, inputs=inputs, fleet=processes)
        survey = SimulatedSurvey(grid, site, starts, rules, seed, folder, emulate)
        try:
            with progress_display(
                "survey", lambda job: f"scan {job.scans}: {job.mapped_m2:,.0f} m² mapped"
            ) as show:
                if processes:
                    speed = speed or (EMULATED_SPEED if emulate else SPEED)
                    status = run_as_processes(survey, speed, show, interrupted, watcher)
                else:
                    status = run_in_virtual_time(survey, show, interrupted, faults, watcher)
        except (ActorError, NodeLost) as error:
            raise click.ClickException(f"{error}. The traces are in {folder}.") from error
        collisions = _report(folder, as_json)
    if status.status == "interrupted":
        return INTERRUPTED
    if status.status and status.status.endswith(NOT_HOME):
        raise click.ClickException(
            f"the survey ended as `{status.status.removesuffix(NOT_HOME)}`, but not every robot "
            f"could get back to its start. The results are in {folder}."
        )
    if status.status not in ("complete", *LIMITS):
        raise click.ClickException(
            f"the survey ended as `{status.status}`, before it was complete."
        )
    if collisions:
        raise click.ClickException(f"robots collided {collisions} times: see the report.")
    return 0


def _report(folder: Path, as_json: bool) -> int:
    """Write the page, print the table, and return the number of collisions."""
    from rich.console import Console

    from trigpoint.report.page import write_report
    from trigpoint.report.table import summarise, summary_table

    page = write_report(folder)
    result = json.loads((folder / "result.json").read_bytes())
    summary, left = summarise(result), result["unreached"]
    struck, collisions = result["faults_injected"], len(result["collisions"])
    if as_json:
        print_json(
            {**asdict(summary), "unreached": left, "faults_injected": struck, "out": str(folder)}
        )
        return collisions
    if struck:
        kinds = Counter(fault["kind"].replace("_", " ") for fault in struck)
        click.echo(f"Faults: {', '.join(f'{kind} {n}' for kind, n in sorted(kinds.items()))}.")
    if left:
        area, (x, y) = sum(place["area_m2"] for place in left), left[0]["centre"]
        click.echo(f"Left unseen: {area:.2f} m² or more in {len(left)} places, most at {x},{y}.")
    click.echo(f"Report: {click.format_filename(page)}")
    Console().print(summary_table(summary))
    return collisions
