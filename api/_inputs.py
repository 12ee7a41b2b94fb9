"""The arguments that the Python calls share: the cell, the options and the data."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from cellgraph._columns import has_plain_names, read_columns
from cellgraph.common.errors import InputError
from cellgraph.common.imports import name_of
from cellgraph.estimation.cell import VERSION, Cell, cell_from_dict, load_cell
from cellgraph.estimation.options import Options, read_settings
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.storage.logs import Chunk, LogOptions, open_log, open_logs
from cellgraph.storage.logs.frame import open_frame

CellLike = str | PathLike[str] | Cell | Mapping[str, Any]
READING = LogOptions.model_fields.keys() - {"series"}


class _Pack(BaseModel):
    parallel: int = Field(default=1, ge=1)
    series: int = Field(default=1, ge=1)
    cell_capacity_ah: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    full_v: float | None = None
    empty_v: float | None = None


class HowToRun(BaseModel):
    smooth: bool = False
    tested_ah: float | None = Field(default=None, gt=0, allow_inf_nan=False)


def taken(options: dict[str, Any], names: Any) -> dict[str, Any]:
    """Remove these from `options`."""
    return {name: options.pop(name) for name in list(options) if name in names}


def read_cell(cell: CellLike) -> Cell:
    if isinstance(cell, Cell):
        return cell
    if isinstance(cell, Mapping):
        return cell_from_dict(
            {"version": VERSION, "name": "given", "model": "rc", **cell}, "the cell"
        )
    if not isinstance(cell, str | PathLike):
        raise InputError(
            f"cell must be a name, a path, a dict or a loaded cell, not {type(cell).__name__}"
        )
    return load_cell(fspath(cell))


def read_setup(cell: CellLike, options: dict[str, Any], caller: str) -> PackSetup:
    options = {
        name: name_of(value) if isinstance(value, type) else value
        for name, value in options.items()
    }
    pack = read_settings(_Pack, taken(options, _Pack.model_fields), caller)
    settings, model = read_settings(Options, options, caller), read_cell(cell)
    if pack.cell_capacity_ah:
        model = model.with_nameplate(pack.cell_capacity_ah)
    rest = pack.parallel, pack.series, pack.full_v, pack.empty_v
    return PackSetup(model.in_parallel(pack.parallel), settings, *rest)


def read_data(data: Any, reading: dict[str, Any], series: int) -> tuple[Chunk, str]:
    """All of it, and what to call it in an error."""
    options = read_settings(LogOptions, reading | {"series": series}, "the log's options")
    if isinstance(data, str | PathLike):
        return open_log(Path(data), options).read(), fspath(data)
    if isinstance(data, list | tuple) and data and all(isinstance(p, str | PathLike) for p in data):
        return open_logs([Path(path) for path in data], options).read(), "the logs"
    is_table = hasattr(data, "keys") or hasattr(data, "columns")
    if is_table and (reading or not has_plain_names(data)):
        return open_frame(data, options).read(), "the data"
    return read_columns(data, series), "the data"
