"""The package works outside the checkout. Its dependencies come from this environment, to stay offline."""

import os
import shutil
import subprocess
import sys

import polars as pl
import pytest

from tests.support import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(_folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_install_and_run(source, tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source(tmp_path)], check=True)
    assert {path.name for path in site.iterdir() if "." not in path.name} == {
        "bin",
        "valuation",
        "kernels",
        "inputs",
        "outputs",
    }
    for compiled in (ROOT / "kernels" / "__pycache__").glob("*.kernel"):
        shutil.copy(compiled, site / "kernels" / "__pycache__")

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    assert run(sys.executable, "-c", "import valuation; print(valuation.__file__)").startswith(str(site))
    run(site / "bin" / "valuation", "init", ".")
    run(site / "bin" / "valuation", "run", "census.parquet", "--config", "valuation.toml", "--out", "out")
    run(site / "bin" / "valuation", "report", "out")
    assert len(pl.read_parquet(tmp_path / "out" / "members.parquet")) == 3000
