"""The one reader of logs: pack logs, cyclers' exports, home-made tables and recordings."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.text import open_binary
from cellgraph.storage.logs.base import Chunk, Log
from cellgraph.storage.logs.header import REQUIRED, NoHeaderError
from cellgraph.storage.logs.lines import text_blocks
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.tabular import TabularLog
from cellgraph.storage.logs.usable import with_usable_voltage
from cellgraph.storage.logs.workbook import data_sheets, workbook_blocks

__all__ = ["Chunk", "Log", "LogOptions", "open_log", "with_usable_voltage"]

_CODE_PAGES = ("gb18030", "cp932")  # of Chinese and Japanese Windows
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an xls workbook",
    b"BIO-LOGIC MODULAR": "BioLogic's binary mpr",
    b"NEWARE": "Neware's binary nda",
    b"\x00\x01\x00\x00Standard": "an Access database, such as Arbin's res",
    b"PAR1": "Parquet",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "HDF5",
}


def open_log(
    path: str | Path, options: LogOptions | None = None, needs: tuple[str, ...] = REQUIRED
) -> Log:
    """Recognise a log by its content. Raises `InputError` if its start is unclear."""
    path, options = Path(path), options or LogOptions()
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path}: a log is read more than once, so save the stream to a file")
    with open_binary(path) as file:
        start = file.read(512)
    if start.startswith(b"\x89MCAP"):
        from cellgraph.storage.logs.recorded import RecordedLog

        return RecordedLog(path, options)
    if start.startswith(b"PK\x03\x04"):
        return TabularLog(
            path, partial(workbook_blocks, path, data_sheets(path, options, needs)), options, needs
        )
    for mark, kind in _UNREADABLE.items():
        if start.startswith(mark) and b"\0" in start:
            raise InputError(f"{path}: this is {kind}; export it as CSV, text or xlsx")
    return _open_text(path, options, needs)


def _open_text(path: Path, options: LogOptions, needs: tuple[str, ...]) -> Log:
    try:
        return TabularLog(path, partial(text_blocks, path, options.encoding), options, needs)
    except NoHeaderError as error:
        # Known names appearing under a code page are proof of it.
        for encoding in _CODE_PAGES if not (options.encoding or str(error).isascii()) else ():
            with suppress(NoHeaderError):
                return TabularLog(path, partial(text_blocks, path, encoding), options, needs)
        raise
