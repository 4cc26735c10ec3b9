"""The cache of compiled kernels, tried on a copy of the package with its smallest kernel."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from kernels.vector import registry
from tests.support import ROOT

LOAD = """
import logging, sys
logging.basicConfig(level=logging.INFO)
from kernels.annuities import commutation
commutation.fill_life_columns.load()
assert "numba" not in sys.modules
"""


@pytest.fixture
def compiles(tmp_path):
    shutil.copytree(ROOT / "kernels", tmp_path / "kernels", ignore=shutil.ignore_patterns("__pycache__"))

    def load(**variables):
        environment = {name: text for name, text in os.environ.items() if "CACHE" not in name} | variables
        done = subprocess.run(
            [sys.executable, "-c", LOAD],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return "Compiling" in done.stderr

    return load


def test_the_cache_is_used_until_any_source_changes_or_it_is_damaged(compiles, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    with (tmp_path / "kernels" / "annuities" / "survival.py").open("a") as source:
        source.write("# changed\n")
    assert compiles()
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-9])
    assert compiles()


def test_a_read_only_install_with_no_home_folder(compiles, tmp_path):
    """A file where a folder should be stops even root from writing there."""
    (tmp_path / "kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    container = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    assert [compiles(**container), compiles(**container)] == [True, False]
    assert compiles(NUMBA_CACHE_DIR=str(tmp_path / "home")), "with nowhere to write, it still runs"


def test_wrong_arrays_and_indices_are_caught():
    with pytest.raises(TypeError, match="int64"):
        registry.add_rows(np.zeros(1), np.ones((1, 1)), np.ones((1, 1)))
    with pytest.raises(RuntimeError, match="index check"):
        registry.add_rows(np.full(1, 5), np.ones((1, 1)), np.ones((1, 1)))


def test_a_named_processor_has_its_own_code(compiles, tmp_path):
    assert [compiles(), compiles(NUMBA_CPU_NAME="generic"), compiles(NUMBA_CPU_NAME="generic")] == [
        True,
        True,
        False,
    ]
    assert len({path.read_bytes() for path in tmp_path.rglob("*.kernel")}) == 2


def test_a_python_that_prints_as_it_starts(compiles, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', end='')")
    assert compiles(PYTHONPATH=str(tmp_path))


def test_each_python_has_its_own_code(compiles, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "sitecustomize.py").write_text("import sys; sys.implementation.cache_tag += 'x'")
    other = {"PYTHONPATH": str(tmp_path / "other"), "PYTHONDONTWRITEBYTECODE": "1"}
    assert [compiles(), compiles(**other), compiles()] == [True, True, False]
