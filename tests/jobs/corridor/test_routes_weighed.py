import html
import re

from tests.judging import trigpoint
from trigpoint.actors.corridor.coordinator import plan_trip
from trigpoint.actors.corridor.memory import KnownCorridor
from trigpoint.actors.corridor.routing import PACE
from trigpoint.jobs.corridor.report.routes import RouteChoice, choice_card
from trigpoint.report.page import write_report


def corridor(name, ends, cells, percent=0.0, blocked=False):
    return KnownCorridor(name, *ends, 3.0 * cells, 2.0, 3.0, (percent,) * cells, blocked=blocked)


def card(known, blocked=()):
    legs = plan_trip(known, blocked, "a", "c", PACE)
    return choice_card(RouteChoice("run", known, blocked, "a", "c", PACE, legs))


def rows(page):
    tables = "".join(re.findall('<table class="routes">.*?</table>', page))
    found = (re.findall("<td>(.*?)</td>", row) for row in tables.split("<tr>"))
    return [list(map(html.unescape, row)) for row in found if row]


def test_each_route_has_its_cost_and_a_verdict():
    known = [
        corridor("<b>", "ac", 3, 40.0),
        corridor("shut", "ac", 1, blocked=True),
        corridor("one", "ab", 2),
        corridor("two", "cb", 2),
    ]
    assert "<b>" not in card(known)
    assert rows(card(known)) == [
        ["one → two", "12.0", "4 of 4", "12.0", "0.00", "12.0", "Chosen"],
        ["<b>", "9.0", "3 of 3", "12.6", "3.60", "14.4", "2.4 s dearer"],
        ["shut", "3.0", "1 of 1", "3.0", "0.00", "3.0", "shut was remembered as blocked"],
    ]


def test_a_corridor_remembered_as_blocked_is_tried_when_no_other_is_left():
    known = [corridor("old", "ac", 2, blocked=True), corridor("new", "ac", 1)]
    page = card(known, ("new",))
    assert [row[-1] for row in rows(page)] == ["Chosen", "new was found blocked"]
    assert "tried again" in page and "No open route" in card(known, ("new", "old"))


def test_a_trip_shows_its_first_choice_and_the_one_after_a_blockage(tmp_path):
    layout, out = tmp_path / "layout.toml", tmp_path / "out"
    ends = 'from = "a"\nto = "b"\nwidth = 2\n'
    box = '{ x = 2, wall = "left", along = 0.6, across = 2 }'
    layout.write_text(
        f"version = 1\nspeed = 1.0\n[corridors.short]\n{ends}length = 3\nboxes = [{box}]\n"
        f"[corridors.long]\n{ends}length = 4\n"
    )
    assert trigpoint("corridor", "run", layout, "--from=a", "--to=b", "--out", out) == 0
    assert [(row[0], row[-1]) for row in rows((out / "report.html").read_text())] == [
        ("short", "Chosen"),
        ("long", "1.6 s dearer"),  # A metre unmeasured: 1 / 0.7 + 0.1 + 0.5 * 0.1 s.
        ("long", "Chosen"),
        ("short", "short was found blocked"),
    ]
    for trace in out.glob("*.mcap"):
        trace.unlink()
    assert "traces, which are not in its folder" in write_report(out).read_text()
