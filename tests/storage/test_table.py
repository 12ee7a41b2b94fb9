import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.storage.table import Thinning, columns, csv_header, csv_rows, result_rows


def test_one_row_per_sample_and_cell():
    values = np.array([[[0.5, 0.25], [np.nan, -1e-5]], [[1, 0.99999999999], [0, 3e20]]])
    text = csv_header(columns(["soc", "=std"]))
    text += csv_rows(result_rows(np.array([1.7e9 + 0.1] * 2), values))
    assert text.decode().splitlines() == [
        "time_s,cell,soc,'=std",
        "1700000000.1,1,0.5,",
        "1700000000.1,2,0.25,-0.00001",
        "1700000000.1,1,1,0",
        "1700000000.1,2,1,3e+020",
    ]


def test_thinning_does_not_depend_on_where_the_chunks_end():
    thinning, time_s = Thinning(0.3), np.arange(20) / 10
    kept = [part[thinning.rows(part)] for part in np.split(time_s, [1, 2, 7])]
    assert np.concatenate(kept).tolist() == time_s[::3].tolist()


@given(st.lists(st.floats(-1e300, 1e300) | st.floats(-1e3, 1e3), min_size=1, max_size=30))
def test_numbers_read_back_to_nine_places(numbers):
    for text, number in zip(csv_rows(np.array([numbers])).split(b","), numbers, strict=True):
        tolerance = (
            min(1e-9, 1e-8 * abs(number)) + 1e-300 if abs(number) < 1e6 else 1e-8 * abs(number)
        )
        assert abs(float(text) - number) <= tolerance
