"""Real funds, each in one run, against their published results."""

import json
import os
import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest

import valuation
from tests.support import ROOT, cli, close

# pvfb and al of the active members, in millions of dollars.
FLORIDA = {
    "regular": (61_402, 45_630),
    "special": (27_190, 16_590),
    "senior": (2_334, 1_825),
    "judge": (593, 411),
}


def run(fund, census, folder):
    """Returns run.json. The data is not shipped, so the test is skipped without it."""
    variable = f"VALUATION_TEST_{fund.upper()}"
    data = Path(os.environ.get(variable, ROOT.parent / "shared" / fund))
    if not (data / census).exists():
        pytest.skip(f"{variable} names no folder of the data")
    for path in (*data.glob("*.csv"), Path(__file__).with_name(f"{fund}.toml")):
        shutil.copy(path, folder)
    cli("run", census, "--config", f"{fund}.toml", "--out", "results", cwd=folder)
    return json.loads((folder / "results" / "run.json").read_text())


def test_the_teacher_retirement_system_of_texas(tmp_path):
    record = run("texas", "actives.csv", tmp_path)
    totals = record["totals"]
    assert (totals["members"], record["warnings"]) == (970_872, [])
    assert [totals["pvfb"], totals["al"]] == close([187.88e9, 128.36e9], rel=0.02)
    assert totals["nc_rate"] == close(0.1210, abs=0.005)


def by_class(summary):
    actives = summary.filter(status="active").select("class", pl.col("pvfb", "al") / 1e6)
    return {name: figures for name, *figures in actives.rows()}


def test_the_florida_retirement_system(tmp_path, monkeypatch):
    record = run("florida", "census.csv", tmp_path)
    # The withdrawal files do not say whether their ages are attained ages.
    assert all("attained age" in warning for warning in record["warnings"])
    ours = by_class(pl.read_parquet(tmp_path / "results" / "summary.parquet"))
    for name in ("regular", "special"):
        assert ours[name] == close([*FLORIDA[name]], rel=0.02)

    monkeypatch.chdir(tmp_path)
    settings = tomllib.loads(Path("florida.toml").read_text())
    settings["assumptions"]["deferred_mortality"] = settings["assumptions"]["pensioner_mortality"]
    heavier = by_class(valuation.value("census.csv", settings).summary)
    page = (ROOT / "docs" / "reference" / "validation.md").read_text("utf-8").replace("−", "-")
    for name, published in FLORIDA.items():
        for figure, *found in zip(published, ours[name], heavier[name], strict=True):
            differences = " | ".join(f"{each / figure - 1:+.1%}" for each in found)
            assert f"| {figure:,} | {found[0]:,.0f} | {differences} |" in page
