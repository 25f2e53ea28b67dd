"""report.html for the corridor robot: each layout with its track, above its evaluation graph."""

import math
from itertools import groupby
from pathlib import Path

from trigpoint.actors.corridor.clutter import KIND_WORDS
from trigpoint.jobs.corridor.report.routes import routes_cards
from trigpoint.report.figures import duration
from trigpoint.report.parts import (
    Result,
    collisions_card,
    faults_card,
    fill,
    html_table,
    html_text,
    read_result,
    section,
    tiles,
    write_page,
)

WIDTH, LEFT, RIGHT = 480, 44, 8  # Of a drawing, and its margins, in its own units.
PLAN_HEIGHTS = (36, 110)
GRAPH_HEIGHT, GAP = 110, 20
MOST_DOTS = 80


def write_corridor_report(folder: Path | str) -> Path:
    """Draw a corridor run's `result.json` into `report.html` beside it."""
    result = read_result(Path(folder, "result.json"))
    return write_page(folder, "corridor job", lambda: _render(result, Path(folder)))


def _render(result: Result, folder: Path) -> str:
    passages = result["corridors"]
    percents = [percent for passage in passages for percent in _percents(passage)]
    # One scale for all graphs, so that they can be compared by eye.
    scale = (
        10 * math.floor((min([0, *percents]) + 2) / 10),
        10 * math.ceil(max([20, *percents]) / 10),
    )
    headline = {
        "Corridors": len({passage["name"] for passage in passages}),
        "Cells measured": f"{len(percents):,}",
    }
    if result["sonar"] != "real":  # Only a simulated world knows these.
        headline |= {
            "Duration": duration(result["seconds"]),
            "Collisions": len(result["collisions"]),
            "Emergency brakings": result["emergency_brakings"],
        }
    settings = [f"{result['sonar']} sonar", f"seed {result['seed']}"]
    if result.get("from"):
        settings.insert(0, f"from {result['from']} to {result['to']}")
    cards = "".join(_card(passage, scale) for passage in passages)
    return fill(
        "trigpoint.jobs.corridor.report",
        "corridor.html",
        "corridor",
        styles=("corridor.css",),
        site=html_text(result.get("site") or "Corridors"),
        status=html_text(result["status"]),
        tone="good" if result["status"] == "complete" else "warn",
        settings=html_text(" · ".join(settings)),
        headline=tiles(headline),
        routes=routes_cards(folder, result),
        sections=f'{collisions_card(result)}<div class="pair">{cards}</div>'
        + _summary(passages)
        + faults_card(result),
    )


def _percents(passage: Result) -> list[float]:
    percents = (cell["occupancy_percent"] for cell in passage["cells"])
    return [percent for percent in percents if percent is not None]


def _card(passage: Result, scale: tuple[int, int]) -> str:
    per_metre = (WIDTH - LEFT - RIGHT) / passage["length"]
    height = min(max(passage["width"] * per_metre, PLAN_HEIGHTS[0]), PLAN_HEIGHTS[1])
    drawing = (
        f'<svg class="chart corridor" viewBox="0 -3 {WIDTH} {height + GAP + GRAPH_HEIGHT + 28:.0f}"'
        ' role="img" aria-label="The layout and the track, above the occupancy of each cell">'
        f"{_plan(passage, per_metre, height)}"
        f"{_graph(passage, per_metre, height + GAP, scale)}</svg>"
    )
    note = f"{passage['from']} to {passage['to']}"
    if passage["cells"]:
        note += f" · {KIND_WORDS[passage['class']]}"
    if passage["outcome"] != "passed":
        note += f" · {passage['outcome']}"
    return section(html_text(passage["name"]), html_text(note), drawing)


def _plan(passage: Result, per_metre: float, height: float) -> str:
    def place(x: float, y: float) -> str:
        return f"{LEFT + x * per_metre:.1f},{height * (0.5 - y / passage['width']):.1f}"

    parts = [f'<path class="floor" d="M{LEFT},0H{WIDTH - RIGHT}V{height:.1f}H{LEFT}Z"/>']
    for x0, y0, x1, y1 in passage["boxes"]:
        corners = " ".join(place(x, y) for x, y in ((x0, y0), (x1, y0), (x1, y1), (x0, y1)))
        parts.append(f'<path class="box" d="M{corners}Z"/>')
    walls = "".join(f"M{LEFT},{y:.1f}H{WIDTH - RIGHT}" for y in (0, height))
    track = " ".join(place(x, y) for x, y in passage["track"])
    parts.append(f'<path class="wall" d="{walls}"/><polyline class="track" points="{track}"/>')
    return "".join(parts)


def _graph(passage: Result, per_metre: float, top: float, scale: tuple[int, int]) -> str:
    least, most = scale

    def level(percent: float) -> float:
        return top + GRAPH_HEIGHT * (most - percent) / (most - least)

    def middle(cell: Result) -> float:
        return float(LEFT + per_metre * (cell["start"] + cell["end"]) / 2)

    parts = []
    for percent in range(least, most + 1, 10 * math.ceil((most - least) / 50)):
        parts.append(
            f'<path class="rule" d="M{LEFT},{level(percent):.1f}H{WIDTH - RIGHT}"/><text '
            f'x="{LEFT - 4}" y="{level(percent) + 4:.1f}" text-anchor="end">{percent}%</text>'
        )
    for share, anchor in ((0, "start"), (0.5, "middle"), (1, "end")):
        metres = share * passage["length"]
        parts.append(
            f'<text x="{LEFT + metres * per_metre:.1f}" y="{top + GRAPH_HEIGHT + 20:.1f}" '
            f'text-anchor="{anchor}">{metres:,.1f} m</text>'
        )
    cells = passage["cells"]
    for measured, group in groupby(cells, lambda cell: cell["occupancy_percent"] is not None):
        if not measured:
            continue
        dots = [(middle(cell), cell["occupancy_percent"]) for cell in group]
        line = " ".join(f"{x:.1f},{level(percent):.1f}" for x, percent in dots)
        parts.append(f'<polyline points="{line}"/>')
        parts += [
            f'<circle cx="{x:.1f}" cy="{level(percent):.1f}" r="2.6">'
            f"<title>{percent:.1f}%</title></circle>"
            for x, percent in (dots if len(cells) <= MOST_DOTS else [])
        ]
    return "".join(parts)


def _summary(passages: list[Result]) -> str:
    rows = []
    for passage in passages:
        percents = _percents(passage)
        figures = ["", ""]
        if percents:
            figures = [f"{sum(percents) / len(percents):.1f}%", f"{max(percents):.1f}%"]
        size = f"{passage['length']:.1f} by {passage['width']:.2f} m"
        words = (passage["outcome"], KIND_WORDS[passage["class"]])
        rows.append((passage["name"], size, len(percents), *figures, *words))
    headings = ("Corridor", "Size", "Cells", "Mean", "Highest", "Outcome", "Class")
    note = "In the order driven." if rows else "None was entered."
    return section("Occupancy", note, html_table(headings, rows) if rows else "")
