"""The default planner against the paper's, by the referee: scans, driving, error and speed."""

import json
import math
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from refereed import ELLIPSE_95
from scipy import ndimage

import common
from trigpoint.jobs.survey.report.summary import Summary, figures, summarise
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.maps.occupancy.read import read_map
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.geometry import Point
from trigpoint.planning.planner import Planner
from trigpoint.planning.rules import PlannerName, SurveyRules
from trigpoint.sim.survey.sites import random_site, random_start
from trigpoint.sim.survey.start import place_fleet

PLANNERS: tuple[PlannerName, ...] = ("paper", "default")
KINDS = ("yard", "halls", "switchback")
NOISE_SEEDS = 3
TIMED = ("add_scan", "plan", "explain", "route")
BUILDINGS = {
    "nav2/depot": (4.62, 7.72),
    "nav2/warehouse": (-3.14, 3.09),
    "stata/stata_basement": (-20.12, -0.19),
    "willow/willow-2010-02-18-0.10": (17.45, 16.35),
    "willow/willow-full": (17.45, 16.35),
}

Rows = list[dict[str, str]]
Part = tuple[dict[str, Any], Rows]


@dataclass(frozen=True)
class Site:
    path: Path
    start: Point
    shortest_sight: float = 5.0


@dataclass(frozen=True)
class Run:
    site: str
    planner: str
    verdict: dict[str, Any]
    summary: Summary
    inside_ellipse: list[bool]
    unadjusted_error_mm: float


@cache
def judge() -> Callable[[Path, Path], dict[str, Any]]:
    return runpy.run_path(str(common.REFERENCE / "tools" / "referee.py"))["judge"]


def paper_sites() -> list[Site]:
    return [Site(common.REFERENCE / "sites" / f"{kind}.yaml", (5.0, 5.0)) for kind in KINDS]


def fresh_site(
    folder: Path, kind: str, seed: int, size: tuple[float, float] = (80, 60), sight: float = 5.0
) -> Site:
    grid, path = random_site(seed, *size, kind), folder / f"{kind}-{seed}-{size[0]:g}m.yaml"
    write_map(grid, path)
    return Site(path, random_start(grid, seed, SurveyRules().radius, (sight, 20.0)), sight)


def run_survey(site: Site, planner: PlannerName, seed: int, folder: Path) -> dict[str, Any]:
    rules = SurveyRules(baseline=(site.shortest_sight, 50.0), planner=planner)
    with warnings.catch_warnings(action="ignore"):
        grid = read_map(site.path, None)
    starts = place_fleet(grid, site.start, radius=rules.radius, baseline=rules.start_span)
    run_in_virtual_time(SimulatedSurvey(grid, site.path.name, starts, rules, seed, folder))
    return json.loads((folder / "result.json").read_bytes())


def judged(site: Site, planner: PlannerName, seed: int) -> Run:
    with tempfile.TemporaryDirectory() as name:
        result = run_survey(site, planner, seed, Path(name))
        verdict = judge()(site.path, Path(name) / "result.json")
    inside, scans = [], [step for step in result["steps"] if step["do"] == "scan"]
    unadjusted = 1000 * max(math.dist(scan["live_estimate"], scan["truth"]) for scan in scans)
    for scan in scans[1:]:
        error = np.subtract(scan["estimate"], scan["truth"])
        inside.append(bool(error @ np.linalg.solve(scan["covariance"], error) <= ELLIPSE_95))
    common.note(f"{site.path.stem}, {planner}, seed {seed}: {verdict['coverage_percent']}%")
    return Run(site.path.stem, planner, verdict, summarise(result), inside, unadjusted)


def run_all(jobs: Iterable[tuple[Site, PlannerName, int]]) -> list[Run]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(judged, *zip(*jobs, strict=True)))


def totals(runs: Sequence[Run]) -> dict[str, Any]:
    """A run that never reaches 99% counts with all its scans and metres."""
    own = [run.verdict for run in runs if run.planner == "default"]
    sums: dict[str, Any] = {}
    for planner in PLANNERS:
        verdicts = [run.verdict for run in runs if run.planner == planner]
        sums[planner] = {
            "scans_to_99": sum(v["scans_to_99"] or v["scans"] for v in verdicts),
            "metres_to_99": sum(v["metres_to_99"] or sum(v["metres"].values()) for v in verdicts),
            "worst_error_mm": sum(v["worst_error_mm"] for v in verdicts),
            "unadjusted": sum(run.unadjusted_error_mm for run in runs if run.planner == planner),
            "scans": sum(v["scans"] for v in verdicts),
            "metres": sum(sum(v["metres"].values()) for v in verdicts),
            "seconds": sum(run.summary.seconds for run in runs if run.planner == planner),
        }
    return sums | {
        "ratios": {key: sums["default"][key] / sums["paper"][key] for key in sums["paper"]},
        "least_coverage_percent": min(v["coverage_percent"] for v in own),
        "most_error_percent": max(v["worst_error_mm"] / 10 / v["metres"]["parent"] for v in own),
        "faults": sum(len(run.verdict["faults"]) for run in runs),
        "incomplete": sum(v["status"] != "complete" for v in own),
    }


def compare(scratch: Path, flags: Any) -> Part:
    seeds = range(flags.seed, flags.seed + flags.fresh)
    groups = {
        "three sites": paper_sites(),
        "fresh sites": [fresh_site(scratch, kind, seed) for seed in seeds for kind in KINDS],
    }
    runs = {
        name: run_all((s, p, n) for s in sites for p in PLANNERS for n in range(NOISE_SEEDS))
        for name, sites in groups.items()
    }
    runs["all"] = [run for group in runs.values() for run in group]
    found = {name: totals(group) for name, group in runs.items()}
    rows = [
        {
            "Sites": name,
            **{key: f"{ratio:.3f}" for key, ratio in sums["ratios"].items()},
            "Least coverage": f"{sums['least_coverage_percent']:.3f}%",
            "Error / distance": f"{sums['most_error_percent']:.4f}%",
            "Faults": str(sums["faults"]),
        }
        for name, sums in found.items()
    ]
    return found, rows


