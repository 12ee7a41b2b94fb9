"""What an estimate returns: for many samples, and for one."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.health.usable import Usable, UsableCharge
from cellgraph.estimation.learning.export import export
from cellgraph.estimation.pack_model import PackModel
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.estimation.prediction.outlook import Left, left_through
from cellgraph.offline.report.digest import Digest
from cellgraph.offline.run import Estimated, PackRun

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

LIMITS = ("charge_limit_a", "discharge_limit_a", "charge_power_w", "discharge_power_w")


class Estimates:
    """Each name in `fields`, such as `soc`, is an attribute: an array of (samples, cells)."""

    _setup: PackSetup
    _usable: UsableCharge
    _samples: list[Samples]
    _digest: Digest
    _learnt: PackModel | None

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
        self._values = values
        for index, field in enumerate(fields):
            setattr(self, field, values[:, index])

    @classmethod
    def _of(cls, run: PackRun, parts: Sequence[Estimated]) -> "Estimates":
        def joined(name: str) -> Array:
            columns = [getattr(part, name) for part in parts]
            return columns[0] if len(columns) == 1 else np.concatenate(columns)

        alerts = [asdict(alert) for part in parts for alert in part.alerts]
        unix_s = joined("unix_s") if np.isfinite(joined("unix_s")).any() else None
        made = cls(joined("time_s"), parts[0].fields, joined("values"), alerts, unix_s)
        made._setup, made._usable = run.setup, run.usable
        made._samples = [part.samples for part in parts]
        made._digest, made._learnt = copy.deepcopy(run.digest), run.estimator.capacity.learnt
        return made

    def __getattr__(self, name: str) -> Array:
        """The pack's figures are worked out when they are first asked for."""
        if name in Left._fields:
            return np.asarray(self._left[Left._fields.index(name)])
        if name in Usable._fields:
            return self._pack[Usable._fields.index(name)]
        if name in LIMITS:
            return np.asarray(self._limits[LIMITS.index(name)])
        raise AttributeError(f"'Estimates' has no attribute '{name}'")

    @cached_property
    def _pack(self) -> list[Array]:
        return list(map(np.array, zip(*map(self._usable.at, self._values), strict=True)))

    @cached_property
    def _left(self) -> Array:
        return np.array(left_through(self._setup, Samples.joined(self._samples), self._values)).T

    @cached_property
    def _limits(self) -> Array:
        from cellgraph.bms.guard import Guard

        setup, samples = self._setup, Samples.joined(self._samples)
        guard = Guard(setup.cell, self.soc.shape[1], None, setup.parallel, setup.series)
        fitted = np.isfinite(samples.temperature_c).any(axis=0)
        steps_s, limits = np.diff(samples.time_s, prepend=samples.time_s[0]).clip(min=0), []
        for row, dt_s in enumerate(steps_s):
            readings = samples.voltage_v[row], samples.temperature_c[row, fitted]
            checked, _ = guard.check(dt_s, samples.current_a[row], *readings)
            block = {"fields": self.fields, "values": self._values[row]}
            told = guard.command(checked, block) | guard.pack_state(block)
            limits.append([told[name] for name in LIMITS])
        return np.array(limits).T

    @property
    def soh(self) -> Array:
        return np.asarray(self.capacity_ah / self._setup.cell.nameplate_ah)

    def health(self) -> Health:
        """The answer about the pack's health at the last sample."""
        return self._digest.health()

    @property
    def learnt_cell(self) -> Cell | None:
        """One typical cell as it has been learnt; None if nothing has."""
        if self._learnt is None:
            return None
        return export(self._setup.cell, self._learnt).cell.in_parallel(1 / self._setup.parallel)

    def plot(self) -> "Figure":
        """Current, SOC, capacity and voltage residual over time."""
        from cellgraph.offline.report.plots import overview_figure

        return overview_figure(self._digest)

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


class Step:
    """Each name in `fields` is an attribute with one value per cell."""

    def __init__(
        self, run: PackRun, part: Estimated, left: Callable[[Array, Usable], Left]
    ) -> None:
        self._left = left
        self.time_s, self.fields = float(part.time_s[0]), part.fields
        self.alerts = [asdict(alert) for alert in part.alerts]
        self._values, self._usable = part.values[0].copy(), run.usable
        self._nameplate_ah = run.setup.cell.nameplate_ah

    def __getattr__(self, name: str) -> Any:
        if name in Left._fields:
            return getattr(self._left(self._values, self._usable.at(self._values)), name)
        if name in Usable._fields:
            return getattr(self._usable.at(self._values), name)
        if name == "soh":
            return self.capacity_ah / self._nameplate_ah
        if name in vars(self).get("fields", ()):
            return self._values[self.fields.index(name)]
        raise AttributeError(f"'Step' has no attribute '{name}'")

    def __repr__(self) -> str:
        return f"<Step at {self.time_s:g} s: soc {self.soc.round(3)}>"
