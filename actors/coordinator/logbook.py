"""The logbook of a real survey: result.json from what the fleet believes, with no truth in it.

Its steps are kept as JSON lines, after a header, so that they outlast the coordinator.
"""

import asyncio
import json
import math
import os
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from trigpoint.actors.coordinator.adjusted_result import with_adjustment
from trigpoint.actors.coordinator.journal_files import as_warnings, set_aside
from trigpoint.actors.coordinator.records import BatteryEvent, Coordinates, without_repeats
from trigpoint.common.files import write_atomically
from trigpoint.common.input_files import check_version, read_saved
from trigpoint.planning.exploration.coverage_estimate import FloorEstimate
from trigpoint.planning.exploration.surface_views import Shadow
from trigpoint.planning.exploration.unseen_areas import Unreached
from trigpoint.planning.formation.robot_names import PARENT
from trigpoint.planning.geometry import Point
from trigpoint.planning.localization.accuracy import Adjustment
from trigpoint.planning.rules import SurveyRules

FORMAT = 1
LARGEST_FILE = 256 << 20  # [bytes] as for the result that is made from it
LARGEST_CORRECTION = 0.5  # [m] a longer gap between two estimates is a drive that went unreported

Step = dict[str, Any]


class FileLogbook:
    """A `Logbook` for a real fleet, kept in its results folder.

    `labels` go into result.json as they are. Times leave out the coordinator's downtime.
    """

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
        self._problems: list[str] = []
        self._turn = threading.Lock()  # A cancelled call's thread runs on.

    async def moved(self, robot: str, path: list[Coordinates], ticket: int) -> None:
        points = [_rounded(point) for point in path]
        await self._note({"do": "move", "robot": robot, "path": points, "ticket": ticket}, "ticket")

    async def sighted(self, target: str) -> None:
        await self._note({"do": "sight", "target": target})

    async def scanned(
        self, number: int, estimate: Coordinates, covariance: list[list[float]]
    ) -> None:
        step = {"do": "scan", "number": number, "estimate": estimate, "covariance": covariance}
        await self._note(step, "number")

    async def batteries(self, event: BatteryEvent, percents: dict[str, int | None]) -> None:
        await self._note({"do": "batteries", "event": event, "percent": percents})

    async def ended(
        self,
        status: str,
        unreached: list[Unreached],
        adjustment: Adjustment | None = None,
        estimate: FloorEstimate | None = None,
        shadows: list[Shadow] | None = None,
    ) -> None:
        left = unseen_fields(unreached, estimate, shadows)
        await asyncio.to_thread(self._write_result, self._clock(), status, left, adjustment)

    async def _note(self, step: Step, identity: str | None = None) -> None:
        await asyncio.to_thread(self._append, self._clock(), step, identity)

    def _append(self, now: float, step: Step, identity: str | None) -> None:
        with self._turn:
            steps = self._load(now)
            if identity and any(earlier.get(identity) == step[identity] for earlier in steps):
                return
            step["time"] = round(now - self._epoch, 3)
            if self._size and not (self._path.exists() and self._path.stat().st_size >= self._size):
                set_aside(self._path)  # It was cut or removed meanwhile, so it is written again.
                self._size = 0
            entries = [step] if self._size else [{"format": FORMAT}, *steps, step]
            lines = "".join(json.dumps(entry, allow_nan=False) + "\n" for entry in entries).encode()
            if self._size + len(lines) > LARGEST_FILE:
                raise OSError(f"{self._path} is full: end the survey with `fleet stop`")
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
            steps, self._problems = _parsed(self._path, whole, self._starts)
            seconds = max((step["time"] for step in steps), default=0.0)
            self._steps, self._size, self._epoch = steps, len(whole), now - seconds
        return self._steps

    def _write_result(
        self, now: float, status: str, left: Step, adjustment: Adjustment | None
    ) -> None:
        with self._turn:
            steps, rules = self._load(now), self._rules
            warnings = as_warnings(self._problems, "That step is left out.")
            if unlogged := _unlogged(steps, adjustment, 3 if rules.ground else 2):
                stations = ", ".join(str(step["number"] + 1) for step in unlogged)
                warnings.append(
                    f"journal/{self._path.name} lacks the scans at stations {stations}, and maybe "
                    "the moves to them. The map and the cloud have those scans."
                )
            starts = (
                _on_the_ground(self._starts, steps, adjustment) if rules.ground else self._starts
            )
            readings = [step for step in steps if step["do"] == "batteries"]
            steps = [step for step in steps if step["do"] != "batteries"]
            steps = _with_scans(joined(steps, starts), unlogged)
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
                    for robot, start in starts.items()
                },
                "collisions": [],
                "faults_injected": [],
                **left,
                "steps": steps,
                **({"batteries": {"readings": without_repeats(readings)}} if readings else {}),
                **({"warnings": warnings} if warnings else {}),
            }
            result = with_adjustment(result, adjustment)
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / "result.json", json.dumps(result, allow_nan=False))


