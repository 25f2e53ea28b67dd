"""stations.csv: where each scan was taken, and how well that is known."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.common.files import write_atomically
from trigpoint.common.text import read_text
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.accuracy import (
    SIGMAS_95,
    AdjustedStation,
    ellipse_of,
)
from trigpoint.planning.localization.georeference import Georeference
from trigpoint.planning.mapping.beams import Floats
from trigpoint.planning.readings import Tilt

FORMAT = 1  # of stations.csv
COLUMNS = "number,x,y,z,heading_deg,major_mm,minor_mm,direction_deg,tie_mm,format"
LARGEST_TABLE = 20_000_000  # [bytes] a row takes under 100
TILT_COLUMNS = ",roll_deg,pitch_deg"  # on uneven ground


def write_stations(
    path: Path, stations: Sequence[AdjustedStation], tie: Georeference | None, with_tilts: bool
) -> None:
    rows = [COLUMNS + (TILT_COLUMNS if with_tilts else "")]
    rows += [_row(at, tie) + (_tilt_cells(at) if with_tilts else "") for at in stations]
    write_atomically(path, "".join(row + "\n" for row in rows))


def poses_of(cloud: Path) -> dict[int, tuple[Floats, Floats]] | None:
    """Each station's rotation and origin, if this is a survey's cloud with its table beside it."""
    path = cloud.with_name("stations.csv")
    if cloud.name != "cloud.laz" or not path.exists():
        return None
    poses = {}
    try:
        for row in csv.DictReader(io.StringIO(read_text(path, LARGEST_TABLE))):
            angles = (row["heading_deg"], row.get("roll_deg", 0), row.get("pitch_deg", 0))
            heading, roll, pitch = np.radians(np.asarray_chkfinite(angles, float)).tolist()
            origin = np.asarray_chkfinite([row[axis] for axis in "xyz"], float)
            poses[int(row["number"])] = Tilt(roll, pitch).rotation(heading), origin
    except (csv.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not as the survey wrote it. `trigpoint export` writes it again."
        ) from error
    return poses


def _row(station: AdjustedStation, tie: Georeference | None) -> str:
    frame, height = (tie.frame, tie.height) if tie else (Pose(), 0.0)
    x, y = tie.place(station.pose.point) if tie else station.pose.point
    heading = round(math.degrees(station.pose.heading + frame.heading), 4) % 360
    ellipse = ellipse_of(station.covariance, frame.heading)
    tied = f"{1000 * SIGMAS_95 * tie.sigma_at(station.pose.point):.1f}" if tie else ""
    return (
        f"{station.number + 1},{x:z.4f},{y:z.4f},{station.z + height:z.4f},{heading:.4f},"
        f"{ellipse.major_mm:.1f},{ellipse.minor_mm:.1f},{ellipse.direction_deg:.1f},{tied},{FORMAT}"
    )


def _tilt_cells(station: AdjustedStation) -> str:
    return f",{math.degrees(station.tilt.roll):z.4f},{math.degrees(station.tilt.pitch):z.4f}"
