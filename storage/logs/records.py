"""JSON objects as the lines of a table."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.text import File, excerpt, open_text
from cellgraph.storage.logs.lines import (
    MAX_COLUMNS,
    MAX_LINE,
    ROWS,
    Block,
    Blocks,
    as_field,
    filled_lines,
)
from cellgraph.storage.logs.names import ANY_UNIT, meanings

Record = tuple[int, dict[str, Any] | str]  # its number, and its fields or why it has none
_HEAD_VALUES = 100_000  # the records with this many values name the columns
_LONGEST_OBJECT = 2000  # lines
_DEEPEST = 20
_FIRST_OBJECT = 30_000  # characters, in which an array on one line shows a second
# An array on one line: bare, of arrays as from Home Assistant's API, or in a web service's answer.
_ARRAY = re.compile(
    r'[\s\ufeff]*(?:\{[^\[\n]{0,2000}"(?:data|records|rows|samples|results?|items|history)"'
    r' *: *)?\[[\[ ]*(?=\{ *"[^\n]*\} *, *\{)'
)
_BETWEEN = re.compile(r"(?:\s*(?:,|\]\s*,?\s*\[))*\s*")
_LAST_WORD = re.compile(r"(.+?)[ _(]+(\w+)\)?")


def numbered(name: str, count: int) -> str:
    """An item of a list, as a header would name it: `cells_mv` gives `cells 1 mv`."""
    match = _LAST_WORD.fullmatch(name)
    stem, unit = match.groups() if match and match[2].lower() in ANY_UNIT else (name, "")
    return f"{stem} {count} {unit}".strip()


class LateColumns:
    """Warns, once each, of readings that begin after the columns were settled."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def notes(self, names: set[str], at: int) -> list[str]:
        new = list(filter(meanings, sorted(names - self._seen)))[: 10 - len(self._seen)]
        self._seen.update(new)
        return [f"{excerpt(name)} is left out, as it begins only at {at}" for name in new]


def _flatten(value: Any, name: str, fields: dict[str, str], depth: int = 0) -> dict[str, str]:
    if depth > _DEEPEST:
        return fields
    if isinstance(value, dict):
        for key, inner in value.items():
            _flatten(inner, f"{name}.{key}" if name else str(key), fields, depth + 1)
    elif isinstance(value, list):
        for count, inner in enumerate(value, 1):
            _flatten(inner, numbered(name, count), fields, depth + 1)
    else:
        fields[name] = "" if value is None else as_field(str(value))
    return fields


def record_blocks(records: Iterable[Record]) -> Blocks:
    """A header as line 0, and each record as the line of its number."""
    flat = ((at, one if isinstance(one, str) else _flatten(one, "", {})) for at, one in records)
    head, size = [], 0
    while size < _HEAD_VALUES and (record := next(flat, None)):
        head.append(record)
        size += len(record[1]) + 1
    found = (name for _, fields in head if isinstance(fields, dict) for name in fields)
    names = dict.fromkeys(islice(dict.fromkeys(found), MAX_COLUMNS + 1))
    block = Block(0, ["\t".join(map(as_field, names))])
    late = LateColumns()
    for at, fields in chain(head, flat):
        block.lines += [""] * (at - block.first - len(block.lines))
        if isinstance(fields, str):
            block.lines.append(as_field(fields))
        else:
            block.lines.append("\t".join([fields.get(name, "") for name in names]))
            block.notes += late.notes(fields.keys() - names.keys(), at)
        if len(block.lines) >= ROWS:
            yield block
            block = Block(block.first + len(block.lines), [])
    if block.lines:
        yield block


def is_json(line: str) -> bool:
    """Whether a text that begins with this line is JSON."""
    return bool(re.match(r'\s*(?:\[\s*)?\{\s*(?:"[^"]*"\s*:|$)|\s*\[\s*$', line))


def json_blocks(file: str, blocks: Blocks) -> Blocks:
    return record_blocks(_json_records(file, blocks))


def is_json_array(path: File, encoding: str | None) -> bool:
    with open_text(path, encoding) as file:
        return bool(_ARRAY.match(file.read(_FIRST_OBJECT)))


def json_array_blocks(path: File, encoding: str | None) -> Blocks:
    return record_blocks(enumerate(_array_items(path, encoding), 1))


def _array_items(path: File, encoding: str | None) -> Iterator[dict[str, Any] | str]:
    """Read piece by piece, since the one line may be of any length."""
    decoder = json.JSONDecoder(parse_float=str)
    with open_text(path, encoding) as file:
        text = file.read(2 * MAX_LINE)
        at = start.end() if (start := _ARRAY.match(text)) else 0
        while text[at : at + 1] not in ("", "]"):
            try:
                item, at = decoder.raw_decode(text, at)
            except (ValueError, RecursionError):
                if len(text) - at >= MAX_LINE or re.search(r"\} *[,\]]\s*$", text[-100:]):
                    raise InputError(
                        f"{path}: the JSON object {excerpt(text[at : at + 100])} is broken, or "
                        f"longer than the limit of {MAX_LINE:,} characters"
                    ) from None
                yield text[at : at + 100]  # the file was cut off
                return
            yield item if isinstance(item, dict) else str(item)[:100]
            if len(text) - at < MAX_LINE and (more := file.read(MAX_LINE)):
                text, at = text[at:] + more, 0
            at = between.end() if (between := _BETWEEN.match(text, at)) else at


def _texts(blocks: Blocks) -> Iterator[tuple[int, str]]:
    """Each line, but an indented object as one."""
    first = 0
    held: list[str] = []
    for at, line in filled_lines(blocks):
        if held or line.strip(" \t[") == "{":
            first = first if held else at
            held.append(line)
            text = " ".join(held)
            if text.count("{") <= text.count("}") or len(held) > _LONGEST_OBJECT:
                yield first, text
                held = []
        else:
            yield at, line
    yield from [(first, " ".join(held))] * bool(held)


def _json_records(file: str, blocks: Blocks) -> Iterator[Record]:
    good = number = 0
    for count, (at, line) in enumerate(_texts(blocks)):
        try:  # the objects may be in an array
            records = json.loads("[" + line.strip(" \t,[]") + "]", parse_float=str)
        except (ValueError, RecursionError):
            records = [None]
        for record in records:
            number = max(at, number + 1)
            good += isinstance(record, dict)
            yield number, record if isinstance(record, dict) else line[:100]
        if count > 20 and not good:
            break
    if not good:
        raise InputError(f"{file}: it begins like JSON, but has no object that can be read")
