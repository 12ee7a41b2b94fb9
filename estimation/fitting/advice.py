"""What the logs cannot support, and the further test that would help most."""

import logging

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.fitting import coverage
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.fitting.surface import Surfaces

log = logging.getLogger(__name__)

POOR_V, USELESS_V = 0.04, 0.15  # typical error: a warning, a refusal
LEAST_SOC_RANGE = 0.6
OFF_NAMEPLATE = 0.2  # a cell that has lost this share counts as worn out
SURE_EMPTY = 0.01  # an `empty_error` that no longer matters beside the others
LEAST_RANGE_C = 15.0


def check_fit(data: Dataset, held_out_v: Array, nameplate_ah: float | None) -> None:
    typical_v = 1.48 * float(np.median(np.abs(held_out_v)))
    advice = "check that all logs are of one type of cell, with the right units and sign"
    if not typical_v < USELESS_V:
        raise InputError(f"no model fits: the typical error is {1e3 * typical_v:.0f} mV; {advice}")
    if typical_v > POOR_V:
        log.warning("the fit is poor, with a typical error of %.0f mV: %s", 1e3 * typical_v, advice)
    soc = np.concatenate([record.soc for record in data.records])
    if np.ptp(soc) < LEAST_SOC_RANGE:
        log.warning(
            "the dynamic logs cover only %.0f to %.0f %% SOC; elsewhere the model is a guess, "
            "with wide bounds",
            *100 * np.clip([soc.min(), soc.max()], 0, 1),
        )
    if soc.min() < -0.08 or soc.max() > 1.08:
        log.warning("the dynamic logs move more charge than the cell holds: %s", advice)
    if nameplate_ah and abs(data.capacity_ah / nameplate_ah - 1) > OFF_NAMEPLATE:
        log.warning(
            "the logs show %.4g Ah from full to empty, against a nameplate of %.4g Ah. The file "
            "has both; unless the cell is worn, check the current's unit and the nameplate",
            *(data.capacity_ah, nameplate_ah),
        )


def next_test(data: Dataset) -> str:
    """Empty if the logs lack nothing. The order is that of the SOC error that each lack causes."""
    soc = np.concatenate([record.soc for record in data.records])
    temperature_c = np.concatenate([record.temperature_c for record in data.records])
    middle = Surfaces(np.linspace(0.2, 0.9, 15), np.array([25.0]), soc, temperature_c)
    low_c, high_c = np.percentile(temperature_c, [1, 99])
    slow = "a discharge from full to empty and a charge back, at C/10 or slower (--ocv)"
    if data.empty_error > SURE_EMPTY:
        return f"{slow}, to find the true empty"
    if coverage.unstepped(data, middle).mean() > 0.3:
        return "a discharge with a 10 min rest after each tenth, to show how the voltage settles"
    if data.half_gap_v is None:
        return f"{slow}, to show the hysteresis"
    if high_c - low_c < LEAST_RANGE_C:
        return "the same dynamic test at the lowest temperature of use"
    return ""
