"""A load to simulate: a table of time and either current or speed. Any log will do."""

from pathlib import Path

from cellgraph.common.samples import Array
from cellgraph.storage.logs import open_log
from cellgraph.storage.logs.header import NoHeaderError
from cellgraph.storage.logs.options import LogOptions


def read_profile(path: Path, options: LogOptions | None = None) -> tuple[str, Array, Array]:
    """What the file holds, "current" (A) or "speed" (m/s), with its times and values."""
    try:
        kind, log = "current", open_log(path, options, needs=("time", "current"))
    except NoHeaderError as error:
        try:
            kind, log = "speed", open_log(path, options, needs=("time", "speed"))
        except NoHeaderError as other:
            if other.roles > error.roles:
                raise
            raise NoHeaderError(f"{error}; a speed schedule has time_s and speed_kmh") from None
    chunk = log.read()
    return kind, chunk.time_s, chunk.current_a
