import math
from dataclasses import replace

import numpy as np
import pytest

from tests.mesh_scans import AZIMUTHS, ELEVATIONS, block, sides
from tests.planning.localization.test_network_adjustment import RIG, chain
from tests.surveying import RULES, floor_plan, outline_at
from tests.uneven import GROUND_RULES, slab
from trigpoint.maps.meshes.mesh import join_meshes
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.cooperative_positioning import Belief, anchored_at
from trigpoint.planning.localization.match_residuals import match_residuals, match_warnings
from trigpoint.planning.localization.network_adjustment import adjust
from trigpoint.planning.localization.pose_graph import PoseGraph
from trigpoint.planning.localization.scan_matching import (
    BeamSpread,
    Match,
    align,
    misclosures,
    offsets_between,
)
from trigpoint.planning.mapping.beams import STEP, Station
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.surface_patches import surface_patches
from trigpoint.planning.paths.drift_clearance import has_room, is_within_margin
from trigpoint.planning.readings import ARC_SECOND, Sweep, Tilt
from trigpoint.sim.survey import scanner
from trigpoint.sim.survey.mesh_site import MeshSite
from trigpoint.sim.survey.raised_map import RaisedMap

ROOM = floor_plan((10, 6.5, 11, 7.5))
HERE, THERE = np.array([3.0, 5.0, 0.0, 0.3]), np.array([8.0, 3.0, 0.0, -2.0])
SURE = np.diag([0.002, 0.002, 0.001, 20 * ARC_SECOND]) ** 2
UNSURE = np.diag([0.06, 0.06, 0.001, 600 * ARC_SECOND]) ** 2
NONE = np.zeros((4, 4))


def patches_at(grid, place, people=()):
    site, noise = RaisedMap(grid, 0.25, 20, RULES.rig), np.random.default_rng(int(place[0]))
    own, *others = (np.tile((*at[:2], place[3], 0), (1440, 1)) for at in (place, *people))
    ranges = site.take_slices(own, others, AZIMUTHS, scanner.ELEVATIONS, noise)
    sweep = Sweep(AZIMUTHS, scanner.ELEVATIONS, ranges)
    return surface_patches(sweep, Station(Pose(), 0.0, ()), RULES)


def add(graph, patches, believed, covariance):
    number = len(graph.places)
    scan = graph.register(number, number, np.array(believed, float), covariance, patches)
    graph.add(number, scan)
    return scan


def second_scan(before, after, error, covariance, here=HERE, there=THERE, people=()):
    graph = PoseGraph(RULES)
    add(graph, patches_at(before, here), here, NONE)
    return add(graph, patches_at(after, there, people), there + error, covariance)


@pytest.mark.parametrize("people", [(), [(6, 4), (9, 2.5), (5, 0.5), (13.5, 5)]])
def test_a_match_takes_out_the_drift_whoever_stands_about(people):
    scan = second_scan(ROOM, ROOM, (0.1, -0.08, 0, 0.004), UNSURE, people=people)
    assert math.dist(scan.place[:2], THERE[:2]) < 0.001
    assert abs(scan.place[3] - THERE[3]) < 20 * ARC_SECOND
    assert max(np.diag(scan.covariance)) < 0.001**2
    assert scan.beam.angle == pytest.approx(STEP / 2, rel=0.1)  # An echo is from the beam's edge.


@pytest.mark.parametrize("doors", [(), (37.0, 37.1)], ids=["bare", "a door that moves"])
def test_a_corridor_says_nothing_along_its_length(doors):
    boxes = [[(x, 0, x + 0.1, 1.1)] for x in doors] or [[], []]
    before, after = (floor_plan(*door, width=70, height=3) for door in boxes)
    here, there = np.array([30, 1.5, 0, 0.5]), np.array([34, 1.2, 0, 2.0])
    scan = second_scan(before, after, (0.03, 0.03, 0, 0), UNSURE, here, there)
    assert [len(match.weights) for match in scan.matches] == [2]
    assert scan.place[:2] - there[:2] == pytest.approx((0.03, 0), abs=0.001)
    assert math.sqrt(scan.covariance[0][0]) == pytest.approx(0.06, rel=0.01)


