"""Surveys of real and furnished floors, and of sites with people, judged by the referees.

Other flags go to `trigpoint survey`.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from refereed import Figures, Site, as_row, measure

import common

FLOORS = {
    "ipa/office_a": "8.47,17.48",
    "ipa/nlb": "24.38,39.03",
    "ipa/freiburg79": "32.73,11.48",
    "ipa/office_c": "64.23,19.48",
    "stata/stata_basement": "-20.12,-0.19",
    "willow/willow-2010-02-18-0.10": "17.45,16.35",
    "willow/willow-full": "17.45,16.35",
    "nav2/depot": "4.62,7.72",
    "nav2/warehouse": "-3.14,3.09",
}
PEOPLED = {"works.ply": "4,4", "office.dae": "0,0"}
LEAST_JOINED = {"nlb": 88.0, "office_a": 94.0, "freiburg79": 75.0, "office_c": 60.0}
MOST_HOURS_RATIO = 1.3  # with six people, to the empty site
INSIDE = (92.0, 98.0)  # [%] of stations, in their 95% ellipses
COLUMNS = {
    "collisions": ("Collisions", "{}"),
    "coverage_percent": ("Coverage", "{:.2f}%"),
    "joined_percent": ("Joined", "{:.1f}%"),
    "worst_error_mm": ("Worst error", "{:.1f} mm"),
    "stray_percent": ("Stray", "{:.3f}%"),
    "scans": ("Scans", "{}"),
    "metres": ("Metres", "{:.0f}"),
    "hours": ("Hours", "{:.2f}"),
}


def misses(run: Figures) -> list[str]:
    missed = [name for name in ("error", "faults", "collisions") if run.get(name)]
    if "error" in run:
        return missed
    if "stray_percent" in run:
        least, most = {"coverage_percent": 99.0}, {"stray_percent": 0.1}
    else:
        joined = LEAST_JOINED.get(run["site"].split()[0], 0.0)
        least, most = {"coverage_percent": 99.5, "joined_percent": joined}, {"worst_error_mm": 30.0}
    missed += ["status"] if run["status"] != "complete" else []
    missed += [name for name, aim in least.items() if run[name] < aim]
    return missed + [name for name, aim in most.items() if run[name] > aim]


def drawn_floor(seed: int, folder: Path) -> Site:
    from furnished_floors import furnished_floor

    from trigpoint.maps.occupancy.write import write_map

    grid, (x, y) = furnished_floor(seed)
    write_map(grid, folder / f"furnished{seed}.yaml")
    return Site(folder / f"furnished{seed}.yaml", f"{x},{y}")


def all_sites(seeds: list[int], drawn: int, scratch: Path) -> list[Site]:
    maps, meshes = common.REFERENCE / "data" / "maps", common.REFERENCE / "sites3d"
    sites = [
        Site(maps / f"{name}.yaml", start, flags=("--seed", str(seed)), label=f" {seed}")
        for seed in seeds
        for name, start in FLOORS.items()
    ]
    scenario = scratch / "people.toml"
    scenario.write_text("version = 1\npeople = 6\n")
    for name, start in PEOPLED.items():
        empty = Site(meshes / name, start)
        sites += [empty, replace(empty, flags=("--scenario", str(scenario)), label=" with people")]
    return sites + [drawn_floor(seed, scratch) for seed in range(drawn)]


def main() -> int:
    parser = common.make_parser(__doc__)
    parser.allow_abbrev = False
    parser.add_argument("--only", nargs="+", metavar="NAME", help="those whose names start so")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], metavar="N")
    parser.add_argument("--drawn", type=int, default=8, metavar="N", help="floors; default: 8")
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="at once; default: 2")
    parser.add_argument("--timeout", type=float, default=1800, metavar="S", help="for a survey")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the report of each failure")
    flags, passed_on = parser.parse_known_args()
    if not (common.REFERENCE / "tools").exists():
        parser.error("there are no referees. Set TRIGPOINT_DATA to the reference folder.")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(flags.jobs) as pool:
        sites = all_sites(flags.seeds, flags.drawn, Path(scratch))
        sites = [site for site in sites if site.name.startswith(tuple(flags.only or [""]))]
        if not sites:
            parser.error("no site's name starts as --only says")
        runs = list(pool.map(lambda site: measure(site, flags, passed_on, misses, COLUMNS), sites))
    hours = {run["site"]: run["hours"] for run in runs if "hours" in run}
    ratios = {
        name: hours[f"{name} with people"] / empty
        for name, empty in hours.items()
        if f"{name} with people" in hours
    }
    inside, ellipses = (sum(run.get(name, 0) for run in runs) for name in ("inside", "ellipses"))
    share = 100 * inside / max(ellipses, 1)
    if flags.json:
        common.print_json({"runs": runs, "hours_ratios": ratios, "inside_percent": share})
    else:
        common.print_table([as_row(run, COLUMNS) for run in runs])
        print(f"{sum(not run['missed'] for run in runs)} of {len(runs)} runs meet every aim.")
        print(f"{share:.1f}% of {ellipses} stations lie inside their ellipses.")
        for name, ratio in ratios.items():
            print(f"With six people, {name} takes {ratio:.2f} times the hours.")
    is_slow = max(ratios.values(), default=0) > MOST_HOURS_RATIO
    return int(is_slow or not INSIDE[0] <= share <= INSIDE[1] or any(r["missed"] for r in runs))


if __name__ == "__main__":
    raise SystemExit(main())
