"""Derive each generic cell's curve, and how the makes scatter about it, from measured curves.

python benchmarks/generic_curves.py CURVES_DIR           judge them, leaving out one make at a time
python benchmarks/generic_curves.py CURVES_DIR --write   rewrite them in estimation/

CURVES_DIR has an index.csv and a table for each curve; docs/accuracy.md lists the sources. Only
curves with a permissive licence go into what is written. The others serve for judging alone.
"""

import argparse
import csv
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from cellgraph.common.samples import Array
from cellgraph.estimation import chemistry as chemistry_package
from cellgraph.estimation.cell import SHIPPED, load_cell
from cellgraph.estimation.chemistry import Chemistry, Scatter, chemistries
from cellgraph.estimation.learning.prior import KNOTS, Prior
from cellgraph.estimation.learning.registration import Comparison, Curve
from cellgraph.estimation.models.tables import Ocv

PERMISSIVE = ("CC BY 4.0", "BSD-3-Clause", "MIT", "Apache-2.0", "data Etalab 2.0")
FINE = np.linspace(-0.1, 1.2, 2601)
SOC = np.array(
    [0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, *range(20, 65, 5), 64, 68, 72, 76, 80, 85, 90, 95, 97, 98,
     99, 99.5, 100]
) / 100  # fmt: skip
PLATEAUS = np.r_[0.45:0.55:0.01, 0.85:0.93:0.01]  # of LFP, where only the level differs
COARSE_STEP = 0.03  # of SOC: a table with no closer points does not show the last rise
MODES = 3
# A make's weight is its share of the packs in use, roughly. Most LFP packs are of large cells.
LARGE_AH, LARGE_LFP_WEIGHT, RARE_WEIGHT = 40.0, 3.0, 0.15
LEAST_STD = 0.003  # of the SOC: testers differ in where they stop


@dataclass(frozen=True)
class Make:
    name: str
    free: bool  # to be used in what is shipped
    weight: float
    voltage_v: Array  # along FINE
    shows_top: bool


