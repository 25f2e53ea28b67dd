"""The adjusted results of whole surveys, against the simulated truth."""

import asyncio
import csv
import io
import math
import re
import shutil
from dataclasses import replace

import laspy
import numpy as np
import pytest
from rich.console import Console

from tests.surveying import RULES, STARTS, Fleet, two_rooms, wall_distances
from trigpoint.actors.coordinator.adjusted_result import with_adjustment
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.devices.interfaces import DeviceError
from trigpoint.jobs.survey.report.summary import summarise, summary_table
from trigpoint.maps.occupancy.grid import OCCUPIED
from trigpoint.maps.occupancy.read import read_map
from trigpoint.planning.geometry import Pose
from trigpoint.planning.survey_limits import Control, SurveyLimits
from trigpoint.report.page import write_report

SITE = Pose(512_345.678, 5_412_345.678, 2.5)


def tied(slip=0.0):
    places = {name: SITE.outward(at) for name, at in STARTS.items()}
    control = (Control(n, e + slip * (n == "child2"), y, 210.0) for n, (e, y) in places.items())
    return replace(RULES, brief=SurveyLimits(control=tuple(control)))


def stations(folder):
    return list(csv.DictReader((folder / "stations.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    fleet = Fleet(tmp_path_factory.mktemp("tied"), rules=tied())
    fleet.run()
    fleet.assert_surveyed()
    return fleet


def test_steps_stay_in_the_surveys_frame_and_have_ellipses(fleet):
    first, *later = fleet.steps("scan")
    assert (first["estimate"], first["ellipse"]["major_mm"]) == ([3, 5], 0)
    for scan in later:
        assert 0 < math.dist(scan["estimate"], scan["live_estimate"]) < 0.005
        assert 1000 * math.dist(scan["estimate"], scan["truth"]) < 2 * scan["ellipse"]["major_mm"]
    assert later
    assert fleet.result["warnings"] == []


def test_the_stations_the_cloud_and_the_map_are_in_site_coordinates(fleet):
    frame = Pose(*(fleet.result["site_frame"][key] for key in ("east", "north", "rotation")))
    for row, scan in zip(stations(fleet.folder), fleet.steps("scan"), strict=True):
        place = float(row["x"]), float(row["y"])
        assert math.dist(place, frame.outward(scan["estimate"])) < 1e-4
        assert math.dist(place, SITE.outward(scan["truth"])) < 0.02
        assert float(row["z"]) == pytest.approx(210, abs=0.005)
    cloud, grid = laspy.read(fleet.folder / "cloud.laz").xyz, read_map(fleet.folder / "map.yaml")
    on_walls = cloud[cloud[:, 2] > 210.2][::1997]
    assert wall_distances(two_rooms(), map(SITE.inward, on_walls)).max() < 0.05
    walls = grid.to_metres(np.argwhere(grid.cells == OCCUPIED)[::5, ::-1] + 0.5)
    assert wall_distances(two_rooms(), map(SITE.inward, walls)).max() < 0.1
    assert grid.origin[2] == 0


def test_the_report_draws_the_stations_on_the_map_with_their_ellipses(fleet):
    page = write_report(fleet.folder).read_text()
    box = re.search(r'<image.*? x="(.*?)" y="(.*?)" width="(.*?)" height="(.*?)"', page).groups()
    left, top, width, height = map(float, box)
    marks = re.findall(r'class="station" transform="translate\((.*?),(.*?)\)', page)
    assert width > 500
    assert all(0 < float(x) - left < width and 0 < float(y) - top < height for x, y in marks)
    assert page.count('<polygon class="ellipse"') == len(marks) - 1 > 0
    assert re.search(r"95% ellipses, [\d,]+ times enlarged", page)


def test_a_lost_fix_costs_its_sightings_and_not_the_cloud(fleet, tmp_path):
    (tmp_path / "journal").mkdir()
    for path in (fleet.folder / "journal").iterdir():
        (tmp_path / "journal" / path.name).write_bytes(path.read_bytes())
    (tmp_path / "journal/00001.fix").write_bytes(b"trigpoint fix 1\n")
    adjustment = asyncio.run(FolderJournal(tmp_path, RULES).export(2))
    assert "00001.fix is damaged" in adjustment.warnings[0]
    live = [scan["live_estimate"] for scan in fleet.steps("scan")]
    assert adjustment.sightings == 2
    assert [list(station.pose.point) for station in adjustment.stations] == live
    assert len(laspy.read(tmp_path / "cloud.laz")) > 100_000


def test_a_projections_scale_reaches_the_stations_and_the_cloud(fleet, tmp_path):
    shutil.copytree(fleet.folder / "journal", tmp_path / "journal")
    scale, off_the_meridian = 1.00058, 270_000
    control = [replace(at, east=at.east + off_the_meridian) for at in tied().brief.control]
    rules = replace(RULES, brief=SurveyLimits(control=tuple(control), crs="EPSG:32631"))
    plain = stations(fleet.folder)
    adjustment = asyncio.run(FolderJournal(tmp_path, rules).export(len(plain)))
    declared = with_adjustment({"steps": []}, adjustment)
    assert declared["crs"]["scale_factor"] == declared["site_frame"]["scale"]
    assert declared["crs"]["scale_factor"] == pytest.approx(scale, abs=1e-5)
    assert "No height (elevation) factor" in declared["crs"]["statement"]
    first, last = (
        [[float(row[at][k]) for k in "xy"] for row in (plain, stations(tmp_path))] for at in (0, -1)
    )
    ground, grid = map(math.dist, first, last)
    assert grid / ground == pytest.approx(adjustment.tie.scale, abs=5e-5)
    before, after = (
        np.ptp(laspy.read(at / "cloud.laz").xyz, axis=0) for at in (fleet.folder, tmp_path)
    )
    assert after == pytest.approx(
        before * [adjustment.tie.scale, adjustment.tie.scale, 1], abs=0.003
    )


def test_a_fix_that_is_taken_again_counts_once(fleet, tmp_path):
    again, numbers = Fleet(tmp_path), []

    async def lose_the_first_reply(store, number, fix):
        await store(number, fix)
        numbers.append(number)
        if numbers.count(number) == 1:
            raise DeviceError("the reply was lost")

    again.wrap("coordinator", "store_fix", lose_the_first_reply, "journal")
    again.run()
    again.assert_surveyed()
    assert 2 * again.result["adjustment"]["sightings"] == len(again.steps("sight"))


def test_a_stopped_survey_with_bad_control_keeps_its_results_and_warns(tmp_path):
    fleet = Fleet(tmp_path, rules=tied(slip=0.5))

    async def script(client):
        await fleet.command("start")
        await fleet.until_driving("parent")
        await fleet.command("stop")
        await fleet.until("ended")

    fleet.run(script)
    assert math.dist([float(stations(tmp_path)[0][axis]) for axis in "xy"], SITE.point) < 7
    console = Console(file=io.StringIO(), width=300)
    console.print(summary_table(summarise(fleet.result)))
    assert "Warning: The control points miss" in console.file.getvalue()
    assert "more than a tape explains" in write_report(tmp_path).read_text()


def test_each_point_has_its_station_intensity_time_and_class(fleet):
    cloud, scans = laspy.read(fleet.folder / "cloud.laz"), fleet.steps("scan")
    numbers, times = np.array(cloud.point_source_id), np.array(cloud.gps_time)
    assert (str(cloud.header.version), cloud.point_format.id) == ("1.4", 6)
    assert np.unique(numbers).tolist() == [int(row["number"]) for row in stations(fleet.folder)]
    assert np.diff(times).min() >= 0
    for number, scan in enumerate(scans, 1):
        own = times[numbers == number]
        assert own[-1] - own[0] == pytest.approx(57.6, abs=1)
        assert own[-1] == pytest.approx(scan["time"], abs=2)
    first = cloud[numbers == 1][::101]
    ranges = np.linalg.norm(first.xyz[:, :2] - SITE.outward(scans[0]["truth"]), axis=1)
    assert first.intensity.min() > 0 and np.corrcoef(ranges, first.intensity)[0, 1] < -0.9
    heights, classes = np.array(cloud.z) - 210, np.array(cloud.classification)
    assert set(np.unique(classes[heights < 0.02])) == {2}
    assert set(np.unique(classes[heights > 0.04])) == {1}
