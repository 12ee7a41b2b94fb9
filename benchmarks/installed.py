"""Runs the tutorial's tests outside the checkout: installed from a git URL, and then from a wheel.

python benchmarks/installed.py

It tries the last commit, and needs a package index for the dependencies.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
URL = "git+" + ROOT.as_uri().replace("file://", "file://localhost")  # older pips need a host
FOR_THE_TESTS = "hypothesis", "pandas", "psutil", "pytest"


def main(folder):
    def python(*words, check=True):
        environment = os.environ | {"PYTHONPATH": str(folder / "tests/support")}
        command = [folder / "venv/bin/python", *words]
        return subprocess.run(command, cwd=folder, env=environment, check=check).returncode

    def tutorial(source):
        print(f"installed from {source}", flush=True)
        python("-c", "import cellgraph; print(cellgraph.__file__)")
        return python(
            "-m", "pytest", "-q", "--tb=short", "tests/docs/test_tutorial.py", check=False
        )

    for part in "docs", "tests/docs", "tests/support":
        shutil.copytree(ROOT / part, folder / part)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    python("-m", "pip", "install", "-q", "--no-compile", f"cellgraph[all] @ {URL}", *FOR_THE_TESTS)
    python("-m", "pip", "wheel", "-q", "--no-deps", URL)
    failed = tutorial(URL)
    (wheel,) = folder.glob("*.whl")
    python("-m", "pip", "uninstall", "-qy", "cellgraph")
    python("-m", "pip", "install", "-q", f"{wheel}[all]")
    return tutorial(wheel.name) or failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
