import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest
from graph import Launch, cellgraph
from toy_nodes import toy_launch

from cellgraph.common.errors import InputError
from cellgraph.storage.backup.restore import restore
from cellgraph.storage.backup.save import back_up
from cellgraph.storage.checkpoint import read_checkpoint, write_checkpoint
from cellgraph.storage.history.schema import open_to_write
from cellgraph.storage.state_dir import lock


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def state(tmp_path):
    for name in ("soc", "shed/soc"):
        write_checkpoint(tmp_path / f"state/{name}.checkpoint", {}, "old", 0)
    return tmp_path / "state"


def test_a_running_launch_is_backed_up_and_goes_on_from_the_restored_state(tmp_path):
    file, state, out = toy_launch(tmp_path), tmp_path / "state", tmp_path / "b.zip"
    with Launch(file, samples=10, state_dir=state) as first:
        assert first.wait() == 0
    with Launch(file, samples=10**9, period_s=0.1, state_dir=state) as running:
        running.wait_for("total")
        assert cellgraph("backup", state, "-o", out).returncode == 0
        refused = cellgraph("restore", out, state)
    assert refused.returncode == 2 and "stop it" in refused.stderr
    assert cellgraph("restore", out, tmp_path / "new").returncode == 0
    with Launch(file, samples=10, state_dir=tmp_path / "new") as last:
        assert last.wait() == 0
    assert int((tmp_path / "out.txt").read_text().split()[-1]) >= 45 + 45


def test_an_open_history_is_saved_with_what_is_committed(state, tmp_path):
    with closing(open_to_write(state / "shed/history.sqlite")) as database:
        with database:
            database.execute("INSERT INTO about VALUES ('committed', 1)")
        database.execute("INSERT INTO about VALUES ('unfinished', 1)")
        back_up(state, tmp_path / "b.zip")
    restore(tmp_path / "b.zip", tmp_path / "new")
    with closing(sqlite3.connect(tmp_path / "new/shed/history.sqlite")) as database:
        assert database.execute("SELECT name FROM about").fetchall() == [("committed",)]


def test_a_restore_loses_nothing_and_leaves_no_newer_state(state, tmp_path):
    open_to_write(state / "history.sqlite").close()
    (state / "damaged.checkpoint").write_text("?")
    saved = contents(state)
    back_up(state, tmp_path / "b.zip")
    assert contents(state) == saved
    for name in ("soc.checkpoint", "soc_1-4.checkpoint", "history.sqlite-wal"):
        (state / name).write_text("newer")
    before = contents(state)
    write_checkpoint(state / "van/soc.checkpoint", {}, "another pack", 0)
    replaced = restore(tmp_path / "b.zip", state).replaced
    assert contents(replaced) == before
    assert restore(tmp_path / "b.zip", state).replaced != replaced
    assert read_checkpoint(state / "van/soc.checkpoint", {}).state == "another pack"
    assert {k: v for k, v in contents(state).items() if not k.startswith((".", "van"))} == saved


def test_a_restore_that_fails_half_way_is_undone(state, tmp_path):
    back_up(state, tmp_path / "b.zip")
    shutil.rmtree(state / "shed")
    (state / "shed").write_text("a file in the way")
    write_checkpoint(state / "soc.checkpoint", {}, "new", 0)
    before = contents(state)
    with pytest.raises(FileExistsError):
        restore(tmp_path / "b.zip", state)
    assert contents(state) == before


@pytest.mark.parametrize(("held", "host"), [("state", "pi"), ("state/shed", None), (".", None)])
def test_any_launch_that_writes_there_stops_a_restore(state, tmp_path, held, host):
    back_up(state, tmp_path / "b.zip")
    descriptor = lock(tmp_path / held, host)
    with pytest.raises(InputError, match="stop it"):
        restore(tmp_path / "b.zip", state)
    os.close(descriptor)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("../outside", {}, "unsafe"),
        ("{tmp}/outside", {}, "unsafe"),
        (".launch.lock", {}, "unsafe"),
        ("link", {}, "no plain file"),
        ("a", {"files": ["b"]}, "not those in"),
        ("a", {"version": 2}, "version 2.*upgrade"),
        ("a", {"saved_at": "today"}, "backup.json is wrong"),
        ("flipped", {}, "damaged.*CRC"),
    ],
)
def test_a_bad_archive_changes_nothing(state, tmp_path, name, changes, message):
    path, name, before = tmp_path / "b.zip", name.format(tmp=tmp_path), contents(state)
    manifest = {"format": "cellgraph backup", "version": 1, "saved_at": 0, "files": [name]}
    member = zipfile.ZipInfo(f"state/{name}")
    member.external_attr = (0o120777 if name == "link" else 0o100644) << 16
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("backup.json", json.dumps(manifest | changes))
        archive.writestr(member, "content")
    if name == "flipped":
        path.write_bytes(path.read_bytes().replace(b"content", b"Content"))
    with pytest.raises(InputError, match=message):
        restore(path, state)
    assert contents(state) == before and not (tmp_path / "outside").exists()


def test_only_a_backup_is_overwritten_and_only_state_is_backed_up(state, tmp_path):
    for _ in range(2):
        back_up(state, tmp_path / "b.zip")
    (tmp_path / "log.csv").write_text("a log")
    (tmp_path / "empty").mkdir()
    for folder, out, message in (
        (state, tmp_path / "log.csv", "not overwritten"),
        (state, state / "b.zip", "inside the folder"),
        (tmp_path / "empty", tmp_path / "b.zip", "holds no checkpoint"),
    ):
        with pytest.raises(InputError, match=message):
            back_up(folder, out)
