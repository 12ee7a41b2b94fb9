"""Brings a saved state of the SOC estimator to today's form."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.native.frame import KEPT

STATE_VERSION = 2
UNUSED_TRACK_ROW = 10  # of version 1


def migrate(saved: dict[str, Any], new: dict[str, Any], model: Model) -> dict[str, Any]:
    """`new` is this estimator's state before any sample. Memory is matched by its names."""
    other = InputError("the saved state is of another version, model or estimator")
    if saved.get("version") not in (1, STATE_VERSION):
        raise other
    state = new | saved
    renamed = getattr(model, "renamed", {})
    names = [renamed.get(name, name) for name in saved.get("identity", ())]
    fixed = len(new["identity"]) - len(model.memory)  # the model, the estimator and the states
    if names[:fixed] != new["identity"][:fixed]:
        raise other
    if saved["version"] == 1:
        state["track"] = np.delete(saved["track"], UNUSED_TRACK_ROW, axis=0)
    if names != new["identity"]:
        if not renamed:  # only a model that tracks its slots' names has memory to match
            raise other
        rows = dict(zip(names[fixed:], saved["memory"], strict=True))
        state["memory"] = np.array([rows.get(n, 0 * saved["memory"][0]) for n in model.memory])
    if any(name not in saved or np.shape(state[name]) != new[name].shape for name in KEPT):
        raise InputError("the saved state is of another number of cells, or other settings")
    return state
