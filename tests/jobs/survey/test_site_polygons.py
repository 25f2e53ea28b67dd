import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from tests.jobs.survey.test_limits import fleet_file
from trigpoint.common.errors import InputError
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.jobs.survey.limits import Wording, place_polygons
from trigpoint.planning.geometry import Pose
from trigpoint.planning.survey_limits import Control, SurveyLimits, Target

SITE = Pose(512_345.678, 5_412_345.678, 2.5)
MARKS = ((-25.0, -12.0), (28.0, -10.0), (3.0, 14.0))
PLOT, POND = ((-30, -15), (30, -15), (30, 15), (-30, 15)), ((15, 4), (22, 4), (22, 9))


def limits_on(site, errors=((0, 0),) * 3):
    targets = tuple(
        Target(f"T{n}", (at[0] + dx, at[1] + dy), *site.outward(at), 1.0, "control")
        for n, (at, (dx, dy)) in enumerate(zip(MARKS, errors, strict=True))
    )
    plot, pond = (tuple(map(site.outward, ring)) for ring in (PLOT, POND))
    return SurveyLimits(plot, (pond,), targets=targets)


def carried(limits, starts=None, said="For safety"):
    with pytest.warns(UserWarning, match=said):
        return place_polygons(limits, starts or {}, Wording())


def test_the_true_geofence_is_kept_however_the_rough_places_err():
    round_the_centre = [math.atan2(y + 8 / 3, x - 2) + math.pi / 2 for x, y in MARKS]
    random = np.random.default_rng(0).uniform(0, math.tau, (8, 3))
    for angles in (round_the_centre, [0, 0, 0], [1.57] * 3, *random):
        limits = carried(limits_on(SITE, [(math.cos(a), math.sin(a)) for a in angles]))
        assert shapely.Polygon(PLOT).contains(shapely.Polygon(limits.boundary))
        assert shapely.Polygon(limits.no_go[0]).contains(shapely.Polygon(POND))


def test_the_margin_is_as_stated_and_survives_a_fleet_file(tmp_path):
    limits = carried(limits_on(SITE), said=r"boundary is drawn in by 1\.5 to 2\.4 m")
    gap = shapely.LinearRing(PLOT).distance(shapely.Polygon(limits.boundary))
    assert gap == pytest.approx(1.5, abs=0.12)
    assert load_fleet(fleet_file(tmp_path, limits)).job.rules.brief == limits
    with pytest.warns(UserWarning, match="For safety"):
        assert load_fleet(fleet_file(tmp_path, limits_on(SITE))).job.rules.brief == limits


def test_each_polygon_is_read_in_its_own_frame():
    limits = carried(replace(limits_on(SITE), boundary=PLOT), said="1 no-go area is widened")
    assert limits.boundary == PLOT
    assert shapely.Polygon(limits.no_go[0]).contains(shapely.Polygon(POND))


def test_frames_that_lie_close_together_are_not_guessed():
    limits = limits_on(Pose(20, 10, 0.3))
    with pytest.raises(InputError, match=r"--polygons-in: .*Say which"):
        place_polygons(limits, {}, Wording())
    assert shapely.Polygon(PLOT).contains(
        shapely.Polygon(carried(replace(limits, polygons_in="site")).boundary)
    )
    local = replace(limits, polygons_in="starts")
    assert place_polygons(local, {}, Wording()) == local


def test_control_points_carry_a_polygon_too():
    stood = {"parent": (0.0, 0.1), "child1": (4.0, -0.1)}
    control = tuple(Control(robot, *SITE.outward(at)) for robot, at in stood.items())
    limits = replace(limits_on(SITE), targets=(), control=control)
    limits = carried(limits, {"parent": (0.0, 0.0), "child1": (4.0, 0.0)})
    assert shapely.Polygon(limits.no_go[0]).contains(shapely.Polygon(POND))


def test_a_boundary_that_the_margin_would_cut_is_refused():
    waisted = ((-30, -15), (0, -1), (30, -15), (30, 15), (0, 1), (-30, 15))
    limits = replace(limits_on(SITE), boundary=tuple(map(SITE.outward, waisted)))
    with pytest.raises(InputError, match="cuts it into 2 pieces"):
        place_polygons(limits, {}, Wording())
