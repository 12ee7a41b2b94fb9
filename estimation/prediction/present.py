"""A prediction from where a pack's estimator stands, with all that it has learnt."""

from cellgraph.common.errors import InputError
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.model import Rc
from cellgraph.estimation.models.rc.parameters import BRANCHES
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.estimation.prediction.predictor import Load, Prediction, Predictor, Start

_CIRCUIT = [slots.WIDE, slots.NARROW, *range(slots.BRANCH_A, slots.BRANCH_A + BRANCHES)]


def predict_from(estimator: PackEstimator, setup: PackSetup, load: Load) -> Prediction:
    filters, learnt, limits = estimator.soc, estimator.capacity.learnt, setup.cell.limits
    seen = dict(zip(filters.evidence_fields, filters.evidence(), strict=True))
    if not seen["readings"].all():
        raise InputError("a prediction needs a reading of every cell: call step or run first")
    circuit = filters.state()["memory"][_CIRCUIT] if isinstance(filters.model, Rc) else None
    model = learnt.as_cell(setup.cell).build() if learnt else filters.model
    limits_v = limits.min_voltage_v, limits.max_voltage_v
    predictor = Predictor(model, setup.window, setup.series, limits_v)
    return predictor.predict(Start(filters.present(), seen["temperature_c"], circuit), load)
