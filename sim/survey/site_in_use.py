"""A scenario played out on a true site, and what the robots' instruments and bodies meet of it.

It is played only as far as it is asked about, from the robots' past tracks. So what happens does
not depend on when, or how often, anyone asks.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.sim.survey import scanner, sonar
from trigpoint.sim.survey.collisions import body_contacts, onsets, samples_along
from trigpoint.sim.survey.doors import SimDoor
from trigpoint.sim.survey.ground_track import GroundTrack
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.people import Person, Place
from trigpoint.sim.survey.scenario import PERSON_HEIGHT, PERSON_RADIUS, Door, Scenario
from trigpoint.sim.survey.true_site import Contact, Stance, TrueSite
from trigpoint.sim.survey.walkers import Walker, around_robot, place_walkers
from trigpoint.sim.survey.walkways import Walkways
from trigpoint.sim.survey.walls import BODY_HEIGHT, WALL_HEIGHT, Floats, cast_at_cylinder

# [s] People and doors go by where the robots were this long ago. A slipping base's track is
# settled only by then.
REACTION = 0.2
GLIMPSE = 0.1  # [s] between the moments at which they see a robot
LONGEST_STRETCH = 600.0  # [s] that is played at once
# [m] A door waits for a body this near. A driving robot needs the room to hear it and stop.
DOOR_ROOM_FOR_ROBOT, DOOR_ROOM_FOR_PERSON = 1.2, 0.4
DOOR_FOOTING = 0.25  # [m] a door goes this far into the ground, to leave no gap on a slope


class _Glimpses:
    """The robots' places and velocities as others perceive them, from time `first` to `last`."""

    def __init__(self, tracks: Iterable[GroundTrack], first: float, last: float) -> None:
        self._first = int(first / GLIMPSE)
        moments = GLIMPSE * np.arange(self._first - 1, int(last / GLIMPSE) + 1) - REACTION
        self._tracks: list[list[list[float]]] = []
        for track in tracks:
            if track.base.last_moved < moments[0]:
                pose, z = track.base.pose, track.stance.z
                self._tracks.append([[pose.x, pose.y, pose.heading, z]] * len(moments))
            else:
                self._tracks.append(track.rows_at(moments).tolist())

    def at(self, time: float) -> list[tuple[Place, Point]]:
        index, robots = int(time / GLIMPSE) - self._first, []
        for (was_x, was_y, _, _), (x, y, _, z) in (
            rows[index : index + 2] for rows in self._tracks
        ):
            velocity = round((x - was_x) / GLIMPSE, 2), round((y - was_y) / GLIMPSE, 2)
            robots.append(((round(x, 6), round(y, 6), round(z, 6)), velocity))
        return robots


