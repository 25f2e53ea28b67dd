"""Read the Point Cloud Library's PCD files."""

import struct
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from trigpoint.maps.clouds.source import CHUNK_BYTES, MAX_ROW_BYTES, Chunk, CloudFile, stacked

# `binary_compressed` is one block, stored field by field, so it cannot be streamed.
MAX_UNPACKED_BYTES = 2_000_000_000
PACKED_COLOURS = ("rgb", "rgba")
_BEST_LZF_RATIO = 88  # Three bytes stand for at most 264.
_TYPES = {"f4", "f8", *(kind + size for kind in "iu" for size in "1248")}


def read_pcd(source: CloudFile) -> Iterator[Chunk]:
    header: dict[str, list[str]] = {}
    for key, *values in source.header("data"):
        if not key.startswith("#") and header.setdefault(key, values) != values:
            raise source.error(f"its header sets {key[:40].upper()} twice", "Keep one")
    names = header.get("fields", header.get("columns", []))
    axes, count = source.axes(names), _count(source, header)

    def of_each_field(key: str, default: str) -> list[str]:
        values = header.get(key, [default] * len(names))
        if len(values) != len(names):
            raise source.error(f"{key.upper()} has {len(values)} values for {len(names)} FIELDS")
        return values

    repeats = [source.whole_number("COUNT", text) for text in of_each_field("count", "1")]
    sizes = [source.whole_number("SIZE", text) for text in of_each_field("size", "4")]
    kinds = of_each_field("type", "f")
    types = [f"{kinds[k]}{sizes[k]}" for k in axes]
    if any(repeats[k] != 1 for k in axes) or not _TYPES.issuperset(types):
        raise source.error("the TYPE, SIZE and COUNT of x, y and z are not those of one number")
    *starts, size = 0, *accumulate(each * n for each, n in zip(sizes, repeats, strict=True))
    if max(size, sum(repeats)) > MAX_ROW_BYTES:
        raise source.error(f"a point is over the limit of {MAX_ROW_BYTES:,} bytes")
    stored = [f"{kind}{each}" for kind, each in zip(kinds, sizes, strict=True)]
    if header["data"] != ["ascii"]:  # A colour packed into a float may be a NaN, so take its bits.
        stored = [
            "u4" if name in PACKED_COLOURS and each == "f4" else each
            for name, each in zip(names, stored, strict=True)
        ]
    single = [t if n == 1 and t in _TYPES else None for t, n in zip(stored, repeats, strict=True)]
    axes += source.further_fields(names, single)
    types, offsets = ["<" + stored[k] for k in axes], [starts[k] for k in axes]

    match header["data"]:
        case ["ascii"]:
            source.check_claim(count, count * sum(repeats))
            rows, columns = source.rows(), [sum(repeats[:k]) for k in axes]
            yield from source.numbers(rows, count, columns, sum(repeats))
            source.warn_of_more(rows, count)
        case ["binary"]:
            yield from source.records(count, types, offsets, size)
            source.warn_of_more_bytes(count)
        case ["binary_compressed"]:
            yield from _compressed(source, count, types, offsets, size)
        case other:
            raise source.error(
                f"DATA {' '.join(other)[:40]!r} is not ascii, binary or binary_compressed"
            )


def _count(source: CloudFile, header: dict[str, list[str]]) -> int:
    def number(key: str) -> int:
        return source.whole_number(key.upper(), " ".join(header.get(key, ["1"])))

    if "width" not in header and "points" not in header:
        raise source.error("its header has neither POINTS nor WIDTH")
    in_grid = number("width") * number("height")
    count = number("points") if "points" in header else in_grid
    source.check_claim(count, 0)
    if "width" in header and count != in_grid:
        raise source.error(
            f"POINTS is {count:,}, but WIDTH times HEIGHT is {in_grid:,}", "Correct one of them"
        )
    return count


def _compressed(
    source: CloudFile, count: int, types: Sequence[str], offsets: Sequence[int], size: int
) -> Iterator[Chunk]:
    import imagecodecs

    if not count:
        return
    if count * size > MAX_UNPACKED_BYTES:
        raise source.error(
            f"it unpacks to {count * size:,} bytes, over the limit of {MAX_UNPACKED_BYTES:,}",
            "Save it as binary, which is streamed",
        )
    packed, unpacked = struct.unpack("<II", source.take(8))
    source.check_claim(count, packed)
    if unpacked != count * size or not packed // 2 <= unpacked <= packed * _BEST_LZF_RATIO:
        raise source.error(f"its compressed block cannot hold the {count:,} points that it claims")
    try:
        content = imagecodecs.lzf_decode(source.take(packed), out=unpacked)
    except imagecodecs.LzfError as error:
        raise source.error("its compressed block is damaged") from error
    if len(content) != unpacked:
        raise source.error("its compressed block is damaged")
    columns = [
        np.frombuffer(content, kind, count, offset * count)
        for kind, offset in zip(types, offsets, strict=True)
    ]
    step = CHUNK_BYTES // (8 * len(columns))
    for done in range(0, count, step):
        yield stacked([column[done : done + step] for column in columns])
