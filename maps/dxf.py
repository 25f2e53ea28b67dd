"""A floor plan as a DXF drawing, in metres."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trigpoint.common.files import write_atomically

COLOURS = {"WALLS": 7, "STATIONS": 5, "TARGETS": 1, "UNSEEN": 30, "GLASS": 4}  # AutoCAD's indices
MARK_RADIUS, TEXT_HEIGHT = 0.15, 0.2  # [m] 2 mm of text at 1:100
DECIMALS = 4
# The library stamps a file with the time and with random identifiers.
STAMPS = (
    (r"(\$TDU?(?:CREATE|UPDATE)\n 40\n).*", r"\g<1>2451545.0"),
    (r"(\$(?:FINGERPRINT|VERSION)GUID\n  2\n).*", r"\1{00000000-0000-0000-0000-000000000000}"),
    (r"(DictionaryVariables\n280\n0\n  1\n\S+) @ .*", r"\1"),
)

Floats = NDArray[np.float64]
Mark = tuple[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class FloorPlanDrawing:
    """Lines are indexed [line, end, axis]. A mark is a name with x and y. `unseen` are rings."""

    walls: Floats
    glass: Floats
    stations: Sequence[Mark]
    targets: Sequence[Mark]
    unseen: Sequence[Floats]


def write_dxf(plan: FloorPlanDrawing, path: Path) -> None:
    """Flat, at height 0. The same plan gives the same bytes."""
    from ezdxf import units
    from ezdxf.filemanagement import new

    document = new("R2010", units=units.M)
    space = document.modelspace()
    for layer, colour in COLOURS.items():
        if layer != "GLASS" or len(plan.glass):
            document.layers.add(layer, color=colour)
    for layer, lines in (("WALLS", plan.walls), ("GLASS", plan.glass)):
        for start, end in lines.round(DECIMALS).tolist():
            space.add_line(start, end, dxfattribs={"layer": layer})
    for layer, marks in (("STATIONS", plan.stations), ("TARGETS", plan.targets)):
        for name, place in marks:
            x, y = np.round(place[:2], DECIMALS).tolist()
            space.add_point((x, y), dxfattribs={"layer": layer})
            space.add_circle((x, y), MARK_RADIUS, dxfattribs={"layer": layer})
            beside = {"layer": layer, "insert": (x + MARK_RADIUS, y + MARK_RADIUS)}
            space.add_text(_plain(name), height=TEXT_HEIGHT, dxfattribs=beside)
    for ring in plan.unseen:
        space.add_lwpolyline(
            ring.round(DECIMALS).tolist(), close=True, dxfattribs={"layer": "UNSEEN"}
        )

    # Site coordinates are far from the origin, where a CAD program would otherwise open.
    marked = [np.array([place[:2]]) for _, place in (*plan.stations, *plan.targets)]
    places = np.concatenate([plan.walls.reshape(-1, 2), *plan.unseen, *marked])
    if len(places):
        low, high = places.min(axis=0).round(DECIMALS) - 1, places.max(axis=0).round(DECIMALS) + 1
        space.reset_extents((*low.tolist(), 0), (*high.tolist(), 0))
        document.set_modelspace_vport(float((high - low).max()), ((low + high) / 2).tolist())
    # Left to itself, the library lists these in the order of a set.
    for kind in sorted(document.entitydb.dxf_types_in_use()):
        document.classes.add_class(kind)
    stream = io.StringIO()
    document.write(stream)
    text = stream.getvalue()
    for stamp, fixed in STAMPS:
        text = re.sub(stamp, fixed, text)
    write_atomically(path, text.encode(errors="replace"))


def _plain(name: str) -> str:
    """A space breaks up what would be read as a code. Programs do not agree on the escapes."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return re.sub(r"%(?=[%<])|\\(?=[UuMm]\+)|\^", r"\g<0> ", name)
