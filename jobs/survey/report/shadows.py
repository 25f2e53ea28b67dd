"""The report's account of the surfaces that the cloud lacks, where a survey was to cover them."""

import math
from collections.abc import Iterator

from trigpoint.report.parts import Result, html_table, place_text, section
from trigpoint.report.viewport import Viewport

LISTED = 20
NO_SHADOWS = "No shadow of 0.25 m² or more is left in view of the floor."
SCOPE = (
    "These are the fleet's estimates, for walls, ceilings and objects in view of floor that it "
    "could reach. Each is a purple ring on the map."
)


def shadows_left(result: Result) -> str:
    if not (shadows := result["shadows"]):
        return NO_SHADOWS
    area, places = sum(shadow["area_m2"] for shadow in shadows), len(shadows)
    return f"Shadows left: about {area:,.1f} m² of surface in {places} place{'s' * (places > 1)}."


def shadows_card(result: Result) -> str:
    if (shadows := result.get("shadows")) is None:
        return ""
    rows = [
        (f"S{number}", place_text(shadow["centre"]), f"{shadow['area_m2']:.1f} m²")
        for number, shadow in enumerate(shadows[:LISTED], 1)
    ]
    more = f" The {LISTED} largest are listed." if len(shadows) > LISTED else ""
    table = f"<p>{SCOPE}{more}</p>" + html_table(("Mark", "x, y, z (m)", "Area"), rows)
    return section("Shadows", shadows_left(result), table if rows else "")


def shadows_key(result: Result) -> str:
    return (
        '<label class="at-end"><input type="checkbox" id="show-shadows" checked>'
        '<i class="key shadow"></i>shadows</label>'
    ) * bool(result.get("shadows"))


def shadow_marks(result: Result, frame: Viewport) -> Iterator[str]:
    for number, shadow in enumerate(result.get("shadows") or (), 1):
        area, is_listed = shadow["area_m2"], number <= LISTED
        ring = f'<circle r="{min(11 * is_listed + 3 + 2 * math.sqrt(area), 22):.0f}"/>'
        title = f"Shadow of {area:.1f} m² at {place_text(shadow['centre'])}"
        yield frame.marker(shadow["centre"], "shadow", title, ring, f"S{number}" * is_listed)
