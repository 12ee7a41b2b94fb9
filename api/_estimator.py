"""Estimation in one call or sample by sample, by the code that the nodes run."""

import math
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from cellgraph._estimates import Estimates, Step
from cellgraph._inputs import READING, CellLike, HowToRun, read_data, read_setup, taken
from cellgraph._load import read_load
from cellgraph.common.dates import UNIX_S
from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.options import read_settings
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.estimation.prediction.outlook import OutlookOnDemand
from cellgraph.estimation.prediction.predictor import Prediction
from cellgraph.estimation.prediction.present import predict_from
from cellgraph.offline import state
from cellgraph.offline.run import Estimated, PackRun
from cellgraph.storage.logs import Chunk

STEPS_AT_ONCE = 256  # that are summed up for the answer together, which is much quicker


def estimate(
    data: Any, cell: CellLike, *, state_dir: str | PathLike[str] | None = None, **options: Any
) -> Estimates:
    """Estimate each cell's state of charge and capacity at every sample.

    data: a data frame or a dict of arrays with `time_s`, `current_a` (positive when charging),
        `voltage_v` or `cell_1_v` ... `cell_N_v`, and optionally `temperature_c`; or with any names
        that a log may have; or a log's path, or a list of them.
    cell: a cell file, a shipped cell's name, a dict, or what `load_cell` returned.
    state_dir: go on from this state folder, and leave the new state in it.
    options: `cell_capacity_ah`, `parallel`, `series`, `smooth`, `sign`, `initial_soc`, `estimator`
        and the others that docs/engineer/python.md lists.
    """
    reading, how = taken(options, READING), _how(taken(options, HowToRun.model_fields))
    setup = read_setup(cell, options, "estimate")
    rows, where = read_data(data, reading, setup.series)
    run = PackRun(setup, rows.voltage_v.shape[1])
    with state.continued(run, None if state_dir is None else Path(state_dir).expanduser()):
        return Estimates._of(run, list(run.through([rows], where, how.smooth, how.tested_ah)))


def _how(options: dict[str, Any]) -> HowToRun:
    return read_settings(HowToRun, options, "estimate")


class Estimator:
    """One pack's estimator, which remembers. `options` are those of `estimate`."""

    def __init__(self, cell: CellLike, cells: int = 1, **options: Any) -> None:
        if isinstance(cells, bool) or not isinstance(cells, int | np.integer):
            raise InputError(f"cells must be the number of cells in series, not {cells!r}")
        defaults = taken(options, {*READING, *HowToRun.model_fields})
        self._begin(read_setup(cell, options, "Estimator"), int(cells), defaults)

    def _begin(self, setup: PackSetup, cells: int, defaults: dict[str, Any]) -> None:
        self._run, self._defaults = PackRun(setup, cells), defaults
        self._outlook = OutlookOnDemand(setup)
        self._steps: list[Estimated] = []
        self._stepped_s = -math.inf

    def step(
        self, time_s: float, current_a: float, voltage_v: Any, temperature_c: Any = None
    ) -> Step:
        """Take one sample. The current is positive when charging, and NaN is a missing reading."""
        run = self._run
        try:
            time_s, current_a = float(time_s), math.nan if current_a is None else float(current_a)
            each_v = np.array(voltage_v, dtype=float, ndmin=1) / run.setup.series
            each_c = np.array(temperature_c, dtype=float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"a sample must be numbers, with NaN for gaps: {error}") from None
        if each_v.shape != (run.cells,):
            raise InputError(f"voltage_v has shape {each_v.shape}; give {run.cells} voltage(s)")
        if not self._stepped_s <= time_s < math.inf:
            raise InputError(f"time_s must be a number that never falls, and {time_s} is not")
        self._stepped_s, rest = time_s, np.zeros((2, 1, run.cells))
        rest[0] = _by_cell(each_c, run.cells)
        chunk = Chunk(np.array([time_s]), np.array([current_a]), each_v[None], rest[0], rest[1])
        chunk.unix_s = chunk.time_s if UNIX_S[0] < time_s < UNIX_S[1] else None
        self._steps.append(part := run.estimate(chunk))
        if len(self._steps) >= STEPS_AT_ONCE:
            self._settled()
        return Step(run, part, self._outlook.add(part.samples))

    def run(self, data: Any, **options: Any) -> Estimates:
        """Take many samples. `options` say how to read them; also `smooth` and `tested_ah`."""
        run, options = self._settled(), self._defaults | options
        reading = taken(options, READING)
        how, (rows, where) = _how(options), read_data(data, reading, run.setup.series)
        self._defaults.pop("tested_ah", None)  # a test has one date
        self._stepped_s = -math.inf
        return Estimates._of(run, list(run.through([rows], where, how.smooth, how.tested_ah)))

    def health(self) -> Health:
        return self._settled().digest.health()

    def predict(self, load: Any) -> Prediction:
        """How long the pack bears a load from now, and the energy until a cell reaches its limit.

        load: a data frame or a dict with `time_s`, either `current_a` or `power_w` (the whole
            pack's, positive when charging), and perhaps the cells' `temperature_c`. It repeats.
            One number, as in `{"power_w": -500}`, is a steady load.
        """
        return predict_from(self._run.estimator, self._run.setup, read_load(load))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a state folder, from which `load`, `estimate` or a launch goes on."""
        with state.holding(path := Path(folder).expanduser()):
            state.save(self._settled(), path)

    @classmethod
    def load(
        cls, folder: str | PathLike[str], cell: CellLike | None = None, **options: Any
    ) -> Self:
        """From any state folder. Give `cell` and `options` to change them, or if it notes none."""
        setup, cells = state.saved_pack(path := Path(folder).expanduser())
        defaults = taken(options, {*READING, *HowToRun.model_fields})
        if cell is not None:
            setup = read_setup(cell, options, "Estimator.load")
        elif setup is None or options:
            raise InputError(
                f"give the cell too, as in: Estimator.load('{path}', 'generic_lfp', ...)"
            )
        else:
            setup = setup.without_guesses()
        made = cls.__new__(cls)
        made._begin(setup, cells, defaults)
        state.resume(made._run, path)
        return made

    def _settled(self) -> PackRun:
        if self._steps:
            self._run.note(Estimated.joined(self._steps))
            self._steps = []
        return self._run


def _by_cell(temperature_c: Array, cells: int) -> Array | float:
    """Thermometers that are not one to a cell give their mean to all."""
    possible = (TEMPERATURE_C[0] <= temperature_c) & (temperature_c <= TEMPERATURE_C[1])
    if temperature_c.shape == (cells,):
        return np.where(possible, temperature_c, np.nan)
    return float(temperature_c[possible].mean()) if possible.any() else math.nan
