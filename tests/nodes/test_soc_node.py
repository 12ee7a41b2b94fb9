import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.codec import decode, encode
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, MEASUREMENT, SOC
from cellgraph.nodes.capacity import CapacityNode
from cellgraph.nodes.sensors.sim import SimNode
from cellgraph.nodes.soc import SocNode
from cellgraph.runtime.node import Context, Pack

PACK = Pack(load_cell("advisor"), 1)
SAMPLES = 400


def start(kind, sent, **params):
    def send(topic, message):
        sent.append((topic, encode(message)))

    context = Context("node", send, PACK, range(1, 2), connected=frozenset([CAPACITY]))
    node = kind(kind.Params(**params), context)
    node.start(None)
    return node


def on(topic, sent):
    return [message for message in sent if message[0] == topic]


@pytest.mark.parametrize("order", [(CAPACITY, MEASUREMENT), (MEASUREMENT, CAPACITY)])
def test_after_a_restart_either_stream_may_come_again_first(order):
    sent, again = [], []
    sim, soc = start(SimNode, sent, speed=0), start(SocNode, sent, capacity_ah=8)
    readers = {MEASUREMENT: soc, EVIDENCE: start(CapacityNode, sent, capacity_ah=8), CAPACITY: soc}
    for _ in range(SAMPLES):
        sim.poll()
    for topic, payload in sent:  # grows as the nodes answer
        if topic in readers:
            readers[topic].on_message(topic, decode(topic, payload))
    assert len(on(SOC, sent)) == SAMPLES
    assert decode(SOC, on(SOC, sent)[-1][1])["values"][2, 0] != 8  # the feedback matters

    restarted = start(SocNode, again, capacity_ah=8)
    for topic, payload in on(order[0], sent) + on(order[1], sent):
        restarted.on_message(topic, decode(topic, payload))
    assert on(SOC, again) == on(SOC, sent)
