import subprocess
import sys

import pytest

from tests.jobs.survey.test_limits import fleet_file
from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.limits import limits_from_flags
from trigpoint.maps.crs import parse_crs, scale_factor, wkt_of


@pytest.mark.parametrize(
    ("text", "east", "north", "scale"),
    [
        ("EPSG:32654", 500_000, 4e6, 0.9996),
        ("32654", 800_000, 4e6, 0.9996 * (1 + (300 / 0.9996 / 6371.5) ** 2 / 2)),
        ("epsg: 6677", 0, -35_000, 0.9999),  # Its northing comes first.
        ("EPSG:27700+5701", 400_000, 300_000, 0.9996012717),
    ],
)
def test_the_scale_factor_is_the_published_one(text, east, north, scale):
    assert scale_factor(parse_crs(text), east, north) == pytest.approx(scale, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "east", "north", "complaint"),
    [
        ("EPSG:4326", 139, 35, "geographic"),
        ("EPSG:5703", 0, 0, "not a map projection"),
        ("EPSG:99999", 0, 0, "Check the code"),
        ("EPSG:2263", 1e6, 2e5, "US survey foot"),
        ("EPSG:2053", 0, 3e6, "westing, southing"),
        ("EPSG:3857", 1e6, 0, "not fit for a survey"),
        ("EPSG:32654", 1000, 2000, "far outside the area of use"),
        ("EPSG:32654", 4e6, 5e5, "seem swapped"),
        ("EPSG:32654", 9e7, 9e7, "far outside the area of use"),
    ],
)
def test_an_unfit_system_is_refused(name, east, north, complaint):
    with pytest.raises(InputError, match=complaint):
        scale_factor(name, east, north)


def test_the_wkt_names_the_system():
    assert wkt_of("EPSG:32654").startswith('PROJCS["WGS 84 / UTM zone 54N"')


def test_a_system_needs_control():
    with pytest.raises(InputError, match="nothing ties the survey to EPSG:32654"):
        limits_from_flags(None, (), None, None, False, (), crs="32654")


def test_a_robot_reads_the_fleet_file_without_pyproj(tmp_path):
    lines = "crs = 32654\ncontrol = { parent = [5e5, 4e6], child1 = [5e5, 4000002] }\n"
    program = (
        "import sys, pathlib, trigpoint.cli.survey, trigpoint.actors.child.actor\n"
        "from trigpoint.deploy.config.fleet_file import load_fleet\n"
        "print(load_fleet(pathlib.Path(sys.argv[1])).job.rules.brief.crs, 'pyproj' in sys.modules)"
    )
    command = [sys.executable, "-c", program, fleet_file(tmp_path, lines=lines)]
    assert subprocess.check_output(command, text=True).split() == ["EPSG:32654", "False"]
