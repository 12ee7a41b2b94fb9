"""The cell that a running pack has learnt, from its checkpoints."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.estimation.capacity.choice import cell_mark, check_same_cell
from cellgraph.estimation.cell import Cell, load_cell, shipped_cells
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.export import LearntCell, export
from cellgraph.estimation.pack_model import PackModel
from cellgraph.storage.checkpoint import read_checkpoint


def saved_cell(state_dir: Path, started_from: Cell | None = None) -> LearntCell:
    """One cell, however many are in parallel. The launch may be running meanwhile."""
    path = state_dir / "capacity.checkpoint"
    try:
        saved = read_checkpoint(path, {"kind of node": "CapacityNode"})
        if not saved.state.get("learnt"):
            raise InputError("the pack has not learnt a model yet; that takes some hours of use")
        cell = _in_saved_size(saved.state["cell"], started_from)
        learnt = PackModel.from_saved(saved.state["learnt"], cell)
        if learnt.capacity_std >= 2 * tuning.MISMATCH_STD:
            raise InputError("no model explains the pack's readings; see the launch's warnings")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the state_dir of a launch") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    found, share = export(cell, learnt), 1 / saved.owner["pack"][1]
    return replace(
        found,
        cell=found.cell.in_parallel(share),
        capacity_std_ah=share * found.capacity_std_ah,
        capacities_ah=share * found.capacities_ah,
    )


def _in_saved_size(mark: list[float], given: Cell | None) -> Cell:
    """The nearest one that fits, since a later release may have improved its curve."""
    known = [given] if given else map(load_cell, shipped_cells())
    sized = (cell.with_capacity(mark[0]) for cell in known)
    for cell in sorted(sized, key=lambda one: np.abs(np.subtract(cell_mark(one), mark)).max()):
        if cell.chemistry_only or np.allclose(cell_mark(cell), mark):
            with suppress(InputError):
                check_same_cell(mark, cell)
                return cell
    raise InputError("it was saved for another cell; give the launch's own with --cell")
