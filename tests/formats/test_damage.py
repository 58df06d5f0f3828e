"""Whatever is done to a file, a reader gives a result or an `InputError`, which is a clear message."""

import os
import subprocess
import sys

from tests.scenes import ROOT


def test_damaged_input_gives_a_result_or_a_clear_error(tmp_path):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzzing", "120"], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
