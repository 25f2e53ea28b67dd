import struct
import tracemalloc
import warnings

import imagecodecs
import laspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypcd4 import Encoding, PointCloud

from trigpoint.common.errors import InputError
from trigpoint.maps.clouds import source as cloud_file
from trigpoint.maps.clouds.read import read_cloud
from trigpoint.maps.clouds.write import convert_cloud, write_cloud

POINTS = np.array([[1.5, -2.25, 3.0], [400.125, 5.0, -6.0], [7.0, 8.5, 9.0]])
ROWS = "1.5 -2.25 3\n400.125 5 -6\n7 8.5 9\n"
XYZ = "property float x\nproperty float y\nproperty float z\n"
PLY = f"ply\nformat ascii 1.0\ncomment café\nelement vertex 3\n{XYZ}end_header\n"
PCD = "# .PCD\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA ascii\n"
UTM = np.array([513748.125, 5403125.377, 290.0])


def load(path):
    return np.concatenate([np.empty((0, 3)), *read_cloud(path)])


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("clouds") / "named.wrongly"

    def parse(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path)

    return parse


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_cloud(folder / "source.laz", [POINTS])
    made = {"ascii ply": (PLY + ROWS).encode(), "ascii pcd": (PCD + ROWS).encode()}
    for suffix in ("las", "laz", "ply", "pcd"):
        convert_cloud(folder / "source.laz", folder / f"a.{suffix}")
        made[suffix] = (folder / f"a.{suffix}").read_bytes()
    packed = imagecodecs.lzf_encode(POINTS.T.astype("<f4").tobytes())
    header = PCD.replace("ascii", "binary_compressed").encode()
    return {**made, "packed pcd": header + struct.pack("<II", len(packed), 36) + packed}


KINDS = ["ascii ply", "ascii pcd", "las", "laz", "ply", "pcd", "packed pcd"]


@pytest.mark.parametrize(
    ("name", "count"),
    {
        "room_scan1.pcd": 112_586, "room_scan2.pcd": 112_624, "lamppost.pcd": 1771,
        "samp24-utm.pcd": 7492, "samp24-utm-ground.pcd": 5434, "colored_cloud.pcd": 1000,
        "small_gicp_source.ply": 69_792, "simple_text.ply": 3,
        "simple.las": 1065, "simple.laz": 1065,
    }.items(),
)  # fmt: skip
def test_public_clouds_load_with_their_counts(reference, name, count):
    path = reference / "data" / "clouds" / name
    points = load(path)
    assert (points.shape, points.dtype) == ((count, 3), np.float64)
    if path.suffix == ".pcd":
        assert np.allclose(points, PointCloud.from_path(path).numpy(("x", "y", "z")), 1e-7, 0)
    elif path.suffix != ".ply":
        assert np.array_equal(points, laspy.read(path).xyz)


@pytest.mark.parametrize("kind", KINDS)
def test_a_format_is_told_by_content_and_any_cut_is_refused(parse, samples, kind):
    assert np.allclose(parse(samples[kind]), POINTS, atol=1e-9)
    whole = len(samples[kind])
    for length in [*range(0, whole - 20, 7), whole - (20 if kind == "laz" else 3)]:
        with pytest.raises(InputError, match=r"named\.wrongly"):
            parse(samples[kind][:length])
    with pytest.raises(InputError, match="cut short"):
        parse(samples[kind][:-20])


