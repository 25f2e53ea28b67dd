"""Write point clouds as LAS 1.4, packed or not."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.common.files import replacing
from trigpoint.maps.clouds.points import COLOURS, Fields, PointBatch, Points
from trigpoint.maps.clouds.source import CloudLayout

_MILLIMETRE = 0.001
# Enough of LAZ's 50,000-point blocks at a time to keep several cores compressing.
_BATCH_POINTS = 500_000
_FIRST_OF_ONE_RETURN = 0b0001_0001
_CREATION_DATE_OFFSET = 90


def write_las(path: Path, batches: Iterable[PointBatch], layout: CloudLayout) -> int:
    """Return the count. Batches have the same fields, those that LAS lacks as extra bytes."""
    import laspy

    rest = (batch for batch in map(_checked, batches) if len(batch))
    first = next(rest, PointBatch(np.empty((0, 3))))
    header = _header(first, layout)
    count, packed = 0, path.suffix.lower() != ".las"
    with replacing(path) as file:
        with laspy.open(file, "w", header=header, do_compress=packed, closefd=False) as writer:
            for batch in chain([first], rest):
                for start in range(0, len(batch), _BATCH_POINTS):
                    writer.write_points(_record(batch[start : start + _BATCH_POINTS], header))
                count += len(batch)
        # laspy always stamps today's date, so tomorrow's bytes would differ. Zero is "not given".
        file.seek(_CREATION_DATE_OFFSET)
        file.write(bytes(4))
    return count


def _checked(batch: PointBatch) -> PointBatch:
    if batch.xyz.ndim != 2 or batch.xyz.shape[1] != 3:
        raise ValueError(f"a chunk of points must have the shape (n, 3), not {batch.xyz.shape}")
    return batch


def _point_format(fields: Fields) -> int:
    return 8 if "nir" in fields else 7 if fields.keys() & COLOURS else 6


def _header(first: PointBatch, layout: CloudLayout) -> Any:
    import laspy

    header = laspy.LasHeader(point_format=_point_format(first.fields), version="1.4")
    header.generating_software = "trigpoint"
    # Coordinates are 32-bit millimetres from this offset, which is what makes room for UTM.
    origin = np.trunc(first.xyz[0].astype(float) / 1000) * 1000 + 0.0 if len(first) else np.zeros(3)
    header.scales, header.offsets = layout.grid or (np.full(3, _MILLIMETRE), origin)
    header.global_encoding.wkt = True  # These point formats ask for it, even with no system.
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType(layout.has_standard_time)
    if layout.wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(layout.wkt))
    standard = set(header.point_format.dimension_names)
    for name, values in first.fields.items():
        if name not in standard:
            header.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype))
    return header


def _record(batch: PointBatch, header: Any) -> Any:
    import laspy

    record = laspy.PackedPointRecord.zeros(len(batch), header.point_format)
    for axis, name in enumerate("XYZ"):
        metres = np.subtract(batch.xyz[:, axis], header.offsets[axis], dtype=np.float64)
        record.array[name] = _whole_units(metres * (1 / header.scales[axis]))
    record.array["bit_fields"] = _FIRST_OF_ONE_RETURN
    for name, values in batch.fields.items():
        record[name] = values
    return record


def _whole_units(units: Points) -> NDArray[np.int32]:
    units = np.rint(units)
    if not np.all(np.abs(units) <= np.iinfo(np.int32).max):
        raise ValueError("a cloud's points must be finite, and within 2,000 km of the first")
    return units.astype(np.int32)
