"""What users wrote and stored with each earlier release still works."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import SHARED, needs_shared


@needs_shared
@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_plans_locks_and_results_of_an_earlier_release(release):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, SHARED / "release-1" / "check.py", SHARED / release]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr
