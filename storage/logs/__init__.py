"""The one reader of logs: pack logs, owners' and cyclers' exports, bags and recordings."""

import os
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.text import File, Member, open_binary
from cellgraph.storage.logs.bag import bag_blocks, is_bag
from cellgraph.storage.logs.base import Chunk, Log
from cellgraph.storage.logs.header import NoHeaderError
from cellgraph.storage.logs.joined import JoinedLog
from cellgraph.storage.logs.naming import REQUIRED
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.parquet import parquet_blocks
from cellgraph.storage.logs.tables import open_table, open_text_table, open_workbook
from cellgraph.storage.logs.usable import with_usable_voltage

__all__ = ["Chunk", "Log", "LogOptions", "open_log", "open_logs", "with_usable_voltage"]

_AS_TEXT = "export it as CSV, text or xlsx"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": f"an xls workbook; {_AS_TEXT}",
    b"BIO-LOGIC MODULAR": f"BioLogic's binary mpr; {_AS_TEXT}",
    b"NEWARE": f"Neware's binary nda; {_AS_TEXT}",
    b"\x00\x01\x00\x00Standard": f"an Access database, such as Arbin's res; {_AS_TEXT}",
    b"MATLAB ": f"a MATLAB file; {_AS_TEXT}",
    b"\x89HDF": f"HDF5; {_AS_TEXT}",
    b"ULog\x01\x12\x35": "PX4's binary log; make a CSV with: ulog2csv -m battery_status FILE",
    b"\xa3\x95\x80": "ArduPilot's binary log; convert it to .log in Mission Planner, or make a "
    "CSV with: mavlogdump.py --format csv --types BAT FILE",
}


def open_log(
    path: str | Path, options: LogOptions | None = None, needs: tuple[str, ...] = REQUIRED
) -> Log:
    """Recognise a log by its content. Raises `InputError` if its start is unclear."""
    path, options = Path(path), options or LogOptions()
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path}: a log is read more than once, so save the stream to a file")
    if not path.is_dir():
        return _open_file(path, options, needs)
    if (path / "metadata.yaml").is_file():
        return open_table(path, partial(bag_blocks, path, options.namespace), options, needs)
    found = (one for one in sorted(path.rglob("*")) if _shown(one.relative_to(path)))
    files = [one for one in found if one.is_file()]
    return JoinedLog(path, files, options, partial(_open_file, needs=needs))


def open_logs(paths: Sequence[Path], options: LogOptions) -> Log:
    """Files that are parts of one log, as those of a folder are."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
    folder = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    files = [path.absolute() for path in paths]
    return JoinedLog(folder, files, options, partial(_open_file, needs=REQUIRED))


def _shown(path: Path) -> bool:
    return not any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)


def _open_file(path: File, options: LogOptions, needs: tuple[str, ...]) -> Log:
    with open_binary(path) as file:
        start = file.read(512)
    if is_bag(start):
        return open_table(path, partial(bag_blocks, path, options.namespace), options, needs)
    if start.startswith(b"\x89MCAP"):
        from cellgraph.storage.logs.recorded import RecordedLog

        return RecordedLog(path, options)
    if start.startswith(b"PK\x03\x04"):
        return _open_zip(path, options, needs)
    if start.startswith(b"PAR1") and b"\0" in start:
        return open_table(path, partial(parquet_blocks, path), options, needs)
    for mark, kind in _UNREADABLE.items():
        if start.startswith(mark) and b"\0" in start:
            raise NoHeaderError(f"{path}: this is {kind}")
    return open_text_table(path, options, needs)


def _open_zip(path: File, options: LogOptions, needs: tuple[str, ...]) -> Log:
    with open_binary(path) as file:
        try:
            names = [one for one in zipfile.ZipFile(file).namelist() if not one.endswith("/")]
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
            raise InputError(
                f"{path}: not a readable xlsx workbook or zip archive ({error}); copy it again"
            ) from None
    if "[Content_Types].xml" in names:
        return open_workbook(path, options, needs)
    if "mimetype" in names:
        raise NoHeaderError(f"{path}: this is an OpenDocument file; {_AS_TEXT}")
    if not isinstance(path, Path):
        raise InputError(f"{path}: an archive inside an archive; unpack it first")
    members = [Member(path, name) for name in sorted(names) if _shown(Path(name))]
    if len(members) == 1:
        return _open_file(members[0], options, needs)
    return JoinedLog(path, members, options, partial(_open_file, needs=needs))
