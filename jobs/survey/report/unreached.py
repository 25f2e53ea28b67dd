"""The report's account of what a survey left unseen."""

from trigpoint.jobs.survey.report.drawing import letters, single_places
from trigpoint.jobs.survey.report.summary import JOINED, area_text, areas_by_reason, left_unseen
from trigpoint.planning.ending import ONE_LEVEL
from trigpoint.report.parts import Result, html_table, html_text, place_text, section

TITLE = "Not reached"
SHARES = (
    f"<i>Coverage</i> is the share seen of the floor that a robot can drive on. <i>{JOINED}</i> is "
    "that of all the floor joined to the start, however narrow the way."
)


def unreached_card(result: Result) -> str:
    shares = f"<p>{SHARES}</p>" if result.get("estimate") else ""
    if not result.get("unreached"):
        complete = result["status"] == "complete"
        note = "Nothing was set aside." if complete else "The survey ended early: grey is unseen."
        return section(TITLE, note, shares)
    note = left_unseen(result)
    if result["status"].startswith(ONE_LEVEL):
        note = f"This level is surveyed. Ground over or under it needs a survey of its own. {note}"
    if estimate := result.get("estimate"):
        note += f" The areas are estimates, which rest on {html_text(estimate['basis'])}."
    rows = [(area_text(area), places, why) for why, places, area in areas_by_reason(result)]
    by_reason = html_table(("Area", "Places", "Why"), rows, "why")
    return section(TITLE, note, shares + by_reason + _places(result))


def _places(result: Result) -> str:
    rows = [
        (
            letters(number),
            place_text(area["centre"]),
            area_text(area["area_m2"]),
            "" if area.get("width_m") is None else f"{area['width_m']:.2f} m",
            area["reason"],
        )
        for number, area in enumerate(single_places(result))
    ]
    slivers = [area for area in result["unreached"] if area.get("places", 1) > 1]
    notes = ["The letters are marked on the map."] if rows else []
    if slivers:
        count, total = (sum(area[key] for area in slivers) for key in ("places", "area_m2"))
        notes.append(f"{count} slivers, of {area_text(total)} together, are not listed one by one.")
    table = html_table(("Mark", "Place (m)", "Area", "Gap", "Why"), rows, "why") if rows else ""
    return f"<p>{' '.join(notes)}</p>{table}"
