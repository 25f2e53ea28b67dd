"""A survey of a corridor finishes and comes home, however little room there is to pass."""

import json
import math

import numpy as np
import pytest

from trigpoint.cli.main import main
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.maps.occupancy.write import write_map


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "width", "flags"),
    [
        (40, 2.0, "--range 4"),
        (40, 2.0, "--range 6 --emulate"),
        (18, 1.6, "--range 6 --emulate"),
    ],
)
def test_a_corridor_is_finished_and_the_fleet_comes_home(tmp_path, length, width, flags):
    cells = np.full((round(20 * width), 20 * length), FREE, np.int8)
    site, out = tmp_path / "corridor.yaml", tmp_path / "out"
    write_map(Grid(np.pad(cells, 5, constant_values=OCCUPIED), 0.05), site)
    start = f"4,{0.25 + width / 2}"
    with pytest.raises(SystemExit, match="0"):
        main(["survey", str(site), "--start", start, "--return", "--out", str(out), *flags.split()])
    result = json.loads((out / "result.json").read_text())
    assert (result["status"], result["collisions"]) == ("complete", [])
    assert result["coverage_percent"] > 99.9
    ends = {step["robot"]: step["path"][-1] for step in result["steps"] if step["do"] == "move"}
    for name, end in ends.items():
        assert math.dist(end, result["robots"][name]["start"]) < 0.2
