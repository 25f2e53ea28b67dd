"""`trigpoint export`: an earlier survey's results, in today's formats."""

from dataclasses import asdict
from pathlib import Path

import click

from trigpoint.cli.support import options
from trigpoint.cli.support.interrupts import interrupts
from trigpoint.cli.support.options import json_option, print_json
from trigpoint.cli.support.progress import working
from trigpoint.cli.support.terminal import printable


@click.command("export")
@click.argument("run", metavar="RUN", type=Path)
@options.out(None)
@options.clouds
@options.spacing
@options.overwrite
@json_option
def command(
    run: Path,
    out: Path,
    clouds: tuple[str, ...],
    spacing: float | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Write a survey's cloud, as LAZ and E57, its floor plan, map and stations again.

    RUN is the folder of its results, from any release, and is not changed. They are made from its
    journal, or else from the coordinator's *.mcap traces.
    """
    from trigpoint.cli.support.output import results_folder
    from trigpoint.jobs.survey.export import check_exportable, export_run

    check_exportable(run, out)
    with (
        interrupts(),
        results_folder(out, "survey", overwrite=overwrite, inputs=[]) as folder,
        working(lambda: f"exporting {run.name}"),
    ):
        done = export_run(run, folder, clouds, spacing)
    if as_json:
        print_json({**asdict(done), "out": str(folder)})
        return
    click.echo(f"wrote {', '.join(done.files)} to {click.format_filename(folder)}")
    click.echo(f"{done.points:,} points, from the run's {done.source}")
    for warning in done.warnings:
        click.echo(printable(f"Warning: {warning}"))
