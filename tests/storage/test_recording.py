import json
import pickle

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import LogOptions, open_log
from cellgraph.storage.recording.log_clock import LEAD
from cellgraph.storage.recording.recorder import Recorder
from cellgraph.storage.rotation import output_files

MIDNIGHT_S = 1_780_272_000  # 2026-06-01
FAULT = {"code": "over_voltage", "cell": 1, "severity": "fault", "active": True}


def feed(recorder, samples, prefix="", time_s=0, unix_s=None):
    for seq in samples:
        stamp = {"seq": seq, "time_s": time_s + seq + 0.25}
        state = {"soc": [0.5, 0.6], "pack_soc": 0.5, "usable_capacity_ah": 4.0}
        recorder.add(prefix + "pack/state", stamp | state)
        readings = {"current_a": -2.0, "charge_ah": -seq / 7, "voltage_v": [3.5, 3.75]}
        readings |= {"temperature_c": [20.0, None], "bleed_a": [0.0, 0.1]}
        readings["unix_s"] = unix_s and unix_s + seq
        recorder.add(prefix + "pack/measurement", stamp | readings)
    return recorder


def messages(path, topic):
    """Through the index, as a viewer reads."""
    with path.open("rb") as file:
        return list(make_reader(file, validate_crcs=True).iter_messages(topics=[topic]))


def test_a_recording_is_indexed_json_with_schemas_and_a_log(tmp_path):
    path = tmp_path / "run.mcap"
    feed(Recorder(path), range(500)).close()
    schema, channel, message = messages(path, "pack/measurement")[499]
    assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
    assert json.loads(schema.data)["properties"]["voltage_v"]["items"] == {"type": "number"}
    assert (message.log_time, json.loads(message.data)["seq"]) == (499_250_000_000, 499)
    log = open_log(path)
    samples = log.read().samples(count=None)
    assert samples.charge_ah.tolist() == [-seq / 7 for seq in range(500)]
    np.testing.assert_array_equal(samples.temperature_c[-1], [20, np.nan])
    assert (samples.bleed_a[-1].tolist(), log.warnings) == ([0, 0.1], [])
    assert [one.name for one in tmp_path.iterdir()] == ["run.mcap"]


def test_ros_reads_the_battery_state(tmp_path):
    fault = {"code": "charge_over_temperature", "cell": 1, "severity": "fault", "active": True}
    for name in ("all", "bag"):
        recorder = Recorder(tmp_path / f"{name}.mcap", design_ah=5, ros2_only=name == "bag")
        recorder.add("pack/fault", {"seq": 0, "time_s": 0.0} | fault)
        feed(recorder, range(3)).close()
    data = messages(tmp_path / "all.mcap", "/battery_state")[2][2].data
    state = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(data, "sensor_msgs/msg/BatteryState")
    with AnyReader([tmp_path / "bag.mcap"]) as bag:  # by the definition in the file
        *_, from_bag = [bag.deserialize(raw, link.msgtype) for link, _, raw in bag.messages()]
    for one in (state, from_bag):
        assert (one.header.stamp.sec, one.header.stamp.nanosec) == (2, 250_000_000)
        assert (one.voltage, one.current, one.temperature, one.percentage) == (7.25, -2, 20, 0.5)
        assert (one.charge, one.capacity, one.design_capacity, one.present) == (2, 4, 5, True)
        assert one.power_supply_status == state.POWER_SUPPLY_STATUS_DISCHARGING
        assert one.power_supply_health == state.POWER_SUPPLY_HEALTH_OVERHEAT
        assert one.cell_voltage.tolist() == [3.5, 3.75]
        np.testing.assert_array_equal(one.cell_temperature, [20, np.nan])


@pytest.mark.parametrize("end", [Recorder.flush, Recorder.close])
def test_a_restart_neither_repeats_nor_drops_a_message(tmp_path, end):
    path = tmp_path / "run.mcap"
    recorder = feed(Recorder(path), range(100))
    recorder.flush()
    snapshot = pickle.dumps(recorder)
    end(feed(feed(recorder, range(100, 400)), range(1), "late/"))
    feed(pickle.loads(snapshot), range(100, 300)).close()
    for topic in ("pack/measurement", "/battery_state"):
        assert [message.sequence for *_, message in messages(path, topic)] == list(range(300))


@pytest.mark.parametrize("padding", [b"", bytes(4096)])
def test_a_recording_is_read_up_to_a_cut(tmp_path, padding):
    path = tmp_path / "run.mcap"
    feed(Recorder(path), range(1000)).close()
    whole = path.read_bytes()
    for share in (0.3, 0.55, 0.8):
        path.write_bytes(whole[: int(share * len(whole))] + padding)
        log = open_log(path)
        time_s = log.read().time_s
        assert len(time_s) > 1000 * share - 200
        assert time_s.tolist() == [seq + 0.25 for seq in range(len(time_s))]
        assert "cut off" in log.warnings[-1]
    path.write_bytes(whole[:100])
    with pytest.raises(InputError, match="cut off at its start"):
        open_log(path)


