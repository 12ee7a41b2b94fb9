"""The result table: CSV with one row per sample and cell.

Python would spend more time writing the numbers than the filters spend finding them, so the
formatting is compiled.
"""

import csv
import io
import math
from collections.abc import Callable, Sequence
from functools import cache

import numba
import numpy as np

from cellgraph.common.samples import Array

_WIDEST = 32  # bytes of one number and its separator
_POWERS = 10 ** np.arange(19)


class Thinning:
    """Keeps the first sample of each interval of `every_s`, or with None every sample."""

    def __init__(self, every_s: float | None) -> None:
        self._every_s = every_s
        self._last = -math.inf

    def rows(self, time_s: Array) -> slice | np.ndarray:
        if self._every_s is None:
            return slice(None)
        intervals = np.floor(time_s / self._every_s + 1e-9)  # 0.3 / 0.1 is a hair under 3
        first, self._last = np.diff(intervals, prepend=self._last) != 0, intervals[-1]
        return first


def columns(fields: Sequence[str], dated: bool = False) -> list[str]:
    return ["time_s", "cell", *fields, *["unix_s"] * dated]


def result_rows(
    time_s: Array, values: Array, cells: np.ndarray | None = None, unix_s: Array | None = None
) -> Array:
    """The rows of `values`, (samples, fields, cells). `cells` numbers them, if not from 1."""
    samples, fields, count = values.shape
    table = np.empty((samples, count, 2 + fields + (unix_s is not None)))
    table[:, :, 0] = time_s[:, None]
    table[:, :, 1] = np.arange(1, count + 1) if cells is None else cells
    table[:, :, 2 : 2 + fields] = values.transpose(0, 2, 1)
    if unix_s is not None:
        table[:, :, -1] = unix_s[:, None]
    return table.reshape(-1, table.shape[2])


def as_text(text: str) -> str:
    """A CSV field that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(tuple("=+-@\t\r")) else text


def csv_header(names: Sequence[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(as_text, names))
    return text.getvalue().encode()


def csv_rows(table: Array) -> bytes:
    """Numbers to nine decimals or nine digits, whichever is finer. NaN is an empty field."""
    text = np.empty(table.size * _WIDEST, np.uint8)
    return text[: formatter()(np.ascontiguousarray(table), text)].tobytes()


@cache
def formatter() -> Callable[[Array, np.ndarray], int]:
    """The compiled loop. Call this before forking, and the children need not load it."""
    signature = "int64(float64[:, ::1], uint8[::1])"
    try:
        return numba.njit(signature, cache=True, error_model="numpy")(_format)
    except Exception:  # the cache is damaged, or there is nowhere to keep it
        return numba.njit(signature, error_model="numpy")(_format)


def _format(table: Array, text: np.ndarray) -> int:
    at = 0
    ten = np.uint64(10)

    def put(number: int, digits: int, at: int) -> int:
        rest = np.uint64(number)
        for place in range(digits - 1, -1, -1):
            text[at + place] = np.uint64(48) + rest % ten
            rest //= ten
        return at + digits

    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            size = abs(table[row, column])
            if size < 1e-300:
                at = put(0, 1, at)
            elif size < np.inf:
                if table[row, column] < 0:
                    text[at] = ord("-")
                    at += 1
                exponent = 0
                if size < 1e-9 or size >= 1e15:
                    exponent = math.floor(math.log10(size))
                    size /= 10.0**exponent
                whole, digits, decimals = int(size), 1, 9
                while whole >= _POWERS[digits]:
                    digits += 1
                decimals = min(decimals, 16 - digits)  # a double holds no more
                while decimals < 17 and size * _POWERS[decimals] < 1e8:
                    decimals += 1
                fraction = int((size - whole) * _POWERS[decimals] + 0.5)
                if fraction == _POWERS[decimals]:
                    whole, fraction = whole + 1, 0
                    digits += whole == _POWERS[digits]
                at = put(whole, digits, at)
                if fraction:
                    text[at] = ord(".")
                    at = put(fraction, decimals, at + 1)
                    while text[at - 1] == 48:
                        at -= 1
                if exponent:
                    text[at], text[at + 1] = ord("e"), ord("-") if exponent < 0 else ord("+")
                    at = put(abs(exponent), 3, at + 2)
            text[at] = ord(",")
            at += 1
        text[at - 1] = ord("\n")
    return at
