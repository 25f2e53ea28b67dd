"""Read a point cloud in any of the forms that the commands take."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from trigpoint.common.input_files import open_input
from trigpoint.maps.clouds.pcd import read_pcd
from trigpoint.maps.clouds.ply import read_ply
from trigpoint.maps.clouds.source import Chunk, CloudFile, CloudLayout

_PCD_FIELDS = re.compile(r"(^|[\r\n])[ \t]*(fields|columns)[ \t]", re.IGNORECASE)


def read_cloud(path: Path | str) -> Iterator[Chunk]:
    """Stream a LAS, LAZ, PLY or PCD file, told apart by content, as (n, 3) float64 arrays.

    Every point comes as stored, also one that is not finite. Bad input raises InputError.
    """
    return read_columns(Path(path), None)


def read_columns(path: Path, layout: CloudLayout | None) -> Iterator[Chunk]:
    """As `read_cloud`. It fills in an empty `layout`, and adds a column for each field of that."""
    with open_input(path) as file:
        source = replace(CloudFile.of(path, file), layout=layout)
        if source.head.startswith("LASF"):
            from trigpoint.maps.clouds.las import read_las

            yield from read_las(source)
        elif source.head.lower().split(maxsplit=1)[:1] == ["ply"]:
            yield from read_ply(source)
        elif source.head.startswith("# .PCD") or _PCD_FIELDS.search(source.head):
            yield from read_pcd(source)
        else:
            cause = "it does not begin as a point cloud does" if source.size else "it is empty"
            raise source.error(cause, "Give a LAS, LAZ, PLY or PCD file")
