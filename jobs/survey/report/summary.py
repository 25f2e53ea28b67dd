"""The paper's table, and a few more figures, from a survey's result."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, Any

from trigpoint.report.figures import ABSENT, duration

if TYPE_CHECKING:
    from rich.table import Table

PARENT = "parent"
ELLIPSE = "Largest ellipse"
CHECK = "Worst check"
JOINED = "Of all floor"


@dataclass(frozen=True)
class Summary:
    """Coverage and position error need the truth, so on real hardware they are None.

    `joined_percent` is then the fleet's own, from its `estimate`.
    """

    status: str
    parent_moves: int
    child_moves: dict[str, int]
    mean_move_m: float | None
    coverage_percent: float | None
    scans: int
    metres: dict[str, float]
    seconds: float | None
    worst_error_mm: float | None
    largest_ellipse_mm: float | None = None
    warnings: tuple[str, ...] = ()
    joined_percent: float | None = None
    estimate: dict[str, Any] | None = None
    worst_check_mm: float | None = None


def steps_of(result: Mapping[str, Any], kind: str) -> list[dict[str, Any]]:
    return [step for step in result["steps"] if step["do"] == kind]


def error_mm(scan: Mapping[str, Any]) -> float | None:
    if scan.get("truth") is None:
        return None
    return 1000 * _distance(scan["estimate"], scan["truth"])


def _distance(start: Sequence[float], end: Sequence[float]) -> float:
    """In 3D where both places have a height."""
    axes = 3 if min(len(start), len(end)) > 2 else 2
    return math.dist(start[:axes], end[:axes])


def largest_ellipse_mm(result: Mapping[str, Any]) -> float | None:
    scans = steps_of(result, "scan")
    return max((scan["ellipse"]["major_mm"] for scan in scans if "ellipse" in scan), default=None)


def summarise(result: Mapping[str, Any]) -> Summary:
    moves = dict.fromkeys([PARENT, *result["robots"]], 0)
    metres = dict.fromkeys(moves, 0.0)
    for move in steps_of(result, "move"):
        moves[move["robot"]] += 1
        metres[move["robot"]] += sum(starmap(_distance, pairwise(move["path"])))
    scans = steps_of(result, "scan")
    errors = [error for error in map(error_mm, scans) if error is not None]
    estimate = result.get("estimate")
    checks = [check["residual_mm"] for check in result.get("checks", ())]
    return Summary(
        status=str(result["status"]),
        parent_moves=moves[PARENT],
        child_moves={name: count for name, count in moves.items() if name != PARENT},
        mean_move_m=metres[PARENT] / moves[PARENT] if moves[PARENT] else None,
        coverage_percent=result.get("coverage_percent"),
        scans=len(scans),
        metres=metres,
        seconds=result.get("seconds"),
        worst_error_mm=max(errors, default=None),
        largest_ellipse_mm=largest_ellipse_mm(result),
        warnings=tuple(map(str, result.get("warnings") or ())),
        joined_percent=result.get("joined_percent", (estimate or {}).get("joined_percent")),
        estimate=estimate,
        worst_check_mm=max((math.hypot(*miss) for miss in checks if miss), default=None),
    )


def figures(summary: Summary) -> dict[str, str]:
    """Each figure as text under its heading. The paper's four come first."""
    ellipse, check = summary.largest_ellipse_mm, summary.worst_check_mm
    return {
        "Parent moves": str(summary.parent_moves),
        "Child moves": ", ".join(map(str, summary.child_moves.values())),
        "Mean move": measure(summary.mean_move_m, "{:.2f} m"),
        **_shares_seen(summary),
        "Scans": str(summary.scans),
        "Driven": f"{sum(summary.metres.values()):,.0f} m",
        "Duration": duration(summary.seconds),
        "Worst error": measure(summary.worst_error_mm, "{:.1f} mm"),
        **({} if ellipse is None else {ELLIPSE: f"±{ellipse:.1f} mm"}),
        **({} if check is None else {CHECK: f"{check:.1f} mm"}),
        "Status": summary.status,
    }


def _shares_seen(summary: Summary) -> dict[str, str]:
    """Of the drivable floor, and of all that is joined to the start."""
    if summary.coverage_percent is None and (estimate := summary.estimate):
        shares = {"Coverage": estimate["coverage_percent"], JOINED: estimate["joined_percent"]}
        return {name: f"about {math.floor(share)}%" for name, share in shares.items()}
    joined = {} if summary.joined_percent is None else {JOINED: percent(summary.joined_percent)}
    return {"Coverage": percent(summary.coverage_percent), **joined}


def left_unseen(result: Mapping[str, Any]) -> str:
    """One sentence. A result with no estimate has only the least that each place hides."""
    left = result["unreached"]
    total, places = sum(at["area_m2"] for at in left), sum(at.get("places", 1) for at in left)
    amount = f"about {area_text(total)}" if result.get("estimate") else f"{total:,.2f} m² or more"
    return f"Left unseen: {amount} in {places} place{'s' * (places > 1)}."


def areas_by_reason(result: Mapping[str, Any]) -> list[tuple[str, int, float]]:
    """Each reason with its places and its m², the largest first."""
    places: Counter[str] = Counter()
    areas: defaultdict[str, float] = defaultdict(float)
    for left in result["unreached"]:
        places[left["reason"]] += left.get("places", 1)
        areas[left["reason"]] += left["area_m2"]
    return sorted(((why, places[why], areas[why]) for why in areas), key=lambda row: -row[2])


def area_text(m2: float) -> str:
    """With no more digits than an estimate deserves."""
    return f"{m2:,.{0 if m2 >= 10 else 1 if m2 >= 0.1 else 2}f} m²"


def measure(value: float | None, template: str) -> str:
    return ABSENT if value is None else template.format(value)


def percent(value: float | None) -> str:
    """Rounded down, so that 100.00% means everything."""
    return ABSENT if value is None else f"{math.floor(value * 100 + 1e-6) / 100:.2f}%"


def summary_table(summaries: Summary | Mapping[str, Summary]) -> "Table":
    """One summary as a list of figures, or several as a row for each label."""
    from rich import box
    from rich.table import Table
    from rich.text import Text  # Text is never read as markup, and labels are users' file names.

    if isinstance(summaries, Summary):
        table = Table(box=box.ROUNDED, show_header=False)
        table.add_column()
        table.add_column(justify="right", style="bold")
        for heading, figure in figures(summaries).items():
            table.add_row(heading, Text(figure))
        if summaries.warnings:
            lines = (f"Warning: {warning}" for warning in summaries.warnings)
            table.caption, table.caption_justify = Text("\n".join(lines), "yellow"), "left"
            table.min_width = 60
        return table
    rows = {label: figures(summary) for label, summary in summaries.items()}
    for row in rows.values():
        for heading in (ELLIPSE, JOINED, CHECK):  # 80 columns hold no more.
            row.pop(heading, None)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    table.add_column("Survey", overflow="fold")
    for heading in next(iter(rows.values()), {}):
        table.add_column(heading.replace(" ", "\n"), justify="right", no_wrap=True)
    for label, row in rows.items():
        table.add_row(Text(label), *map(Text, row.values()))
    return table
