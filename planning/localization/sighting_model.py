"""The sighting model: what the total station reads of a prism, its Jacobian, and its noise.

A set-up is the x, y and z of the ground under the parent, and its heading. A prism is its own x
and y, and its z less the rig's prism height. The readings are azimuth, elevation and distance.
The Jacobian is by the set-up, then the prism.

The station levels itself, so a base's roll and pitch only move it, by leaning its mast.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose, wrap
from trigpoint.planning.readings import LEVEL, Length, Rig, Sighting, Tilt

Floats = NDArray[np.float64]


def lever_arm(offset: Point, height: float, tilt: Tilt, heading: float = 0.0) -> Floats:
    """From the ground under a robot to something on its mast, along level axes."""
    return tilt.rotation(heading) @ (*offset, height)


def tilted_rig(rig: Rig, tilts: Sequence[Tilt]) -> Rig:
    """The rig of level robots whose station and prisms are where these robots' are, parent first.

    The prisms' height stays, since it is only the datum of their z.
    """
    if all(tilt == LEVEL for tilt in tilts):
        return rig
    x, y, z = lever_arm(rig.station_offset, rig.station_height, tilts[0]).tolist()
    pairs = zip(rig.prism_offsets, tilts[1:], strict=False)
    arms = [lever_arm(offset, rig.prism_height, tilt).tolist() for offset, tilt in pairs]
    prisms = tuple((ahead, left) for ahead, left, _ in arms)
    return replace(rig, station_offset=(x, y), station_height=z, prism_offsets=prisms)


def prism_lean(rig: Rig, child: int, tilt: Tilt, heading: float) -> Floats:
    """How far a child's tilt moves its prism, in x, y and z."""
    mount = rig.prism_offsets[child], rig.prism_height
    return lever_arm(*mount, tilt, heading) - lever_arm(*mount, LEVEL, heading)


def predict_sighting(set_up: Floats, prism: Floats, rig: Rig) -> tuple[Floats, Floats]:
    """The readings, and their 3 x 7 Jacobian."""
    arm = Pose(0, 0, set_up[3]).outward(rig.station_offset)
    dx, dy, dz = prism - set_up[:3] - (*arm, rig.station_height - rig.prism_height)
    level, slant = math.hypot(dx, dy), math.hypot(dx, dy, dz)
    azimuth = wrap(math.atan2(dy, dx) - set_up[3] - rig.station_yaw)
    readings = np.array([azimuth, math.atan2(dz, level), slant])
    return readings, _jacobian(dx, dy, dz, level, slant, *arm)


def predict_sightings(
    set_ups: Floats, prisms: Floats, rig: Rig, arms: Floats | None = None
) -> tuple[Floats, Floats]:
    """The same for each row, at numpy's speed and with its rounding. Azimuths are not wrapped.

    `arms` has the station's `lever_arm` for each row, if the parent was tilted.
    """
    ahead, left, up = (*rig.station_offset, rig.station_height) if arms is None else arms.T
    arm = (ahead + 1j * left) * np.exp(1j * set_ups[:, 3])
    dx, dy, dz = (prisms - set_ups[:, :3]).T
    dx, dy, dz = dx - arm.real, dy - arm.imag, dz + rig.prism_height - up
    level = np.hypot(dx, dy)
    slant = np.hypot(level, dz)
    azimuth = np.arctan2(dy, dx) - set_ups[:, 3] - rig.station_yaw
    readings = np.column_stack([azimuth, np.arctan2(dz, level), slant])
    return readings, _jacobian(dx, dy, dz, level, slant, arm.real, arm.imag)


def _jacobian(
    dx: Length, dy: Length, dz: Length, level: Length, slant: Length, arm_x: Length, arm_y: Length
) -> Floats:
    """The prism is at dx, dy and dz from the instrument, which is at the arm from the parent."""
    rows = [
        np.array([-dy, dx, 0 * dz]) / level**2,
        np.array([-dx * dz / level, -dy * dz / level, level]) / slant**2,
        np.array([dx, dy, dz]) / slant,
    ]
    by_prism = np.array(rows)
    by_heading = by_prism[:, 0] * arm_y - by_prism[:, 1] * arm_x
    by_heading[0] -= 1
    jacobian = np.concatenate([-by_prism, by_heading[:, None], by_prism], axis=1)
    return np.moveaxis(jacobian, (0, 1), (-2, -1))


def readings_and_sigmas(sightings: Sequence[Sighting], rig: Rig) -> tuple[Floats, Floats]:
    """A row of readings for each sighting, and a row of their standard deviations."""
    readings = np.array([(s.azimuth, s.elevation, s.distance) for s in sightings])
    sigmas = np.full(readings.shape, rig.angle_noise)
    sigmas[:, 2] = rig.distance_sigma(readings[:, 2])
    return readings, sigmas


def place_seen(set_up: Floats, sighting: Sighting, rig: Rig) -> tuple[float, float, float]:
    """The x, y and z of a prism's centre."""
    x, y, z, heading = set_up.tolist()
    rise = rig.station_height + sighting.distance * math.sin(sighting.elevation)
    return *prism_seen(Pose(x, y, heading), sighting, rig), z + rise


def sighting_of(set_up: Floats, place: Sequence[float], rig: Rig) -> Sighting:
    """What the station would read of a prism with its centre there."""
    x, y, z, heading = set_up.tolist()
    ahead, left = rig.station_on(Pose(x, y, heading)).inward((place[0], place[1]))
    level, rise = math.hypot(ahead, left), place[2] - z - rig.station_height
    return Sighting(math.atan2(left, ahead), math.atan2(rise, level), math.hypot(level, rise))


def prism_seen(parent: Pose, sighting: Sighting, rig: Rig) -> Point:
    """The model's inverse, in plan: where a sighting puts the prism."""
    level = sighting.distance * math.cos(sighting.elevation)
    ahead = level * math.cos(sighting.azimuth), level * math.sin(sighting.azimuth)
    return rig.station_on(parent).outward(ahead)
