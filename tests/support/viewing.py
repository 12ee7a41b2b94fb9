"""Made-up pack messages, and patience, for testing the nodes that only look."""

import time

import numpy as np

from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.blocks import to_public
from cellgraph.nodes.recorders.history import HistoryNode
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Context, Pack

JUNE_S = 1_780_272_000  # 2026-06-01


def start(kind, namespace="", **params):
    node = kind(kind.Params(**params), Context("viewer", send=None, namespace=namespace))
    node.start(None)
    return node


def sample(seq=0, cells=4, period_s=1.0):
    """The messages of one sample of a slow discharge. Cell 3 is weak, and cell 2 is balancing."""
    stamp = {"seq": seq, "time_s": seq * period_s}
    wobble = np.sin(np.arange(cells) ** 2)
    capacity = np.where(np.arange(cells) == 2, 4.0, 5 + 0.1 * wobble)
    charge = -0.5 * stamp["time_s"] / 3600
    soc = 0.8 + 0.01 * wobble + charge / capacity
    ones = np.ones(cells)
    return {
        "pack/truth": stamp | {"soc": soc + 0.002, "capacity_ah": capacity + 0.02},
        "pack/measurement": stamp
        | {
            "current_a": -0.5,
            "charge_ah": charge,
            "voltage_v": 3 + soc,
            "temperature_c": 25 * ones,
        },
        "pack/command": stamp
        | {"charge_allowed": False, "discharge_allowed": True, "charge_limit_a": 0.0}
        | {"discharge_limit_a": 10.0, "balance": [cell == 1 for cell in range(cells)]},
        "pack/state": stamp
        | {"soc": soc, "soc_std": 0.004 * ones, "capacity_ah": capacity}
        | {"capacity_std_ah": 0.03 * ones, "resistance_ohm": 0.1 / capacity, "pack_soc": 0.75}
        | {
            "usable_capacity_ah": 3.9,
            "usable_energy_wh": 44.0,
            "weakest_cell": 3,
            "significantly_weak": [cell == 2 for cell in range(cells)],
            "soh": capacity / 5,
        }
        | {"charge_power_w": 0.0, "discharge_power_w": 1500.0},
    }


def dated(seq, period_s=60.0, start_s=JUNE_S, cells=4):
    """As `sample`, for any length of time: cell 3 loses 0.4 Ah a year, and the SOC stays put."""
    messages, time_s = sample(0, cells), seq * period_s
    for message in messages.values():
        message.update(seq=seq, time_s=time_s)
    messages["pack/measurement"].update(unix_s=start_s + time_s, charge_ah=-0.5 * time_s / 3600)
    state = messages["pack/state"]
    state["capacity_ah"][2] += 0.8 - 0.4 * (start_s + time_s - JUNE_S) / 31_557_600
    state["soh"] = state["capacity_ah"] / 5
    del messages["pack/command"]
    return messages


def bank_sample(seq, packs=("left", "right"), **how):
    """The messages of one dated sample of packs in parallel, and then of their bank."""
    own, each = dated(seq, **how), np.ones(len(packs))
    messages = {f"{name}/{topic}": one for name in packs for topic, one in own.items()}
    state = {name: own["pack/measurement"][name] for name in ("seq", "time_s", "unix_s")}
    state |= {"pack_soc": 0.6, "usable_capacity_ah": 3.9 * len(packs), "usable_energy_wh": 70.0}
    state |= {"usable_capacity_std_ah": 0.05, "charge_power_w": 90.0, "discharge_power_w": 3000.0}
    state |= {"current_a": -0.5 * len(packs), "voltage_v": 15.2, "time_to_empty_s": 16_200.0}
    state |= {"min_cell_v": 3.79, "max_cell_v": 3.81, "packs": list(packs), "findings": []}
    state |= {"min_temperature_c": 20.0, "max_temperature_c": 25.0, "soc": 0.75 * each}
    state |= {"soc_std": 0.004 * each, "capacity_ah": 3.9 * each, "capacity_std_ah": 0.03 * each}
    state |= {"soh": 0.78 * each, "pack_current_a": -0.5 * each, "current_share": each / len(packs)}
    state |= {"on_bus": [True] * len(packs), "silent": [False] * len(packs)}
    for way in ("charge", "discharge"):
        state |= {f"{way}_limiting_pack": packs[-1], f"{way}_limiting_cell": 3}
    return messages | {"bank/state": state}


def start_in_bank(kind, packs=("left", "right"), **params):
    bank = Bank.of(dict.fromkeys(packs, Pack(load_cell("generic_nmc").with_capacity(5), 4)))
    heard = frozenset({"bank/state", *(f"{name}/pack/state" for name in packs)})
    node = kind(kind.Params(**params), Context("viewer", None, bank, connected=heard))
    node.start(None)
    return node


def history_node(folder, snapshot=None, cells=4, live=False):
    pack = Pack(load_cell("generic_nmc").with_capacity(5), cells)
    context = Context("history", None, pack, live=live, connected=frozenset({"pack/state"}))
    node = HistoryNode(HistoryNode.Params(state_dir=folder), context)
    node.start(snapshot)
    return node


def remember(node, samples, **how):
    for seq in samples:
        feed(node.on_message, dated(seq, **how))
    node.on_tick()
    return node


def fault(code="over_voltage", cell=2, active=True, severity="fault", detail=""):
    fields = {"code": code, "cell": cell, "severity": severity, "active": active, "detail": detail}
    return {"pack/fault": {"seq": 0, "time_s": 0.0} | fields}


def status(name="guard", health="ok", **more):
    fields = {"name": name, "pid": 42, "health": health, "detail": "", "lag_s": 0.002}
    counts = {"missed": 0, "malformed": 0, "restarts": 0, "subscribes": [], "publishes": []}
    return {f"node/{name}/status": {"seq": 0, "time_s": 0.0} | fields | counts | more}


def public(messages):
    """As a subscriber outside the graph gets them."""
    return dict(pair for item in messages.items() for pair in to_public(*item))


def feed(receive, messages):
    for topic, message in messages.items():
        receive(topic, message)


def until(condition, timeout_s=30):
    """Poll for what offers no event to wait on."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


class Clock:
    """A wall clock that moves only when a test moves it."""

    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now
