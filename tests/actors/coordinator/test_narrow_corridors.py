"""Corridors 1 m wide, in which no robot can pass another: the status must be true."""

import numpy as np
import pytest

from tests.surveying import RULES, Fleet
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.planning.exploration.unseen_reasons import BEHIND_A_CHILD
from trigpoint.sim.survey.start import place_within_geofence


def survey(folder, start, *floors):
    """Each floor is (west, south, east, north), in metres."""
    cells = np.full((300, 700), OCCUPIED, np.int8)
    for west, south, east, north in floors:
        cells[10 * south : 10 * north, 10 * west : 10 * east] = FREE
    grid = Grid(cells, 0.1)
    fleet = Fleet(folder, grid, place_within_geofence(grid, start, RULES))
    return fleet.run(), fleet.result


def test_a_fleet_that_its_own_children_box_in_says_so(tmp_path):
    status, result = survey(tmp_path, None, (1, 1, 13, 2))
    assert status.status == "stuck"
    assert status.mapped_m2 < 5  # of 12
    assert [left["reason"] for left in result["unreached"]] == [BEHIND_A_CHILD] * 2
    assert "is not on the map" in result["warnings"][0]


def test_a_corridor_that_seems_to_close_in_the_distance_is_looked_at_from_nearer(tmp_path):
    status, result = survey(tmp_path, (3, 4), (1, 1, 7, 7), (7, 3, 47, 4), (47, 1, 55, 9))
    assert (status.status, result["collisions"]) == ("complete", [])
    assert result["coverage_percent"] > 99.5


@pytest.mark.slow
def test_a_large_site_is_not_complete_with_a_room_left_behind_a_winding_corridor(tmp_path):
    winding = (29, 3, 39, 4), (38, 3, 39, 15), (38, 14, 47, 15)
    status, result = survey(tmp_path, (15, 8), (1, 1, 29, 29), *winding, (47, 8, 67, 28))
    assert result["coverage_percent"] < 70
    assert status.status == "stuck"
