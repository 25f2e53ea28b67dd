"""The report's cloud, as cloud.js takes it: the points of cloud.laz, to the millimetre."""

import base64
import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.common.errors import InputError
from trigpoint.common.text import read_text
from trigpoint.jobs.survey.report.cloud_thinning import CloudLayer, Floats, thinned_cloud
from trigpoint.jobs.survey.report.summary import steps_of
from trigpoint.maps.clouds.read import read_cloud
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.beams import Station
from trigpoint.planning.mapping.scan_projection import cloud_points
from trigpoint.report.parts import Result

STATIONS_BYTES = 20_000_000  # A row takes under 100.
HEAD_HEIGHT = 2.0  # [m] over the highest ground, above which the view of a cloud is cut at first
POINT_BYTES = 8  # three 16-bit numbers in base 64

Stations = dict[int, tuple[Pose, float]]


@dataclass(frozen=True)
class ShownCloud:
    """`about` holds what the viewer needs besides the points, and `source` says whose they are."""

    layers: list[CloudLayer]
    about: dict[str, Any]
    source: str

    @property
    def count(self) -> int:
        return sum(len(layer.points) for layer in self.layers)

    def smaller_by(self, size: int) -> "ShownCloud | None":
        """Without so many bytes of points, which the last layers give up first."""
        room, layers = self.count - math.ceil(size / POINT_BYTES), []
        for layer in self.layers:
            if room > 0:
                kept = np.random.default_rng(0).permutation(len(layer.points))[:room]
                layers.append(replace(layer, points=layer.points[kept]))
                room -= len(kept)
        return replace(self, layers=layers) if layers else None

    def packed(self) -> dict[str, Any]:
        return self.about | {"tiles": [tile for layer in self.layers for tile in _tiles(layer)]}


def _tiles(layer: CloudLayer) -> Iterator[dict[str, Any]]:
    """Cubes of 65 m, in which a point is three 16-bit counts of millimetres from the corner."""
    whole = np.rint(layer.points.astype(float) * 1000).astype(np.int64)
    # In any order, so that every tenth point still shows the whole site.
    whole = whole[np.random.default_rng(0).permutation(len(whole))]
    lowest = whole.min(axis=0)
    cubes = (whole - lowest) >> 16
    names = cubes @ (1 << 40, 1 << 20, 1)
    order = np.argsort(names, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(names[order])) + 1):
        corner = lowest + (cubes[members[0]] << 16)
        points = base64.b64encode((whole[members] - corner).astype("<u2").tobytes()).decode()
        yield {"corner": corner.tolist(), "spacing": layer.spacing, "points": points}


def read_stations(path: Path, numbers: Sequence[int]) -> Stations:
    """The pose and height by which each scan stands in cloud.laz, by its number from 0."""
    text = read_text(path, STATIONS_BYTES)
    try:
        rows = csv.DictReader(io.StringIO(text))
        names = ("number", "x", "y", "z", "heading_deg")
        table = np.asarray_chkfinite([[row[name] for name in names] for row in rows], float)
    except (csv.Error, KeyError, ValueError) as error:
        raise InputError(f"{path} is not as the survey wrote it.") from error
    stations = {
        int(number) - 1: (Pose(x, y, math.radians(heading)), z)
        for number, x, y, z, heading in table.tolist()
    }
    if (found := len(stations.keys() & numbers)) < len(numbers):
        raise InputError(f"{path} has {found} of the {len(numbers)} scans.")
    return stations


def shown_cloud(
    result: Result,
    journal: FolderJournal,
    live: Stations,
    ground: tuple[float, float] | None,
    path_of: Callable[[str], Path],
    problems: list[str],
) -> ShownCloud | None:
    """From cloud.laz, or else from the journal's scans.

    `live` are the stations as believed at the time, and `ground` the range of its heights then.
    """
    scans = steps_of(result, "scan")
    try:
        kept = [scan["number"] for scan in scans if not scan.get("lost")]
        adjusted = read_stations(path_of("stations.csv"), kept)
    except InputError as error:
        problems.append(f"The cloud is shown as it was before the adjustment: {error}")
        adjusted = {}
    if not (stations := adjusted or live):
        return None
    places = np.array([(*pose.point, z) for pose, z in stations.values()])
    origin = np.rint(np.median(places, axis=0))
    layers, source = None, "cloud.laz"
    try:
        if adjusted and (path := path_of("cloud.laz")).exists():
            layers = thinned_cloud(read_cloud(path), origin, places)
    except InputError as error:
        problems.append(f"The cloud is shown from the journal's scans: {error}")
    if layers is None:
        source = "the journal's scans, with whatever moved still in them"
        layers = thinned_cloud(_journals_points(journal, len(scans), stations), origin, places)
    tie = (result.get("site_frame") if adjusted else None) or {}
    about = {
        "origin": origin.tolist(),
        "axes": ["E", "N", "H"] if tie else ["x", "y", "z"],
        "scale": tie.get("scale", 1.0),
        "eye": journal.rules.rig.scanner_height,
        "stations": [
            [number + 1, *np.round(place - origin, 4).tolist(), round(pose.heading, 4)]
            for (number, (pose, _)), place in zip(stations.items(), places, strict=True)
        ],
    }
    if ground:
        # With control points the stations' heights are the site's, and the map's are not.
        rises = [stations[number][1] - live[number][1] for number in stations.keys() & live]
        about["cut"] = ground[1] + float(np.median(rises or [0.0]) - origin[2]) + HEAD_HEIGHT
    return ShownCloud(layers, about, source) if layers else None


def _journals_points(journal: FolderJournal, scans: int, stations: Stations) -> Iterator[Floats]:
    for number, scan in zip(range(scans), journal.scans(scans, []), strict=False):
        if scan is not None and number in stations:
            points = cloud_points(scan.sweep, scan.station, journal.rules)
            yield _moved(points, scan.station, *stations[number])


def _moved(points: Floats, live: Station, pose: Pose, z: float) -> Floats:
    flat = points[:, 0] + 1j * points[:, 1] - complex(*live.pose.point)
    flat = flat * np.exp(1j * (pose.heading - live.pose.heading)) + complex(*pose.point)
    return np.column_stack([flat.real, flat.imag, points[:, 2] + z - live.z])
