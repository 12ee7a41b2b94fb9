import math
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.msgs import codec, topics
from cellgraph.msgs.blocks import to_block, to_public
from cellgraph.msgs.codec import MalformedMessage, decode, decode_plain, encode
from cellgraph.msgs.samples import block_message, to_samples

MEASUREMENT = {
    "seq": 3,
    "time_s": 1.5,
    "current_a": -2,
    "charge_ah": 0.25,
    "voltage_v": [3.7, None, math.inf],
    "temperature_c": [20, 30],
}
leaves = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text()
values = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6
)


def nested(depth):
    return b"\x81\xa1x" + b"\x91" * depth + b"\0"


def test_an_invalid_reading_is_nan_inside_and_nil_outside():
    message = decode(topics.MEASUREMENT, msgpack.packb(MEASUREMENT))
    samples = to_samples(message, 3).of_cells(range(1, 3))
    np.testing.assert_array_equal(samples.voltage_v, [[3.7, np.nan]])
    np.testing.assert_array_equal(samples.temperature_c, [[25, 25]])
    ((_, public),) = to_public(topics.MEASUREMENT, decode(topics.MEASUREMENT, encode(message)))
    assert msgpack.unpackb(encode(public))["voltage_v"] == [3.7, None, None]


@given(st.integers(1, 500), st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=9))
def test_a_block_reaches_subscribers_as_one_plain_message_per_cell(first, cells):
    block = block_message(7, 2.0, first, ("soc", "soc_std"), np.array(cells).T)
    public = to_public(f"a/{topics.SOC}", decode(topics.SOC, encode(block)))
    assert len(public) == len(cells)
    for cell, ((topic, message), row) in enumerate(zip(public, cells, strict=True), first):
        soc, std = (value if math.isfinite(value) else None for value in row)
        assert topic == f"a/cell/{cell}/soc"
        assert message == {"seq": 7, "time_s": 2.0, "cell": cell, "soc": soc, "soc_std": std}
        assert to_public(topics.SOC, to_block(cell, message))[0][1] == message


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seq": -1}, "seq is -1, not a whole number"),
        ({"seq": True}, "seq is True"),
        ({"time_s": None}, "time_s is not a finite number"),
        ({"voltage_v": ["3.7"]}, "not a list of numbers"),
        ({"voltage_v": 3.7}, "not a list of numbers"),
        ({"note": b"raw"}, "holds a bytes"),
    ],
)
def test_a_wrong_field_is_named(change, reason):
    with pytest.raises(MalformedMessage, match=reason):
        decode(topics.MEASUREMENT, msgpack.packb(MEASUREMENT | change))


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (lambda: msgpack.packb({"x": "y" * codec.MAX_MESSAGE_BYTES}), "the limit is"),
        (lambda: nested(codec.MAX_DEPTH), "nested deeper"),
        (lambda: nested(100_000), "within the limits"),
        (lambda: b"\x81\xa1x\xdd\xff\xff\xff\xff", "within the limits"),
        (lambda: msgpack.packb({"x": [[]] * (codec.MAX_CONTAINERS + 1)}), "lists and maps"),
        (lambda: msgpack.packb({"x": msgpack.ExtType(1, bytes(8))}), "holds a ExtType"),
        (lambda: msgpack.packb([1]), "not a map"),
    ],
)
def test_limits(payload, reason):
    assert decode_plain(nested(codec.MAX_DEPTH - 1))
    with pytest.raises(MalformedMessage, match=reason):
        decode_plain(payload())


@given(st.sampled_from([*MEASUREMENT, "bleed_a", "uncounted_s", "other"]), values)
def test_any_value_in_any_field_is_usable_or_refused(name, value):
    with suppress(MalformedMessage):
        message = decode(topics.MEASUREMENT, msgpack.packb(MEASUREMENT | {name: value}))
        samples = to_samples(message, 3)
        assert np.isfinite(samples.time_s).all()
        assert not np.isinf(samples.voltage_v).any()


@given(st.data())
def test_damaged_bytes_give_a_whole_block_or_are_refused(data):
    payload = bytearray(encode(block_message(1, 1.0, 1, ("a", "b"), np.ones((2, 3)))))
    for _ in range(data.draw(st.integers(1, 3))):
        payload[data.draw(st.integers(0, len(payload) - 1))] = data.draw(st.integers(0, 255))
    with suppress(MalformedMessage):
        block = decode(topics.SOC, bytes(payload))
        assert len(to_public(topics.SOC, block)) == block["values"].shape[1]
