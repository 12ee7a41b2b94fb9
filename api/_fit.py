"""`cellgraph fit` as a call."""

from dataclasses import dataclass, field, fields
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, Field

from cellgraph._inputs import CellLike, read_cell, read_data, taken
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.fitting.pipeline import Fit
from cellgraph.estimation.options import Name, read_settings
from cellgraph.offline import fit as workflow
from cellgraph.offline.fit_logs import Logs
from cellgraph.storage.logs import LogOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FittedCell(Cell):
    summary: str = field(default="", compare=False, repr=False)  # what the command prints
    _tests: Fit | None = field(default=None, compare=False, repr=False)

    def plot(self) -> "Figure":
        """The OCV, the parameters and the residuals."""
        from cellgraph.offline.fit_plots import draw

        if self._tests is None:
            raise InputError("only a fit to lab tests has a plot; see .summary")
        return draw(self._tests)


class _Options(BaseModel):
    name: str = "fitted"
    bpx: Path | None = None
    state_dir: Path | None = None
    chemistry: Name | None = None
    capacity_ah: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    model: Name = "rc"
    filter_states: int | None = Field(default=None, ge=1, le=6)
    credit: str = ""


def fit(
    dynamic: Any = None,
    *,
    ocv: Any = None,
    field: Any = None,
    ocv_table: Any = None,
    cell: CellLike | None = None,
    **options: Any,
) -> FittedCell:
    """Make a cell, for `estimate`, `Estimator` and `simulate`. Its `save(path)` writes its file.

    dynamic, ocv: lab tests, and slow ones. Each is data as `estimate` takes it, or a list of such.
    field: one pack's everyday use instead; `cell` is then one of your own to start from.
    ocv_table: a data sheet's curve instead, with the columns `soc` and `ocv_v`.
    options: `bpx`, `state_dir`, `chemistry`, `capacity_ah` (the nameplate), `model`, `name`,
        `credit`, and how to read the logs, such as `series` and `sign`.
    """
    if "cell_capacity_ah" in options:  # as `estimate` calls the nameplate
        options["capacity_ah"] = options.pop("cell_capacity_ah")
    given = taken(options, LogOptions.model_fields)
    reading = read_settings(LogOptions, given, "the log's options")
    given.pop("series", None)
    request = workflow.Request(
        reading=reading,
        ocv=_named("ocv", ocv),
        dynamic=_named("dynamic", dynamic),
        field=_named("field", field),
        ocv_table=ocv_table,
        cell=None if cell is None else read_cell(cell),
        **dict(read_settings(_Options, options, "fit")),
    )

    def read(logs: list[tuple[str, Any]]) -> Logs:
        return {name: read_data(data, given, reading.series)[0] for name, data in logs}

    found = workflow.fit(request, read)
    parts = {one.name: getattr(found.cell, one.name) for one in fields(Cell)}
    return FittedCell(**parts, summary="\n".join(found.summary), _tests=found.tests)


def _named(argument: str, logs: Any) -> list[tuple[str, Any]]:
    listed = logs if isinstance(logs, list | tuple) else [] if logs is None else [logs]
    return [
        (fspath(data) if isinstance(data, str | PathLike) else f"{argument}[{index}]", data)
        for index, data in enumerate(listed)
    ]
