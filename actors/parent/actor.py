"""The parent's actor."""

import math
from dataclasses import replace

import numpy as np

from trigpoint.actors.common.robot import ASK_SECONDS, Robot
from trigpoint.actors.parent.messages import Scan, Sight
from trigpoint.devices.actors.common import Halt
from trigpoint.devices.actors.scanner import DOWNLOAD_SECONDS, FinishSweep, StartSweep
from trigpoint.devices.actors.stage import Rewind, TurnFullCircle
from trigpoint.devices.actors.station import SEARCH_SECONDS, Measure
from trigpoint.devices.interfaces import DeviceError
from trigpoint.planning.geometry import wrap
from trigpoint.planning.mapping.beams import GROUND_FAN_DEG, SLICES
from trigpoint.planning.mapping.scan_projection import is_whole
from trigpoint.planning.readings import Sighting, Sweep
from trigpoint.runtime.actor import handles

SLICES_PER_SECOND = 25
SWEEP_SECONDS = SLICES / SLICES_PER_SECOND
SEARCH_RADII = (0.15, 0.2, 0.25, 0.3)  # [m] round the aim, beyond its leeway
RANGE_GATE = 0.3  # [m] a prism this much nearer or farther than its leeway is another one
WIDEST_SWEEP = math.radians(361)


class Parent(Robot):
    """The robot that scans, and that sights the children's prisms with its total station."""

    def __init__(
        self,
        master: str,
        base: str,
        scanner: str,
        stage: str,
        station: str,
        inclinometer: str | None = None,
        checks_ground: bool = False,
    ) -> None:
        super().__init__(master, base, inclinometer)
        self._scanner, self._stage, self._station = scanner, stage, station
        self._checks_ground = checks_ground
        self._stoppable += [stage, station]
        self._motors.append(stage)

    @handles
    async def scan(self, message: Scan) -> Sweep:
        self.check_sender()
        await self.ask(self._stage, Halt())  # An earlier life may have left it turning.
        await self.ask(self._stage, Rewind(), SWEEP_SECONDS)
        await self.ask(self._scanner, StartSweep(), ASK_SECONDS)
        turn = TurnFullCircle(math.tau / SWEEP_SECONDS)
        counter_clockwise = await self.ask(self._stage, turn, 3 * SWEEP_SECONDS)
        sweep = await self.ask(self._scanner, FinishSweep(), DOWNLOAD_SECONDS + ASK_SECONDS)
        check_circle(sweep, counter_clockwise, self._checks_ground)
        if self._checks_ground:
            check_fan(sweep)
        return sweep

    @handles
    async def sight(self, message: Sight) -> list[Sighting] | None:
        self.check_sender()
        await self.ask(self._station, Halt())
        sightings: list[Sighting] = []
        for _ in range(message.rounds):
            search = (
                replace(message, aim=sightings[0], leeway=(0, 0), rise=0.0)
                if sightings
                else message
            )
            if (sighting := await self._find_prism(search)) is None:
                return None
            sightings.append(sighting)
        return sightings

    @handles
    async def measure(self, message: Measure) -> Sighting | None:
        self.check_sender()
        await self.ask(self._station, Halt())
        return await self.ask(self._station, message, SEARCH_SECONDS + ASK_SECONDS)

    async def _find_prism(self, search: Sight) -> Sighting | None:
        aim, across = search.aim, search.leeway[0]
        windows = [(0.0, radius) for radius in SEARCH_RADII]
        if half := search.rise / 2:  # In two halves, so that the rival cannot mask it in both.
            windows += [(above, math.hypot(half, SEARCH_RADII[-1])) for above in (half, -half)]
        # Only its bearing tells a child from a target at its distance, so that is always shunned.
        shunned = twin = target_beside(search, aim.distance)
        for above, radius in windows:
            window = math.atan2(radius + across, aim.distance)
            measure = Measure(aim.azimuth, aim.elevation + math.atan2(above, aim.distance), window)
            if shunned:
                doubt = math.atan2(across, aim.distance)
                measure = away_from(measure, _offset(search.aim, shunned), doubt)
            found = await self.ask(self._station, measure, SEARCH_SECONDS + ASK_SECONDS)
            if found is None:
                continue
            if is_wanted(found, search):
                return found
            if masking := target_beside(search, found.distance):
                shunned = twin or masking
            elif (rival := search.rival) and abs(found.distance - rival.distance) < RANGE_GATE:
                # The wrong prism shows how far the parent has turned, and so where to look.
                azimuth = wrap(search.aim.azimuth + found.azimuth - rival.azimuth)
                aim, across = replace(aim, azimuth=azimuth), 0.0
        return None


