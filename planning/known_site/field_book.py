"""A planned traverse as records: its predicted errors, a result, and a table of its set-ups."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from trigpoint.planning.formation.robot_names import CHILDREN, PARENT
from trigpoint.planning.geometry import Point, Pose, bearing
from trigpoint.planning.known_site.traverse import SetUp, TraversePlan
from trigpoint.planning.localization.cooperative_positioning import (
    Belief,
    apply_sightings,
    child_moved,
    expected_sighting,
    first_belief,
    parent_moved,
)
from trigpoint.planning.readings import Rig
from trigpoint.planning.rules import SurveyRules

FORMAT = 1
PRISMS = "AB"


@dataclass(frozen=True)
class FieldBookEntry:
    """A set-up, named S1, S2... if it scans and T1, T2... if not. `onward` is the next one.

    Only the first has a `backsight`.
    """

    name: str
    set_up: SetUp
    onward: SetUp | None
    covariance: list[list[float]]
    backsight: Point | None = None

    @property
    def place(self) -> Point:
        return self.set_up.formation.parent

    @property
    def scans(self) -> bool:
        return self.set_up.coverage is not None

    @property
    def movers(self) -> list[int]:
        """The children that move while the parent stands here, in order."""
        moves = self.onward.moves if self.onward else []
        return [move.child for move in moves if move.child is not None]

    @property
    def error_mm(self) -> float:
        """The predicted RMS error of the place."""
        return 1000 * math.sqrt(max(self.covariance[0][0] + self.covariance[1][1], 0.0))

    def sight_to(self, prism: Point) -> tuple[float, float]:
        """Degrees clockwise from the map's +y, and metres."""
        degrees = round(90 - math.degrees(bearing(self.place, prism)), 4) % 360
        return degrees, math.dist(self.place, prism)


def field_book(traverse: TraversePlan, rig: Rig) -> list[FieldBookEntry]:
    """Run the survey's own estimator on sightings without noise, to predict its errors."""

    def sighted(belief: Belief, rounds: int) -> Belief:
        sightings = [(k, expected_sighting(belief, k, rig)) for k in range(len(belief.prisms))]
        return apply_sightings(belief, sightings * rounds, rig)

    set_ups = traverse.set_ups
    belief = first_belief(Pose(*set_ups[0].formation.parent), set_ups[0].formation.children)
    entries, counts = [], {"S": 0, "T": 0}
    for set_up, onward in zip(set_ups, [*set_ups[1:], None], strict=True):
        for move in set_up.moves:
            if move.child is not None:
                belief = child_moved(belief, move.child, move.path[-1])
            else:
                belief = parent_moved(sighted(belief, set_up.rounds), Pose(*move.path[-1]))
                belief = sighted(belief, set_up.rounds)
        letter = "T" if set_up.coverage is None else "S"
        counts[letter] += 1
        covariance = belief.covariance[:2, :2].tolist()
        entries.append(FieldBookEntry(f"{letter}{counts[letter]}", set_up, onward, covariance))
    return [replace(entries[0], backsight=traverse.backsight), *entries[1:]]


def planned_result(
    traverse: TraversePlan, book: list[FieldBookEntry], rules: SurveyRules, site: str
) -> dict[str, Any]:
    """The planned motions, in the form of a survey's result.json."""
    start = traverse.set_ups[0].formation
    starts = zip((PARENT, *CHILDREN), (start.parent, *start.children), strict=True)
    return {
        "format": FORMAT,
        "job": "plan",
        "site": site,
        "status": traverse.status,
        "scan_range": rules.scan_range,
        "baseline": rules.baseline,
        "robots": {name: {"radius": rules.radius, "start": place} for name, place in starts},
        "steps": [step for entry in book for step in _steps(entry)],
        "floor_m2": round(traverse.floor_m2, 2),
        "beyond_m2": round(traverse.beyond_m2, 2),
        "coverage_percent": max(set_up.coverage or 0.0 for set_up in traverse.set_ups),
        "unreached": [asdict(patch) for patch in traverse.unreached],
        "faults_injected": [],
    }


def _steps(entry: FieldBookEntry) -> Iterator[dict[str, Any]]:
    sights = [{"do": "sight", "target": child} for child in CHILDREN] * entry.set_up.rounds
    for move in entry.set_up.moves:
        if move.child is None:
            yield from sights
            yield {"do": "move", "robot": PARENT, "path": move.path}
            yield from sights
        else:
            yield {"do": "move", "robot": CHILDREN[move.child], "path": move.path}
    if entry.scans:
        yield {
            "do": "scan",
            "estimate": entry.place,
            "covariance": entry.covariance,
            "coverage_percent": entry.set_up.coverage,
        }


def stations_csv(book: list[FieldBookEntry]) -> str:
    """No cell holds a user's text, so a spreadsheet finds no formula in it."""
    rows = [
        {
            "set_up": number,
            "name": entry.name,
            "kind": "scan" if entry.scans else "traverse",
            "x_m": f"{entry.place[0]:z.3f}",
            "y_m": f"{entry.place[1]:z.3f}",
            "predicted_error_mm": f"{entry.error_mm:.1f}",
            "coverage_percent": f"{entry.set_up.coverage:.3f}" if entry.scans else "",
            **_sight_columns("back", entry, entry.set_up if number > 1 else None),
            "prisms_to_move": " then ".join(PRISMS[child] for child in entry.movers),
            **_sight_columns("fore", entry, entry.onward),
            "format": FORMAT,
            **_place_columns("orient", entry, entry.backsight),
        }
        for number, entry in enumerate(book, 1)
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _sight_columns(side: str, entry: FieldBookEntry, hop: SetUp | None) -> dict[str, object]:
    columns: dict[str, object] = {f"{side}_rounds": hop.rounds if hop else ""}
    for child, prism in enumerate(PRISMS.lower()):
        place = hop.formation.children[child] if hop else None
        columns |= _place_columns(f"{side}_{prism}", entry, place)
    return columns


def _place_columns(prefix: str, entry: FieldBookEntry, place: Point | None) -> dict[str, str]:
    names = [f"{prefix}_{name}" for name in ("x_m", "y_m", "bearing_deg", "distance_m")]
    cells = [f"{value:z.3f}" for value in (*place, *entry.sight_to(place))] if place else [""] * 4
    return dict(zip(names, cells, strict=True))
