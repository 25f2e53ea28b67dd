import math

import pytest

from trigpoint.planning.discharge import Discharge, assumed_full, recharged, with_reading


def after(charges, resolution=0.0, battery=None, is_working=True):
    battery = battery or Discharge()
    for charge in charges:
        battery = with_reading(battery, charge, resolution, 10.0, is_working)
    return battery


def test_the_time_left_is_that_to_the_reserve_at_the_measured_drain():
    assert after([1.0]).seconds_left == math.inf
    assert after([0.05]).seconds_left == 0
    assert after([1.0, 0.99, 0.98]).seconds_left == pytest.approx(880)


@pytest.mark.parametrize("absurd", [None, math.nan, -0.1, 87.0, math.inf, 0.0, 0.5])
def test_one_absurd_reading_only_ages_the_last_good_one(absurd):
    battery = after([1.0, 0.99, absurd])
    assert (battery.charge, battery.age) == (0.99, 10)
    assert battery.seconds_left == pytest.approx(880)
    assert after([0.97], battery=battery).drain == pytest.approx(0.001)


def test_a_collapse_is_believed_the_second_time():
    battery = after([1.0, 0.99, 0.3, 0.3])
    assert battery.charge == 0.3
    assert battery.seconds_left < 10


def test_a_swap_in_the_field_keeps_the_drain():
    battery = after([0.4, 0.39, 0.38, 1.0, 1.0])
    assert (battery.charge, battery.drain) == (1.0, pytest.approx(0.001))


def test_a_pause_does_not_thin_the_drain():
    battery = after([0.99] * 100, battery=after([1.0, 0.99]), is_working=False)
    assert battery.drain == pytest.approx(0.001)


def test_a_weaker_battery_soon_outweighs_the_one_before():
    battery = after([1.0], battery=recharged(after([1.0, 0.99])), is_working=False)
    assert 0.0022 < after([1 - 0.03 * n for n in range(1, 25)], battery=battery).drain < 0.003


def test_a_battery_that_was_vouched_for_runs_down_by_the_clock():
    battery = after([None] * 30, battery=assumed_full(after([0.4, 0.39])))
    assert battery.seconds_left == pytest.approx(600)


def test_a_coarse_gauge_never_promises_more_than_there_is():
    battery, step = Discharge(), 1 / 11
    for seconds in range(0, 4800, 10):
        true = 1 - seconds / 5400
        battery = after([step * round(true / step)], step, battery)
        assert not seconds or battery.seconds_left < 5400 * (true - 0.05)
