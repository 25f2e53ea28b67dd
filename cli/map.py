"""`trigpoint map`: inspect maps, and make them from point clouds."""

import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trigpoint.cli.support import options
from trigpoint.cli.support.interrupts import interrupts
from trigpoint.cli.support.options import (
    NON_NEGATIVE,
    POSITIVE,
    json_option,
    print_json,
    resolution_option,
)
from trigpoint.cli.support.progress import working
from trigpoint.cli.support.terminal import printable
from trigpoint.common.errors import InputError
from trigpoint.common.input_files import input_among
from trigpoint.maps.heights import OBSTACLE_HEIGHTS

if TYPE_CHECKING:
    from trigpoint.maps.occupancy.grid import Grid

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}
_LEFT_OUT = {"not_finite": "not finite", "at_origin": "at 0,0,0", "strays": "far from the rest"}


@click.group("map")
def command() -> None:
    """Inspect maps, and make them from point clouds."""


@command.command()
@click.argument("map_path", metavar="MAP", type=Path)
@resolution_option
@json_option
def info(map_path: Path, resolution: float | None, as_json: bool) -> None:
    """Print a map's size, origin and cell counts.

    MAP is a ROS map_server YAML file, an image with --resolution, or a Moving AI .map file.
    """
    from trigpoint.maps.occupancy.read import read_map

    grid = read_map(map_path, resolution)
    if as_json:
        print_json(_facts(grid))
    else:
        _describe(grid)


@command.command("from-cloud")
@click.argument("cloud", type=Path)
@click.option(
    "--out", type=Path, required=True, metavar="MAP.yaml", help="The map. A PNG goes beside it."
)
@click.option(
    "--resolution", type=POSITIVE, metavar="M", help="Metres a cell. Unless set, suits the cloud."
)
@click.option(
    "--min-height", type=POSITIVE, default=OBSTACLE_HEIGHTS[0], show_default=True, metavar="M",
    help="Points nearer to the ground are floor.",
)  # fmt: skip
@click.option(
    "--max-height", type=POSITIVE, default=OBSTACLE_HEIGHTS[1], show_default=True, metavar="M",
    help="A robot passes under points that are higher.",
)  # fmt: skip
@click.option(
    "--gap", type=NON_NEGATIVE, metavar="M",
    help="Unseen floor up to this long is free. Unless set, 2 m or four cells.",
)  # fmt: skip
@click.option(
    "--units", type=click.Choice(list(UNITS), case_sensitive=False), default="m", show_default=True,
    help="Of the cloud. The map and the other flags are in metres.",
)  # fmt: skip
@options.overwrite
@json_option
def from_cloud(
    cloud: Path,
    out: Path,
    resolution: float | None,
    min_height: float,
    max_height: float,
    gap: float | None,
    units: str,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Make a map from a point cloud.

    CLOUD is a LAS, LAZ, PLY or PCD file with z up. Heights count from the ground at each place,
    so neither a slope nor a ceiling is an obstacle.
    """
    from trigpoint.maps.clouds.read import read_cloud
    from trigpoint.maps.clouds.to_grid import map_cloud
    from trigpoint.maps.occupancy.ros_yaml import MAX_RESOLUTION, MIN_RESOLUTION
    from trigpoint.maps.occupancy.write import write_map

    if min_height >= max_height:
        raise InputError(
            f"--min-height {min_height:g} is not below --max-height {max_height:g}. Change one."
        )
    if resolution is not None and not MIN_RESOLUTION <= resolution <= MAX_RESOLUTION:
        raise InputError(
            f"--resolution {resolution:g} is out of range. "
            f"Use {MIN_RESOLUTION:g} to {MAX_RESOLUTION:g} metres a cell."
        )
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {out}: a map is written as YAML. End its name with .yaml.")
    _check_targets(cloud, [out, out.with_suffix(".png")], overwrite)
    with interrupts(), working(lambda: f"mapping {cloud.name}"):
        grid, tally = map_cloud(
            cloud,
            lambda: read_cloud(cloud),
            resolution=resolution,
            heights=(min_height, max_height),
            gap=gap,
            unit=UNITS[units],
        )
        write_map(grid, out)
    if not grid.counts()["free"]:
        warnings.warn(
            f"{cloud}: no free floor was found. Check --units, and that z points up.", stacklevel=1
        )
    counts = asdict(tally)
    if as_json:
        print_json({**_facts(grid), **counts})
        return
    left_out = ", ".join(f"{counts[key]:,} {why}" for key, why in _LEFT_OUT.items() if counts[key])
    click.echo(f"points      {tally.points:,}" + (f"; left out: {left_out}" if left_out else ""))
    _describe(grid)
    click.echo(f"wrote       {out} and {out.with_suffix('.png').name}")


@command.command("convert-cloud")
@click.argument("source", metavar="IN", type=Path)
@click.argument("target", metavar="OUT", type=Path)
@options.spacing
@options.overwrite
@json_option
def convert(
    source: Path, target: Path, spacing: float | None, overwrite: bool, as_json: bool
) -> None:
    """Write a point cloud in another format.

    OUT ends with .las, .laz, .e57, .ply or .pcd. It receives every finite point, and the fields
    and the coordinate system as far as it can hold them. What it cannot is named.
    """
    from trigpoint.actors.coordinator.stations_table import poses_of
    from trigpoint.maps.clouds import convert as clouds

    _check_targets(source, [target], overwrite)
    with interrupts(), working(lambda: f"converting {source.name}"):
        poses = poses_of(source) if target.suffix.lower() == ".e57" else None
        done = clouds.convert(source, target, spacing, poses)
    if as_json:
        print_json({"points": done.points, "dropped": done.dropped})
    else:
        click.echo(f"wrote {done.points:,} points to {target}")
        if done.dropped:
            click.echo(printable(f"dropped: {', '.join(done.dropped)}"))


def _check_targets(source: Path, targets: list[Path], overwrite: bool) -> None:
    """Say what stands in the way of writing before the long work, not after it."""
    from trigpoint.common.input_files import open_input
    from trigpoint.deploy.node.state_folder import lock_results
    from trigpoint.jobs.survey.job import PRODUCTS

    open_input(source).close()
    for target in targets:
        try:
            if target.exists():
                if input_among([target], [source]):
                    raise InputError(f"{target}: this is the input. Choose another name.")
                if not target.is_file():
                    raise InputError(f"{target}: this is not a file. Choose another name.")
                if not overwrite:
                    raise InputError(
                        f"{target} exists. Choose another name, or add --overwrite to replace it."
                    )
            target.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise InputError(
                f"{target} cannot be written ({error.strerror}). Choose another folder."
            ) from error
    if any(target.name in PRODUCTS for target in targets):  # A run writes those names too.
        click.get_current_context().with_resource(lock_results(targets[0].parent, flag=""))


def _facts(grid: "Grid") -> dict[str, object]:
    size = {"width": grid.width, "height": grid.height, "resolution": grid.resolution}
    return {**size, "origin": grid.origin, **grid.counts()}


def _describe(grid: "Grid") -> None:
    x, y, yaw = grid.origin
    click.echo(
        f"size        {grid.width} x {grid.height} cells, "
        f"{grid.width * grid.resolution:g} x {grid.height * grid.resolution:g} m\n"
        f"resolution  {grid.resolution:g} m\n"
        f"origin      x {x:.12g} m, y {y:.12g} m, yaw {yaw:g} rad"
    )
    for kind, count in grid.counts().items():
        click.echo(f"{kind:<12}{count:,} cells, {count / grid.cells.size:.1%}")
