"""What an everyday pack's BMS reported, with the truth beside it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array, Samples


class Log(NamedTuple):
    samples: Samples  # as reported: a missing reading is NaN, and markers are left in
    unix_s: Array  # (T,)
    soc: Array  # (T, N) this and the rest are the truth
    capacity_ah: Array  # (T, N)
    current_a: Array  # (T,)

    @property
    def pack_soc(self) -> Array:
        """The charge that the string can give, over that plus the charge that it can take."""
        left_ah = (self.soc * self.capacity_ah).min(axis=1)
        return left_ah / (left_ah + ((1 - self.soc) * self.capacity_ah).min(axis=1))

    def columns(self) -> dict[str, Array]:
        """The readings alone, as `cellgraph.estimate` takes them."""
        samples = self.samples
        columns = {"time_s": samples.time_s, "current_a": samples.current_a}
        if np.isfinite(samples.temperature_c[:, 0]).any():
            columns["temperature_c"] = samples.temperature_c[:, 0]
        return columns | {f"cell_{i}_v": v for i, v in enumerate(samples.voltage_v.T, start=1)}

    def write_csv(self, path: str | Path) -> None:
        """The readings alone, as `cellgraph estimate` takes them."""
        columns = self.columns()
        table = np.column_stack(list(columns.values()))
        np.savetxt(path, table, "%.12g", ",", header=",".join(columns), comments="")
