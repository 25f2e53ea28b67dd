"""`trigpoint rover drive`: a simulated rover crosses ground that it has never seen."""

import json
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trigpoint.cli.options import POINT, POSITIVE, SEED, json_option, print_json
from trigpoint.cli.watching import checked_speed, open_page, watch_options
from trigpoint.planning.geometry import Point
from trigpoint.runtime.files import InputError

if TYPE_CHECKING:
    from trigpoint.actors.rover.decision import Mode

INTERRUPTED = 130
SPEED = 5.0
DECISIONS_A_LINE = 20
BULKY = ("path", "path_modes", "decision_log")  # Left to result.json.


@click.command("drive")
@click.argument("terrain", metavar="[TERRAIN]", type=Path, required=False)
@click.option("--start", type=POINT, help="[default: on open ground]")
@click.option("--goal", type=POINT, help="[default: on open ground, far from the start]")
@click.option(
    "--mode", type=click.Choice(["auto", "image", "dem"], case_sensitive=False), default="auto",
    show_default=True, help="Steer from the image, plan on an elevation map, or choose as it goes.",
)  # fmt: skip
@click.option(
    "--radius", type=POSITIVE, default=0.5, metavar="M", show_default=True, help="The rover's."
)
@click.option(
    "--max-step", type=POSITIVE, default=0.15, metavar="M", show_default=True,
    help="The highest rock and deepest pit that it can cross.",
)  # fmt: skip
@click.option(
    "--max-slope-deg", type=POSITIVE, default=20.0, metavar="D", show_default=True,
    help="The steepest ground that it can cross.",
)  # fmt: skip
@click.option("--seed", type=SEED, default=0, metavar="N", help="Of the noise. [default: 0]")
@click.option("--out", type=Path, metavar="DIR", help="For the results. [default: runs/rover-N]")
@click.option("--overwrite", is_flag=True, help="Replace the results that DIR already holds.")
@click.option("--field", type=SEED, metavar="SEED", help="Cross a rock field, chosen by this seed.")
@click.option("--resolution", type=POSITIVE, metavar="M", help="Metres a pixel of a height image.")
@click.option(
    "--height-scale", type=POSITIVE, metavar="M", help="Scales a height image's values to metres."
)
@click.option("--processes", is_flag=True, help="Run each node as a process, over loopback.")
@click.option(
    "--speed", type=POSITIVE, metavar="K",
    help=f"Simulated seconds a second, with --processes or --watch. [default: {SPEED:g}, "
    "or less with --watch]",
)  # fmt: skip
@click.option("--faults", type=SEED, metavar="SEED", help="Inject faults, chosen by this seed.")
@watch_options
@json_option
def command(
    terrain: Path | None,
    start: Point | None,
    goal: Point | None,
    mode: "Mode",
    seed: int,
    out: Path | None,
    overwrite: bool,
    field: int | None,
    resolution: float | None,
    height_scale: float | None,
    processes: bool,
    speed: float | None,
    faults: int | None,
    watch: bool,
    listen: str | None,
    as_json: bool,
    **limits: float,
) -> int:
    """Drive a simulated rover to a goal, across ground that it has never seen.

    TERRAIN is an ESRI ASCII grid, a GeoTIFF, or a height image with --resolution and
    --height-scale. Without it, the rover crosses a built-in rock field.
    Ctrl-C stops the rover and writes the drive so far.
    """
    from trigpoint.cli.output import prepare_folder
    from trigpoint.cli.progress import describe, polite_interrupts, progress_display
    from trigpoint.deploy.fleet import WORLD, WorldEntry
    from trigpoint.deploy.processes import NodeLost, run_fleet
    from trigpoint.deploy.rover_fleet import FARTHEST_GOAL, RoverJob, checked_spec, rover_fleet
    from trigpoint.deploy.rover_world import make_world
    from trigpoint.deploy.simulated import simulate
    from trigpoint.maps.terrain import read_terrain
    from trigpoint.runtime.errors import ActorError
    from trigpoint.runtime.faults import Faults
    from trigpoint.sim.fields import builtin_field, rock_field
    from trigpoint.sim.rover_places import choose_ends

    speed = checked_speed("rover", watch, processes, speed, faults)
    spec = checked_spec(limits, lambda key: f"--{key.replace('_', '-')}")
    if terrain is not None:
        if field is not None:
            raise InputError("TERRAIN and --field each name the ground. Leave one out.")
        ground, title = read_terrain(terrain, resolution, height_scale), terrain.name
    else:
        if resolution or height_scale:
            raise InputError(
                "--resolution and --height-scale describe an image. Name it as TERRAIN."
            )
        site = builtin_field() if field is None else rock_field(field)
        ground, start, goal = site.ground, start or site.start, goal or site.goal
        title = "built-in field" if field is None else f"rock field {field}"
    job = RoverJob(*choose_ends(ground, spec, start, goal), mode, spec)
    if math.dist(job.start, job.goal) > FARTHEST_GOAL:
        raise InputError(
            f"--goal is over {FARTHEST_GOAL:,.0f} m from the start. Give a nearer one."
        )
    world = WorldEntry(WORLD, None, resolution, title, speed or SPEED, height_scale, field)
    watcher = open_page(watch, listen, speed)
    with polite_interrupts() as interrupted:
        inputs = [terrain] if terrain else []
        folder = prepare_folder(out, "rover", overwrite=overwrite, inputs=inputs, fleet=processes)
        if terrain is not None:
            world = replace(world, map=Path(os.path.relpath(terrain.resolve(), folder.resolve())))
        fleet = rover_fleet(folder / "fleet.toml", job, world, seed)
        try:
            with progress_display("rover", partial(describe, "rover"), DECISIONS_A_LINE) as show:
                if processes:
                    status = run_fleet(fleet, show, interrupted, watcher)
                else:
                    bad_day = None if faults is None else Faults(faults)
                    status = simulate(
                        fleet, make_world(ground, job, seed), show, interrupted, bad_day, watcher
                    )
        except (ActorError, NodeLost) as error:
            raise click.ClickException(f"{error}. The traces are in {folder}.") from error
        _report(folder, as_json)
    if status.status == "interrupted":
        return INTERRUPTED
    if status.status != RoverJob.success:
        why = f" ({status.trouble})" if status.trouble else ""
        endings = {
            "unreachable": "the goal is unreachable within the rover's limits: see the report.",
            "collided": "the rover collided: see the report.",
        }
        raise click.ClickException(
            endings.get(status.status or "", f"the drive ended as `{status.status}`{why}.")
        )
    return 0


def _report(folder: Path, as_json: bool) -> None:
    from trigpoint.report.page import write_report

    page = write_report(folder)
    result = json.loads((folder / "result.json").read_bytes())
    if as_json:
        print_json({key: result[key] for key in result if key not in BULKY} | {"out": str(folder)})
        return
    if struck := result["faults_injected"]:
        click.echo(f"Faults: {len(struck)}, listed in the report.")
    by = result["decisions"]
    click.echo(
        f"{result['status'].replace('_', ' ').capitalize()} after {result['length']:.1f} m and "
        f"{result['seconds']:.0f} s, with {len(result['collisions'])} collisions.\n"
        f"Decisions: {by['image']} from the image, {by['dem']} from the elevation map.\n"
        f"Report: {click.format_filename(page)}"
    )
