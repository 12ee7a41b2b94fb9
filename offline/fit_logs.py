"""Reading logs for the fitters."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from cellgraph.common.samples import Samples
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.records import Record, records_of
from cellgraph.storage.logs import Chunk, LogOptions, open_log

Logs = Mapping[str, Chunk]  # whole ones, by what to call them in a message


def read_logs(paths: Sequence[Path], options: LogOptions | None = None) -> Logs:
    return {str(path): open_log(path, options).read() for path in paths}


def as_samples(logs: Logs) -> dict[str, Samples]:
    """The oldest first, if all have dates."""
    dates = {name: c.unix_s[0] for name, c in logs.items() if c.unix_s is not None and len(c)}
    names = sorted(logs, key=dates.__getitem__) if len(dates) == len(logs) else logs
    return {name: logs[name].samples(ChargeCounter().count) for name in names}


def as_records(logs: Logs) -> list[Record]:
    return [
        record
        for name, chunk in logs.items()
        for record in records_of(name, chunk.samples(ChargeCounter().count), chunk.ah)
    ]


def read_records(paths: Sequence[Path], options: LogOptions | None = None) -> list[Record]:
    return as_records(read_logs(paths, options))
