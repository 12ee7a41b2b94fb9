"""Data frames and Parquet files give what the same table gives as a CSV file."""

from dataclasses import fields

import numpy as np
import pandas
import pyarrow
import pytest

from cellgraph.storage.logs import LogOptions, open_log, typed
from cellgraph.storage.logs.frame import open_frame

COLUMNS = {
    "Current [mA]": pandas.array([0, -1500, None, 2000, 0, 0], "Int64"),
    "Voltage [V]": np.float32([3.3, 3.2, 655.35, 3.4, 3.3, 3.3]),
    "Temperature [K]": [298.15] * 6,
    "note": ["a\tb", None, "", "", "", ""],
}
TIMES = pandas.date_range("2024-06-14 23:59:58", periods=6, freq="1500ms")
FRAMES = {
    "dates": pandas.DataFrame(COLUMNS, TIMES),
    "a zone": pandas.DataFrame(COLUMNS, TIMES.tz_localize("Asia/Tokyo")),
    "newest first": pandas.DataFrame(COLUMNS, TIMES)[::-1],
    "a missing date": pandas.DataFrame(COLUMNS, TIMES.where(TIMES[4] != TIMES)),
    "numbers as text": pandas.DataFrame(COLUMNS, TIMES).astype({"Voltage [V]": str}),
    "long": pandas.DataFrame({"current": range(6), "voltage": 3.3}, TIMES).melt(ignore_index=False),
}


@pytest.mark.parametrize("name", FRAMES)
def test_each_is_read_as_its_csv_file_is(opened, tmp_path, monkeypatch, name):
    monkeypatch.setattr(typed, "ROWS", 4)
    frame = FRAMES[name]
    expected = opened(frame.to_csv(index_label="time")).read()
    assert expected.time_s[1] - expected.time_s[0] == 1.5
    frame.rename_axis("when").to_parquet(tmp_path / "log")
    table = pyarrow.Table.from_pandas(frame)
    logs = open_log(tmp_path / "log"), *(open_frame(one, LogOptions()) for one in (frame, table))
    for chunk in (log.read() for log in logs):
        for field in fields(chunk):
            np.testing.assert_equal(getattr(chunk, field.name), getattr(expected, field.name))


@pytest.mark.parametrize("cells", [np.array([[3.3, 3.4]] * 2), pandas.Series([[3.3, 3.4]] * 2)])
def test_arrays_for_the_cells(cells):
    data = {"time_s": [0, 1], "current_a": 1, "voltage_v": cells, "bleed_a": np.eye(2)}
    chunk = open_frame(data, LogOptions(sign="discharge-positive")).read()
    assert (chunk.current_a.tolist(), chunk.voltage_v.tolist()) == ([-1, -1], [[3.3, 3.4]] * 2)
    assert chunk.bleed_a.tolist() == [[1, 0], [0, 1]]
