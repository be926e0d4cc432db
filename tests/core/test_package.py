import ast
import inspect
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import graphcpm
from graphcpm.adapters.notebook.wording import READING_SETTINGS
from graphcpm.monitor.settings import DetectorSettings

PACKAGE = Path(graphcpm.__file__).parent


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_library_touches_nothing_of_the_world():
    forbidden = ("graphcpm.adapters", "threading", "time", "socket", "os", "pathlib", "logging", "subprocess")
    for file in (PACKAGE / "monitor").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]
                assert not [m for m in modules if any(f"{m}.".startswith(f"{name}.") for name in forbidden)], file


def test_no_two_classes_share_a_name():
    nodes = (node for file in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(file.read_text())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_public_names_exist():
    assert [getattr(graphcpm, name).__name__ for name in graphcpm.__all__] == graphcpm.__all__


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Detector", DetectorSettings.model_fields),
        ("GraphDrift", DetectorSettings.model_fields),
        ("read_graphs", READING_SETTINGS),
        ("replay", [*DetectorSettings.model_fields, *READING_SETTINGS]),
    ],
)
def test_signatures_list_every_setting(name, settings):
    assert set(settings) <= set(inspect.signature(getattr(graphcpm, name)).parameters)


def test_heavy_imports_wait_until_they_are_needed():
    heavy = "print(*sorted({'numba', 'numpy', 'river', 'networkx'} & set(sys.modules)))"
    assert python(f"import sys, graphcpm.adapters.cli.app; {heavy}").split() == []
    assert python(f"import sys; from graphcpm import Detector; {heavy}").split() == ["numba", "numpy"]


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "graphcpm", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops even root from writing there.
    (tmp_path / "graphcpm/monitor/graphs/__pycache__").touch()
    code = (
        "from graphcpm.monitor.compiling import before_first_compile as listeners\n"
        "listeners.append(lambda: print('compiling'))\n"
        "from graphcpm.monitor.graphs.hashing import text_keys\n"
        "text_keys(['a'])"
    )
    environment = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    assert [python(code, **environment) for _ in range(2)] == ["compiling\n", ""]
