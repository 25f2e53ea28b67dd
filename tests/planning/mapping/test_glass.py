import numpy as np

from tests.surveying import RULES, floor_plan, outline_at
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.paths.routes import find_route


def test_glass_blocks_driving_but_not_sight_and_no_scan_clears_it():
    west, east, grid = (3.0, 5.0), (11.0, 5.0), floor_plan()
    site = OccupancyMap(RULES, west)
    site.add(outline_at(grid, west))
    assert find_route(site, west, east)
    pane = np.linspace((7.05, 0.3), (7.05, 9.7), 100)
    site.add_glass(pane)
    for place in ((6.0, 4.0), (5.0, 7.0)):
        site.add(outline_at(grid, place))
        assert find_route(site, west, east) is None
        assert has_sight_line(site, west, np.array([east]), (0.0, 50.0)).all()
        assert (site.to_grid().cells[site.index_of(pane)] == OCCUPIED).all()


def test_obstacles_last_until_the_next_are_set_and_are_never_written():
    west, east = (3.0, 5.0), (11.0, 5.0)
    site = OccupancyMap(RULES, west)
    site.add(outline_at(floor_plan(), west))
    line = np.linspace((7.05, 0.5), (7.05, 9.5), 100)
    site.set_obstacles(line)
    assert find_route(site, west, east) is None
    assert has_sight_line(site, west, np.array([east]), (0.0, 50.0)).all()
    assert (site.to_grid().cells[site.index_of(line)] == FREE).all()
    site.set_obstacles([])
    assert find_route(site, west, east) == [west, east]
