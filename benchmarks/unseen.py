"""The unseen area that a survey reports when its time runs out, against the true map."""

import json
import runpy
import tempfile
import warnings
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import common
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.maps.occupancy.grid import FREE
from trigpoint.maps.occupancy.read import read_map
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.ending import TIME_BUDGET
from trigpoint.planning.geometry import Point
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import SurveyLimits
from trigpoint.sim.survey.sites import KINDS, random_site, random_start
from trigpoint.sim.survey.start import place_fleet

FACTOR = 2.0
MARGIN = 0.5  # [m] of a boundary round a whole site
MAPS = common.REFERENCE / "data" / "maps"

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Case:
    """`box` is the boundary's west, south, east and north, or None for the whole site."""

    name: str
    path: Path
    start: Point
    box: Box | None
    minutes: tuple[int, ...]


@dataclass(frozen=True)
class Run:
    site: str
    minutes: int
    status: str
    floor_m2: float
    true_m2: float
    reported_m2: float


def reference_cases() -> list[Case]:
    office_a, nlb = MAPS / "ipa/office_a.yaml", MAPS / "ipa/nlb.yaml"
    willow, freiburg = MAPS / "willow/willow-full.yaml", MAPS / "ipa/freiburg79.yaml"
    return [
        Case("nlb", nlb, (24.38, 39.03), None, (15, 45)),
        Case("nlb, north-west", nlb, (24.38, 39.03), (1, 29, 30, 42), (15, 45, 90)),
        Case("office_a", office_a, (8.47, 17.48), None, (15, 45)),
        Case("office_a, west", office_a, (8.47, 17.48), (1, 1, 26, 22), (15, 45, 90)),
        Case("office_c", MAPS / "ipa/office_c.yaml", (64.23, 19.48), None, (15, 45)),
        Case("freiburg79", freiburg, (32.73, 11.48), None, (15, 45, 90)),
        Case("willow, south", willow, (17.45, 16.35), (2, 3, 38, 24), (15, 45)),
        Case("stata", MAPS / "stata/stata_basement.yaml", (-20.12, -0.19), None, (15, 45)),
        Case("depot", MAPS / "nav2/depot.yaml", (4.62, 7.72), None, (5, 15, 30)),
        Case("warehouse", MAPS / "nav2/warehouse.yaml", (-3.14, 3.09), None, (15, 45, 70)),
    ]


def drawn_cases(folder: Path, seed: int) -> list[Case]:
    """No constant of the estimate was chosen on these."""
    cases = []
    for kind in KINDS:
        grid, path = random_site(seed, 50, 35, kind), folder / f"{kind}.yaml"
        write_map(grid, path)
        start = random_start(grid, seed, SurveyRules().radius, (1.5, 20.0))
        cases.append(Case(f"drawn {kind}", path, start, None, (8, 15, 25, 40)))
    return cases


@cache
def referee() -> dict[str, Any]:
    return runpy.run_path(str(common.REFERENCE / "tools" / "referee.py"))


def true_areas(case: Case, box: Box, result: dict[str, Any]) -> tuple[float, float]:
    """The floor inside the boundary that is joined to the start, and the part that was not seen."""
    site = referee()["Site"](case.path)
    judge = referee()["Referee"](site, result)
    judge.judge()
    pieces, _ = ndimage.label(~site.solid)
    joined = np.isin(pieces, np.unique(pieces[judge.floor]))
    places = (np.argwhere(joined)[:, ::-1] - 0.5) * site.resolution @ site.axes.T + site.origin
    inside = ((places > box[:2]) & (places < box[2:])).all(axis=1)
    unseen = inside & ~judge.seen[joined]
    return float(inside.sum() * site.resolution**2), float(unseen.sum() * site.resolution**2)


def run(case: Case, minutes: int, seed: int) -> Run:
    with warnings.catch_warnings(action="ignore"):
        grid = read_map(case.path, None)
    free = grid.to_metres(np.argwhere(grid.cells == FREE)[:, ::-1] + 0.5)
    whole = [*(free.min(axis=0) - MARGIN), *(free.max(axis=0) + MARGIN)]
    west, south, east, north = map(float, case.box or whole)
    boundary = (west, south), (east, south), (east, north), (west, north)
    rules = SurveyRules(brief=SurveyLimits(boundary, time_budget=60.0 * minutes))
    starts = place_fleet(grid, case.start, radius=rules.radius, baseline=rules.start_span)
    with tempfile.TemporaryDirectory() as name:
        run_in_virtual_time(SimulatedSurvey(grid, case.name, starts, rules, seed, Path(name)))
        result = json.loads((Path(name) / "result.json").read_bytes())
    floor, unseen = true_areas(case, (west, south, east, north), result)
    reported = sum(place["area_m2"] for place in result["unreached"])
    common.note(f"{case.name}, {minutes} min: {reported:.0f} m² for {unseen:.0f} of {floor:.0f} m²")
    return Run(case.name, minutes, result["status"], floor, unseen, reported)


def is_near(run: Run) -> bool:
    return run.true_m2 / FACTOR <= run.reported_m2 <= run.true_m2 * FACTOR


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="sites whose names begin so")
    parser.add_argument("--seed", type=int, default=2, help="of the noise and the drawn sites")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cases = reference_cases() + drawn_cases(Path(folder), flags.seed)
        if not (cases := [case for case in cases if case.name.startswith(tuple(flags.only))]):
            parser.error("no site's name begins so")
        runs = [run(case, minutes, flags.seed) for case in cases for minutes in case.minutes]
    cut_short = [run for run in runs if run.status == TIME_BUDGET]
    near = sum(map(is_near, cut_short))
    if flags.json:
        figures = {"cut_short": len(cut_short), "within_a_factor_of_two": near}
        common.print_json({**figures, "runs": list(map(asdict, runs))})
        return
    rows = []
    for case in cases:
        own = [run for run in runs if run.site == case.name]
        pairs = (
            f"{run.minutes} min: {run.reported_m2:.0f} / {run.true_m2:.0f}"
            + ("" if run.status == TIME_BUDGET else f" ({run.status})")
            for run in own
        )
        rows.append(
            {
                "Site": case.name,
                "Floor (m²)": f"{own[0].floor_m2:.0f}",
                "Unseen m², reported / true": "; ".join(pairs),
            }
        )
    print(f"{near} of {len(cut_short)} surveys that were cut short are within a factor of two.\n")
    common.print_table(rows)


if __name__ == "__main__":
    main()
