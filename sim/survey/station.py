"""The total station: which prism it finds, and what it reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trigpoint.planning.geometry import wrap
from trigpoint.planning.readings import Rig, Sighting
from trigpoint.sim.survey.true_site import Stance, TrueSite
from trigpoint.sim.survey.walls import Floats, cast_at_cylinder

MEASURING_SECONDS = 3.0
SEARCH_RATE = math.radians(18.0)  # The telescope sweeps the window at this many rad/s.


def seconds_to_measure(window: float) -> float:
    return MEASURING_SECONDS + 2 * min(max(window, 0.0), math.pi) / SEARCH_RATE


@dataclass(frozen=True, eq=False)
class SightLine:
    """The true x, y and z of the station and of a prism, and the exact reading between them."""

    station: Floats
    prism: Floats
    sighting: Sighting


def sight_lines(
    site: TrueSite,
    parent: Stance,
    children: Mapping[str, Stance],
    radius: float,
    rig: Rig,
    targets: Mapping[str, Floats] | None = None,
) -> dict[str, SightLine]:
    """To each child and target that neither the site nor a child hides. The station is level."""
    station = site.on_mast(parent, rig.station_offset, rig.station_height)
    zero = rig.station_on(parent.pose).heading
    in_view = {}
    prisms = {
        name: site.on_mast(child, offset, rig.prism_height)
        for (name, child), offset in zip(children.items(), rig.prism_offsets, strict=True)
    }
    for name, prism in (prisms | dict(targets or {})).items():
        east, north, rise = (prism - station).tolist()
        level = math.hypot(east, north)
        distance = math.hypot(rise, level)
        others = np.array([(*at.pose.point, at.z) for n, at in children.items() if n != name])
        way = (prism - station) / max(distance, 1e-9)
        to_bodies = cast_at_cylinder(way, others - station, radius)
        if (to_bodies > distance).all() and site.is_clear(station, prism):
            azimuth = wrap(math.atan2(north, east) - zero)
            sighting = Sighting(azimuth, math.atan2(rise, level), distance)
            in_view[name] = SightLine(station, prism, sighting)
    return in_view


def angle_off_aim(prism: Sighting, azimuth: float, elevation: float) -> float:
    haversine = (
        math.sin((prism.elevation - elevation) / 2) ** 2
        + math.cos(prism.elevation)
        * math.cos(elevation)
        * math.sin((prism.azimuth - azimuth) / 2) ** 2
    )
    return 2 * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))


def with_noise(exact: Sighting, rig: Rig, noise: np.random.Generator) -> Sighting:
    return Sighting(
        wrap(noise.normal(exact.azimuth, rig.angle_noise)),
        noise.normal(exact.elevation, rig.angle_noise),
        noise.normal(exact.distance, rig.distance_sigma(exact.distance)),
    )
