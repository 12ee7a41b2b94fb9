"""`state_dir`, with real processes."""

from graph import Launch
from toy_nodes import toy_launch


def last_total(folder, state_dir):
    with Launch(toy_launch(folder), samples=10, state_dir=state_dir) as run:
        assert run.wait() == 0, run.output
    return (folder / "out.txt").read_text().split()[-1], run.output


def test_a_second_launch_resumes_and_a_damaged_checkpoint_is_set_aside(tmp_path):
    state = tmp_path / "state"
    assert last_total(tmp_path, state) == ("45", "")
    assert last_total(tmp_path, state) == ("90", "")
    damaged = (state / "total.checkpoint").read_bytes()[:-9]
    (state / "total.checkpoint").write_bytes(damaged)
    total, output = last_total(tmp_path, state)
    assert total == "45"
    assert "it is damaged" in output
    assert (state / "total.checkpoint.set-aside-1").read_bytes() == damaged


def test_a_full_disk_stops_saving_and_keeps_the_last_checkpoint(tmp_path):
    state = tmp_path / "state"
    last_total(tmp_path, state)
    saved = (state / "total.checkpoint").read_bytes()
    (state / "total.checkpoint.new").symlink_to("/dev/full")
    total, output = last_total(tmp_path, state)
    assert total == "90"
    assert "No space left on device" in output
    assert (state / "total.checkpoint").read_bytes() == saved


def test_two_launches_cannot_share_a_state_dir(tmp_path):
    file = toy_launch(tmp_path)
    with Launch(file, samples=10**9, period_s=0.1, state_dir=tmp_path) as first:
        first.wait_for("total")
        with Launch(file, state_dir=tmp_path) as second:
            assert second.wait() == 2
    assert "another launch uses" in second.output
