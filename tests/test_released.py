"""What was stored with a release, or written against it, still works."""

import os
import subprocess
import sys
from pathlib import Path


def test_programs_and_stored_files_of_the_release_still_work(shared):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, shared / "released/check.py"],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "everything still works" in done.stdout