def honesty(scratch: Path, flags: Any) -> Part:
    """The errors of one survey go together, so it takes many small ones."""
    sites = [fresh_site(scratch, KINDS[n % 3], flags.seed + n, (24, 18), 1.5) for n in range(60)]
    runs = run_all((site, "default", seed) for seed, site in enumerate(sites))
    inside = [within for run in runs for within in run.inside_ellipse]
    share = 100 * statistics.mean(inside)
    row = {"Surveys": str(len(runs)), "Stations": str(len(inside)), "Inside": f"{share:.1f}%"}
    return {"stations": len(inside), "inside_95_percent": share}, [row]


def known_plans(scratch: Path, flags: Any) -> Part:
    verdicts = {}
    for site in paper_sites():
        out = scratch / f"plan-{site.path.stem}"
        words = ["plan", site.path, "--start", "5,5", "--baseline", "5:50", "--out", out]
        subprocess.run([sys.executable, "-m", "trigpoint", *words], check=True, stdout=sys.stderr)
        verdicts[site.path.stem] = judge()(site.path, out / "result.json")
    rows = [
        {
            "Plan": name,
            "Stations": str(verdict["scans"]),
            "Coverage": f"{verdict['coverage_percent']:.3f}%",
            "Faults": str(len(verdict["faults"])),
        }
        for name, verdict in verdicts.items()
    ]
    return verdicts, rows


def table(scratch: Path, flags: Any) -> Part:
    maps = common.REFERENCE / "data" / "maps"
    buildings = [Site(maps / f"{name}.yaml", start, 1.5) for name, start in BUILDINGS.items()]
    runs = run_all((site, p, 0) for site in [*buildings[::-1], *paper_sites()] for p in PLANNERS)
    rows = [
        {
            "Site": run.site,
            "Planner": run.planner,
            **figures(run.summary),
            "Coverage": f"{run.verdict['coverage_percent']:.3f}%",
            "Faults": str(len(run.verdict["faults"])),
        }
        for run in runs
    ]
    return {"runs": [asdict(run) for run in runs]}, rows


def timed(site: Site, warm_up: Site) -> dict[str, float]:
    """A step is drawing a scan, planning, and routing each move, with the transform beside it."""
    steps: list[float] = []
    transforms: list[float] = []
    free = ~read_map(site.path, None).solid

    def clocked(method: Callable[..., Any], begins_step: bool = False) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if begins_step:
                steps.append(0.0)
            if begins_step and len(transforms) < 20:
                began = time.process_time()
                ndimage.distance_transform_edt(free)
                transforms.append(time.process_time() - began)
            began = time.process_time()
            try:
                return method(*arguments)
            finally:
                steps[-1] += time.process_time() - began

        return call

    with tempfile.TemporaryDirectory() as name:
        run_survey(warm_up, "default", 0, Path(name) / "warm")
        clocks = {key: clocked(getattr(Planner, key), key == "add_scan") for key in TIMED}
        with patch.multiple(Planner, **clocks):
            began = time.process_time()
            result = run_survey(site, "default", 0, Path(name) / "timed")
            whole = time.process_time() - began - sum(transforms)
    return {
        "scans": len(steps),
        "coverage_percent": result["coverage_percent"],
        "step_ms": 1000 * statistics.median(steps),
        "step_in_transforms": statistics.median(steps) / statistics.median(transforms),
        "ms_per_scan": 1000 * whole / len(steps),
        "peak_memory_mb": common.peak_memory_mb(),
    }


def speed(scratch: Path, flags: Any) -> Part:
    small = fresh_site(scratch, "halls", 1, (14, 12), 1.5)
    sizes = (80, 60), (240, 180)
    sites = [*paper_sites(), *(fresh_site(scratch, "yard", flags.seed, size) for size in sizes)]
    found = {site.path.stem: common.in_fresh_process(timed, site, small) for site in sites}
    *_, usual, large = found.values()
    growth = {key: large[key] / usual[key] for key in ("step_ms", "ms_per_scan")}
    rows = [
        {"Site": name, **{k: f"{v:.5g}" for k, v in row.items()}} for name, row in found.items()
    ]
    rows.append(
        dict.fromkeys(rows[0], "")
        | {"Site": "nine times the area", **{k: f"{v:.2f}x" for k, v in growth.items()}}
    )
    return {"sites": found, "on_nine_times_the_area": growth}, rows


PARTS = {part.__name__: part for part in (compare, honesty, known_plans, table, speed)}


def main() -> int:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="default: every part")
    parser.add_argument("--seed", type=int, default=9000, help="of the first fresh site")
    parser.add_argument("--fresh", type=int, default=4, help="fresh sites of each kind")
    flags = parser.parse_args()
    if flags.fresh < 1 or flags.seed < 0:
        parser.error("--fresh must be 1 or more, and --seed 0 or more")
    if not (common.REFERENCE / "tools" / "referee.py").exists():
        parser.error("the referee is missing: set TRIGPOINT_DATA to the reference data's folder")
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in flags.only or PARTS:
            found[name], rows = PARTS[name](Path(scratch), flags)
            if not flags.json:
                common.print_table(rows)
    if flags.json:
        common.print_json(found)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
