"""Coordinate reference systems. All use of pyproj is here, and it loads only when one is named."""

import math
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING

from trigpoint.common.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

BEYOND_AREA = 1.0  # [degree] a site near the edge of a zone is often kept in its neighbour's
MOST_SCALE_ERROR = 0.01
MOST_DISTORTION = 1e-4  # between the scales in two directions: 10 mm in 100 m
STEP = 10.0  # [m] over which the scale is measured

_CODE = re.compile(r"(?:epsg[\s:]*)?(\d{1,6})(?:\s*\+\s*(?:epsg[\s:]*)?(\d{1,6}))?")
_USE_A_GRID = "Name the projected system of the site's coordinates, such as its UTM zone"


def parse_crs(text: str) -> str:
    """As `EPSG:N`, or `EPSG:N+M` with a system of heights. The code is not looked up."""
    code = _CODE.fullmatch(unicodedata.normalize("NFKC", text).strip().lower())
    if not code:
        raise InputError(f"{text[:40]!r} is not an EPSG code. Write one such as EPSG:32654")
    return "EPSG:" + "+".join(str(int(number)) for number in code.groups() if number)


@cache
def _system(name: str) -> "CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{name} is not a coordinate system that PROJ {pyproj.proj_version_str} knows. "
            "Check the code"
        ) from None


def title_of(name: str) -> str:
    """Such as `EPSG:32654 (WGS 84 / UTM zone 54N)`."""
    return f"{name} ({_system(name).name})"


def wkt_of(name: str) -> str:
    """WKT 1, which LAS 1.4 asks for, or WKT 2 for the few systems that it cannot express."""
    from pyproj.exceptions import CRSError

    system = _system(name)
    try:
        return system.to_wkt("WKT1_GDAL") or system.to_wkt()
    except CRSError:
        return system.to_wkt()


def check_projected(name: str) -> None:
    """Refuse all but eastings and northings in metres, in either order, perhaps with heights."""
    system, title = _system(name), title_of(name)
    if system.is_geographic:
        raise InputError(f"{title} is geographic: it is in degrees. {_USE_A_GRID}")
    if not system.is_projected:
        raise InputError(f"{title} is not a map projection. {_USE_A_GRID}")
    for axis in system.axis_info:
        if axis.unit_conversion_factor != 1:
            raise InputError(
                f"{title} counts in units of a {axis.unit_name}, and a survey is in metres. "
                "Name the same zone's system in metres, and convert the coordinates"
            )
    axes = [axis.name.lower() for axis in system.axis_info]
    if set(axes[:2]) != {"easting", "northing"} or system.axis_info[-1].direction == "down":
        raise InputError(
            f"{title} has the axes {', '.join(axes)}. Name a system whose coordinates grow to "
            "the east, to the north and upwards, or name none"
        )


def scale_factor(name: str, east: float, north: float) -> float:
    """Grid metres for a metre on the ellipsoid. It refuses a place where the system is unfit."""
    import pyproj

    check_projected(name)
    system, title = _system(name).to_2d(), title_of(name)
    try:
        projection = pyproj.Proj(system)
    except pyproj.exceptions.ProjError:
        raise InputError(f"PROJ cannot compute in {title}. {_USE_A_GRID}") from None

    def degrees(x: float, y: float) -> tuple[float, float]:
        longitude, latitude = projection(east + x, north + y, inverse=True)
        return longitude, latitude

    here = degrees(0, 0)
    # Far off its grid a projection may wrap round, to a place that looks sound.
    is_on_earth = math.dist(projection(*here), (east, north)) < 1
    if not (is_on_earth and _is_in_area(name, *here)):
        is_swapped = _is_in_area(name, *projection(north, east, inverse=True))
        where = f"at latitude {here[1]:.1f}, longitude {here[0]:.1f}, " if is_on_earth else ""
        mend = "East and north seem swapped" if is_swapped else "Check the code and the coordinates"
        raise InputError(
            f"east {east:.0f}, north {north:.0f} is {where}far outside the area of use of "
            f"{title}. {mend}"
        )
    # Measured on the ellipsoid, since PROJ's own factors take Web Mercator's earth for a sphere.
    ellipsoid = system.get_geod()
    assert ellipsoid is not None
    steps = [(STEP * math.cos(n * math.pi / 4), STEP * math.sin(n * math.pi / 4)) for n in range(4)]
    scales = [2 * STEP / ellipsoid.inv(*degrees(-x, -y), *degrees(x, y))[2] for x, y in steps]
    scale = float(sum(scales) / len(scales))
    if abs(scale - 1) > MOST_SCALE_ERROR or max(scales) - min(scales) > MOST_DISTORTION:
        raise InputError(
            f"{title} is not fit for a survey here: a metre is {min(scales):.4f} to "
            f"{max(scales):.4f} m on its grid, by direction. Name a conformal system made for the "
            "site, such as its UTM zone"
        )
    return round(scale, 8)


def _is_in_area(name: str, longitude: float, latitude: float) -> bool:
    system = _system(name)
    area = (system.sub_crs_list or [system])[0].area_of_use
    if area is None:
        return math.isfinite(longitude)
    width = (area.east - area.west) % 360 or 360  # An area may span the 180th meridian.
    return (
        area.south - BEYOND_AREA <= latitude <= area.north + BEYOND_AREA
        and (longitude - area.west + BEYOND_AREA) % 360 <= width + 2 * BEYOND_AREA
    )
