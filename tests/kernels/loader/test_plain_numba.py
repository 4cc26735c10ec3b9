"""Where the loader cannot work, plain Numba gives the same figures."""

import platform
import shutil

import polars as pl
from polars.testing import assert_frame_equal

import valuation
from tests.support import ROOT, cli, saved

BROKEN = """
import sys
if "kernels.loader.numba_build" in sys.orig_argv:
    sys.exit("another Numba")
"""


def test_every_kernel_both_ways(tmp_path):
    valuation.init(tmp_path, template="dppk")
    (tmp_path / "sitecustomize.py").write_text(BROKEN)
    settings = (tmp_path / "valuation.toml").read_text()
    settings = settings.replace("[plan]\n", """[plan]\npension_increase = '0.02 * (sex == "F")'\n""")
    (tmp_path / "valuation.toml").write_text(settings + '[[scenarios]]\nname = "s"\ninterest_change = 0.01\n')
    arguments = ("run", "census.parquet", "--config", "valuation.toml", "--out")
    cli(*arguments, "own", cwd=tmp_path)
    quickly = {"NUMBA_OPT": "0", "NUMBA_BOUNDSCHECK": "0", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = cli(*arguments, "plain", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path), **quickly})
    assert done.stderr.count("plain Numba is used") == 1
    for path in (tmp_path / "own").glob("*.parquet"):
        assert_frame_equal(
            pl.read_parquet(tmp_path / "plain" / path.name), pl.read_parquet(path), rel_tol=1e-12
        )


def test_a_kernel_that_does_not_compile_fails_in_a_few_lines(tmp_path):
    """The fault lies two calls deep, where Numba's own message repeats every argument's type."""
    for package in ("kernels", "inputs", "outputs", "valuation"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / "kernels" / "basis" / "rates.py"
    sound = "    return 1.0 if rate > 1.0 else rate\n"
    line = source.read_text().splitlines(keepends=True).index(sound) + 1
    source.write_text(source.read_text().replace(sound, "    return rate.no_such_field\n"))
    done = cli("run", *saved(tmp_path / "fund"), "--out", tmp_path / "out", cwd=tmp_path, status=1)
    failure = [text for text in done.stderr.splitlines() if not text.startswith("Compiling")]
    assert len(failure) == 3
    assert len("".join(failure)) < 600
    assert "cannot compile the kernel" in failure[0]
    assert f"Python {platform.python_version()}" in failure[0]
    assert "no_such_field" in failure[1]
    assert f"(rates.py, line {line})" in failure[1]
    assert "VALUATION_DEBUG=1" in failure[2]
