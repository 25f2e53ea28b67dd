import json

import pytest

from tests.browser import PHONE, opened
from tests.test_recorded_runs import unpacked
from trigpoint.actors.rover import pilot
from trigpoint.actors.rover.decision import Decision
from trigpoint.jobs.rover.report.reasons import paired, reasons_for
from trigpoint.report.page import write_report


def reasons_in(folder):
    return reasons_for(folder, json.loads((folder / "result.json").read_text())["decision_log"])


def test_each_decision_of_an_old_drive_has_its_reason(tmp_path):
    reasons, missing = reasons_in(unpacked("rover", tmp_path))
    assert len(reasons) == 12 and all(reasons) and not missing
    # Its first leg goes from 3.5,4 to 4.2,3.43, with the goal due east.
    assert "A hazard blocks the line" in reasons[0] and "40° right" in reasons[0]
    assert [n for n, reason in enumerate(reasons) if "So it changes" in reason] == [1, 9]
    assert "114° left to look at unseen ground" in reasons[1]
    assert "cuts its route" in reasons[7] and "within 0.1 m" in reasons[-1]


def test_a_restart_is_given_as_the_reason_for_the_map(tmp_path):
    reasons, missing = reasons_in(unpacked("rover-faults", tmp_path))
    assert reasons[1].startswith("It takes over in mid-route") and not missing


def test_no_reason_is_given_for_what_todays_code_would_not_do(tmp_path, monkeypatch):
    monkeypatch.setattr(pilot, "EASY", -1.0)  # It would never hand back.
    reasons, missing = reasons_in(unpacked("rover", tmp_path))
    assert all(reasons[:8]) and not any(reasons[9:]) and "finds a difference" in missing


@pytest.mark.parametrize("content", [None, b"", b"not a trace"])
@pytest.mark.filterwarnings("ignore:.*not a Trigpoint trace")
def test_without_the_trace_the_report_says_why_it_has_no_reasons(tmp_path, content):
    folder = unpacked("rover", tmp_path)
    (folder / "rover.mcap").unlink()
    if content is not None:
        (folder / "rover.mcap").write_bytes(content)
    page = write_report(folder).read_text()
    assert page.count("No reason is known") == 12 + 2 and "missing or damaged" in page


def test_a_decision_that_the_trace_lost_shifts_no_other_reason():
    log = [{"by": "dem", "kind": "drive", "at": [x, 0]} for x in (0, 1, 1, 2)]
    notes = [(Decision("drive", "dem", reason=f"at {x}"), (x, 0)) for x in (0, 1, 2)]
    assert paired(log, notes) == ["at 0", "", "", "at 2"]


@pytest.mark.slow
def test_a_decision_is_picked_by_finger_button_and_row(tmp_path):
    folder = unpacked("rover", tmp_path)
    reasons, _ = reasons_in(folder)
    with opened(write_report(folder), PHONE, has_touch=True) as seen:
        page = seen.page
        dot = page.locator(".plan .decision circle").nth(8).bounding_box()
        page.touchscreen.tap(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
        assert page.inner_text("#title") == "Decision 9 of 12"
        page.tap("#back")
        assert page.inner_text("#why") == reasons[7]
        page.locator(".pick tbody tr").first.tap()
        assert page.inner_text("#why") == reasons[1]
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
        assert not seen.errors and not seen.outside_requests
