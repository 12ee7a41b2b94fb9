"""Saving and restoring for the parts of the macro scale, whose state is a set of arrays."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError

STATE_VERSION = 1


class ArrayState:
    kept: SimpleNamespace

    def state(self) -> dict[str, Any]:
        return {"version": STATE_VERSION, **{k: v.copy() for k, v in vars(self.kept).items()}}

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """The time off needs nothing here: it arrives in the reports, as uncounted time."""
        now = vars(self.kept)
        if state.get("version") != STATE_VERSION or any(
            np.shape(state.get(name, ())) != value.shape for name, value in now.items()
        ):
            raise InputError("the saved capacities are of another version, estimator or pack")
        self.kept = SimpleNamespace(
            **{k: np.array(state[k], dtype=v.dtype) for k, v in now.items()}
        )
