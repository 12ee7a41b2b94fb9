"""Whose checkpoint a node gets, what it is told of the time off, and when it is saved."""

import math
import os
import stat
import time

import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.runtime import time_off
from cellgraph.runtime.checkpointer import Checkpointer, save_period_s
from cellgraph.runtime.node import Context, Node, Pack, Params
from cellgraph.storage.checkpoint import read_checkpoint, write_checkpoint


class Counter(Node):
    count, off_s = 0, None

    def checkpoint(self):
        return {"count": self.count}

    def resume(self, checkpoint, off_s):
        self.count, self.off_s = checkpoint["count"], off_s


class Latch(Counter):
    survives_cell_change = True


def opened(kind, folder, capacity_ah=100, cells=4, parallel=1):
    cell = load_cell("generic_lfp").with_capacity(capacity_ah).in_parallel(parallel)
    node = kind(Params(), Context("node", None, Pack(cell, cells, parallel), range(1, cells + 1)))
    checkpointer = Checkpointer(node, folder)
    checkpointer.resume()
    return node, checkpointer


def save_seven(kind, folder):
    node, checkpointer = opened(kind, folder)
    node.count = 7
    checkpointer.save(0.0)
    checkpointer.close()


@pytest.mark.parametrize(
    ("kind", "edit", "count", "cell_changed"),
    [
        (Latch, {}, 7, False),
        (Latch, {"capacity_ah": 98}, 7, True),
        (Latch, {"parallel": 2}, 7, True),
        (Latch, {"cells": 5}, 0, False),
        (Counter, {"capacity_ah": 98}, 0, False),
    ],
)
def test_a_checkpoint_outlasts_an_edit_of_the_cell_where_the_node_says_so(
    tmp_path, kind, edit, count, cell_changed
):
    save_seven(kind, tmp_path)
    node, _ = opened(kind, tmp_path, **edit)
    assert (node.count, node.cell_changed) == (count, cell_changed)
    assert (tmp_path / "node.checkpoint.set-aside-1").exists() == (count == 0)


@pytest.mark.parametrize(
    ("ago_s", "boot", "synchronised", "off_s"),
    [
        (600, time_off.boot_id(), False, 600),
        (600, None, False, 600),  # as the first release wrote it
        (600, "an earlier boot", True, 600),
        (600, "an earlier boot", False, math.inf),
        (-600, time_off.boot_id(), True, math.inf),
    ],
)
def test_the_time_off_is_unknown_unless_the_clock_can_tell(
    tmp_path, monkeypatch, ago_s, boot, synchronised, off_s
):
    assert time_off.clock_is_synchronised() in (True, False)
    monkeypatch.setattr(time_off, "clock_is_synchronised", lambda: synchronised)
    save_seven(Counter, tmp_path)
    path = tmp_path / "node.checkpoint"
    saved = read_checkpoint(path, {"boot": time_off.boot_id()})
    write_checkpoint(path, saved.owner | {"boot": boot}, saved.state, time.time() - ago_s)
    assert opened(Counter, tmp_path)[0].off_s == pytest.approx(off_s, abs=60)


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    syncs = []

    def note(descriptor):
        syncs.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), os.listdir(tmp_path)))

    monkeypatch.setattr(os, "fsync", note)
    save_seven(Counter, tmp_path)
    assert syncs == [(False, ["node.checkpoint.new"]), (True, ["node.checkpoint"])]


@pytest.mark.parametrize("cells", [4, 16, 96])
def test_a_day_s_syncs_leave_room_for_the_history_even_if_a_fault_keeps_flapping(cells):
    savers = cells + 4
    period_s = save_period_s([Counter] * savers + [Node])
    quiet, flapping = (
        Checkpointer(Counter(Params(), Context("node", None)), None, period_s) for _ in range(2)
    )
    saves, on_disk, began = {quiet: 0, flapping: 0}, frozenset(), time.monotonic()
    for step in range(8640):
        now, active = began + 10 * step, frozenset(["hot"] * (step % 2))
        flapping.note_faults(active, now)
        for checkpointer in saves:
            if checkpointer.is_due(now):
                checkpointer.save(now)
                saves[checkpointer] += 1
                on_disk = active if checkpointer is flapping else on_disk
        assert active <= on_disk
    assert 1000 < 2 * ((savers - 1) * saves[quiet] + saves[flapping]) <= 1700
