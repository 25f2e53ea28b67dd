"""Write point clouds as LAZ, and convert them to LAS, LAZ, E57, PLY or PCD."""

from collections.abc import Iterable
from pathlib import Path

from trigpoint.maps.clouds.convert import convert
from trigpoint.maps.clouds.points import PointBatch, Points
from trigpoint.maps.clouds.source import CloudLayout
from trigpoint.maps.clouds.write_las import write_las


def write_cloud(path: Path | str, chunks: Iterable[Points]) -> int:
    """Stream (n, 3) arrays of metres into a LAZ file, to the millimetre. Return the count.

    The same points give the same bytes. A point that is not finite, or lies over 2,000 km from
    the first, raises ValueError and leaves any earlier file whole.
    """
    return write_las(Path(path), map(PointBatch, chunks), CloudLayout())


def convert_cloud(source: Path, target: Path) -> int:
    """Stream a cloud's finite points into the format of `target`'s suffix. Return the count.

    The fields and the coordinate system are kept as far as that format holds them.
    Bad input raises InputError and leaves any earlier file whole.
    """
    return convert(source, target).points
