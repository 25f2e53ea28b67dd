"""A simulated scenario on the site plan: its true doors and glass, and where people stood."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from trigpoint.report.viewport import Viewport

LAYERS = {
    "people": ("person", "a person stood"),
    "doors": ("door", "door"),
    "glass": ("pane", "glass"),
}
"""By field of result.json, the CSS class and the legend's words."""


def scenario_shapes(result: Mapping[str, Any], frame: Viewport) -> str:
    stops = {
        tuple(corner[1:]): None
        for person in result.get("people") or []
        for corner, following in pairwise(person["path"])
        if corner[1:] == following[1:]
    }
    lines = {"person": [(stop, stop) for stop in stops]}  # A round cap makes each a dot.
    for field in ("doors", "glass"):
        lines[LAYERS[field][0]] = [(one["from"], one["to"]) for one in result.get(field) or []]
    return "".join(
        f'<path class="{kind}" d="{"".join(f"M{frame.points(ends)}" for ends in drawn)}"/>'
        for kind, drawn in lines.items()
        if drawn
    )


def scenario_legend(result: Mapping[str, Any]) -> str:
    return "".join(
        f'<span><i class="key {kind}"></i>{words}</span>'
        for field, (kind, words) in LAYERS.items()
        if result.get(field)
    )
