"""What each point of a survey's cloud says beside its place: station, intensity, time and class."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from trigpoint.maps.clouds.points import GROUND, TO_16_BITS, UNCLASSIFIED, PointBatch
from trigpoint.maps.clouds.to_grid import GroundSurface
from trigpoint.planning.mapping.beams import Flags, Floats, Station
from trigpoint.planning.mapping.scan_projection import cloud_points
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import SurveyRules

ON_THE_FLOOR = 0.03  # [m] up or down from a level one
# [m] from uneven ground, which is drawn through the lowest echoes and so lies under most
ON_THE_GROUND = (-0.1, 0.05)
EVERY_NTH = 2  # of the slices and of the beams are enough to find the ground


class PointLabeller:
    """Takes the scans in order. `placed` streams them all, each at its station."""

    def __init__(
        self, rules: SurveyRules, placed: Callable[[], Iterable[tuple[Sweep, Station]]]
    ) -> None:
        def samples() -> Iterator[Floats]:
            nth = slice(None, None, EVERY_NTH)
            for sweep, station in placed():
                thin = Sweep(sweep.azimuths[nth], sweep.elevations[nth], sweep.ranges_mm[nth, nth])
                yield cloud_points(thin, station, rules)

        self._ground: GroundSurface | None = None
        if rules.ground:
            mirrors = [(*at.pose.point, at.z + rules.rig.scanner_height) for _, at in placed()]
            self._ground = GroundSurface.under(samples, np.array(mirrors))
        self._latest = self._set_back = 0.0

    def labelled(
        self, number: int, sweep: Sweep, station: Station, beams: Flags, points: Floats
    ) -> PointBatch:
        """`points` are the echoes of `beams`. What a sweep does not tell is 0."""
        intensities = np.zeros(len(points), np.uint16)
        if sweep.intensities is not None and sweep.intensities.shape == beams.shape:
            intensities = sweep.intensities[beams].astype(np.uint16) * TO_16_BITS
        is_ground = self._is_ground(points, station)
        fields = {
            "intensity": intensities,
            "classification": np.where(is_ground, np.uint8(GROUND), np.uint8(UNCLASSIFIED)),
            "point_source_id": np.full(len(points), number + 1, np.uint16),
            "gps_time": np.repeat(self._times(sweep), beams.sum(axis=1)),
        }
        return PointBatch(points, fields)

    def _is_ground(self, points: Floats, station: Station) -> Flags:
        if self._ground is None:
            return np.abs(points[:, 2] - station.z) <= ON_THE_FLOOR
        above = points[:, 2] - self._ground.height_at(points)
        return (above >= ON_THE_GROUND[0]) & (above <= ON_THE_GROUND[1])

    def _times(self, sweep: Sweep) -> Floats:
        """A node that starts again may have a new clock. Then time goes on from the last scan."""
        if sweep.times is None or sweep.times.shape != sweep.azimuths.shape or not sweep.times.size:
            return np.zeros(len(sweep.azimuths))
        self._set_back = max(self._set_back, self._latest - float(sweep.times[0]))
        times = sweep.times + self._set_back
        self._latest = float(times[-1])
        return times
