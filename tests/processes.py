"""Commands that run beside a test."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress


@contextmanager
def started(*words, **streams):
    def heed_interrupts():  # a shell starts a background job, and so its children, with SIGINT ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | streams
    with subprocess.Popen(words, start_new_session=True, preexec_fn=heed_interrupts, **streams) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result
