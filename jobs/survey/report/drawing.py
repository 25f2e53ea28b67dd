"""The report's pictures, as inline SVG: the site plan, and coverage by scan."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from trigpoint.actors.coordinator.picture import coarsened
from trigpoint.jobs.survey.report.scenario_layer import scenario_shapes
from trigpoint.jobs.survey.report.shading import Bytes, marked, png_of, shaded, widened
from trigpoint.jobs.survey.report.shadows import shadow_marks
from trigpoint.jobs.survey.report.summary import PARENT, largest_ellipse_mm, steps_of
from trigpoint.maps.occupancy.grid import FREE, UNKNOWN, Grid
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.report.parts import png_url
from trigpoint.report.viewport import SIZE, Place, Viewport, round_down, scale_bar

MOST_PIXELS = 3000  # On a side. A larger map is drawn coarser, with every wall kept.
NEAREST = 3  # [cells] within which the adjusted map takes a height or a hazard from the live one


@dataclass(frozen=True)
class GroundLayers:
    """The hazards and the height levels of uneven ground, on the cells of the live map `grid`."""

    grid: Grid
    hazards: Bytes
    levels: Bytes
    height_range: tuple[float, float]


def robot_class(robots: Iterable[str], robot: str) -> str:
    """The CSS class that gives a robot its colour. A name from a file never becomes one."""
    children = [name for name in robots if name != PARENT]
    return PARENT if robot == PARENT else f"child{children.index(robot) % 2 + 1}"


def site_plan(
    grid: Grid, result: Mapping[str, Any], limits: SurveyLimits, ground: GroundLayers | None
) -> tuple[str, Viewport]:
    grid = known_part(grid)
    starts = {name: robot["start"] for name, robot in result["robots"].items()}
    moves, scans = steps_of(result, "move"), steps_of(result, "scan")
    stations = [scan.get("truth") or scan["estimate"] for scan in scans]
    unreached = single_places(result)
    places = [*starts.values(), *stations, *(area["centre"] for area in unreached)]
    places += [shadow["centre"] for shadow in result.get("shadows") or ()]
    frame = Viewport(grid, places + [move["path"][-1] for move in moves if move["path"]])
    sights = "".join(f"M{frame.points(ends)}" for ends in _sight_lines(result, starts))
    parts = [map_image(grid, frame, ground), f'<path class="sights" d="{sights}"/>']
    fences = [("boundary", limits.boundary), *(("no-go", zone) for zone in limits.no_go)]
    parts += [f'<polygon class="{kind}" points="{frame.points(at)}"/>' for kind, at in fences if at]
    parts.append(scenario_shapes(result, frame))
    for robot in sorted(starts, key=lambda name: name == PARENT):
        kind = robot_class(result["robots"], robot)
        route = [point for move in moves if move["robot"] == robot for point in move["path"]]
        points = frame.points([starts[robot], *route])
        parts.append(f'<polyline class="route {kind}" points="{points}"/>')
        square = '<rect x="-5" y="-5" width="10" height="10" rx="2"/>'
        parts.append(frame.marker(starts[robot], f"start {kind}", f"Start of {robot}", square))
    parts += _ellipses(scans, frame, magnification(grid, result))
    for number, place in enumerate(stations, 1):
        circle = f'<circle r="{11 if number < 100 else 13}"/>'
        parts.append(frame.marker(place, "station", f"Scan {number}", circle, str(number)))
    parts += shadow_marks(result, frame)
    for number, area in enumerate(unreached):
        diamond = '<path d="M0,-14 14,0 0,14 -14,0Z"/>'
        title = f"Not reached: {area['reason']}"
        parts.append(frame.marker(area["centre"], "unreached", title, diamond, letters(number)))
    parts.append(scale_bar(frame, grid.resolution))
    crowding = float(np.clip(math.sqrt(50 / max(len(stations) + len(unreached), 1)), 0.5, 1))
    return (
        f'<svg class="plan" viewBox="0 0 {SIZE} {frame.height:.0f}" style="--crowd:{crowding:.2f}" '
        f'role="img" aria-label="The surveyed map, with routes and scans">{"".join(parts)}</svg>'
    ), frame


def magnification(grid: Grid, result: Mapping[str, Any]) -> float:
    """A round factor that draws the largest error ellipse up to an eighth as long as the map."""
    largest, known = largest_ellipse_mm(result), known_part(grid)
    if not largest:
        return 1.0
    return round_down(max(1000 * max(known.cells.shape) * grid.resolution / 16 / largest, 1))


def _ellipses(scans: Sequence[Mapping[str, Any]], frame: Viewport, factor: float) -> Iterator[str]:
    around = np.linspace(0, math.tau, 36, endpoint=False)
    for number, scan in enumerate(scans, 1):
        if (ellipse := scan.get("ellipse")) and ellipse["major_mm"]:
            rim = ellipse["major_mm"] * np.cos(around) + 1j * ellipse["minor_mm"] * np.sin(around)
            rim *= factor / 1000 * np.exp(1j * math.radians(ellipse["direction_deg"]))
            places = np.column_stack([rim.real, rim.imag]) + scan["estimate"][:2]
            points = frame.points(places.tolist())
            yield f'<polygon class="ellipse" data-scan="{number}" points="{points}"/>'


def single_places(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The unreached places that get a letter. A sum of slivers gets none."""
    return [area for area in result.get("unreached") or [] if area.get("places", 1) == 1]


