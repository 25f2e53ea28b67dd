"""An exact ray caster and brute-force geometry, which share no code with the rover."""

import math
from dataclasses import dataclass

import numpy as np

AZIMUTHS = np.radians(40 - (np.arange(256) + 0.5) * 80 / 256)


@dataclass
class Thing:
    """A box, a round rock (half an ellipsoid) or a round pit, `half` metres to each side."""

    kind: str
    x: float
    y: float
    half: float
    height: float

    def distance(self, x, y):
        dx, dy = abs(x - self.x), abs(y - self.y)
        if self.kind == "box":
            return np.hypot(np.maximum(dx - self.half, 0), np.maximum(dy - self.half, 0))
        return np.maximum(np.hypot(dx, dy) - self.half, 0)


def turned(vectors, first, second, angle):
    result = vectors.copy()
    cos, sin = math.cos(angle), math.sin(angle)
    result[..., first] = cos * vectors[..., first] - sin * vectors[..., second]
    result[..., second] = sin * vectors[..., first] + cos * vectors[..., second]
    return result


def roots(origin, ray):
    """Where rays enter and leave the unit ball or circle, NaN if they miss."""
    a, b, c = (ray * ray).sum(-1), ray @ origin, origin @ origin - 1
    root = np.sqrt(b * b - a * c)
    return (-b - root) / a, (-b + root) / a


def render(things, height=1.5, tilt=35, pitch=0, roll=0, pose=(0, 0, 0), ramp=None):
    """The ranges, and which thing each pixel shows (-1: ground). `ramp` is (x, degrees)."""
    down = np.radians(tilt - 20 + (np.arange(64) + 0.5) * 40 / 64)[:, None]
    parts = np.cos(down) * np.cos(AZIMUTHS), np.cos(down) * np.sin(AZIMUTHS), -np.sin(down)
    ray, eye = np.stack(np.broadcast_arrays(*parts), -1), np.array([0.0, 0.0, height])
    for turn in ((1, 2, math.radians(roll)), (2, 0, math.radians(pitch)), (0, 1, pose[2])):
        ray, eye = turned(ray, *turn), turned(eye, *turn)
    eye[:2] += pose[:2]
    with np.errstate(invalid="ignore", divide="ignore"):
        ground = np.where(ray[..., 2] < 0, -eye[2] / ray[..., 2], np.inf)
        ranges, shown = ground.copy(), np.full((64, 256), -1)
        if ramp:
            slope = math.tan(math.radians(ramp[1]))
            on_ramp = (eye[2] + slope * ramp[0]) / (slope * ray[..., 0] - ray[..., 2])
            ranges = np.where(ground * ray[..., 0] > ramp[0], on_ramp, ground)
        for index, thing in sorted(enumerate(things), key=lambda pair: pair[1].kind != "pit"):
            origin = eye - (thing.x, thing.y, 0)
            size = np.array([thing.half, thing.half, thing.height])
            if thing.kind == "pit":
                enter, leave = roots(origin[:2] / thing.half, ray[..., :2] / thing.half)
                hit = (enter < ground) & (ground < leave)
                length = np.minimum(leave, -(eye[2] + thing.height) / ray[..., 2])
            elif thing.kind == "round":
                length = roots(origin / size, ray / size)[0]
                hit = (length > 0) & (length < ranges) & (length < ground)
            else:
                low, high = (size * (-1, -1, 0) - origin) / ray, (size - origin) / ray
                length = np.minimum(low, high).max(-1)
                hit = (length > 0) & (length < np.maximum(low, high).min(-1)) & (length < ranges)
            ranges[hit], shown[hit] = length[hit], index
    return ranges, shown


def scatter(rng, count, farthest):
    """Things that do not touch, in the view and across all its edges."""
    things = []
    while len(things) < count:
        distance, bearing = rng.uniform(1.2, farthest + 0.5), rng.uniform(-0.85, 0.85)
        x, y = distance * math.cos(bearing), distance * math.sin(bearing)
        kind = rng.choice(["box", "round", "pit"])
        thing = Thing(kind, x, y, rng.uniform(0.2, 0.5), rng.uniform(0.22, 0.6))
        if all(other.distance(x, y) > 1.5 * thing.half for other in things):
            things.append(thing)
    return things


def column_clearances(things, length):
    along = np.linspace(0, length, 120)[:, None]
    x, y = along * np.cos(AZIMUTHS), along * np.sin(AZIMUTHS)
    return np.min([np.full(256, np.inf), *(t.distance(x, y).min(0) for t in things)], axis=0)


def judge(seed, find_free, height=1.5, tilt=35, radius=0.5, noise=0.0):
    """Count the columns wrongly free, those with 40 cm to spare, and the free among those."""
    rng = np.random.default_rng(seed)
    farthest = height / math.tan(math.radians(tilt - 20 + 20 / 64))
    things = scatter(rng, rng.integers(1, 5), farthest)
    ranges, shown = render(things, height, tilt)
    # A thing is visible once some pixel of it is 4 cm off the ground.
    off_ground = abs(ranges / render([], height, tilt)[0] - 1) * height > 0.04
    visible = [thing for k, thing in enumerate(things) if (off_ground & (shown == k)).any()]
    free = find_free(ranges + rng.normal(0, noise, ranges.shape))
    wrong = free & (column_clearances(visible, farthest) < radius - 0.1)
    spare = column_clearances(things, farthest) >= radius + 0.4
    return np.array([wrong.sum(), spare.sum(), (spare & free).sum()])


TWO_BOXES = [Thing("box", 3.0, 0.9, 0.3, 0.4), Thing("box", 3.6, -0.7, 0.3, 0.4)]
