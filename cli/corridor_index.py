"""`trigpoint corridor index`: the occupancy of each cell of a corridor, from a sonar log."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trigpoint.cli.options import NON_NEGATIVE, POSITIVE, json_option, print_json
from trigpoint.runtime.files import InputError

if TYPE_CHECKING:
    from trigpoint.actors.corridor.log_file import SonarLog
    from trigpoint.actors.corridor.log_index import Recording
    from trigpoint.actors.corridor.occupancy import Cell, Indexed

POOR_FIT_PERCENT = 80
CONE_SLACK_DEG = 5  # Shallow boxes along both walls can mimic a few degrees.
# In cells. No two logs of one corridor end at quite the same place.
END_SLACK = 0.1
OVERRUN = 0.5


@dataclass(frozen=True)
class _Destination:
    store: Path
    name: str
    start: str | None
    end: str | None
    reverse: bool


@click.command("index")
@click.argument("path", metavar="LOG.csv", type=Path)
@click.option("--width", type=POSITIVE, required=True, metavar="W", help="From wall to wall.")
@click.option("--cell", type=POSITIVE, metavar="L", help="A cell's length.  [default: the width]")
@click.option("--length", type=POSITIVE, metavar="L",
              help="The corridor's length.  [default: as stored, or the log's]")  # fmt: skip
@click.option("--units", type=click.Choice(["m", "in"], case_sensitive=False), default="m",
              show_default=True, help="Of every length: flags, log and output.")  # fmt: skip
@click.option("--ring-radius", type=NON_NEGATIVE, metavar="R",
              help="Ranges start at this rim.  [default: 11.2 in, 0.28448 m]")  # fmt: skip
@click.option("--max-range", type=POSITIVE, metavar="R",
              help="This or more is no echo.  [default: 255 in, 6.477 m]")  # fmt: skip
@click.option("--cone-deg", type=NON_NEGATIVE, default=0.0, metavar="D",
              help="A beam's full width in degrees.  [default: 0, thin rays]")  # fmt: skip
@click.option("--sonars", type=click.Choice(["measurable", "diagonal"]), default="measurable",
              show_default=True, help="All that reach a wall, or the slanting ones.")  # fmt: skip
@click.option("--front", metavar="SONAR",
              help="The name or number of the forward sonar.  [default: the first]")  # fmt: skip
@click.option("--clockwise", is_flag=True, help="The sonars' numbers rise clockwise.")
@click.option("--columns", metavar="PREFIX",
              help="How the sonars' names begin, if other columns are numbered too.")  # fmt: skip
@click.option("--rate", type=POSITIVE, metavar="HZ", help="Rows a second, for a log with no x.")
@click.option("--speed", type=POSITIVE, metavar="V", help="Units a second, for a log with no x.")
@click.option("--store", type=Path, metavar="FILE", help="Record the indices in this store.")
@click.option("--name", metavar="NAME", help="The corridor's name in the store.")
@click.option("--from", "start", metavar="A", help="The junction where the corridor starts.")
@click.option("--to", "end", metavar="B", help="The junction where it ends.")
@click.option("--reverse", is_flag=True, help="The robot drove from its end to its start.")
@json_option
def command(
    path: Path,
    columns: str | None,
    store: Path | None,
    name: str | None,
    start: str | None,
    end: str | None,
    reverse: bool,
    as_json: bool,
    **how: Any,
) -> None:
    """Compute each cell's occupancy from a sonar log.

    LOG.csv, of up to 1 GB, has a header, a column x for the distance travelled along the corridor,
    and a numbered column for each sonar, such as s0 to s15 or US1 to US24.
    """
    from trigpoint.actors.corridor.log_file import read_log
    from trigpoint.actors.corridor.log_index import Recording, index_log

    destination = _destination(store, name, start, end, reverse)
    recording = Recording(**how)
    recording.check()
    log = read_log(path, columns)
    try:
        if destination and recording.length is None:
            recording = replace(recording, length=_length(destination, log, recording))
        indexed = index_log(log, recording)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    result = _describe(log, recording, indexed)
    _warn(path, result, recording)
    if destination:
        result["stored"] = _record(destination, path, recording, indexed)
    if as_json:
        print_json(result)
    else:
        _print(result)


def _destination(
    store: Path | None, name: str | None, start: str | None, end: str | None, reverse: bool
) -> _Destination | None:
    if store is None:
        if name or start or end or reverse:
            raise InputError("--name, --from, --to and --reverse are for a store. Add --store.")
        return None
    if not name:
        raise InputError("--store needs the corridor's name. Add --name.")
    if (start is None) != (end is None):
        raise InputError("--from and --to name the corridor's two ends. Give both, or neither.")
    return _Destination(store, name, start, end, reverse)


def _length(to: _Destination, log: SonarLog, recording: Recording) -> float:
    """The corridor's length: as stored, or else the log's, in whole cells if it is nearly so."""
    from trigpoint.actors.corridor.log_index import METRES, distances
    from trigpoint.actors.corridor.store import open_store

    cell, units = recording.cell or recording.width, recording.units
    driven = float(distances(log, recording).max())
    if to.store.exists():
        with open_store(to.store, write=False) as store:
            lengths = {known.name: known.length / METRES[units] for known in store.corridors()}
        if stored := lengths.get(to.name):
            if driven > stored + OVERRUN * cell:
                raise InputError(
                    f"it runs for {driven:g} {units}, but {to.store} remembers {to.name!r} as "
                    f"{stored:g} {units} long. Check --name, or cut the log short with --length."
                )
            return stored
    if driven <= 0:
        raise InputError("x never rises above 0. Measure it from the corridor's start.")
    whole = round(driven / cell, 0) * cell
    return whole if whole and abs(whole - driven) <= END_SLACK * cell else driven


def _trusted(cell: Cell) -> bool:
    return 2 * cell.fitting > cell.samples


def _record(to: _Destination, path: Path, recording: Recording, indexed: Indexed) -> dict[str, Any]:
    from trigpoint.actors.corridor.log_index import METRES
    from trigpoint.actors.corridor.store import open_store

    percents = [cell.occupancy_percent if _trusted(cell) else None for cell in indexed.cells]
    count = sum(percent is not None for percent in percents)
    if not count:
        raise InputError(
            f"{path}: no cell fits the method, so nothing was stored. "
            "Check --width and --front, or leave out --store to see the figures."
        )
    # Indexing one recording twice must not count as two runs that agree.
    digest = hashlib.sha256(repr((path.stat().st_mtime_ns, percents)).encode()).hexdigest()
    run, unit = f"log-{digest[:12]}", METRES[recording.units]
    assert recording.length is not None
    sizes = (recording.length, recording.width, recording.cell or recording.width)
    with open_store(to.store) as store:
        store.declare(to.name, to.start, to.end, *(size * unit for size in sizes))
        repeat = any((old.run, old.reverse) == (run, to.reverse) for old in store.history(to.name))
        changes = store.record(to.name, percents, run=run, reverse=to.reverse)
    return {
        "name": to.name,
        "run": run,
        "cells": count,
        "repeat": repeat,
        "changes": [{**asdict(c), "start": c.start / unit, "end": c.end / unit} for c in changes],
    }


def _describe(log: SonarLog, recording: Recording, indexed: Indexed) -> dict[str, Any]:
    from trigpoint.actors.corridor.log_index import METRES, apparent_cone_deg, front_sonar

    unit, cells = METRES[recording.units], indexed.cells
    samples = sum(cell.samples for cell in cells)

    def tidy(value: float | None, unit: float = 1.0) -> float | None:
        return None if value is None else round(value / unit, 9) + 0.0  # No negative zero.

    return {
        "h0": tidy(indexed.h0, unit),
        "units": recording.units,
        "cell": recording.cell or recording.width,
        "sonars": len(log.names),
        "front": log.numbers[front_sonar(log, recording.front)],
        "cone_deg": recording.cone_deg,
        "apparent_cone_deg": apparent_cone_deg(log, recording),
        "dead_sonars": [log.numbers[position] for position in indexed.dead],
        "samples": samples,
        "samples_outside": len(log.ranges) - samples,
        "echo_percent": tidy(indexed.echo_percent),
        "fit_percent": tidy(100 * sum(cell.fitting for cell in cells) / samples),
        "cells": [
            {
                "number": cell.number + 1,
                "openness": tidy(cell.openness, unit),
                "occupancy_percent": tidy(cell.occupancy_percent),
                "samples": cell.samples,
                "fit_percent": tidy(100 * cell.fitting / cell.samples) if cell.samples else None,
            }
            for cell in cells
        ],
    }


def _warn(path: Path, result: dict[str, Any], recording: Recording) -> None:
    notes = []
    if result["sonars"] % 2 and recording.front is None:
        notes.append(
            f"a ring of {result['sonars']} sonars is unusual, and a missing column would turn "
            "every bearing. If none is missing, confirm the ring with --front."
        )
    if result["fit_percent"] < POOR_FIT_PERCENT:
        notes.append(
            f"only {result['fit_percent']:.1f}% of the samples fit the method. The others see "
            "farther than the walls of such a corridor, or do not see both, so the indices mean "
            "little. If it is a corridor, check --width, --front, --max-range and --cone-deg."
        )
    cone = result["apparent_cone_deg"]
    if cone is not None and abs(cone - recording.cone_deg) >= CONE_SLACK_DEG:
        notes.append(
            f"its ranges match beams {cone} degrees wide, but --cone-deg is "
            f"{recording.cone_deg:g}, so the indices are probably too "
            f"{'high' if cone > recording.cone_deg else 'low'}. Give --cone-deg {cone}, or the "
            "width in the sonars' data sheet."
        )
    if dead := result["dead_sonars"]:
        notes.append(f"no echo ever from sonar {', '.join(map(str, dead))}, which is left out.")
    if outside := result["samples_outside"]:
        notes.append(f"rows left out for lying before 0 or past the corridor's end: {outside:,}.")
    cells = result["cells"]
    if 2 * (empty := sum(not cell["samples"] for cell in cells)) > len(cells):
        notes.append(
            f"{empty:,} of {len(cells):,} cells have no sample. Check that the distance starts at "
            "0 and is in --units."
        )
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)


def _print(result: dict[str, Any]) -> None:
    units = result["units"]
    lines = [
        f"H0 is {result['h0']:.2f} {units}. The ring has {result['sonars']} sonars, number "
        f"{result['front']} in front. Cells are {result['cell']:g} {units} long.",
        f"{result['fit_percent']:.1f}% of {result['samples']:,} samples fit the method, and "
        f"{result['echo_percent']:.1f}% of the readings have an echo.",
        "",
        f"{'cell':>6}{'openness':>10}{'occupancy':>11}{'samples':>9}{'fit':>6}",
    ]
    for cell in result["cells"]:
        if cell["openness"] is None:
            lines.append(f"{cell['number']:>6}{'-':>10}{'-':>11}{cell['samples']:>9}{'-':>6}")
        else:
            lines.append(
                f"{cell['number']:>6}{cell['openness']:>10.2f}{cell['occupancy_percent']:>z10.1f}%"
                f"{cell['samples']:>9}{cell['fit_percent']:>5.0f}%"
            )
    if stored := result.get("stored"):
        done = "Already stored from this log" if stored["repeat"] else "Stored"
        lines.append(
            f"\n{done}: {stored['cells']} of {len(result['cells'])} cells of {stored['name']!r}."
        )
        lines += [
            f"Changed from {change['start']:g} to {change['end']:g} {units}: "
            f"was {change['before']:z.1f}%, now {change['after']:z.1f}%."
            for change in stored["changes"]
        ]
    click.echo("\n".join(lines))
