"""Finds, after the fact, whether a robot touched a wall or another robot."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from trigpoint.planning.geometry import Point
from trigpoint.sim.survey.ground_track import GroundTrack
from trigpoint.sim.survey.walls import BODY_HEIGHT, Floats, Mask, TrueWalls

SAMPLE_SPACING = 0.02


def wall_contacts(walls: TrueWalls, path: Sequence[Point], radius: float) -> list[Point]:
    """Where the body's centre is each time it comes into contact with a wall."""
    lengths = np.cumsum([0.0, *(math.dist(a, b) for a, b in pairwise(path))])
    along = np.union1d(lengths, np.arange(0.0, lengths[-1], SAMPLE_SPACING))
    points = np.column_stack([np.interp(along, lengths, axis) for axis in np.array(path).T])
    touching = walls.clearance(points, 2 * radius) < radius - 1e-9
    return [(float(x), float(y)) for x, y in points[onsets(touching)]]


def robot_contacts(
    first: GroundTrack, second: GroundTrack, radius: float
) -> Iterator[tuple[float, Point, float]]:
    """When, and the first robot's place and height, each time the two come into contact."""
    times = np.union1d(first.base.history()[0], second.base.history()[0])
    own, other = (track.rows_at(times)[:, [0, 1, 3]] for track in (first, second))
    return body_contacts(times, own, other, 2 * radius)


def body_contacts(
    times: Floats, own: Floats, other: Floats, touching: float
) -> Iterator[tuple[float, Point, float]]:
    """The same for two bodies that have a row of x, y and z at each time, and touch this near."""
    places, apart = own[:, :2], other[:, :2] - own[:, :2]
    on_one_level = np.abs(other[:-1, 2] - own[:-1, 2]) < BODY_HEIGHT
    change = np.diff(apart, axis=0)
    closing = -(apart[:-1] * change).sum(axis=1) / np.maximum((change**2).sum(axis=1), 1e-18)
    shares: Floats = np.clip(closing, 0.0, 1.0)
    nearest = np.linalg.norm(apart[:-1] + shares[:, None] * change, axis=1)
    for index in np.flatnonzero(onsets((nearest < touching) & on_one_level)):
        x, y = places[index] + shares[index] * (places[index + 1] - places[index])
        moment = times[index] + shares[index] * (times[index + 1] - times[index])
        yield float(moment), (float(x), float(y)), float(own[index, 2])


def samples_along(times: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The times and places of a track, with more between them wherever it moves."""
    pieces = np.ceil(np.linalg.norm(np.diff(places, axis=0), axis=1) / SAMPLE_SPACING).clip(min=1)
    corners = np.append(0, np.cumsum(pieces))
    every = np.arange(corners[-1] + 1)
    sampled = np.column_stack([np.interp(every, corners, axis) for axis in places.T])
    return np.interp(every, corners, times), sampled


def onsets(touching: Mask) -> Mask:
    return np.diff(touching.astype(np.int8), prepend=0) > 0
