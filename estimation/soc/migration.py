"""Brings a saved state of the SOC estimator to today's form, and to another group of cells."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.native.frame import KEPT

STATE_VERSION = 3
BY_CELL = (*KEPT, "weak", "by_cell")  # the keys, at any depth, of arrays that end in a cell axis
UNUSED_TRACK_ROW = 10  # of version 1
_ADOPTED = "number", "tables", "soc_std", "by_cell"  # a list in version 2


def migrate(saved: dict[str, Any], new: dict[str, Any], model: Model) -> dict[str, Any]:
    """`new` is this estimator's state before any sample. Memory is matched by its names."""
    other = InputError("the saved state is of another version, model or estimator")
    if saved.get("version") not in range(1, STATE_VERSION + 1):
        raise other
    state = new | saved
    renamed = getattr(model, "renamed", {})
    names = [renamed.get(name, name) for name in saved.get("identity", ())]
    fixed = len(new["identity"]) - len(model.memory)  # the model, the estimator and the states
    if names[:fixed] != new["identity"][:fixed]:
        raise other
    if saved["version"] == 1:
        state["track"] = np.delete(saved["track"], UNUSED_TRACK_ROW, axis=0)
    if saved["version"] == 2:
        state["adopted"] = dict(zip(_ADOPTED, saved["adopted"], strict=True))
    if names != new["identity"]:
        if not renamed:  # only a model that tracks its slots' names has memory to match
            raise other
        rows = dict(zip(names[fixed:], saved["memory"], strict=True))
        if (rate := rows.get("unseen_rate")) is not None:
            # Before the grid filter had modes, this C-rate told them: 0, 0.05, and 0.2 or 0.3.
            modes = [slots.KALMAN, slots.FROM_COUNT, slots.FROM_REST]
            tests = [rows["grid_s"] == 0, rate == 0, rate == 0.05]
            rows["grid_mode"] = np.select(tests, modes, slots.FROM_LOAD)
        state["memory"] = np.array([rows.get(n, 0 * saved["memory"][0]) for n in model.memory])
    if any(name not in saved or np.shape(state[name]) != new[name].shape for name in KEPT):
        raise InputError("the saved state is of another number of cells, or other settings")
    return state


def with_cells(state: Any, other: Any, ours: list[int], theirs: list[int], key: str = "") -> Any:
    """`state` with its columns `ours` replaced by the columns `theirs` of `other`.

    All that is not kept by cell comes from `other`.
    """
    if isinstance(state, dict):
        inner = {name: key if key in BY_CELL else name for name in state}
        return {n: with_cells(state[n], other[n], ours, theirs, inner[n]) for n in state}
    if key not in BY_CELL:
        return other
    merged = state.copy()
    merged[..., ours] = other[..., theirs]
    return merged
