"""The routes that the coordinator weighed at each choice, from a replay of its trace."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.actors.corridor.coordinator import CorridorCoordinator, plan_trip
from trigpoint.actors.corridor.memory import KnownCorridor
from trigpoint.actors.corridor.routing import PRIOR_PERCENT, Leg, Pace, cheapest_routes, cost_of
from trigpoint.report.parts import Result, html_table, html_text, section
from trigpoint.report.replayed import noted_in_replay

T = TypeVar("T")
MOST_ROUTES = 5  # that are open, and as many again that are blocked


@dataclass(frozen=True)
class RouteChoice:
    """What `plan_trip` was given in a `run`, and the `legs` that it chose."""

    run: str
    known: list[KnownCorridor]
    blocked: tuple[str, ...]
    start: str
    goal: str
    pace: Pace
    legs: tuple[Leg, ...] | None


def routes_cards(folder: Path, result: Result) -> str:
    notes, problem = noted_in_replay(folder, COORDINATOR, _noting)
    # A coordinator that is restarted may make the same choice again.
    choices = {(c.start, c.blocked): c for c in notes if c.run == notes[-1].run}
    cards = "".join(map(choice_card, choices.values()))
    if problem and (cards or result.get("from")):
        return cards + section("Routes weighed", html_text(problem))
    if not cards and not result.get("from") and not problem:
        return section("Routes weighed", "None: with no trip, it drives each corridor in turn.")
    return cards


def _noting(notes: list[RouteChoice]) -> type[CorridorCoordinator]:
    class NotingCoordinator(CorridorCoordinator):
        async def compute(self, function: Callable[..., T], *args: Any, **limits: float) -> T:
            found: Any = await super().compute(function, *args, **limits)
            if function is plan_trip:
                known, blocked, start, goal, pace = args
                run = self._state.progress.run
                notes.append(RouteChoice(run, known, blocked, start, goal, pace, found))
            return found  # type: ignore[no-any-return]

    return NotingCoordinator


def choice_card(choice: RouteChoice) -> str:
    known, pace = {corridor.name: corridor for corridor in choice.known}, choice.pace
    remembered = {name for name, corridor in known.items() if corridor.blocked}
    taken = _names(choice.legs or ())
    is_retried = bool(remembered.intersection(taken))
    shut = set(choice.blocked) | (set() if is_retried else remembered)

    def cheapest(corridors: Sequence[KnownCorridor]) -> list[tuple[Leg, ...]]:
        return cheapest_routes(corridors, choice.start, choice.goal, pace, MOST_ROUTES)

    def verdict(legs: tuple[Leg, ...]) -> str:
        if closed := [name for name in _names(legs) if name in shut]:
            how = "found" if closed[0] in choice.blocked else "remembered as"
            return f"{closed[0]} was {how} blocked"
        if _names(legs) == taken:
            return "Chosen"
        more = cost_of(legs, pace) - cost_of(choice.legs or (), pace)
        return f"{more:.1f} s dearer" if more >= 0.05 else "As cheap, to 0.1 s"

    others = cheapest([corridor for name, corridor in known.items() if name not in shut])
    routes = [choice.legs] if choice.legs else []
    routes += [legs for legs in others if _names(legs) != taken][: MOST_ROUTES - 1]
    routes += [legs for legs in cheapest(choice.known) if shut.intersection(_names(legs))]
    rows = []
    for legs in routes:
        cells = [percent for leg in legs for percent in known[leg.corridor].along(leg.reverse)]
        rows.append(
            (
                " → ".join(_names(legs)),
                f"{sum(known[leg.corridor].length for leg in legs):,.1f}",
                f"{len(cells) - cells.count(None)} of {len(cells)}",
                f"{sum(leg.seconds for leg in legs):,.1f}",
                f"{sum(leg.risk for leg in legs):.2f}",
                f"{cost_of(legs, pace):,.1f}",
                verdict(legs),
            )
        )
    note = f"Chosen again after {choice.blocked[-1]} was found blocked. " if choice.blocked else ""
    if choice.legs is None:
        note = "No open route was left. "
    if is_retried:
        note += "Every route was blocked or remembered so, and those remembered were tried again. "
    note += (
        f"The cheapest routes, by what was known then. The cost is the expected time, plus "
        f"{pace.risk_seconds:g} s for each unit of risk: a metre of corridor that clutter would "
        f"fill. A cell that was never measured counts as {PRIOR_PERCENT:g}% cluttered."
    )
    headings = ("Route", "Length (m)", "Cells known", "Time (s)", "Risk", "Cost (s)", "Verdict")
    title = html_text(f"Routes weighed from {choice.start} to {choice.goal}")
    if choice.start == choice.goal:
        return section(title, "None: the robot was there already.")
    return section(title, html_text(note), html_table(headings, rows, "routes") if rows else "")


def _names(legs: Sequence[Leg]) -> list[str]:
    return [leg.corridor for leg in legs]
