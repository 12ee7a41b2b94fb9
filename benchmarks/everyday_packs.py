"""Packs in everyday use with their truth: simulated ones, and folders of data."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.offline.fit_logs import read_records
from cellgraph.sim.everyday.electrodes import with_curve
from cellgraph.sim.everyday.pack import EverydayPack
from cellgraph.sim.everyday.varied import varied_pack
from cellgraph.storage.logs import open_log

MEASURED = {
    "lfp": ("a123_lfp", "about_energy_lfp"),
    "nmc": ("panasonic_18650pf", "p14", "about_energy_nmc", "molicel_p42a", "turnigy"),
}
MOST_MOVED = {"lfp": 0.08, "nmc": 0.03}  # of SOC, in the middle of a measured curve
SOC = np.linspace(0, 1, 1001)


@dataclass
class Pack:
    name: str
    cell: Cell  # the generic one, in the nameplate's size
    samples: Samples
    rows: Array  # the samples at which the SOC is known
    soc: Array  # (rows, cells)
    capacity_ah: Array  # at the end


@cache
def measured_curve(folder: Path) -> Array:
    logs = (read_records(sorted(folder.glob(f"{kind}/*.csv"))) for kind in ("ocv", "train"))
    return fit_cell(folder.name, *logs, ["rc"]).cell.ocv_v(SOC)


def simulated(seed: int, days: float, cells_dir: Path | None = None, **fixed: object) -> Pack:
    """With `cells_dir`, the curve is a measured cell's, with its features moved."""
    settings = varied_pack(seed, **fixed)
    pack, make = EverydayPack(settings), settings.chemistry
    if cells_dir:
        random = np.random.default_rng(seed)
        make = str(random.choice(MEASURED[make]))
        moved = (
            SOC + MOST_MOVED[settings.chemistry] * random.uniform(-1, 1) * np.sin(np.pi * SOC) ** 2
        )
        curve_v = np.interp(moved, SOC, measured_curve(cells_dir / make))
        pack.make = with_curve(pack.make, SOC, curve_v)
    log = pack.run(days * 86_400)
    cell = load_cell(f"generic_{settings.chemistry}").with_capacity(settings.nameplate_ah)
    name = f"{seed} {settings.habit}, {settings.cells} × {settings.nameplate_ah:g} Ah {make}"
    rows = np.arange(0, len(log.soc), 10)
    return Pack(name, cell, log.samples, rows, log.soc[rows], log.capacity_ah[-1])


def stored(folders: list[Path]) -> Iterator[Pack]:
    for folder in folders:
        about = json.loads((folder / "dataset.json").read_text())
        samples = open_log(folder / "log.csv.gz").read().samples(ChargeCounter().count)
        truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
        cell = load_cell(about["cell"]).with_capacity(about["nameplate_ah"])
        rows = np.searchsorted(samples.time_s, truth[:, 0])
        yield Pack(folder.name, cell, samples, rows, truth[:, 1:], np.array(about["capacity_ah"]))
