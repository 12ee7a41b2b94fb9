"""ArduPilot's text log, in which each line is one message, as a table of its battery messages."""

import re
from collections.abc import Iterator

from cellgraph.common.errors import InputError
from cellgraph.storage.logs.lines import Block, Blocks, dialects, filled_lines
from cellgraph.storage.logs.values import is_number

_BATTERY = {"BAT": "0", "BAT2": "1", "CURR": "0", "CUR2": "1"}  # the instance, where none is given
_CELLS = {"BCL": "0", "BCL2": "1"}
_SLOTS = [f"V{cell}" for cell in range(1, 15)]
_NAMES = ["TimeUS", "Inst", "Volt", "Curr", "Temp", *_SLOTS]
_SPELT = {name.lower(): name for name in (*_NAMES, "TimeMS", "Instance")}
_WANTED = re.compile(rf'[\s"]*(?:FMT|{"|".join([*_BATTERY, *_CELLS])})\b', re.IGNORECASE)


def is_ardupilot(line: str) -> bool:
    return bool(re.match(r'[\s"]*FMT[\s"]*[,;\t][\s"]*\d+', line, re.IGNORECASE))


def _messages(blocks: Blocks) -> Iterator[tuple[int, str, dict[str, str]]]:
    formats: dict[str, tuple[str, list[str]]] = {}
    for at, line in filled_lines(blocks):
        if not _WANTED.match(line):
            continue
        kind, *values = dialects(line)[0].fields(line)
        kind = kind.upper()
        while values and not values[-1]:
            values.pop()
        if kind == "FMT" and len(values) > 4:
            names = ",".join(values[4:]).split(",")
            formats[values[2].upper()] = values[3], [_SPELT.get(one.lower(), one) for one in names]
        elif kind in formats and len(values) == len(formats[kind][1]):
            types, names = formats[kind]
            fields = dict(zip(names, values, strict=True))
            for name, letter in zip(names, types, strict=False):
                # Early firmware logged whole hundredths, and milliseconds.
                if name in ("Volt", "Curr") and letter in "hH" and is_number(fields[name]):
                    fields[name] = str(float(fields[name]) / 100)
            if "TimeMS" in fields:
                fields["TimeUS"] = fields["TimeMS"] + "000"
            instance = fields.get("Instance", (_BATTERY | _CELLS).get(kind, ""))
            yield at, kind, {"Inst": instance} | fields
        elif kind in _BATTERY:  # without a time, it is counted among the skipped rows
            yield at, kind, {}


def _rows(blocks: Blocks) -> Iterator[tuple[int, dict[str, str]]]:
    """Each battery message, with the cell voltages that follow it at the same time."""
    line, row = 0, {"": ""}
    for at, kind, fields in _messages(blocks):
        if kind in _BATTERY:
            yield from [(line, row)] * bool(line)
            line, row = at, fields
        elif fields["Inst"] == row.get("Inst"):
            # The firmware adds 1 mV, which turns its marker 65535 into 0.
            cells = {name: fields[name] for name in _SLOTS if fields.get(name, "").isdigit()}
            row |= {name: str(int(mv) - 1) for name, mv in cells.items() if 0 < int(mv) < 65535}
    yield from [(line, row)] * bool(line)


def ardupilot_blocks(file: str, blocks: Blocks) -> Blocks:
    """The lines keep their numbers, with empty ones for the other messages."""
    block, empty = Block(0, ["\t".join(_NAMES)]), True
    for at, row in _rows(blocks):
        if at - block.first > 20_000:
            yield block
            block = Block(at, [])
        block.lines += [""] * (at - block.first - len(block.lines))
        block.lines.append("\t".join(row.get(name, "0" * (name in _SLOTS)) for name in _NAMES))
        empty = False
    if empty:
        raise InputError(f"{file}: this ArduPilot log has no BAT messages; see BATT_MONITOR")
    yield block
