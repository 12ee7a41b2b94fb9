import pytest

from cellgraph.common.files import replacing


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("good")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"half")
        raise ZeroDivisionError
    assert {one.name: one.read_text() for one in tmp_path.iterdir()} == {"out.csv": "good"}


def test_a_file_that_replaces_another_is_synced_before_and_its_folder_after(tmp_path, monkeypatch):
    path, seen = tmp_path / "cell.yaml", []
    monkeypatch.setattr("os.fsync", lambda _: seen.append(path.read_bytes()))
    for content in (b"old", b"new"):
        with replacing(path) as file:
            file.write(content)
    assert seen == [b"old", b"new"]