def letters(index: int) -> str:
    """A, B, ... Z, AA, AB: labels that cannot be taken for a scan's number."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _sight_lines(result: Mapping[str, Any], starts: Mapping[str, Place]) -> Iterator[list[Place]]:
    places = dict(starts)
    for step in result["steps"]:
        if step["do"] == "move" and step["path"]:
            places[step["robot"]] = step["path"][-1]
        elif step["do"] == "sight":
            yield [places[PARENT], places[step["target"]]]


def known_part(grid: Grid) -> Grid:
    known = grid.cells != UNKNOWN
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    if not len(rows):
        return Grid(grid.cells[:0, :0], grid.resolution, grid.origin)
    x, y = grid.to_metres((columns[0], rows[0]))
    cells = grid.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return Grid(cells, grid.resolution, (x, y, grid.origin[2]))


def map_image(grid: Grid, frame: Viewport, ground: GroundLayers | None = None) -> str:
    if not grid.cells.size:
        return ""
    shades = (grid.cells >= FREE).astype(np.uint8) + (grid.cells > FREE)
    step = math.ceil(max(shades.shape) / MOST_PIXELS)
    shades = coarsened(shades, step)
    if ground:
        kinds, levels = (coarsened(layer, step) for layer in _resampled(ground, grid))
        shades = shaded(widened(marked(shades, kinds)), levels)
    width, height = shades.shape[1] * step, shades.shape[0] * step
    x, y = frame.from_cells((0, height))
    # Enlarged cells keep their edges; a shrunken map is smoothed, or thin walls would drop out.
    sharp = ' class="sharp"' if frame.per_cell * step >= 2 else ""
    return (
        f'<image{sharp} x="{x:.2f}" y="{y:.2f}" width="{width * frame.per_cell:.2f}" '
        f'height="{height * frame.per_cell:.2f}" preserveAspectRatio="none" '
        f'href="{png_url(png_of(shades[::-1]))}"/>'
    )


def _resampled(ground: GroundLayers, grid: Grid) -> Iterator[Bytes]:
    """The hazards and the levels on the exported map, which the adjustment has moved a little."""
    centres = [(0.5, 0.5), (0.5, 1.5), (1.5, 0.5)]
    first, *next_ones = ground.grid.to_cells(grid.to_metres(centres))[:, ::-1] - 0.5
    matrix = (next_ones - first).T
    for layer in (ground.hazards, ground.levels):
        away, nearest = ndimage.distance_transform_edt(layer == 0, return_indices=True)
        filled = np.where(away <= NEAREST, layer[tuple(nearest)], np.uint8(0))
        yield ndimage.affine_transform(
            filled, matrix, first, grid.cells.shape, order=0, mode="grid-constant"
        )


def coverage_chart(percents: Sequence[float]) -> str:
    left, right, top, bottom = 42, 390, 10, 150
    xs = np.linspace(left, right, len(percents) + 1)
    ys = np.interp([0.0, *percents], (0, 100), (bottom, top))
    line = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    rules = "".join(
        f'<path class="rule" d="M{left},{y}H{right}"/>'
        f'<text x="{left - 6}" y="{y + 4}" text-anchor="end">{label}%</text>'
        for label, y in ((0, bottom), (50, (top + bottom) // 2), (100, top))
    )
    return (
        f'<svg class="chart" viewBox="0 0 400 172" role="img" aria-label="Coverage by scan">{rules}'
        f'<polygon points="{line} {right},{bottom}"/><polyline points="{line}"/>'
        f'<text x="{left}" y="168">start</text>'
        f'<text x="{right}" y="168" text-anchor="end">scan {len(percents)}</text></svg>'
    )
