import struct

import laspy
import numpy as np
import pye57
import pyproj
import pytest

from trigpoint.common.errors import InputError
from trigpoint.maps.clouds.convert import convert
from trigpoint.maps.clouds.points import read_batches
from trigpoint.maps.clouds.to_grid import GroundSurface
from trigpoint.maps.clouds.write import write_cloud
from trigpoint.planning.readings import Tilt

UTM = np.array([513_748.0, 5_403_125.0, 290.0])
COUNT = 600


def write_source(path, version="1.2", point_format=3):
    random = np.random.default_rng(0)
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, 0.0001), UTM
    header.add_crs(pyproj.CRS(32632))
    header.add_extra_dim(laspy.ExtraBytesParams("deviation", "f4"))
    cloud = laspy.LasData(header)
    cloud.xyz = UTM + random.uniform(0, 2, (COUNT, 3))
    cloud.intensity = random.integers(0, 65536, COUNT)
    cloud.classification = random.integers(1, 7, COUNT)
    cloud.point_source_id = np.repeat([1, 3], COUNT // 2)
    cloud.gps_time = 3e8 + np.arange(COUNT) / 1000
    cloud.deviation = random.random(COUNT)
    if point_format == 3:
        cloud.red, cloud.green, cloud.blue = 257 * random.integers(0, 256, (3, COUNT))
        cloud.return_number = random.integers(1, 4, COUNT)
    cloud.write(path)
    return laspy.read(path)


@pytest.mark.parametrize("between", ["laz", "ply", "pcd"])
def test_every_field_survives_and_a_dropped_system_is_named(tmp_path, between):
    source = write_source(tmp_path / "a.las")
    done = convert(tmp_path / "a.las", tmp_path / f"b.{between}")
    assert done.dropped == ([] if between == "laz" else ["the coordinate system"])
    assert convert(tmp_path / f"b.{between}", tmp_path / "c.laz").dropped == []
    back = laspy.read(tmp_path / "c.laz")
    assert (str(back.header.version), back.point_format.id) == ("1.4", 7)
    assert np.abs(back.xyz - source.xyz).max() <= (0 if between == "laz" else 0.000501)
    names = "intensity classification point_source_id gps_time deviation red blue return_number"
    for name in names.split():
        assert np.array_equal(back[name], source[name]), name
    if between == "laz":
        assert back.header.global_encoding.wkt and back.header.parse_crs().to_epsg() == 32632


def test_a_system_that_follows_the_points_is_kept(tmp_path):
    source = write_source(tmp_path / "a.las", "1.4", 6)
    source.evlrs = laspy.vlrs.vlrlist.VLRList(source.vlrs.extract("WktCoordinateSystemVlr"))
    source.vlrs.append(laspy.VLR("Vendor", 1, record_data=b"x"))
    source.write(tmp_path / "a.las")
    assert convert(tmp_path / "a.las", tmp_path / "b.laz").dropped == [
        "the header's Vendor records"
    ]
    assert laspy.read(tmp_path / "b.laz").header.parse_crs().to_epsg() == 32632


def test_values_that_las_has_no_room_for_are_kept_beside_its_fields(tmp_path):
    (packed,) = struct.unpack("<f", struct.pack("<I", 0x102030))
    (tmp_path / "a.pcd").write_text(
        "FIELDS x y z intensity rgb classification shape\nSIZE 4 4 4 4 4 2 4\nTYPE F F F F F U F\n"
        f"COUNT 1 1 1 1 1 1 2\nPOINTS 2\nDATA ascii\n1 2 3 0.2 {packed:.9g} 300 0 0\n"
        "4 5 6 1 1056816 2 0 0\n"
    )
    assert convert(tmp_path / "a.pcd", tmp_path / "b.las").dropped == ["shape"]
    cloud = laspy.read(tmp_path / "b.las")
    assert list(cloud.intensity) == [13107, 65535] and list(cloud.green) == [0x2020] * 2
    assert list(cloud.source_intensity) == pytest.approx([0.2, 1])
    assert list(cloud.source_classification) == [300, 2]


def test_e57_has_each_station_in_its_own_frame(tmp_path):
    source = write_source(tmp_path / "a.las")
    poses = {n: (Tilt(0.1, -0.05).rotation(n), UTM + n) for n in (1, 2, 3)}
    done = convert(tmp_path / "a.las", tmp_path / "b.e57", poses=poses)
    lost = "return_number classification gps_time deviation"
    assert set(done.dropped) - {"number_of_returns"} == set(lost.split())
    convert(tmp_path / "a.las", tmp_path / "c.e57", poses=poses)
    assert (tmp_path / "b.e57").read_bytes() == (tmp_path / "c.e57").read_bytes()
    with pye57.E57(str(tmp_path / "b.e57")) as file:
        assert pyproj.CRS(file.root["coordinateMetadata"].value()).to_epsg() == 32632
        assert [file.get_header(k).point_count for k in range(file.scan_count)] == [300, 300]
        header, raw = file.get_header(1), file.read_scan_raw(1)
        own = np.column_stack([raw[f"cartesian{axis}"] for axis in "XYZ"])
        assert header["acquisitionStart"]["dateTimeValue"].value() == source.gps_time[300]
        assert np.allclose(header.rotation_matrix, poses[3][0])
        assert np.abs(own @ poses[3][0].T + header.translation - source.xyz[300:]).max() < 0.0001
        assert np.array_equal(raw["intensity"], source.intensity[300:])
        assert np.array_equal(raw["colorRed"], source.red[300:] >> 8)


def test_thinning_keeps_the_first_point_of_each_cube_across_piles(tmp_path, monkeypatch):
    monkeypatch.setattr("trigpoint.maps.clouds.thinning.PILE_POINTS", 100)
    monkeypatch.setattr("trigpoint.maps.clouds.las.CHUNK_BYTES", 2000)
    source = write_source(tmp_path / "a.las")
    first = np.sort(np.unique(np.floor(source.xyz / 0.5), axis=0, return_index=True)[1])
    assert convert(tmp_path / "a.las", tmp_path / "b.ply", 0.5).points == len(first) == 64
    times = [batch.fields["gps_time"] for batch in read_batches(tmp_path / "b.ply")]
    assert np.array_equal(np.concatenate(times), source.gps_time[first])
    poses = dict.fromkeys((1, 3), (np.eye(3), UTM))
    assert 120 < convert(tmp_path / "a.las", tmp_path / "b.e57", 0.5, poses).points <= 128
    with pytest.raises(InputError, match="wider --spacing"):
        convert(tmp_path / "a.las", tmp_path / "c.laz", 1e-9)
    assert {path.name for path in tmp_path.iterdir()} == {"a.las", "b.ply", "b.e57"}


@pytest.mark.parametrize("suffix", ["laz", "e57", "ply"])
def test_an_empty_cloud_converts(tmp_path, suffix):
    write_cloud(tmp_path / "a.laz", [])
    assert convert(tmp_path / "a.laz", tmp_path / f"b.{suffix}", 0.1).points == 0


def test_the_ground_follows_a_slope_and_passes_under_a_table():
    x, y = (axis.ravel() for axis in np.mgrid[100:110:0.05, -4:4:0.05])
    ground = 0.15 * (x - 100)
    points = np.column_stack([x, y, ground + 0.7 * ((abs(x - 105) < 0.8) & (abs(y) < 0.5))])
    surface = GroundSurface.under(lambda: [points], np.array([[101, 0, 0.7]]))
    assert np.abs(surface.height_at(points) - ground).max() < 0.04


def test_the_floor_round_a_stairwell_is_not_its_ceiling():
    x, y = (axis.ravel() for axis in np.mgrid[0:14:0.05, 0:12:0.05])
    in_well = (abs(x - 7.1) < 1.5) & (abs(y - 6.1) < 1)
    points = np.column_stack([x, y, -1.8 * in_well])
    surface = GroundSurface.under(lambda: [points], np.array([[3, 3, 0.7]]))
    clear = (abs(x - 7.1) > 2.3) | (abs(y - 6.1) > 1.8)
    assert np.abs(surface.height_at(points[clear])).max() < 0.01
