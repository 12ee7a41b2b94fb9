import math

import pytest

from cellgraph.estimation.energy_counter import EnergyCounter


def counted(samples, counter=None):
    counter = counter or EnergyCounter(100.0)
    for sample in samples:
        counter.count(*sample)
    return counter


def test_each_way_has_its_own_total_and_a_cycle_is_a_nameplate_taken_out():
    counter = counted([(0, 7.0, 50.0), (3600, 47.0, 54.0), (7200, -3.0, 51.0)])
    assert counter.totals() == {"charged_wh": 2160, "discharged_wh": 2550, "cycles": 0.5}


def test_charge_that_moved_while_a_reading_was_missing_counts_afterwards():
    blind = [(1, 0.0, math.nan)] * 300 + [(1, math.nan, 50.0)] * 300
    counter = counted([(0, 0.0, 50.0), *blind, (1, -10.0, 50.0)])
    assert counter.discharged_wh == pytest.approx(500)


def test_a_count_that_is_reset_adds_nothing_and_nor_does_a_restart():
    first = counted([(0, 80.0, 50.0), (10, 80.1, 50.0), (10, 0.0, 50.0), (10, 0.1, 50.0)])
    second = EnergyCounter(100.0)
    second.resume(first.totals())
    counted([(0, -0.5, 50.0), (10, -0.4, 50.0)], second)
    assert second.totals() == pytest.approx({"charged_wh": 15, "discharged_wh": 0, "cycles": 0})
