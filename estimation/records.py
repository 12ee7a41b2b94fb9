"""Named numbers that Python and compiled code share: NumPy records of floats."""

from typing import Any

import numba
import numpy as np

Records = Any  # compiled code reads a field as `records[i].name`, Python as `records["name"]`


class Layout:
    """The fields of a kind of record, with the values that they start at."""

    def __init__(self, **initial: float) -> None:
        self._initial = np.array(tuple(initial.values()), [(name, float) for name in initial])
        self.type = numba.from_dtype(self._initial.dtype)[::1]

    def new(self, count: int = 1, **values: float) -> Records:
        records = np.full(count, self._initial)
        for name, value in values.items():
            records[name] = value
        return records

    def saved(self, records: Records) -> dict[str, Any]:
        """Plain arrays by name, so that a checkpoint does not depend on the layout."""
        return {name: records[name].copy() for name in records.dtype.names}

    def restore(self, records: Records, saved: dict[str, Any]) -> None:
        """A field that was not saved starts afresh."""
        for name in records.dtype.names:
            records[name] = saved.get(name, self._initial[name])
