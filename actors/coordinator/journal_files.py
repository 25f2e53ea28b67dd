"""The format of the journal's files, and what to do about a damaged one."""

import os
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TypeVar

import zstandard

from trigpoint.actors.coordinator.records import MappedGlass, StoredScan
from trigpoint.common.errors import InputError
from trigpoint.common.files import write_atomically
from trigpoint.common.input_files import check_version, open_input
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.rules import SurveyRules
from trigpoint.transport.codec import CodecError, codec_for

FORMAT = 1
LARGEST_RECORD = 64 << 20  # [bytes] no message holds more
LARGEST_PACKED = LARGEST_RECORD + (1 << 20)  # [bytes] what does not compress grows a little
LONGEST_HEADER = 64  # [bytes]
MOST_NAMED = 20  # files of one kind, in the warnings
JournalRecord = TypeVar(
    "JournalRecord", StoredScan, Fix, Explanation, SurveyRules, MappedGlass, TargetFix
)


def as_warnings(problems: Sequence[str], consequence: str) -> list[str]:
    warnings = [f"{problem}. {consequence}" for problem in problems[:MOST_NAMED]]
    if (more := len(problems) - MOST_NAMED) > 0:
        warnings.append(f"{more} more such files are missing or damaged.")
    return warnings


def read_if_whole(
    path: Path, kind: type[JournalRecord], problems: list[str] | None
) -> JournalRecord | None:
    """The record, or None with the cause added to `problems`. With no such list it raises."""
    try:
        return read_record(path, kind)
    except (InputError, OSError) as error:
        if problems is None:
            raise
        name = f"journal/{path.name}"
        if path.suffix == ".scan":
            name += f" (station {int(path.stem) + 1})"
        cause = "is damaged" if os.path.lexists(path) else "is missing"
        if "newer release" in str(error):
            cause = "is damaged, or was written by a newer release"
        problems.append(f"{name} {cause}")
        return None


def set_aside(path: Path) -> str | None:
    """Move a file, if there is one, out of the way of its successor, and return its new name."""
    if not os.path.lexists(path):
        return None
    names = (path.with_name(f"{path.name}.aside-{number}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name))).name


def _magic(path: Path) -> bytes:
    return f"trigpoint {path.suffix[1:]} ".encode()


def write_record(path: Path, record: JournalRecord) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    packed = packer.compress(codec_for(type(record)).encode(record))
    write_atomically(path, b"%b%d\n%b" % (_magic(path), FORMAT, packed))


def read_record(path: Path, kind: type[JournalRecord]) -> JournalRecord:
    with open_input(path) as file:
        header = re.fullmatch(_magic(path) + rb"(\d+)\n", file.readline(LONGEST_HEADER))
        check_version(path, header and int(header[1]), FORMAT)
        packed = file.read(LARGEST_PACKED)
    try:
        if not 0 <= zstandard.frame_content_size(packed) <= LARGEST_RECORD:
            raise CodecError("it claims an impossible size")
        record: JournalRecord = codec_for(kind).decode(zstandard.decompress(packed))
    except (zstandard.ZstdError, CodecError) as error:
        raise InputError(f"{path} is damaged ({error}).") from error
    return record
