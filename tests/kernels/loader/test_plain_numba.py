"""Where the loader cannot work, plain Numba gives the same figures."""

import polars as pl
from polars.testing import assert_frame_equal

import valuation
from tests.support import cli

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
