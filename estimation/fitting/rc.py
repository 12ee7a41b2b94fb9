"""Fits the `rc` model: its tables by linear least squares, its errors on data left out."""

from dataclasses import replace
from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting import chemistry, coverage
from cellgraph.estimation.fitting.noise import error_tables
from cellgraph.estimation.fitting.ocv import rising
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.fitting.regression import (
    HYSTERESIS,
    OCV_SHIFT,
    SERIES,
    SOC,
    TIME_CONSTANTS_S,
    Problem,
)
from cellgraph.estimation.models.rc.parameters import Branch, RcParameters, arrhenius
from cellgraph.estimation.models.tables import Ocv

RESISTANCE_SPREAD = 0.2  # between cells of one type, which one cell's logs cannot show


def fit(data: Dataset) -> RcParameters:
    return fit_in_full(data)[0]


def fit_in_full(data: Dataset) -> tuple[RcParameters, Dataset, list[Array]]:
    """The model, the data with refined OCV and SOC labels, and each record's held-out errors."""
    if data.ocv_doubt > 1:  # a guess from loaded voltages is rough: fit from a better one
        problem = Problem(data)
        shift_v = problem.solve()[:, :, OCV_SHIFT].mean(axis=1)
        smooth = Ocv(soc=SOC.tolist(), voltage_v=rising(data.ocv(SOC) + shift_v, SOC).tolist())
        data = replace(data, ocv=Ocv(soc=data.ocv.soc, voltage_v=smooth(data.ocv.soc).tolist()))
    if not all(record.anchored for record in data.records):
        for _ in range(3):
            data = Problem(data).relabelled()
    problem = Problem(data)
    for _ in range(3):
        tables = problem.solve()
    knots = problem.surfaces.temperatures
    soc = np.array(data.ocv.soc)
    shift_v = [np.interp(soc, SOC, row) for row in tables[:, :, OCV_SHIFT].T]
    voltage_v = [
        rising(data.ocv(soc, t) + row, soc).round(5).tolist()
        for t, row in zip(knots, shift_v, strict=True)
    ]
    ocv = Ocv(soc=data.ocv.soc, temperature_c=knots.tolist(), voltage_v=voltage_v)
    drops_v = problem.surfaces.evaluate(tables, problem.features)[:, SERIES:]
    size_v = np.abs(drops_v).sum(1)
    held_out_v = problem.held_out_error_v()
    errors = error_tables(data, problem.surfaces, held_out_v, size_v, problem.share)
    data = replace(data, ocv=ocv)
    kept = coverage.kept_errors(data, problem.surfaces, problem.weight, drops_v.sum(1))
    errors["resistance_error"] = np.array(RESISTANCE_SPREAD)
    errors |= {name: np.hypot(errors[name], error) for name, error in kept.items()}
    ohm = (tables[:, :, SERIES:] * arrhenius(problem.activation_k, knots)[:, None]).T
    ohm[0] = np.maximum(ohm[0], 0.01 * problem.typical_ohm)
    parameters = RcParameters(
        soc=SOC.tolist(),
        temperature_c=knots.tolist(),
        series_ohm=_rows(ohm[0]),
        branches=[
            Branch(time_constant_s=tau, resistance_ohm=_rows(table))
            for tau, table in zip(TIME_CONSTANTS_S, ohm[1:], strict=True)
        ],
        activation_k=round(problem.activation_k),
        hysteresis_v=tables[:, :, HYSTERESIS].T.round(4).tolist(),
        hysteresis_soc=chemistry.HYSTERESIS_SOC,
        efficiency=round(data.efficiency, 4),
        soc_error=_rows(data.empty_error * (1 - SOC)) if data.empty_error else [],
        **{name: _rows(table) for name, table in errors.items()},
    )
    return parameters, data, problem.by_record(held_out_v)


def _rows(table: Array) -> Any:
    """To three digits, as plain lists."""
    return np.vectorize(lambda value: float(f"{value:.3g}"))(table).tolist()
