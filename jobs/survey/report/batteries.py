"""The report's card on the batteries."""

from collections.abc import Mapping
from typing import Any

from trigpoint.report.figures import ABSENT, duration
from trigpoint.report.parts import html_table, html_text, section

EVENTS = {
    "start": "Start",
    "parked": "Home to charge",
    "resumed": "Set out again",
    "end": "End",
}


def batteries_card(result: Mapping[str, Any]) -> str:
    if not (batteries := result.get("batteries")):
        return ""
    robots, readings = list(result["robots"]), batteries["readings"]
    rows = [
        (
            duration(reading["time"]),
            EVENTS.get(reading["event"], "Scan"),
            *(_percent(reading["percent"].get(robot)) for robot in robots),
        )
        for reading in readings
    ]
    stops = sum(reading["event"] == "parked" for reading in readings)
    notes = [f"Each robot's charge, by its own gauge. Stops to charge: {stops}."]
    notes += [
        f"{flat['robot']} ran flat at {duration(flat['time'])}."
        for flat in batteries.get("ran_flat", ())
    ]
    table = html_table(("Time", "When", *robots), rows)
    return section("Batteries", html_text(" ".join(notes)), table)


def _percent(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.0f}%"
