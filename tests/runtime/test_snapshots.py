import os
import random

import pytest

from cellgraph.runtime.snapshots import SnapshotFile


def test_a_save_that_is_cut_short_leaves_the_last_snapshot_and_the_file_stays_small(monkeypatch):
    file, chance, write = SnapshotFile(), random.Random(1), os.pwrite
    last = None
    for _ in range(200):
        state = chance.randbytes(chance.randrange(1, 5000))
        with monkeypatch.context() as patch, pytest.raises(OSError):
            patch.setattr(os, "pwrite", lambda file, data, at: write(file, data[:-1], at))
            file.save(state[::-1])
        assert file.load() == last
        file.save(last := state)
    assert os.fstat(file.descriptor).st_size < 3 * 5100
