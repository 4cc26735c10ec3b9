"""A real fund in one run, against its published results."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support import ROOT, cli, close

DATA = Path(os.environ.get("VALUATION_TEST_TEXAS", ROOT.parent / "shared" / "texas"))


@pytest.mark.skipif(
    not (DATA / "actives.csv").exists(), reason="VALUATION_TEST_TEXAS names no folder of the data"
)
def test_the_teacher_retirement_system_of_texas(tmp_path):
    for path in (*DATA.glob("*.csv"), Path(__file__).with_name("texas.toml")):
        shutil.copy(path, tmp_path)
    cli("run", "actives.csv", "--config", "texas.toml", "--out", "results", cwd=tmp_path)
    record = json.loads((tmp_path / "results" / "run.json").read_text())
    totals = record["totals"]
    assert (totals["members"], record["warnings"]) == (970_872, [])
    assert [totals["pvfb"], totals["al"]] == close([187.88e9, 128.36e9], rel=0.02)
    assert totals["nc_rate"] == close(0.1210, abs=0.005)
