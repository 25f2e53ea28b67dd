"""Convert a cloud to LAS, LAZ, E57, PLY or PCD, with all that the new format can hold."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.common.errors import InputError
from trigpoint.common.files import replacing
from trigpoint.maps.clouds.points import COLOURS, TO_16_BITS, PointBatch, Points, read_batches
from trigpoint.maps.clouds.source import CloudLayout
from trigpoint.maps.clouds.thinning import TooManyCubes, first_in_each_cube, only
from trigpoint.maps.clouds.write_las import write_las

SUFFIXES = (".las", ".laz", ".e57", ".ply", ".pcd")
_STATION = "point_source_id"
_ROUNDING = 0.00025  # [m] the most that float32 may cost, which it does 8 km from the origin
_FARTHEST_IN_E57 = 1e9  # [m]
_LONGEST_LAS_NAME = 32
_PLY_TYPES = {
    "i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort",
    "i4": "int", "u4": "uint", "f4": "float", "f8": "double",
}  # fmt: skip

Poses = Mapping[int, tuple[Points, Points]]
"""The rotation and the origin of each station, by its number."""


@dataclass(frozen=True)
class Conversion:
    """`dropped` names what the source has and the target lacks."""

    points: int
    dropped: list[str]


@dataclass
class _Span:
    """The values of one field."""

    kind: np.dtype[Any]
    low: float = math.inf
    high: float = -math.inf
    is_whole: bool = True

    def add(self, values: NDArray[Any]) -> None:
        # A NaN stays in both ends, so that such a field fits no range.
        self.low = float(np.minimum(self.low, values.min()))
        self.high = float(np.maximum(self.high, values.max()))
        if self.kind.kind == "f":
            self.is_whole &= bool(np.all(values == np.rint(values)))

    def fits(self, low: float, high: float) -> bool:
        return self.is_whole and low <= self.low and self.high <= high


@dataclass
class _Census:
    """What a first pass finds. `spans` has only the fields that say something."""

    layout: CloudLayout = field(default_factory=CloudLayout)
    count: int = 0
    low: Points = field(default_factory=lambda: np.full(3, np.inf))
    high: Points = field(default_factory=lambda: np.full(3, -np.inf))
    needs_doubles: bool = False
    spans: dict[str, _Span] = field(default_factory=dict)
    stations: set[int] | None = field(default_factory=set)  # None unless they come in order
    has_deep_colour: bool = False

    @property
    def has_colour(self) -> bool:
        return all(name in self.spans and self.spans[name].fits(0, 0xFFFF) for name in COLOURS)

    @property
    def has_16_bit_colour(self) -> bool:
        """Against the standard, many LAS files use only 8."""
        return self.has_colour and max(self.spans[name].high for name in COLOURS) > 0xFF

    @property
    def colour_loss(self) -> list[str]:
        is_lossy = self.has_16_bit_colour and self.has_deep_colour
        return ["the colours' lower 8 bits"] if is_lossy else []

    def with_8_bit_colour(self, batch: PointBatch) -> PointBatch:
        """As the readers of every format but LAS expect."""
        if not self.has_16_bit_colour:
            return batch
        colours = {name: batch.fields[name].astype(np.uint16) >> 8 for name in COLOURS}
        return PointBatch(batch.xyz, {**batch.fields, **colours})


def convert(
    source: Path, target: Path, spacing: float | None = None, poses: Poses | None = None
) -> Conversion:
    """`spacing` keeps one point in each cube of that side. `poses` give an E57 file its scans."""
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"{target}: this would overwrite the input. Choose another name.")
    return rewrite(source, target, spacing, poses)


def rewrite(
    source: Path, target: Path, spacing: float | None = None, poses: Poses | None = None
) -> Conversion:
    """As `convert`, but the target may be the source."""
    suffix = target.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"{target}: not a cloud's name. End it with .las, .laz, .e57, .ply or .pcd."
        )
    census = _take_census(source)
    if suffix != ".e57" or census.stations is None or not census.stations <= set(poses or ()):
        poses = None
    batches, count = read_batches(source), census.count
    if spacing and count:
        bounds = census.low, census.high
        try:
            keep = first_in_each_cube(batches, count, bounds, spacing, target.parent, bool(poses))
        except TooManyCubes:
            raise InputError(
                f"{source} spans {np.max(census.high - census.low):,.0f} m, too far to thin "
                f"to {spacing:g} m. Give a wider --spacing, or crop the cloud."
            ) from None
        batches, count = only(read_batches(source), keep), int(np.count_nonzero(keep))
    if suffix == ".e57":
        dropped = _to_e57(target, batches, census, poses)
    elif suffix in (".ply", ".pcd"):
        dropped = _to_rows(target, batches, census, count)
    else:
        try:
            dropped = _to_las(target, batches, census)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{source}: in LAS and LAZ {error}. Write PLY or PCD.") from error
    return Conversion(count, [*dropped, *census.layout.unread])


def _take_census(source: Path) -> _Census:
    census, latest = _Census(), 0
    for batch in read_batches(source, census.layout):
        axes = np.ascontiguousarray(batch.xyz.T)
        census.count += len(batch)
        census.low = np.minimum(census.low, axes.min(axis=1))
        census.high = np.maximum(census.high, axes.max(axis=1))
        with np.errstate(over="ignore"):
            census.needs_doubles |= bool(np.any(np.abs(axes.astype(np.float32) - axes) > _ROUNDING))
        for name, values in batch.fields.items():
            census.spans.setdefault(name, _Span(values.dtype)).add(values)
            if name in COLOURS and values.dtype == np.uint16:
                census.has_deep_colour |= bool(np.any(values % TO_16_BITS))
        numbers = batch.fields.get(_STATION, np.empty(0))
        in_order = numbers.dtype == np.uint16 and np.diff(numbers, prepend=latest).min() >= 0
        if census.stations is None or not in_order:
            census.stations = None
        else:
            census.stations.update(np.unique(numbers).tolist())
            latest = int(numbers[-1])
    if census.layout.grid:  # LAS has a place for these fields, whether or not anyone filled it.
        blank = {"return_number": 1, "number_of_returns": 1}
        is_coloured = any(census.spans[name].high for name in census.spans.keys() & COLOURS)
        census.spans = {
            name: span
            for name, span in census.spans.items()
            if not span.low == span.high == blank.get(name, 0) or (is_coloured and name in COLOURS)
        }
    return census


def _to_las(target: Path, batches: Iterable[PointBatch], census: _Census) -> list[str]:
    import laspy

    standard = {each.name: each for each in laspy.PointFormat(8).dimensions}
    taken = {*laspy.PointFormat(8).dtype().names, *laspy.point.dims.OLD_LASPY_NAMES}
    columns: dict[str, tuple[str, Any]] = {}
    dropped = []
    for name, span in census.spans.items():
        place = standard.get(name)
        if name == "gps_time":
            columns[name] = name, np.float64
        elif place and name not in ("X", "Y", "Z") and span.fits(place.min, place.max):
            columns[name] = name, place.type_str() or np.uint8
        # What does not fit the standard's field of its name is kept beside that, as it is.
        elif len(extra := f"source_{name}" if place or name in taken else name) > _LONGEST_LAS_NAME:
            dropped.append(name)
        else:
            columns[extra] = name, np.promote_types(span.kind, "f4" if span.kind == "f2" else "?")
    shares = [
        name
        for name in ("intensity", *COLOURS)
        if (share := census.spans.get(name))
        and name not in columns
        and 0 <= share.low <= share.high <= 1
    ]

    def as_stored(batch: PointBatch) -> PointBatch:
        fields = {new: batch.fields[old].astype(kind) for new, (old, kind) in columns.items()}
        fields |= {n: np.rint(batch.fields[n].astype(float) * 0xFFFF).astype("u2") for n in shares}
        return PointBatch(batch.xyz, fields)

    write_las(target, map(as_stored, batches), census.layout)
    return dropped


def _to_rows(target: Path, batches: Iterable[PointBatch], census: _Census, count: int) -> list[str]:
    """Binary PLY or PCD."""
    is_ply = target.suffix.lower() == ".ply"
    kinds = dict.fromkeys("xyz", "f8" if census.needs_doubles else "f4")
    for name, span in census.spans.items():
        kinds.setdefault(name, span.kind.str[1:].replace("f2", "f4"))
    dropped = ["the coordinate system"] if census.layout.wkt else []
    if census.has_colour:  # PCD packs it into one float.
        kinds = {name: kind for name, kind in kinds.items() if name not in COLOURS}
        kinds |= dict.fromkeys(COLOURS, "u1") if is_ply else {"rgb": "f4"}
        dropped += census.colour_loss
    with replacing(target) as file:
        file.write((_ply_header if is_ply else _pcd_header)(kinds, count).encode())
        for batch in map(census.with_8_bit_colour, batches):
            columns = {**batch.fields, **dict(zip("xyz", batch.xyz.T, strict=True))}
            if census.has_colour:
                red, green, blue = (columns[name].astype(np.uint32) for name in COLOURS)
                columns["rgb"] = (red << 16 | green << 8 | blue).view(np.float32)
            rows = np.empty(len(batch), [(name, "<" + kind) for name, kind in kinds.items()])
            for name in kinds:
                rows[name] = columns[name]
            file.write(rows.tobytes())
    return dropped


def _ply_header(kinds: Mapping[str, str], count: int) -> str:
    lines = "".join(f"property {_PLY_TYPES[kind]} {name}\n" for name, kind in kinds.items())
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{lines}end_header\n"


def _pcd_header(kinds: Mapping[str, str], count: int) -> str:
    types, sizes = (" ".join(kind[k].upper() for kind in kinds.values()) for k in (0, 1))
    return (
        f"# .PCD v0.7 - Point Cloud Data file format\nVERSION 0.7\nFIELDS {' '.join(kinds)}\n"
        f"SIZE {sizes}\nTYPE {types}\nCOUNT {' '.join('1' * len(kinds))}\nWIDTH {count}\n"
        f"HEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    )


def _to_e57(
    target: Path, batches: Iterable[PointBatch], census: _Census, poses: Poses | None
) -> list[str]:
    from trigpoint.maps.clouds.e57 import NAMES, PosedScan, write_e57

    limits: dict[str, tuple[float, float]] = {}
    for name, span in census.spans.items():
        if name in COLOURS:
            limits |= {name: (0, 0xFF)} if census.has_colour else {}
        elif name == "intensity" and span.fits(0, 0xFFFF):
            limits[name] = 0, 0xFFFF if span.high > 0xFF else 0xFF
        elif name in NAMES and math.isfinite(span.high - span.low):
            limits[name] = span.low, span.high

    batches = map(census.with_8_bit_colour, batches)

    def scans_of(poses: Poses) -> Iterator[PosedScan]:
        runs = groupby(_by_station(batches), lambda run: int(run.fields[_STATION][0]))
        return (PosedScan(f"Station {number}", *poses[number], own) for number, own in runs)

    low, high = (census.low, census.high) if census.count else (np.zeros(3), np.zeros(3))
    if max(-low.min(), high.max()) > _FARTHEST_IN_E57:
        raise InputError(f"{target}: a point is too far out for E57. Write PLY or PCD.")
    middle = np.trunc((low + high) / 2000) * 1000 + 0.0
    origins = [origin for _, origin in poses.values()] if poses else [middle]
    reach = max(float(np.linalg.norm(np.maximum(high - at, at - low))) for at in origins)
    scans = scans_of(poses) if poses else [PosedScan("Cloud", np.eye(3), middle, batches)]
    write_e57(target, scans if census.count else (), limits, reach, census.layout.wkt)
    dropped = [n for n in census.spans if n not in limits and not (poses and n == _STATION)]
    return dropped + census.colour_loss


def _by_station(batches: Iterable[PointBatch]) -> Iterator[PointBatch]:
    for batch in batches:
        changes = np.flatnonzero(np.diff(batch.fields[_STATION])) + 1
        yield from (batch[a:b] for a, b in pairwise([0, *changes.tolist(), len(batch)]))