def check_circle(sweep: Sweep, counter_clockwise: bool, has_drops: bool = False) -> None:
    """The stage has turned once. Slices that say otherwise would put the walls in wrong places."""
    span = float(np.ptp(sweep.azimuths)) if len(sweep.azimuths) else 0.0
    if span > WIDEST_SWEEP:
        raise DeviceError(
            f"the slices of one turn span {math.degrees(span):.0f}°. "
            "Check the scanner's degrees_per_count and the stage's degrees_per_pulse."
        )
    if not is_whole(sweep, has_drops):
        raise DeviceError(
            f"the sweep has gaps: {len(sweep.azimuths)} of {SLICES} slices came, "
            f"and they span {math.degrees(span):.0f}°"
        )
    if (np.sin(np.diff(sweep.azimuths)).sum() > 0) != counter_clockwise:
        raise DeviceError(
            "the slices go round the other way than the stage, so the map could be mirrored. "
            "Change the sign of the scanner's degrees_per_count, or else the stage's sign."
        )


def check_fan(sweep: Sweep) -> None:
    """Beams that are too few, from any driver, could miss a hole or an overhang."""
    lowest, highest, step = GROUND_FAN_DEG
    beams = np.sort(np.degrees(sweep.elevations))
    widest = float(np.diff(beams).max(initial=0))
    if beams[0] > lowest + step or beams[-1] < highest - step or widest > 1.05 * step:
        raise DeviceError(
            f"the beams go from {beams[0]:.4g}° to {beams[-1]:.4g}°, up to {widest:.3g}° apart. "
            f"To check the ground, set the scanner's lowest_deg to {lowest:g}, highest_deg to "
            f"{highest:g} and step_deg to {step:g}. Or promise `level_floor = true` under [job]."
        )


def _offset(aim: Sighting, other: Sighting) -> complex:
    return complex(wrap(other.azimuth - aim.azimuth), other.elevation - aim.elevation)


def target_beside(search: Sight, distance: float) -> Sighting | None:
    """Of the targets at about this distance that a search may come upon, the nearest to its aim."""
    aim, (across, along) = search.aim, search.leeway
    reach = math.atan2(2 * across + SEARCH_RADII[-1] + search.rise, aim.distance)
    alike = (at for at in search.targets if abs(at.distance - distance) < RANGE_GATE + along)
    within = (at for at in alike if abs(_offset(aim, at)) < reach)
    return min(within, key=lambda at: abs(_offset(aim, at)), default=None)


def away_from(measure: Measure, towards: complex, doubt: float) -> Measure:
    """Aimed `doubt` rad away from a target beside the child, so that the child is the nearer.

    An error of the parent's heading shifts both alike, and could put the target at the plain aim.
    """
    shift = -doubt * towards / (abs(towards) or 1.0)
    elevation = min(max(measure.elevation + shift.imag, -math.pi / 2), math.pi / 2)
    return Measure(wrap(measure.azimuth + shift.real), elevation, measure.window + doubt)


def is_wanted(found: Sighting, search: Sight) -> bool:
    """Prisms all look alike. The wanted one is at the right distance, and less like any other."""
    across, along = search.leeway
    along += math.hypot(search.aim.distance, search.rise) - search.aim.distance

    def residual(expected: Sighting) -> float:
        aside = wrap(found.azimuth - expected.azimuth) * search.aim.distance
        farther = found.distance - expected.distance
        return math.hypot(aside / (across + SEARCH_RADII[0]), farther / (along + 0.1))

    if abs(found.distance - search.aim.distance) >= RANGE_GATE + along:
        return False
    others = filter(None, (search.rival, *search.targets))
    return all(residual(search.aim) < residual(other) for other in others)