@pytest.mark.parametrize("header", [PLY, PCD], ids=["ply", "pcd"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \t\n\n"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace(ROWS, ROWS.replace(".", ",")),
        lambda text: text + "\x1a",
        str.upper,
        str.rstrip,
        *(
            lambda text, encoding=encoding: text.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
    ],
)
def test_text_as_people_save_it(parse, header, save):
    assert np.array_equal(parse(save(header + ROWS)), POINTS)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_binary_data_may_begin_with_a_line_feed(parse, newline):
    header = PLY.replace("ascii", "binary_little_endian").replace("float", "uchar")
    points = parse(header.replace("\n", newline).encode() + bytes([10, 13, 32] * 3))
    assert points.tolist() == [[10, 13, 32]] * 3


@pytest.mark.parametrize("order", ["", "<", ">"])
@pytest.mark.parametrize("with_list", [False, True])
def test_ply_with_mixed_types_and_other_elements(parse, order, with_list):
    form = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {form} 1.0\nelement camera 1\nproperty int32 x\n"
        "element face 2\nproperty list ushort int corners\nelement vertex 3\nproperty char z\n"
        + "property list uchar float weights\n"
        * with_list
        + "property uint8 red\nproperty double x\nproperty float32 y\n"
        "element edge 1\nproperty short a\nend_header\n"
    )
    records = [("i", [9]), ("H3i", [3, 0, 1, 2]), ("H", [0])]
    for n, (x, y, z) in enumerate(POINTS.tolist()):
        codes, items = (f"B{n}f", [n, *[0.5] * n]) if with_list else ("", [])
        records.append((f"b{codes}Bdf", [int(z), *items, 255, x, y]))
    body = b"".join(
        struct.pack(order + codes, *row) if order else f"{' '.join(map(str, row))}\n".encode()
        for codes, row in [*records, ("h", [1])]
    )
    assert np.array_equal(parse(header.encode() + body), POINTS)


@pytest.mark.parametrize("form", ["ascii", "binary", "binary_compressed"])
def test_an_organised_pcd_with_counts_padding_and_nan(parse, form):
    record = [("pad", "u1", 3), ("z", "<i2"), ("h", "<f4", 2), ("x", "<f8"), ("y", "<f4")]
    rows = np.ones(4, record)
    expected = np.vstack([POINTS, [np.nan, np.nan, 0]])
    rows["x"], rows["y"], rows["z"] = expected.T
    packed = imagecodecs.lzf_encode(b"".join(rows[name].tobytes() for name in rows.dtype.names))
    body = {
        "ascii": "".join(f"1 1 1 {z} 1 1 {x} {y}\n" for x, y, z in expected).encode(),
        "binary": rows.tobytes(),
        "binary_compressed": struct.pack("<II", len(packed), rows.nbytes) + packed + bytes(9),
    }[form]
    header = (
        "FIELDS _ z h x y\nSIZE 1 2 4 8 4\nTYPE U I F F F\nCOUNT 3 1 2 1 1\n"
        f"WIDTH 2\nHEIGHT 2\nDATA {form}\n"
    )
    assert np.array_equal(parse(header.encode() + body), expected, equal_nan=True)


