"""The table of targets, as surveyors save it in a CSV file or as a fleet file lists it."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from trigpoint.common.errors import InputError
from trigpoint.common.numbers import parse_number
from trigpoint.common.text import read_text
from trigpoint.jobs.survey.polygons import LARGEST_COORDINATE, REMARK
from trigpoint.planning.survey_limits import Target

MOST_TARGETS = 200
LONGEST_NAME = 48
HIGHEST = 10_000.0  # [m]

Rows = list[tuple[str, Target]]
"""Each target, after the words that say where it is written."""

# In lower case, without spaces and signs. A column's own name wins over a synonym.
_SYNONYMS = {
    "name": "point pt id no number mark target station label pointid pointname pointno "
    "pointnumber ptid ptno targetid targetname markid markname",
    "x": "localx approxx roughx xlocal",
    "y": "localy approxy roughy ylocal",
    "east": "e easting eastings",
    "north": "n northing northings",
    "height": "h z elevation elev el level rl reducedlevel ht altitude",
    "role": "type use usage kind purpose pointtype",
}
_COLUMNS = {word: key for key, words in _SYNONYMS.items() for word in (key, *words.split())}
_LENGTHS = ("x", "y", "east", "north", "height")
_HEADER = ",".join(_SYNONYMS)
_PER_METRE = dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1)
_PER_METRE |= {"cm": 100, "mm": 1000}
_ROLES: dict[str, Literal["control", "check"]] = {
    **dict.fromkeys(("control", "controlpoint", "ctrl", "gcp", "fixed"), "control"),
    **dict.fromkeys(("check", "checkpoint", "chk"), "check"),
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_targets(path: Path) -> Rows:
    text = read_text(path)
    try:
        return _targets(_csv_records(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def listed_targets(entries: Any) -> Rows:
    """From a list of tables, each with the keys of the header."""
    if not isinstance(entries, list) or not all(
        isinstance(entry, dict) and entry.keys() == _SYNONYMS.keys() for entry in entries
    ):
        raise InputError(f"give the name of a CSV file, or a list of tables with {_HEADER}")
    return _targets(
        [
            (f"entry {number}", {key: (str(value), 1) for key, value in entry.items()})
            for number, entry in enumerate(entries, 1)
        ]
    )


def targets_as_tables(targets: Sequence[Target]) -> list[dict[str, Any]]:
    return [
        dict(zip(_SYNONYMS, (t.name, *t.near, t.east, t.north, t.height, t.role), strict=True))
        for t in targets
    ]


_Record = Mapping[str, tuple[str, int]]
"""Each column's cell, and how many of its units make a metre."""


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip().lower()


def _heading(cell: str) -> tuple[str, str] | None:
    """The word for a column and its unit, from such as `Easting (m)`, `east_m` or `Point ID`."""
    words = re.findall(r"[^\W_]+", _plain(cell))
    if (whole := "".join(words)) in _COLUMNS:
        return whole, ""
    unit = " ".join(word for word in words[1:] if word not in ("in", "coord", "coordinate"))
    is_unit = unit in _PER_METRE or re.search(r"[(\[]|ft|feet|foot|deg|km", _plain(cell))
    if words and _COLUMNS.get(words[0]) in _LENGTHS and is_unit:
        return words[0], unit
    if words and words[-1] in _PER_METRE and (word := "".join(words[:-1])) in _COLUMNS:
        return word, words[-1]
    return None


