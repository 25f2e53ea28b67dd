"""What scan matching costs: its share of a simulated survey, and its time as the scans add up."""

import math
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import common
from trigpoint.actors.coordinator import products, registration
from trigpoint.jobs.survey.simulation import SimulatedSurvey, run_in_virtual_time
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.pose_graph import PoseGraph
from trigpoint.planning.mapping.beams import SLICES, STEP, Station
from trigpoint.planning.mapping.surface_patches import surface_patches
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import ARC_SECOND, Sweep
from trigpoint.planning.rules import SurveyRules
from trigpoint.sim.survey.raised_map import RaisedMap
from trigpoint.sim.survey.scanner import ELEVATIONS
from trigpoint.sim.survey.sites import KINDS, random_site, random_start
from trigpoint.sim.survey.start import place_fleet

RULES = SurveyRules()
MOST_ADDED, MOST_GROWTH = 0.5, 1.5
SPACING = 5  # [m] between the stations, and between the pillars, of a hall
TRAVERSE_SIGMAS = np.array([0.002, 0.002, 0.0005, 30 * ARC_SECOND])
# The whole of the final adjustment is counted, though the sightings alone would need one too.
MATCHING = (
    (registration, "surface_patches"),
    (registration, "with_room"),
    (PoseGraph, "register"),
    (PoseGraph, "add"),
    (products, "adjust"),
)


def share_of_a_survey(kind: str, seed: int, size: tuple[float, float]) -> dict[str, Any]:
    """In processor time. Drawing a scan again, after stations have shifted, counts as matching."""
    spent, draws = [0.0], []

    def timed(function: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.thread_time()
            result = function(*arguments)
            seconds.append(time.thread_time() - began)
            return result

        return call

    grid = random_site(seed, *size, kind)
    start = random_start(grid, seed, RULES.radius, RULES.start_span)
    starts = place_fleet(grid, start, radius=RULES.radius, baseline=RULES.start_span)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for owner, name in MATCHING:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name), spent)))
        stack.enter_context(patch.object(Planner, "add_scan", timed(Planner.add_scan, draws)))
        began = time.process_time()
        run_in_virtual_time(SimulatedSurvey(grid, kind, starts, RULES, seed, folder))
        whole = time.process_time() - began
        scans = len(list(folder.glob("journal/*.scan")))
    matching = sum(spent) + sum(draws) * (1 - scans / len(draws))
    return {"site": kind, "scans": scans, "seconds": whole, "added": matching / (whole - matching)}


def hall(across: int) -> Grid:
    """With a pillar of some size beside each of so many stations each way."""
    draw, side = np.random.default_rng(0), 10 * SPACING
    cells = np.full((across * side + 4,) * 2, OCCUPIED, np.int8)
    cells[2:-2, 2:-2] = FREE
    for row, column in np.ndindex(across, across):
        (south, west), (tall, wide) = draw.integers(0, 6, 2), draw.integers(6, 14, 2)
        cells[row * side + south :][:tall, column * side + west :][:, :wide] = OCCUPIED
    return Grid(cells, 0.1)


def time_per_scan(scans: int) -> dict[str, Any]:
    """Up and down a hall, so that every scan closes a loop with the row before."""
    across = math.ceil(math.sqrt(scans))
    site = RaisedMap(hall(across), RULES.radius, RULES.scan_range, RULES.rig)
    graph, noise, azimuths = PoseGraph(RULES), np.random.default_rng(0), STEP * np.arange(SLICES)
    seconds, error = [], np.zeros(4)
    for number in range(scans):
        row, column = divmod(number, across)
        x, y = SPACING * (np.array([across - 1 - column if row % 2 else column, row]) + 0.6)
        heading = noise.uniform(-math.pi, math.pi)
        rows = np.tile((x, y, heading, 0.0), (SLICES, 1))
        sweep = Sweep(azimuths, ELEVATIONS, site.take_slices(rows, [], azimuths, ELEVATIONS, noise))
        truth, sigmas = np.array([x, y, 0.0, heading]), TRAVERSE_SIGMAS * (number > 0)
        believed = truth + error + noise.normal(0, sigmas)
        began = time.process_time()
        patches = surface_patches(sweep, Station(Pose(), 0.0, ()), RULES)
        scan = graph.register(number, number, believed, np.diag(sigmas**2), patches)
        graph.add(number, scan)
        seconds.append(time.process_time() - began)
        error = scan.place - truth
    return {"scans": scans, "ms_per_scan": 1000 * statistics.mean(seconds)}


def main() -> int:
    parser = common.make_parser(__doc__)
    parser.add_argument("--scans", type=int, default=40, help="the fewer of the two counts")
    flags = parser.parse_args()
    share_of_a_survey(KINDS[0], 0, (24, 18))  # So that no import or compilation is timed.
    surveys = [share_of_a_survey(kind, 1, (40, 30)) for kind in KINDS]
    few, many = (time_per_scan(count) for count in (flags.scans, 10 * flags.scans))
    growth = many["ms_per_scan"] / few["ms_per_scan"]
    if flags.json:
        common.print_json({"surveys": surveys, "few": few, "many": many, "growth": growth})
    else:
        added = f"at most {MOST_ADDED:.0%}"
        rows = [
            (f"Time added to {run['site']}, {run['scans']} scans", f"{run['added']:.0%}", added)
            for run in surveys
        ]
        rows += [
            (f"Time per scan, of {run['scans']}", f"{run['ms_per_scan']:.1f} ms", "")
            for run in (few, many)
        ]
        rows.append(("Their ratio", f"{growth:.2f}", f"at most {MOST_GROWTH}"))
        headings = "Figure", "Measured", "Aim"
        common.print_table([dict(zip(headings, row, strict=True)) for row in rows])
    return int(growth > MOST_GROWTH or any(run["added"] > MOST_ADDED for run in surveys))


if __name__ == "__main__":
    raise SystemExit(main())
