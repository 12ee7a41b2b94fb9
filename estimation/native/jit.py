"""Compiling with numba, and a disk cache that works for closures and sees edits in other files."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.targetconfig import ConfigStack
from numba.extending import overload

from cellgraph.estimation.native.version import digest, version

# Without numba's runtime there is no allocation, and so no reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Let compiled code call `function`. It stays a plain function for Python.

    It checks its indices if its caller does.
    """

    def offer(checked: bool) -> None:
        def choose(*args: Any, **kwargs: Any) -> Any:
            caller = ConfigStack.top_or_none()
            return function if checked == bool(caller and caller.boundscheck) else None

        options: Any = _OPTIONS | {"forceinline": True, "boundscheck": checked}
        overload(function, jit_options=options, strict=False)(choose)

    offer(False)
    offer(True)
    return function


def is_users(kind: type) -> bool:
    """Whether a class comes from outside the package, and so is compiled with index checks."""
    return not kind.__module__.startswith("cellgraph.")


def entry(
    function: Any,
    signature: Any,
    *,
    from_python: bool = False,
    variant: str = "",
    checked: bool = False,
) -> Any:
    """Compile `function` now, or load it from disk. `variant` tells closures apart.

    With `checked`, an index out of range raises IndexError. The environment variable
    NUMBA_BOUNDSCHECK, as 1 or 0, decides that for all code instead.
    """
    settings: Any = numba.core.config
    checked = checked if settings.BOUNDSCHECK is None else bool(settings.BOUNDSCHECK)
    name = f"{function.__name__}_{digest(variant, str(checked))[:8]}"
    # A name of its own gives each version its own cache files and its own linker symbol.
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = f"{name}_{version(function, str(signature), with_source=checked)}"
    options: Any = _OPTIONS | {"no_cpython_wrapper": not from_python, "boundscheck": checked}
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
            name, _, current = self._py_func.__qualname__.rpartition("_")
            for path in Path(self.cache_path).glob(f"*.{name}_*.nb[ic]"):
                if current not in path.name:
                    path.unlink()
