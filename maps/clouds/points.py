"""Points with their fields, under the names that LAS gives those, whichever file they came from."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.clouds.pcd import PACKED_COLOURS
from trigpoint.maps.clouds.read import read_columns
from trigpoint.maps.clouds.source import CloudLayout

COLOURS = ("red", "green", "blue")
TO_16_BITS = 257  # 255 becomes 65,535
UNCLASSIFIED, GROUND = 1, 2  # classes of LAS
_SCAN_ANGLE_DEG = 0.006
_SPELLINGS = {
    "gpstime": "gps_time",
    "pointsourceid": "point_source_id",
    "returnnumber": "return_number",
    "numberofreturns": "number_of_returns",
    "userdata": "user_data",
    **{f"diffuse_{colour}": colour for colour in COLOURS},
}

Points = NDArray[np.floating[Any]]
Fields = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class PointBatch:
    """(n, 3) metres, and n values of each field. Colours have 16 bits."""

    xyz: Points
    fields: Fields = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, which: slice | NDArray[Any]) -> "PointBatch":
        return PointBatch(self.xyz[which], {name: v[which] for name, v in self.fields.items()})


def read_batches(path: Path, layout: CloudLayout | None = None) -> Iterator[PointBatch]:
    """A file's finite points, in batches that are never empty. `layout` is filled in."""
    layout = layout or CloudLayout()
    for chunk in read_columns(path, layout):
        finite = np.isfinite(chunk[:, :3])
        if len(chunk := chunk if finite.all() else chunk[finite.all(axis=1)]):
            fields: dict[str, NDArray[Any]] = {}
            for column, (name, kind) in enumerate(layout.fields.items(), 3):
                with np.errstate(invalid="ignore", over="ignore"):
                    values = chunk[:, column].astype(kind)
                for usual, each in _as_in_las(name, values).items():
                    fields[f"{usual}_{column}" if usual in fields else usual] = each
            yield PointBatch(chunk[:, :3], fields)


def _as_in_las(name: str, values: NDArray[Any]) -> Fields:
    name = re.sub(r"[^!-~]", "_", name.removeprefix("scalar_") or name)
    name = _SPELLINGS.get(name, name)
    if name in PACKED_COLOURS and values.itemsize == 4:
        bits = values.view(np.uint32)
        if values.dtype.kind == "f":  # As text, some write the float and some its bits.
            with np.errstate(invalid="ignore"):
                bits = np.where((values >= 1) & (values < 2**32), values.astype(np.uint32), bits)
        channels = {"red": bits >> 16, "green": bits >> 8, "blue": bits}
        colours = {k: (v & 255).astype(np.uint16) * TO_16_BITS for k, v in channels.items()}
        return {**colours, "alpha": (bits >> 24).astype(np.uint8)} if name == "rgba" else colours
    if name in COLOURS and values.dtype == np.uint8:
        return {name: values.astype(np.uint16) * TO_16_BITS}
    if name == "scan_angle_rank":
        return {"scan_angle": np.rint(values / _SCAN_ANGLE_DEG).astype(np.int16)}
    return {name: values}
