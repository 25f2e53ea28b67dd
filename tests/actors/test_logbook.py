import asyncio

import pytest

from tests.judging import read_result
from tests.surveying import RULES, STARTS
from trigpoint.actors.coordinator.logbook import FileLogbook
from trigpoint.planning.accuracy import Adjustment, Placed
from trigpoint.planning.geometry import Pose
from trigpoint.runtime.files import InputError

SURE = [[1e-6, 0.0], [0.0, 1e-6]]


def in_a_new_life(folder, *calls):
    async def life():
        logbook = FileLogbook(folder, RULES, STARTS, {"site": "yard"})
        for method, *arguments in calls:
            await getattr(logbook, method)(*arguments)

    asyncio.run(life())


def test_steps_outlast_restarts_and_a_torn_line_and_count_once(tmp_path):
    move, scan = ("moved", "parent", [(3, 5), (4, 5)], 7), ("scanned", 0, (4.02, 5.01), SURE)
    in_a_new_life(tmp_path, move, move, ("sighted", "child1"))
    with (tmp_path / "journal/logbook.jsonl").open("a") as file:
        file.write('{"do": "sc')
    in_a_new_life(tmp_path, move, scan)
    in_a_new_life(tmp_path, scan, ("ended", "complete", []))
    steps = read_result(tmp_path)["steps"]
    assert [step["do"] for step in steps] == ["move", "sight", "scan"]
    assert steps[0]["path"] == [[3, 5], [4.02, 5.01]]
    assert [step["time"] for step in steps] == sorted(step["time"] for step in steps)


def test_the_result_holds_the_adjusted_station_and_the_live_one(tmp_path):
    station = Placed(0, Pose(4.0, 5.0), 0.0, [[1e-6, 0.0], [0.0, 4e-6]])
    ended = "ended", "stuck", [], Adjustment([station], 4, 2, 1.0, None, ["beware"])
    in_a_new_life(tmp_path, ("scanned", 0, (4.02, 5.01), SURE), ended)
    result = read_result(tmp_path)
    (scan,) = result["steps"]
    assert (scan["estimate"], scan["live_estimate"]) == ([4, 5], [4.02, 5.01])
    assert scan["ellipse"] == {"major_mm": 4.895, "minor_mm": 2.448, "direction_deg": 90}
    assert result["warnings"] == ["beware"]


def test_a_drive_that_went_unreported_leaves_no_gap(tmp_path):
    drives = [("moved", "child1", [(x, 7), (x + 1, 7)], x) for x in (2, 5)]
    in_a_new_life(tmp_path, *drives, ("ended", "stopped", []))
    first, second = (step["path"] for step in read_result(tmp_path)["steps"])
    assert (first, second) == ([[1.5, 7], [2, 7], [3, 7], [5, 7]], [[5, 7], [6, 7]])


@pytest.mark.parametrize(("text", "cause"), [('{"format": 2}\n', "newer"), ("[\n", "damaged")])
def test_a_file_that_cannot_be_read_is_kept(tmp_path, text, cause):
    (path := tmp_path / "journal/logbook.jsonl").parent.mkdir()
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        in_a_new_life(tmp_path, ("sighted", "child1"))
    assert path.read_text() == text
