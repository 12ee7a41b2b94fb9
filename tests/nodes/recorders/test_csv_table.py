import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from cellgraph.nodes.recorders.csv_table import TableNode
from cellgraph.runtime.node import Context, Pack


def started(path, snapshot=None, live=False, connected=(), **params):
    context = Context("table", None, Pack(None, cells=2), live=live, connected=connected)
    node = TableNode(TableNode.Params(path=path, **params), context)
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


def whole(node, samples):
    feed(node, *((seq, cell) for seq in samples for cell in (1, 2)))
    return node


def test_a_new_launch_keeps_the_earlier_table_once_though_it_crashes(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    snapshot = pickle.dumps(started(path).snapshot())
    for _ in range(2):
        whole(started(path, pickle.loads(snapshot)), [0]).close()
    found = {one.name: one.read_text() for one in tmp_path.iterdir()}
    assert found == {"out.1.csv": "earlier", "out.csv": "time_s,cell,soc\n0,1,0.1\n0,2,0.2\n"}


def test_a_link_to_another_disk_stays_a_link(tmp_path):
    (target := tmp_path / "disk.csv").write_text("earlier")
    (link := tmp_path / "out.csv").symlink_to(target)
    whole(started(link), [0]).close()
    assert (tmp_path / "disk.1.csv").read_text() == "earlier"
    assert link.is_symlink() and target.read_text().startswith("time_s")


def test_rows_wait_for_their_dates_and_a_part_ends_with_the_day(tmp_path):
    node = started(tmp_path / "out.csv", connected={"pack/measurement"}, rotate="day", every_s=2)
    whole(node, range(5)).on_tick()
    for seq in range(5):
        node.on_message("pack/measurement", {"seq": seq, "time_s": seq, "unix_s": 1780271997 + seq})
    node.close()
    before, after = (part.read_text().split() for part in sorted(tmp_path.iterdir()))
    assert before[1::2] == ["0,1,0.1,1780271997", "2,1,0.1,1780271999"]
    assert after == ["time_s,cell,soc,unix_s", "4,1,0.1,1780272001", "4,2,0.2,1780272001"]


def test_only_the_oldest_parts_are_deleted_also_across_launches(tmp_path):
    others = [tmp_path / name for name in ("out.csv", "out.1.csv", "other.part00001.csv")]
    for path in others:
        path.write_text("mine")
    for launch in (0, 20_000):
        node = started(others[0], rotate="100kB", keep="250kB")
        for start in range(launch, launch + 20_000, 500):
            whole(node, range(start, start + 500)).snapshot()
        node.close()
    parts = sorted(tmp_path.glob("out.part*"))
    assert 150_000 < sum(part.stat().st_size for part in parts[:-1]) <= 250_000
    times = np.concatenate([np.loadtxt(part, delimiter=",", skiprows=1)[::2, 0] for part in parts])
    assert times.tolist() == list(range(40_000 - len(times), 40_000))
    assert [path.read_text() for path in others] == ["mine"] * 3


@pytest.mark.parametrize("params", [{"keep": 30}, {"keep": "7 days"}, {"rotate": "week"}])
def test_a_count_is_not_taken_for_a_size(params):
    with pytest.raises(ValidationError, match="such as 500MB"):
        TableNode.Params(path="out.csv", **params)
