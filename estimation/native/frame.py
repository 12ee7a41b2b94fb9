"""The frame: the workspace that a model, a filter and their loop share, for WIDTH systems.

Each of the three is compiled once, on its own, and they call each other by address. Compile time
therefore grows with models plus filters, not with their product, and the cost of a call is spread
over the lanes. In compiled code the names below are attributes of the frame.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.native.lanes import SHEET, TABLE, WIDTH, Sheet, row

Frame = Any
_intrinsic: Callable[[Any], Any] = intrinsic  # callers leave out the first parameter

NUMBERS = (
    "count",  # lanes in use
    "n",  # states
    "m",  # outputs
    "linear_transition",
    "corrects",  # the filter uses the measurements
    "model",  # address of the model's entry
    "constants",  # address of the model's constants
    "filter",  # address of the filter's entry
)
KEPT = (  # from step to step, for each system
    "x",  # (n) the estimate
    "cov",  # (n, n) its covariance
    "kept",  # the filter's own
    "dt",  # (1) seconds that this step spans
    "reset",  # (1) is 1 where x and cov were set from outside since the last step
    "inputs",
    "memory",
    "report",  # the model's outputs to be published: resistance, then its own
    "track",  # the loop's own
)
SCRATCH = (  # within a step
    "jumped",  # (1) is 1 where the input is not what it was a step ago
    "q",  # (n) process variance
    "r",  # (m) measurement variance
    "y",  # (m) measurements; NaN where there is none
    "predicted",  # (m) their mean before the correction
    "spread",  # (m) the innovation variance
    "coefficients",
    "error",
    "factor",  # (n, n) this and the rest are the filter's to use
    "slopes",  # (n, n)
    "cross",  # (m, n)
    "joint",  # (m, m)
    "points",  # (points, n)
    "moved",  # (points, n)
    "seen",  # (points, m)
    "work",
)
TABLES = ("settings", "table", "tuning")  # plain floats; the first two are the filter's
_SHEETS = KEPT + SCRATCH + TABLES
_WORDS = 3  # of a sheet: its address, its columns and its size
_SLOTS = {name: i for i, name in enumerate(NUMBERS)} | {
    name: len(NUMBERS) + _WORDS * i for i, name in enumerate(_SHEETS)
}
_TYPES = (
    dict.fromkeys(NUMBERS, types.int64)
    | dict.fromkeys(KEPT + SCRATCH, SHEET)
    | dict.fromkeys(TABLES, TABLE)
)


class FrameType(types.Type):
    pass


FRAME = FrameType("Frame")


@register_model(FrameType)
class _FrameModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.IntType(64).as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = FrameType

    def resolve(self, frame: Any, name: str) -> Any:
        return _TYPES.get(name)


@lower_getattr_generic(FrameType)
def _attribute(context: Any, builder: Any, numba_type: Any, frame: Any, name: str) -> Any:
    slot = cgutils.gep_inbounds(builder, frame, _SLOTS[name])
    kind = context.get_value_type(_TYPES[name])
    return builder.load(builder.bitcast(slot, kind.as_pointer()))


@_intrinsic
def pointer(typing: Any, location: Any, kind: Any) -> Any:
    """The frame or record of numba type `kind` at the address `location`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return kind.instance_type(types.int64, kind), lower


@_intrinsic
def invoke(typing: Any, location: Any, args: Any) -> Any:
    """Call the entry at the address `location` with the tuple `args`."""
    kinds = tuple(types.unliteral(kind) for kind in args)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        callee = builder.inttoptr(
            values[0], convention.get_function_type(types.none, kinds).as_pointer()
        )
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, callee, types.none, kinds, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.Tuple(kinds)), lower


MODEL_ENTRY = types.none(FRAME, types.int64, SHEET, SHEET, types.int64)
FILTER_ENTRY = types.none(FRAME)
BEGIN, PREPARE, TRANSITION, OUTPUT, ADVANCE, FINISH = range(6)


@compiled
def _must_hold(sheet: Sheet, rows: int, columns: int) -> None:
    """A checked filter may call a model that is not. Unchecked, this compiles to nothing."""
    if rows > 0:
        row(sheet, rows - 1)[columns - 1]  # a sheet given to the model must hold its rows


