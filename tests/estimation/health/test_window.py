import pytest
from everyday import LFP

from cellgraph.common.errors import InputError
from cellgraph.estimation.health.window import soc_window


def test_the_window_is_the_whole_cell_until_the_owner_narrows_it():
    assert soc_window(LFP) == (0, 1)
    empty, full = soc_window(LFP, 3.45, 3.0)
    assert 0.02 < empty < 0.07 and 0.975 < full < 0.995
    assert soc_window(LFP, empty_v=3.2).empty > 0.12


@pytest.mark.parametrize(
    ("full_v", "empty_v", "error"), [(55.2, None, "one cell's voltage"), (3.0, 3.45, "leave only")]
)
def test_a_packs_voltage_or_swapped_ends_are_refused(full_v, empty_v, error):
    with pytest.raises(InputError, match=error):
        soc_window(LFP, full_v, empty_v)
