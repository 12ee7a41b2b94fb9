"""Live per-cell state of charge and health for battery packs.

`subscribe` reads a running graph, `estimate` works through arrays, a data frame or a log,
`Estimator` does so sample by sample, `fit` makes a cell and `simulate` a pack's readings. `Node`
and `Source` are the bases of your own nodes. What is not in `__all__` is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellgraph._estimates import Estimates
    from cellgraph._estimator import Estimator, estimate
    from cellgraph._fit import fit
    from cellgraph._simulate import simulate
    from cellgraph.common.errors import InputError
    from cellgraph.estimation.cell import load_cell
    from cellgraph.msgs.transport.subscriber import Subscriber as subscribe
    from cellgraph.runtime.node import Node, Params, Source

__version__: str
__all__ = [
    "Estimates",
    "Estimator",
    "InputError",
    "Node",
    "Params",
    "Source",
    "estimate",
    "fit",
    "load_cell",
    "simulate",
    "subscribe",
]

# Loaded on first use: every command and node imports this package, and few need numba.
_HOMES = {
    "Estimates": "_estimates:Estimates",
    "Estimator": "_estimator:Estimator",
    "InputError": "common.errors:InputError",
    "Node": "runtime.node:Node",
    "Params": "runtime.node:Params",
    "Source": "runtime.node:Source",
    "estimate": "_estimator:estimate",
    "fit": "_fit:fit",
    "load_cell": "estimation.cell:load_cell",
    "simulate": "_simulate:simulate",
    "subscribe": "msgs.transport.subscriber:Subscriber",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    module, _, attribute = _HOMES[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
