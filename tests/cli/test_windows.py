"""What Windows does differently, imitated here."""

import errno
import io
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mbrange.campaign.running import workers
from mbrange.formats.common import opening
from tests.scenes import ROOT, WIDE, paths, touchstone


def test_a_pipe_that_claims_to_seek(cli, monkeypatch):
    class Boastful(io.FileIO):
        def seekable(self):
            return True

        def seek(self, *_):
            return 0

        def tell(self):
            return 0

    reader, writer = os.pipe()
    with open(writer, "w") as stream:
        stream.write(cli("ingest", touchstone("a.s2p", paths(WIDE[:80], [20]))).out)
    monkeypatch.setattr(
        opening,
        "open",
        lambda file, _, closefd: io.BufferedReader((Boastful if file == reader else io.FileIO)(file, closefd=closefd)),
        raising=False,
    )
    with open(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert cli("estimate -").column("range_m") == pytest.approx([5.996], abs=1e-3)


def test_wildcards_that_the_shell_left(cli):
    for name in ("P10", "P2"):
        touchstone(f"{name}.s2p", paths(WIDE, [20]))
    assert [row["point"] for row in cli("inspect P*.s2p").rows] == ["P2", "P10"]


def test_a_closed_pipe_is_einval(cli, monkeypatch):
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert cli("bound").err == ""


def test_no_more_than_61_workers(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    pool = workers._Processes(100)
    pool.close()
    assert pool.size == 61


def test_a_worker_leaves_though_its_dead_parent_is_still_named():
    code = """
import multiprocessing, os, time, types
from mbrange.campaign.running import workers
multiprocessing.parent_process = lambda: types.SimpleNamespace(is_alive=lambda: False)
workers._follow_parent(os.getppid())
time.sleep(30)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stderr) == (1, b"")
