import math
from contextlib import suppress

import pytest
from hardware import Bench, Clock, pack_of, steady
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.drivers.ina import CHIPS, Ina, InaSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.ina import POWER_ON, InaEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.ina import InaNode
from cellgraph.sim.scenario import Scenario

INA228, INA226 = CHIPS["ina228"], CHIPS["ina226"]


def wired(chip, **driver):
    settings = InaSettings(chip=chip, shunt_ohm=0.002, current_sign="charging")
    rig = Rig(pack_of(1), Scenario(**steady(-1.5)), Clock(5.0))
    emulator = InaEmulator(rig, settings)
    driver = InaSettings(**settings.model_dump() | {"chip": driver.pop("named", chip)} | driver)
    return emulator, Link(Ina(driver, 1.0, EmulatedBus(rig, {0x40: emulator})), "charging")


def test_vectors():
    assert INA228.parse_shunt_v(bytes.fromhex("FFF380"), 0) == pytest.approx(-62.5e-6)
    assert INA228.parse_shunt_v(bytes.fromhex("FFF380"), 0x10) == pytest.approx(-15.625e-6)
    assert INA228.parse_bus_v(bytes.fromhex("3E8000")) == pytest.approx(50.0)
    assert INA226.parse_shunt_v(bytes.fromhex("FF38"), 0x4127) == pytest.approx(-500e-6)
    assert INA226.parse_bus_v(bytes.fromhex("2800")) == pytest.approx(12.8)


@pytest.mark.parametrize("chip", [INA228, INA226])
def test_rails_are_no_numbers(chip):
    ones = b"\xff" * chip.size
    assert math.isnan(chip.parse_shunt_v(b"\x7f" + ones[1:], 0))
    assert math.isnan(chip.parse_shunt_v(b"\x80" + bytes(chip.size - 1), 0))
    with pytest.raises(DeviceError):
        chip.parse_bus_v(ones)


@given(st.binary(min_size=3, max_size=3), st.integers(0, 0xFFFF))
def test_any_bytes_stay_within_the_converters_range(data, config):
    for chip, most_shunt_v, most_bus_v in (INA228, 0.16384, 102.4), (INA226, 0.08192, 40.96):
        assert not abs(chip.parse_shunt_v(data[: chip.size], config)) >= most_shunt_v
        with suppress(DeviceError):
            bus_v = chip.parse_bus_v(data[: chip.size])
            assert math.isnan(bus_v) or 0 <= bus_v < most_bus_v


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("sign", ["charging", "discharging"])
def test_one_cell_either_way_round(chip, sign):
    with Bench(InaNode, 1, chip=chip, current_sign=sign, emulator=steady(-1.5)) as bench:
        last = bench.run(5)
    assert last["current_a"] == pytest.approx(-1.5, abs=0.002)
    assert last["voltage_v"] == pytest.approx(bench.plant.voltage_v, abs=0.002)


@pytest.mark.parametrize(("chip", "averaged"), [("ina228", 0xB926), ("ina226", 0x4CDF)])
def test_averages_also_after_a_reset_unless_told_to_write_nothing(chip, averaged):
    emulator, link = wired(chip, average=False)
    assert link.read()
    assert POWER_ON[chip].items() <= emulator.words.items()
    emulator, link = wired(chip)
    for _ in range(2):
        assert link.read()
        assert emulator.words[CHIPS[chip].adc] == averaged  # 512 conversions
        emulator.reset()


def test_follows_a_range_that_another_program_set():
    emulator, link = wired("ina228")
    emulator.words[0] = 0x10
    assert link.read().current_a == pytest.approx(-1.5, abs=1e-4)
    emulator.words[1] = 0x0B68
    assert link.read() is None
    assert "not converting" in link.problem


@pytest.mark.parametrize(
    ("driver", "fix"), [({"named": "ina228"}, "check chip:="), ({"address": 0x41}, "no answer")]
)
def test_wrong_chip_or_address(driver, fix):
    _, link = wired("ina226", **driver)
    assert link.read() is None
    assert fix in link.problem
