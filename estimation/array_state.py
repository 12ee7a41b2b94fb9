"""Saving and restoring for the parts of the second time scale, whose state is a set of arrays."""

from typing import Any, ClassVar

import numpy as np

from cellgraph.common.errors import InputError

STATE_VERSION = 1


class ArrayState:
    """A subclass declares `kept` as a dataclass of its own. All its fields are arrays, and all
    but `reports` end in a cell axis."""

    kept: Any
    renamed: ClassVar[dict[str, str]] = {}  # the name that an array had in release 0.1
    added: ClassVar[tuple[str, ...]] = ()  # the arrays that it did not have

    def state(self) -> dict[str, Any]:
        return {"version": STATE_VERSION, **{k: v.copy() for k, v in vars(self.kept).items()}}

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """The time off needs nothing here: it arrives in the summaries, as uncounted time."""
        now, state = vars(self.kept), {self.renamed.get(k, k): v for k, v in state.items()}
        state = {name: now[name] for name in self.added} | state
        if state.get("version") != STATE_VERSION or any(
            np.shape(state.get(name, ())) != value.shape for name, value in now.items()
        ):
            raise InputError("the saved capacities are of another version, estimator or pack")
        arrays = {name: np.array(state[name], dtype=old.dtype) for name, old in now.items()}
        self.kept = type(self.kept)(**arrays)

    def reset_cell(self, index: int, new: dict[str, Any]) -> None:
        """Give one cell its columns of `new`, a state from before any sample."""
        for name, array in vars(self.kept).items():
            if name != "reports":
                array[..., index] = new[name][..., index]
