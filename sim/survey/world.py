"""The true world: what the devices act on, and the log of what really happened.

It is a plain object with no clock. Methods take the time `now`, in seconds, which never goes back.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import combinations, groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.devices.interfaces import BaseState, StageState
from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.formation.robot_names import PARENT, check_child_count, children_among
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.point_sets import distances_to_path
from trigpoint.planning.readings import Rig, Sighting, Slip, Sweep, Tilt
from trigpoint.planning.rules import GroundLimits
from trigpoint.runtime.faults import InjectedFault
from trigpoint.sim.survey import scanner, sonar, station
from trigpoint.sim.survey.batteries import CABLE_REACH, Batteries
from trigpoint.sim.survey.collisions import robot_contacts
from trigpoint.sim.survey.ground_track import GroundTrack
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.raised_map import RaisedMap
from trigpoint.sim.survey.scenario import Scenario
from trigpoint.sim.survey.site_in_use import SiteInUse
from trigpoint.sim.survey.stage import Turntable
from trigpoint.sim.survey.true_site import Contact, Coordinates, Stance, TrueSite
from trigpoint.sim.survey.walls import BODY_HEIGHT, Floats
from trigpoint.sim.survey.wheel_slip import SlippingWheels
from trigpoint.sim.wheels import Body, SimWheels
from trigpoint.sim.world_log import BASE_CALLS, LoggedCalls

FORMAT = 1
START_HEADING_ERROR = math.radians(5)  # A child on slipping wheels starts up to this far askew.
TARGET_HEIGHT = 1.0  # [m] of a target's prism above the ground
TARGET = "target "  # before a target's name, which may also be a robot's

Record = dict[str, Any]


class World:
    """A survey's simulated site and robots. Each start but the parent's is a child's.

    With `slip` the bases are moved by `roll`, and without it by `load` and `proceed`.
    On a mesh the parent starts on the level nearest to `start_height`, and the children on those
    nearest to its own. `ground` has the limits beyond which the ground harms a robot.
    `battery` is the seconds for which each robot runs on a charge, if not for ever.
    A prism stands at each of the `targets`, on the level nearest to the parent's start.
    """

    def __init__(
        self,
        grid: Grid | Mesh,
        starts: Mapping[str, Point],
        *,
        radius: float,
        scan_range: float,
        baseline: tuple[float, float],
        seed: int,
        rig: Rig = Rig(),  # noqa: B008 (it is frozen)
        slip: Slip | None = None,
        ground: GroundLimits | None = None,
        start_height: float = 0.0,
        scenario: Scenario | None = None,
        battery: float | None = None,
        targets: Mapping[str, Point] | None = None,
    ) -> None:
        if PARENT not in starts:
            raise ValueError(f"starts must name {PARENT}, not only {', '.join(starts)}")
        self._children = children_among(starts)
        check_child_count(len(self._children))
        self.robots = (PARENT, *self._children)
        if max(rig.scanner_height, rig.station_height, rig.prism_height) > BODY_HEIGHT:
            raise ValueError(f"the rig must be no higher than the robots' {BODY_HEIGHT} m bodies")
        self.radius, self.scan_range, self.rig = float(radius), float(scan_range), rig
        self.baseline = baseline
        self._site = _true_site(grid, self.radius, self.scan_range, rig, ground)
        is_promised_level = self._site.is_level and ground is None
        self._elevations = scanner.ELEVATIONS if is_promised_level else scanner.GROUND_ELEVATIONS
        self._scanner_noise, self._station_noise, *wheel_noise = np.random.default_rng(seed).spawn(
            2 + len(self.robots)
        )
        self._bases: dict[str, Body] = {}
        for name, noise in zip(self.robots, wheel_noise, strict=True):
            start = float(starts[name][0]), float(starts[name][1])
            if slip is None:
                self._bases[name] = SimWheels(start, noise)
            else:
                askew = (
                    0.0
                    if name == PARENT
                    else noise.uniform(-START_HEADING_ERROR, START_HEADING_ERROR)
                )
                self._bases[name] = SlippingWheels(start, noise, slip, askew)
        parent_z = self._site.ground_near(starts[PARENT], start_height)
        self._tracks = {
            name: GroundTrack(self._site, base, self._site.ground_near(base.home.point, parent_z))
            for name, base in self._bases.items()
        }
        self._targets = {
            TARGET + name: np.array([*at, self._site.ground_near(at, parent_z) + TARGET_HEIGHT])
            for name, at in (targets or {}).items()
        }
        self._logged_z = {name: track.start.z for name, track in self._tracks.items()}
        self._sonar_noise = np.random.default_rng([seed, 1])
        self._tilt_noise = np.random.default_rng([seed, 2])
        self._tilt_bias = {
            robot: self._tilt_noise.normal(0.0, rig.tilt_bias, 2) for robot in self.robots
        }
        self.clutter: list[tuple[float, float, float]] = []
        """Discs, as x, y and radius, that only the sonars notice: things left after a scan."""
        self._in_use: SiteInUse | None = None
        if scenario:
            noise = np.random.default_rng([seed, 3])
            self._in_use = SiteInUse(scenario, self._site, self._tracks, self.radius, noise)
        self.batteries = Batteries(battery, dict.fromkeys(self.robots, 1.0)) if battery else None
        self._stage = Turntable()
        self._now = 0.0
        self._scanning_since = math.inf
        self._swept_at: Point | None = None
        self._swept_bearings = np.empty(0)
        self._barriers: Sequence[Panel] = ()
        self._scans: list[tuple[Coordinates, Sequence[Panel]]] = []
        self._coverage = self._site.coverage(self._tracks[PARENT].start)
        self._steps: list[Record] = []
        self._scan_numbers: set[int] = set()
        self._site_collisions: list[Record] = []
        self._status = "interrupted"
        self._details: Record = {}
        self.faults: Sequence[InjectedFault] = ()

    # The bases

    def pose(self, now: float, robot: str) -> Pose:
        """The truth, which no device reports."""
        return self._base(now, robot).pose

    def _stance(self, now: float, robot: str) -> Stance:
        self._base(now, robot)
        return self._tracks[robot].stance

    def base_state(self, now: float, robot: str) -> BaseState:
        base = self._guided(now, robot)
        if base.arrived and base.has_open_move:
            self._close_moves(now)
        return BaseState(base.odometry, base.arrived)

    def seconds_to_arrive(self, now: float, robot: str) -> float:
        """Infinity if the base will stop short unless it is told again to proceed."""
        return self._guided(now, robot).seconds_left()

    def load(
        self, now: float, robot: str, path: Sequence[Point], face: float | None = None
    ) -> None:
        """Stop the base, and give it a path in its odometry's frame."""
        if not all(math.isfinite(x) and math.isfinite(y) for x, y in path):
            raise ValueError(f"{robot}'s path holds a point that is not finite")
        self.halt(now, robot)
        self._guided(now, robot).load(path, face)

    def proceed(self, now: float, robot: str, hold: float) -> None:
        base = self._guided(now, robot)
        if not base.moving:
            self._set_off(now, robot)
        if self.batteries:
            self.batteries.check(self._now, robot)
            hold = min(hold, self.batteries.seconds_left(self._now, robot))
        base.proceed(hold)

    def halt(self, now: float, robot: str) -> BaseState:
        base = self._guided(now, robot)
        base.halt()
        if base.has_open_move:
            self._close_moves(now)
        return BaseState(base.odometry, base.arrived)

    def roll(self, now: float, robot: str, distance: float, turn: float) -> None:
        """Move a base by what its wheels have counted since the last call, and by their slip."""
        base = self._bases[robot]
        if not isinstance(base, SlippingWheels):
            raise ValueError(f"{robot}'s wheels do not slip, so it takes paths and not velocities")
        self._set_off(now, robot)
        pitch = self._true_tilt(now, robot).pitch  # Wheels count the distance along the slope.
        base.roll(distance, turn, math.cos(pitch))

    def sonar(self, now: float, robot: str, mounts: Sequence[Sequence[float]]) -> list[float]:
        """The range that each sonar reads, or infinity. A mount is an x, y and heading."""
        self._advance(now)
        stances = {name: track.stance for name, track in self._tracks.items()}
        own = stances.pop(robot)
        others = [
            (*at.pose.point, self.radius)
            for at in stances.values()
            if abs(at.z - own.z) < BODY_HEIGHT
        ]
        people, panels = (
            in_use.in_earshot(self._now, own) if (in_use := self._played()) else ([], [])
        )
        discs = [*others, *people, *self.clutter]
        return sonar.listen(
            self._site, own, np.array(mounts, float), discs, panels, self._sonar_noise
        )

    def tilt(self, now: float, robot: str) -> Tilt:
        """What the robot's inclinometer reads, with its noise and its bias."""
        true = self._true_tilt(now, robot)
        roll, pitch = self._tilt_noise.normal(self._tilt_bias[robot], self.rig.tilt_noise).tolist()
        return Tilt(true.roll + roll, true.pitch + pitch)

    def _true_tilt(self, now: float, robot: str) -> Tilt:
        return self._site.tilt(self._stance(now, robot))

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
        if self.batteries:
            self.batteries.check(self._now, PARENT)
        times, azimuths = self._stage.slices(min(self._scanning_since, self._now), self._now)
        self._scanning_since = math.inf
        ranges_mm = self._slices(times, azimuths, self._elevations)
        intensities = scanner.intensities_of(ranges_mm)
        return Sweep(azimuths, self._elevations.copy(), ranges_mm, intensities, times)

    def stage_angles(self, times: Floats) -> Floats:
        return self._stage.angles_at(times)

    def slices(
        self, now: float, times: Sequence[float], lowest: float, step: float, beams: int
    ) -> NDArray[np.uint32]:
        """Ranges in mm, 0 for no echo, for a slice at each past time. Beams rise from `lowest`."""
        self._advance(now)
        moments = np.array(times, float)
        return self._slices(moments, self.stage_angles(moments), lowest + step * np.arange(beams))

    def _slices(self, times: Floats, azimuths: Floats, elevations: Floats) -> NDArray[np.uint32]:
        parent = self._bases[PARENT]
        own, *children = (track.rows_at(times) for track in self._tracks.values())
        _, bearings = scanner.mirrors(own, azimuths, self.rig)
        if self._swept_at != parent.pose.point:
            self._swept_at, self._swept_bearings = parent.pose.point, np.empty(0)
        self._swept_bearings = np.append(self._swept_bearings, bearings[times >= parent.last_moved])
        ranges = self._site.take_slices(own, children, azimuths, elevations, self._scanner_noise)
        if len(times) and (in_use := self._played()):
            planes = self._site.slice_planes(own, azimuths)
            in_use.add_to_slices(ranges, times, planes, elevations, self.scan_range)
        return ranges

    # The total station

    def is_levelled(self, now: float) -> bool:
        """Whether the parent leans little enough for the station's mount to level itself."""
        return self._true_tilt(now, PARENT).angle <= self.rig.levelling_range

    def prisms(self, now: float) -> dict[str, Sighting]:
        """Exactly where the telescope would have to point, for each prism in view."""
        return {child: line.sighting for child, line in self._sight_lines(now).items()}

    def _sight_lines(self, now: float) -> dict[str, station.SightLine]:
        parent = self._stance(now, PARENT)
        children = {child: self._stance(now, child) for child in self._children}
        lines = station.sight_lines(
            self._site, parent, children, self.radius, self.rig, self._targets
        )
        in_use = self._played()
        return {
            child: line
            for child, line in lines.items()
            if not (in_use and in_use.hides(self._now, line.station, line.prism))
        }

    def measure(
        self, now: float, azimuth: float, elevation: float, window: float
    ) -> Sighting | None:
        """The reading at the end of a measurement, of the visible prism nearest the aim."""
        self._advance(now)
        lines = self._sight_lines(now) if self.is_levelled(now) else {}
        off_aim = {
            name: station.angle_off_aim(line.sighting, azimuth, elevation)
            for name, line in lines.items()
        }
        target = min(off_aim, key=off_aim.__getitem__, default=None)
        if target is None or not off_aim[target] <= window:
            return None
        is_child, line = target in self._children, lines[target]
        self._close_moves(now, also=(PARENT, target) if is_child else (PARENT,))
        step = {
            "do": "sight" if is_child else "measure",
            "time": round(self._now, 3),
            "target": target if is_child else target.removeprefix(TARGET),
        }
        ends = [_rounded(line.station.tolist()), _rounded(line.prism.tolist())]
        self._steps.append(step if self._site.is_level else step | {"line": ends})
        return station.with_noise(line.sighting, self.rig, self._station_noise)

    # The log

    def note_scan(self, number: int, estimate: ArrayLike, covariance: ArrayLike) -> None:
        """Log where the fleet believes that it scanned, at the latest time the world was given."""
        if number in self._scan_numbers:
            return
        if self.batteries:
            self.batteries.check(self._now, PARENT)
        place = self.pose(self._now, PARENT).point
        if place != self._swept_at or not scanner.is_full_circle(self._swept_bearings):
            raise ValueError(f"scan {number}: no full sweep was taken where the parent stands")
        truth = self._coordinates(self._tracks[PARENT].stance)
        step = {
            "do": "scan",
            "time": round(self._now, 3),
            "number": int(number),
            "estimate": np.asarray(estimate, dtype=float).tolist(),
            "covariance": np.asarray(covariance, dtype=float).tolist(),
            "truth": truth,
        }
        self._close_moves(self._now, also=(PARENT,))
        self._steps.append(step)
        self._scan_numbers.add(number)
        self._count_scan(_rounded(truth))  # As logged, so that a reader gets the same figure.

    def _count_scan(self, place: Coordinates) -> None:
        in_use = self._played()
        self._scans.append((place, in_use.shut_doors(self._now) if in_use else ()))
        self._coverage.add(*self._scans[-1])
        self._widen_floor()

    def _widen_floor(self) -> None:
        """Count again when a door first opens, since the floor behind it then counts too."""
        if (in_use := self._played()) and (
            barriers := in_use.barriers(self._now)
        ) != self._barriers:
            coverage = self._site.coverage(self._tracks[PARENT].start, barriers)
            for scan in self._scans:
                coverage.add(*scan)
            self._coverage, self._barriers = coverage, barriers

    def note_batteries(self, now: float, event: str, percents: Mapping[str, int | None]) -> None:
        """Log the charges that the fleet reads. Robots that have parked at their starts charge."""
        self._advance(now)
        at_home = [
            robot
            for robot, base in self._bases.items()
            if math.dist(base.pose.point, base.home.point) <= CABLE_REACH
        ]
        if self.batteries:
            self.batteries.note(self._now, event, percents, at_home)

    def note_end(self, status: str, details: Mapping[str, Any]) -> None:
        self._status = status
        self._details.update(details)

    def coverage_percent(self) -> float:
        return round(max(self._coverage.percents(), default=0.0), 4)

    def result(self, now: float) -> Record:
        """Everything so far, with moves under way ending at `now`. Asking changes nothing."""
        self._advance(now)
        unfinished = self._open_moves(self.robots)
        self._widen_floor()
        percents = iter(self._coverage.percents())
        steps = [
            step | {"coverage_percent": round(next(percents), 4)}
            if step["do"] == "scan"
            else dict(step)
            for step in self._steps + unfinished
        ]
        collisions = (
            self._site_collisions + self._site_contacts(unfinished) + self._robot_contacts()
        )
        if in_use := self._played():
            collisions += [
                _collision(time, robot, contact)
                for robot, track in self._tracks.items()
                for time, contact in in_use.contacts(self._now, track)
            ]
        truth = {
            "format": FORMAT,
            "status": self._status,
            "seconds": round(self._now, 3),
            "coverage_percent": self.coverage_percent(),
            "joined_percent": round(self._coverage.joined_percent(), 4),
            "scan_range": self.scan_range,
            "baseline": [float(limit) for limit in self.baseline],
            "robots": {
                name: {"radius": self.radius, "start": self._coordinates(track.start)}
                for name, track in self._tracks.items()
            },
            "collisions": sorted(collisions, key=lambda collision: collision["time"]),
            "steps": steps,
            **({"batteries": self.batteries.result(self._now)} if self.batteries else {}),
            **(in_use.record(self._now) if in_use else {}),
        }
        # The fleet's own account adds to the truth, and never replaces it.
        return truth | {"faults_injected": list(map(asdict, self.faults))} | self._details | truth

    def _coordinates(self, stance: Stance) -> Coordinates:
        return self._site.coordinates(stance.pose.point, round(stance.z, 4) + 0.0)

    def _tick(self, now: float) -> float:
        if now > self._now:
            self._now = now
        return self._now

    def _base(self, now: float, robot: str) -> Body:
        base = self._bases[robot]
        base.advance(self._tick(now))
        return base

    def _guided(self, now: float, robot: str) -> SimWheels:
        if not isinstance(base := self._base(now, robot), SimWheels):
            raise ValueError(f"{robot}'s wheels slip, so it takes velocities and not paths")
        return base

    def _set_off(self, now: float, robot: str) -> None:
        """Another robot's stop comes before this motion, so it must be logged before it too."""
        self._advance(now)
        if self.batteries:
            self.batteries.use(self._now)
        if any(name != robot for name in self._stopped()):
            self._close_moves(now)

    def _advance(self, now: float) -> None:
        for robot in self.robots:
            self._base(now, robot)

    def _played(self) -> SiteInUse | None:
        """The scenario, if there is one, brought up to the world's time."""
        if self._in_use:
            self._advance(self._now)
            self._in_use.play_until(self._now)
        return self._in_use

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
        self._site_collisions += self._site_contacts(moves)
        for robot in robots:
            self._bases[robot].close_move()
            self._logged_z[robot] = self._tracks[robot].stance.z

    def _open_moves(self, robots: Iterable[str]) -> list[Record]:
        moves = []
        for robot in sorted(robots, key=lambda name: (self._bases[name].last_moved, name)):
            base = self._bases[robot]
            if base.has_open_move:
                driven = self._site.logged_path(base.open_move(), self._logged_z[robot])
                path = [point for point, _ in groupby(map(_rounded, driven))]
                if len(path) > 1:
                    time = round(base.last_moved, 3)
                    moves.append({"do": "move", "time": time, "robot": robot, "path": path})
        return moves

    def _site_contacts(self, moves: list[Record]) -> list[Record]:
        return [
            _collision(move["time"], move["robot"], contact)
            for move in moves
            for contact in (*self._site.contacts(move["path"]), *self._prisms_hit(move["path"]))
        ]

    def _prisms_hit(self, path: Sequence[Coordinates]) -> list[Contact]:
        """A robot that was set down against a prism is not to blame, unless it goes nearer."""
        contacts, places = [], np.array(path)
        for name, prism in self._targets.items():
            point, ground = (float(prism[0]), float(prism[1])), float(prism[2]) - TARGET_HEIGHT
            nearest = places[np.linalg.norm(places[:, :2] - point, axis=1).argmin()]
            least = min(self.radius, math.dist(places[0, :2], point) - 0.02)
            is_level = len(nearest) < 3 or abs(nearest[2] - ground) < BODY_HEIGHT
            if is_level and distances_to_path(np.array([point]), places[:, :2])[0] < least:
                contacts.append(Contact("touch", name, self._site.coordinates(point, ground)))
        return contacts

    def _robot_contacts(self) -> list[Record]:
        return [
            _collision(time, first, Contact("touch", second, self._site.coordinates(place, z)))
            for first, second in combinations(self.robots, 2)
            for time, place, z in robot_contacts(
                self._tracks[first], self._tracks[second], self.radius
            )
        ]


def _true_site(
    site: Grid | Mesh, radius: float, scan_range: float, rig: Rig, ground: GroundLimits | None
) -> TrueSite:
    if isinstance(site, Grid):
        return RaisedMap(site, radius, scan_range, rig)
    from trigpoint.sim.survey.mesh_site import MeshSite

    return MeshSite(site, radius, scan_range, rig, ground or GroundLimits())


def _collision(time: float, robot: str, contact: Contact) -> Record:
    place = _rounded(contact.place)
    return {
        "time": round(time, 3),
        "robot": robot,
        "kind": contact.kind,
        "with": contact.cause,
        "at": place,
    }


def _rounded(place: Sequence[float]) -> Coordinates:
    return [round(float(value), 4) for value in place]


SURVEY_CALLS = LoggedCalls(
    (
        *(*BASE_CALLS, "measure", "result", "start_scan", "finish_scan"),
        *("turn_stage", "halt_stage", "stage_state", "seconds_to_turn"),
        *("roll", "sonar", "slices", "prisms", "tilt", "is_levelled", "note_batteries"),
    ),
    ("note_scan", "note_end"),
    {"result": "stage_state"},
)
