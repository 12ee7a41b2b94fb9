"""A Battery Parameter eXchange file's curve, capacity and cut-offs."""

import ast
import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.constants import physical_constants

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt, read_text
from cellgraph.common.yamlfile import read_yaml
from cellgraph.estimation.models.tables import Ocv
from cellgraph.storage.curves.table import rising_curve

MAX_CHARACTERS = 50_000_000  # a file may hold its validation data
FARADAY = physical_constants["Faraday constant"][0]
SHARES = (1 - np.cos(np.linspace(0, np.pi, 4001))) / 2  # 0 to 1, closer together at the ends
OCP = "OCP [V]"
OPERATIONS: dict[Any, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    "exp": np.exp,
    "tanh": np.tanh,
    "cosh": np.cosh,
}


class Sheet(NamedTuple):
    ocv: Ocv
    capacity_ah: float  # between the stoichiometry limits
    nameplate_ah: float
    cut_off_v: tuple[float, float]
    credit: str


def read_bpx(path: Path) -> Sheet:
    library = import_extra("bpx", "bpx")
    content = read_yaml(path).data if path.suffix.lower() in (".yaml", ".yml") else _json(path)
    try:
        if not (isinstance(content, dict) and "Parameterisation" in content):
            raise InputError("it has no Parameterisation, so it is no BPX file")
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return _sheet(library.parse_bpx_obj(_tabulated(content)))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {' / '.join(map(str, first['loc']))}: {first['msg']}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: it is no valid BPX file ({error})") from None


def _json(path: Path) -> Any:
    text = read_text(path, MAX_CHARACTERS)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is no JSON ({error})") from None


def _tabulated(content: Any) -> Any:
    """With each electrode's formula as a table. The library would run a formula as Python."""
    if not isinstance(content, dict):
        return content
    done = {key: _tabulated(value) for key, value in content.items()}
    if isinstance(formula := done.get(OCP), str | int | float):
        try:
            voltage_v = _value(ast.parse(str(formula).strip(), mode="eval").body) + 0 * SHARES
        except SyntaxError:
            raise InputError(f"{OCP} is no formula: {excerpt(formula)}") from None
        known = np.isfinite(voltage_v)
        done[OCP] = {"x": SHARES[known].tolist(), "y": voltage_v[known].tolist()}
    return done


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id="x"):
            return SHARES
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATIONS:
            return OPERATIONS[type(op)](_value(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATIONS:
            return OPERATIONS[type(op)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in OPERATIONS:
            return OPERATIONS[name](_value(argument))
    raise InputError(
        f"{OCP} may hold numbers, x, + - * / **, exp, tanh and cosh, "
        f"but not {excerpt(ast.unparse(node))}"
    )


def _sheet(file: Any) -> Sheet:
    parts, header = file.parameterisation, file.header
    cell, electrodes = parts.cell, (parts.negative_electrode, parts.positive_electrode)
    if cell is None or None in electrodes:
        raise InputError("it needs the sections Cell, Negative electrode and Positive electrode")
    area_m2 = cell.electrode_area * cell.number_of_electrodes
    (negative_v, negative_ah), (positive_v, positive_ah) = (
        _electrode(electrode, area_m2) for electrode in electrodes
    )
    cut_off_v = cell.lower_voltage_cutoff, cell.upper_voltage_cutoff
    capacity_ah = min(negative_ah, positive_ah)
    if not (0 < cut_off_v[0] < cut_off_v[1] and 0.5 < capacity_ah / cell.nominal_cell_capacity < 2):
        raise InputError(
            f"its electrodes hold {capacity_ah:.4g} Ah from {cut_off_v[0]} to {cut_off_v[1]} V, "
            f"and its nominal capacity is {cell.nominal_cell_capacity} Ah; check those"
        )
    ocv = rising_curve(SHARES, positive_v[::-1] - negative_v)
    credit = " ".join(filter(None, (header.title, header.references)))
    return Sheet(ocv, float(f"{capacity_ah:.5g}"), cell.nominal_cell_capacity, cut_off_v, credit)


def _electrode(electrode: Any, area_m2: float) -> tuple[Array, float]:
    """Its potential at `SHARES` of its charge, from its least lithium to its most; and that charge.

    The materials of a blend are at one potential, so their charges add up.
    """
    potentials_v, charges_ah = [], []
    for material in getattr(electrode, "particle", {"": electrode}).values():
        low, high = material.minimum_stoichiometry, material.maximum_stoichiometry
        order = np.argsort(material.ocp.x)
        table = np.take(material.ocp.x, order), np.take(material.ocp.y, order)
        potentials_v.append(np.interp(low + (high - low) * SHARES, *table))
        volume_share = material.surface_area_per_unit_volume * material.particle_radius / 3
        moles = volume_share * electrode.thickness * area_m2 * material.maximum_concentration
        charges_ah.append((high - low) * moles * FARADAY / 3600)
    if len(potentials_v) == 1:
        return potentials_v[0], charges_ah[0]
    falls_v = [-np.minimum.accumulate(one) for one in potentials_v]
    levels_v = np.unique(falls_v)
    held_ah = np.array(charges_ah) @ [np.interp(levels_v, one, SHARES) for one in falls_v]
    return -np.interp(SHARES * sum(charges_ah), held_ah, levels_v), sum(charges_ah)
