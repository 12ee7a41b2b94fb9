"""Reading test logs for the fitters."""

from collections.abc import Sequence
from pathlib import Path

from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.records import Record, records_of
from cellgraph.storage.logs import LogOptions, open_log


def read_records(paths: Sequence[Path], options: LogOptions | None = None) -> list[Record]:
    records = []
    for path in paths:
        chunk = open_log(path, options).read()
        records += records_of(str(path), chunk.samples(ChargeCounter().count), chunk.ah)
    return records
