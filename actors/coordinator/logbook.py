"""The logbook of a real survey: result.json from what the fleet believes, with no truth in it.

Its steps are kept as JSON lines, after a header, so that they outlast the coordinator.
"""

import asyncio
import json
import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from trigpoint.actors.coordinator.adjusted import with_adjustment
from trigpoint.actors.messages import PARENT
from trigpoint.planning.accuracy import Adjustment
from trigpoint.planning.geometry import Point
from trigpoint.planning.leftovers import Unreached
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.files import InputError, check_version, write_atomically
from trigpoint.runtime.text import read_saved

FORMAT = 1
LARGEST_FILE = 256 << 20  # [bytes] as for the result that is made from it
LARGEST_CORRECTION = 0.5  # [m] a longer gap between two beliefs is a drive that went unreported

Step = dict[str, Any]


class FileLogbook:
    """`labels` go into result.json as they are. Times leave out the coordinator's downtime."""

    def __init__(
        self,
        folder: Path,
        rules: SurveyRules,
        starts: Mapping[str, Point],
        labels: Mapping[str, Any],
        clock: Callable[[], float] = lambda: asyncio.get_running_loop().time(),
    ) -> None:
        self._clock = clock
        self._folder, self._rules, self._starts, self._labels = folder, rules, starts, labels
        self._path = folder / "journal" / "logbook.jsonl"
        self._steps: list[Step] | None = None
        self._size, self._epoch = 0, 0.0
        self._turn = threading.Lock()  # A cancelled call's thread runs on.

    async def moved(self, robot: str, path: list[Point], ticket: int) -> None:
        points = [_rounded(point) for point in path]
        await self._note({"do": "move", "robot": robot, "path": points, "ticket": ticket}, "ticket")

    async def sighted(self, target: str) -> None:
        await self._note({"do": "sight", "target": target})

    async def scanned(self, number: int, estimate: Point, covariance: list[list[float]]) -> None:
        step = {"do": "scan", "number": number, "estimate": estimate, "covariance": covariance}
        await self._note(step, "number")

    async def ended(
        self, status: str, unreached: list[Unreached], adjustment: Adjustment | None = None
    ) -> None:
        await asyncio.to_thread(self._write_result, self._clock(), status, unreached, adjustment)

    async def _note(self, step: Step, identity: str | None = None) -> None:
        await asyncio.to_thread(self._append, self._clock(), step, identity)

    def _append(self, now: float, step: Step, identity: str | None) -> None:
        with self._turn:
            steps = self._load(now)
            if identity and any(earlier.get(identity) == step[identity] for earlier in steps):
                return
            step["time"] = round(now - self._epoch, 3)
            entries = [step] if self._size else [{"format": FORMAT}, step]
            lines = "".join(json.dumps(entry, allow_nan=False) + "\n" for entry in entries).encode()
            if self._size + len(lines) > LARGEST_FILE:
                raise OSError(f"{self._path} is full: survey the rest into a new folder")
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.truncate(self._size)  # A power cut or a full disk may have left half a line.
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
            self._size += len(lines)
            steps.append(step)

    def _load(self, now: float) -> list[Step]:
        if self._steps is None:
            content = read_saved(self._path, LARGEST_FILE) or b""
            whole = content[: content.rfind(b"\n") + 1]
            steps, seconds = _parsed(self._path, whole) if whole else ([], 0.0)
            self._steps, self._size, self._epoch = steps, len(whole), now - seconds
        return self._steps

    def _write_result(
        self, now: float, status: str, unreached: list[Unreached], adjustment: Adjustment | None
    ) -> None:
        with self._turn:
            steps, rules = joined(self._load(now), self._starts), self._rules
            result = {
                **self._labels,
                "format": FORMAT,
                "status": status,
                "believed": True,
                "seconds": round(now - self._epoch, 3),
                "scan_range": rules.scan_range,
                "baseline": rules.baseline,
                "robots": {
                    robot: {"radius": rules.radius, "start": start}
                    for robot, start in self._starts.items()
                },
                "collisions": [],
                "faults_injected": [],
                "unreached": list(map(asdict, unreached)),
                "steps": steps,
            }
            result = with_adjustment(result, adjustment)
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / "result.json", json.dumps(result, allow_nan=False))


def _parsed(path: Path, content: bytes) -> tuple[list[Step], float]:
    """The steps, and the time of the latest."""
    header, *lines = content.splitlines()
    try:
        check_version(path, json.loads(header)["format"], FORMAT)
        steps = [json.loads(line) for line in lines]
        return steps, max((float(step["time"]) for step in steps), default=0.0)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged: restore it from a copy, or survey into a new folder"
        ) from error


def joined(steps: Sequence[Step], starts: Mapping[str, Point]) -> list[Step]:
    """The steps, with each move ending where its robot was next believed to be.

    A drive ends by odometry, and the sightings that follow it know better.
    """
    result: list[Step] = []
    paths: dict[str, list[list[float]]] = {}

    def settle(robot: str, place: list[float]) -> None:
        if path := paths.get(robot):
            if math.dist(path[-1], place) <= LARGEST_CORRECTION and len(path) > 1:
                path.pop()
            path.append(place)

    for step in steps:
        step = {key: value for key, value in step.items() if key != "ticket"}
        if step["do"] == "move":
            robot, path = step["robot"], list(step["path"])
            settle(robot, path[0])
            if robot not in paths and path[0] != (start := _rounded(starts[robot])):
                path.insert(0, start)
            step["path"] = paths[robot] = path
        elif step["do"] == "scan":
            settle(PARENT, _rounded(step["estimate"]))
        result.append(step)
    return result


def _rounded(point: Sequence[float]) -> list[float]:
    return [round(float(point[0]), 4), round(float(point[1]), 4)]
