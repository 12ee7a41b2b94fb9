"""The compiled layer: its disk cache, its index checks, and constants that change."""

import os
import subprocess
import sys
from dataclasses import replace
from types import ModuleType

import numba
import numpy as np
import pytest
from circuits import cell_for

from cellgraph.estimation.models.arx import Arx
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.native.frame import FRAME, Frames, output, pointer
from cellgraph.estimation.native.jit import compiled, entry
from cellgraph.estimation.native.lanes import head, lane, matrix, row
from cellgraph.estimation.native.version import version

SCRIPT = """
import numba
from cellgraph.estimation.native.jit import entry
import helper

def make(inner):
    def outer(value):
        return inner(value) + 1
    return entry(outer, numba.float64(numba.float64), from_python=True, variant=inner.__name__)

for function in map(make, (helper.scaled, helper.halved)):
    print(function(2.0), "loaded" if function.stats.cache_hits else "compiled")
"""
HELPER = """
from cellgraph.estimation.native.jit import compiled
FACTOR = {}
scaled = compiled(lambda value: FACTOR * value)
scaled.__name__ = "scaled"

@compiled
def halved(value):
    return value / 2
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def run(factor, **more):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | more
        command = [sys.executable, "-B", tmp_path / "script.py"]
        return subprocess.check_output(command, text=True, env=environment).split()

    return run


def test_closures_are_cached_until_another_file_changes_or_the_cache_is_damaged(run, tmp_path):
    assert run(3) == ["7.0", "compiled", "2.0", "compiled"]
    assert run(4) == ["9.0", "compiled", "2.0", "loaded"]
    files = list(tmp_path.glob("__pycache__/*.nb?"))
    assert len(files) == 4  # the stale version is gone
    for path in files:
        path.write_bytes(path.read_bytes()[:40])
    assert run(4) == ["9.0", "compiled", "2.0", "compiled"]


def test_runs_with_nowhere_to_write(run, tmp_path):
    # A file in a folder's place stops even root.
    (tmp_path / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__" / "home")
    assert run(3, HOME=nowhere, XDG_CACHE_HOME=nowhere)[::2] == ["7.0", "2.0"]


NESTED = """
import numba
import package.inner.values
from cellgraph.estimation.native.jit import entry

def read(index):
    return package.inner.values.TABLE[index]

try:
    print(entry(read, numba.float64(numba.int64), from_python=True)(int(input())))
except IndexError:
    print("refused")
