import enum
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.typing import NDArray

from trigpoint.transport.codec import MAX_BYTES, MAX_NESTING, Codec, CodecError


class Colour(enum.Enum):
    RED = "red"


@dataclass(frozen=True)
class Inner:
    point: tuple[float, float]
    ranges: NDArray[np.uint32] | None = None


@dataclass(frozen=True)
class Outer:
    parts: list[Inner]
    names: dict[int, str]
    colour: Colour
    mode: Literal["a", "b"]
    flag: bool
    folder: Path


@dataclass(frozen=True)
class Chain:
    next: "Chain | None"


def round_trip(annotation, value):
    codec = Codec(annotation, "value")
    return codec.decode(codec.encode(value))


def test_numpy_scalars_tuples_and_integer_keys_arrive_as_declared():
    point = (np.float32(0.5), np.int64(2))
    sent = Outer([Inner(point)], {np.int64(3): "x"}, Colour.RED, "a", np.True_, Path("a/b"))
    received = round_trip(Outer, sent)
    assert received == Outer([Inner((0.5, 2.0))], {3: "x"}, Colour.RED, "a", True, Path("a/b"))
    assert [type(value) for value in received.parts[0].point] == [float, float]


@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.floating_dtypes() | arrays.boolean_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_numeric_array_survives_in_any_layout(array):
    received = round_trip(NDArray[Any], array.T)
    np.testing.assert_array_equal(received, array.T)
    assert received.shape == array.T.shape
    assert received.dtype == array.dtype.newbyteorder("=")
    assert received.flags.writeable


def test_plain_msgpack_reads_an_array():
    data = Codec(Inner, "Inner").encode(Inner((1, 2), np.array([[1, 2]], "<u4")))
    ranges = msgpack.unpackb(bytes(data))["ranges"]
    assert ranges.code == 1
    assert msgpack.unpackb(ranges.data) == ["<u4", [1, 2], b"\1\0\0\0\2\0\0\0"]


@pytest.mark.parametrize(
    ("inner", "complaint"),
    [
        (Inner((1, "2")), r"Expected `float`.*\$\[0\].point\[1\]"),
        (Inner((1, object())), r"object cannot be sent.*\$\[0\].point\[1\]"),
        (Inner((1, 2**70)), r"\$\[0\].point\[1\]"),
        (Inner((1, 2), np.zeros(2)), r"uint32, got one of float64.*\$\[0\].ranges"),
        (Inner((1, 2), [1]), r"Expected an array.*\$\[0\].ranges"),
        (Inner((1, 2), np.array([None])), r"numeric arrays.*\$\[0\].ranges"),
    ],
)
def test_the_sender_is_told_which_field_is_wrong(inner, complaint):
    with pytest.raises(CodecError, match=complaint):
        Codec(list[Inner], "value").encode([inner])


@pytest.mark.parametrize("annotation", [Chain, Any])
def test_nesting_is_limited(annotation):
    def chain(depth):
        value = None
        for _ in range(depth):
            value = Chain(value)
        return value

    codec = Codec(annotation, "chain")
    assert codec.decode(codec.encode(chain(MAX_NESTING)))
    with pytest.raises(CodecError, match="nested"):
        codec.encode(chain(MAX_NESTING + 1))
    with pytest.raises(CodecError, match="nested"):
        codec.decode(b"\x91" * 100_000 + b"\xc0")


def test_size_is_limited():
    with pytest.raises(CodecError, match="64 MB"):
        Codec(bytes, "blob").encode(bytes(MAX_BYTES))


def test_sets_are_refused_because_their_order_cannot_be_replayed():
    with pytest.raises(CodecError, match="sorted tuple"):
        Codec(dict[str, set[str]], "names")


@given(st.sampled_from(["|O", "|O8", "<U1", "<f8", "", "<f3"]), st.lists(st.integers(-2, 2**40)))
def test_a_malformed_array_is_a_codec_error(dtype, shape):
    data = msgpack.packb(msgpack.ExtType(1, msgpack.packb([dtype, shape, b"1234"])))
    with pytest.raises(CodecError):
        Codec(NDArray[Any], "array").decode(data)
