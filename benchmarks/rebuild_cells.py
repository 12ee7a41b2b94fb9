"""Rebuild the shipped cell files that come out of `fit`.

    python benchmarks/rebuild_cells.py DATA_DIR

DATA_DIR holds cells/panasonic_18650pf and packs/leaf_6s, as docs/accuracy.md lays them out.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgraph.estimation.cell import SHIPPED, Cell, load_cell, save_cell
from cellgraph.estimation.fitting import rc
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.models.plant import Plant
from cellgraph.offline.fit_logs import read_records

PANASONIC = (
    "Fitted to P. Kollmeyer, Panasonic 18650PF Li-ion Battery Data, University of "
    "Wisconsin-Madison, doi:10.17632/wykht8y7tg.1, CC BY 4.0. The limits are this project's."
)
LEAF = (
    "One cell of a Nissan Leaf, fitted to data of Wiggins, Allu and Wang, Oak Ridge National "
    "Laboratory, doi:10.5281/zenodo.2580327, MIT licence. The limits are this project's."
)


def measured(
    name: str, slow: list[Path], dynamic: list[Path], credit: str, **limits: float
) -> Cell:
    cell = fit_cell(name, read_records(slow), read_records(dynamic)).cell
    return replace(cell, credit=credit, limits=cell.limits.model_copy(update=limits))


def simulated_test(cell: Cell, temperature_c: float, seed: int) -> Record:
    """Random pulses and rests from full to empty and back, on the ADVISOR model."""
    random = np.random.default_rng(seed)
    rates = []
    for sign in (-1, 1):
        levels = (sign + 2 * random.normal(size=2000)) * (random.random(2000) > 0.3)
        rate = np.repeat(levels, random.integers(2, 60, 2000))
        rates += [np.zeros(300), rate[: np.argmax(sign * np.cumsum(rate) > 3600)]]
    current_a = np.concatenate(rates) * cell.capacity_ah
    dt_s, charge_ah = np.ones(len(current_a)), np.cumsum(current_a) / 3600
    voltage_v = Plant(cell.build("advisor"), 1.0).run(dt_s, current_a, temperature_c)[:, 0]
    voltage_v += random.normal(0, 0.001, len(dt_s))
    soc = 1 + charge_ah / cell.capacity_ah
    columns = np.cumsum(dt_s), current_a, current_a, voltage_v, temperature_c * dt_s, charge_ah
    return Record("simulated", *columns, soc, anchored=True)


def advisor() -> Cell:
    """The published model stays as it is; `rc` is fitted to it, on the same OCV."""
    cell = load_cell("advisor")
    temperatures_c = np.repeat([1.0, 13.0, 25.0, 35.0, 45.0], 2)
    records = [simulated_test(cell, t, seed) for seed, t in enumerate(temperatures_c)]
    fitted = rc.fit(Dataset(records, cell.capacity_ah, cell.ocv, ocv_doubt=1e-3))
    return replace(cell, model="rc", models={**cell.models, "rc": fitted})


def main(data: Path) -> None:
    panasonic, leaf = data / "cells/panasonic_18650pf", data / "packs/leaf_6s"
    for cell in (
        advisor(),
        measured(
            "panasonic_18650pf",
            sorted(panasonic.glob("ocv/*.csv")),
            sorted(panasonic.glob("train/*.csv")),
            PANASONIC,
        ),
        measured(
            "nissan_leaf",
            [leaf / "cell_slow.csv"],
            [leaf / "cell_pulses.csv"],
            LEAF,
            min_voltage_v=2.8,
            max_charge_a=65.0,
            max_discharge_a=130.0,
        ),
    ):
        save_cell(cell, SHIPPED / f"{cell.name}.yaml")
        print("wrote", cell.name)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