def unseen_fields(
    unreached: list[Unreached], estimate: FloorEstimate | None, shadows: list[Shadow] | None = None
) -> dict[str, Any]:
    """What result.json says of the floor that was left, and of surfaces if they were wanted."""
    floor = {"unreached": list(map(asdict, unreached)), "estimate": estimate and asdict(estimate)}
    return floor if shadows is None else floor | {"shadows": list(map(asdict, shadows))}


def _parsed(path: Path, content: bytes, robots: Collection[str]) -> tuple[list[Step], list[str]]:
    """The whole steps, and a word on each damaged line. Those stay in the file."""
    steps, problems = [], []
    for number, line in enumerate(content.split(b"\n")[:-1], 1):
        try:
            entry = json.loads(line)
            if number > 1 or "do" in entry:
                steps.append(_checked(entry, robots))
                continue
            version = entry["format"]
            if type(version) is not int or version < 1:
                raise ValueError(version)
        except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
            problems.append(f"Line {number} of journal/{path.name} is damaged")
        else:
            check_version(path, version, FORMAT)
    return steps, problems


def _checked(step: Step, robots: Collection[str]) -> Step:
    """A line may be damaged and still be JSON."""
    if step["do"] == "move":
        is_whole, points = step["robot"] in robots, [step["path"][0], *step["path"]]
    elif step["do"] == "scan":
        (xx, xy), (yx, yy) = step["covariance"]
        is_whole, points = type(step["number"]) is int, [step["estimate"], (xx, xy), (yx, yy)]
    elif step["do"] == "batteries":
        percents, points = dict(step["percent"]).values(), []
        is_whole = type(step["event"]) is str and all(p in (None, *range(101)) for p in percents)
    else:
        is_whole, points = step["do"] == "sight" and step["target"] in robots, []
    is_whole = is_whole and all(len(point) in (2, 3) for point in points)
    if not (is_whole and all(math.isfinite(sum(point)) for point in [*points, [step["time"]]])):
        raise ValueError(step)
    return step


def _on_the_ground(
    starts: Mapping[str, Point], steps: Sequence[Step], adjustment: Adjustment | None
) -> Mapping[str, Coordinates]:
    """The starts with their z. One that was not adjusted has that of the nearest place logged."""
    heights = adjustment.start_heights if adjustment else {}
    logged = (step.get("path", [step.get("estimate", ())])[0] for step in steps)
    places = [place for place in logged if len(place) == 3]

    def nearest(start: Point) -> float:
        return float(min(places, key=lambda at: math.dist(at[:2], start))[2]) if places else 0.0

    return {robot: (*at, heights.get(robot, nearest(at))) for robot, at in starts.items()}


def _unlogged(steps: Sequence[Step], adjustment: Adjustment | None, axes: int) -> list[Step]:
    """Steps for the journal's scans that the logbook has lost."""
    logged = {step["number"] for step in steps if step["do"] == "scan"}
    return [
        {
            "do": "scan",
            "number": at.number,
            "estimate": (*at.pose.point, at.z)[:axes],
            "covariance": at.covariance,
        }
        for at in (adjustment.stations if adjustment else ())
        if at.number not in logged
    ]


def _with_scans(steps: list[Step], scans: Sequence[Step]) -> list[Step]:
    """Each goes just before the next scan, at the time of the step that it then follows."""
    for scan in scans:
        later = (n for n, step in enumerate(steps) if step.get("number", -1) > scan["number"])
        index = next(later, len(steps))
        steps.insert(index, scan | {"time": steps[index - 1]["time"] if index else 0.0})
    return steps


def joined(steps: Sequence[Step], starts: Mapping[str, Coordinates]) -> list[Step]:
    """The steps, with each move ending where its robot was next believed to be.

    A drive ends by odometry, and the sightings that follow it know better.
    """
    result: list[Step] = []
    paths: dict[str, list[list[float]]] = {}

    def settle(robot: str, place: list[float]) -> None:
        if path := paths.get(robot):
            if math.dist(path[-1][:2], place[:2]) <= LARGEST_CORRECTION and len(path) > 1:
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
    return [round(float(value), 4) for value in point]
