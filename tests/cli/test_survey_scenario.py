"""`trigpoint survey --scenario`, from the file to the results and the report."""

import re

import pytest

from tests.judging import read_result, trigpoint
from tests.surveying import two_rooms
from trigpoint.maps.occupancy.write import write_map

SHUT_IN = """version = 1
people = 1
doors = [{ from = [7.1, 4.0], to = [7.1, 6.0], closed = [[0, inf]] }]
glass = [{ from = [12.0, 0.0], to = [12.0, 3.0] }]
"""
CLOSET = """version = 1
people = 100
glass = [{ from = [4.4, 0], to = [4.4, 4.4] }, { from = [0, 4.4], to = [4.4, 4.4] }]
"""


def survey_with(folder, text, *flags):
    write_map(two_rooms(), folder / "site.yaml")
    (folder / "day.toml").write_text(text)
    files = (folder / "site.yaml", "--scenario", folder / "day.toml", "--out", folder / "out")
    return trigpoint("survey", *files, *flags)


def test_the_scenario_is_in_the_result_and_on_the_reports_map(tmp_path):
    assert survey_with(tmp_path, SHUT_IN, "--start", "3,3", "--coverage", "2") == 0
    result = read_result(tmp_path / "out")
    (person,), (door,) = result["people"], result["doors"]
    assert [person["path"][0][0], person["path"][-1][0]] == [0, result["seconds"]]
    assert door["closed"] == [[0, result["seconds"]]]
    assert result["glass"] == [{"from": [12, 0], "to": [12, 3]}]
    page = (tmp_path / "out" / "report.html").read_text()
    for kind in ("person", "door", "pane"):
        assert re.search(rf'<path class="{kind}" d="M-?\d', page)
        assert f'<i class="key {kind}">' in page


@pytest.mark.parametrize(
    ("text", "start", "complaint"),
    [
        ("version = 1\npeeple = 2", "3,3", "day.toml: `peeple` .*Did you mean `people`"),
        (SHUT_IN, "12.1,2", "--start 12.1,2 .*door or .*glass.*day.toml"),
        (CLOSET, "2,2", "no room for the scenario's `people = 100`"),
    ],
    ids=["key", "start", "crowd"],
)
def test_a_bad_scenario_is_refused_before_anything_is_written(
    tmp_path, capsys, text, start, complaint
):
    assert survey_with(tmp_path, text, "--start", start) == 2
    assert re.search(complaint, capsys.readouterr().err)
    assert not (tmp_path / "out").exists()
