"""The journal on disk: one file a scan, from which the map and the cloud are made."""

import asyncio
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import zstandard

from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.maps.grid import Grid
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.scans import Outline, cloud_points
from trigpoint.runtime.files import InputError, write_atomically
from trigpoint.transport.codec import CodecError, codec_for

MAGIC = b"trigpoint scan "
HEADER = MAGIC + b"1\n"
LARGEST_SCAN = 64 << 20  # [bytes] no message holds more


class FolderJournal:
    def __init__(self, folder: Path, rules: SurveyRules) -> None:
        self._folder, self._rules = folder, rules

    async def outlines(self, first: int) -> list[Outline]:
        return await asyncio.to_thread(lambda: [scan.outline for scan in self.scans(first)])

    async def store(self, number: int, scan: StoredScan) -> None:
        await asyncio.to_thread(self._write, self._path(number), scan)

    async def export(self, grid: Grid) -> None:
        await asyncio.to_thread(self._export, grid)

    def scans(self, first: int = 0) -> Iterator[StoredScan]:
        for path in map(self._path, count(first)):
            if not path.exists():
                return
            yield _read(path)

    def _path(self, number: int) -> Path:
        return self._folder / "journal" / f"{number:05}.scan"

    def _write(self, path: Path, scan: StoredScan) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
        write_atomically(path, HEADER + packer.compress(codec_for(StoredScan).encode(scan)))

    def _export(self, grid: Grid) -> None:
        from trigpoint.maps.cloud import write_cloud
        from trigpoint.maps.write import write_map

        self._folder.mkdir(parents=True, exist_ok=True)
        write_map(grid, self._folder / "map.yaml")
        chunks = (cloud_points(scan.sweep, scan.station, self._rules) for scan in self.scans())
        write_cloud(self._folder / "cloud.laz", chunks)


def _read(path: Path) -> StoredScan:
    content = path.read_bytes()
    if re.match(MAGIC + rb"\d+\n", content) and not content.startswith(HEADER):
        raise InputError(f"{path} was written by a newer release: upgrade trigpoint")
    try:
        packed = content.removeprefix(HEADER)
        if not 0 <= zstandard.frame_content_size(packed) <= LARGEST_SCAN:
            raise CodecError("it claims an impossible size")
        scan: StoredScan = codec_for(StoredScan).decode(zstandard.decompress(packed))
    except (zstandard.ZstdError, CodecError) as error:
        raise InputError(
            f"{path} is damaged ({error}): restore it from a copy, or survey into a new folder"
        ) from error
    return scan
