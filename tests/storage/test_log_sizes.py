"""Files that are small, but hold long lines or unpack to a great size."""

import gzip
import json

import pyarrow
import pyarrow.parquet
import pytest

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import open_log, records

SAMPLES = [{"time_s": t, "current_a": -1, "cells": [{"v": 3.3}, {"v": 3.4}]} for t in range(1500)]


@pytest.mark.parametrize(
    "content", [SAMPLES, [SAMPLES[:9], SAMPLES[9:]], {"count": 1500, "data": SAMPLES, "next": 0}]
)
def test_a_json_array_on_one_line(opened, monkeypatch, content):
    monkeypatch.setattr(records, "MAX_LINE", 1000)
    chunk = opened(json.dumps(content)).read()
    assert (chunk.time_s.tolist(), chunk.voltage_v[-1].tolist()) == ([*range(1500)], [3.3, 3.4])


def test_a_json_array_that_is_cut_off_or_broken(opened):
    text = json.dumps(SAMPLES[:9])
    log = opened(text[:-30])
    assert len(log.read()) == 8 and "skipped 1 row" in log.warnings[0]
    with pytest.raises(InputError, match="is broken"):
        opened(text.replace('"time_s": 5', "5")).read()


@pytest.mark.parametrize("start", [b"", b"time_s,current_a,voltage_v\n0,0,3\n"])
def test_endless_blank_lines(opened, start):
    with pytest.raises(InputError, match="limit of 2,000,000 lines"):
        opened(gzip.compress(start + b"\n" * 3_000_000)).read()


@pytest.mark.parametrize("encoding", ["dictionary", "PLAIN", "DELTA_BYTE_ARRAY"])
def test_an_over_long_text_in_parquet(tmp_path, encoding):
    columns = {"time_s": range(200), "current_a": [0] * 200, "voltage_v": [3] * 200}
    table = pyarrow.table(columns | {"note": ["x" * 20_000] * 200})
    how = {} if encoding == "dictionary" else {"column_encoding": {"note": encoding}}
    pyarrow.parquet.write_table(table, tmp_path / "log", use_dictionary=not how, **how)
    with pytest.raises(InputError, match=r"'note'.*limit of 10,000 bytes"):
        open_log(tmp_path / "log")