def _columns(header: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Each column's place, and its units in a metre."""
    headings = [(n, *found) for n, cell in enumerate(header) if (found := _heading(cell))]
    columns = {}
    for key in _SYNONYMS:
        fitting = [each for each in headings if _COLUMNS[each[1]] == key]
        # Beside an elevation, `height` may be that of the prism over its mark.
        own = [each for each in fitting if each[1] == key and key not in _LENGTHS] or fitting
        if len(own) > 1:
            both = " and ".join(repr(header[n].strip()[:40]) for n, _, _ in own[:2])
            raise ValueError(f"both {both} could be the column `{key}`. Rename or remove one")
        if own:
            place, _, unit = own[0]
            if unit not in _PER_METRE:
                raise ValueError(
                    f"the column {header[place].strip()[:40]!r} is not in m, cm or mm. "
                    f"Give metres, and name it `{key}`"
                )
            columns[key] = place, _PER_METRE[unit]
    if missing := [key for key in _SYNONYMS if key not in columns]:
        raise ValueError(
            f"the header has no column for {', '.join(missing)}. It needs {_HEADER}: x,y is where "
            "to look in the frame of the starts, and role is control or check"
        )
    return columns


def _find_header(lines: Sequence[str]) -> tuple[int, str]:
    """The line and the separator that name the most columns. A title may stand above it."""
    best = (2, 0, "")
    for number, line in enumerate(lines[:100]):
        for separator in ",;\t|\uff0c ":
            cells = next(csv.reader([line[:5000]], delimiter=separator, skipinitialspace=True), [])
            named = {_COLUMNS[found[0]] for found in map(_heading, cells) if found}
            if len(named) > best[0]:
                best = len(named), number, separator
    if not best[2]:
        raise InputError(f"it has no header. Put the line {_HEADER} above the marks")
    return best[1:]


def _csv_records(text: str) -> list[tuple[str, _Record]]:
    lines = text.split("\n")
    top, separator = _find_header(lines)
    body = (line.strip() if separator == " " else line for line in lines[top:])
    reader = csv.reader(io.StringIO("\n".join(body)), delimiter=separator, skipinitialspace=True)
    records: list[tuple[str, _Record]] = []
    try:
        header = next(reader)
        columns = _columns(header)
        for row in reader:
            if not any(map(str.strip, row)) or REMARK.match(separator.join(row)) or row == header:
                continue
            if any(map(str.strip, row[len(header) :])):
                raise ValueError(
                    "it has more cells than the header. Use decimal points, or semicolons between "
                    "the cells"
                )
            row += [""] * len(header)
            cells = {key: (row[n], unit) for key, (n, unit) in columns.items()}
            if not records and (units := _units_in(cells)):
                columns |= {key: (columns[key][0], unit) for key, unit in units.items()}
                continue
            records.append((f"line {top + reader.line_num}", cells))
    except (ValueError, csv.Error) as error:
        raise InputError(f"line {top + reader.line_num}: {error}") from None
    return records


def _units_in(record: _Record) -> dict[str, int] | None:
    """If this is a row of units under the header, each length's units in a metre."""
    words = {key: _plain(record[key][0]).strip("()[]") for key in _LENGTHS}
    if not (any(words.values()) and all(word.isalpha() or not word for word in words.values())):
        return None
    if not set(words.values()) <= _PER_METRE.keys():
        raise ValueError("this seems a row of units, not all m, cm or mm. Give metres")
    return {key: _PER_METRE[word] for key, word in words.items() if word}


def _targets(records: Sequence[tuple[str, _Record]]) -> Rows:
    if not 1 <= len(records) <= MOST_TARGETS:
        raise InputError(f"it lists {len(records):,} marks. Give up to {MOST_TARGETS}, one a line")
    numbers = [_plain(record[key][0]) for _, record in records for key in _LENGTHS]
    decimal = _decimal_sign(numbers)
    rows = []
    for where, record in records:
        try:
            rows.append((where, _target(record, decimal)))
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
    return rows


def _decimal_sign(numbers: Sequence[str]) -> str | None:
    """The sign that the table's other numbers show to be decimal, which settles `101,250`."""
    signs = {
        found[1]
        for number in numbers
        if not _EITHER_WAY.fullmatch(number)
        and (found := re.search(r"([.,])\d+$", number))
        and number.count(found[1]) == 1
    }
    return signs.pop() if len(signs) == 1 else None


def _number(text: str, decimal: str | None) -> float:
    plain = _plain(text)
    if (grouped := _GROUPED.fullmatch(plain)) and grouped[1] != decimal:
        if not _EITHER_WAY.fullmatch(plain):
            plain = plain.replace(grouped[1], "")
        elif decimal == ",":
            raise ValueError(f"{text!r} is ambiguous among decimal commas. Use one decimal sign")
    return parse_number(plain.replace(",", ".") if decimal == "," else plain)


def _target(record: _Record, decimal: str | None) -> Target:
    name = unicodedata.normalize("NFC", " ".join(record["name"][0].split()))
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
        raise ValueError(f"the mark needs a name of 1 to {LONGEST_NAME} printable characters")
    lengths = []
    for key in _LENGTHS:
        cell, per_metre = record[key]
        if not cell.strip():
            raise ValueError(f"{name} has no {key}. Fill it in, or remove the line")
        try:
            lengths.append(_number(cell, decimal) / per_metre)
        except ValueError as error:
            raise ValueError(f"{name}'s {key}: {error}") from None
        if abs(lengths[-1]) > (HIGHEST if key == "height" else LARGEST_COORDINATE):
            raise ValueError(f"{name}'s {key} is out of all range. Give metres")
    role = _ROLES.get(re.sub(r"[\W_]", "", _plain(record["role"][0])))
    if role is None:
        raise ValueError(f"{name}'s role is {record['role'][0][:40]!r}. Write control or check")
    x, y, east, north, height = lengths
    return Target(name, (x, y), east, north, height, role)
