import ast
import subprocess
import sys

import pytest

from tests.scenes import ROOT, SAMPLE

LAYERS = ["model", "estimation", "positioning", "simulation", "formats", "reporting", "campaign", "cli"]


def test_imports_point_one_way():
    checked = 0
    for rank, layer in enumerate(LAYERS):
        for file in (ROOT / "mbrange" / layer).glob("*.py"):
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("mbrange."):
                    assert LAYERS.index(node.module.split(".")[1]) <= rank, f"{file} imports {node.module}"
                    checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "h5py", "scipy", "matplotlib"}),
        (["report", str(SAMPLE / "truth_ranges.csv")], {"h5py", "scipy", "matplotlib", "rich", "mbrange.estimation"}),
        (["estimate", str(ROOT / "tests/formats/versions/store_v1.h5")], {"scipy", "matplotlib", "multiprocessing"}),
    ],
)
def test_commands_import_only_what_they_use(words, unwanted):
    code = f"import sys; from mbrange.cli.app import run; assert run({words}) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not unwanted & set(loaded)
