"""From test logs to a cell: OCV and capacity, SOC labels, models, limits, and how good they are."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, Limits
from cellgraph.estimation.fitting import FITTERS, ocv, rc
from cellgraph.estimation.fitting.labels import label
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.models import model_class
from cellgraph.estimation.models.plant import Plant

log = logging.getLogger(__name__)

SCORED_SOC = (0.05, 0.95)  # as in Mills and Zambreno's Table I
POOR_V, USELESS_V = 0.04, 0.15  # typical error: a warning, a refusal
RECOUNT = 200  # samples; over many cycles a drifting count would pass for model error
LEAST_SOC_RANGE = 0.6
VOLTAGE_MARGIN_V, CURRENT_MARGIN = 0.05, 1.25  # of the limits, beyond what the tests did


@dataclass(frozen=True)
class Fit:
    cell: Cell
    data: Dataset
    errors_v: dict[str, list[Array]]  # by model and record: measured less simulated, open loop
    held_out_v: list[Array]  # the same for `rc`, from fits that did not see those samples

    def rmse_v(self, errors_v: list[Array], only: int | None = None) -> float:
        """Over 5 to 95 % SOC, for all records or one."""
        pairs = list(zip(self.data.records, errors_v, strict=True))
        scored = [
            error_v[(record.soc >= SCORED_SOC[0]) & (record.soc <= SCORED_SOC[1])]
            for record, error_v in (pairs if only is None else [pairs[only]])
        ]
        joined = np.concatenate(scored)
        return float(np.sqrt(np.mean(joined**2))) if len(joined) else np.nan


def fit_cell(
    name: str,
    slow: list[Record],
    dynamic: list[Record],
    models: Sequence[str] = ("rc", "arx"),
    progress: Callable[[str], None] = lambda stage: None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
) -> Fit:
    """Fit `models`, of which the first becomes the cell's default, to all records jointly.

    `settings` holds further arguments for the fitters, by model.
    """
    fitters = dict(_fitter(model) for model in models)
    progress("finding capacity, OCV and full charges")
    data = ocv.from_slow_tests(slow) if slow else ocv.from_dynamic_tests(dynamic)
    data = replace(data, records=[label(record, data) for record in dynamic])
    progress("fitting rc and measuring its errors")
    parameters, data, held_out_v = rc.fit_in_full(data)
    _judge(data, np.concatenate(held_out_v))
    fitted = {"rc": parameters}
    for section, fitter in fitters.items():
        if section not in fitted:
            progress(f"fitting {section}")
            fitted[section] = fitter(data, **(settings or {}).get(section, {}))
    limits = _limits(slow, dynamic, data.capacity_ah)
    cell = Cell(name, float(f"{data.capacity_ah:.5g}"), limits, data.ocv, models[0], fitted)
    progress("simulating the logs")
    return Fit(cell, data, {m: open_loop_errors(cell, m, data.records) for m in models}, held_out_v)


def _fitter(model: str) -> tuple[str, Callable[..., Any]]:
    """The model's section of the cell file, and what fits it."""
    kind = model_class(model)
    section = kind.section or model
    if section in FITTERS:
        return section, load_named(section, FITTERS, "fitter")
    if not hasattr(kind, "fit"):
        raise InputError(f"model '{model}' cannot be fitted: give it a static method fit(data)")
    return section, kind.fit


def open_loop_errors(cell: Cell, model: str, records: list[Record]) -> list[Array]:
    """Measured less simulated voltage, from rest, along each record's SOC."""
    plant, errors_v = Plant(cell.build(model), [0.5]), []
    rest = plant.x.copy()
    for record in records:
        plant.x[:], plant.memory[:], dt_s = rest, 0.0, record.dt_s
        voltage_v = []
        for first in range(0, len(record.soc), RECOUNT):
            rows = slice(first, first + RECOUNT)
            plant.x[0] = record.soc[max(first - 1, 0)]
            inputs = dt_s[rows], record.current_a[rows], record.temperature_c[rows]
            voltage_v.append(plant.run(*inputs)[:, 0])
        errors_v.append(record.voltage_v - np.concatenate(voltage_v))
    return errors_v


def _judge(data: Dataset, held_out_v: Array) -> None:
    """Say what the logs cannot support."""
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


def _limits(slow: list[Record], dynamic: list[Record], capacity_ah: float) -> Limits:
    voltage_v = np.concatenate([record.voltage_v for record in slow or dynamic])
    current_a = np.concatenate([record.current_a for record in dynamic])
    low_v, high_v = np.sort(voltage_v)[[1, -2]]  # one spike sets no limit
    return Limits(
        min_voltage_v=round(float(low_v), 1),
        max_voltage_v=round(float(high_v) + VOLTAGE_MARGIN_V, 2),
        max_charge_a=float(f"{max(CURRENT_MARGIN * current_a.max(), capacity_ah / 2):.3g}"),
        max_discharge_a=float(f"{max(-CURRENT_MARGIN * current_a.min(), capacity_ah):.3g}"),
    )
