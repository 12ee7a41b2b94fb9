import msgpack
import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.storage.checkpoint import read_checkpoint, set_aside, write_checkpoint

OWNER = {"cell model": "abc", "pack": [2, 1]}


@pytest.fixture
def path(tmp_path):
    state = {"x": np.eye(2), "on": np.array([True]), "n": np.int64(3), "inner": {1: None}}
    write_checkpoint(tmp_path / "soc", OWNER, state, 12.5)
    return tmp_path / "soc"


def test_state_comes_back_with_its_types(path):
    state, saved_at, _ = read_checkpoint(path, OWNER)
    assert (saved_at, state["n"], state["inner"], state["on"].dtype) == (12.5, 3, {1: None}, bool)
    np.testing.assert_array_equal(state["x"], np.eye(2))


def test_another_cell_or_a_newer_version_is_refused(path):
    with pytest.raises(InputError, match="another cell model"):
        read_checkpoint(path, OWNER | {"cell model": "xyz"})
    path.write_bytes(msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"version": 2}))
    with pytest.raises(InputError, match="version 2"):
        read_checkpoint(path, OWNER)


def test_every_cut_and_every_changed_byte_of_the_state_is_noticed(path):
    whole = path.read_bytes()
    body = msgpack.unpackb(whole)["state"]
    inside = range(whole.index(body), whole.index(body) + len(body))
    cuts = [whole[:length] for length in range(len(whole))]
    for data in cuts + [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in inside]:
        path.write_bytes(data)
        with pytest.raises(InputError, match="damaged"):
            read_checkpoint(path, OWNER)


def test_setting_aside_twice_keeps_both(path):
    first = set_aside(path)
    path.write_text("second")
    assert set_aside(path).read_text() == "second"
    assert read_checkpoint(first, OWNER)[1] == 12.5
