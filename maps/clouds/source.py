"""What the readers of point clouds share: limits, text headers, and rows of text or bytes."""

import codecs
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from trigpoint.common.errors import InputError

# Points are streamed, so this limits time and not memory.
MAX_POINTS = 2_000_000_000
# A header, a row of text or a binary record. Real ones take a few hundred bytes.
MAX_ROW_BYTES = 100_000
CHUNK_BYTES = 4_000_000

Chunk = NDArray[np.float64]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "latin-1"),
)
_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|\Z)")
_CHUNK_ROWS = 20_000


@dataclass
class CloudLayout:
    """What a file holds beside x, y and z. `grid` is the scales and offsets of a LAS file."""

    fields: dict[str, np.dtype[Any]] = field(default_factory=dict)
    wkt: str | None = None
    grid: tuple[Chunk, Chunk] | None = None
    has_standard_time: bool = False  # GPS time since its epoch, and not of the week
    unread: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CloudFile:
    """An open file. `head` is its first text, which starts `mark` bytes in."""

    path: Path
    file: BinaryIO
    size: int
    encoding: str
    mark: int
    head: str
    kind: str  # What messages call it.
    # If given, the reader fills it in, and each chunk has a column for each of its fields.
    layout: CloudLayout | None = None

    @classmethod
    def of(cls, path: Path, file: BinaryIO, kind: str = "cloud") -> "CloudFile":
        start = file.read(MAX_ROW_BYTES)
        unmarked = "latin-1"  # Any byte is a character, so comments in any code page pass.
        if len(start) > 3 and (start[0:4:2] == bytes(2)) != (start[1:4:2] == bytes(2)):
            unmarked = "utf-16-le" if start[0] else "utf-16-be"
        mark, encoding = next((m for m in _MARKS if start.startswith(m[0])), (b"", unmarked))
        head = start[len(mark) :].decode(encoding, errors="replace")
        return cls(path, file, os.fstat(file.fileno()).st_size, encoding, len(mark), head, kind)

    def error(self, problem: str, mend: str = "") -> InputError:
        mend = mend or f"Export the {self.kind} again"
        return InputError(f"{self.path}: {problem}. {mend}.")

    def cut_short(self, problem: str) -> InputError:
        return self.error(f"it is cut short: {problem}", f"Copy or export the {self.kind} again")

    def header(self, last: str) -> list[list[str]]:
        """The lower-case words of each line, up to the keyword `last`. Seeks to the data."""
        lines, old_mac = [], bool(re.match(r"[^\r\n]*\r[^\r\n]", self.head))
        for line in _LINE.finditer(self.head):
            if words := line[1].lower().split():
                lines.append(words)
            if words[:1] == [last]:
                # Binary data may itself begin with the byte of a line feed.
                end = line.end(1) + 1 if old_mac else line.end()
                self.file.seek(self.mark + len(self.head[:end].encode(self.encoding)))
                return lines
        if self.size <= MAX_ROW_BYTES:
            raise self.cut_short(f"its header has no `{last}` line")
        raise self.error(f"its header has no `{last}` line in the first {MAX_ROW_BYTES:,} bytes")

    def whole_number(self, name: str, text: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,30}", text):
            raise self.error(f"{name} is {text[:40]!r} in its header, not a whole number")
        return int(text)

    def check_claim(self, count: int, least_bytes: int, what: str = "points") -> None:
        """Refuse a count by the header alone, before any memory is spent on it."""
        if count > MAX_POINTS:
            raise self.error(
                f"{count:,} {what} is over the limit of {MAX_POINTS:,}",
                f"Thin or split the {self.kind}",
            )
        if least_bytes > (left := max(self.size - self.file.tell(), 0)):
            raise self.cut_short(f"its header claims {count:,} {what}, too many for {left:,} bytes")

    def axes(self, names: Sequence[str]) -> list[int]:
        """Where x, y and z stand among a point's fields."""
        for axis in "xyz":
            if (found := names.count(axis)) != 1:
                raise self.error(
                    f"its points have {found or 'no'} fields named {axis}",
                    f"Export the {self.kind} with one each of x, y and z",
                )
        return [names.index(axis) for axis in "xyz"]

    def further_fields(self, names: Sequence[str], types: Sequence[str | None]) -> list[int]:
        """Where the fields for `layout` stand. One with no type is not a single number."""
        if self.layout is None:
            return []
        columns = []
        for column, (name, kind) in enumerate(zip(names, types, strict=True)):
            if name in ("x", "y", "z", "_"):  # The last is padding.
                continue
            # Chunks are doubles, which would round the longest integers.
            if kind is None or name in self.layout.fields or np.dtype(kind).str[1:] in ("i8", "u8"):
                self.layout.unread.append(name)
            else:
                self.layout.fields[name] = np.dtype(kind).newbyteorder("<")
                columns.append(column)
        return columns

    def take(self, size: int) -> bytes:
        if len(content := self.file.read(size)) < size:
            raise self.cut_short("it ends before its last point")
        return content

    def records(
        self, count: int, types: Sequence[str], offsets: Sequence[int], size: int
    ) -> Iterator[Chunk]:
        """Binary records of `size` bytes, which hold the wanted numbers at `offsets`."""
        self.check_claim(count, count * size)
        names = [f"f{column}" for column in range(len(types))]
        record = np.dtype({"names": names, "formats": types, "offsets": offsets, "itemsize": size})
        step = CHUNK_BYTES // max(size, 8 * len(names))
        for done in range(0, count, step):
            rows = np.frombuffer(self.take(min(step, count - done) * size), record)
            yield stacked([rows[name] for name in names])

    def rows(self) -> Iterator[str]:
        """The remaining lines that are not empty."""
        decoder = codecs.getincrementaldecoder(self.encoding)(errors="replace")
        text, rest = io.IncrementalNewlineDecoder(decoder, translate=True), ""
        while content := self.file.read(MAX_ROW_BYTES):
            *lines, rest = (rest + text.decode(content).replace("\x1a", "")).split("\n")
            if len(rest) > MAX_ROW_BYTES:
                raise self.error(f"a row is over the limit of {MAX_ROW_BYTES:,} characters")
            yield from filter(str.strip, lines)
        if rest.strip():
            yield rest

    def numbers(
        self, rows: Iterator[str], count: int, axes: Sequence[int], width: int
    ) -> Iterator[Chunk]:
        """The next `count` rows of `width` numbers, which hold x, y and z in the columns `axes`."""
        step = max(1, min(_CHUNK_ROWS, CHUNK_BYTES // (8 * width)))
        for done in range(0, count, step):
            wanted = min(step, count - done)
            if len(batch := list(islice(rows, wanted))) < wanted:
                raise self.cut_short(f"it holds {done + len(batch):,} of its {count:,} points")
            text = "\n".join(batch)
            if "," in text and "." in text:
                raise self.error(
                    "its numbers hold both commas and points, which is ambiguous",
                    "Use one decimal mark, no thousands separator, and spaces between numbers",
                )
            table = _table(text.replace(",", ".").split("\n"), width)
            if table is None:
                raise self._bad_row(batch, done, count, width)
            yield table[:, axes]

    def warn_of_more(self, rows: Iterator[str], count: int) -> None:
        if next(rows, None):
            self._warn_of("rows", count)

    def warn_of_more_bytes(self, count: int) -> None:
        """Some writers pad a file with zeros, or end it with a newline."""
        if self.file.read(MAX_ROW_BYTES).strip(b"\0\r\n\x1a"):
            self._warn_of("bytes", count)

    def _warn_of(self, surplus: str, count: int) -> None:
        warnings.warn(
            f"{self.path}: there are {surplus} after the {count:,} points that its header claims, "
            "and they are left out. Correct the header if they belong to the cloud.",
            stacklevel=3,
        )

    def _bad_row(self, batch: list[str], done: int, count: int, width: int) -> InputError:
        for number, row in enumerate(batch, done + 1):
            if _table([row.replace(",", ".")], width) is None:
                problem = f"point {number:,} is {row.strip()[:60]!r}, not {width} numbers"
                if number == count and len(row.split()) < width:
                    return self.cut_short(problem)
                return self.error(problem, "Mend that row, with spaces between its numbers")
        return self.error("its points are not rows of numbers")


def stacked(columns: Sequence[NDArray[Any]]) -> Chunk:
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN would warn.
        return np.stack(columns, axis=1, dtype=np.float64)


def _table(rows: list[str], width: int) -> Chunk | None:
    try:
        table = np.loadtxt(rows, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape == (len(rows), width) else None
