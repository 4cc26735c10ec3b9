"""The baselines value what the engine values. Nothing is timed."""

import polars as pl
import pytest

import valuation
from benchmarks import baselines, census, measure, whole_process


@pytest.mark.parametrize(
    ("plan", "baseline"),
    [
        ("one_pension", baselines.pyliferisk_loop),
        ("one_pension", baselines.numpy_one_pension),
        ("four_benefits", baselines.numpy_by_years),
    ],
)
def test_totals_agree(plan, baseline, tmp_path):
    runs = whole_process.Runs(tmp_path)
    valuation.value(runs.census(20_000), measure.PLANS / f"{plan}.toml", out=runs.out)
    assert runs.difference(baseline()) < 1e-9


def test_the_floor_writes_the_engines_columns(tmp_path):
    runs, members = whole_process.Runs(tmp_path), census.write(tmp_path / "census.parquet", 100)
    runs.floor(members)
    ours = valuation.value(members, measure.PLANS / "one_pension.toml").members
    assert pl.read_parquet_schema(tmp_path / "floor.parquet") == ours.schema
    assert ours["joint_id"].count() == 10
