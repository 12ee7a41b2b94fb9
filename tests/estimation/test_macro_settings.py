import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.estimation.capacity.choice import evidence_fields
from cellgraph.estimation.capacity.mills_zambreno import MacroFilter
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.options import Options

CELL = load_cell("advisor")


def macro(**settings):
    return MacroFilter(CELL, 1, Options(capacity_ah=1, capacity_settings=settings))


def test_a_sure_start_gives_the_linear_kalman_step():
    given = macro(start_std=0.01, soc_std=0.01, forgetting=1, alpha=1e-4, warm_up_epochs=0)
    names = evidence_fields(CELL.build())
    for soc, charge_ah, readings in ((1.0, 0.0, 1200), (0.4, -0.5, 2400)):
        seen = {"soc": soc, "charge_ah": charge_ah, "readings": readings, "temperature_c": 25}
        capacity_ah = given.update(readings, np.array([[seen.get(one, 0.0)] for one in names]))[0]
    assert capacity_ah == pytest.approx(1 - 0.1 * 0.5 / (0.5**2 + 1), abs=1e-4)


def test_sigma_points_without_a_capacity_are_refused():
    with pytest.raises(InputError, match="alpha times most_std"):
        macro(most_std=1)
