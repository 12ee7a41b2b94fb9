"""A Prometheus endpoint on loopback. Metrics are worked out per scrape, not per sample."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.estimation.health.assessment import is_learnt
from cellgraph.msgs import topics
from cellgraph.nodes.bank_as_pack import pack_contexts
from cellgraph.nodes.viewers.base import Viewer, cache_for, in_a_bank
from cellgraph.nodes.viewers.pack_view import TopicCache, View
from cellgraph.runtime import node as base

HOST = "127.0.0.1"

# field: (metric, help)
PACK = {
    "soc": ("soc_ratio", "Usable state of charge, 0 to 1"),
    "voltage_v": ("voltage_volts", "Sum of the cell voltages"),
    "current_a": ("current_amperes", "Current, positive when charging"),
    "min_temperature_c": ("min_temperature_celsius", "Coldest sensor"),
    "max_temperature_c": ("max_temperature_celsius", "Warmest sensor"),
    "usable_capacity_ah": ("usable_capacity_ampere_hours", "Usable capacity"),
    "usable_energy_wh": ("usable_energy_watt_hours", "Usable energy left"),
    "time_to_empty_s": ("time_to_empty_seconds", "At the recent load, while discharging"),
    "time_to_full_s": ("time_to_full_seconds", "At the recent power, while charging"),
    "charged_wh": ("charged_watt_hours_total", "Energy taken in"),
    "discharged_wh": ("discharged_watt_hours_total", "Energy given out"),
    "cycles": ("cycles_total", "Charge given out, in nameplates"),
    "cell_spread_v": ("cell_spread_volts", "The highest cell's voltage less the lowest's"),
    "pack_soh": ("soh_ratio", "Usable capacity as a share of the nameplate"),
    "weakest_cell": ("weakest_cell", "Number of the cell with the least capacity, by any margin"),
    "weak_cell": ("weak_cell", "Number of the weakest cell if it is significantly weak, else 0"),
    "charge_allowed": ("charge_allowed", "1 while charging is allowed"),
    "discharge_allowed": ("discharge_allowed", "1 while discharging is allowed"),
    "charge_limit_a": ("charge_limit_amperes", "Charge current limit"),
    "charge_limit_v": ("charge_limit_volts", "Pack voltage that a charger should hold at most"),
    "discharge_limit_a": ("discharge_limit_amperes", "Discharge current limit"),
    "charge_power_w": ("charge_limit_watts", "Charge power limit"),
    "discharge_power_w": ("discharge_limit_watts", "Discharge power limit"),
}
CELL = {
    "soc": ("soc_ratio", "State of charge, 0 to 1"),
    "soc_std": ("soc_std_ratio", "Standard deviation of the state of charge"),
    "capacity_ah": ("capacity_ampere_hours", "Estimated capacity"),
    "capacity_std_ah": ("capacity_std_ampere_hours", "Standard deviation of the capacity"),
    "soh": ("soh_ratio", "Capacity as a share of the cell file's"),
    "resistance_ohm": ("resistance_ohms", "Estimated resistance"),
    "significantly_weak": ("significantly_weak", "1 if smaller than the rest, beyond its bounds"),
    "voltage_v": ("voltage_volts", "Measured voltage"),
    "temperature_c": ("temperature_celsius", "Measured temperature"),
    "balance": ("balancing", "1 while the cell is told to bleed"),
}
NODE = {
    "lag_s": ("lag_seconds", "How far the node is behind"),
    "missed": ("missed_total", "Messages missed"),
    "malformed": ("malformed_total", "Messages refused"),
    "restarts": ("restarts_total", "Restarts"),
}

Series = list[tuple[dict[str, str], float]]


def metrics(view: View) -> Iterator[tuple[str, str, Series]]:
    """Each metric's name, help and labelled values."""
    yield "live", "1 while measurements arrive", [({}, view.live)]
    ages: Series = [({"topic": topic}, age_s) for topic, age_s in view.age_s.items()]
    yield "topic_age_seconds", "Time since the topic's last message", ages
    for field, (name, text) in PACK.items():
        yield f"pack_{name}", text, [({}, view.pack[field])]
    learnt = is_learnt(view.cells["capacity_ah"], view.cells["capacity_std_ah"])
    known: Series = (
        [({}, float(np.median(learnt) >= 0.5))] if math.isfinite(view.pack["soc"]) else []
    )
    yield "pack_learnt", "0 while capacity and health are not learnt yet", known
    for field, (name, text) in () if view.packs else CELL.items():  # a bank's are its packs'
        values = enumerate(view.cells[field].tolist(), 1)
        yield f"cell_{name}", text, [({"cell": str(cell)}, value) for cell, value in values]
    severities = [fault["severity"] for fault in view.faults]
    counts: Series = [({"severity": s}, severities.count(s)) for s in ("warning", "fault")]
    yield "faults", "Number of active faults", counts
    active: Series = [
        ({key: str(fault[key]) for key in ("code", "cell", "severity")}, 1) for fault in view.faults
    ]
    yield "fault_active", "1 for each active fault; cell 0 is the pack", active
    nodes = [({"node": node["name"]}, node) for node in view.nodes]
    well: Series = [(labels, node["health"] in ("ok", "finished")) for labels, node in nodes]
    yield "node_healthy", "0 while the node is starting, degraded or silent", well
    for field, (name, text) in NODE.items():
        yield f"node_{name}", text, [(labels, node[field]) for labels, node in nodes]


class Collector:
    def __init__(self, caches: Mapping[str, TopicCache]) -> None:
        self._caches = caches  # by the label `pack`
        self._core = import_extra("prometheus_client.core", "prometheus")

    def collect(self) -> Iterator[Any]:
        families: dict[str, Any] = {}
        for pack, latest in self._caches.items():
            for short, text, series in metrics(latest.view()):
                name, kind = (
                    f"cellgraph_{short}",
                    "counter" if short.endswith("_total") else "gauge",
                )
                new = self._core.Metric(name.removesuffix("_total"), text, kind)
                family = families.setdefault(name, new)
                for labels, value in series:
                    # An unknown value is left out: NaN would poison every sum and mean over cells.
                    if math.isfinite(value):
                        family.add_sample(name, {"pack": pack, **labels}, value)
        yield from families.values()


class PrometheusNode(Viewer):
    class Params(base.Params):
        port: int = Field(9874, ge=1, le=65535, strict=True)

    bank_inputs = in_a_bank(topics.MEASUREMENT, *Viewer.optional_inputs)

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        import_extra("prometheus_client", "prometheus")

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        return [(HOST, params.port)]

    def start(self, snapshot: Any) -> None:
        client = import_extra("prometheus_client", "prometheus")
        registry = client.CollectorRegistry()
        contexts = pack_contexts(self.context)
        self._packs = {name: cache_for(context) for name, context in contexts.items()}
        caches = {self.context.namespace or ("bank" if contexts else "pack"): self.latest}
        caches |= {contexts[name].namespace: cache for name, cache in self._packs.items()}
        registry.register(Collector(caches))
        self._server, _ = client.start_http_server(self.params.port, HOST, registry)

    def on_message(self, topic: str, message: Any) -> None:
        pack, own = topics.split_pack(topic)
        if pack in self._packs:
            self._packs[pack].add(own, message)
        else:
            self.latest.add(topic, message)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