def test_a_damaged_chunk_is_passed_over_aloud(tmp_path):
    path = tmp_path / "run.mcap"
    feed(Recorder(path), range(1000)).close()
    with path.open("r+b") as file:
        file.seek(make_reader(file).get_summary().chunk_indexes[2].chunk_start_offset + 200)
        file.write(b"noise")
    log = open_log(path)
    assert log.read().time_s[-1] == 999.25
    assert "measurements are missing" in log.warnings[0]
    assert "1 damaged" in log.warnings[1]


def test_an_earlier_recording_is_never_lost(tmp_path):
    path = tmp_path / "run.mcap"
    feed(Recorder(path), range(5)).close()
    earlier = path.read_bytes()
    failed = Recorder(path)
    failed.add("node/sensor/status", {"seq": 0, "time_s": 0.0})
    failed.close()
    assert path.read_bytes() == earlier
    snapshot = pickle.dumps(Recorder(path))
    feed(pickle.loads(snapshot), range(2)).flush()
    feed(pickle.loads(snapshot), range(3)).close()
    assert sorted(one.name for one in tmp_path.iterdir()) == ["run.1.mcap", "run.mcap"]
    assert (tmp_path / "run.1.mcap").read_bytes() == earlier
    assert len(open_log(path).read()) == 3


def test_several_packs_and_a_second_launch(tmp_path):
    path = tmp_path / "run.mcap"
    recorder = feed(feed(Recorder(path), range(2), "left/"), range(8), "right/")
    feed(recorder, range(2), "right/", time_s=100).close()
    with pytest.raises(InputError, match="--namespace"):
        open_log(path)
    chunk = open_log(path, LogOptions(namespace="right")).read()
    assert chunk.charge_ah[-3:] == pytest.approx([-1, -1, -8 / 7])
    assert chunk.uncounted_s[-3:].tolist() == [0, 93, 93]


def test_messages_are_filed_under_their_date_and_old_stamps_stretch_no_chunk(tmp_path):
    recorder, old = Recorder(path := tmp_path / "run.mcap"), {"seq": 0, "time_s": 0.0}
    recorder.add("pack/fault", old | FAULT)  # a latched fault comes before any measurement
    for start in range(0, 3000, 50):
        feed(recorder, range(start, start + 50), unix_s=MIDNIGHT_S)
        recorder.add("node/broker/status", old)
        recorder.add("pack/fault", old | FAULT)  # said again for a new subscriber
    recorder.close()
    with path.open("rb") as file:
        summary = make_reader(file).get_summary()
    assert summary.statistics.message_start_time / 1e9 == pytest.approx(MIDNIGHT_S, abs=1, rel=0)
    spans_s = [(c.message_end_time - c.message_start_time) / 1e9 for c in summary.chunk_indexes]
    assert len(spans_s) > 20 and max(spans_s) < LEAD + 110 and max(spans_s[4:]) < 110
    for topic in ("pack/state", "/battery_state"):
        assert messages(path, topic)[-1][2].log_time == (MIDNIGHT_S + 2999) * 10**9
    data = messages(path, "/battery_state")[-1][2].data
    state = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(data, "sensor_msgs/msg/BatteryState")
    assert state.header.stamp.sec == MIDNIGHT_S + 2999


def test_the_battery_state_of_a_mean_cell_has_the_whole_packs_voltage(tmp_path):
    feed(Recorder(path := tmp_path / "run.mcap", series=4), range(1)).close()
    data = messages(path, "/battery_state")[0][2].data
    state = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(data, "sensor_msgs/msg/BatteryState")
    assert state.voltage == 29 and np.isnan(state.cell_voltage).tolist() == [True] * 8


def test_each_days_part_is_whole_though_a_crash_falls_across_midnight(tmp_path):
    recorder = Recorder(output_files(tmp_path / "run.mcap", "day"))
    recorder.add("pack/fault", {"seq": 0, "time_s": 0.0} | FAULT)
    feed(recorder, range(90), unix_s=MIDNIGHT_S - 100).flush()
    snapshot = pickle.dumps(recorder)
    feed(recorder, range(90, 150), unix_s=MIDNIGHT_S - 100).flush()
    feed(pickle.loads(snapshot), range(90, 120), unix_s=MIDNIGHT_S - 100).close()
    parts = sorted(tmp_path.iterdir())
    names = ["run.part00001.2026-05-31.mcap", "run.part00002.2026-06-01.mcap"]
    assert [part.name for part in parts] == names
    for part, samples in zip(parts, (range(100), range(100, 120)), strict=True):
        assert [one.sequence for *_, one in messages(part, "pack/measurement")] == list(samples)
        assert len(messages(part, "pack/fault")) == 1
