"""Ties a survey to its control targets, finds a mark that is wrong, and works out the checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from trigpoint.planning.localization.accuracy import TargetResidual
from trigpoint.planning.localization.cooperative_positioning import TargetFix
from trigpoint.planning.localization.georeference import Georeference, fitted
from trigpoint.planning.localization.network_adjustment import AS_LIKELY, Marks, Network
from trigpoint.planning.localization.sighting_model import Floats, place_seen, tilted_rig
from trigpoint.planning.readings import Rig
from trigpoint.planning.survey_limits import Control, Target

MARK = 0.002  # [m] the standard deviation of each given coordinate
WRONG = 4.0  # standard deviations by which a mark must miss the others, to be called wrong
LEAST_WRONG = 0.012  # [m] and no less than this, which an ordinary mark may be out by
LOOSE = 100.0  # [m] the standard deviation for a coordinate that must not bend the network
PLAN, HEIGHT = "plan", "height"
AXES = {PLAN: [0, 1], HEIGHT: [2]}


@dataclass(frozen=True)
class ControlTie:
    """The georeference by the control targets, and the names of those left out of any of it."""

    georeference: Georeference | None = None
    rejected: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list)


def control_only(fixes: Sequence[TargetFix], targets: Sequence[Target]) -> list[TargetFix]:
    """Without the sightings of checks, which would tie their stations together."""
    names = {target.name for target in targets if target.role == "control"}
    return [
        replace(fix, sightings=tuple(at for at in fix.sightings if at[0] in names)) for fix in fixes
    ]


def tie_to_control(
    free: Network, targets: Sequence[Target], scale: float, readjust: Callable[[Marks], Network]
) -> tuple[Network, ControlTie]:
    """Test the marks against the `free` network, and adjust it again with those that pass.

    Marks that disagree, with none to be singled out, place the survey but do not bend it.
    """
    given = {t.name: t for t in targets if t.role == "control" and t.name in free.targets}
    if len(given) < 2:
        too_few = "Fewer than two control targets are in the adjustment: too few to tie it to."
        wanted = any(target.role == "control" for target in targets)
        return free, ControlTie(warnings=[too_few] * wanted)
    test = _MarkTest(free, given, scale)
    # A mark that is out in plan may have been moved, so its height goes too.
    in_plan, is_plan_sure, warnings = test.sound(list(given), PLAN)
    in_height, is_height_sure, of_heights = test.sound(in_plan, HEIGHT)
    warnings += of_heights
    if len(in_plan) == 2:
        warnings.append(
            f"Only {' and '.join(in_plan)} tie the survey in plan, so nothing but the distance "
            "between them, and any check targets, would show an error in either."
        )
    control = [
        Control(t.name, t.east, t.north, t.height if t.name in in_height else None)
        for t in map(given.__getitem__, in_plan)
    ]
    rough = fitted(control, free.targets, scale, MARK)
    centre = rough.to_site([[*rough.pivot, 0.0]])[0]
    offsets, sigmas = {}, {}
    for name in in_plan:
        offsets[name] = (_coordinates(given[name]) - centre) / (scale, scale, 1)
        is_used = [is_plan_sure, is_plan_sure, is_height_sure and name in in_height]
        sigmas[name] = np.where(is_used, MARK, LOOSE)
    network = readjust(Marks(np.array([*rough.pivot, 0.0, -rough.rotation]), offsets, sigmas))
    tie = fitted(control, network.targets, scale, MARK)
    return network, ControlTie(tie, frozenset(given) - set(in_height), warnings)


class _MarkTest:
    """Sets the given coordinates against the measured ones, with the covariance of both."""

    def __init__(self, free: Network, given: Mapping[str, Target], scale: float) -> None:
        self._free, self._given, self._scale = free, given, scale
        self._rows = {name: 3 * number for number, name in enumerate(free.targets)}

    def sound(self, names: list[str], part: str) -> tuple[list[str], bool, list[str]]:
        """The marks to keep, whether those agree, and the warnings."""
        warnings: list[str] = []
        while len(names) > 1:
            whole = self._misfit(names, part)
            others = {name: [other for other in names if other != name] for name in names}
            gains = {name: whole - self._misfit(others[name], part) for name in names}
            worst = max(gains, key=gains.__getitem__)
            error = self._error(worst, others[worst], part)
            if gains[worst] < WRONG**2 or error < LEAST_WRONG:
                break
            suspects = [name for name in names if gains[name] > gains[worst] - AS_LIKELY]
            if len(suspects) > 1:
                warnings.append(
                    f"Control target {' or '.join(suspects)} is about {1000 * error:.0f} mm out in "
                    f"{part}, and {len(names)} marks are too few to tell which. None was left out, "
                    "so the site coordinates are in doubt. Check them, or add a control target."
                )
                return names, False, warnings
            warnings.append(
                f"Control target {worst} is {1000 * error:.0f} mm out in {part}, and "
                f"{'was' if part == PLAN else 'its height was'} left out. Check its coordinates, "
                "and that its prism has not moved."
            )
            names = others[worst]
        return names, True, warnings

    def _misses(self, names: Sequence[str], fitted_to: Sequence[str]) -> Floats:
        """Given less measured, along the axes of the survey."""
        marks = map(self._given.__getitem__, fitted_to)
        control = [Control(mark.name, mark.east, mark.north, mark.height) for mark in marks]
        tie = fitted(control, self._free.targets, self._scale, MARK)
        given = np.array([_coordinates(self._given[name]) for name in names])
        misses = given - tie.to_site([self._free.targets[name] for name in names])
        turned = (misses[:, 0] + 1j * misses[:, 1]) * np.exp(-1j * tie.rotation)
        return np.column_stack([turned.real, turned.imag, misses[:, 2]])

    def _error(self, name: str, others: Sequence[str], part: str) -> float:
        if part == PLAN and len(others) == 1:  # Two marks share only a distance.
            return 2 * float(np.linalg.norm(self._misses([name], [name, *others])[0, :2]))
        return float(np.linalg.norm(self._misses([name], others)[0, AXES[part]]))

    def _misfit(self, names: Sequence[str], part: str) -> float:
        """The weighted sum of squares that the best turn and shift leave."""
        if len(names) < 2:
            return 0.0
        rows = [self._rows[name] + axis for name in names for axis in AXES[part]]
        covariance = self._free.target_covariance[np.ix_(rows, rows)] + MARK**2 * np.eye(len(rows))
        design = np.tile(np.eye(len(AXES[part])), (len(names), 1))
        if part == PLAN:
            places = np.array([self._free.targets[name][:2] for name in names])
            arms = places - places.mean(axis=0)
            design = np.column_stack([design, (arms[:, ::-1] * (-1, 1)).ravel()])
        misses = self._misses(names, names)[:, AXES[part]].ravel()
        root = np.linalg.cholesky(covariance)
        design, misses = (solve_triangular(root, at, lower=True) for at in (design, misses))
        return float(((misses - design @ np.linalg.lstsq(design, misses)[0]) ** 2).sum())


def _coordinates(target: Target) -> Floats:
    return np.array([target.east, target.north, target.height])


def target_residuals(
    targets: Sequence[Target],
    fixes: Sequence[TargetFix],
    network: Network,
    rig: Rig,
    tie: Georeference | None,
    rejected: frozenset[str],
) -> list[TargetResidual]:
    """A check is at the mean of its sightings from the adjusted stations."""
    residuals = []
    for target in targets:
        shots = [(fix, at) for fix in fixes for name, at in fix.sightings if name == target.name]
        if not shots:
            residuals.append(TargetResidual(target.name, target.role))
            continue
        seen = [
            place_seen(
                network.places.get((0, fix.setup), fix.place), sighting, tilted_rig(rig, [fix.tilt])
            )
            for fix, sighting in shots
        ]
        mean: Floats = np.mean(seen, axis=0)
        x, y, z = network.targets.get(target.name, mean).tolist()
        residual = None
        if tie:
            misses = 1000 * (tie.to_site([[x, y, z]])[0] - _coordinates(target))
            east, north, height = (round(miss, 2) + 0.0 for miss in misses.tolist())
            residual = east, north, height
        stations, is_rejected = len({fix.setup for fix, _ in shots}), target.name in rejected
        residuals.append(
            TargetResidual(target.name, target.role, stations, residual, (x, y, z), is_rejected)
        )
    return residuals


def unseen_warnings(targets: Sequence[Target], residuals: Sequence[TargetResidual]) -> list[str]:
    return [
        f"{target.role.capitalize()} target {target.name} was never seen. Check that its prism "
        f"stands within a metre of {target.near[0]:g},{target.near[1]:g}, in view of open floor."
        for target, residual in zip(targets, residuals, strict=True)
        if not residual.stations
    ]
