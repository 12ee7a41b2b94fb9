"""Late imports: optional dependencies, and users' classes named by import path."""

import importlib
import os
import sys
from collections.abc import Mapping
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any, TypeVar

from cellgraph.common.errors import InputError, suggest

T = TypeVar("T")
_USERS_FOLDERS: list[str] = []
_GIVEN: dict[str, type] = {}  # a notebook's or a function's own class cannot be imported


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a dependency that only the extra `extra` installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}): "
            f'run pip install ".[{extra}]" in a clone of cellgraph'
        ) from error


def fold_case(name: str) -> str:
    """Shipped names may be written in any letter case; import paths may not."""
    return name if "." in name or ":" in name else name.lower()


def add_users_folder(folder: str) -> None:
    """It comes last on the path, so that a stray `random.py` in it breaks no library."""
    for folders in _USERS_FOLDERS, sys.path:
        if folder not in folders:
            folders.append(folder)


def _prefer_users(module: str) -> None:
    """The module that a user names is theirs, even if a library installs one of that name."""
    spec = PathFinder.find_spec(module, [one for one in _USERS_FOLDERS if one in sys.path])
    if module not in sys.modules and spec and spec.loader:
        sys.modules[module] = loaded = module_from_spec(spec)
        try:
            spec.loader.exec_module(loaded)
        except BaseException:
            del sys.modules[module]
            raise


def name_of(kind: type) -> str:
    """A name by which `load_named` finds this class."""
    _GIVEN[name := f"{kind.__module__}:{kind.__qualname__}"] = kind
    return name


def load_subclass(name: str, built_in: Mapping[str, str], kind: str, base: type[T]) -> type[T]:
    found = load_named(name, built_in, kind)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{kind} '{name}' must be a subclass of {base.__module__}.{base.__name__}")
    return found


def load_named(name: str, built_in: Mapping[str, str], kind: str) -> Any:
    """The object that `name` stands for: a key of `built_in`, or `package.module:Object`."""
    name = fold_case(name)
    if name in _GIVEN:
        return _GIVEN[name]
    path = built_in.get(name, name)
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    if not module or not attribute:
        raise InputError(
            f"unknown {kind} '{name}'; {suggest(name, built_in)} "
            "(name your own as package.module:Name)"
        )
    if name in built_in:
        return getattr(importlib.import_module(module), attribute)
    add_users_folder(os.getcwd())
    try:
        _prefer_users(module.partition(".")[0])
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # a user's module may fail in any way
        raise InputError(f"cannot load {kind} '{name}': {type(error).__name__}: {error}") from error
