"""Surveys of 3D sites, judged by the referee. Other flags go to `trigpoint survey`."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from refereed import Figures, Site, as_row, measure, survey

import common

SITES = common.REFERENCE / "sites3d"
REFEREE = common.REFERENCE / "tools" / "referee3d.py"
# Each file's start, and the scans in which a planner that knew the site saw 99% of it.
REFERENCE_SITES = {
    "works.ply": ("4,4", 4),
    "campus.ply": ("4,4", 7),
    "warehouse.ply": ("0,0", 3),
    "office.dae": ("0,0", 5),
    "farm.ply": ("0,0", 10),
    "garage.dae": ("0,0", None),
}
LEAST = {"coverage_percent": 99.0}
MOST = {"worst_error_mm": 30.0, "cloud_p95_mm": 15.0, "stray_percent": 0.05, "memory_mb": 2000.0}
LEAST_SPEED = 50.0  # Times real time, on campus.
MOST_MEMORY_RATIO = 1.25  # For a cloud four times the size.
COLUMNS = {
    "coverage_percent": ("Coverage", "{:.2f}%"),
    "surface_percent": ("Surfaces", "{:.1f}%"),
    "worst_error_mm": ("Worst error", "{:.1f} mm"),
    "cloud_p95_mm": ("Cloud p95", "{:.1f} mm"),
    "stray_percent": ("Stray", "{:.3f}%"),
    "scans": ("Scans", "{}"),
    "fewest_scans": ("If known", "{}"),
    "metres": ("Metres", "{:.0f}"),
    "hours": ("Hours", "{:.2f}"),
    "speed": ("Speed", "{:.0f}x"),
    "memory_mb": ("Memory", "{:.0f} MB"),
}


def draw_site(seed: int | None, folder: Path) -> Site:
    """The site of a seed, or else the built-in one."""
    from trigpoint.maps.meshes.write import write_mesh
    from trigpoint.sim.survey.ground_sites import (
        BUILTIN_GROUND_START,
        builtin_ground,
        random_ground,
    )

    mesh, (x, y) = (builtin_ground(), BUILTIN_GROUND_START) if seed is None else random_ground(seed)
    path = folder / ("builtin.ply" if seed is None else f"seed{seed}.ply")
    write_mesh(mesh, path)
    return Site(path, f"{x},{y}")


def misses(run: Figures) -> list[str]:
    """The figures that miss their aims. A building of several storeys need only do no harm."""
    missed = [name for name in ("error", "faults") if run.get(name)]
    if "error" in run or run["site"] == "garage":
        return missed
    least = LEAST | ({"speed": LEAST_SPEED} if run["site"] == "campus" else {})
    missed += ["status"] if run["status"] != "complete" else []
    missed += [name for name, aim in least.items() if run[name] < aim]
    return missed + [name for name, aim in MOST.items() if run[name] > aim]


def memory_growth(site: Site, passed_on: list[str], timeout: float) -> Figures:
    """Peak memory over a whole survey, against that over its first quarter."""
    import laspy

    def run(*budget: str) -> Figures:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "run"
            figures = survey(site, folder, [*passed_on, *budget], timeout)
            if "error" in figures:
                raise SystemExit(f"error: the survey of {site.name} failed: {figures['error']}")
            with laspy.open(folder / "cloud.laz") as cloud:
                points = cloud.header.point_count
        return {"points": points, "hours": figures["hours"], "memory_mb": figures["memory_mb"]}

    whole = run()
    part = run("--time-budget", f"{whole['hours'] * 60 / 4:.1f}m")
    ratios = {f"{name}_ratio": whole[name] / part[name] for name in ("points", "memory_mb")}
    return {"site": site.name, "whole": whole, "part": part, **ratios}


def aims_row() -> dict[str, str]:
    aims = {"site": "Aim", "status": "complete", "faults": [], "missed": [], "speed": LEAST_SPEED}
    return as_row(aims | LEAST | MOST, COLUMNS)


def find_site(name: str, scratch: Path) -> Site:
    if name == "builtin":
        return draw_site(None, scratch)
    if name.removeprefix("seed").isdecimal():
        return draw_site(int(name.removeprefix("seed")), scratch)
    for file, (start, fewest_scans) in REFERENCE_SITES.items():
        if Path(file).stem == name:
            return Site(SITES / file, start, fewest_scans)
    raise LookupError(name)


def main() -> int:
    references = [Path(file).stem for file in REFERENCE_SITES]
    parser = common.make_parser(__doc__)
    parser.allow_abbrev = False  # Or `--seed`, which is the survey's, would mean `--seeds`.
    parser.add_argument(
        "--only", nargs="+", metavar="NAME",
        help=f"of {', '.join(references)}, builtin, seeds, seed0, seed1 and so on, and memory",
    )  # fmt: skip
    parser.add_argument("--seeds", type=int, default=30, metavar="N", help="default: 30")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="at once; default: 2")
    parser.add_argument(
        "--timeout", type=float, default=1800, metavar="S", help="for a survey; default: 1800"
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the report of each failure")
    parser.add_argument("--memory-site", default="works", metavar="NAME", help="default: works")
    flags, passed_on = parser.parse_known_args()
    if min(flags.seeds, flags.first_seed, flags.jobs - 1) < 0 or not flags.timeout > 0:
        parser.error("--jobs and --timeout must be above 0, and seeds not below it")
    if not REFEREE.exists():
        parser.error(f"there is no {REFEREE}. Set TRIGPOINT_DATA to the reference folder.")
    wanted = flags.only or [*references, "seeds", "memory"]
    seeds = [f"seed{flags.first_seed + k}" for k in range(flags.seeds)]
    names = [name for each in wanted for name in {"seeds": seeds, "memory": []}.get(each, [each])]
    with tempfile.TemporaryDirectory() as scratch:
        try:
            sites = [find_site(name, Path(scratch)) for name in names]
            memory_site = find_site(flags.memory_site, Path(scratch))
        except LookupError as error:
            parser.error(f"there is no site named {error}. See --help.")
        common.note("warming up: the planner is compiled once, and that is not timed")
        small = draw_site(None, Path(scratch))
        survey(small, Path(scratch) / "warm", ["--time-budget", "10m"], flags.timeout)
        shutil.rmtree(Path(scratch) / "warm", ignore_errors=True)
        with ThreadPoolExecutor(flags.jobs) as pool:
            runs = list(
                pool.map(lambda site: measure(site, flags, passed_on, misses, COLUMNS), sites)
            )
        growth = memory_growth(memory_site, passed_on, flags.timeout) if "memory" in wanted else {}
    if flags.json:
        common.print_json({"runs": runs, "memory_growth": growth or None})
    else:
        if runs:
            common.print_table([*(as_row(run, COLUMNS) for run in runs), aims_row()])
            print(f"{sum(not run['missed'] for run in runs)} of {len(runs)} sites meet every aim.")
        if growth:
            print(
                f"On {growth['site']}, {growth['points_ratio']:.1f} times the points take "
                f"{growth['memory_mb_ratio']:.2f} times the memory. The aim is {MOST_MEMORY_RATIO}."
            )
    grows = growth.get("memory_mb_ratio", 0) > MOST_MEMORY_RATIO
    return int(grows or any(run["missed"] for run in runs))


if __name__ == "__main__":
    raise SystemExit(main())
