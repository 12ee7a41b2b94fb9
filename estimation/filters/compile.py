"""Compiles a filter's step into the entry that the loop over samples calls."""

from functools import cache
from typing import Any

import numba

from cellgraph.common.errors import InputError
from cellgraph.estimation.compile_errors import explain
from cellgraph.estimation.filters.base import Filter
from cellgraph.estimation.native.frame import FILTER_ENTRY
from cellgraph.estimation.native.jit import address, entry, is_users


def step_address(chosen: Filter) -> int:
    return address(_compile(chosen.step, is_users(type(chosen))))


@cache
def _compile(step: Any, checked: bool) -> Any:
    try:
        return entry(step, FILTER_ENTRY, variant=step.__qualname__, checked=checked)
    except numba.core.errors.NumbaError as error:
        problem = f"estimator {step.__qualname__} does not compile: {explain(error)}"
        raise InputError(problem) from error
