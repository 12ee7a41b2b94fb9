"""The disk cache, across real processes."""

import os
import subprocess
import sys

import pytest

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
