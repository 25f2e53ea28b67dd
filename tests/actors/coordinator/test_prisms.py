"""The parent must tell the children's prisms apart, and from those of targets."""

import math
from dataclasses import replace

import pytest

from tests.surveying import RULES, Fleet, floor_plan
from trigpoint.actors.parent.actor import Parent
from trigpoint.actors.parent.messages import Sight
from trigpoint.planning.readings import Sighting
from trigpoint.planning.survey_limits import SurveyLimits, Target
from trigpoint.runtime.spec import ActorSpec

PARENT = (2.0, 5.0)


def aim_at(place, heading_error=0.0):
    east, north = place[0] - PARENT[0], place[1] - PARENT[1]
    level = math.hypot(east, north)
    azimuth = math.atan2(north, east) + heading_error
    return Sighting(azimuth, math.atan2(-0.2, level), math.hypot(level, 0.2))


def sight(tmp_path, first, second, search, targets=()):
    starts = {"parent": PARENT, "child1": first, "child2": second}
    marks = tuple(Target(f"T{n}", at, 0, 0, 0, "check") for n, at in enumerate(targets))
    rules = replace(RULES, brief=SurveyLimits(targets=marks))
    fleet = Fleet(tmp_path, floor_plan(width=30), starts, rules=rules)
    settings = fleet.nodes["parent"]["parent"].settings
    fleet.nodes["parent"]["parent"] = ActorSpec(Parent, {**settings, "master": "client"})
    found = fleet.run(lambda client: client.ask("parent", search, 1000))
    return found, [step["target"] for step in fleet.world.result(0)["steps"]]


def test_the_wrong_prism_is_rejected_and_shows_where_to_look(tmp_path):
    wanted, other = (27.0, 5.0), (17.0, 5.6)
    turned = aim_at(other).azimuth  # The parent is wrong by just enough to aim at the other.
    search = Sight(aim_at(wanted, turned), 2, (1.2, 0.1), aim_at(other, turned))
    found, measured = sight(tmp_path, wanted, other, search)
    assert measured == ["child2", "child1", "child1"]
    assert [one.distance for one in found] == pytest.approx([25, 25], abs=0.02)


def test_a_prism_at_the_right_distance_is_rejected_if_it_fits_the_other_child(tmp_path):
    gone, other = (12.0, 5.0), (12.0, 5.8)
    search = Sight(aim_at(gone), 1, (0.8, 0.1), aim_at(other))
    found, measured = sight(tmp_path, (1.0, 1.0), other, search)
    assert found is None
    assert set(measured) == {"child2"}


@pytest.mark.parametrize(
    ("targets", "turned"),
    [
        ([(12.0, 5.6)], 0.02),  # beside the child
        ([(7.0, 5.2)], 0.04),  # in front of it, just where the parent aims
        ([(7.0, 5.0), (20.0, 5.0)], 0.0),  # in line, before and behind
    ],
)
def test_a_child_is_found_among_targets(tmp_path, targets, turned):
    child, other = (12.0, 5.0), (3.0, 1.0)
    aim, rival, *marks = (aim_at(at, turned) for at in (child, other, *targets))
    search = Sight(aim, 2, (0.8, 0.1), rival, targets=tuple(marks))
    found, measured = sight(tmp_path, child, other, search, targets)
    assert measured[-2:] == ["child1", "child1"]
    assert [one.azimuth for one in found] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("turned", [0.0, 0.06])  # The second puts the target at the child's aim.
def test_a_target_beside_a_child_is_never_taken_for_it(tmp_path, turned):
    child, other, mark = (12.0, 5.0), (3.0, 1.0), (12.0, 5.6)
    aim, rival, beside = (aim_at(at, turned) for at in (child, other, mark))
    search = Sight(aim, 1, (0.8, 0.1), rival, targets=(beside,))
    found, _ = sight(tmp_path, child, other, search, [mark])
    assert found is None or found[0].azimuth == pytest.approx(0, abs=1e-3)
    hidden, measured = sight(
        tmp_path / "gone",
        (1.0, 9.0),
        other,
        replace(search, aim=aim_at(child), targets=(aim_at(mark),)),
        [mark],
    )
    assert hidden is None and set(measured) == {"T0"}
