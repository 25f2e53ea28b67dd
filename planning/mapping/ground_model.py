"""The ground as the robots have measured it: height, slope, step and headroom, by map cell."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.mapping import ground_scan
from trigpoint.planning.mapping.beams import STEP, Station
from trigpoint.planning.mapping.ground_profile import NOISE, STEP_TOLERANCE
from trigpoint.planning.mapping.ground_scan import GroundPatch
from trigpoint.planning.mapping.hazards import DROP, NONE, OTHER_LEVEL, STEEP
from trigpoint.planning.mapping.hazards import STEP as STEP_HAZARD
from trigpoint.planning.rules import GroundLimits, SurveyRules

Layer = NDArray[np.float32]
Mask = NDArray[np.bool_]
Window = tuple[slice, slice]

SAME_LEVEL = 0.5  # [m] a cell that two scans put farther apart is on an edge, or on two levels
WHEELBASE = 1.5  # radii, over which a robot feels a slope
LEVELLING_MARGIN = math.radians(0.8)  # the map's slope is not quite the robot's tilt
NEAREST_LOOK = 1.8  # [m] from where any edge in plain view is settled
SLOPE_TOLERANCE = math.radians(1.5)
JUST_OVER = 0.03  # [m] within which beams that graze the ground are taken to have met it
RANGE_NOISE = 0.007  # [m]
REMEASURED = ground_scan.REACH  # [m] a height counts as seen from this far, if any scan is better

_LAYERS: dict[str, tuple[Any, float]] = {
    "height": (np.float32, math.nan),
    "roughness": (np.float32, 0),
    "seen_from": (np.float32, math.inf),
    "air_low": (np.float32, math.inf),
    "air_high": (np.float32, -math.inf),
    "lowest_beam": (np.float32, math.inf),
    "rise_x": (np.float32, 0),
    "rise_y": (np.float32, 0),
    "step": (np.float32, 0),
    "look_range": (np.float32, math.inf),
    "hazard": (np.uint8, NONE),
    "leads_on": (np.bool_, False),
    "is_bounded": (np.bool_, False),
    "is_level": (np.bool_, True),
    "in_view": (np.bool_, False),
}


class GroundModel:
    """Layers of the occupancy map's shape, indexed [y, x], in metres.

    - `height`: of sound ground, where holes have been ruled out. Elsewhere it is NaN.
    - `seen_from`: how near the scan was that measured it. `height_sigma` follows from that.
    - `rise_x`, `rise_y`: the gradient under a robot. `slope` is its angle.
    - `step`: the largest rise within the cell, or to the next.
    - `air_low`, `air_high`: a span of heights that beams have passed through. `headroom` follows.
    - `lowest_beam`: of the scans that are in the cloud, as looks are not. `unscanned` follows.
    - `hazard`: why a robot must keep off, as in `hazards`.
    - `leads_on`: where sound ground runs on, over or under the ground of other cells.
    - `is_bounded`: the last sound ground before a hazard, as seen from this side of it.
    - `is_level`: whether the total station could level itself there.
    - `in_view`: what a scan has overlooked, though perhaps from too far to prove the ground.
    - `look_range`: how near a scan must be to settle an unseen cell that farther ones left open.
    """

    height: Layer
    roughness: Layer
    seen_from: Layer
    air_low: Layer
    air_high: Layer
    lowest_beam: Layer
    rise_x: Layer
    rise_y: Layer
    step: Layer
    look_range: Layer
    hazard: NDArray[np.uint8]
    leads_on: Mask
    is_bounded: Mask
    is_level: Mask
    in_view: Mask

    def __init__(self, rules: SurveyRules, limits: GroundLimits) -> None:
        self._rules, self.limits = rules, limits
        self.beam_step = STEP
        for name, (kind, blank) in _LAYERS.items():
            setattr(self, name, np.full((1, 1), blank, kind))

    @property
    def slope(self) -> Layer:
        slope = np.arctan(np.hypot(self.rise_x, self.rise_y))
        return np.where(np.isnan(self.height), np.float32(np.nan), slope)

    @property
    def headroom(self) -> Layer:
        """The least that there is: no beam shows more than it passed through."""
        return self.air_high - self.height

    @property
    def unscanned(self) -> Mask:
        """Sound ground that only a look has shown."""
        return np.asarray(self.lowest_beam > self.height + JUST_OVER)

    @property
    def height_sigma(self) -> Layer:
        """Relative to the station that measured it, whose own error adds to this."""
        rig, distance = self._rules.rig, self.seen_from
        along_beam = RANGE_NOISE * rig.scanner_height / np.hypot(distance, rig.scanner_height)
        sigma = np.hypot(along_beam, distance * math.hypot(rig.tilt_noise, rig.tilt_bias))
        return np.where(np.isnan(self.height), np.nan, sigma).astype(np.float32)

    def pad(self, pads: list[tuple[int, int]]) -> None:
        for name, (_, blank) in _LAYERS.items():
            setattr(self, name, np.pad(getattr(self, name), pads, constant_values=blank))

    def heights_apart(self, patch: GroundPatch, window: Window, z: float) -> Layer:
        """How far the patch's ground lies over or under the map's. NaN where either has none."""
        return np.asarray(np.abs(_metres(patch, ground_scan.LOWEST, z) - self.height[window]))

    def add(
        self, patch: GroundPatch, window: Window, station: Station, distances: Layer, seen: Mask
    ) -> Mask:
        """Take the patch's ground where it is `seen`, and all its air. Returns the sound cells."""
        self.beam_step = patch.beam_step
        lowest, highest, low, high = (_metres(patch, layer, station.z) for layer in range(4))
        sound, middle = seen & ~np.isnan(lowest), (lowest + highest) / 2
        elsewhere = np.abs(middle - self.height[window]) > SAME_LEVEL
        better = sound & (distances < self.seen_from[window]) & ~elsewhere
        self.height[window][better] = middle[better]
        self.roughness[window][better] = (highest - lowest)[better]
        self.seen_from[window][better] = distances[better]

        old_low, old_high = self.air_low[window], self.air_high[window]
        joins = (low < high) & (low <= old_high) & (high >= old_low)
        replaces = ~joins & (high - low > np.maximum(old_high - old_low, 0))
        replaces &= np.isnan(self.height[window]) | better
        old_low[:] = np.where(joins, np.fmin(low, old_low), np.where(replaces, low, old_low))
        old_high[:] = np.where(joins, np.fmax(high, old_high), np.where(replaces, high, old_high))
        # Slices through the rest of a cell may have met a wall, but a sound one had headroom.
        top = self.height[window] + np.float32(self.limits.headroom)
        keeps = (old_low < top) & (old_high > self.height[window])
        old_low[better] = np.where(keeps, np.minimum(old_low, middle), middle)[better]
        old_high[better] = np.where(keeps, np.maximum(old_high, top), top)[better]
        return sound

    def count_as_scanned(self, patch: GroundPatch, window: Window, z: float) -> None:
        lowest, _, low, high = (_metres(patch, layer, z) for layer in range(4))
        beams = np.fmin(lowest, np.where(low < high, low, np.nan))
        np.fmin(self.lowest_beam[window], beams, out=self.lowest_beam[window])

    def judge(self, window: Window, inner: Window, passed: Mask) -> NDArray[np.uint8]:
        """Work out slopes and steps, and keep the `inner` part. Returns the window's hazards.

        Ground that has `passed` before gets a tolerance, lest noise shut a robot in.
        """
        rules, limits, height = self._rules, self.limits, self.height[window]
        gradient, cell = math.tan(limits.max_slope), rules.cell
        side = 2 * max(round(WHEELBASE * rules.radius / cell / 2), 1) + 1
        step, rises = self.roughness[window].copy(), []
        highest = np.where(passed, STEP_TOLERANCE, 1) * limits.max_step
        is_step = step > np.maximum(highest, gradient * cell * math.sqrt(2)) + 2 * NOISE
        for axis in (1, 0):
            rise = np.diff(height, axis=axis, append=np.nan)
            is_sheer = np.abs(rise) > np.maximum(highest, gradient * cell + NOISE) + 2 * NOISE
            is_step |= is_sheer | np.roll(is_sheer, 1, axis)
            step = np.fmax(step, np.fmax(np.abs(rise), np.roll(np.abs(rise), 1, axis)))
            usable = ~(np.isnan(rise) | is_sheer)
            sizes = (side, side - 1) if axis == 1 else (side - 1, side)
            total, share = (
                ndimage.uniform_filter(part, sizes, mode="constant")
                for part in (np.where(usable, rise, 0), usable.astype(np.float32))
            )
            # Where few pairs of cells are known, one bump must not pass for a slope.
            rises.append(total / np.maximum(share, 0.5) / cell)
        steepness = np.hypot(*rises)
        steepest = np.where(passed, math.tan(limits.max_slope + SLOPE_TOLERANCE), gradient)
        is_steep = (steepness > steepest) & ~np.isnan(height)
        limit = math.tan(max(rules.rig.levelling_range - LEVELLING_MARGIN, 0.0))
        landing = 2 * math.ceil(2 * rules.tracking_margin / cell) + 1
        for layer, values in (
            (self.rise_x, rises[0]),
            (self.rise_y, rises[1]),
            (self.step, step),
            (self.is_level, ndimage.maximum_filter(steepness, landing) <= limit),
        ):
            layer[window][inner] = values[inner]
        return np.select([is_steep, is_step], [STEEP, STEP_HAZARD], NONE).astype(np.uint8)

    def keep_hazards(
        self, window: Window, inner: Window, kinds: NDArray[np.uint8], is_unseen: Mask
    ) -> None:
        """Keep the `inner` part of a window's hazards. A hole stays one while it is unseen."""
        kinds = np.where(self.leads_on[window], OTHER_LEVEL, kinds)
        is_hole = (self.hazard[window] == DROP) & is_unseen
        self.hazard[window][inner] = np.where(is_hole, DROP, kinds)[inner]

    def forget_air(self, index: tuple[Any, Any]) -> None:
        """Where a child stands on unmeasured ground, what stopped the beams was only the child."""
        unmeasured = tuple(axis[np.isnan(self.height[index])] for axis in index)
        self.air_low[unmeasured], self.air_high[unmeasured] = math.inf, -math.inf

    def reopen(self, index: tuple[Any, Any]) -> None:
        """Where an obstacle has gone, its foot may have passed for ground. The next scan wins."""
        self.seen_from[index] = np.where(np.isnan(self.height[index]), math.inf, REMEASURED)
        self.is_bounded[index] = False

    def look_closer(self, index: tuple[Any, Any], metres: Any) -> None:
        self.look_range[index] = np.minimum(
            self.look_range[index], np.maximum(metres, NEAREST_LOOK)
        )


def _metres(patch: GroundPatch, layer: int, z: float) -> Layer:
    stored = patch.millimetres[layer]
    return np.where(stored == ground_scan.UNKNOWN, np.nan, stored / 1000 + z).astype(np.float32)
