"""The package as users install it, and the layout's import rules."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from graph import free_endpoint

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "common": set(),
    "msgs": {"common"},
    "estimation": {"common"},
    "storage": {"common", "msgs", "estimation"},
    "sim": {"common", "estimation"},
    "bms": {"common", "estimation"},
    "runtime": {"common", "msgs", "storage", "estimation"},
    "nodes": {"common", "msgs", "estimation", "storage", "sim", "bms", "runtime"},
    "offline": {"common", "estimation", "storage", "sim"},
    "launch": {"common", "msgs", "estimation", "storage", "runtime", "nodes"},
}
FOLDERS = [*MAY_IMPORT, "cli", "api"]


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    assert packed == {f"cellgraph/{name.removeprefix('api/')}" for name in files}

    # -S keeps the editable install out, and the dependencies come back through the path.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}
    words = ["-S", "-m", "cellgraph", "graph", "demo", f"endpoint:={free_endpoint()}"]
    done = subprocess.run(
        [sys.executable, *words], cwd=site, env=environment, capture_output=True, text=True
    )
    assert "soc_1 ... soc_8" in done.stdout, done.stderr


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    for path in (ROOT / folder).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
        ours = {name.split(".")[1] for name in modules if name.startswith("cellgraph.")}
        assert ours <= MAY_IMPORT[folder] | {folder}, path
