import pickle

import numpy as np

from cellgraph.nodes.recorders.csv_table import TableNode
from cellgraph.runtime.node import Context, Pack


def started(path, snapshot=None, live=False):
    context = Context("table", None, Pack(None, cells=2), live=live)
    node = TableNode(TableNode.Params(path=path), context)
    node.start(snapshot)
    return node


def feed(node, *samples_and_cells):
    for seq, cell in samples_and_cells:
        block = {"seq": seq, "time_s": float(seq), "first_cell": cell, "fields": ["soc"]}
        node.on_message("cell/*/soc", block | {"values": np.array([[cell / 10]])})


def test_a_restart_neither_repeats_nor_drops_a_row(tmp_path):
    path = tmp_path / "out.csv"
    node = started(path)
    feed(node, (0, 2), (1, 2), (0, 1))
    snapshot = pickle.dumps(node.snapshot())
    feed(node, (1, 1), (2, 1), (2, 2))
    node.close()
    node = started(path, pickle.loads(snapshot))
    feed(node, (1, 1), (2, 2), (2, 1))
    node.close()
    rows = [f"{seq},{cell},0.{cell}" for seq in range(3) for cell in (1, 2)]
    assert path.read_text().split() == ["time_s,cell,soc", *rows]


def test_on_hardware_a_dead_process_holds_up_no_other_cell(tmp_path):
    path = tmp_path / "out.csv"
    node = started(path, live=True)
    feed(node, (0, 1), (0, 2), (1, 2))
    node.on_tick()
    feed(node, (2, 2))
    node.on_tick()
    assert path.read_text().split()[1:] == ["0,1,0.1", "0,2,0.2", "1,2,0.2"]
    feed(node, (3, 2), (4, 2), (3, 1))
    node.close()
    assert path.read_text().split()[4:] == ["2,2,0.2", "3,1,0.1", "3,2,0.2", "4,2,0.2"]


def test_a_launch_without_samples_leaves_an_earlier_table(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    node = started(path)
    node.snapshot()
    node.close()
    assert path.read_text() == "earlier"
