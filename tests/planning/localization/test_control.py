"""Control marks that are wrong, on a network that is made by hand."""

import math
from functools import partial

import numpy as np
import pytest

from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.control import control_only, target_residuals, tie_to_control
from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.localization.network_adjustment import adjust
from trigpoint.planning.localization.sighting_model import sighting_of
from trigpoint.planning.readings import LEVEL, Rig
from trigpoint.planning.survey_limits import Target
from trigpoint.sim.survey.station import with_noise

RIG, SITE = Rig(), Pose(388_000.0, 3_949_000.0, 0.0)
SET_UPS = np.array([(10, 10, 0, 0), (30, 14, 0.2, 1), (50, 12, 0.1, -2)], float)
CHILDREN = (25.0, 3.0, 1.0), (35.0, 25.0, 1.0)
MARKS = {"A": (2, 2, 1.0), "B": (58, 2, 1.4), "C": (30, 28, 0.8), "D": (3, 27, 2.0)}


def surveyed(names, errors=None, checks="", site=SITE, scale=1.0, seed=0):
    """The worst station's error in site coordinates, the residuals by name, and the warnings."""
    noise, fixes, shots, targets = np.random.default_rng(seed), [], [], []

    def read(set_up, place):
        return with_noise(sighting_of(set_up, place, RIG), RIG, noise)

    def on_site(x, y, z):
        return np.array([*site.outward((scale * x, scale * y)), z + 40])

    for number, at in enumerate(SET_UPS):
        children = tuple((k, read(at, child)) for k, child in enumerate(CHILDREN))
        mean = np.array([*at, *np.subtract(CHILDREN, (0, 0, 1)).ravel()])
        fixes.append(Fix((number, 0, 0), children, mean))
        sightings = tuple((name, read(at, MARKS[name])) for name in (names + checks) * 3)
        shots.append(TargetFix(number, at, LEVEL, sightings))
    for name in names + checks:
        given = on_site(*MARKS[name]) + (errors or {}).get(name, 0)
        role = "check" if name in checks else "control"
        targets.append(Target(name, MARKS[name][:2], *given.tolist(), role))
    adjusted = partial(adjust, fixes, RIG, (), control_only(shots, targets))
    network, tie = tie_to_control(adjusted(), targets, scale, adjusted)
    found = target_residuals(targets, shots, network, RIG, tie.georeference, tie.rejected)
    worst = tie.georeference and max(
        math.dist(tie.georeference.to_site([network.places[0, n][:3]])[0], on_site(*at[:3]))
        for n, at in enumerate(SET_UPS)
    )
    return worst, {target.name: target for target in found}, tie.warnings


@pytest.mark.parametrize("turn", [0.7, math.pi, -2.0])
def test_sound_marks_place_the_stations_on_a_turned_and_scaled_grid(turn):
    worst, found, warnings = surveyed("ABC", checks="D", site=Pose(5e5, 6e6, turn), scale=0.9996)
    assert worst < 0.003 and warnings == []
    assert found["D"].residual_mm == pytest.approx((0, 0, 0), abs=3)


@pytest.mark.parametrize("name", "ABCD")
@pytest.mark.parametrize("error", [(0.05, 0, 0), (0, -0.05, 0), (0, 0, 0.05), (1.5, 0, 0)])
def test_one_wrong_mark_of_four_is_named_and_left_out(name, error):
    worst, found, (warning,) = surveyed("ABCD", {name: error})
    assert worst < 0.003
    assert [at.name for at in found.values() if at.is_rejected] == [name]
    assert found[name].residual_mm == pytest.approx(-1000 * np.array(error), abs=4)
    assert f"target {name} is" in warning and ("height" if error[2] else "plan") in warning


@pytest.mark.parametrize("error", [(0, 0, -0.05), (-0.045, -0.022, 0)])
def test_of_three_marks_the_wrong_one_is_left_out_where_geometry_tells(error):
    worst, found, warnings = surveyed("ABC", {"A": error})
    assert worst < 0.003 and found["A"].is_rejected
    assert warnings[0].startswith("Control target A is")
    assert any(text.startswith("Only B and C tie") for text in warnings) == (not error[2])


def test_of_three_marks_two_are_named_where_it_cannot_tell():
    _, found, (warning,) = surveyed("ABC", {"A": (0, 0.05, 0)})  # Across the line to B.
    assert warning.startswith("Control target A or C is") and "in doubt" in warning
    assert not any(target.is_rejected for target in found.values())


def test_a_check_moves_nothing():
    sound, wrong = (surveyed("ABC", {"D": (error, 0, 0)}, "D") for error in (0, 0.5))
    assert wrong[0] == sound[0] and wrong[2] == []
    assert wrong[1]["D"].residual_mm[0] == pytest.approx(-500, abs=3)


def test_one_mark_ties_nothing():
    worst, found, (warning,) = surveyed("A")
    assert worst is None and found["A"].residual_mm is None and "Fewer than two" in warning
