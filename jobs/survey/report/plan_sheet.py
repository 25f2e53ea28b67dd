"""plan.html: a sheet to print, from which a surveyor can set out a planned traverse by hand."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from trigpoint.jobs.survey.report.drawing import known_part, map_image
from trigpoint.jobs.survey.report.summary import percent
from trigpoint.maps.occupancy.grid import FREE, Grid
from trigpoint.planning.geometry import Point
from trigpoint.planning.known_site.field_book import PRISMS, FieldBookEntry
from trigpoint.planning.known_site.setting_out import SIGHT_ROOM, TAPE, TRIPOD_ROOM
from trigpoint.report.parts import Result, fill, html_table, html_text, place_text, section, tiles
from trigpoint.report.viewport import SCALE_BAR_HEIGHT, SIZE, Viewport, scale_bar
from trigpoint.sim.survey.walls import Floats, TrueWalls

SAMPLES_APART = 0.02  # [m] along a sight line
BACKSIGHT = "RO"  # for reference object
READINGS = ("Horizontal angle", "Vertical angle", "Slope distance", "Height")
BLANKS = '<td class="reading blank"></td>' * len(READINGS)
FRINGE = 0.3  # [m]
ARROWS = "→↑←↓"  # On the sheet, which is square to the map's rows.
LISTED_PATCHES = 12
LETTER_WIDTH, LINE_HEIGHT = 8, 18  # of an axis label, in the drawing's units
PER_DETAIL = 10  # set-ups on each enlarged plan, which is drawn only if there are more in all

Prisms = dict[tuple[int, Point], str]
Tape = Callable[[Point], str]


def render_sheet(grid: Grid, book: list[FieldBookEntry], result: Result) -> str:
    prisms, tape, known = _name_prisms(book), tape_measure(grid), known_part(grid)
    scans = sum(entry.scans for entry in book)
    figures = {
        "Scan stations": scans,
        "Traverse points": len(book) - scans,
        "Prism places": len(prisms),
        "Coverage": percent(result["coverage_percent"]),
        "Floor": f"{result['floor_m2']:,.0f} m²",
        "Predicted error": f"≤ {max(entry.error_mm for entry in book):.1f} mm",
    }
    crowded = len(book) > PER_DETAIL
    stages, walls = [], TrueWalls(grid)
    readings = "".join(f'<th class="reading">{name}</th>' for name in READINGS)
    for first in range(0, len(book), PER_DETAIL):
        entries = book[first : first + PER_DETAIL]
        detail = _plan(_around(known, entries), entries, prisms, []) if crowded else ""
        rows = [
            row for entry in entries for row in _rows(entry, entry is book[0], prisms, tape, walls)
        ]
        stages.append(
            f'<section class="card stage"><h2>Steps from {entries[0].name} to {entries[-1].name}'
            f'</h2>{detail}<div class="rows"><table class="steps"><thead><tr><th></th>'
            "<th>Step</th><th>x, y (m)<br>Tape to walls</th><th>Bearing<br>Distance</th>"
            f"{readings}</tr></thead>{''.join(rows)}</table></div></section>"
        )
    patches = result["unreached"][:LISTED_PATCHES]
    return fill(
        "trigpoint.jobs.survey.report",
        "sheet.html",
        "plan",
        styles=("symbols.css", "sheet.css"),
        site=html_text(result["site"]),
        settings="scan range {:g} m · sights of {:g} to {:g} m".format(
            result["scan_range"], *result["baseline"]
        ),
        headline=tiles(figures),
        plan=_plan(known, book, {} if crowded else prisms, [patch["centre"] for patch in patches]),
        unseen=_unseen(result),
        stages="".join(stages),
    )


def _name_prisms(book: list[FieldBookEntry]) -> Prisms:
    """A1, A2... and B1, B2...: the places of each prism, in the order of their first use."""
    names: Prisms = {}
    for child, letter in enumerate(PRISMS):
        places = dict.fromkeys(entry.set_up.formation.children[child] for entry in book[1:])
        names |= {(child, place): f"{letter}{number}" for number, place in enumerate(places, 1)}
    return names


def _sights(entry: FieldBookEntry) -> list[tuple[int, Point]]:
    hops = [hop for hop in (entry.set_up, entry.onward) if hop and hop.moves]
    return [sight for hop in hops for sight in enumerate(hop.formation.children)]


def _around(grid: Grid, entries: list[FieldBookEntry]) -> Grid:
    """The part of the map that some set-ups use."""
    places = [place for entry in entries for place in (entry.place, entry.backsight) if place]
    cells = grid.to_cells(places + [place for entry in entries for _, place in _sights(entry)])
    margin = 4 / grid.resolution
    left, bottom = np.maximum(cells.min(axis=0) - margin, 0).astype(int)
    right, top = (cells.max(axis=0) + margin).astype(int)
    x, y = grid.to_metres((left, bottom))
    return Grid(grid.cells[bottom:top, left:right], grid.resolution, (x, y, grid.origin[2]))


def _plan(grid: Grid, entries: list[FieldBookEntry], prisms: Prisms, unseen: list[Point]) -> str:
    """Prism places and sight lines are drawn only if `prisms` names them."""
    frame = Viewport(grid, [entry.place for entry in entries])
    route = [
        point
        for entry in entries[1:]
        for move in entry.set_up.moves
        if move.child is None
        for point in move.path
    ]
    parts = [map_image(grid, frame), *_axes(grid, frame)]
    sights = [(entry.place, sight) for entry in entries for sight in _sights(entry) if prisms]
    lines = "".join(f"M{frame.points([place, prism])}" for place, (_, prism) in sights)
    if backsight := entries[0].backsight:
        lines += f"M{frame.points([entries[0].place, backsight])}"
    parts.append(f'<path class="sights" d="{lines}"/>')
    if route:
        parts.append(f'<polyline class="route parent" points="{frame.points(route)}"/>')
    for place in unseen:
        parts.append(frame.marker(place, "unreached", "Unseen", '<path d="M0,-7 7,0 0,7 -7,0Z"/>'))
    for child, place in dict.fromkeys(sight for _, sight in sights):
        name, triangle = prisms[child, place], '<path d="M0,-8 7,5 -7,5Z"/>'
        parts.append(frame.marker(place, f"prism child{child + 1}", name, triangle, name))
    if backsight:
        square = '<path d="M-6,-6H6V6H-6Z"/>'
        parts.append(frame.marker(backsight, "prism backsight", "Backsight", square, BACKSIGHT))
    for entry in sorted(entries, key=lambda entry: entry.scans):
        kind, circle = ("station", 16) if entry.scans else ("traverse", 14)
        shape = f'<circle r="{circle}"/>'
        parts.append(frame.marker(entry.place, kind, entry.name, shape, entry.name))
    parts.append(scale_bar(frame, grid.resolution))
    crowding = float(np.clip(math.sqrt(50 / len(entries)), 0.45, 1))
    return (
        f'<svg class="plan" viewBox="0 0 {SIZE} {frame.height:.0f}" style="--crowd:{crowding:.2f}" '
        f'role="img" aria-label="The floor plan, with stations">{"".join(parts)}</svg>'
    )


def _axes(grid: Grid, frame: Viewport) -> Iterator[str]:
    """Lines of equal x and of equal y, each labelled at one end. A map may be turned."""
    corners = grid.to_metres([(x, y) for x in (0, grid.width) for y in (0, grid.height)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    span = float((high - low).max())
    step = next(n * 10**power for power in range(9) for n in (1, 2, 5) if n * 10**power > span / 10)
    taken: list[Floats] = []
    for axis, letter in enumerate("xy"):
        for value in range(math.ceil(low[axis] / step) * step, math.floor(high[axis]) + 1, step):
            line = np.array([low, high])
            line[:, axis] = value
            label = f"{letter} {value}"
            half = np.array([LETTER_WIDTH * len(label), LINE_HEIGHT]) / 2
            ends = _within(frame.drawn(line), half, (SIZE, frame.height - SCALE_BAR_HEIGHT) - half)
            free = [end for end in ends if all((abs(end - at) > 2 * half).any() for at in taken)]
            if free:
                taken.append(free[0])
                (x1, y1), (x2, y2), (x, y) = *ends, free[0]
                yield (
                    f'<g class="axis"><path d="M{x1:.1f},{y1:.1f} {x2:.1f},{y2:.1f}"/>'
                    f'<text x="{x:.1f}" y="{y:.1f}">{label}</text></g>'
                )


def _within(line: Floats, low: Floats, high: Floats) -> list[Floats]:
    """Where the endless line through two points crosses a box, the top or the left end first."""
    origin, along = line[0], line[1] - line[0]
    along *= np.sign(along[np.argmax(abs(along))])
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.sort((np.array([low, high]) - origin) / along, axis=0)
    enters, leaves = crossings[0].max(), crossings[1].min()
    return [origin + enters * along, origin + leaves * along] if enters < leaves else []


def tape_measure(grid: Grid) -> Tape:
    """From a place to the nearer wall across the sheet, and to the nearer one up or down it."""
    built = Grid(np.maximum(grid.cells, FREE), grid.resolution, grid.origin)
    return partial(_wall_offsets, TrueWalls(grid), TrueWalls(built))


def _wall_offsets(walls: TrueWalls, built: TrueWalls, place: Point) -> str:
    grid = walls.grid
    bearings = np.arange(4) * math.pi / 2 + grid.origin[2]
    origins = np.full((4, 2), place)
    # Where the map merely ends there is nothing to hold a tape against, but a scanned wall often
    # has a fringe of unknown cells.
    floor_ends = walls.cast(origins, bearings, TAPE)
    metres = built.cast(origins, bearings, TAPE)
    column, row = grid.to_cells(place)
    map_ends = np.array([grid.width - column, grid.height - row, column, row]) - 0.5
    metres[(metres > floor_ends + FRINGE) | (metres > map_ends * grid.resolution)] = np.inf
    sides = [min(pair, key=lambda side: metres[side]) for pair in ((0, 2), (1, 3))]
    return "  ".join(f"{ARROWS[n]} {metres[n]:.2f}" for n in sides if np.isfinite(metres[n]))


def _cramped(walls: TrueWalls, station: Point, place: Point) -> str:
    """A warning, if a tripod at a place or the line to it has less room than it should."""
    line = np.linspace(station, place, math.ceil(math.dist(station, place) / SAMPLES_APART) + 1)
    room, notes = walls.clearance(line, TRIPOD_ROOM), []
    if room[-1] < TRIPOD_ROOM - SAMPLES_APART:
        notes.append(f"stands {room[-1]:.2f} m from a wall")
    if room.min() < min(SIGHT_ROOM, room[-1]) - SAMPLES_APART:
        notes.append(f"line passes {room.min():.2f} m from a wall")
    return f"<em>Tight: {', '.join(notes)}</em>" if notes else ""


def _rows(
    entry: FieldBookEntry, is_first: bool, prisms: Prisms, tape: Tape, walls: TrueWalls
) -> Iterator[str]:
    def row(step: str, where: str = "", aim: str = "", kind: str = "", blanks: str = BLANKS) -> str:
        cells = f"<td><i></i></td><td>{step}</td><td>{where}</td><td>{aim}</td>"
        return f'<tr class="{kind}">{cells}{blanks}</tr>'

    def to_find(place: Point) -> str:
        return f"{place_text(place)}<br>{tape(place)}"

    def sight(step: str, place: Point, rounds: int, is_new: bool) -> Iterator[str]:
        degrees, metres = entry.sight_to(place)
        aim = f"{round(degrees, 2) % 360:.2f}°<br>{metres:.2f} m"
        step += f", {rounds} times" if rounds > 1 else ""
        yield row(step + _cramped(walls, entry.place, place), to_find(place) * is_new, aim)
        for number in range(2, rounds + 1):
            yield row(f"<span>round {number} of {rounds}</span>", kind="again")

    yield "<tbody>"
    error = "the datum" if is_first else f"±{entry.error_mm:.1f} mm"
    step = f"Set up at {entry.name} <span>{error}</span>{_cramped(walls, entry.place, entry.place)}"
    height = '<td class="reading" colspan="3"></td><td class="reading blank"></td>'
    yield row(step, to_find(entry.place), kind="set-up", blanks=height)
    if entry.backsight:
        step = f"Backsight: put a prism at {BACKSIGHT}, and set the circle to this bearing"
        yield from sight(step, entry.backsight, 1, True)
    if not is_first:
        for child, place in enumerate(entry.set_up.formation.children):
            yield from sight(f"Backsight {prisms[child, place]}", place, entry.set_up.rounds, False)
    if entry.scans:
        step = f"<b>Scan</b> <span>{percent(entry.set_up.coverage)} seen so far</span>"
        yield row(step, blanks='<td class="reading blank" colspan="4"><span>File</span></td>')
    if onward := entry.onward:
        for child in dict.fromkeys([*entry.movers, 0, 1]):
            place, moves = onward.formation.children[child], is_first or child in entry.movers
            name = prisms[child, place]
            step = f"Put prism {PRISMS[child]} at {name}, sight it" if moves else f"Sight {name}"
            yield from sight(step, place, onward.rounds, moves)
    yield "</tbody>"


def _unseen(result: Result) -> str:
    patches = result["unreached"]
    note = f"{sum(patch['area_m2'] for patch in patches):,.2f} m² of the floor."
    if result["beyond_m2"] >= 1:
        note += f" Another {result['beyond_m2']:,.0f} m² is too narrow to get to, and not counted."
    if not patches:
        return section("Left unseen", note)
    rows = [
        (place_text(patch["centre"]), f"{patch['area_m2']:,.2f} m²", patch["reason"])
        for patch in patches[:LISTED_PATCHES]
    ]
    note += " The largest patches are marked on the plan."
    return section("Left unseen", note, html_table(("x, y (m)", "Area", "Why"), rows, "why"))
