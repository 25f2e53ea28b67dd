"""Users' polygons: typed in a line, or in a CSV or GeoJSON file."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trigpoint.common.errors import InputError
from trigpoint.common.numbers import parse_number
from trigpoint.common.text import read_text
from trigpoint.planning.geometry import Point
from trigpoint.planning.survey_limits import Polygon

MOST_CORNERS = 5000
LEAST_EXTENT = 0.05  # [m] a site drawn in degrees is smaller than this
LARGEST_COORDINATE = 1e8

_INLINE = re.compile(r"[-+\u2212\d\s.,;()\[\]eE]*")
REMARK = re.compile(r"\s*(#(\s|$)|```)")  # A spreadsheet's #N/A is no remark.
_X_NAMES, _Y_NAMES = {"x", "e", "east", "easting"}, {"y", "n", "north", "northing"}


@dataclass(frozen=True)
class Area:
    outline: Polygon
    holes: tuple[Polygon, ...] = ()


def point_text(x: float, y: float) -> str:
    """To the millimetre, also in a frame whose origin is thousands of kilometres away."""
    return f"{round(x, 3):z.12g},{round(y, 3):z.12g}"


def is_inline(text: str) -> bool:
    return bool(_INLINE.fullmatch(unicodedata.normalize("NFKC", text)))


def read_inline(text: str) -> Area:
    """Corners as `X,Y X,Y ...`."""
    plain = re.sub(r"[)\]]\s*,|[;()\[\]]", " ", unicodedata.normalize("NFKC", text))
    corners = []
    for pair in re.sub(r" ?, ?", ",", " ".join(plain.split())).split():
        try:
            x, y = map(parse_number, pair.split(","))
        except ValueError:
            raise InputError(
                f'{pair[:40]!r} is not a corner. Write X,Y with decimal points, as in "0,0 9.5,0 '
                '9.5,6".'
            ) from None
        corners.append((x, y))
    return Area(polygon_of(corners))


def read_areas(path: Path) -> list[Area]:
    text = read_text(path)
    try:
        if not (text.lstrip().startswith(("{", "[")) or path.suffix.lower().endswith("json")):
            return [Area(polygon_of(_csv_corners(text)))]
        try:
            areas = list(_geojson_areas(json.loads(text, parse_int=float)))
        except json.JSONDecodeError as error:
            raise InputError(f"this is not JSON ({error}). Export it again as GeoJSON.") from None
        except RecursionError:
            raise InputError("it is nested too deeply. Export it again as GeoJSON.") from None
        if not areas:
            raise InputError("it holds no polygon. Draw one, and export it again.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return areas


def polygon_of(points: Sequence[Point]) -> Polygon:
    """The corners without repeats, once it is sure that they enclose one piece of ground."""
    import shapely

    corners = [point for n, point in enumerate(points) if n == 0 or point != points[n - 1]]
    if len(corners) > 1 and corners[0] == corners[-1]:
        corners.pop()
    if not 3 <= len(corners) <= MOST_CORNERS:
        raise InputError(f"it has {len(corners):,} corners. Give 3 to {MOST_CORNERS:,}.")
    if not all(abs(value) <= LARGEST_COORDINATE for corner in corners for value in corner):
        raise InputError("a corner is out of all range. Give metres.")
    shape = shapely.Polygon(corners)
    west, south, east, north = shape.bounds
    if max(east - west, north - south) < LEAST_EXTENT:
        raise InputError(
            f"it is under {LEAST_EXTENT:g} m across. If these are degrees, give metres in the "
            "frame of the starts or in site coordinates."
        )
    if not shape.convex_hull.area:
        raise InputError("its corners lie on one line. Give it some width.")
    if not shape.is_valid:
        place = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shape) or "")
        where = f" at {point_text(float(place[1]), float(place[2]))}" if place else ""
        raise InputError(
            f"it crosses or touches itself{where}. List the corners in order round it."
        )
    return tuple(corners)


def _csv_corners(text: str) -> list[Point]:
    lines = [
        (number, line)
        for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1)
        if line.strip(' \t,;|"') and not REMARK.match(line)
    ]
    # A title or a header may use any sign, so the middle of the table shows the separator.
    sample = re.sub(r'"[^"]*"', "", lines[len(lines) // 2][1].strip()) if lines else ""
    separator = next((sign for sign in "\t;|," if sign in sample), " ")
    corners: list[Point] = []
    columns: tuple[int, int] | None = None
    for number, line in lines:
        try:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if named := _named_columns(row):
                if corners:
                    raise ValueError("a second table begins. Give each area a file of its own")
                columns, width = named, len(row)
            elif corners or columns or any(map(_is_number, row)):
                if columns and any(cell.strip() for cell in row[width:]):
                    raise ValueError("it has more cells than the header. Use decimal points")
                corners.append(_corner(row, columns))
        except (ValueError, csv.Error) as error:
            raise InputError(f"line {number}: {error}.") from None
    return corners


def _named_columns(row: list[str]) -> tuple[int, int] | None:
    """Names may carry a unit, as in `x (m)` and `east_m`."""
    names = [re.fullmatch(r"([a-z]+)[\s_(\[]*([a-z]*)[)\]]?", cell.strip().lower()) for cell in row]
    x, y = (
        [(n, name[2]) for n, name in enumerate(names) if name and name[1] in known]
        for known in (_X_NAMES, _Y_NAMES)
    )
    if not (x and y):
        return None
    if len(x) > 1 or len(y) > 1:
        raise ValueError("several columns could be x or y. Keep one of each")
    if {x[0][1], y[0][1]} - {"", "m", "metres", "meters", "coord", "coordinate"}:
        raise ValueError("the columns may not be in metres. Give metres, and name them x and y")
    return x[0][0], y[0][0]


def _corner(row: list[str], columns: tuple[int, int] | None) -> Point:
    if row[0].strip().lower() in ("total", "sum"):
        raise ValueError("a total is not a corner. Remove the line")
    cells = [row[n] for n in columns if n < len(row)] if columns else list(filter(str.strip, row))
    if len(cells) != 2:
        raise ValueError(
            f"it has {len(cells)} values. Give two, or a header that names the columns x and y"
        )
    return parse_number(cells[0]), parse_number(cells[1])


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\u2212]?[.,]?\d[\d.,eE+-]*", cell.strip()))


def _geojson_areas(item: Any) -> Iterator[Area]:
    match item:
        case {"type": "FeatureCollection", "features": list(parts)} | {
            "type": "GeometryCollection",
            "geometries": list(parts),
        }:
            for part in parts:
                yield from _geojson_areas(part)
        case {"type": "Feature", "geometry": geometry}:
            yield from _geojson_areas(geometry)
        case {"type": "MultiPolygon", "coordinates": list(polygons)}:
            for rings in polygons:
                yield from _geojson_areas({"type": "Polygon", "coordinates": rings})
        case {"type": "Polygon", "coordinates": [outline, *holes]}:
            yield Area(ring_of(outline), tuple(map(ring_of, holes)))
        case _:
            raise InputError(
                "it holds something that is not a GeoJSON Polygon or MultiPolygon. "
                "Export the polygons alone."
            )


def ring_of(positions: Any) -> Polygon:
    """A polygon from a list of [x, y], as JSON and TOML give it. A height is ignored."""
    corners = []
    for position in positions if isinstance(positions, list) else [positions]:
        try:
            if not isinstance(position, list) or len(position) > 3:
                raise ValueError
            x, y = (parse_number(str(value)) for value in position[:2])
        except ValueError:
            raise InputError(f"{str(position)[:40]} is not a corner. Write [x, y].") from None
        corners.append((x, y))
    return polygon_of(corners)
