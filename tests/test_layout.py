import ast
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter

import pytest
from packaging.requirements import Requirement

from tests.scenes import ROOT, SAMPLE

PACKAGE = ROOT / "mbrange"
# Within each package, a folder may import only from the folders before it.
ORDER = {
    "": [
        "model",
        "estimation",
        "positioning",
        "simulation",
        "planning",
        "formats",
        "reporting",
        "campaign",
        "options",
        "library",
        "cli",
    ],
    "model": ["working"],
    "cli": ["options"],
    "campaign": ["running", "links", "logs", "pictures", "simulated", "chain"],
    "estimation": ["signal", "models", "kernels", "methods", "inference", "profiles"],
    "estimation/signal": ["corrections", "kernels", "weights"],
    "estimation/methods": ["mbwde"],
    "positioning": ["models", "input", "solvers", "calibration", "survey"],
    "reporting": ["figures", "drawing", "page"],
    "formats": ["common", "text", "logs", "results", "bluetooth", "impulses", "csi", "arrays", "instruments", "live"],
}
FOLDERS = [file.parent for file in PACKAGE.rglob("__init__.py")]


@cache
def imports():
    """Pairs of importer and imported, each as its path within the package."""
    return [
        (file.relative_to(PACKAGE).with_suffix("").parts, (*node.module.split(".")[1:], name.name))
        for file in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mbrange.")
        for name in node.names
    ]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_imports_point_one_way(folder):
    place = folder.relative_to(PACKAGE).parts
    depth, order, needs = len(place), ORDER.get("/".join(place), []), {}
    assert sorted(order) == sorted(each.name for each in FOLDERS if each.parent == folder)
    for source, target in imports():
        if source[:depth] == target[:depth] == place and source[depth] != target[depth]:
            needs.setdefault(source[depth], set()).add(target[depth])
            if source[depth] in order and target[depth] in order:
                assert order.index(target[depth]) < order.index(source[depth]), f"{source} imports {target}"
    TopologicalSorter(needs).prepare()  # raises on a cycle among the modules and folders


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_states_its_job_and_stays_small(folder):
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
    assert len(list(folder.glob("[!_]*.py"))) <= 14


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "h5py", "scipy", "matplotlib"}),
        (["report", str(SAMPLE / "truth_ranges.csv")], {"h5py", "scipy", "matplotlib", "rich", "mbrange.estimation"}),
        (
            ["estimate", str(ROOT / "tests/formats/versions/store_v1.h5")],
            {"scipy", "matplotlib", "multiprocessing", "mbrange.formats.sniffing", "mbrange.cli.locate"},
        ),
    ],
)
def test_commands_import_only_what_they_use(words, unwanted):
    code = f"import sys; from mbrange.cli.app import run; assert run({words}) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not unwanted & set(loaded)


@pytest.mark.parametrize(
    ("name", "broken"), [("numpy", "2.0.0"), ("scipy", "1.14.1"), ("threadpoolctl", "3.4.0"), ("matplotlib", "3.8.3")]
)
def test_versions_that_do_not_work_are_not_allowed(name, broken):
    """`make lowest` tries the oldest ones that are."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert broken not in {each.name: each.specifier for each in map(Requirement, listed)}[name]


def test_each_batched_step_is_a_kernel_beside_a_plain_version_that_is_tested():
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests/estimation/kernels").glob("*.py"))
    texts = {file: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}
    kernels = {
        file: re.findall(r"^def (plain_\w+)", text, re.MULTILINE)
        for file, text in texts.items()
        if "\n@batched" in text
    }
    assert kernels
    for file, plain in kernels.items():
        assert file.parent.name == "kernels" and plain and all(f"{name}(" in tests for name in plain), file
