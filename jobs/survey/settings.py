"""The [job] and [world] tables of a survey's fleet file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, get_args

from trigpoint.common.errors import InputError
from trigpoint.common.toml_tables import (
    Key,
    KeyGroup,
    Nested,
    Number,
    OneOf,
    Pair,
    RelativePath,
    Schema,
    Table,
)
from trigpoint.deploy.config.job_settings import JobSettings
from trigpoint.jobs.survey.ground_settings import (
    GROUND_TABLE,
    GroundKeys,
    LevelFloorKey,
    has_flat_world,
)
from trigpoint.jobs.survey.limits import (
    LIMITS_TABLE,
    Wording,
    check_starts,
    parse_duration,
    polygon_files,
)
from trigpoint.jobs.survey.rig_settings import SLIP_TABLE, rig_table
from trigpoint.jobs.survey.sites import BUILTIN_TITLES, misplaced_setting
from trigpoint.maps.meshes.read import METRES_IN, UP_AXES
from trigpoint.planning.formation.robot_names import (
    CHILDREN,
    PARENT,
    check_child_count,
    children_among,
)
from trigpoint.planning.geometry import Point
from trigpoint.planning.readings import Rig, Slip
from trigpoint.planning.rules import PlannerName, SurveyRules

HIGHEST_START = 10_000.0  # [m]


def _checked_rules(table: Table, rules: SurveyRules) -> SurveyRules:
    names = {"scan_range": "`job.range`", "baseline": "`job.baseline`", "radius": "`job.radius`"}
    try:
        # A file that says nothing of the ground may date from before it was checked, and must load.
        is_silent = table.values.keys().isdisjoint(["level_floor", *GROUND_TABLE.names])
        is_old = is_silent and "world" not in table.top.values
        (replace(rules, ground=None) if is_old else rules).check(names)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error
    return rules


def _checked_job(table: Table, job: "SurveySettings") -> "SurveySettings":
    check_starts(job.rules, job.starts, Wording(table.path))
    if job.start_height and has_flat_world(table):
        table.fail("start_height", "means nothing in a 2D world, whose floor is at 0. Remove it.")
    return replace(job, files=tuple(polygon_files(table)))


def _checked_world(table: Table, world: dict[str, Any]) -> dict[str, Any]:
    given = [key for key in ("site", "resolution", "units", "up") if world[key] is not None]
    if fault := misplaced_setting(world["map"], world["site"], given):
        table.fail(fault[0], f"{fault[1]}. Remove it.")
    if world["battery"] is not None:
        try:
            world["battery"] = parse_duration(str(world["battery"]))
        except ValueError as error:
            table.fail("battery", f"is wrong: {str(error).removesuffix('.')}.")
    if world["title"] is None and world["site"]:
        world["title"] = BUILTIN_TITLES[world["site"]]
    return {key: value for key, value in world.items() if value is not None}


def _rules_table(children: Sequence[str]) -> Schema:
    return Schema(
        Number("range", attribute="scan_range"),
        Pair("baseline"),
        Number("radius"),
        OneOf("planner", get_args(PlannerName)),
        GroundKeys("ground", GROUND_TABLE),
        Nested("slip", SLIP_TABLE, inline=True),
        KeyGroup("brief", LIMITS_TABLE),
        Nested("rig", rig_table(children), write_if=lambda rules: rules.slip or rules.rig != Rig()),
        into=SurveyRules,
        finish=_checked_rules,
    )


def _starts_table(children: Sequence[str]) -> Schema:
    return Schema(*map(Pair, (PARENT, *children)))


class _Starts(Nested):
    """[job.starts], whose keys give the children their names."""

    def parse(self, table: Table) -> Any:
        starts = table.table(self.name)
        children = children_among(starts.values) or CHILDREN
        try:
            check_child_count(len(children))
        except InputError as error:
            table.fail(self.name, f"cannot be used: {error}.")
        return _starts_table(children).read(starts)

    def to_toml(self, value: Any, place: str) -> str:
        return _starts_table(children_among(value)).to_toml(value, place)


class _Rules(KeyGroup):
    """The rules, in which each prism's offset goes by its child's name."""

    def parse(self, table: Table) -> Any:
        return _rules_table(children_among(table.known["starts"])).build(table)

    def schema_for(self, source: Any) -> Schema:
        return _rules_table(source.children)


@dataclass(frozen=True)
class SurveySettings(JobSettings):
    """What a fleet file says of a survey: its rules, and where each robot starts."""

    rules: SurveyRules
    starts: Mapping[str, Point]
    files: tuple[Path, ...] = field(default=(), repr=False, compare=False)  # of the polygons
    zeroed: bool = field(default=True, repr=False, compare=False)  # odometry begins at zero
    start_height: float = field(default=0.0, repr=False)  # of the ground under the parent
    level_floor: bool | None = field(default=None, repr=False, compare=False)  # None if not said

    job_table = Schema(
        _Starts("starts", _starts_table(CHILDREN)),
        Number("start_height", -HIGHEST_START, HIGHEST_START, omit_default=True),
        LevelFloorKey("level_floor"),
        _Rules("rules", _rules_table(CHILDREN)),
        finish=_checked_job,
    )
    world_table = Schema(
        RelativePath("map", default=None),
        OneOf("site", BUILTIN_TITLES, default=None),
        Number("resolution", default=None),
        OneOf("units", METRES_IN, default=None),
        OneOf("up", UP_AXES, default=None),
        RelativePath("scenario", default=None),
        Key("battery", default=None),
        finish=_checked_world,
    )

    @property
    def children(self) -> tuple[str, ...]:
        return children_among(self.starts)

    def with_drivers(self, table: Table, drivers: Collection[str]) -> Self:
        """The job, with the slip that the fleet's bases have."""
        if "sim.base" in drivers and (self.rules.slip or "pioneer" in drivers):
            table.fail(
                "slip",
                f"is {'given' if self.rules.slip else 'on for a pioneer'}, but the wheels of "
                "`sim.base` never slip. Make every base a `pioneer`, or none and give no slip.",
            )
        if not {"pioneer", "sim.base"} & set(drivers):
            return replace(self, zeroed=False)  # A user's base may count from anywhere.
        if "pioneer" not in drivers or self.rules.slip:
            return self
        rules = _checked_rules(table, replace(self.rules, slip=Slip()))
        check_starts(rules, self.starts, Wording(table.path))
        return replace(self, rules=rules)
