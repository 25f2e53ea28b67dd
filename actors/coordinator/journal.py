"""The journal on disk: a file for each scan, fix and plan, from which the results are made."""

import asyncio
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TypeVar

import zstandard

from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.planning.accuracy import Adjustment
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.positioning import Fix
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.scans import Outline
from trigpoint.runtime.files import InputError, check_version, write_atomically
from trigpoint.runtime.text import open_input
from trigpoint.transport.codec import CodecError, codec_for

FORMAT = 1
RULES = "survey.rules"
LARGEST_RECORD = 64 << 20  # [bytes] no message holds more
LARGEST_PACKED = LARGEST_RECORD + (1 << 20)  # [bytes] what does not compress grows a little
LONGEST_HEADER = 64  # [bytes]

Record = TypeVar("Record", StoredScan, Fix, Explanation, SurveyRules)


class FolderJournal:
    def __init__(self, folder: Path, rules: SurveyRules) -> None:
        self._folder, self._rules = folder, rules
        self._rules_kept = False

    @classmethod
    def reopened(cls, folder: Path) -> "FolderJournal | None":
        """The journal of an earlier survey, with its rules, if the folder holds one."""
        path = folder / "journal" / RULES
        return cls(folder, _read(path, SurveyRules)) if path.exists() else None

    @property
    def rules(self) -> SurveyRules:
        return self._rules

    async def outlines(self, first: int) -> list[Outline]:
        return await asyncio.to_thread(lambda: [scan.outline for scan in self.scans(first)])

    async def store(self, number: int, scan: StoredScan) -> None:
        await asyncio.to_thread(self._store, number, scan)

    async def store_fix(self, number: int, fix: Fix) -> None:
        await asyncio.to_thread(_write, self._path(number, "fix"), fix)

    async def store_plan(self, fixes: int, plan: Explanation) -> None:
        await asyncio.to_thread(_write, self._path(fixes, "plan"), plan)

    async def export(self, fixes: int) -> Adjustment:
        return await asyncio.to_thread(self._export, fixes)

    def scans(self, first: int = 0) -> Iterator[StoredScan]:
        for path in (self._path(number, "scan") for number in count(first)):
            if not path.exists():
                return
            yield _read(path, StoredScan)

    def plans(self) -> list[Explanation]:
        paths = sorted((self._folder / "journal").glob("[0-9]*.plan"))
        return [_read(path, Explanation) for path in paths]

    def _store(self, number: int, scan: StoredScan) -> None:
        if not self._rules_kept:
            _write(self._folder / "journal" / RULES, self._rules)
            self._rules_kept = True
        _write(self._path(number, "scan"), scan)

    def _path(self, number: int, kind: str) -> Path:
        return self._folder / "journal" / f"{number:05}.{kind}"

    def _export(self, stored: int) -> Adjustment:
        from trigpoint.actors.coordinator.products import UNADJUSTED, write_products

        fixes, warnings = [], []
        for path in (self._path(number, "fix") for number in range(stored)):
            try:
                fixes.append(_read(path, Fix))
            except InputError:
                # The scans hold their live poses, so a lost fix need not cost the cloud.
                fixes, warnings = [], [UNADJUSTED.format(f"journal/{path.name} cannot be read")]
                break
        adjustment = write_products(self._folder, self._rules, fixes, self.scans())
        return replace(adjustment, warnings=[*warnings, *adjustment.warnings])


def _magic(path: Path) -> bytes:
    return f"trigpoint {path.suffix[1:]} ".encode()


def _write(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    packed = packer.compress(codec_for(type(record)).encode(record))
    write_atomically(path, b"%b%d\n%b" % (_magic(path), FORMAT, packed))


def _read(path: Path, kind: type[Record]) -> Record:
    with open_input(path) as file:
        header = re.fullmatch(_magic(path) + rb"(\d+)\n", file.readline(LONGEST_HEADER))
        check_version(path, header and int(header[1]), FORMAT)
        packed = file.read(LARGEST_PACKED)
    try:
        if not 0 <= zstandard.frame_content_size(packed) <= LARGEST_RECORD:
            raise CodecError("it claims an impossible size")
        record: Record = codec_for(kind).decode(zstandard.decompress(packed))
    except (zstandard.ZstdError, CodecError) as error:
        raise InputError(
            f"{path} is damaged ({error}): restore it from a copy, or survey into a new folder"
        ) from error
    return record
