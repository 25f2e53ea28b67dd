"""The true world: what the devices act on, and the log of what really happened.

It is a plain object with no clock. Methods take the time `now`, in seconds, which never goes back.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import combinations, groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trigpoint.devices.interfaces import BaseState, StageState
from trigpoint.maps.grid import Grid
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.readings import Rig, Sighting, Sweep
from trigpoint.runtime.faults import Strike
from trigpoint.sim import scanner, station
from trigpoint.sim.collisions import robot_contacts, wall_contacts
from trigpoint.sim.coverage import Coverage
from trigpoint.sim.stage import Turntable
from trigpoint.sim.walls import BODY_HEIGHT, Walls
from trigpoint.sim.wheels import Wheels

FORMAT = 1
PARENT = "parent"
CHILDREN = ("child1", "child2")
ROBOTS = (PARENT, *CHILDREN)

Record = dict[str, Any]


class World:
    def __init__(
        self,
        grid: Grid,
        starts: Mapping[str, Point],
        *,
        radius: float,
        scan_range: float,
        baseline: tuple[float, float],
        seed: int,
        rig: Rig = Rig(),  # noqa: B008 (it is frozen)
    ) -> None:
        if set(starts) != set(ROBOTS):
            raise ValueError(f"starts must name {', '.join(ROBOTS)}, not {', '.join(starts)}")
        if max(rig.scanner_height, rig.station_height, rig.prism_height) > BODY_HEIGHT:
            raise ValueError(f"the rig must be no higher than the robots' {BODY_HEIGHT} m bodies")
        self.radius, self.scan_range, self.rig = float(radius), float(scan_range), rig
        self.baseline = baseline
        self._walls = Walls(grid)
        self._scanner_noise, self._station_noise, *wheel_noise = np.random.default_rng(seed).spawn(
            2 + len(ROBOTS)
        )
        self._bases = {
            name: Wheels((float(starts[name][0]), float(starts[name][1])), noise)
            for name, noise in zip(ROBOTS, wheel_noise, strict=True)
        }
        self._stage = Turntable()
        self._now = 0.0
        self._scanning_since = math.inf
        self._swept_at: Point | None = None
        self._swept_bearings = np.empty(0)
        self._coverage = Coverage(self._walls, starts[PARENT], self.radius, self.scan_range)
        self._steps: list[Record] = []
        self._scan_numbers: set[int] = set()
        self._wall_collisions: list[Record] = []
        self._status = "interrupted"
        self._details: Record = {}
        self.faults: Sequence[Strike] = ()

    # The bases

    def pose(self, now: float, robot: str) -> Pose:
        """The truth, which no device reports."""
        return self._base(now, robot).pose

    def base_state(self, now: float, robot: str) -> BaseState:
        base = self._base(now, robot)
        if base.arrived and base.has_open_move:
            self._close_moves(now)
        return BaseState(base.odometry, base.arrived)

    def seconds_to_arrive(self, now: float, robot: str) -> float:
        """Infinity if the base will stop short unless it is told again to proceed."""
        return self._base(now, robot).seconds_left()

    def load(
        self, now: float, robot: str, path: Sequence[Point], face: float | None = None
    ) -> None:
        """Stop the base, and give it a path in its odometry's frame."""
        if not all(math.isfinite(x) and math.isfinite(y) for x, y in path):
            raise ValueError(f"{robot}'s path holds a point that is not finite")
        self.halt(now, robot)
        self._bases[robot].load(path, face)

    def proceed(self, now: float, robot: str, hold: float) -> None:
        base = self._base(now, robot)
        if not base.moving:
            self._advance(now)
            # Another robot's stop comes before this motion, so it must be logged before it too.
            if any(name != robot for name in self._stopped()):
                self._close_moves(now)
        base.proceed(hold)

    def halt(self, now: float, robot: str) -> BaseState:
        base = self._base(now, robot)
        base.halt()
        if base.has_open_move:
            self._close_moves(now)
        return BaseState(base.odometry, base.arrived)

    # The stage and the scanner

    def turn_stage(self, now: float, angle: float, rate: float) -> None:
        self._stage.turn(self._tick(now), angle, rate)

    def halt_stage(self, now: float) -> None:
        self._stage.halt(self._tick(now))

    def stage_state(self, now: float) -> StageState:
        turning = self.seconds_to_turn(now) > 0
        return StageState(self._stage.angle(self._now), turning)

    def seconds_to_turn(self, now: float) -> float:
        return self._stage.seconds_left(self._tick(now))

    def start_scan(self, now: float) -> None:
        self._scanning_since = self._tick(now)

    def finish_scan(self, now: float) -> Sweep:
        """The slices since `start_scan`, each of the world as it was at that moment."""
        self._advance(now)
        times, azimuths = self._stage.slices(min(self._scanning_since, self._now), self._now)
        self._scanning_since = math.inf
        parent = self._bases[PARENT]
        poses = parent.poses_at(times)
        bearings = poses[:, 2] + azimuths
        ranges_mm = scanner.take_slices(
            self._walls,
            poses[:, :2],
            bearings,
            [self._bases[child].poses_at(times)[:, :2] for child in CHILDREN],
            radius=self.radius,
            height=self.rig.scanner_height,
            reach=self.scan_range,
            noise=self._scanner_noise,
        )
        if self._swept_at != parent.pose.point:
            self._swept_at, self._swept_bearings = parent.pose.point, np.empty(0)
        self._swept_bearings = np.append(self._swept_bearings, bearings[times >= parent.last_moved])
        return Sweep(azimuths, scanner.ELEVATIONS.copy(), ranges_mm)

    # The total station

    def measure(
        self, now: float, azimuth: float, elevation: float, window: float
    ) -> Sighting | None:
        """The reading at the end of a measurement, of the visible prism nearest the aim."""
        self._advance(now)
        children = {child: self._bases[child].pose.point for child in CHILDREN}
        prisms = station.prisms_in_view(
            self._walls, self._bases[PARENT].pose, children, self.radius, self.rig
        )
        off_aim = {
            name: station.angle_off_aim(at, azimuth, elevation) for name, at in prisms.items()
        }
        target = min(off_aim, key=off_aim.__getitem__, default=None)
        if target is None or not off_aim[target] <= window:
            return None
        self._close_moves(now, also=(PARENT, target))
        self._steps.append({"do": "sight", "time": round(self._now, 3), "target": target})
        return station.with_noise(prisms[target], self.rig, self._station_noise)

    # The log

    def note_scan(self, number: int, estimate: ArrayLike, covariance: ArrayLike) -> None:
        """Log where the fleet believes that it scanned, at the latest time the world was given."""
        if number in self._scan_numbers:
            return
        place = self.pose(self._now, PARENT).point
        if place != self._swept_at or not scanner.is_full_circle(self._swept_bearings):
            raise ValueError(f"scan {number}: no full sweep was taken where the parent stands")
        step = {
            "do": "scan",
            "time": round(self._now, 3),
            "number": int(number),
            "estimate": np.asarray(estimate, dtype=float).tolist(),
            "covariance": np.asarray(covariance, dtype=float).tolist(),
            "truth": list(place),
        }
        self._close_moves(self._now, also=(PARENT,))
        self._steps.append(step)
        self._scan_numbers.add(number)
        x, y = _rounded(place)  # As logged, so that a reader of the log gets the same figure.
        self._coverage.add((x, y))

    def note_end(self, status: str, details: Mapping[str, Any]) -> None:
        self._status = status
        self._details.update(details)

    def coverage_percent(self) -> float:
        return round(max(self._coverage.percents(), default=0.0), 4)

    def result(self, now: float) -> Record:
        """Everything so far, with moves under way ending at `now`. Asking changes nothing."""
        self._advance(now)
        unfinished = self._open_moves(ROBOTS)
        percents = iter(self._coverage.percents())
        steps = [
            step | {"coverage_percent": round(next(percents), 4)}
            if step["do"] == "scan"
            else dict(step)
            for step in self._steps + unfinished
        ]
        collisions = self._wall_collisions + self._judge_walls(unfinished) + self._judge_robots()
        truth = {
            "format": FORMAT,
            "status": self._status,
            "seconds": round(self._now, 3),
            "coverage_percent": self.coverage_percent(),
            "scan_range": self.scan_range,
            "baseline": [float(limit) for limit in self.baseline],
            "robots": {
                name: {"radius": self.radius, "start": list(base.home.point)}
                for name, base in self._bases.items()
            },
            "collisions": sorted(collisions, key=lambda collision: collision["time"]),
            "steps": steps,
        }
        # The fleet's own account adds to the truth, and never replaces it.
        return truth | {"faults_injected": list(map(asdict, self.faults))} | self._details | truth

    def _tick(self, now: float) -> float:
        if now > self._now:
            self._now = now
        return self._now

    def _base(self, now: float, robot: str) -> Wheels:
        base = self._bases[robot]
        base.advance(self._tick(now))
        return base

    def _advance(self, now: float) -> None:
        for robot in ROBOTS:
            self._base(now, robot)

    def _stopped(self) -> list[str]:
        return [
            name for name, base in self._bases.items() if base.has_open_move and not base.moving
        ]

    def _close_moves(self, now: float, also: Sequence[str] = ()) -> None:
        """Log the moves of robots that have stopped, and of those in `also` even if they drive."""
        self._advance(now)
        robots = {*self._stopped(), *also}
        moves = self._open_moves(robots)
        self._steps += moves
        self._wall_collisions += self._judge_walls(moves)
        for robot in robots:
            self._bases[robot].close_move()

    def _open_moves(self, robots: Iterable[str]) -> list[Record]:
        moves = []
        for robot in sorted(robots, key=lambda name: (self._bases[name].last_moved, name)):
            base = self._bases[robot]
            if base.has_open_move:
                path = [point for point, _ in groupby(map(_rounded, base.open_move()))]
                if len(path) > 1:
                    time = round(base.last_moved, 3)
                    moves.append({"do": "move", "time": time, "robot": robot, "path": path})
        return moves

    def _judge_walls(self, moves: list[Record]) -> list[Record]:
        return [
            {"time": move["time"], "robot": move["robot"], "with": "wall", "at": _rounded(place)}
            for move in moves
            for place in wall_contacts(self._walls, move["path"], self.radius)
        ]

    def _judge_robots(self) -> list[Record]:
        return [
            {"time": round(time, 3), "robot": first, "with": second, "at": _rounded(place)}
            for first, second in combinations(ROBOTS, 2)
            for time, place in robot_contacts(self._bases[first], self._bases[second], self.radius)
        ]


def _rounded(point: Point) -> list[float]:
    return [round(float(point[0]), 4), round(float(point[1]), 4)]
