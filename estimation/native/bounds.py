"""Index checks for sheets, in code that is compiled with numba's `boundscheck`."""

import inspect
import linecache
from typing import Any

from numba.core import cgutils
from numba.core.lowering import BaseLower


def require(context: Any, builder: Any, inside: Any) -> None:
    """Emit code that raises IndexError, quoting the line being compiled, unless `inside`."""
    with cgutils.if_unlikely(builder, builder.not_(inside)):
        message = f"an index is out of range{_place()}"
        context.call_conv.return_user_exc(builder, IndexError, (message,))


def _place() -> str:
    """numba does not tell a lowering function where it is, so ask the caller that knows."""
    caller = inspect.currentframe()
    while caller and not isinstance(caller.f_locals.get("self"), BaseLower):
        caller = caller.f_back
    if caller is None:
        return ""
    at = caller.f_locals["self"].loc
    return f" at {at.filename}:{at.line}, in `{linecache.getline(at.filename, at.line).strip()}`"
