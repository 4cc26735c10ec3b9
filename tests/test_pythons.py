"""Every Python that the README names gives the same figures.

VALUATION_TEST_PYTHONS lists the other Pythons to try, separated as in PATH. Each installs the dependencies
and compiles the kernels, which takes minutes and needs a package index.
"""

import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import kernels
import valuation
from kernels.loader.decorators import Kernel
from tests.support import ROOT, cli
from valuation.commands.init import TEMPLATES

PYTHONS = [*filter(None, os.environ.get("VALUATION_TEST_PYTHONS", "").split(os.pathsep))]
SOURCES = ("valuation", "kernels", "inputs", "outputs")
# A formula for a term of a benefit has a kernel of its own, which no template needs as it is shipped.
INCREASE_BY_FORMULA = """[plan]\npension_increase = '0.02 * (sex == "F")'\n"""


def test_the_readme_the_package_and_the_checks_name_the_same_pythons():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest, first_refused = map(
        int, re.fullmatch(r">=3\.(\d+),<3\.(\d+)", project["requires-python"]).groups()
    )
    versions = [f"3.{minor}" for minor in range(oldest, first_refused)]
    assert [classifier.rpartition(" ")[2] for classifier in project["classifiers"]] == versions
    assert f"Python {versions[0]} to {versions[-1]}" in (ROOT / "README.md").read_text("utf-8")
    assert f"OLDEST={versions[0]}\nNEWEST={versions[-1]}\n" in (ROOT / ".ci" / "run").read_text()


@pytest.fixture
def clone(tmp_path):
    """Gives a copy of the sources, with no environment and no compiled kernel."""
    folder = tmp_path / "clone"
    for package in SOURCES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("start.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def run(*command, cwd, status=0):
    """Runs a command as a user would, without the Numba settings of the tests, and checks its exit status."""
    environment = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done


def test_another_python_is_told_which_ones_will_do(clone):
    this_version = f"3.{sys.version_info.minor}"
    project = clone / "pyproject.toml"
    project.write_text(project.read_text().replace(f'Python :: {this_version}"', 'Python :: 3.99"'))
    done = run(sys.executable, "start.py", "example", cwd=clone, status=2)
    assert f"this is Python {this_version}, and the engine needs 3." in done.stderr
    assert not (clone / ".venv").exists()


@pytest.mark.parametrize("is_own", [True, False])
def test_an_environment_that_another_python_made_is_left_alone(clone, is_own):
    this_version = f"3.{sys.version_info.minor}"
    (clone / ".venv").mkdir()
    (clone / ".venv" / "pyvenv.cfg").write_text(f"version = {this_version if is_own else '3.9'}.1\n")
    done = run(sys.executable, "-c", "import start; print(start.ENVIRONMENT.name)", cwd=clone)
    assert done.stdout.strip() == (".venv" if is_own else f".venv-{this_version}")


def kernel_names():
    modules = (
        importlib.import_module(submodule.name)
        for submodule in pkgutil.walk_packages(kernels.__path__, "kernels.")
    )
    return {
        attribute.__name__
        for module in modules
        for attribute in vars(module).values()
        if isinstance(attribute, Kernel)
    }


def assert_same_figures(theirs, ours):
    names = sorted(path.name for path in ours.glob("*.parquet"))
    assert "members.parquet" in names
    assert sorted(path.name for path in theirs.glob("*.parquet")) == names
    for name in names:
        assert_frame_equal(pl.read_parquet(theirs / name), pl.read_parquet(ours / name), rel_tol=1e-9)


@pytest.mark.parametrize("python", PYTHONS)
def test_every_kernel_through_the_templates(python, clone, tmp_path):
    arguments = ("census.parquet", "--config", "valuation.toml", "--out")
    messages = run(python, "start.py", "example", cwd=clone).stderr
    cli("run", *arguments, "ours", cwd=clone / "fund")
    assert_same_figures(clone / "fund" / "results", clone / "fund" / "ours")

    installed = clone / ".venv" / ("Scripts" if os.name == "nt" else "bin") / "valuation"
    for template in TEMPLATES:
        valuation.init(fund := tmp_path / template, template=template)
        if template == "basic":
            settings = fund / "valuation.toml"
            settings.write_text(settings.read_text().replace("[plan]\n", INCREASE_BY_FORMULA))
        command = "project" if template in ("final-pay", "dppk") else "run"
        messages += run(installed, command, *arguments, "theirs", cwd=fund).stderr
        cli(command, *arguments, "ours", cwd=fund)
        assert_same_figures(fund / "theirs", fund / "ours")
    assert set(re.findall(r"Compiling the kernel (\w+)", messages)) == kernel_names()
    assert "plain Numba" not in messages