class SiteInUse:
    """Call `play_until`, with the bases advanced, before anything is asked about a time."""

    def __init__(
        self,
        scenario: Scenario,
        site: TrueSite,
        tracks: Mapping[str, GroundTrack],
        radius: float,
        noise: np.random.Generator,
    ) -> None:
        self._site, self._tracks, self._radius, self._noise = site, tracks, radius, noise
        starts = [track.start for track in tracks.values()]
        level = starts[0].z
        self._glass = [Panel(pane.start, pane.end) for pane in scenario.glass]
        self._doors = [SimDoor(_leaf(door, site, level), door.closed) for door in scenario.doors]
        self._people = [
            Person((time, (x, y, site.ground_near((x, y), level))) for time, x, y in path)
            for path in scenario.scripted
        ]
        self._walkers: list[Walker] = []
        if scenario.people:
            ways = Walkways(site, starts[0], self._glass)
            robots = np.array([(*start.pose.point, start.z) for start in starts])
            leaves = [door.panel for door in self._doors]
            self._walkers = place_walkers(scenario.people, ways, robots, radius, leaves, noise)
        self._people += self._walkers
        self._waiting: list[SimDoor | Walker] = [*self._doors, *self._walkers]
        self._agenda = sorted((one.due, number) for number, one in enumerate(self._waiting))
        self.play_until(0.0)

    def play_until(self, now: float) -> None:
        while self._agenda and (first := self._agenda[0][0]) <= now:
            last = min(now, first + LONGEST_STRETCH)
            glimpses = _Glimpses(self._tracks.values(), first, last)
            while self._agenda[0][0] <= last:
                time, number = self._agenda[0]
                self._act(one := self._waiting[number], glimpses.at(time))
                heapq.heapreplace(self._agenda, (one.due, number))

    def _act(self, one: SimDoor | Walker, robots: list[tuple[Place, Point]]) -> None:
        if isinstance(one, SimDoor):
            one.act(self._is_in_the_way(one, [place for place, _ in robots]))
        else:
            avoided = [part for robot in robots for part in around_robot(*robot, self._radius)]
            one.act(avoided, [(door.panel, door.is_shut(one.due)) for door in self._doors])

    def _is_in_the_way(self, door: SimDoor, robots: list[Place]) -> bool:
        # A door that is shut from the start was shut before any robot came up to it.
        room = self._radius + (DOOR_ROOM_FOR_ROBOT if door.due > 0 else 0.0)
        return any(door.panel.gap(*robot) < room for robot in robots) or any(
            door.panel.gap(*person.at(door.due)) < PERSON_RADIUS + DOOR_ROOM_FOR_PERSON
            for person in self._people
        )

    def shut_doors(self, time: float) -> tuple[Panel, ...]:
        return tuple(door.panel for door in self._doors if door.is_shut(time))

    def barriers(self, time: float) -> tuple[Panel, ...]:
        """What no robot can have got past so far."""
        return (*self._glass, *(d.panel for d in self._doors if not d.has_been_open(time)))

    def in_earshot(
        self, time: float, robot: Stance
    ) -> tuple[list[tuple[float, float, float]], list[Panel]]:
        """People as discs of x, y and radius, and the panels, that a robot's sonars may hear."""
        discs = [
            (x, y, PERSON_RADIUS)
            for x, y, z in (person.at(time) for person in self._people)
            if abs(z - robot.z) < BODY_HEIGHT
        ]
        panels = [
            panel
            for panel in (*self._glass, *self.shut_doors(time))
            if panel.gap(*robot.pose.point, robot.z) < sonar.REACH + 1
        ]
        return discs, panels

    def hides(self, time: float, source: Floats, target: Floats) -> bool:
        """Whether a person or a door is on a line of sight."""
        span = target - source
        feet = np.array([person.at(time) for person in self._people]).reshape(-1, 3) - source
        return bool((cast_at_cylinder(span, feet, PERSON_RADIUS, PERSON_HEIGHT) <= 1).any()) or any(
            panel.cast(source, span) <= 1 for panel in self.shut_doors(time)
        )

    def add_to_slices(
        self,
        ranges_mm: NDArray[np.uint32],
        times: Floats,
        planes: tuple[Floats, Floats, Floats],
        elevations: Floats,
        reach: float,
    ) -> None:
        """Shorten the beams that meet a person or a door, as they are at each slice's time."""
        origins, forward, up = planes
        fan = np.column_stack([np.cos(elevations), np.sin(elevations)])
        axes, across = np.stack([forward, up], axis=1), np.cross(forward, up)
        lean = (WALL_HEIGHT + DOOR_FOOTING) * np.hypot(up[:, 0], up[:, 1])

        def passing(feet: Floats, radius: float) -> NDArray[np.intp]:
            """The slices that come this near to an upright axis."""
            ahead, aside = (feet * forward).sum(axis=1), (feet * across).sum(axis=1)
            room = radius + lean
            return np.flatnonzero((abs(aside) <= room) & (ahead > -room) & (ahead < reach + room))

        def shorten(rows: NDArray[np.intp], metres: Floats) -> None:
            before = ranges_mm[rows]
            hit = (
                (metres <= reach) & (fan[:, 0] > -1e-6) & ((before == 0) | (1000 * metres < before))
            )
            noisy = self._noise.normal(metres[hit], scanner.RANGE_NOISE)
            before[hit] = np.where(noisy <= reach, np.maximum(1000 * noisy + 0.5, 1), 0)
            ranges_mm[rows] = before

        for person in self._people:
            feet = person.places_at(times) - origins
            if len(rows := passing(feet, PERSON_RADIUS)):
                ways = fan @ axes[rows]
                shorten(
                    rows, cast_at_cylinder(ways, feet[rows, None], PERSON_RADIUS, PERSON_HEIGHT)
                )
        for door in self._doors:
            if (shut := door.shut_at(times)).any():
                leaf = door.panel
                middle = np.array([*np.mean([leaf.start, leaf.end], axis=0), leaf.bottom])
                rows = passing(middle - origins, math.dist(leaf.start, leaf.end) / 2)
                if len(rows := rows[shut[rows]]):
                    shorten(rows, leaf.cast(origins[rows, None], fan @ axes[rows]))

    def contacts(self, now: float, track: GroundTrack) -> Iterator[tuple[float, Contact]]:
        """Each time that a robot has come into contact with a person, a door or a pane."""

        def touch(cause: str, x: float, y: float, z: float) -> Contact:
            return Contact("touch", cause, self._site.coordinates((x, y), z))

        corners = track.base.history()[0]
        for person in self._people:
            times = np.union1d(corners, person.times_until(now))
            own, other = track.rows_at(times)[:, [0, 1, 3]], person.places_at(times)
            for time, place, z in body_contacts(times, own, other, self._radius + PERSON_RADIUS):
                yield time, touch("person", *place, z)
        if not (self._glass or self._doors):
            return
        times, places = samples_along(corners, track.rows_at(corners)[:, [0, 1, 3]])
        panels = [("glass", pane, np.ones(len(times), bool)) for pane in self._glass]
        panels += [("door", door.panel, door.shut_at(times)) for door in self._doors]
        for cause, panel, is_there in panels:
            touching = is_there & (panel.gaps(places) < self._radius - 1e-9)
            for index in np.flatnonzero(onsets(touching)):
                yield float(times[index]), touch(cause, *places[index].tolist())

    def record(self, now: float) -> dict[str, Any]:
        """The fields that result.json gains."""

        def path(person: Person) -> list[list[float]]:
            times = np.array(person.times_until(now))
            return list(np.column_stack([times, person.places_at(times)[:, :2]]).round(3).tolist())

        def ends(panel: Panel) -> dict[str, Any]:
            return {"from": list(panel.start), "to": list(panel.end)}

        return {
            "people": [{"radius": PERSON_RADIUS, "path": path(one)} for one in self._people],
            "doors": [ends(d.panel) | {"closed": d.closed_until(now)} for d in self._doors],
            "glass": list(map(ends, self._glass)),
        }


def _leaf(door: Door, site: TrueSite, level: float) -> Panel:
    """A door stands on the ground that is nearest to this level."""
    (x, y), (to_x, to_y) = door.start, door.end
    z = site.ground_near(((x + to_x) / 2, (y + to_y) / 2), level)
    return Panel(door.start, door.end, z - DOOR_FOOTING, z + WALL_HEIGHT)