def test_a_room_is_not_matched_to_its_twin_nor_to_the_back_of_its_wall():
    twins = floor_plan((6.9, 0, 7.1, 10), (0, 0, 14, 0.3))
    there = np.array([9.9, 5.0, 0.0, 0.3])
    scan = second_scan(twins, twins, (0.01, 0, 0, 0), UNSURE, there=there)
    assert scan.place[0] == pytest.approx(9.91, abs=0.001)
    assert all(len(match.weights) < 3 for match in scan.matches)


def test_a_match_that_contradicts_the_sightings_is_rejected_and_reported():
    shifted = replace(ROOM, origin=(0.04, 0.0, 0.0))
    scan = second_scan(ROOM, shifted, 0, SURE)
    assert scan.place == pytest.approx(THERE, abs=1e-9)
    (residual,) = found = match_residuals(scan.matches, {}, {0: HERE[:2], 1: THERE[:2]})
    assert residual.rejected and residual.misclosure_mm == pytest.approx(40, abs=1)
    assert "station 2 to station 1 contradicts the sightings by 40 mm" in match_warnings(found)[0]


def test_matches_that_all_fit_badly_are_a_warning_that_the_ellipses_are_too_small():
    (match,) = second_scan(ROOM, ROOM, 0, SURE).matches
    for misfit, count in (1.5, 0), (3.0, 1):
        found = match_residuals([replace(match, misfit=misfit)] * 20, {}, {})
        assert sum("too small" in warning for warning in match_warnings(found)) == count


def test_a_closed_loop_shares_out_its_misclosure_and_has_the_map_drawn_again():
    graph, nothing = PoseGraph(RULES), patches_at(ROOM, HERE)[np.arange(0)]
    add(graph, patches_at(ROOM, HERE), HERE, NONE)
    leg = np.diag([0.03, 0.03, 0.001, ARC_SECOND]) ** 2
    add(graph, nothing, (30.03, 5, 0, 0), leg)
    add(graph, nothing, (30.06, 30, 0, 0), leg)
    assert not graph.is_stale
    scan = add(graph, patches_at(ROOM, THERE), np.add(THERE, (0.09, 0, 0, 0)), leg)
    assert graph.is_stale
    assert graph.drawn[:, 0] == pytest.approx((3, 30, 30, 8), abs=0.001)
    (loop,) = match_residuals(scan.matches, {}, dict(enumerate(graph.places[:, :2])))
    assert (loop.loop_m, loop.misclosure_mm) == pytest.approx((86.8, 90), abs=1)


@pytest.mark.parametrize("has_walls", [True, False])
def test_on_a_slope_a_match_gives_height_too_and_a_floor_says_nothing_in_plan(has_walls):
    rise = 0.1 * has_walls  # for each metre: nearly all that the total station can level
    parts = [slab(-6, -6, 6, 6, 0, rise), *block(4, 4, 4.3, 4.3, -1, 2)]
    parts += sides(-6, -6, 6, 6, -1, 3) if has_walls else []
    rules, noise = GROUND_RULES, np.random.default_rng(0)
    site = MeshSite(join_meshes(parts), rules.radius, rules.scan_range, rules.rig, rules.ground)
    places, scans, beams = [], [], ELEVATIONS[::4]
    for x, y, heading in (-2, 0, 1.0), (1, 2, -2.5):
        z = site.ground_near((x, y), 0.3)
        ranges = site.take_slices(
            np.tile((x, y, heading, z), (1440, 1)), [], AZIMUTHS, beams, noise
        )
        gradient = (site.ground_near((x + 1, y), z) - z, site.ground_near((x, y + 1), z) - z)
        true = Tilt.on_slope(gradient, heading)
        station = Station(Pose(), 0.0, (), Tilt(true.roll + 2e-4, true.pitch - 2e-4))
        scans.append(surface_patches(Sweep(AZIMUTHS, beams, ranges), station, rules))
        # As in the sightings, a set-up is the foot of the mast by the tilt that was read.
        mast = (true.rotation(heading) - station.tilt.rotation(heading))[:, 2]
        places.append(np.array([[*(mast * rules.rig.scanner_height + (x, y, z)), heading]]))
    (offset,), _ = offsets_between(*places)
    found = align(*scans, offset + np.array([0.03, -0.03, 0.02, 0.002]), BeamSpread(), rules)
    error = misclosures(found.offset, offset)
    assert abs(error[2]) < 0.002
    if has_walls:
        assert len(found.weights) == 4 and np.linalg.norm(found.weights @ error) < 3
        assert math.hypot(*error[:2]) < 0.001
    else:
        assert not found.weights[:, [0, 1, 3]].any()


