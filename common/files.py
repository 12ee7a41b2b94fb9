"""Writing results so that a failure loses nothing that was there before."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from cellgraph.common.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, an output that cannot be made."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    existing = next(one for one in (path, *path.absolute().parents) if one.exists())
    if existing != path and not existing.is_dir():
        raise InputError(f"cannot write {path}: {existing} is not a folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"cannot write {path}: no permission for {existing}")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """As `check_writable`, and refuse an output that is an input under any name."""

    def identity(path: Path) -> tuple[int, int]:
        return (status := path.stat()).st_dev, status.st_ino

    read = {identity(path): path for path in inputs if os.path.isfile(path)}
    for path in outputs:
        check_writable(path)
        if path.exists() and (source := read.get(identity(path))):
            raise InputError(f"writing {path} would overwrite the input {source}; write elsewhere")


def sync_folder(folder: Path) -> None:
    """Make a file's creation or renaming in `folder` outlast a power cut."""
    _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems have no such thing
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block succeeds."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.part")
    replaces = path.exists()  # only then could a power cut lose what was there
    try:
        with scratch.open("wb") as file:
            yield file
        if replaces:
            _sync(scratch)
        scratch.replace(path)
        if replaces:
            sync_folder(path.parent)
    finally:
        scratch.unlink(missing_ok=True)
