import json

import numpy as np
import pytest
from everyday import LFP, pack_log

from cellgraph.common.errors import InputError
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.pack_model import PackModel


@pytest.fixture(scope="module")
def model():
    learner = Learner(LFP, 4)
    learner.add(pack_log(2).samples)
    return learner.fit()


def test_its_text_keeps_every_bit(model):
    again = PackModel.from_text(model.to_text())
    assert again.to_text() == model.to_text()
    np.testing.assert_array_equal(again.cells[1:3].deviation_v, model.cells.deviation_v[1:3])
    assert (again.chemistry, again.nameplate_ah) == (LFP.name, 100)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda saved: saved.update(version=3),
        lambda saved: saved.pop("ocv"),
        lambda saved: saved["cells"]["soc"].pop(),
        lambda saved: saved["cells"].update(soc=[np.nan] * 4),
        lambda saved: saved["cells"].update(soc={}),
    ],
)
def test_a_damaged_one_is_refused(model, spoil):
    saved = json.loads(model.to_text())
    spoil(saved)
    with pytest.raises(InputError, match="damaged or of another version"):
        PackModel.from_text(json.dumps(saved))
