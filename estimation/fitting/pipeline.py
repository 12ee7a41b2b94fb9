"""From test logs to a cell: OCV and capacity, SOC labels, models, limits, and how good they are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, Limits
from cellgraph.estimation.fitting import FITTERS, advice, ocv, rc
from cellgraph.estimation.fitting.chemistry import generic_for, prior_of
from cellgraph.estimation.fitting.labels import label
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.sweeps import sweeps_of, with_right_sign
from cellgraph.estimation.models import model_class
from cellgraph.estimation.models.plant import Plant

SCORED_SOC = (0.05, 0.95)  # as in Mills and Zambreno's Table I
RECOUNT = 200  # samples; over many cycles a drifting count would pass for model error
VOLTAGE_MARGIN_V, CURRENT_MARGIN = 0.05, 1.25  # of the limits, beyond what the tests did


@dataclass(frozen=True)
class Fit:
    cell: Cell
    data: Dataset
    errors_v: dict[str, list[Array]]  # by model and record: measured less simulated, open loop
    held_out_v: list[Array]  # the same for `rc`, from fits that did not see those samples
    generic_v: list[Array] | None = None  # and for the generic cell of this size, if there is one

    def rmse_v(self, errors_v: list[Array], only: int | None = None) -> float:
        """Over 5 to 95 % SOC, for all records or one."""
        pairs = list(zip(self.data.records, errors_v, strict=True))
        scored = [
            error_v[(record.soc >= SCORED_SOC[0]) & (record.soc <= SCORED_SOC[1])]
            for record, error_v in (pairs if only is None else [pairs[only]])
        ]
        joined = np.concatenate(scored)
        return float(np.sqrt(np.mean(joined**2))) if len(joined) else np.nan

    @property
    def generic_is_better(self) -> bool:
        if self.generic_v is None:
            return False
        return self.rmse_v(self.generic_v) < self.rmse_v(self.held_out_v)

    def best_cell(self) -> Cell:
        """The fitted cell, or the generic one in its size if that predicts the logs better."""
        if self.cell.model != "rc" or not self.generic_is_better:
            return self.cell
        generic = prior_of(self.data)
        return replace(self.cell, ocv=generic.ocv, models=generic.models)


def fit_cell(
    name: str,
    slow: list[Record],
    dynamic: list[Record],
    models: Sequence[str] = ("rc", "arx"),
    progress: Callable[[str], None] = lambda stage: None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    chemistry: str | None = None,
    capacity_ah: float | None = None,
) -> Fit:
    """Fit `models`, of which the first becomes the cell's default, to all records jointly.

    `settings` holds further arguments for the fitters, by model. `chemistry` names the generic
    cell that is the prior; by default the voltages do. `capacity_ah` is the nameplate.
    """
    fitters = dict(_fitter(model) for model in models)
    progress("finding capacity, OCV and full charges")
    slow, dynamic = with_right_sign(slow), with_right_sign(dynamic or slow)
    if not sweeps_of(dynamic):
        raise InputError(
            f"{dynamic[0].name}: no current flows, and with no step in current there is no "
            "resistance to find; give --dynamic a log with a discharge, pulses or a drive cycle"
        )
    generic = generic_for(slow or dynamic, chemistry)
    if slow:
        data = ocv.from_slow_tests(slow, generic)
    else:
        data = ocv.from_dynamic_tests(dynamic, generic, capacity_ah)
    data = replace(data, records=[label(record, data) for record in dynamic])
    progress("fitting rc and measuring its errors")
    parameters, data, held_out_v = rc.fit_in_full(data)
    advice.check_fit(data, np.concatenate(held_out_v), capacity_ah)
    fitted = {"rc": parameters}
    for section, fitter in fitters.items():
        if section not in fitted:
            progress(f"fitting {section}")
            fitted[section] = fitter(data, **(settings or {}).get(section, {}))
    limits = _limits(slow, dynamic, data)
    cell = Cell(name, float(f"{data.capacity_ah:.5g}"), limits, data.ocv, models[0], fitted)
    progress("simulating the logs")
    errors_v = {model: open_loop_errors(cell, model, data.records) for model in models}
    generic_v = open_loop_errors(prior_of(data), "rc", data.records) if generic else None
    return Fit(cell, data, errors_v, held_out_v, generic_v)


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


def _limits(slow: list[Record], dynamic: list[Record], data: Dataset) -> Limits:
    capacity_ah = data.capacity_ah
    voltage_v = np.concatenate([record.voltage_v for record in slow or dynamic])
    current_a = np.concatenate([record.current_a for record in dynamic])
    low_v, high_v = np.sort(voltage_v)[[1, -2]]  # one spike sets no limit
    high_v += VOLTAGE_MARGIN_V
    if data.generic and data.source == "nameplate":  # the tests stopped short of the ends
        low_v, high_v = data.generic.limits.min_voltage_v, data.generic.limits.max_voltage_v
    return Limits(
        min_voltage_v=round(float(low_v), 1),
        max_voltage_v=round(float(high_v), 2),
        max_charge_a=float(f"{max(CURRENT_MARGIN * current_a.max(), capacity_ah / 2):.3g}"),
        max_discharge_a=float(f"{max(-CURRENT_MARGIN * current_a.min(), capacity_ah):.3g}"),
    )
