"""The unit that docs/deployment.md gives."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cellgraph.launch import systemd

PAGE = Path(__file__).parents[2] / "docs" / "deployment.md"
UNIT = re.search(r"```ini\n(.*?)```", PAGE.read_text(), re.S)[1]
DEBIAN_S_GROUPS = Path("/usr/share/base-passwd/group.master")


@pytest.mark.skipif(not DEBIAN_S_GROUPS.exists(), reason="needs Debian")
def test_it_names_only_groups_that_every_debian_has():
    plain = {line.partition(":")[0] for line in DEBIAN_S_GROUPS.read_text().splitlines()}
    assert set(re.search(r"^SupplementaryGroups=(.*)", UNIT, re.M)[1].split()) <= plain


def test_the_unit_that_setup_writes_supervises_alike():
    supervision = re.compile(r"^(?:Type|Timeout|Watchdog|Restart|After|Want).*", re.M)
    assert supervision.findall(systemd.UNIT) == supervision.findall(UNIT) != []


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_it(tmp_path):
    unit = tmp_path / "cellgraph.service"
    unit.write_text(UNIT.replace("/opt/cellgraph/bin/cellgraph", f"{sys.executable} -m cellgraph"))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit.name not in done.stderr
