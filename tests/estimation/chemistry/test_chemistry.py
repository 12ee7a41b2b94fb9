import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.chemistry import chemistries, chemistry_of
from cellgraph.estimation.models.tables import Ocv


@pytest.mark.parametrize("chemistry", chemistries(), ids=lambda chemistry: chemistry.name)
def test_a_generic_cell_is_of_its_own_chemistry_and_holds_the_usual_voltages(chemistry):
    cell, usual = load_cell(chemistry.generic_cell), chemistry.usual
    assert cell.chemistry is chemistry
    assert cell.limits.min_voltage_v <= usual.empty_v < usual.float_v <= usual.absorption_v
    assert usual.absorption_v <= usual.end_of_charge_v <= cell.limits.max_voltage_v


@pytest.mark.parametrize("name", ["panasonic_18650pf", "nissan_leaf"])
def test_a_fitted_cell_is_recognised(name):
    assert load_cell(name).chemistry.name == "nmc"


@pytest.mark.parametrize(
    ("voltage_v", "flat"),
    [([1.8, 2.2, 2.28, 2.4, 2.7], False), ([1.5, 2.7, 3.1, 3.6, 3.95], False),
     ([1.5, 1.85, 1.86, 1.88, 2.1], True)],
    ids=["lto", "sodium-ion", "lto against lfp"],
)  # fmt: skip
def test_another_chemistry_has_no_usual_voltages(voltage_v, flat):
    found = chemistry_of(Ocv(soc=[0, 0.3, 0.5, 0.8, 1], voltage_v=voltage_v))
    assert (found.name, found.usual, found.flat) == ("other", None, flat)