@compiled
def prepare(s: Frame, x: Sheet) -> None:
    """Have the model set up a step of s.dt from the states x, and fill in s.q and s.r."""
    _must_hold(x, 1, s.n)
    invoke(s.model, (s, PREPARE, x, x, 1))


@compiled
def transition(s: Frame, points: Sheet, moved: Sheet, count: int) -> None:
    """Move the first `count` rows of `points` through the prepared step, into another sheet."""
    _must_hold(points, count, s.n)
    _must_hold(moved, count, s.n)
    invoke(s.model, (s, TRANSITION, points, moved, count))


@compiled
def output(s: Frame, points: Sheet, seen: Sheet, count: int) -> None:
    """The outputs for the first `count` rows of `points`."""
    _must_hold(points, count, s.n)
    _must_hold(seen, count, s.m)
    invoke(s.model, (s, OUTPUT, points, seen, count))


class Frames:
    """The memory of `systems` systems, and a frame for each WIDTH of them."""

    def __init__(
        self,
        systems: int,
        numbers: Mapping[str, int],
        shapes: Mapping[str, tuple[int, ...]],
        tables: Mapping[str, Any],
    ) -> None:
        self.systems = systems
        blocks = -(-systems // WIDTH)
        self._shapes = {name: shapes.get(name, (0,)) for name in KEPT + SCRATCH}
        self._slots = np.zeros((blocks, len(NUMBERS) + _WORDS * len(_SHEETS)), dtype=np.int64)
        self._sheets = self._allocate(KEPT, blocks) | self._allocate(SCRATCH, 1)
        self._by_row = {name: self._sheets[name].transpose(1, 0, 2) for name in KEPT}
        self._lanes = blocks * WIDTH
        self._tables = {name: np.array(t, dtype=float, order="C") for name, t in tables.items()}
        for name, table in self._tables.items():
            self._point(name, table.ctypes.data, table.shape)
        for name, number in numbers.items():
            self._slots[:, _SLOTS[name]] = number
        self._slots[:, _SLOTS["count"]] = np.minimum(systems - WIDTH * np.arange(blocks), WIDTH)
        self.addresses = self._slots.ctypes.data + self._slots.strides[0] * np.arange(blocks)

    def _allocate(self, names: tuple[str, ...], blocks: int) -> dict[str, Array]:
        sizes = [int(np.prod(self._shapes[name])) for name in names]
        length = blocks * sum(sizes) * WIDTH
        spare = np.zeros(length + 8)
        skip = -spare.ctypes.data % 64 // 8  # so that no Lanes straddles a cache line
        memory = spare[skip : skip + length].reshape(blocks, sum(sizes), WIDTH)
        sheets = dict(zip(names, np.split(memory, np.cumsum(sizes)[:-1], axis=1), strict=True))
        for name, sheet in sheets.items():
            addresses = sheet.ctypes.data + memory.strides[0] * np.arange(blocks)
            self._point(name, addresses, self._shapes[name])
        return sheets

    def _point(self, name: str, addresses: Any, shape: tuple[int, ...]) -> None:
        for word, value in enumerate((addresses, shape[-1], np.prod(shape))):
            self._slots[:, _SLOTS[name] + word] = value

    def __reduce__(self) -> Any:
        raise TypeError("an estimator holds addresses and cannot be copied: copy its state()")

    def get(self, name: str, rows: Any = slice(None)) -> Array:
        """A copy of some rows of a KEPT sheet, as (rows, systems). Matrices are flattened."""
        part = self._by_row[name][rows].copy()
        return part.reshape(len(part), self._lanes)[:, : self.systems]

    def set(self, name: str, values: Any, rows: Any = slice(None)) -> None:
        sheet = self._by_row[name]
        if self._lanes == WIDTH:
            sheet[rows, 0, : self.systems] = values
        else:
            part = sheet[rows].copy()
            part.reshape(len(part), self._lanes)[:, : self.systems] = values
            sheet[rows] = part
