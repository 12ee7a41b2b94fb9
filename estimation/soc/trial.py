"""A trial run of a user's model or filter, so that a wrong index is refused before it runs."""

from collections.abc import Callable

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.estimation.models.base import Model

# Time (s), C-rate, uncounted time so far (s): a start at rest, both directions, and a gap.
_ROWS = np.array([[0, 0, 0], [1, -1, 0], [2, -1, 0], [3, 0.5, 0], [9000, 0, 8997], [9001, 0, 8997]])


def try_out(run: Callable[[Samples], object], model: Model, cells: int) -> None:
    """Pass a few samples that reach every hook to `run`. The caller undoes what they change."""
    time_s, c_rate, uncounted_s = _ROWS.T
    current_a = c_rate * model.cell.capacity_ah
    each = np.ones((len(time_s), cells))
    voltage_v = model.cell.ocv(0.5) * each
    voltage_v[2] = np.nan
    totals = np.cumsum(current_a) / 3600, uncounted_s
    try:
        run(Samples(time_s, current_a, *totals, voltage_v, 25 * each, 0 * each))
    except IndexError as error:
        raise InputError(
            f"your model or estimator fails a trial run: {error}. A model has room only for the "
            f"states ({len(model.states)}), outputs ({len(model.outputs)}), memory "
            f"({len(model.memory)}), coefficients ({model.coefficients}) and published "
            f"({len(model.published)}) that it declares, and an estimator for its points, work "
            "and kept"
        ) from None
