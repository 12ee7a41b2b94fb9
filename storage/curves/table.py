"""A table of the voltage at rest against the SOC, as data sheets and forums print it."""

import csv
import logging
import math
import re
from os import PathLike
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import read_text
from cellgraph.estimation.models.tables import Ocv
from cellgraph.storage.logs.base import MOST_CELL_V
from cellgraph.storage.logs.options import LogOptions

log = logging.getLogger(__name__)

MAX_CHARACTERS = 4_000_000
LEAST_POINTS, MOST_POINTS = 3, 201
LEAST_CELL_V = 1.0  # at half charge
MOST_FALL = 0.05  # of the curve's span: more than that is no noise
REACH = 0.1  # of the SOC, within which a table must come to empty and to full
SOC = re.compile(r"(?<![a-z])soc(?![a-z])|state.of.charge|percent|%", re.I)
DEPTH = re.compile(r"(?<![a-z])dod(?![a-z])|depth", re.I)
VOLTAGE = re.compile(r"ocv|volt|(?<![a-z])m?v(?![a-z])", re.I)
WANTED = "a heading such as soc,ocv_v and a row for each point"


def read_ocv_table(source: Any, options: LogOptions) -> Ocv:
    """From a CSV file's path, a data frame or a mapping of columns."""
    is_path = isinstance(source, str | PathLike)
    try:
        columns = _read_csv(source, options) if is_path else _given(source)
        return rising_curve(*_points(columns, options))
    except InputError as error:
        where = str(source) if is_path else "the OCV table"
        raise InputError(f"{where}: {str(error).removeprefix(f'{where}: ')}") from None


def rising_curve(soc: Array, voltage_v: Array) -> Ocv:
    """In any order. Noise that makes the voltage fall here and there is evened out."""
    soc, group = np.unique(soc, return_inverse=True)
    if len(soc) < LEAST_POINTS:
        raise InputError(f"a curve needs {LEAST_POINTS} points at least, and it has {len(soc)}")
    if not (abs(soc[0]) <= REACH and abs(soc[-1] - 1) <= REACH):
        raise InputError(
            f"its SOC runs from {soc[0]:.0%} to {soc[-1]:.0%}; give it from empty to full, "
            "as 0 to 1 or in percent"
        )
    mean_v = np.bincount(group, voltage_v) / np.bincount(group)
    rising_v = isotonic_regression(mean_v).x
    if not np.abs(rising_v - mean_v).max() < MOST_FALL * np.ptp(rising_v):
        raise InputError("the voltage must rise with the SOC; name a depth of discharge 'dod'")
    if np.median(rising_v) < LEAST_CELL_V or rising_v[0] <= 0 or rising_v[-1] > MOST_CELL_V:
        raise InputError(
            f"its voltages run from {rising_v[0]:.4g} to {rising_v[-1]:.4g} V, which are not one "
            "cell's; for a pack's, give the number of cells with --series"
        )
    if len(soc) > MOST_POINTS:  # closer together at the ends, where the curve bends
        turn = np.linspace(0, np.pi, MOST_POINTS)
        fewer = (soc[0] + np.ptp(soc) * (1 - np.cos(turn)) / 2).round(6)
        soc, rising_v = fewer, np.interp(fewer, soc, rising_v)
    return Ocv(soc=soc.tolist(), voltage_v=rising_v.round(5).tolist())


def _given(source: Any) -> dict[str, list[Any]]:
    if not (hasattr(source, "keys") and all(np.ndim(source[name]) == 1 for name in source)):
        raise InputError("give a path, a data frame, or a dict with the columns soc and ocv_v")
    columns = {str(name): list(source[name]) for name in source}
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("its columns must be equally long")
    return columns


def _read_csv(path: Any, options: LogOptions) -> dict[str, list[Any]]:
    lines = read_text(path, MAX_CHARACTERS, options.encoding).split("\n")
    lines = [line for line in lines if line.strip(" \t,;") and not line.startswith("# ")]
    headed = (k for k, line in enumerate(lines) if SOC.search(line) or DEPTH.search(line))
    headings = (k for k in headed if VOLTAGE.search(lines[k]) and re.search("[\t;,]", lines[k]))
    if (first := next(headings, None)) is None:
        raise InputError(f"found no columns of SOC and voltage; write {WANTED}")
    delimiter = next(mark for mark in "\t;," if mark in lines[first])
    try:
        names, *rows = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it is no table ({error}); write {WANTED}") from None
    if any(any(row[len(names) :]) for row in rows):
        raise InputError("a row has more values than the heading; are its decimal commas unquoted?")
    if rows and not re.search(r"\d", "".join(rows[0])):  # the units
        del rows[0]
    padded = [row + [""] * (len(names) - len(row)) for row in rows]
    return {name.strip(): [row[k] for row in padded] for k, name in enumerate(names)}


def _points(columns: dict[str, list[Any]], options: LogOptions) -> tuple[Array, Array]:
    axes = [name for name in columns if SOC.search(name) or DEPTH.search(name)]
    voltages = [name for name in columns if VOLTAGE.search(name) and name not in axes]
    if chosen := options.columns.get("voltage"):
        voltages = [name for name in columns if name == chosen]
    found = ", ".join(list(columns)[:12])
    if not (axes and voltages):
        raise InputError(f"it needs a column of SOC and one of voltage, and has: {found}")
    at_rest = [name for name in voltages if name.lower() in ("ocv", "ocv_v")]
    if len(at_rest or voltages) > 1:
        raise InputError(f"it has several voltages ({found}); choose with --column voltage=NAME")
    soc, voltage_v = (_numbers(name, columns[name]) for name in (axes[0], (at_rest or voltages)[0]))
    if not (whole := np.isfinite(soc + voltage_v)).all():
        log.warning("left out %d point(s) of the curve that lack a value", (~whole).sum())
    soc, voltage_v = soc[whole], voltage_v[whole]
    soc, voltage_v = soc / (100 if soc.max(initial=0) > 2 else 1), voltage_v / options.series
    in_millivolts = voltage_v.max(initial=0) > 1000 * LEAST_CELL_V
    return 1 - soc if DEPTH.search(axes[0]) else soc, voltage_v / (1000 if in_millivolts else 1)


def _numbers(name: str, values: list[Any]) -> Array:
    def number(value: Any) -> float:
        text = (
            re.sub(r"(?i)\s*(%|m?V)$", "", str(value).strip()).replace(",", ".").replace("−", "-")
        )
        try:
            return float(text) if text else math.nan
        except ValueError:
            raise InputError(f"'{str(value)[:40]}' in the column '{name}' is no number") from None

    return np.array(list(map(number, values)))
