"""The baselines value what the engine values. Nothing is timed."""

from importlib.util import find_spec

import numpy as np
import polars as pl
import pytest

import valuation
from benchmarks import baselines, census, measure, peers, projections, whole_process

WITH_JAX = pytest.mark.skipif(not find_spec("jax"), reason="JAX comes only with the benchmark extra")


@pytest.mark.parametrize(
    ("plan", "baseline"),
    [
        ("one_pension", baselines.pyliferisk_loop),
        ("one_pension", baselines.numpy_one_pension),
        ("four_benefits", baselines.numpy_by_years),
        ("four_benefits", peers.heavylight_four_benefits),
        pytest.param("four_benefits", peers.jax_four_benefits, marks=WITH_JAX),
    ],
)
def test_totals_agree(plan, baseline, tmp_path):
    runs = whole_process.Runs(tmp_path)
    valuation.value(runs.census(20_000), measure.PLANS / f"{plan}.toml", out=runs.out)
    assert runs.difference(baseline()) < 1e-9


@pytest.mark.parametrize(
    "peer",
    [
        peers.heavylight_four_benefits,
        projections.heavylight_model,
        pytest.param(peers.jax_four_benefits, marks=WITH_JAX),
        pytest.param(projections.jax_scan, marks=WITH_JAX),
    ],
)
def test_a_peer_gives_each_members_values_in_order(peer, monkeypatch):
    """Over several batches and a short last one, and again for other members, as when it is timed."""
    for module in (peers, projections):
        monkeypatch.setattr(module, "_HEAVYLIGHT_ROWS", 300)
        monkeypatch.setattr(module, "_JAX_ROWS", 300)
    monkeypatch.setattr(projections, "_JAX_BLOCK", 100)
    random, value, expected = np.random.default_rng(0), peer(), baselines.numpy_by_years()
    for _ in range(2):
        sex, age = random.integers(2, size=1000, dtype=np.int8), random.integers(20, baselines.RETIRES, 1000)
        # Half years land exactly on vesting and on the cap.
        service = random.integers(2 * (age - 20) + 1) / 2
        members = baselines.Columns(sex, age, service, random.uniform(1e7, 1e8, 1000))
        results = value(members)
        assert all(isinstance(column, np.ndarray) for column in results)
        np.testing.assert_allclose(results, expected(members), rtol=1e-12)


def test_the_floor_writes_the_engines_columns(tmp_path):
    runs, members = whole_process.Runs(tmp_path), census.write(tmp_path / "census.parquet", 100)
    runs.floor(members)
    ours = valuation.value(members, measure.PLANS / "one_pension.toml").members
    assert pl.read_parquet_schema(tmp_path / "floor.parquet") == ours.schema
    assert ours["joint_id"].count() == 10