def read_makes(folder: Path, chemistry: Chemistry) -> list[Make]:
    """New cells that are on sale, each as the mean of its charge and discharge."""
    makes = []
    with (folder / "index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["chemistry"] != "half_cells"]
    for row in rows:
        worn = row["state_of_health"] not in ("new or not stated", "100 %")
        if worn or row["format"] == "laboratory" or (row["chemistry"] == "lfp") != chemistry.flat:
            continue
        path = folder / row["chemistry"] / f"{row['name']}.csv"
        soc, *branches_v = np.genfromtxt(path, delimiter=",", skip_header=1).T
        rising_v = np.maximum.accumulate(np.nanmean(branches_v, axis=0)) + 1e-4 * soc
        inside = FINE.clip(0, 1)
        curve = PchipInterpolator(soc, rising_v)
        end_slope = np.where(FINE < 0, curve(0.01) - curve(0), curve(1) - curve(0.99)) / 0.01
        weight = RARE_WEIGHT if row["chemistry"] in ("lco", "lmo") else 1.0
        weight = LARGE_LFP_WEIGHT if chemistry.flat and float(row["ah"]) > LARGE_AH else weight
        free, shows_top = row["licence"].startswith(PERMISSIVE), soc[-1] - soc[-2] < COARSE_STEP
        voltage_v = curve(inside) + (FINE - inside) * end_slope
        makes.append(Make(row["name"], free, weight, voltage_v, shows_top))
    return _with_tops(makes) if chemistry.flat else makes


def _with_tops(makes: list[Make]) -> list[Make]:
    """A coarse table gets the last rise of the fine ones."""
    top = int(np.searchsorted(FINE, 0.95))
    fine_v = [make.voltage_v[top:] for make in makes if make.shows_top and make.free]
    rise_v = np.median([voltage_v - voltage_v[0] for voltage_v in fine_v], axis=0)
    return [
        make
        if make.shows_top
        else replace(make, voltage_v=np.r_[make.voltage_v[:top], make.voltage_v[top] + rise_v])
        for make in makes
    ]


def derive(makes: list[Make], chemistry: Chemistry) -> tuple[Ocv, Scatter]:
    """Averaged along the SOC axis, which keeps a knee as sharp as the makes have it."""
    weights = np.array([make.weight for make in makes]) / sum(make.weight for make in makes)
    curves_v = np.array([make.voltage_v for make in makes])
    if chemistry.flat:
        levels_v = np.array([np.interp(PLATEAUS, FINE, one_v).mean() for one_v in curves_v])
        curves_v += (weights @ levels_v - levels_v)[:, None]
    axis_v = np.arange(curves_v.min(), curves_v.max(), 2e-4)
    socs = np.array([np.interp(axis_v, one_v, FINE) for one_v in curves_v])
    mean_v = np.interp(SOC, weights @ socs, axis_v)
    away = np.array([np.interp(mean_v, axis_v, soc) for soc in socs]) - SOC
    # A make that is yet to come lies further from the mean than those that went into it.
    concentration = np.sum(weights**2)
    away *= np.sqrt(weights * (1 + concentration) / (1 - concentration))[:, None]
    std = np.hypot(np.linalg.norm(away, axis=0), LEAST_STD)
    _, sizes, shapes = np.linalg.svd(away / std, full_matrices=False)
    modes = (sizes[:, None] * shapes * std)[:MODES]
    modes *= np.sign(modes.sum(axis=1, keepdims=True))
    tables = {"std": std.round(4).tolist(), "modes": (modes.round(4) + 0.0).tolist()}
    ocv = Ocv(soc=SOC.tolist(), voltage_v=mean_v.round(4).tolist())
    return ocv, Scatter(soc=SOC.tolist(), **tables)


def write(chemistry: Chemistry, ocv: Ocv, scatter: Scatter) -> None:
    def put(path: Path, key: str, lines: list[str]) -> None:
        block = "".join(f"  {line}\n" for line in lines)
        path.write_text(re.sub(rf"(?m)^({key}:.*\n)(  .*\n)+", rf"\1{block}", path.read_text()))

    cell_path = SHIPPED / f"{chemistry.generic_cell}.yaml"
    put(cell_path, "ocv", [f"soc: {ocv.soc}", f"voltage_v: {ocv.voltage_v}"])
    modes = [f"- {mode}" for mode in scatter.modes]
    path = Path(chemistry_package.__file__).with_name(f"{chemistry.name}.yaml")
    put(path, "scatter", [f"soc: {scatter.soc}", f"std: {scatter.std}", "modes:", *modes])


def judge(make: Make, others: list[Make], chemistry: Chemistry, lowest: float) -> Array:
    """The capacity's error and bound in percent, if the make's curve had been learnt so far."""
    ocv, scatter = derive(others, chemistry)
    prior = Prior(replace(load_cell(chemistry.generic_cell), ocv=ocv))
    prior.chemistry = chemistry.model_copy(update={"scatter": scatter})
    voltage_v = np.interp(KNOTS, FINE, make.voltage_v)
    curve = Curve(voltage_v, 0.002**2 * np.eye(len(KNOTS)), (lowest, 0.998), 25.0, np.nan)
    place = Comparison(prior, curve, 1.0).register()
    return 100 * np.array([place.size - 1, 3 * place.size_std])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="CURVES_DIR")
    parser.add_argument("--write", action="store_true")
    args, depths = parser.parse_args(), (0.03, 0.1, 0.25)
    for chemistry in chemistries():
        makes = read_makes(args.folder, chemistry)
        free = [make for make in makes if make.free]
        if args.write:
            write(chemistry, *derive(free, chemistry))
            print(f"{chemistry.name}: from {', '.join(make.name for make in free)}")
            continue
        print(f"{chemistry.name}: the capacity's error, if seen down to {depths}")
        table = []
        for make in makes:
            others = [other for other in free if other is not make]
            table.append([judge(make, others, chemistry, lowest) for lowest in depths])
            print(f"  {make.name:26}", *(f"{e:+6.1f} ±{bound:4.1f}" for e, bound in table[-1]))
        errors, bounds = np.abs(table).transpose(2, 0, 1)
        medians = zip(np.median(errors, axis=0), np.median(bounds, axis=0), strict=True)
        print(f"  {'median':26}", *(f"{e:6.1f} ±{bound:4.1f}" for e, bound in medians))
        print(f"  {np.sum(errors > bounds)} of {errors.size} are outside their bounds")


if __name__ == "__main__":
    main()
