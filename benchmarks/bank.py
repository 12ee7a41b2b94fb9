"""Three unlike packs as a bank: a simulated month in closed loop, or what they cost while idle."""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from launching import Launch, cpu_s, pss_mb

# isort: split
import gateways
from graph import free_port
from house_bank import HouseBank
from mosquitto import Mosquitto

SETTLED_DAYS = 7
SETTLE_S, MEASURE_S, GATEWAY_S = 40.0, 60.0, 5.0
PACKS = ("a", "b", "c")


def month(days: float, seed: int, shunt: bool) -> dict[str, object]:
    """Pack 3's breaker opens on an evening, in the midst of a discharge, for two days."""
    wiring = {"shunt": shunt, "off_pack": 3, "off_day": days // 3 + 0.8}
    record = HouseBank(seed=seed, wiring=wiring).run(days)
    on_bus = record.of_truth("on_bus")
    switched = np.flatnonzero(np.diff(on_bus[:, 2]))  # no limit can know of it beforehand
    lost, limit_a = switched[0] + 1, record.of_command("discharge_limit_a")
    over_a, between_a = np.delete(record.over_a(), switched, axis=0), record.over_a(stopped=True)
    settled = record.of_state("time_s") > SETTLED_DAYS * 86_400
    points = 100 * abs(record.soc_error[settled])
    capacity_error = record.states[-1]["capacity_ah"] / record.truths[-1].usable_ah - 1
    flowed_a = -record.of_truth("current_a").sum(axis=1)
    return {
        "samples in which a pack passed its own limit": over_a.any(axis=(1, 2)).sum(),
        "by at most, A": over_a.max().round(2),
        "the same as the breaker opens and closes, A": record.over_a()[switched].max().round(2),
        "samples in which it did so at a bank's limit of 0": between_a.any(axis=(1, 2)).sum(),
        "then by at most, A": between_a.max().round(2),
        "samples in which the discharge limit held the house back": (
            (flowed_a[1:] > limit_a[:-1] - 0.1) & (limit_a[:-1] > 0)
        ).sum(),
        "discharge limit before and after pack 3 is lost, A": limit_a[lost - 1 : lost + 2].round(),
        f"SOC error after {SETTLED_DAYS} days, RMS, points": np.sqrt(np.mean(points**2)).round(2),
        "its 99th percentile and its largest": np.percentile(points, [99, 100]).round(2),
        "SOC inside its bounds, % of all samples": (100 * record.inside_bounds.mean()).round(2),
        "each pack's capacity error at the end, %": (100 * capacity_error).round(1),
        "findings at the end": record.states[-1]["findings"],
    }


def readings() -> dict[str, str]:
    messages = {}
    for pack in PACKS:
        voltage_v = [round(random.gauss(3.29, 0.001), 3) for _ in range(16)]
        messages |= gateways.esphome(gateways.State(voltage_v, random.gauss(-10, 0.1)), pack)
    return messages


def idle() -> dict[str, object]:
    """Three gateways on MQTT with 16 cells each, the page and the history."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        gateways.Publisher(broker, readings, GATEWAY_S),
    ):
        pack = {"broker": broker.address, "source": "esphome", "cells": 16}
        pack |= {"cell": "generic_lfp", "cell_capacity_ah": 280}
        include = [
            {"file": "mqtt_bms", "namespace": name, "args": pack | {"device": name}}
            for name in PACKS
        ]
        include.append({"file": "bank", "args": {"packs": list(PACKS)}})
        Path(folder, "house.yaml").write_text(yaml.safe_dump({"include": include}))
        viewers = {"dashboard": "true", "dashboard_port": free_port(), "monitor": "false"}
        with Launch("house.yaml", cwd=folder, state_dir="state", **viewers) as run:
            run.wait_for("bank/command", lambda command: command["discharge_limit_a"], 600)
            run.unsubscribe()
            time.sleep(SETTLE_S)
            before_s = cpu_s(run)
            time.sleep(MEASURE_S)
            percent = 100 * (cpu_s(run) - before_s) / MEASURE_S
            return {"memory, MB": round(pss_mb(run)), "% of a core": round(percent, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("month", "idle"))
    parser.add_argument("--days", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-shunt", action="store_true")
    given = parser.parse_args()
    if given.days <= SETTLED_DAYS:
        sys.exit(f"--days must be more than {SETTLED_DAYS}")
    figures = idle() if given.what == "idle" else month(given.days, given.seed, not given.no_shunt)
    for name, value in figures.items():
        print(f"{name}: {value}")


if __name__ == "__main__":
    main()
