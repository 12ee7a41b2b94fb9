"""One episode of benchmarks/guard_soak.py, with several mishaps in it."""

from board_soak import BREACHES, Soak


def test_the_charge_switch_opens_in_time_though_the_guard_is_stopped_and_the_disk_stalls(tmp_path):
    mishaps = [(-0.5, "stall disk"), (0.5, "stop guard")]
    with Soak(tmp_path) as soak:
        on_s, stated_s = soak.episode(BREACHES["over-voltage"], mishaps)
        assert 2 < on_s <= stated_s, soak.output
