"""stations.csv: where each scan was taken, and how well that is known."""

import math
from collections.abc import Sequence
from pathlib import Path

from trigpoint.common.files import write_atomically
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.accuracy import (
    SIGMAS_95,
    AdjustedStation,
    ellipse_of,
)
from trigpoint.planning.localization.georeference import Georeference

FORMAT = 1  # of stations.csv
COLUMNS = "number,x,y,z,heading_deg,major_mm,minor_mm,direction_deg,tie_mm,format"
TILT_COLUMNS = ",roll_deg,pitch_deg"  # on uneven ground


def write_stations(
    path: Path, stations: Sequence[AdjustedStation], tie: Georeference | None, with_tilts: bool
) -> None:
    rows = [COLUMNS + (TILT_COLUMNS if with_tilts else "")]
    rows += [_row(at, tie) + (_tilt_cells(at) if with_tilts else "") for at in stations]
    write_atomically(path, "".join(row + "\n" for row in rows))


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
