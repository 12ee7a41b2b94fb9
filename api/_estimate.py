"""Estimation in one call, by the code that the nodes run."""

from dataclasses import asdict
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, Field

from cellgraph._columns import read_columns
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.options import Options, read_settings
from cellgraph.offline.estimate import estimate_chunks
from cellgraph.storage.logs import LogOptions, open_log

if TYPE_CHECKING:
    import pandas


class Estimates:
    """Each name in `fields`, such as `soc`, is an attribute: an array of (samples, cells)."""

    def __init__(
        self,
        time_s: Array,
        fields: tuple[str, ...],
        values: Array,
        alerts: list[dict[str, Any]],
        unix_s: Array | None = None,
    ) -> None:
        self.time_s = time_s
        self.unix_s = unix_s  # None for data without dates
        self.fields = fields
        self.alerts = alerts
        for index, field in enumerate(fields):
            setattr(self, field, values[:, index])

    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Array: ...

    def to_frame(self) -> "pandas.DataFrame":
        """One row per sample and cell, as `cellgraph estimate` writes. Needs pandas."""
        import pandas

        samples, cells = self.soc.shape
        index = {
            "time_s": self.time_s.repeat(cells),
            "cell": np.tile(np.arange(cells) + 1, samples),
        }
        values = {name: getattr(self, name).ravel() for name in self.fields}
        dates = {} if self.unix_s is None else {"unix_s": self.unix_s.repeat(cells)}
        return pandas.DataFrame(index | values | dates)

    def __repr__(self) -> str:
        samples, cells = self.soc.shape
        return f"<Estimates of {cells} cell(s) at {samples} samples: {', '.join(self.fields)}>"


class _Scale(BaseModel):
    parallel: int = Field(ge=1)
    series: int = Field(ge=1)
    cell_capacity_ah: float | None = Field(gt=0, allow_inf_nan=False)


def estimate(
    data: Any,
    cell: str | PathLike[str] | Cell,
    *,
    parallel: int = 1,
    series: int = 1,
    cell_capacity_ah: float | None = None,
    **options: Any,
) -> Estimates:
    """Estimate each cell's state of charge and capacity at every sample.

    data: a data frame or a dict of arrays with `time_s`, `current_a` (positive when charging),
        `voltage_v` or `cell_1_v` ... `cell_N_v`, and optionally `temperature_c`; or a log's path.
    cell: a cell file, a shipped cell's name, or what `load_cell` returned.
    parallel: the number of cells in parallel at each series position.
    series: the data has only the voltage of this many cells in series; their mean is estimated.
    cell_capacity_ah: scales a generic cell to this capacity.
    options: `initial_soc`, `capacity_ah`, `estimator` and the other options of the SOC node.
    """
    sizes = {"parallel": parallel, "series": series, "cell_capacity_ah": cell_capacity_ah}
    scale = read_settings(_Scale, sizes, "estimate")
    settings = read_settings(Options, options, "estimate")
    if not isinstance(cell, Cell | str | PathLike):
        raise InputError(f"cell must be a name, a path or a loaded cell, not {type(cell).__name__}")
    model = cell if isinstance(cell, Cell) else load_cell(fspath(cell))
    if scale.cell_capacity_ah:
        model = model.with_nameplate(scale.cell_capacity_ah)
    if isinstance(data, str | PathLike):
        rows, where = open_log(Path(data), LogOptions(series=scale.series)).read(), fspath(data)
    else:
        rows, where = read_columns(data, scale.series), "the data"
    [whole] = estimate_chunks([rows], model.in_parallel(scale.parallel), settings, where)
    alerts = [asdict(alert) for alert in whole.alerts]
    return Estimates(rows.time_s, whole.fields, whole.values, alerts, rows.unix_s)
