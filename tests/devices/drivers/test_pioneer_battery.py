import asyncio

import pytest

from tests.surveying import Fleet
from trigpoint.common.errors import InputError
from trigpoint.devices.drivers.pioneer.battery import PioneerGauge, battery_state


@pytest.mark.parametrize(
    ("volts", "charge", "is_plugged_in"),
    [
        (0.0, None, False),
        (10.9, 0.0, False),
        (12.05, 0.5, False),
        (13.2, 1.0, False),
        (13.3, None, True),
        (25.5, None, False),
    ],
)
def test_a_voltage_as_a_charge(volts, charge, is_plugged_in):
    state = battery_state(volts)
    assert (state.charge, state.is_plugged_in) == (pytest.approx(charge), is_plugged_in)


def test_a_gauge_needs_a_pioneer():
    with pytest.raises(InputError, match="Name a pioneer"):
        PioneerGauge(object())


def test_the_sag_under_load_is_not_read_as_a_loss_of_charge(tmp_path):
    fleet = Fleet(tmp_path, emulate=True, battery=36_000)
    gauge, wheels = fleet.driver("parent_battery"), fleet.driver("parent_base").wheels

    async def script(client):
        assert (await gauge.read()).charge == 1
        await wheels.read()
        wheels.steer(0.2, 0, 6)
        await asyncio.sleep(3)
        assert (await wheels.probe())["battery_volts"] == 12.2
        assert (await gauge.read()).volts == 12.6

    fleet.run(script)
