"""What the estimators are given, and apart from it the truth that they are judged by."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.common.yamlfile import Document, parse_value, read_yaml
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.labels import label
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.models.base import Model
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario
from cellgraph.storage.logs import Log, LogOptions
from cellgraph.storage.logs.profile import read_profile

DISAGREEMENT = 0.05  # of the capacity, between a counter and the current
BEYOND = 0.1  # how far a true SOC may stray beyond empty and full without a warning
MOST_SIMULATED = 5_000_000  # samples times cells, all held in memory


@dataclass(frozen=True)
class Trial:
    name: str
    samples: Samples
    true_soc: Array | None  # (T, N); NaN where it is not known
    truth: str  # in words, where it comes from
    files: tuple[Path, ...] = ()  # that a scenario names


def from_log(
    source: Log, cell: Cell, start: list[float] | None, capacity_ah: list[float] | None
) -> Trial:
    """The truth is the tester's counter, or, only if the `start` is given, the counted current."""
    chunk = source.read()
    samples, name = chunk.samples(ChargeCounter().count), str(source.path)
    counter = chunk.ah if chunk.ah is not None and np.isfinite(chunk.ah).any() else None
    if counter is None and start is None:
        return Trial(
            name,
            samples,
            None,
            "none. The log has no amp-hour counter, so SOC errors cannot be given. Name one with "
            "--column ah=NAME, or give --true-soc to count the current from a known start",
        )
    sizes_ah = _each("--true-capacity-ah", capacity_ah or [cell.capacity_ah], source.cells)
    counted = np.diff(samples.uncounted_s, prepend=samples.uncounted_s[0]) == 0
    if counter is None:
        origin = "the counted current, whose errors the estimators share"
        charge_ah = np.where(np.logical_and.accumulate(counted), samples.charge_ah, np.nan)
        origin += "" if counted.all() else ", up to the first gap"
    else:
        origin, charge_ah = "the log's amp-hour counter", counter
        apart_ah = np.nancumsum(np.diff(counter - samples.charge_ah) * counted[1:])
        if (most_ah := np.abs(apart_ah).max(initial=0)) > DISAGREEMENT * sizes_ah.min():
            source.warn(f"the counter and the current disagree by up to {most_ah:.3g} Ah")
    bled_ah = np.cumsum(np.nan_to_num(samples.bleed_a) * covered_s(samples)[:, None], axis=0) / 3600
    moved_ah = (charge_ah - charge_ah[np.isfinite(charge_ah)][0])[:, None] - bled_ah
    if start is None:
        soc, anchor = _from_voltage(source, samples, moved_ah, cell, sizes_ah)
    else:
        soc = _each("--true-soc", start, source.cells) + moved_ah / sizes_ah
        anchor = "the SOC given"
    low, high = np.nanmin(soc), np.nanmax(soc)
    if low < -BEYOND or high > 1 + BEYOND:
        source.warn(
            f"the true SOC would run from {100 * low:.0f} to {100 * high:.0f} %; "
            "check --true-soc, --true-capacity-ah and --parallel"
        )
    size = "the capacity given" if capacity_ah else f"a nominal {cell.capacity_ah:.4g} Ah"
    return Trial(name, samples, soc, f"{origin}, from {anchor}, over {size}")


def covered_s(samples: Samples) -> Array:
    """The time from the sample before, without gaps."""
    clock_s = samples.time_s - samples.uncounted_s
    return np.diff(clock_s, prepend=clock_s[0]).clip(0)


def _each(option: str, values: list[float], cells: int) -> Array:
    if len(values) not in (1, cells):
        raise InputError(
            f"{option}: {len(values)} values for {cells} cell(s); give one, or one each"
        )
    return np.broadcast_to(values, cells)


def _from_voltage(
    source: Log, samples: Samples, moved_ah: Array, cell: Cell, sizes_ah: Array
) -> tuple[Array, str]:
    """Pin the count to each cell's full charges, or else to its OCV, as `fit` does."""
    soc, anchored = np.full(moved_ah.shape, np.nan), True
    time_s, current_a = np.maximum.accumulate(samples.time_s), samples.current_a
    for index, size_ah in enumerate(sizes_ah):
        voltage_v, charge_ah = samples.voltage_v[:, index], moved_ah[:, index]
        rows = np.flatnonzero(np.isfinite(voltage_v + current_a + charge_ah))
        if len(rows):
            load = time_s[rows], current_a[rows], current_a[rows]
            seen = voltage_v[rows], samples.temperature_c[rows, index], charge_ah[rows]
            record = Record(str(source.path), *load, *seen, soc[rows, index])
            record = label(record, Dataset([], size_ah, cell.ocv))
            origin = record.soc - record.charge_ah / size_ah
            soc[:, index] = np.interp(np.arange(len(soc)), rows, origin) + charge_ah / size_ah
            anchored &= record.anchored
    if np.isnan(soc).all():
        raise InputError(f"{source.path}: no voltage to find the true SOC by; give --true-soc")
    if not anchored:
        source.warn(
            "it shows no full charge, so the true SOC rests on the cell file's OCV and may be off "
            "by more than the estimators are; give --true-soc if you know it"
        )
    return soc, "a full charge" if anchored else "a start fitted to the voltage"


def read_scenario(text: str) -> Scenario:
    """A YAML mapping, or a file of one, whose paths are relative to it."""
    if text.lstrip().startswith("{"):
        return Document(parse_value(text), Path("--simulate"), {}).validate(Scenario)
    scenario, folder = read_yaml(text).validate(Scenario), Path(text).parent
    for step in scenario.load:
        step.path = step.path and folder / step.path.expanduser()
    scenario.true_cell = scenario.true_cell and folder / scenario.true_cell.expanduser()
    return scenario


def from_simulation(
    scenario: Scenario,
    cell: Cell,
    model: Model,
    cells: int,
    duration_s: float | None,
    reading: LogOptions,
) -> Trial:
    """Without a guard, for `duration_s` or else once through the load.

    `model` is the estimators'.
    """
    pack = SimulatedPack(cell, cells, scenario, lambda path: read_profile(path, reading))
    period_s, readings, soc = scenario.sample_period_s, [], []
    most_s = period_s * MOST_SIMULATED / max(cells, 10)
    end_s = (duration_s or np.inf) - period_s * (1 - 1e-6)
    while pack.time_s <= end_s if duration_s else not pack.load.progress.rounds:
        if (duration_s or pack.time_s) > most_s:
            raise InputError(
                f"at most {most_s:.0f} s of {cells} cell(s) can be simulated at this sample "
                "period; give a shorter --duration-s"
            )
        if seen := pack.step():
            readings.append(seen)
            soc.append(pack.soc)
    if not readings:
        raise InputError("the simulation gave no sample; give a longer --duration-s")
    time_s, current_a, *each = map(np.array, zip(*readings, strict=True))
    samples = Samples(time_s, current_a, *ChargeCounter().count(time_s, current_a), *each)
    plant = pack.cells.plant.model
    truth = f"the simulator, running the model {type(plant).__name__.lower()} of {plant.cell.name}"
    if plant.parameters == model.parameters:
        truth += (
            ". That is the estimators' own model, which flatters them: set true_cell or true_model"
        )
    files = [path for path in (scenario.true_cell, *(s.path for s in scenario.load)) if path]
    return Trial("simulation", samples, np.array(soc), truth, tuple(files))
