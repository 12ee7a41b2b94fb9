"""What `cellgraph fit` prints: one screen, however many logs there were."""

import os

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.fitting.advice import next_test
from cellgraph.estimation.fitting.field import FieldFit
from cellgraph.estimation.fitting.pipeline import Fit
from cellgraph.estimation.learning.export import LearntCell
from cellgraph.estimation.readings.tuning import FINEST_STEP_V

MOST_ROWS = 6
SURE_CAPACITY = 0.08  # a bound, as a share, that a deep discharge would hardly narrow
SOURCES = {
    "slow test": "from the slow test",
    "deepest discharge": "from the deepest discharge",
    "nameplate": "the nameplate",
}


def lab_summary(fit: Fit) -> list[str]:
    test = next_test(fit.data)
    return [
        *_table(fit),
        _verdict(fit),
        *describe(fit.best_cell(), SOURCES[fit.data.source]),
        *([f"the test that would help most: {test}"] if test else []),
    ]


def field_summary(fit: FieldFit) -> list[str]:
    name = fit.generic.name
    if fit.held_out_v is None:
        return [f"the logs are too short to compare with {name}", *learnt_summary(fit.learnt)]
    verdict = _better(name, *fit.held_out_v, fit.generic_is_better)
    if fit.generic_is_better:
        resized = fit.generic.capacity_ah == fit.learnt.cell.capacity_ah
        written = describe(fit.generic, "learnt from use" if resized else "the nameplate")
        return [f"{verdict}, so the file is {name}", *written, *_next_use(fit.learnt)]
    return [verdict, *learnt_summary(fit.learnt)]


def learnt_summary(learnt: LearntCell) -> list[str]:
    bound_ah, each_ah = SIGMAS * learnt.capacity_std_ah, learnt.capacities_ah
    lines = describe(learnt.cell, f"learnt from use, within {bound_ah:.3g} Ah")
    if len(each_ah) > 1:
        span = f"{each_ah.min():.4g} to {each_ah.max():.4g} Ah"
        lines.append(f"that is the typical cell; the {len(each_ah)} cells hold {span}")
    return lines + _next_use(learnt)


def curve_summary(cell: Cell) -> list[str]:
    known = cell.chemistry.usual is not None
    kind = f"that of {cell.chemistry.name}" if known else "of no chemistry that has a generic cell"
    return [
        f"the curve is {kind}. It is a starting point that a pack in use improves on",
        *describe(cell, "the electrodes'" if cell.rated_ah else "the nameplate", "a guess"),
    ]


def _next_use(learnt: LearntCell) -> list[str]:
    if SIGMAS * learnt.capacity_std_ah <= SURE_CAPACITY * learnt.cell.capacity_ah:
        return []
    return ["the test that would help most: a full charge, then a discharge to below 10 %"]


def describe(cell: Cell, source: str, *remarks: str) -> list[str]:
    limits, conditions = cell.limits, ", ".join(["10 s, 50 %, 25 C", *remarks])
    return [
        f"capacity {cell.capacity_ah:.4g} Ah ({source}), "
        f"OCV {cell.ocv_v(0):.3f} to {cell.ocv_v(1):.3f} V",
        f"resistance {1e3 * cell.resistance_ohm(0.5, 25, 10):.3g} mOhm ({conditions})",
        f"limits {limits.min_voltage_v} to {limits.max_voltage_v} V, charge "
        f"{limits.max_charge_a:g} A, discharge {limits.max_discharge_a:g} A: "
        "check them against the data sheet",
    ]


def _table(fit: Fit) -> list[str]:
    columns, records = {**fit.errors_v, "rc held out": fit.held_out_v}, fit.data.records
    if fit.generic_v:
        columns["generic"] = fit.generic_v

    def row(index: int | None, text: str) -> str:
        figures = (f"{1e3 * fit.rmse_v(errors, index):.1f}" for errors in columns.values())
        return "".join(f"{figure.replace('nan', '-'):>12}" for figure in figures) + f"  {text}"

    title = "open-loop RMSE in mV, over 5 to 95 % SOC"
    if len(records) > MOST_ROWS:
        title += f", for the worst {MOST_ROWS} of {len(records)} unbroken runs"
    lines = [f"{title}:", "".join(f"{name:>12}" for name in columns)]
    rmse_v = np.nan_to_num([fit.rmse_v(fit.held_out_v, k) for k in range(len(records))])
    one_folder = len({os.path.dirname(record.name) for record in records}) == 1
    for k in sorted(np.argsort(-rmse_v)[:MOST_ROWS].tolist()):
        record = records[k]
        start, end = 100 * np.clip([record.soc.min(), record.soc.max()], 0, 1)
        name = os.path.basename(record.name) if one_folder else record.name
        origin = "" if record.anchored else ", going by the voltage"
        lines.append(row(k, f"{name} (SOC {start:.0f} to {end:.0f} %{origin})"))
    return [*lines, row(None, "all")]


def _verdict(fit: Fit) -> str:
    if fit.data.generic is None or fit.generic_v is None:
        return "no generic cell has these voltages, so there is none to compare with"
    name = fit.data.generic.name
    own_v, generic_v = fit.rmse_v(fit.held_out_v), fit.rmse_v(fit.generic_v)
    written = "" if fit.best_cell() is fit.cell else ", so the file has its OCV and model"
    return _better(name, own_v, generic_v, fit.generic_is_better) + written


def _better(name: str, own_v: float, generic_v: float, generic_is_better: bool) -> str:
    own, generic = f"{1e3 * own_v:.1f} mV", f"{1e3 * generic_v:.1f} mV"
    if generic_is_better:
        return f"on held-out data {name} is better than the fit: {generic} against {own}"
    verdict = "better than" if own_v < generic_v - FINEST_STEP_V else "about as good as"
    return f"on held-out data the fit is {verdict} {name}: {own} against {generic}"
