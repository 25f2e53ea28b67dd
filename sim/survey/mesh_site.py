"""A triangle mesh as a true site: what the instruments of a leaning robot see and hear."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.planning.geometry import Point
from trigpoint.planning.readings import Rig, Tilt
from trigpoint.planning.rules import GroundLimits
from trigpoint.sim.survey import scanner, sonar
from trigpoint.sim.survey.easy_floor import EasyFloor, EasyFloorCoverage
from trigpoint.sim.survey.mesh_ground import MeshGround
from trigpoint.sim.survey.mesh_rays import UP, MeshRays
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.true_site import Contact, Coordinates, Stance
from trigpoint.sim.survey.walls import BODY_HEIGHT, SIGHT_HALF_WIDTH, Floats, cast_at_cylinder

SLICES_AT_ONCE = 48  # Their rays stay in the processor's cache.
PLACES_AT_ONCE = 2000


class MeshSite:
    """The `TrueSite` of a mesh. Where it has no ground there is a drop."""

    is_level = False

    def __init__(
        self, mesh: Mesh, radius: float, scan_range: float, rig: Rig, limits: GroundLimits
    ) -> None:
        self._rays = MeshRays(mesh)
        self._ground = MeshGround(self._rays, radius, limits)
        self._radius, self._scan_range, self._rig = radius, scan_range, rig

    def ground_near(self, point: Point, z: float) -> float:
        return self._ground.nearest_level(point, z)

    def follow(self, path: Sequence[Point], z: float) -> Floats:
        places, corners = self._ground.drape(path, z)
        return places[corners, 2]

    def tilt(self, robot: Stance) -> Tilt:
        east, north = self._ground.gradients(np.array([(*robot.pose.point, robot.z)]))[0].tolist()
        return Tilt.on_slope((east, north), robot.pose.heading)

    def coordinates(self, point: Point, z: float) -> Coordinates:
        return [*point, z]

    def logged_path(self, path: Sequence[Point], z: float) -> list[Coordinates]:
        return list(self._ground.logged_path(path, z).tolist())

    def contacts(self, path: Sequence[Coordinates]) -> list[Contact]:
        return self._ground.contacts(path)

    def take_slices(
        self,
        parent: Floats,
        children: Sequence[Floats],
        azimuths: Floats,
        elevations: Floats,
        noise: np.random.Generator,
    ) -> NDArray[np.uint32]:
        origins, forward, up = self.slice_planes(parent, azimuths)
        fan = np.column_stack([np.cos(elevations), np.sin(elevations)]).astype(np.float32)
        planes = np.stack([forward, up], axis=1).astype(np.float32)
        feet = [child[:, [0, 1, 3]] - origins for child in children]
        # Only a slice whose plane cuts a child's axis, or passes near it, can meet that child.
        across = np.cross(forward, up)
        width = self._radius + BODY_HEIGHT * np.abs(across[:, 2])
        near = [np.abs((foot * across).sum(axis=1)) <= width for foot in feet]
        ranges_mm = np.zeros((len(azimuths), len(elevations)), np.uint32)
        for first in range(0, len(azimuths), SLICES_AT_ONCE):
            part = slice(first, first + SLICES_AT_ONCE)
            ways = fan @ planes[part]
            metres = self._rays.cast(origins[part, None], ways, self._scan_range)
            for foot, cuts in zip(feet, near, strict=True):
                if (rows := cuts[part]).any():
                    to_body = cast_at_cylinder(ways[rows], foot[part][rows, None], self._radius)
                    metres[rows] = np.minimum(metres[rows], to_body)
            metres += scanner.RANGE_NOISE * noise.standard_normal(metres.shape, np.float32)
            # Past the vertical a beam meets its own stage.
            echoes = (metres <= self._scan_range) & (fan[:, 0] > -1e-6)
            ranges_mm[part] = np.where(echoes, np.maximum(1000 * metres + 0.5, 1), 0)
        return ranges_mm

    def slice_planes(self, parent: Floats, azimuths: Floats) -> tuple[Floats, Floats, Floats]:
        places = self._ground.settled(parent[:, [0, 1, 3]])
        gradients, rig = self._ground.gradients(places), self._rig
        facing = np.column_stack([np.cos(parent[:, 2]), np.sin(parent[:, 2])])
        ahead = _unit(np.column_stack([facing, (facing * gradients).sum(axis=1)]))
        up = _unit(np.column_stack([-gradients, np.ones(len(places))]))
        left = np.cross(up, ahead)
        turn = np.exp(1j * (azimuths + rig.stage_yaw))[:, None]
        arm = complex(*rig.stage_offset) + complex(*rig.scanner_offset) * turn
        origins = places + arm.real * ahead + arm.imag * left + rig.scanner_height * up
        return origins, turn.real * ahead + turn.imag * left, up

    def on_mast(self, robot: Stance, offset: Point, height: float) -> Floats:
        arm = self.tilt(robot).rotation(robot.pose.heading) @ (*offset, height)
        return np.asarray(arm + np.array([*robot.pose.point, robot.z]))

    def is_clear(self, source: Floats, target: Floats) -> bool:
        edges = SIGHT_HALF_WIDTH * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        return bool(self._rays.are_clear(source + edges, target + edges).all())

    def sonar_ranges(
        self, robot: Stance, origins: Floats, bearings: Floats, reach: float
    ) -> Floats:
        centre = np.array([*robot.pose.point, robot.z])
        gradient = self._ground.gradients(centre[None])[0]
        heights = robot.z + sonar.HEIGHT + (origins - centre[:2]) @ gradient
        level = np.column_stack([np.cos(bearings), np.sin(bearings)])
        ways = _unit(np.column_stack([level, level @ gradient]))
        metres, normals = self._rays.surfaces(np.column_stack([origins, heights]), ways)
        # Sound glances off ground that rises ahead, as it does off a wall that is met aslant.
        echoes = (metres <= reach) & (np.abs(normals @ UP) < math.sin(sonar.STEEPEST_ECHO))
        return np.where(echoes, metres, np.inf)

    def standing_places(self, window: Floats, spacing: float, clearance: float) -> Floats:
        floor = EasyFloor(
            self._ground, window.clip(*self._rays.bounds[:, :2]), 1.0, spacing=spacing
        )
        is_clear = floor.room > 0
        # A corner can reach in between the lattice's places, so those by the edge are felt round.
        doubtful = np.flatnonzero(is_clear & (floor.room < clearance + spacing / 4))
        for part in np.array_split(doubtful, 1 + len(doubtful) // PLACES_AT_ONCE):
            places = floor.places[part]
            gradients = self._ground.gradients(places)
            is_clear[part] = ~self._ground.touches_side(places, gradients, clearance, sonar.HEIGHT)
        return floor.places[is_clear]

    def coverage(self, start: Stance, barriers: Sequence[Panel] = ()) -> EasyFloorCoverage:
        place = np.array([*start.pose.point, start.z])
        return EasyFloorCoverage(
            self._ground, place, self._rig.scanner_height, self._scan_range, barriers
        )


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
