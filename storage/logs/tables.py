"""From lines to a log: finds out which kind of table they are, and reshapes those that need it."""

import re
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from itertools import islice

from cellgraph.common.text import File, excerpt
from cellgraph.storage.logs.ardupilot import ardupilot_blocks, is_ardupilot
from cellgraph.storage.logs.header import Header, NoHeaderError, find_header
from cellgraph.storage.logs.lines import Block, Blocks, filled_lines, text_blocks
from cellgraph.storage.logs.long_table import in_seconds, open_long, open_sparse
from cellgraph.storage.logs.names import meanings
from cellgraph.storage.logs.naming import REQUIRED
from cellgraph.storage.logs.options import LogOptions, choose_pack
from cellgraph.storage.logs.records import is_json, is_json_array, json_array_blocks, json_blocks
from cellgraph.storage.logs.tabular import TabularLog
from cellgraph.storage.logs.workbook import data_sheets, first_sheet_blocks, workbook_blocks

Source = Callable[[], Blocks]
_CODE_PAGES = ("gb18030", "cp932")  # of Chinese and Japanese Windows
_CAN_LOG = re.compile(r"\s*\([-\d.: ]+\)\s+\S+\s.*[#\[]|Time Stamp,ID,|timestamp,arbitration_id,")


def open_text_table(path: File, options: LogOptions, needs: tuple[str, ...]) -> TabularLog:
    def opened(encoding: str | None) -> TabularLog:
        if is_json_array(path, encoding):
            return open_table(path, partial(json_array_blocks, path, encoding), options, needs)
        blocks: Source = partial(text_blocks, path, encoding)
        with closing(text_blocks(path, encoding, 4096)) as source:
            start = [line for _, line in islice(filled_lines(source), 3)]
        if any(map(_CAN_LOG.match, start[:1])):
            raise NoHeaderError(
                f"{path}: this is a CAN log, which needs a map of its signals; "
                "use cellgraph launch can_log log:=FILE map:=MAP"
            )
        if any(map(is_ardupilot, start)):
            blocks = partial(_reshaped, ardupilot_blocks, str(path), blocks)
        elif any(map(is_json, start)):
            with suppress(NoHeaderError):  # else it is a line of settings above a table
                return open_table(path, blocks, options, needs, loose=False)
            blocks = partial(_reshaped, json_blocks, str(path), blocks)
        return open_table(path, blocks, options, needs)

    log, failure = None, None
    try:
        log = opened(options.encoding)
    except NoHeaderError as error:
        failure = error
    # More known names appearing under a code page are proof of it.
    foreign = sum(not letter.isascii() for letter in "".join(log.names)) if log else 0
    if not options.encoding and (foreign > 12 or (failure and not str(failure).isascii())):
        for encoding in _CODE_PAGES:
            with suppress(NoHeaderError):
                other = opened(encoding)
                log = other if not log or _known(other) > _known(log) else log
    if log is None:
        raise failure or NoHeaderError(path)
    return log


def _known(log: TabularLog) -> int:
    return sum(bool(meanings(name)) for name in log.names)


def _reshaped(reshape: Callable[[str, Blocks], Blocks], file: str, blocks: Source) -> Blocks:
    with closing(blocks()) as source:
        yield from reshape(file, source)


def open_workbook(path: File, options: LogOptions, needs: tuple[str, ...]) -> TabularLog:
    try:
        sheets = data_sheets(path, options, needs)
    except NoHeaderError:
        with suppress(NoHeaderError):
            blocks = partial(first_sheet_blocks, path, options.sheet)
            return open_table(path, blocks, options, needs)
        raise
    return open_table(path, partial(workbook_blocks, path, sheets), options, needs)


def open_table(
    path: File, blocks: Source, options: LogOptions, needs: tuple[str, ...], loose: bool = True
) -> TabularLog:
    """Plain names are looked for first, so that nothing else can change how they are read."""
    file = str(path)
    try:
        header = find_header(file, blocks(), options, needs)
    except NoHeaderError as error:
        if not loose:
            raise
        try:
            header = find_header(file, blocks(), options, needs, loose=True)
        except NoHeaderError as other:
            if needs != REQUIRED or not (long := open_long(file, blocks, options)):
                raise max(error, other, key=lambda one: one.roles) from None
            return TabularLog(path, *long, in_seconds(options))
    if (label := _one_pack(header, options)) and header.pack_column is not None:
        blocks = partial(_rows_of, blocks, header, header.pack_column, label)
        header = find_header(file, blocks(), options, needs, header.loose)
    if header.sparse:
        return TabularLog(path, *open_sparse(header, blocks, options), in_seconds(options))
    return TabularLog(path, header, blocks, options)


def _one_pack(header: Header, options: LogOptions) -> str | None:
    """The label whose rows are to be read, if there is a choice."""
    if (column := header.pack_column) is None:
        return None
    if len(found := set(header.values(column))) < 2:
        return options.namespace  # the others may begin further down
    where = f"{header.place}: going by {excerpt(header.names[column])}"
    return choose_pack(where, found, options.namespace)


def _rows_of(blocks: Source, header: Header, column: int, label: str) -> Blocks:
    def kept(at: int, line: str) -> bool:
        found = "".join(header.dialect.fields(line)[column : column + 1])
        return at < header.start or found == label

    with closing(blocks()) as source:
        for block in source:
            lines = [line * kept(at, line) for at, line in enumerate(block.lines, block.first)]
            yield Block(block.first, lines, block.cut, block.notes)
