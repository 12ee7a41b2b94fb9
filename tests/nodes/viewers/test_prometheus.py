from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from graph import free_port
from prometheus_client.parser import text_string_to_metric_families
from viewing import Clock, bank_sample, fault, feed, sample, start, start_in_bank, status

from cellgraph.nodes.viewers.prometheus import PrometheusNode


@pytest.fixture
def node(monkeypatch):
    node = start(PrometheusNode, "left", port=free_port())
    monkeypatch.setattr(node.latest, "_clock", Clock())
    yield node
    node.close()


def scrape(node):
    with urlopen(f"http://127.0.0.1:{node.params.port}/metrics") as response:
        families = list(text_string_to_metric_families(response.read().decode()))
    samples = [one for family in families for one in family.samples]
    assert all(one.labels.pop("pack") == "left" for one in samples)
    return {(s.name.removeprefix("cellgraph_"), *s.labels.values()): s.value for s in samples}


def test_serves_the_pack_its_cells_faults_and_nodes(node):
    assert scrape(node)["live",] == 0
    messages, odd = sample(), 'a "quoted"\\\nname'
    messages["pack/state"]["soc_std"][0] = np.nan
    messages["pack/command"]["charge_limit_v"] = 16.4
    feed(node.on_message, messages | fault(odd) | status("guard", "degraded", restarts=2))
    found = scrape(node)
    assert found["live",] == 1 and found["pack_soc_ratio",] == 0.75
    assert found["pack_charge_allowed",] == 0 and found["pack_discharge_allowed",] == 1
    assert found["cell_capacity_ampere_hours", "3"] == 4 and found["cell_soh_ratio", "3"] == 0.8
    assert found["cell_balancing", "2"] == 1 and found["pack_charge_limit_volts",] == 16.4
    assert found["pack_weak_cell",] == 3 and found["cell_significantly_weak", "3"] == 1
    assert ("cell_soc_std_ratio", "1") not in found and ("cell_soc_std_ratio", "2") in found
    assert found["fault_active", "2", odd, "fault"] == found["faults", "fault"] == 1
    assert found["node_healthy", "guard"] == 0 and found["node_restarts_total", "guard"] == 2


def test_the_smallest_cell_is_not_called_weak_within_its_bounds(node):
    messages = sample()
    messages["pack/state"]["significantly_weak"] = [False] * 4
    feed(node.on_message, messages)
    assert (scrape(node)["pack_weakest_cell",], scrape(node)["pack_weak_cell",]) == (3, 0)


def test_stale_values_are_withdrawn(node):
    feed(node.on_message, sample())
    node.latest._clock.now = 10
    found = scrape(node)
    assert found["live",] == 0 and found["topic_age_seconds", "pack/measurement"] == 10
    assert not [key for key in found if key[0].startswith(("cell_", "pack_"))]


def test_listens_on_loopback_only(node):
    sockets = psutil.Process().net_connections()
    assert {s.laddr.ip for s in sockets if s.laddr.port == node.params.port} == {"127.0.0.1"}


def test_a_bank_and_its_packs_share_one_endpoint():
    node = start_in_bank(PrometheusNode, port=free_port())
    try:
        for cache in node.latest, *node._packs.values():
            cache._clock = Clock()
        messages = bank_sample(0)
        messages["bank/state"]["charged_wh"] = 5.0
        feed(node.on_message, messages)
        with urlopen(f"http://127.0.0.1:{node.params.port}/metrics") as response:
            lines = response.read().decode().splitlines()
    finally:
        node.close()
    for pack, soc in ("bank", 0.6), ("left", 0.75), ("right", 0.75):
        assert f'cellgraph_pack_soc_ratio{{pack="{pack}"}} {soc}' in lines
    assert 'cellgraph_pack_charged_watt_hours_total{pack="bank"} 5.0' in lines
    assert lines.count("# TYPE cellgraph_pack_soc_ratio gauge") == 1
