"""The version of a function's machine code: a digest of all that numba would build into it."""

import enum
import hashlib
import linecache
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# Their functions and constants change only with a release, which numba's own cache notices.
_LIBRARIES = {"builtins", "math", "cmath", "operator", "numpy", "numba", "llvmlite"}
_PLAIN = (int, float, complex, str, bytes, np.generic, np.dtype, numba.types.Type)


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def version(function: Any, *more: str, with_source: bool) -> str:
    """`with_source` is for code that quotes its lines: any edit of their files then counts."""
    seen: dict[Any, Any] = {}
    parts = [*_ingredients(function, (), seen), *more, _toolkit()]
    if with_source:
        files = {f.__code__.co_filename for f in seen.values() if isinstance(f, FunctionType)}
        parts += ["".join(linecache.getlines(file)) for file in sorted(files)]
    return digest(*parts)


@cache
def _toolkit() -> str:
    """This folder's types are built into all compiled code without being called by it."""
    return digest(*(path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))))


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that `code` reads, with those of the functions inside it."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sum(inner, code.co_names)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _ingredients(value: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[str]:
    """What `value` calls and the constants that it reads. Of a module, `names` count."""
    parts: Any = ()
    if isinstance(value, enum.Enum):
        parts = (value.name, value.value)
    elif value is None or isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        parts = value
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        parts = (value.co_names, value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _in_library(value.__name__) and (value, names) not in seen:
            seen[value, names] = value
            parts = [vars(value).get(name) for name in names]
    elif isinstance(value, enum.EnumType):
        parts = tuple(value)
    elif isinstance(value, type):
        yield value.__name__
        parts = (getattr(value, "_fields", ()), *getattr(value, "_field_defaults", {}).values())
    elif not isinstance(value, FunctionType) and hasattr(value, "__wrapped__"):
        parts = (value.__wrapped__,)  # what `njit`, `vectorize` and `intrinsic` make of a function
    elif _in_library(getattr(value, "__module__", None)):
        yield getattr(value, "__name__", "")
    elif isinstance(value, FunctionType):
        # Its place among those seen tells a second call of one function from that of another.
        known = value in seen
        seen[value] = value
        yield str(list(seen).index(value))
        if not known:
            names = _names(value.__code__)
            parts = [value.__code__, value.__defaults__, *map(value.__globals__.get, names)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    for part in parts:
        yield from _ingredients(part, names, seen)
