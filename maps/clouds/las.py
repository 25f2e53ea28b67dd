"""Read LAS and LAZ with laspy, once the sizes that it would take on trust have been checked."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import laspy
import lazrs
import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.maps.clouds.source import (
    CHUNK_BYTES,
    MAX_ROW_BYTES,
    Chunk,
    CloudFile,
    CloudLayout,
    stacked,
)

MAX_HEADER_BYTES = 100_000_000
MAX_BLOCKS = 10_000_000  # of a LAZ file, which usually have 50,000 points each
_RECORD_HEADER_BYTES = 54
_EXTENDED_HEADER, _MOST_EXTENDED_RECORDS = struct.Struct("<2x16sHQ32x"), 1000
_VERTICAL_SYSTEM_KEY = 4096  # of GeoTIFF
# These describe the file itself, or its coordinate system, and are written afresh.
_OWN_RECORDS = ("LASF_Projection", "LASF_Spec", "laszip encoded", "liblas", "copc")
# The parallel decoder unpacks whole blocks, so it is kept for blocks of a usual size.
_MOST_PARALLEL_BYTES = 20_000_000
# LAS 1.4 packs each kind of item in so many layers. Extra bytes, kind 14, have one each.
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}


def read_las(source: CloudFile) -> Iterator[Chunk]:
    try:
        yield from _chunks(source)
    except (InputError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the decoder is no Exception.
        raise source.error(f"it is damaged or cut short ({str(error)[:80]})") from error


def _chunks(source: CloudFile) -> Iterator[Chunk]:
    file = source.file
    file.seek(96)
    data_start, records = struct.unpack("<II", source.take(8))
    if data_start > source.size:
        raise source.cut_short("it ends before its first point")
    if data_start > MAX_HEADER_BYTES or records * _RECORD_HEADER_BYTES > data_start:
        raise source.error(f"its header claims {records:,} records in {data_start:,} bytes")
    file.seek(0)
    header = laspy.LasHeader.read_from(file)
    count, size = header.point_count, header.point_format.size
    if not (np.isfinite([header.scales, header.offsets]).all() and header.scales.all()):
        raise source.error("its header's scales and offsets are not usable numbers")
    file.seek(data_start)
    source.check_claim(count, 0 if header.are_points_compressed else count * size)
    backend = _checked_backend(source, header) if header.are_points_compressed and count else None
    names = _describe(source, header, source.layout) if source.layout else []
    file.seek(0)
    with laspy.open(file, closefd=False, laz_backend=backend, read_evlrs=False) as reader:
        for points in reader.chunk_iterator(max(1, CHUNK_BYTES // size)):
            with np.errstate(over="ignore"):
                chunk = stacked([points.X, points.Y, points.Z]) * header.scales + header.offsets
            yield np.column_stack([chunk, *(points[name] for name in names)]) if names else chunk


def _describe(source: CloudFile, header: Any, layout: CloudLayout) -> list[str]:
    """Fill in the layout, and return the names of its fields."""
    dimensions = list(header.point_format.dimensions)[3:]
    types = [
        None if each.num_elements > 1 else "f8" if each.is_scaled else each.type_str() or "u1"
        for each in dimensions
    ]
    source.further_fields([each.name for each in dimensions], types)
    layout.grid = header.scales, header.offsets
    layout.has_standard_time = bool(header.global_encoding.gps_time_type)
    records = [*header.vlrs, *_extended_records(source, header, layout)]
    placing = [each for each in records if each.user_id == "LASF_Projection"]
    layout.wkt = next((each.string for each in placing if getattr(each, "string", "")), None)
    if placing and not layout.wkt:
        with suppress(RuntimeError):  # as pyproj raises for an unknown code
            crs = header.parse_crs()
            layout.wkt = crs and (crs.to_wkt("WKT1_GDAL") or crs.to_wkt())
        keys = {key.id for each in placing for key in getattr(each, "geo_keys", ())}
        if not layout.wkt:
            layout.unread.append("the coordinate system")
        elif _VERTICAL_SYSTEM_KEY in keys:
            layout.unread.append("the vertical coordinate system")
    others = dict.fromkeys(each.user_id for each in records if each.user_id not in _OWN_RECORDS)
    layout.unread += [f"the header's {name} records" for name in others]
    return list(layout.fields)


def _extended_records(source: CloudFile, header: Any, layout: CloudLayout) -> list[Any]:
    """Those after the points. Only a coordinate system is read: waveforms may be huge."""
    records, start = [], header.start_of_first_evlr
    for _ in range(min(header.number_of_evlrs, _MOST_EXTENDED_RECORDS)):
        if start + _EXTENDED_HEADER.size > source.size:
            layout.unread.append("the records after the points, which are cut short")
            break
        source.file.seek(start)
        user, number, size = _EXTENDED_HEADER.unpack(source.take(_EXTENDED_HEADER.size))
        name = user.partition(b"\0")[0].decode("ascii", "replace")
        if (name, number) == ("LASF_Projection", 2112) and size < MAX_ROW_BYTES:
            wkt = source.take(size).rstrip(b"\0").decode(errors="replace")
            records.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
        else:
            records.append(laspy.VLR(name, number))
        start += _EXTENDED_HEADER.size + size
    return records


def _checked_backend(source: CloudFile, header: Any) -> Any:
    file, count, size = source.file, header.point_count, header.point_format.size
    description = header.vlrs.get("LasZipVlr")[0].record_data
    layout = lazrs.LazVlr(description)
    if layout.item_size() != size:
        raise source.error("its header and its compressed points disagree on a point's size")
    if description[0] == 1:  # The oldest kind has no blocks.
        return laspy.LazBackend.Lazrs
    (table,) = struct.unpack("<q", source.take(8))
    if table == -1:  # Written to a pipe, so the table's place comes last.
        file.seek(-8, 2)
        (table,) = struct.unpack("<q", source.take(8))
    if not header.offset_to_point_data < table <= source.size - 8:
        raise source.cut_short(f"its header claims {count:,} points, and their end is missing")
    file.seek(table + 4)
    (blocks,) = struct.unpack("<I", source.take(4))
    varying = layout.uses_variable_size_chunks()
    if blocks > min(MAX_BLOCKS, source.size // size) or (
        not varying and count > blocks * layout.chunk_size()
    ):
        raise source.error(f"its header claims {count:,} points, which its blocks cannot hold")
    file.seek(header.offset_to_point_data)
    entries = lazrs.read_chunk_table(file, layout)
    if sum(length for _, length in entries) > source.size:
        raise source.error("its table of blocks is damaged")
    _check_layers(source, header, description, entries)
    if max(points for points, _ in entries) * size > _MOST_PARALLEL_BYTES:
        return laspy.LazBackend.Lazrs
    return laspy.LazBackend.LazrsParallel


def _check_layers(
    source: CloudFile, header: Any, description: bytes, entries: list[tuple[int, int]]
) -> None:
    """The decoder allocates whatever a block says that its layers take, up to 4 GB for each."""
    (item_count,) = struct.unpack_from("<H", description, 32)
    items = struct.iter_unpack("<3H", description[34 : 34 + 6 * item_count])
    layers = sum(size if kind == 14 else _LAYERS.get(kind, 0) for kind, size, _ in items)
    if not layers:
        return
    start, first_point, total = header.offset_to_point_data + 8, header.point_format.size, 0
    for _, length in entries:
        if length > first_point:
            source.file.seek(start + first_point)
            points, *sizes = struct.unpack(f"<{1 + layers}I", source.take(4 + 4 * layers))
            if first_point + 4 + 4 * layers + sum(sizes) != length:
                raise source.error("one of its compressed blocks is damaged")
            total += points
        start += length
    if total < header.point_count:
        raise source.error(f"its header claims {header.point_count:,} points, but it has {total:,}")
