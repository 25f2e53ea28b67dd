"""Stream scans into an E57 file. pye57's own writer needs each whole, and draws random GUIDs."""

import hashlib
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from trigpoint.common.files import replacing
from trigpoint.maps.clouds.points import PointBatch, Points

# E57 has a timeStamp too, but by default pye57 refuses to read a scan that uses it.
NAMES = {
    "intensity": "intensity",
    "red": "colorRed",
    "green": "colorGreen",
    "blue": "colorBlue",
}
_AXES = ("cartesianX", "cartesianY", "cartesianZ")
_INVALID = "cartesianInvalidState"  # Always 0, but some readers ask for it.
_BUFFER_POINTS = 100_000
_UNIT = 0.0001  # [m] fine enough that turning into a scan's frame costs no millimetre

Limits = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class PosedScan:
    """A point `p` of the scan's own frame lies at `rotation @ p + origin`."""

    name: str
    rotation: Points
    origin: Points
    batches: Iterable[PointBatch]  # in the file's frame


def write_e57(
    path: Path, scans: Iterable[PosedScan], limits: Limits, reach: float, wkt: str | None
) -> None:
    """`limits` has the fields to write. No point is farther than `reach` from its scan's origin."""
    with replacing(path) as draft:
        image = None
        try:
            image = libe57.ImageFile(str(draft.name), "w")
            image.extensionsAdd("", libe57.E57_V1_0_URI)
            root, all_scans = image.root(), libe57.VectorNode(image, True)
            about = {"formatName": "ASTM E57 3D Imaging Data File", "coordinateMetadata": wkt or ""}
            _fill(image, root, {**about, "versionMajor": 1, "versionMinor": 0})
            root.set("data3D", all_scans)
            root.set("images2D", libe57.VectorNode(image, True))
            guids = [_write_scan(image, all_scans, scan, limits, reach) for scan in scans]
            _fill(image, root, {"guid": _guid("".join(guids).encode())})
            image.close()
        except libe57.E57Exception as error:  # `replacing` asks the disk whether it is full.
            draft.seek(0, 2)
            raise RuntimeError(f"{path} could not be written") from error
        finally:
            if image is not None and image.isOpen():
                image.cancel()


def _write_scan(image: Any, all_scans: Any, scan: PosedScan, limits: Limits, reach: float) -> str:
    node, prototype = libe57.StructureNode(image), libe57.StructureNode(image)
    most = int(reach / _UNIT) + 2
    for axis in _AXES:
        prototype.set(axis, libe57.ScaledIntegerNode(image, 0, -most, most, _UNIT, 0.0))
    prototype.set(_INVALID, libe57.IntegerNode(image, 0, 0, 2))
    for name, (low, high) in limits.items():
        if isinstance(low, int):
            prototype.set(NAMES[name], libe57.IntegerNode(image, low, low, high))
        else:
            prototype.set(NAMES[name], libe57.FloatNode(image, low, libe57.E57_DOUBLE, low, high))
    points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
    node.set("points", points)
    all_scans.append(node)

    table, buffers = np.zeros((4 + len(limits), _BUFFER_POINTS)), libe57.VectorSourceDestBuffer()
    for name, row in zip([*_AXES, *(NAMES[name] for name in limits), _INVALID], table, strict=True):
        buffers.append(libe57.SourceDestBuffer(image, name, row, _BUFFER_POINTS, True, True))
    digest = hashlib.sha256(scan.name.encode() + scan.origin.tobytes())
    corners: list[Points] = []
    times: list[float] = []
    writer = points.writer(buffers)
    try:
        for batch in scan.batches:
            for start in range(0, len(batch), _BUFFER_POINTS):
                part = batch[start : start + _BUFFER_POINTS]
                own = np.rint(scan.rotation.T @ (part.xyz - scan.origin).T / _UNIT) * _UNIT
                table[:-1, : len(part)] = [*own, *(part.fields[name] for name in limits)]
                writer.write(len(part))
                digest.update(own.tobytes())
                corners += [own.min(axis=1), own.max(axis=1)]
                if (taken := part.fields.get("gps_time")) is not None:
                    times += [float(taken.min()), float(taken.max())]
    finally:
        writer.close()

    x, y, z, w = Rotation.from_matrix(scan.rotation).as_quat().tolist()
    translation = dict(zip("xyz", scan.origin.tolist(), strict=True))
    pose = {"rotation": {"w": w, "x": x, "y": y, "z": z}, "translation": translation}
    guid = _guid(digest.digest())
    about: dict[str, Any] = {"guid": guid, "name": scan.name, "pose": pose}
    if corners:
        spans = zip(np.min(corners, axis=0).tolist(), np.max(corners, axis=0).tolist(), strict=True)
        about["cartesianBounds"] = _bounds(dict(zip("xyz", spans, strict=True)))
    if any(times) and np.isfinite(times).all():
        for name, time in (("acquisitionStart", min(times)), ("acquisitionEnd", max(times))):
            about[name] = {"dateTimeValue": time, "isAtomicClockReferenced": 0}
    if "intensity" in limits:
        about["intensityLimits"] = _bounds({"intensity": limits["intensity"]})
    if colours := {NAMES[name]: span for name, span in limits.items() if "color" in NAMES[name]}:
        about["colorLimits"] = _bounds(colours)
    _fill(image, node, about)
    return guid


def _bounds(spans: Limits) -> dict[str, float]:
    ends = ("Minimum", "Maximum")
    return {name + end: span[k] for name, span in spans.items() for k, end in enumerate(ends)}


def _guid(content: bytes) -> str:
    return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, content.hex())}}}"


def _fill(image: Any, node: Any, values: Mapping[str, Any]) -> Any:
    kinds = {str: libe57.StringNode, int: libe57.IntegerNode, float: libe57.FloatNode}
    for name, value in values.items():
        if isinstance(value, dict):
            node.set(name, _fill(image, libe57.StructureNode(image), value))
        else:
            node.set(name, kinds[type(value)](image, value))
    return node
