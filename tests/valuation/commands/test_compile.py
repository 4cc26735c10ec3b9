"""After `valuation compile`, a run compiles nothing, also where it cannot write to the cache."""

import errno
import os
import shutil

import polars as pl
import pytest

import valuation
from kernels.loader import cache, decorators, machine_code
from tests.support import ROOT, census, cli, config, fund, saved
from valuation.pricing import engine


@pytest.fixture
def fresh(tmp_path):
    """Returns the environment variables for a new cache that holds no plan.

    The cache does hold Numba's kernels, which are slow to compile.
    """
    (folder := tmp_path / "cache" / "valuation").mkdir(parents=True)
    for known in cache._folders():
        for path in known.glob(f"*{cache.SUFFIX}"):
            if path.name.count("-") == 1:
                shutil.copy(path, folder)
    return {"NUMBA_CACHE_DIR": str(folder.parent)}


def test_no_kernel_is_left_out():
    """A kernel that is not listed would be compiled by the first run that uses it."""
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "kernels").rglob("*.py"))
    needed = engine.needed_kernels(cash_flows=True)
    assert sources.count("\n@kernel") == len(
        {function for function in needed if isinstance(function, decorators.Kernel)}
    )


def test_from_the_settings_alone(tmp_path, fresh):
    valuation.init(tmp_path)
    members, settings = (
        pl.read_parquet(tmp_path / "census.parquet"),
        ["--config", tmp_path / "valuation.toml"],
    )
    (tmp_path / "census.parquet").unlink()
    assert cli("compile", *settings, env=fresh).compiled
    actives = members.filter(status="active").drop("joint_id", "pension").head(50)
    for rows in (members, actives):
        rows.write_csv(tmp_path / "census.csv")
        assert (
            "Compiling"
            not in (
                done := cli("run", tmp_path / "census.csv", *settings, "--out", tmp_path / "out", env=fresh)
            ).stderr
        )
        assert not done.compiled


def test_for_a_census_with_a_column_that_the_settings_do_not_name(tmp_path, fresh):
    settings = config(funding={"assets": 1e9}, projection={"years": 2}, output={"solvency": False})
    members, *settings = saved(tmp_path, fund(30).with_columns(count=2), settings)
    assert cli("compile", *settings, "--census", members, env=fresh).compiled
    assert not cli("project", members, *settings, "--out", tmp_path / "out", env=fresh).compiled
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "cache",
        "census.parquet",
        "out",
        "valuation.toml",
    ]


def test_a_kernel_from_the_builders_home_is_copied_and_then_only_read(tmp_path, monkeypatch):
    image, home, codes = tmp_path / "image", tmp_path / "home", [b"code"]
    monkeypatch.setattr(cache, "_folders", lambda: iter([home]))
    machine_code.cached("sum", codes.pop)
    monkeypatch.setattr(cache, "_folders", lambda: iter([image, home]))
    with cache.filling() as filled:
        machine_code.cached("sum", codes.pop)
    shutil.rmtree(home)

    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(cache, "_store", read_only)
    monkeypatch.setattr(os, "utime", read_only)
    assert (machine_code.cached("sum", codes.pop), filled.folder, len(filled.names)) == (b"code", image, 1)


def test_what_cannot_be_compiled_says_what_to_add(tmp_path):
    members, *settings = saved(tmp_path, census(), config(assumptions={"mortality": {"by_age": {"90": 0.1}}}))
    assert "Add --config" in cli("compile", "--census", members, status=2).stderr
    assert "Give your census with --census" in cli("compile", *settings, status=2).stderr
