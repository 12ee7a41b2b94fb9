"""Why a user's filter or model does not compile, in a few lines instead of numba's hundreds."""

import linecache
import re

FILTER_MATHS = (
    "Each value in a step stands for eight cells at once. It takes + - * /, < and >, abs, and from "
    "cellgraph.estimation.native.lanes: sqrt, maximum, minimum, any_lane, and where in the place "
    "of if. For any other function, take one cell at a time with lane(); see "
    "docs/engineer/python.md"
)
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE = re.compile(r'File "([^"]+)", line (\d+):')
_CALL = re.compile(r"No implementation of function Function\(<(?:[\w-]+ )*?'?(\w+)'?(?:>| at )")


def explain(error: Exception) -> str:
    """The user's line and the cause. A Python caller still has numba's error as `__cause__`."""
    text = _COLOUR.sub("", str(error))
    lines = (line.strip() for line in text.splitlines())
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    if call := _CALL.match(cause):
        cause = f"{call[1]} cannot take these values"
    if places := [place for place in _PLACE.findall(text) if "/numba/" not in place[0]]:
        file, line = places[0]
        source = linecache.getline(file, int(line)).strip()
        cause = f"{file}:{line}: {f'`{source}`: ' * bool(source)}{cause}"
    return cause.rstrip(".") + (f". {FILTER_MATHS}" if "Lanes" in text else "")
