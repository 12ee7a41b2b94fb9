import pytest

from cellgraph.common.files import replacing


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("good")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"half")
        raise ZeroDivisionError
    assert {one.name: one.read_text() for one in tmp_path.iterdir()} == {"out.csv": "good"}
