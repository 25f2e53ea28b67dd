"""Whether a simulated site has room for a prism where a target is said to be."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.exploration.target_search import STAND_RADIUS
from trigpoint.planning.geometry import Point
from trigpoint.planning.rules import GroundLimits, SurveyRules
from trigpoint.planning.survey_limits import Target
from trigpoint.sim.survey.scenario import Pane, Scenario, with_walls
from trigpoint.sim.survey.world import TARGET_HEIGHT

THICKEST_WALL = 0.6  # [m]
BEARINGS = 32
POST = 0.05  # [m] half the width of what stands for a prism while the robots are set down


def misplaced_targets(
    site: Grid | Mesh, rules: SurveyRules, start_height: float
) -> Iterator[tuple[Target, str]]:
    """Each target that no prism can stand on, and why."""
    targets = rules.brief.targets
    if not targets:
        return
    points = [target.near for target in targets]
    if isinstance(site, Grid):
        faults = [_fault_on_map(site, point) for point in points]
    else:
        faults = list(_faults_on_mesh(site, points, rules, start_height))
    yield from ((target, fault) for target, fault in zip(targets, faults, strict=True) if fault)


def clear_of_targets(
    place: Callable[[Grid | Mesh], tuple[dict[str, Point], float]],
    site: Grid | Mesh,
    start: Point | None,
    rules: SurveyRules,
) -> tuple[dict[str, Point], float]:
    """What `place` gives, tried again with the prisms as posts if it sets a robot down on one."""
    starts, height = place(site)
    targets, room = rules.brief.targets, rules.wall_distance + STAND_RADIUS + POST
    for target in targets:
        if start and math.dist(target.near, start) < rules.radius:
            raise InputError(
                f"the parent would start on target {target.name}, at {start[0]:g},{start[1]:g}. "
                f"Give a --start at least {room:.1f} m from it."
            )
    posts = [at.near for at in targets if not start or math.dist(at.near, start) > room]
    if all(math.dist(post, at) > room for post in posts for at in starts.values()):
        return starts, height
    arms = (POST, 0.0), (0.0, POST)
    panes = [Pane((x - a, y - b), (x + a, y + b)) for x, y in posts for a, b in arms]
    return place(with_walls(site, Scenario(glass=panes)))


def _fault_on_map(grid: Grid, point: Point) -> str | None:
    column, row = grid.to_cells(point)
    if not (0 <= column < grid.width and 0 <= row < grid.height):
        return "is off the map"
    is_solid = grid.solid[int(row), int(column)]
    return "is inside a wall or an unknown part of the map" if is_solid else None


def _faults_on_mesh(
    mesh: Mesh, points: Sequence[Point], rules: SurveyRules, start_height: float
) -> Iterator[str | None]:
    from trigpoint.sim.survey.mesh_ground import MeshGround
    from trigpoint.sim.survey.mesh_rays import MeshRays

    ground = MeshGround(MeshRays(mesh), rules.radius, rules.ground or GroundLimits())
    angles = np.arange(BEARINGS) * math.tau / BEARINGS
    level = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(BEARINGS)])
    for point in points:
        if not ground.levels(point):
            yield "is off the mesh, with no ground under it"
            continue
        # A mesh has no inside, so a wall is known by its two faces close on either hand.
        prism = (*point, ground.nearest_level(point, start_height) + TARGET_HEIGHT)
        across = ground.rays.cast(prism, level, THICKEST_WALL).reshape(2, -1).sum(axis=0)
        yield "is inside a wall" if across.min() < THICKEST_WALL else None