"""


def test_a_nested_modules_constant_and_the_checked_mode_get_past_the_cache(tmp_path):
    (tmp_path / "package/inner").mkdir(parents=True)
    (tmp_path / "script.py").write_text(NESTED)

    def run(value, index, **more):
        values = f"import numpy\nTABLE = numpy.array([{value}])"
        (tmp_path / "package/inner/values.py").write_text(values)
        command, environment = [sys.executable, "-B", tmp_path / "script.py"], os.environ | more
        return subprocess.check_output(command, text=True, env=environment, input=index).strip()

    assert run(1.5, "0") == "1.5"
    assert run(2.5, "0") == "2.5"
    assert run(2.5, "1", NUMBA_BOUNDSCHECK="1") == "refused"


@pytest.mark.parametrize(
    ("source", "one", "other"),
    [
        ("a.b.c.K = {}\na.b.a = a\ndef f(): return a.b.c.K", 1, 2),
        ("a.b.c.g = lambda: {}\ndef f(): return a.b.c.g()", 1, 2),
        ("K = {}\ndef f():\n def inner(): return K\n return inner()", 1, 2),
        ("K = np.zeros(4).reshape({})\ndef f(): return K", (1, 4), (2, 2)),
        ("K = np.zeros(4, {})\ndef f(): return K", "int", "float"),
        ("K = {}\ndef f(): return K", ((1, 2), 3), (1, (2, 3))),
        ("K = enum.IntEnum('K', dict(A={}))\ndef f(): return K.A", 1, 2),
        ("g = numba.njit(lambda: {})\ndef f(): return g()", 1, 2),
        ("g = numba.vectorize(lambda x: {})\ndef f(): return g(0)", 1, 2),
        ("g = np.{}\ndef f(): return g(1.0)", "sin", "cos"),
        ("g, h = lambda: 1, lambda: 2\ni = {}\ndef f(): return g() + h() * i()", "g", "h"),
    ],
)
def test_the_version_follows_whatever_is_compiled_in(source, one, other):
    def version_with(value):
        a = ModuleType("a")
        a.b = ModuleType("a.b")
        a.b.c = ModuleType("a.b.c")
        names = {"__name__": "users", "a": a}
        exec("import enum, numba, numpy as np\n" + source.format(value), names)
        return version(names["f"], with_source=False)

    assert version_with(one) == version_with(one) != version_with(other)


@compiled
def _reach(s, way, i, j):
    if way == 0:
        s.work[i] = 1.0
    elif way == 1:
        s.work[i, j] = 1.0
    elif way == 2:
        row(s.work, i)[j] = 1.0
    elif way == 3:
        matrix(s.work, i, 2)[j, 0] = 1.0
    elif way == 4:
        head(s.work, i)[j] = 1.0
    elif way == 5:
        lane(s.work, i)[j] = 1.0
    elif way == 6:
        s.work[0] = s.table[i, j]
    elif way == 7:
        s.work[0] = _PAIR[i]
    else:
        output(s, s.work, s.work, i)


_PAIR = np.array([1.0, 2.0])


def _reach_from_python(address, way, i, j):
    _reach(pointer(address, FRAME), way, i, j)


@pytest.fixture(scope="module")
def reach():
    """Index a sheet of 2 by 3, in code that was compiled without checks first."""
    frames = Frames(1, {"n": 3, "m": 1}, {"work": (2, 3)}, {"table": np.zeros((2, 2))})
    signature = numba.none(*[numba.int64] * 4)
    entry(_reach_from_python, signature, from_python=True)
    function = entry(_reach_from_python, signature, from_python=True, checked=True)
    return lambda *indices: function(frames.addresses[0], *indices)


@pytest.mark.parametrize(
    ("way", "last", "beyond"),
    [
        (0, (5, 0), [(6, 0), (-1, 0)]),
        (1, (1, 2), [(2, 0), (0, 3), (1, -1)]),
        (2, (1, 2), [(1, 3), (2, 0), (3, 0), (-1, 3)]),
        (3, (1, 2), [(2, 2), (-2, 0)]),
        (4, (2, 1), [(2, 2), (9, 6)]),
        (5, (7, 5), [(8, 0), (0, 6)]),
        (6, (1, 1), [(2, 0)]),
        (7, (1, 0), [(2, 0)]),
        (8, None, [(3, 0)]),
    ],
)
def test_checked_code_reaches_the_last_item_and_no_further(reach, way, last, beyond):
    if last:
        reach(way, *last)
    for indices in beyond:
        with pytest.raises(IndexError):
            reach(way, *indices)


def test_the_error_quotes_the_line(reach):
    with pytest.raises(IndexError, match=r"test_native.py:\d+, in `s.work\[i, j\] = 1.0`"):
        reach(1, 2, 0)


def test_a_running_model_takes_new_constants_of_the_same_shapes():
    cell = cell_for("arx")
    raised = {"voltage_v": (cell.ocv.table("voltage_v") + 0.1).tolist()}
    higher = cell.ocv.model_validate(cell.ocv.model_dump() | raised)
    plant = Plant(cell.build(), 0.5)
    before_v = plant.step(1.0, 0.0, 25.0)
    plant._native.set_constants(replace(cell, ocv=higher).build())
    assert plant.step(1.0, 0.0, 25.0) == pytest.approx(before_v + 0.1)
    with pytest.raises(ValueError, match="other names or shapes"):
        plant._native.set_constants(cell_for("advisor").build())


def test_a_users_class_may_name_its_nonlinear_states_either_way():
    class Older(Arx):
        curved_states, slow_states = None, 2

    class Newer(Older):
        nonlinear_states = 2

    cell = cell_for("arx")
    older, newer, plain = (kind(cell, cell.models["arx"]) for kind in (Older, Newer, Model))
    plain.curved_states = 0
    assert [model.nonlinear_states for model in (older, newer, plain)] == [None, 2, 0]
    assert [model.curved_states for model in (older, newer, plain)] == [None, 2, 0]