@pytest.mark.parametrize("encoding", [Encoding.ASCII, Encoding.BINARY, Encoding.BINARY_COMPRESSED])
def test_another_writers_pcd_comes_in_chunks(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(cloud_file, "CHUNK_BYTES", 2400)
    monkeypatch.setattr("trigpoint.maps.clouds.pcd.CHUNK_BYTES", 2400)
    points = np.random.default_rng(0).integers(-99, 99, (4050, 3)) / 4
    PointCloud.from_xyz_points(points).save(tmp_path / "a.pcd", encoding)
    chunks = list(read_cloud(tmp_path / "a.pcd"))
    assert max(map(len, chunks)) == 100
    assert np.array_equal(np.concatenate(chunks), points)


def test_a_laz_block_that_claims_too_much_is_refused(tmp_path, parse):
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.x, cloud.y, cloud.z = POINTS.T
    cloud.write(tmp_path / "a.laz")
    content = bytearray((tmp_path / "a.laz").read_bytes())
    first_layer = struct.unpack_from("<I", content, 96)[0] + 8 + 30 + 4
    struct.pack_into("<I", content, first_layer, 50_000_000)
    with pytest.raises(InputError, match="one of its compressed blocks is damaged"):
        parse(content)


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize("point_format", [3, 6, 7, 10])
def test_las_1_4(tmp_path, suffix, point_format):
    cloud = laspy.create(point_format=point_format, file_version="1.4")
    cloud.add_extra_dim(laspy.ExtraBytesParams("range", "f4"))
    cloud.header.offsets, cloud.header.scales = UTM.round(), [0.001] * 3
    cloud.x, cloud.y, cloud.z = (POINTS + UTM).T
    cloud.write(tmp_path / f"a.{suffix}")
    assert np.abs(load(tmp_path / f"a.{suffix}") - POINTS - UTM).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLY + ROWS.replace("400.125", "1,400.125"), "ambiguous"),
        (PLY + ROWS.replace(" 5 ", " five "), "point 2 is '400.125 five -6'"),
        (PLY.replace("float z", "float w") + ROWS, "no fields named z"),
        (PCD.replace("WIDTH 3", "WIDTH 2") + ROWS, "POINTS is 3, but WIDTH times HEIGHT is 2"),
        (PCD + "1 " * 200_000, "a row is over the limit"),
        (ROWS, "Give a LAS, LAZ, PLY or PCD file"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_text_is_named(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_rows_past_the_count_are_not_lost_silently(parse):
    with pytest.warns(UserWarning, match="rows after the 3 points"):
        assert len(parse(PCD + ROWS + ROWS)) == 3


@pytest.mark.parametrize("suffix", [".ply", ".pcd"])
def test_nor_are_binary_points_past_the_count(parse, tmp_path, suffix):
    write_cloud(tmp_path / "whole.laz", [POINTS])
    convert_cloud(tmp_path / "whole.laz", whole := tmp_path / f"whole{suffix}")
    assert len(parse(whole.read_bytes() + bytes(4000))) == 3
    with pytest.warns(UserWarning, match="bytes after the 3 points"):
        assert len(parse(whole.read_bytes() + np.ones(3, "<f4").tobytes())) == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("count", "message"), [(10**8, "claims"), (4 * 10**9, "over the limit")])
def test_a_false_count_is_refused_before_memory_is_spent(parse, samples, kind, count, message):
    content = samples[kind]
    if kind in ("las", "laz"):
        content = content[:247] + struct.pack("<Q", count) + content[255:]
    else:
        content = content.replace(b" 3\n", b" %d\n" % count)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            parse(content)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


WORDS = [b"-1", b"0", b"9" * 25, b"\n", b" ", b"list uchar ", b"nan", b"\xff\xff\xff\x7f", b""]


@settings(max_examples=400)
@given(st.sampled_from(KINDS), st.data())
def test_a_mangled_file_gives_points_or_one_clear_error(parse, samples, kind, data):
    content = bytearray(samples[kind])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content) - 1))
        new = data.draw(st.sampled_from(WORDS) | st.binary(min_size=1, max_size=4))
        content[at : at + data.draw(st.sampled_from([len(new), 0, 1, 6]))] = new
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            points = parse(content)
    except InputError as error:
        assert "named.wrongly" in str(error)
    else:
        assert (points.shape[1], points.dtype) == (3, np.float64)


@pytest.mark.parametrize(("shift", "size"), [(0, 4), (UTM, 8)])
def test_converted_clouds_keep_millimetres_for_other_readers(tmp_path, shift, size):
    from plyfile import PlyData

    points = (np.random.default_rng(0).uniform(-90, 90, (500, 3)) + shift).round(3)
    write_cloud(tmp_path / "a.laz", [points])
    for name in ("b.PLY", "b.pcd", "b.las"):
        assert convert_cloud(tmp_path / "a.laz", tmp_path / name) == 500
    ply, pcd = PlyData.read(tmp_path / "b.PLY")["vertex"], PointCloud.from_path(tmp_path / "b.pcd")
    las = laspy.read(tmp_path / "b.las")
    assert not las.header.are_points_compressed
    assert ply["x"].itemsize == pcd.pc_data["x"].itemsize == size
    for read in (np.column_stack([ply[axis] for axis in "xyz"]), pcd.numpy(), las.xyz):
        assert np.abs(read - points).max() < 1e-5


@pytest.mark.parametrize("suffix", ["ply", "laz"])
def test_conversion_drops_nan_and_a_failure_keeps_the_earlier_file(tmp_path, suffix):
    source, target = tmp_path / "a.pcd", tmp_path / f"b.{suffix}"
    source.write_text(PCD + ROWS.replace("8.5", "nan"))
    assert convert_cloud(source, target) == 2
    source.write_text(PCD + ROWS[:-4])
    with pytest.raises(InputError, match="cut short"):
        convert_cloud(source, target)
    assert np.allclose(load(target), POINTS[:2])
    assert sorted(tmp_path.iterdir()) == [source, target]
