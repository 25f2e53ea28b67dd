"""Draws a scan of uneven ground into the ground model."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.mapping import hazards
from trigpoint.planning.mapping.ground_model import GroundModel, Mask
from trigpoint.planning.mapping.ground_scan import GroundPatch
from trigpoint.planning.mapping.map_frame import MapFrame
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.mapping.scan_projection import ScanOutline

BLIND_RING = 0.75  # scanner heights
SAME_GROUND = 0.15  # [m] between the heights that two scans give one cell
FOOT = 3  # [cells] round an obstacle, where the ground that it stands on was measured


class GroundDrawing:
    """One scan's turn at the model. `outline` is the scan's, without what lies on another level."""

    def __init__(
        self, site: MapFrame, ground: GroundModel, patch: GroundPatch, outline: ScanOutline
    ) -> None:
        self._site, self._ground, self._patch = site, ground, patch
        self._window = site.square(patch.corner, patch.millimetres.shape[1])
        self._apart = ground.heights_apart(patch, self._window, outline.station.z)
        self.outline = _without_marginal_hazards(site, outline)
        other_level = self._on_the_map(self._apart > ground.limits.headroom)
        if other_level.any():
            self.outline = _cut_at(site, other_level, self.outline)
            ends = self.outline.ends(-site.cell / 2)[self.outline.hazards == hazards.OTHER_LEVEL]
            ground.leads_on[site.index_of(ends)] = True

    def may_pass_over(self, points: NDArray[np.float64]) -> Mask:
        """Which obstacles stand on other ground than this scan's, as under a ramp that it is on."""
        differs = ndimage.maximum_filter(self._apart > SAME_GROUND, 2 * FOOT + 1)
        return np.asarray(self._on_the_map(differs)[self._site.index_of(points)])

    def draw(self, seen: Mask, is_look: bool, view_range: float, footprint: float) -> None:
        """Add the heights and the air, and mark the sound ground as `seen`."""
        site, ground, outline, window = self._site, self._ground, self.outline, self._window
        station, scanner_height = outline.station, site.rules.rig.scanner_height
        if not is_look:
            ground.count_as_scanned(self._patch, window, station.z)
            if self._patch.view is not None:
                site.mark_inside(ground.in_view, replace(outline, reach=self._patch.view))
        inside = np.zeros_like(seen)
        site.mark_inside(inside, outline)
        ground.is_bounded[site.index_of(outline.ends(-2 * site.cell)[outline.solid])] = True
        x, y = site.to_cells(station.pose.point) - 0.5
        rows, columns = np.ogrid[window]
        distances = (np.hypot(columns - x, rows - y) * site.cell).astype(np.float32)
        # The heights that no beam reaches are only interpolated, so any measured ones are better.
        distances[distances < scanner_height * BLIND_RING] += view_range
        seen[window] |= ground.add(self._patch, window, station, distances, inside[window])
        for child in station.children:
            ground.forget_air(site.disc(child, footprint))
        # From farther than this, a ramp down would be hidden too.
        ramp_in_view = 0.85 * scanner_height / math.tan(ground.limits.max_slope)
        for place in outline.ends()[outline.hazards == hazards.HIDDEN]:
            ground.look_closer(site.disc(place, 2.5 * site.cell), ramp_in_view)

    def _on_the_map(self, of_the_patch: Mask) -> Mask:
        mask = np.zeros(self._site.state.shape, np.bool_)
        mask[self._window] = of_the_patch
        return mask


def _without_marginal_hazards(site: MapFrame, outline: ScanOutline) -> ScanOutline:
    """Those on open ground go, and the others count in full."""
    assert outline.hazards is not None
    is_open = site.state[site.index_of(outline.ends(site.cell / 2))] == OPEN
    stays = ~((outline.hazards > hazards.MARGINAL) & is_open)
    kinds = outline.hazards % np.uint8(hazards.MARGINAL) * stays
    return replace(outline, solid=outline.solid & stays, hazards=kinds)


def _cut_at(site: MapFrame, other_level: Mask, outline: ScanOutline) -> ScanOutline:
    assert outline.hazards is not None
    centre = np.array(outline.station.pose.point)
    runs = np.arange(0.0, outline.reach.max(), site.cell / 2)
    shares = np.minimum(runs / np.maximum(outline.reach, 1e-6)[:, None], 1)[..., None]
    index = site.index_of(centre + shares * (outline.ends() - centre)[:, None])
    met = other_level[index]
    # The cells along a high ledge also have two heights.
    is_cut = (met & ndimage.binary_erosion(other_level, iterations=2)[index]).any(axis=1)
    return replace(
        outline,
        reach=np.where(is_cut, runs[met.argmax(axis=1)], outline.reach).astype(np.float32),
        solid=outline.solid | is_cut,
        hazards=np.where(is_cut, np.uint8(hazards.OTHER_LEVEL), outline.hazards),
    )
