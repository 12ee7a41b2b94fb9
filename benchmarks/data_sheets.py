"""A simulated LFP pack, estimated from two curves of eleven points and from the generic cell.

python benchmarks/data_sheets.py DATA_DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cellgraph

SOC = np.linspace(0, 1, 11)
CHART_V = [2.5, 3.0, 3.2, 3.22, 3.25, 3.26, 3.27, 3.3, 3.32, 3.35, 3.4]  # as forums have it
NAMEPLATE_AH = 100


def by_hand(voltages_v, **more):
    limits = {"min_voltage_v": 2.5, "max_voltage_v": 3.65}
    branches = [{"time_constant_s": 60, "resistance_ohm": 0.0005}]
    return more | {
        "capacity_ah": NAMEPLATE_AH,
        "limits": limits | {"max_charge_a": 50, "max_discharge_a": 100},
        "ocv": {"soc": SOC.tolist(), "voltage_v": list(voltages_v)},
        "models": {"rc": {"series_ohm": 0.0007, "branches": branches}},
    }


def main(data):
    log, truth = (pd.read_csv(data / "field/home_winter" / n) for n in ("log.csv.gz", "truth.csv"))
    truth = truth[len(truth) // 3 :].to_numpy()
    measured_v = np.interp(SOC, *pd.read_csv(data / "curves/lfp/eve_105.csv").to_numpy().T).tolist()
    cells = {"generic_lfp": "generic_lfp"}
    for name, voltages_v in ("a measured curve", measured_v), ("a forum's chart", CHART_V):
        cells[name] = by_hand(voltages_v)
        cells[f"{name}, trusted"] = by_hand(voltages_v, data_sheet=False)
    for name, cell in cells.items():
        found = cellgraph.estimate(log, cell, cell_capacity_ah=NAMEPLATE_AH)
        rows = np.searchsorted(found.time_s, truth[:, 0])
        error = found.soc[rows] - truth[:, 1:]
        outside = np.mean(np.abs(error) > 3 * found.soc_std[rows])
        rmse = 100 * np.sqrt(np.mean(error**2))
        print(f"{name}: SOC RMSE {rmse:.1f} points, {outside:.0%} outside the bounds", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
