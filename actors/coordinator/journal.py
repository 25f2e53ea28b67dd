"""The journal on disk: a file for each scan, look, fix and plan. The results come from it."""

import asyncio
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from trigpoint.actors.coordinator.journal_files import (
    as_warnings,
    read_if_whole,
    read_record,
    set_aside,
    write_record,
)
from trigpoint.actors.coordinator.records import Contents, LookNumber, MappedGlass, StoredScan
from trigpoint.common.errors import InputError
from trigpoint.common.text import read_text
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.formation.robot_names import ROBOTS, children_among
from trigpoint.planning.localization.accuracy import Adjustment
from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.localization.grid_scale import grid_scale
from trigpoint.planning.rules import SurveyRules

RULES = "survey.rules"
PAGE_BYTES = 16 << 20  # of outlines in one reply, well within what a message holds


class FolderJournal:
    """A `Journal` in a results folder. Of the robots' `starts` it needs only the names."""

    def __init__(self, folder: Path, rules: SurveyRules, starts: Iterable[str] = ROBOTS) -> None:
        self._folder, self._rules, self._children = folder, rules, children_among(starts)
        self._rules_kept = False
        try:  # A fleet file's system is first looked up here, before any robot moves.
            grid_scale(rules.brief)
        except InputError as error:
            raise InputError(f"`job.crs`: {error}.") from error

    @classmethod
    def reopened(cls, folder: Path) -> "FolderJournal | None":
        """The journal of an earlier survey, with its rules, if the folder holds one."""
        path = folder / "journal" / RULES
        return cls(folder, read_record(path, SurveyRules)) if path.exists() else None

    @property
    def rules(self) -> SurveyRules:
        return self._rules

    async def contents(self, drawn: list[int], looks: tuple[LookNumber, ...] = ()) -> Contents:
        return await asyncio.to_thread(self._contents, set(drawn), set(looks))

    async def lost(self, scans: int) -> list[int]:
        return await asyncio.to_thread(lambda: list(filter(self._is_lost, range(scans))))

    async def store(self, number: int, scan: StoredScan) -> None:
        await asyncio.to_thread(self._store, self._path(number, "scan"), scan)

    async def store_look(self, number: LookNumber, look: StoredScan) -> None:
        await asyncio.to_thread(self._store, self._look_path(number), look)

    async def store_fix(self, number: int, fix: Fix) -> None:
        await asyncio.to_thread(write_record, self._path(number, "fix"), fix)

    async def store_targets(self, number: int, fix: TargetFix) -> None:
        await asyncio.to_thread(write_record, self._path(number, "target"), fix)

    async def store_plan(self, fixes: int, plan: Explanation) -> None:
        await asyncio.to_thread(write_record, self._path(fixes, "plan"), plan)

    async def store_glass(self, number: int, glass: MappedGlass) -> None:
        await asyncio.to_thread(write_record, self._path(number, "glass"), glass)

    async def export(self, fixes: int, scans: int = 0, plans: tuple[int, ...] = ()) -> Adjustment:
        return await asyncio.to_thread(self._export, fixes, scans, plans)

    def scans(
        self, least: int = 0, problems: list[str] | None = None
    ) -> Iterator[StoredScan | None]:
        """Each in order, `least` or more. A lost one is None if `problems` can take the cause."""
        for number in range(max(least, self._count("scan"))):
            yield read_if_whole(self._path(number, "scan"), StoredScan, problems)

    def fixes(self, problems: list[str] | None = None) -> Iterator[Fix | None]:
        """Each in order. `problems` is as for `scans`."""
        for number in range(self._count("fix")):
            yield read_if_whole(self._path(number, "fix"), Fix, problems)

    def looks(self, scans: int, problems: list[str] | None = None) -> Iterator[StoredScan]:
        """The looks that followed just so many scans. `problems` is as for `plans`."""
        paths = (self._look_path(number) for number in self._look_numbers() if number[0] == scans)
        return (look for path in paths if (look := read_if_whole(path, StoredScan, problems)))

    def plans(
        self, expected: Sequence[int] = (), problems: list[str] | None = None
    ) -> list[Explanation]:
        """The whole ones, if `problems` can take what is wrong with the others."""
        paths = (self._path(n, "plan") for n in sorted({*expected, *self._numbers("plan")}))
        return [plan for path in paths if (plan := read_if_whole(path, Explanation, problems))]

    def _numbers(self, kind: str) -> list[int]:
        paths = (self._folder / "journal").glob(f"{'[0-9]' * 5}.{kind}")
        return sorted(int(path.stem) for path in paths)

    def _look_numbers(self) -> list[LookNumber]:
        paths = (self._folder / "journal").glob(f"{'[0-9]' * 5}-{'[0-9]' * 5}.look")
        return sorted((int(path.stem[:5]), int(path.stem[6:])) for path in paths)

    def _count(self, kind: str) -> int:
        return max(self._numbers(kind), default=-1) + 1

    def _is_lost(self, number: int) -> bool:
        return read_if_whole(self._path(number, "scan"), StoredScan, []) is None

    def _contents(self, drawn: set[int], looks: set[LookNumber]) -> Contents:
        page, size = Contents(self._count("scan"), self._count("fix"), []), 0
        scans = [(number, None) for number in self._numbers("scan") if number not in drawn]
        due = [*(look for look in self._look_numbers() if look not in looks), *scans]
        # The sort is stable, so a look comes before the scan that followed it.
        for number, fixes in sorted(due, key=lambda entry: entry[0]):
            if size >= PAGE_BYTES:
                return replace(page, has_more=True)
            path = self._path(number, "scan") if fixes is None else self._look_path((number, fixes))
            if (scan := read_if_whole(path, StoredScan, [])) is None:
                continue
            outline = scan.outline
            if fixes is None:
                page.outlines.append((number, outline))
                if tie := scan.registration:
                    page.registrations.append((number, tie))
                    size += 3 * tie.patches.centres.nbytes if tie.patches else 0
            else:
                page.looks.append(((number, fixes), outline))
            size += outline.reach.nbytes + (
                outline.ground.millimetres.nbytes if outline.ground else 0
            )
            size += outline.depths.centimetres.nbytes if outline.depths else 0
        return page

    def _store(self, path: Path, scan: StoredScan) -> None:
        if not self._rules_kept:
            self._keep_rules()
        set_aside(path)
        write_record(path, scan)

    def _keep_rules(self) -> None:
        path = self._folder / "journal" / RULES
        if read_if_whole(path, SurveyRules, []) is None:
            set_aside(path)
        write_record(path, self._rules)
        self._rules_kept = True

    def _path(self, number: int, kind: str) -> Path:
        return self._folder / "journal" / f"{number:05}.{kind}"

    def _look_path(self, number: LookNumber) -> Path:
        return self._folder / "journal" / f"{number[0]:05}-{number[1]:05}.look"

    def _export(self, fixes: int, scans: int, plans: Sequence[int]) -> Adjustment:
        from trigpoint.actors.coordinator.products import write_products

        of_scans: list[str] = []
        of_looks: list[str] = []
        of_fixes: list[str] = []
        of_plans: list[str] = []
        of_rules: list[str] = []
        read = (read_if_whole(self._path(number, "fix"), Fix, of_fixes) for number in range(fixes))
        whole = [fix for fix in read if fix]
        self.plans(plans, of_plans)
        rules = self._folder / "journal" / RULES
        if self._count("scan") and not read_if_whole(rules, SurveyRules, of_rules):
            self._keep_rules()
        kept = self._keep_fuller_cloud()
        stored = partial(self.scans, scans, of_scans)
        looks = partial(self.looks, problems=of_looks)
        of_glass: list[str] = []
        paths = (self._path(number, "glass") for number in range(self._count("glass")))
        glass = [at.ends for path in paths if (at := read_if_whole(path, MappedGlass, of_glass))]
        paths = (self._path(number, "target") for number in range(self._count("target")))
        targets = [fix for path in paths if (fix := read_if_whole(path, TargetFix, of_fixes))]
        adjustment = write_products(
            self._folder, self._rules, whole, stored, self._children, looks, glass, targets
        )
        warnings = [
            *as_warnings([*dict.fromkeys(of_scans)], "The map and the cloud lack that scan."),
            *as_warnings(of_looks, "The map lacks that look."),
            *as_warnings(of_glass, "The map lacks that piece of glass."),
            *as_warnings(of_fixes, "The adjustment lacks those sightings."),
            *as_warnings(of_plans, "The report lacks the reasons for that move."),
            *as_warnings(of_rules, "It was written again from the survey's settings."),
        ]
        return replace(adjustment, warnings=[*warnings, *kept, *adjustment.warnings])

    def _keep_fuller_cloud(self) -> list[str]:
        """An earlier cloud may be the only copy of a scan that the journal has lost since."""
        stations, cloud = self._folder / "stations.csv", self._folder / "cloud.laz"
        try:
            numbers = re.findall(r"^(\d{1,5}),", read_text(stations), re.MULTILINE)
        except InputError:
            return []
        if not (cloud.exists() and any(self._is_lost(int(number) - 1) for number in numbers)):
            return []
        kept = set_aside(cloud)
        set_aside(stations)
        return [f"The earlier cloud has scans that the journal has lost. It is kept as {kept}."]
