"""What each point of a survey's cloud says beside its place: station, intensity, time and class."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from trigpoint.maps.clouds.points import GROUND, TO_16_BITS, UNCLASSIFIED, PointBatch
from trigpoint.maps.clouds.to_grid import GroundSurface
from trigpoint.planning.mapping.beams import Flags, Floats, Station
from trigpoint.planning.mapping.ground_scan import HIGHEST, LOWEST, UNKNOWN
from trigpoint.planning.mapping.scan_projection import ScanOutline, cloud_points
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import SurveyRules

ON_THE_FLOOR = 0.03  # [m] up or down from a level one
# [m] from uneven ground, which is drawn through the lowest echoes and so lies under most
ON_THE_GROUND = (-0.1, 0.05)
EVERY_NTH = 2  # of the slices and of the beams are enough to find the ground


class PointLabeller:
    """Takes the scans in order. `placed` streams them all, each at its station before `to_site`."""

    def __init__(
        self,
        rules: SurveyRules,
        placed: Callable[[], Iterable[tuple[Sweep, Station]]],
        to_site: Callable[[Floats], Floats],
    ) -> None:
        def samples() -> Iterator[Floats]:
            nth = slice(None, None, EVERY_NTH)
            for sweep, station in placed():
                thin = Sweep(sweep.azimuths[nth], sweep.elevations[nth], sweep.ranges_mm[nth, nth])
                yield to_site(cloud_points(thin, station, rules))

        self._ground: GroundSurface | None = None
        if rules.ground:
            mirrors = [(*at.pose.point, at.z + rules.rig.scanner_height) for _, at in placed()]
            self._ground = GroundSurface.under(samples, to_site(np.reshape(mirrors, (-1, 3))))
        self._cell = rules.cell
        self._latest = self._set_back = 0.0

    def labelled(
        self, number: int, sweep: Sweep, beams: Flags, points: Floats, outline: ScanOutline
    ) -> PointBatch:
        """`points` are the echoes of `beams`, in the frame of the scan's `outline`.

        What a sweep does not tell is 0.
        """
        intensities = np.zeros(len(points), np.uint16)
        if sweep.intensities is not None and sweep.intensities.shape == beams.shape:
            intensities = sweep.intensities[beams].astype(np.uint16) * TO_16_BITS
        is_ground = self._is_ground(points, outline)
        fields = {
            "intensity": intensities,
            "classification": np.where(is_ground, np.uint8(GROUND), np.uint8(UNCLASSIFIED)),
            "point_source_id": np.full(len(points), number + 1, np.uint16),
            "gps_time": np.repeat(self._times(sweep), beams.sum(axis=1)),
        }
        return PointBatch(points, fields)

    def _is_ground(self, points: Floats, outline: ScanOutline) -> Flags:
        rises = points[:, 2] - outline.station.z
        if self._ground is None:
            return np.abs(rises) <= ON_THE_FLOOR
        above = points[:, 2] - self._ground.height_at(points)
        is_ground = (above >= ON_THE_GROUND[0]) & (above <= ON_THE_GROUND[1])
        # That surface rounds off a brink, up to which the scan itself has followed sound ground.
        if patch := outline.ground:
            cells = np.floor(points[:, :2] / self._cell).astype(np.int64) - patch.corner
            x, y = cells.clip(0, np.array(patch.millimetres.shape[:0:-1]) - 1).T
            low, high = patch.millimetres[LOWEST, y, x], patch.millimetres[HIGHEST, y, x]
            is_sound = (low != UNKNOWN) & (x == cells[:, 0]) & (y == cells[:, 1])
            is_level = (rises >= low / 1000 - ON_THE_FLOOR) & (rises <= high / 1000 + ON_THE_FLOOR)
            is_ground |= is_sound & is_level
        return is_ground

    def _times(self, sweep: Sweep) -> Floats:
        """A node that starts again may have a new clock. Then time goes on from the last scan."""
        if sweep.times is None or sweep.times.shape != sweep.azimuths.shape or not sweep.times.size:
            return np.zeros(len(sweep.azimuths))
        self._set_back = max(self._set_back, self._latest - float(sweep.times[0]))
        times = sweep.times + self._set_back
        self._latest = float(times[-1])
        return times
