"""Checkpoint files: written whole or not at all, versioned, and tied to what they describe.

A file is one msgpack map: `format`, `version`, `owner`, `saved_at` (Unix time), `state` (itself
msgpack, arrays as .npy in extension 1) and `crc32` of `state`.
"""

import io
import itertools
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.files import sync_folder

FORMAT = "cellgraph checkpoint"
VERSION = 1
_ARRAY = 1


class Checkpoint(NamedTuple):
    state: Any
    saved_at: float
    owner: dict[str, Any]


def pack_state(state: Any) -> bytes:
    return bytes(msgpack.packb(state, default=_pack))


def write_checkpoint(path: Path, owner: dict[str, Any], state: Any, saved_at: float) -> None:
    """`state` may come from `pack_state`. Costs two syncs: the file's and its folder's."""
    body = state if isinstance(state, bytes) else pack_state(state)
    header = {"format": FORMAT, "version": VERSION, "owner": owner, "saved_at": saved_at}
    scratch = path.with_name(f"{path.name}.new")  # one name, so that power cuts leave no litter
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(msgpack.packb(header | {"state": body, "crc32": zlib.crc32(body)}))
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError:
        with suppress(OSError):
            scratch.unlink()
        raise
    sync_folder(path.parent)


def read_checkpoint(path: Path, owner: dict[str, Any]) -> Checkpoint:
    """The file, if its owner has all that `owner` has. `InputError` says why it is of no use."""
    try:
        file = msgpack.unpackb(path.read_bytes())
        if file["format"] != FORMAT:
            raise ValueError("not a checkpoint")
        if file["version"] != VERSION:
            raise InputError(f"it has version {file['version']}; this release reads {VERSION}")
        if zlib.crc32(file["state"]) != file["crc32"]:
            raise ValueError("wrong checksum")
        check_owner(file["owner"], owner)
        state = msgpack.unpackb(file["state"], ext_hook=_unpack, strict_map_key=False)
        return Checkpoint(state, float(file["saved_at"]), file["owner"])
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, msgpack.UnpackException) as error:
        raise InputError(f"it is damaged ({error})") from error


def check_owner(saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    if differing := [key for key, value in wanted.items() if saved.get(key) != value]:
        raise InputError(f"it was saved for another {' and '.join(differing)}")


def set_aside(path: Path) -> Path:
    """Rename `path` to a name that is not taken."""
    names = (path.with_name(f"{path.name}.set-aside-{n}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")
    data = io.BytesIO()
    np.save(data, value, allow_pickle=False)
    return msgpack.ExtType(_ARRAY, data.getvalue())


def _unpack(_code: int, data: bytes) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)
