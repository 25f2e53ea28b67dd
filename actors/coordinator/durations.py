"""How long tasks take on a quick fleet. Forecasts scale this by how slow the real one has been."""

from collections.abc import Sequence

from trigpoint.actors.coordinator.driving import RETRY_SECONDS
from trigpoint.actors.coordinator.progress import Task
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.paths.routes import find_route

SPEED = 0.7  # [m/s]
MOVE_SECONDS = 3.0
SIGHT_SECONDS = 3.0
SCAN_SECONDS = 60.0
SLIP_SLOWNESS = 2.0  # a move on wheels that slip is cut into legs, with a sighting after each


def nominal_seconds(
    site: OccupancyMap, places: list[Point], tasks: Sequence[Task]
) -> tuple[float, list[Point]]:
    """The seconds that a quick fleet takes over some tasks, and where it then stands."""
    seconds, places = 0.0, list(places)
    slowness = SLIP_SLOWNESS if site.rules.slip else 1.0
    for task in tasks:
        if task.do == "move":
            ends = [places[task.robots[0]], task.goal]
            route = find_route(site, ends[0], ends[1]) or ends
            seconds += slowness * (MOVE_SECONDS + path_length(route) / SPEED)
            places[task.robots[0]] = task.goal
        elif task.do in ("scan", "look", "inspect"):
            seconds += SCAN_SECONDS
        elif task.do == "wait":
            seconds += RETRY_SECONDS * task.rounds
        else:
            seconds += SIGHT_SECONDS * task.rounds * len(task.robots)
    return seconds, places
