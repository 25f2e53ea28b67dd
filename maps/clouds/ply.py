"""Read the vertices of a PLY file."""

import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice

import numpy as np

from trigpoint.maps.clouds.source import Chunk, CloudFile

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
# The codes mean the same to `struct` and to NumPy.
_CODES = {
    name: code
    for code, names in {
        "b": "char int8", "B": "uchar uint8", "h": "short int16", "H": "ushort uint16",
        "i": "int int32", "I": "uint uint32", "q": "int64", "Q": "uint64",
        "e": "half float16", "f": "float float32", "d": "double float64",
    }.items()
    for name in names.split()
}  # fmt: skip


@dataclass(frozen=True)
class _Property:
    name: str
    code: str
    item_code: str = ""  # of a list, whose length then has the type `code`


@dataclass(frozen=True)
class PlyElement:
    """A kind of record that a PLY header declares, such as a vertex or a face."""

    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)

    @property
    def has_lists(self) -> bool:
        return any(each.item_code for each in self.properties)

    @property
    def offsets(self) -> list[int]:
        """Of each property, and last of the record's end, if every list is empty."""
        return [0, *accumulate(struct.calcsize("<" + each.code) for each in self.properties)]


def read_ply(source: CloudFile) -> Iterator[Chunk]:
    order, elements = read_ply_header(source)
    at = next((k for k, each in enumerate(elements) if each.name == "vertex"), None)
    if at is None:
        raise source.error("its header has no `element vertex`")
    vertices, before = elements[at], [each for each in elements[:at] if each.properties]
    axes = source.axes(["" if each.item_code else each.name for each in vertices.properties])
    axes += source.further_fields(
        [each.name for each in vertices.properties],
        [None if each.item_code else each.code for each in vertices.properties],
    )
    if source.layout:
        source.layout.unread += [
            f"{each.name} elements" for each in elements if each.count and each is not vertices
        ]
    for each in (*before, vertices):
        least = each.offsets[-1] if order else len(each.properties)
        what = "points" if each is vertices else f"of {each.name[:40]!r}"
        source.check_claim(each.count, each.count * least, what)
    is_last = not any(each.count for each in elements[at + 1 :])
    if order:
        yield from _binary(source, order, before, vertices, axes)
        if is_last:
            source.warn_of_more_bytes(vertices.count)
        return
    rows = source.rows()
    deque(islice(rows, sum(each.count for each in before)), maxlen=0)
    plain = (_without_lists(row, vertices) for row in rows) if vertices.has_lists else rows
    yield from source.numbers(plain, vertices.count, axes, len(vertices.properties))
    if is_last:
        source.warn_of_more(rows, vertices.count)


def read_ply_header(source: CloudFile) -> tuple[str, list[PlyElement]]:
    order: str | None = None
    elements: list[PlyElement] = []
    for words in source.header("end_header")[1:-1]:
        match words:
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append(PlyElement(name, source.whole_number("an element's count", count)))
            case ["property", "list", length, item, name] if (
                elements and item in _CODES and _CODES.get(length, "f") not in "efd"
            ):
                elements[-1].properties.append(_Property(name, _CODES[length], _CODES[item]))
            case ["property", kind, *name_words] if elements and name_words and kind in _CODES:
                elements[-1].properties.append(_Property(" ".join(name_words), _CODES[kind]))
            case ["format" | "element" | "property", *_]:
                raise source.error(f"the header line {' '.join(words)[:60]!r} is not valid PLY")
    if order is None:
        raise source.error("its header has no `format` line")
    return order, elements


def _without_lists(row: str, element: PlyElement) -> str:
    """The row with only the length of each list."""
    words = row.split()
    for at, each in enumerate(element.properties):
        if each.item_code and at < len(words) and words[at].isdecimal():
            del words[at + 1 : at + 1 + int(words[at][:9])]
    return " ".join(words)


def _binary(
    source: CloudFile, order: str, before: list[PlyElement], vertices: PlyElement, axes: list[int]
) -> Iterator[Chunk]:
    for each in before:
        if each.has_lists:
            deque(_walk(source, order, each), maxlen=0)
        else:
            source.file.seek(each.count * each.offsets[-1], 1)
    if vertices.has_lists:
        records = _walk(source, order, vertices)
        while batch := [[record[axis] for axis in axes] for record in islice(records, 20_000)]:
            yield np.array(batch, np.float64)
        return
    types, offsets = [order + vertices.properties[k].code for k in axes], vertices.offsets
    yield from source.records(vertices.count, types, [offsets[k] for k in axes], offsets[-1])


def _walk(source: CloudFile, order: str, element: PlyElement) -> Iterator[list[float]]:
    """One record at a time, since lists give each its own length. A list reads as that length."""
    layout = [
        (struct.Struct(order + each.code), struct.calcsize(order + each.item_code))
        for each in element.properties
    ]
    for _ in range(element.count):
        record = []
        for scalar, item_size in layout:
            (value,) = scalar.unpack(source.take(scalar.size))
            if item_size:
                if not 0 <= value * item_size <= source.size:
                    raise source.error(f"a list in it claims {value:,} items")
                source.file.seek(value * item_size, 1)
            record.append(value)
        yield record
