"""`estimate` and the demo on an emulated 64-bit ARM, as in a Raspberry Pi, against this machine.

    python benchmarks/aarch64.py [estimate] [demo]

It needs Debian with qemu-user-static, but not root. The first run fetches Debian's Python for
arm64, and the aarch64 wheels of the libraries' versions that are installed here, into
build/aarch64. Emulation checks the results, and says nothing of speed.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from launching import free_endpoint

CHECKOUT = Path(__file__).resolve().parents[1]
HOME = CHECKOUT / "build" / "aarch64"
ROOT, LIBRARIES = HOME / "root", HOME / "libraries"
QEMU = "qemu-aarch64-static"
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
# Rounding differs between the two, and must stay far inside the estimates' own uncertainty.
MOST_SIGMAS = 0.1
# Emulated, a node's first call can take longer than the launcher's patience.
PATIENT = (
    "import sys; from cellgraph.runtime.node import Node; Node.timeout_s = 120;"
    "from cellgraph.cli.main import main; sys.exit(main())"
)


def fetch_python() -> None:
    apt = HOME / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
        "Debug::NoLocking": "true",
    }
    apt_get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt_get, "update"], check=True)
    wanted = ["--download-only", "--no-install-recommends", "python3", "libstdc++6"]
    subprocess.run([*apt_get, "install", *wanted], check=True)
    for package in (apt / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, ROOT], check=True)
    if not (ROOT / "lib").exists():  # from Debian 13 on, everything lies under /usr
        (ROOT / "lib").symlink_to("usr/lib")
    shutil.rmtree(apt)


def fetch_libraries() -> None:
    names = [re.split("[<>=]", line)[0] for line in PROJECT["project"]["dependencies"]]
    python = (ROOT / "usr/bin/python3").resolve().name.removeprefix("python")
    platforms = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37))]
    options = [f"--platform={platform}_aarch64" for platform in platforms]
    options += [f"--python-version={python}", "--only-binary=:all:", f"--target={LIBRARIES}"]
    pinned = [f"{name}=={version(name)}" for name in names]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-compile"]
    subprocess.run([*pip, *options, *pinned], check=True)


def copy_package() -> None:
    for package, folder in PROJECT["tool"]["setuptools"]["package-dir"].items():
        target = LIBRARIES / package.replace(".", "/")
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(CHECKOUT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    (LIBRARIES / "cellgraph.dist-info").mkdir(exist_ok=True)
    metadata = f"Name: cellgraph\nVersion: {version('cellgraph')}\n"
    (LIBRARIES / "cellgraph.dist-info" / "METADATA").write_text(metadata)


def cellgraph(machine: str, *words: object) -> None:
    python, environment = [sys.executable], dict(os.environ)
    if machine == "aarch64":
        python = [QEMU, "-cpu", "cortex-a72", "-L", str(ROOT), str(ROOT / "usr/bin/python3")]
        environment |= {"PYTHONPATH": str(LIBRARIES), "XDG_CACHE_HOME": str(HOME / "cache")}
    command = [*python, "-c", PATIENT, *map(str, words)]
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)


def launch(machine: str, name: str, *arguments: str) -> None:
    usual = "speed:=0", "monitor:=false", f"endpoint:={free_endpoint()}"
    cellgraph(machine, "launch", name, *usual, *arguments)


def estimate(machine: str, folder: Path) -> Path:
    """Both read one log: a day of a simulated LFP home pack."""
    log = folder / "log.csv"
    if not log.exists():
        recording = folder / "log.mcap"
        launch("native", "home", "cells:=4", "duration_s:=86400", f"record:={recording}")
        cellgraph("native", "convert", recording, "-o", log)
    cell = "--cell", "generic_lfp", "--cell-capacity-ah", 100
    cellgraph(machine, "estimate", log, *cell, "--out-dir", folder / machine)
    return folder / machine / log.name


def demo(machine: str, folder: Path) -> Path:
    launch(machine, "demo", f"out:={folder / machine}.csv")
    return folder / f"{machine}.csv"


def agree(name: str, native: pd.DataFrame, emulated: pd.DataFrame) -> bool:
    print(f"{name}: {len(native)} rows here, {len(emulated)} on aarch64")
    if len(native) != len(emulated):
        return False
    sigmas = []
    for column, std in (("soc", "soc_std"), ("capacity_ah", "capacity_std_ah")):
        difference = abs(native[column] - emulated[column]).to_numpy()
        sigmas.append(np.max(difference / native[std].to_numpy()))
        print(f"  {column} differs by at most {difference.max():.2g}, or {sigmas[-1]:.2g} sigma")
    return bool(np.max(sigmas) <= MOST_SIGMAS)


def main(names: list[str]) -> bool:
    runs = {"estimate": estimate, "demo": demo}
    if not set(names) <= set(runs):
        sys.exit(f"choose from: {', '.join(runs)}")
    if not shutil.which(QEMU):
        sys.exit("install Debian's package qemu-user-static first")
    if not ROOT.exists():
        fetch_python()
    if not LIBRARIES.exists():
        fetch_libraries()
    copy_package()
    verdicts = []
    for name in names or runs:
        with tempfile.TemporaryDirectory() as folder:
            tables = [pd.read_csv(runs[name](one, Path(folder))) for one in ("native", "aarch64")]
        verdicts.append(agree(name, *tables))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
