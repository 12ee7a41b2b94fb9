"""Reading logs for the fitters."""

from collections.abc import Sequence
from pathlib import Path

from cellgraph.common.samples import Samples
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.records import Record, records_of
from cellgraph.storage.logs import LogOptions, open_log


def read_samples(paths: Sequence[Path], options: LogOptions | None = None) -> dict[str, Samples]:
    """By name, the oldest first if all have dates."""
    chunks = {str(path): open_log(path, options).read() for path in paths}
    dates = {name: c.unix_s[0] for name, c in chunks.items() if c.unix_s is not None and len(c)}
    names = sorted(chunks, key=dates.__getitem__) if len(dates) == len(chunks) else chunks
    return {name: chunks[name].samples(ChargeCounter().count) for name in names}


def read_records(paths: Sequence[Path], options: LogOptions | None = None) -> list[Record]:
    records = []
    for path in paths:
        chunk = open_log(path, options).read()
        records += records_of(str(path), chunk.samples(ChargeCounter().count), chunk.ah)
    return records
