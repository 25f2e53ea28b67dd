"""A survey's limits as users write them, in flags or in a fleet file, and the checks on them."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations, product
from pathlib import Path
from typing import Any, Literal

from trigpoint.common.errors import InputError
from trigpoint.common.numbers import parse_number, parse_percent
from trigpoint.common.toml_tables import (
    Boolean,
    Key,
    Keywords,
    OneOf,
    Schema,
    Table,
)
from trigpoint.jobs.survey.polygons import (
    LARGEST_COORDINATE,
    Area,
    is_inline,
    point_text,
    read_areas,
    read_inline,
    ring_of,
)
from trigpoint.jobs.survey.target_checks import check_targets, disagree, site_of
from trigpoint.jobs.survey.targets_file import listed_targets, read_targets, targets_as_tables
from trigpoint.maps.crs import parse_crs
from trigpoint.planning.formation.robot_names import PARENT, ROBOTS
from trigpoint.planning.geometry import Point
from trigpoint.planning.localization.grid_scale import grid_scale
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import Control, SurveyLimits, Target

BUDGETS = (60.0, 30 * 86400.0)  # [s]
MOST_AREAS = 500
MOST_CORNERS_IN_ALL = 20_000
FARTHEST_CORNER = 20_000.0  # [m] from the parent's start
CONTROL_TOLERANCE = 0.2  # [m] the children's starts are only taped

_DURATION = re.compile(r"(?:([\d.,]+)h)?(?:([\d.,]+)m(?:in)?)?(?:([\d.,]+)s)?")


@dataclass(frozen=True)
class Wording:
    """Names a setting in a complaint: as a key of the fleet `file`, or with none as a flag."""

    file: Path | None = None

    def name(self, key: str) -> str:
        return f"`job.{key}`" if self.file else f"--{key.replace('_', '-')}"

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            name = f"{self.file}: {self.name(key)}" if self.file else self.name(key)
            raise InputError(f"{name}: {str(error).removesuffix('.')}.") from error


def limits_from_flags(
    boundary: str | None,
    no_go: Sequence[str],
    time_budget: str | None,
    coverage: str | None,
    return_to_start: bool,
    control: Sequence[str],
    *,
    targets: str | None = None,
    crs: str | None = None,
    polygons_in: Literal["starts", "site"] | None = None,
) -> SurveyLimits:
    points = [text.partition("=") for text in control]
    known = [(name.strip(), re.split("[,\uff0c]", values)) for name, _, values in points]
    limits = _parse_limits(
        Wording(), Path, ROBOTS, boundary, no_go, time_budget, coverage, return_to_start, known
    )
    limits = _with_site(limits, Wording(), Path, ROBOTS, targets, crs)
    check_crs(limits, Wording())
    return replace(limits, polygons_in=polygons_in)


def with_cover(limits: SurveyLimits, cover: Any, wording: Wording) -> SurveyLimits:
    with wording.blame("cover"):
        if cover not in ("floor", "surfaces"):
            raise InputError(f"{str(cover)[:40]!r} cannot be covered. Use floor or surfaces")
        if cover == "surfaces" and limits.coverage is not None:
            raise InputError(
                "surfaces come after the whole floor, and a coverage target ends the survey "
                "before that. Leave one of them out"
            )
    return replace(limits, cover=cover)


def battery_from_flag(text: str | None) -> float | None:
    with Wording().blame("battery"):
        return None if text is None else parse_duration(text)


def _limits_from_table(table: Table, values: dict[str, Any]) -> SurveyLimits:
    def locate(text: str) -> Path:
        return table.path.parent / _relative(table, text)

    context = Wording(table.path), locate, list(table.known["starts"])
    targets, crs, polygons_in = map(values.pop, ("targets", "crs", "polygons_in"))
    cover = values.pop("cover")
    limits = _with_site(_parse_limits(*context, **values), *context, targets, crs)
    starts, wording = table.known["starts"], context[0]
    limits = with_cover(limits, cover, wording)
    return place_polygons(replace(limits, polygons_in=polygons_in), starts, wording)


def polygon_files(table: Table) -> list[Path]:
    """The files that a [job] names, relative to the fleet file."""
    entries = [table.values.get("boundary"), *_listed(table.values.get("no_go", []))]
    files = [e for e in entries if isinstance(e, str) and not is_inline(e)]
    return [
        _relative(table, e) for e in (*files, table.values.get("targets")) if isinstance(e, str)
    ]


def _relative(table: Table, text: str) -> Path:
    key = next((key for key in ("boundary", "targets") if text == table.values.get(key)), "no_go")
    return table.relative(key, text)


def _listed(entries: Any) -> list[Any]:
    return entries if isinstance(entries, list) else [entries]


def _no_go_fault(entries: Any, table: Table) -> str | None:
    match entries:
        case [[int() | float(), *_], *_]:
            return "must be a list of areas. Put one more pair of brackets round it."
    return None


def _control_table(points: Sequence[Control]) -> dict[str, list[float]]:
    return {p.robot: [v for v in (p.east, p.north, p.height) if v is not None] for p in points}


# The values are parsed by `_parse_limits`, which the flags of `trigpoint survey` share.
LIMITS_TABLE = Schema(
    Key("boundary", default=None),
    Key("no_go", default=(), omit_default=True, check=_no_go_fault, load=_listed),
    Key("time_budget", default=None),
    Key("coverage", default=None),
    Key("cover", default="floor", omit_default=True),
    Boolean("return", attribute="return_to_start", default=False, omit_default=True),
    Keywords("control", load=dict.items, dump=_control_table),
    Key("targets", default=(), omit_default=True, dump=targets_as_tables),
    Key("crs", default=None),
    OneOf("polygons_in", ("starts", "site"), default=None),
    finish=_limits_from_table,
)


def _parse_limits(
    wording: Wording,
    locate: Callable[[str], Path],
    robots: Sequence[str],
    boundary: Any,
    no_go: Sequence[Any],
    time_budget: Any,
    coverage: Any,
    return_to_start: bool,
    control: Iterable[tuple[str, Any]],
) -> SurveyLimits:
    def areas(entry: Any) -> list[Area]:
        if not isinstance(entry, str):
            return [Area(ring_of(entry))]
        return [read_inline(entry)] if is_inline(entry) else read_areas(locate(entry))

    with wording.blame("boundary"):
        outer = [] if boundary is None else areas(boundary)
        if len(outer) > 1:
            raise InputError(f"it holds {len(outer)} polygons. Give the one that is the site")
    with wording.blame("no_go"):
        barred = [hole for area in outer for hole in area.holes]
        for entry in no_go:
            barred += [area.outline for area in areas(entry)]
            if len(barred) > MOST_AREAS:
                break
        if len(barred) > MOST_AREAS or sum(map(len, barred)) > MOST_CORNERS_IN_ALL:
            raise InputError(
                f"there are over {MOST_AREAS} areas, or {MOST_CORNERS_IN_ALL:,} corners in all. "
                "Merge or simplify them"
            )
    with wording.blame("time_budget"):
        seconds = None if time_budget is None else parse_duration(str(time_budget))
    with wording.blame("coverage"):
        percent = None if coverage is None else parse_percent(str(coverage))
    with wording.blame("control"):
        points = tuple(_control(*point, robots) for point in control)
        if len({point.robot for point in points}) < len(points):
            raise InputError("a robot is given twice. Give each once")
        if len(points) == 1:
            raise InputError("one point cannot turn the survey to north. Give two or three robots")
    outline = outer[0].outline if outer else None
    return SurveyLimits(outline, tuple(barred), seconds, percent, return_to_start, points)


def _with_site(
    limits: SurveyLimits,
    wording: Wording,
    locate: Callable[[str], Path],
    robots: Sequence[str],
    targets: Any,
    crs: Any,
) -> SurveyLimits:
    """The limits, with the marks and the coordinate system of the site."""
    marks: tuple[Target, ...] = ()
    if targets not in (None, ()):
        path = locate(targets) if isinstance(targets, str) else None
        with wording.blame("targets"):
            rows = read_targets(path) if path else listed_targets(targets)
            try:
                check_targets(rows, robots, bool(limits.control))
            except InputError as error:
                raise InputError(f"{path}: {error}" if path else str(error)) from error
        marks = tuple(mark for _, mark in rows)
    with wording.blame("crs"):
        name = None if crs is None else parse_crs(str(crs))
        if name and not (marks or limits.control):
            raise InputError(
                f"nothing ties the survey to {name}. Give {wording.name('targets')} or "
                f"{wording.name('control')} too"
            )
    return replace(limits, targets=marks, crs=name)


def check_crs(limits: SurveyLimits, wording: Wording) -> None:
    """Refuse a system that is unfit for the site. It loads pyproj, which a robot does without."""
    with wording.blame("crs"):
        grid_scale(limits)


def place_polygons(
    limits: SurveyLimits, starts: Mapping[str, Point], wording: Wording
) -> SurveyLimits:
    """With the geofence in the frame of the starts. Control targets need no `starts` for that."""
    if not limits.is_fenced:
        return limits
    from trigpoint.jobs.survey.site_polygons import in_frame_of_starts

    with wording.blame("polygons_in"):
        return in_frame_of_starts(limits, starts, wording.name("polygons_in"))


def refuse_misplaced(
    misplaced: Iterable[tuple[Target, str]], wording: Wording, file: Path | None
) -> None:
    """Refuse the first target that a simulated site has no room for. `file` lists them."""
    for target, fault in misplaced:
        where = ""
        if file:
            with warnings.catch_warnings(action="ignore"):  # They were given at the first reading.
                where = "".join(f"{file}: {at}: " for at, t in read_targets(file) if t == target)
        with wording.blame("targets"):
            raise InputError(
                f"{where}{target.name} at {point_text(*target.near)} {fault}. Give x,y on open "
                "floor, in the frame of the starts"
            )


def parse_duration(text: str) -> float:
    plain = "".join(unicodedata.normalize("NFKC", text).lower().split())
    parts = _DURATION.fullmatch(plain) or _DURATION.fullmatch(f"{plain}s")
    # In 1h30 the 30 would be seconds, which nobody means.
    if not (plain and parts) or (plain[-1].isdigit() and (parts[1] or parts[2])):
        raise InputError(f"{text[:40]!r} is not a time. Write it as 45m, 1h30m or 900s")
    amounts = zip(parts.groups("0"), (3600, 60, 1), strict=True)
    seconds = sum(parse_number(amount) * unit for amount, unit in amounts)
    if not BUDGETS[0] <= seconds <= BUDGETS[1]:
        raise InputError(f"{seconds:g} seconds is out of range. Use 1m to 720h, such as 45m")
    return seconds


def _control(robot: str, values: Any, robots: Sequence[str]) -> Control:
    if robot not in robots:
        raise InputError(f"{robot[:40]!r} is not a robot. Name one of {', '.join(robots)}")
    if not isinstance(values, list) or len(values) not in (2, 3):
        raise InputError(f"{robot} needs east, north and perhaps height, with decimal points")
    numbers = [parse_number(str(value)) for value in values]
    if max(map(abs, numbers)) > LARGEST_COORDINATE:
        raise InputError(f"{robot}'s coordinates are out of all range. Give metres")
    return Control(robot, *numbers)


def check_starts(rules: SurveyRules, starts: Mapping[str, Point], wording: Wording) -> None:
    """Refuse limits that do not fit where the robots stand."""
    with wording.blame("control"):
        _check_control(rules.brief.control, starts)
        _check_control_with_targets(rules.brief, starts)
    check_geofence(rules, starts, wording)


def check_geofence(rules: SurveyRules, starts: Mapping[str, Point], wording: Wording) -> None:
    limits = rules.brief
    if not limits.is_fenced:
        return
    from trigpoint.planning.mapping.geofence import Geofence

    for key, part, wrong_side in (
        ("boundary", SurveyLimits(boundary=limits.boundary), "outside it"),
        ("no_go", SurveyLimits(no_go=limits.no_go), "inside an area"),
    ):
        corners = [corner for ring in (part.boundary or (), *part.no_go) for corner in ring]
        with wording.blame(key):
            if any(math.dist(corner, starts[PARENT]) > FARTHEST_CORNER for corner in corners):
                raise InputError(
                    f"a corner is over {FARTHEST_CORNER / 1000:g} km from the start. Give metres "
                    "in the frame of the starts, or give targets or control to tie the site to it"
                )
            for robot, (x, y) in starts.items() if corners else ():
                room = Geofence(part).room_at((x, y))
                if room < rules.geofence_distance:
                    where = f"{room:.2f} m from its edge" if room else wrong_side
                    raise InputError(
                        f"{robot} starts at {point_text(x, y)}, {where}. Move the start or the "
                        f"polygon, to leave {rules.geofence_distance:.2f} m of room"
                    )


def _check_control(control: Sequence[Control], starts: Mapping[str, Point]) -> None:
    given = [complex(point.east, point.north) for point in control]
    stood = [complex(*starts[point.robot]) for point in control]
    for a, b in combinations(range(len(control)), 2):
        apart, expected = abs(given[a] - given[b]), abs(stood[a] - stood[b])
        if abs(apart - expected) > CONTROL_TOLERANCE:
            first, second = (
                f"{control[n].robot} ({point_text(stood[n].real, stood[n].imag)})" for n in (a, b)
            )
            raise InputError(
                f"{first} and {second} start {expected:.2f} m apart, but their site coordinates "
                f"are {apart:.2f} m apart. Check both: they must agree to {CONTROL_TOLERANCE:g} m"
            )
    if len(control) == 3:
        one, other = (_off_line(*points) for points in (given, stood))
        if one * other < 0 and abs(one - other) > 2 * CONTROL_TOLERANCE:
            raise InputError(
                "the points are a mirror image of the starts. Give east before north, and check "
                "which child is which"
            )


def _check_control_with_targets(limits: SurveyLimits, starts: Mapping[str, Point]) -> None:
    for point, mark in product(limits.control, limits.targets):
        rough = math.dist(starts[point.robot], mark.near)
        given = math.dist((point.east, point.north), site_of(mark))
        if disagree(rough, given):
            raise InputError(
                f"{point.robot} starts {rough:.2f} m from the target {mark.name}, but their site "
                f"coordinates are {given:.2f} m apart. Give both in one system"
            )


def _off_line(point: complex, start: complex, end: complex) -> float:
    """How far a point lies to the left of a line."""
    return ((point - start) * (end - start).conjugate()).imag / max(abs(end - start), 1e-9)
