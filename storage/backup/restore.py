"""Restoring a backup, so that nothing is lost."""

import itertools
import os
import shutil
import stat
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from cellgraph.common.errors import InputError
from cellgraph.common.files import sync_folder
from cellgraph.common.text import excerpt
from cellgraph.storage.backup.archive import MANIFEST, STATE_FILE, ZIP_ERRORS, Manifest, reading
from cellgraph.storage.state_dir import lock

REPLACED = ".before-restore"


class Restored(NamedTuple):
    manifest: Manifest
    replaced: Path | None  # the folder that now holds what was there before


def restore(path: Path, folder: Path) -> Restored:
    """All of the backup is unpacked and checked before anything in `folder` is touched."""
    with reading(path) as (archive, manifest), ExitStack() as stack:
        _check_members(path, archive, manifest)
        _hold(folder, manifest, stack)
        size, free = (
            sum(one.file_size for one in archive.infolist()),
            shutil.disk_usage(folder).free,
        )
        if size > free:
            raise InputError(
                f"{path} unpacks to {size:,} bytes, but {folder} has room for {free:,}"
            )
        unpacked = folder / ".restoring"  # one name, so that power cuts leave no litter
        shutil.rmtree(unpacked, ignore_errors=True)
        stack.callback(shutil.rmtree, unpacked, ignore_errors=True)
        try:
            for name in manifest.files:
                _unpack(archive, name, unpacked / name)
        except ZIP_ERRORS as error:
            raise InputError(f"{path} is damaged ({error}); nothing is changed") from None
        return Restored(manifest, _swap(unpacked, folder, manifest.files))


def _check_members(path: Path, archive: zipfile.ZipFile, manifest: Manifest) -> None:
    names = set(manifest.files)
    for name in manifest.files:
        hidden_or_outside = any(not part or part.startswith(".") for part in name.split("/"))
        if hidden_or_outside or "\0" in name or names & set(map(str, Path(name).parents)):
            raise InputError(f"{path} is unsafe: {excerpt(name)} is no file of a state folder")
    members = [member for member in archive.infolist() if not member.is_dir()]
    for member in members:
        plain = stat.S_IFMT(member.external_attr >> 16) in (0, stat.S_IFREG)
        if not plain or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is unsafe: {excerpt(member.filename)} is no plain file")
    listed = [MANIFEST, *(f"state/{name}" for name in manifest.files)]
    if sorted(one.filename for one in members) != sorted(listed) or len(names) < len(listed) - 1:
        raise InputError(f"{path} is damaged or unsafe: its files are not those in {MANIFEST}")


def _hold(folder: Path, manifest: Manifest, stack: ExitStack) -> None:
    """Take the lock of every launch that may write here: on any host, or from an outer folder."""
    inner = {(folder / name).parent.resolve() for name in manifest.files} | {folder.resolve()}
    outer = {parent / ".launch.lock" for one in inner for parent in one.parents}
    locks = {path for one in inner for path in one.glob(".*.lock")} | set(
        filter(Path.exists, outer)
    )
    for path in sorted(locks | {folder.resolve() / ".launch.lock"}):
        try:
            stack.callback(os.close, lock(path.parent, path.name[1:].removesuffix(".lock")))
        except InputError as error:
            if isinstance(error.__cause__, BlockingIOError):
                raise InputError(
                    f"a launch or an estimate is using {path.parent}; stop it, and restore then"
                ) from None
            raise


def _unpack(archive: zipfile.ZipFile, name: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(f"state/{name}") as member, path.open("wb") as file:
        shutil.copyfileobj(member, file)
        file.flush()
        os.fsync(file.fileno())


def _swap(unpacked: Path, folder: Path, names: list[str]) -> Path | None:
    """All state beside a restored file makes way, since a node would prefer a newer checkpoint."""
    targets = [folder / name for name in names]
    places = {target.parent for target in targets}
    beside = (
        path for place in places for path in place.glob("*") if STATE_FILE.fullmatch(path.name)
    )
    old = sorted({*beside, *filter(os.path.lexists, targets)})
    numbered = (folder / REPLACED / str(count) for count in itertools.count(1))
    kept = next(path for path in numbered if not path.exists())
    moves = [(path, kept / path.relative_to(folder)) for path in old]
    moves += [(unpacked / name, folder / name) for name in names]
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source, target)
            undo.callback(shutil.move, target, source)
        undo.pop_all()
    if os.geteuid() == 0:  # under sudo, the service must still be able to write them
        owner = folder.stat()
        made = {folder / part for name in names for part in (Path(name), *Path(name).parents)}
        for path in made:
            os.chown(path, owner.st_uid, owner.st_gid)
    for place in {target.parent for _, target in moves} | {folder}:
        sync_folder(place)
    return kept if old else None
