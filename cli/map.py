"""`trigpoint map`: inspect map files."""

from pathlib import Path

import click

from trigpoint.cli.options import json_option, print_json, resolution_option


@click.group("map")
def command() -> None:
    """Inspect map files."""


@command.command()
@click.argument("map_path", metavar="MAP", type=Path)
@resolution_option
@json_option
def info(map_path: Path, resolution: float | None, as_json: bool) -> None:
    """Print a map's size, origin and cell counts.

    MAP is a ROS map_server YAML file, an image with --resolution, or a Moving AI .map file.
    """
    from trigpoint.maps.read import read_map

    grid = read_map(map_path, resolution)
    counts = grid.counts()
    if as_json:
        size = {"width": grid.width, "height": grid.height, "resolution": grid.resolution}
        print_json({**size, "origin": grid.origin, **counts})
        return
    x, y, yaw = grid.origin
    click.echo(
        f"size        {grid.width} x {grid.height} cells, "
        f"{grid.width * grid.resolution:g} x {grid.height * grid.resolution:g} m\n"
        f"resolution  {grid.resolution:g} m\n"
        f"origin      x {x:.12g} m, y {y:.12g} m, yaw {yaw:g} rad"
    )
    for kind, count in counts.items():
        click.echo(f"{kind:<12}{count:,} cells, {count / grid.cells.size:.1%}")
