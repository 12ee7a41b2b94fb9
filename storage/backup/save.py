"""Backing up a state folder, which a launch may be writing."""

import logging
import os
import shutil
import sqlite3
import stat
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.files import check_writable, replacing
from cellgraph.storage.backup.archive import MANIFEST, STATE_FILE, Manifest, reading
from cellgraph.storage.checkpoint import read_checkpoint

_PASSING = (".checkpoint.new", ".sqlite-wal", ".sqlite-shm")

log = logging.getLogger("cellgraph")


def back_up(folder: Path, out: Path) -> Manifest:
    """It takes no lock and changes nothing in `folder`, so a launch may go on writing it."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder; name the launch's state_dir")
    names = [path.relative_to(folder).as_posix() for path in _files(folder, set())]
    if not any(map(STATE_FILE.fullmatch, names)):
        raise InputError(
            f"{folder} holds no checkpoint and no history; name the launch's state_dir"
        )
    if out.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{out} would be inside the folder that it is to outlast; write elsewhere")
    check_writable(out)
    if out.is_file() and out.stat().st_size:
        _check_is_backup(out)
    saved = []
    with replacing(out) as file:
        on_disk = stat.S_ISREG(os.fstat(file.fileno()).st_mode)  # and no pipe
        if on_disk:
            with suppress(PermissionError):  # a USB stick's file system has no owners
                os.fchmod(file.fileno(), 0o600)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name in names:
                with suppress(FileNotFoundError), _at_one_moment(folder / name) as parts:
                    for suffix, path in parts.items():
                        _add(archive, path, name + suffix)
                        saved.append(name + suffix)
            manifest = Manifest(saved_at=time.time(), files=saved)
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
        file.flush()
        if on_disk:
            os.fsync(file.fileno())
    return manifest


def _check_is_backup(path: Path) -> None:
    try:
        with reading(path):
            return
    except InputError as error:
        raise InputError(f"{error}. It is not overwritten; name another file") from None


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed. Hidden files are locks, unfinished files, or replaced by a restore."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name.endswith(_PASSING) or path.name == "lost+found":
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in seen:
            yield from _files(path, seen)


def _add(archive: zipfile.ZipFile, path: Path, name: str) -> None:
    """A checkpoint is replaced and never rewritten, so once it is open it stays whole."""
    with path.open("rb") as source, archive.open(f"state/{name}", "w", force_zip64=True) as member:
        shutil.copyfileobj(source, member)


@contextmanager
def _at_one_moment(path: Path) -> Iterator[dict[str, Path]]:
    """What to store for this file, by the suffix to add to its name."""
    if path.suffix == ".checkpoint":
        try:
            read_checkpoint(path, {})
        except InputError as error:
            log.warning("%s is saved as it is, but %s", path, error)
    if path.suffix != ".sqlite":
        yield {"": path}
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy, journal = Path(scratch, path.name), Path(f"{path.resolve()}-wal")
        try:
            _copy_database(path, journal, copy)
            parts = {"": copy}
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise InputError(f"cannot copy {path} to {scratch}: {error}") from None
            log.warning("%s is saved as it is, but it is damaged (%s)", path, error)
            parts = {"": path} | ({"-wal": journal} if journal.exists() else {})
        yield parts


def _copy_database(path: Path, journal: Path, copy: Path) -> None:
    # Opening an idle database would leave journal files, which its owner may be unable to write.
    changed_ns = path.stat().st_mtime_ns
    if not journal.exists():
        shutil.copyfile(path, copy)
        if not journal.exists() and path.stat().st_mtime_ns == changed_ns:
            return
        copy.unlink()
    with (
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as source,
        closing(sqlite3.connect(copy)) as target,
    ):
        source.backup(target)