def test_matches_join_the_sightings_in_the_adjustment_and_a_wrong_one_is_thrown_out():
    fixes, truth = chain(25, seed=1)

    def match(earlier, later, error=0.0):
        (offset,), _ = offsets_between(truth[0, earlier][None], truth[0, later][None])
        weights, ends = np.diag([2e3, 2e3, 2e3, 1e5]), (earlier, later)
        return Match(ends, ends, offset + np.array([error, 0, 0, 0]), weights, 99, offset, 1, True)

    plain, closed = adjust(fixes, RIG), adjust(fixes, RIG, [match(0, 25), match(3, 4, 0.05)])
    assert math.dist(plain.places[0, 25][:2], truth[0, 25][:2]) > 0.003
    assert math.dist(closed.places[0, 25][:2], truth[0, 25][:2]) < 0.0003
    assert np.sqrt(np.diag(closed.covariances[25])[:2]) == pytest.approx(0.0005, rel=0.02)
    assert np.trace(closed.covariances[12]) < np.trace(plain.covariances[12]) / 2
    assert closed.residuals[3, 4] is None and not closed.suspects
    assert np.abs(closed.residuals[0, 25]).max() < 0.0003


def test_an_anchored_belief_keeps_its_shape_and_forgets_the_error_that_all_share():
    shift = np.array([1.0, 0, 0, 0, 1, 0, 0, 1, 0, 0])
    turn = np.array([0, 0, 0, 1.0, 0, 2, 0, -3, 0, 0])
    own = np.diag([0, 0, 0, 0, *[1e-6] * 6])
    mean = np.array([1.0, 1, 0, 0, 3, 1, 0, 1, 4, 0])
    belief = Belief(mean, own + np.outer(shift, shift) + np.outer(turn, turn))
    moved = anchored_at(belief, np.array([5.0, 5.0, 1.0, math.pi / 2]))
    assert moved.mean[4:] == pytest.approx([5, 7, 1, 2, 5, 1])
    assert moved.covariance == pytest.approx(own, abs=1e-12)


@pytest.mark.parametrize(
    ("sigma", "y", "has_scanned", "is_safe"),
    [
        (0.002, 0.63, False, True),
        (0.03, 0.63, False, False),
        (0.03, 0.75, False, True),
        (0.08, 0.75, False, False),
        (0.03, 0.63, True, True),
    ],
)
def test_the_room_that_a_route_needs_grows_with_the_drift(sigma, y, has_scanned, is_safe):
    site, graph = OccupancyMap(RULES, (3.0, 5.0)), PoseGraph(RULES)
    site.add(outline_at(ROOM, (3.0, 5.0)))
    add(graph, patches_at(ROOM, HERE), HERE, NONE)
    belief = Belief(np.array([3.0, 3, 0, 0, *[0] * 6]), np.diag([sigma**2] * 2 + [0] * 8))
    route = [(3.0, 3.0), (4.0, y)]
    assert is_within_margin(graph, belief, route) == (sigma < 0.004)
    assert has_room(site, graph, belief, route, has_scanned) == is_safe
