"""Compiling with numba, and a disk cache that works for closures and sees edits in other files."""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable

# Without numba's runtime there is no allocation, and so no reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Let compiled code call `function`. It stays a plain function for Python."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def entry(function: Any, signature: Any, *, from_python: bool = False, variant: str = "") -> Any:
    """Compile `function` now, or load it from disk. `variant` tells closures apart."""
    name = f"{function.__name__}_{_digest(variant)[:8]}"
    # A name of its own gives each version its own cache files and its own linker symbol.
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = (
        f"{name}_{_digest(*_ingredients(function, set()), str(signature), _toolkit())}"
    )
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": not from_python}
    dispatcher: Any = numba.njit(**options)(copy)
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: compile every time
        dispatcher._cache = _Cache(copy)
    with _plain_loops():
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@contextlib.contextmanager
def _plain_loops() -> Iterator[None]:
    """Loops here run a few times. Vectorising or unrolling them slows compiler and result."""
    settings: Any = numba.core.config
    before, settings.LOOP_VECTORIZE = settings.LOOP_VECTORIZE, False
    can_undo = llvm.llvm_version_info >= (16,)  # older versions take an option only once
    if can_undo:
        llvm.set_option("cellgraph", "--unroll-runtime=false")
    try:
        yield
    finally:
        settings.LOOP_VECTORIZE = before
        if can_undo:
            llvm.set_option("cellgraph", "--unroll-runtime=true")


def given(dimensions: int) -> Any:
    """The type of an array that is only read. It accepts any layout, so one version serves."""
    return numba.types.Array(numba.float64, dimensions, "A", readonly=True)


def written(dimensions: int) -> Any:
    return numba.types.Array(numba.float64, dimensions, "A")


def address(dispatcher: Any) -> int:
    """Where an `entry` is in memory. Keep the dispatcher for as long as this is used."""
    (result,) = dispatcher.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


class _Cache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba's own key pickles the closure, which differs in every process.
        return codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file cut short by a power loss fails in any way
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
            name, _, version = self._py_func.__qualname__.rpartition("_")
            for path in Path(self.cache_path).glob(f"*.{name}_*.nb[ic]"):
                if version not in path.name:
                    path.unlink()


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


@cache
def _toolkit() -> str:
    """This folder's types are built into all compiled code without being called by it."""
    return _digest(
        *(path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))
    )


def _ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    """All that ends up in the machine code of `value`: functions it calls, constants it reads."""
    if isinstance(value, Dispatcher):
        value = value.py_func
    if isinstance(value, FunctionType):
        if id(value) in seen:
            return
        seen.add(id(value))
        names = value.__code__.co_names
        used = [value.__code__, value.__defaults__, *(value.__globals__.get(n) for n in names)]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        for item in used:
            if isinstance(item, ModuleType) and item not in (np, sys.modules["math"]):
                item = tuple(vars(item).get(name) for name in names)
            yield from _ingredients(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _ingredients((value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield value.tobytes().hex()
    elif isinstance(value, int | float | str | np.generic | numba.types.Type):
        yield str(value)
    elif isinstance(value, type):
        yield str(getattr(value, "_fields", value.__name__))
