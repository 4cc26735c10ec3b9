"""The fund over time."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.references.direct_sum import Reference
from tests.support import METHODS, census, changed, cli, close, config, fund, one, saved, whole_plan


def funded(settings, members, method):
    """Returns settings under which the fund starts with assets equal to its liability."""
    settings = changed(settings, funding={"method": method, "assets": 8e9})
    return changed(settings, funding={"assets": valuation.value(members, settings).members["al"].sum()})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interest", [0.07, {"spot": [0.05, 0.06, 0.065]}], ids=["flat", "curve"])
def test_a_funded_group_stays_funded_for_forty_years(method, interest):
    members = fund(80)
    settings = funded(
        whole_plan(assumptions={"interest": interest}, projection={"years": 40}), members, method
    )
    result = valuation.project(members, settings)
    years = result.projection
    assert list(years["year"]) == list(range(41))
    assert years["al"][0] == close(result.members["al"].sum())
    assert (years["unfunded"].abs() <= 1e-6 * years["al"]).all()
    assert years["benefits"].min() > 0


@pytest.mark.parametrize("method", METHODS[:6])
def test_the_projected_liability_is_that_of_the_expected_survivors(method):
    settings = config(
        funding={"method": method, "assets": 0}, projection={"years": 30}, output={"schedule": True}
    )
    result = valuation.project(census(), settings)
    alive = Reference(settings).survival("M", 40, 0, "mortality")
    pension = {"status": "pensioner", "age": 65, "pension": 0.025 * 26 * 1e8 * 1.05**15}
    for name in ("al", "nc"):
        assert result.projection[name][10] == close(alive(10) * result.schedule[name][10])
    assert result.projection["al"][25] == close(alive(25) * one(pension)["al"])


@pytest.mark.parametrize("method", METHODS)
def test_with_no_survivorship_everyone_stays_until_retirement(method):
    projection = {"years": 40, "survivorship": "none"}
    settings = funded(
        config(projection=projection, output={"schedule": True}), census({}, {"age": 30}), method
    )
    result = valuation.project(census({}, {"age": 30}), settings)
    assert result.projection["nc"][0] == close(result.members["nc"].sum())
    assert result.projection["benefits"][:17].to_list() == close([0] * 16 + [0.025 * 26 * 1e8 * 1.05**15])
    if method in METHODS[:6]:
        assert result.projection["al"][9] == close(result.schedule.filter(year=9)["al"].sum())


def test_percentiles_are_those_of_the_single_paths(tmp_path):
    returns = np.random.default_rng(1).normal(0.06, 0.1, (9, 4))
    rows = [(f"p{path}", year + 1, returns[path, year]) for path in range(9) for year in range(4)]
    pl.DataFrame(rows, ["path", "year", "return"], orient="row").write_csv(tmp_path / "paths.csv")
    settings = funded(config(projection={"years": 4}), fund(20), "puc")
    ours = valuation.project(
        fund(20), changed(settings, projection={"paths_file": tmp_path / "paths.csv"})
    ).projection_paths
    last = pl.concat(
        valuation.project(fund(20), changed(settings, projection={"returns": list(path)})).projection[4]
        for path in returns
    )
    assert ours["assets_p25"][4] == close(np.percentile(last["assets"], 25))
    assert ours["contribution_p95"][4] == close(np.percentile(last["contribution"], 95))
    assert ours["funded_ratio_p50"][4] == close((last["assets"] / last["al"]).median())
    assert list(ours["deficit_chance"].gather([0, 4])) == close([0, (last["unfunded"] > 0).mean()])


def test_drawn_paths_are_seeded_and_have_the_given_spread():
    def paths(seed):
        drawn = {"years": 1, "paths": 50_000, "mean": 0.07, "volatility": 0.1, "seed": seed}
        return valuation.project(census(), config(funding={"assets": 1e8}, projection=drawn))

    first, result = paths(1).projection_paths, paths(1)
    assert first.equals(result.projection_paths)
    assert not first.equals(paths(2).projection_paths)
    growth = first.select("assets_p05", "assets_p95").row(1) / np.array(result.projection["assets"][1] / 1.07)
    assert (growth[1] - growth[0]) / 3.29 == close(0.1, abs=0.002)


def test_the_command(tmp_path):
    settings = config(
        funding={"assets": 0}, projection={"years": 3, "paths": 10, "mean": 0.07, "volatility": 0.1}
    )
    cli("project", *saved(tmp_path, census(), settings), "--out", tmp_path / "out")
    expected = valuation.project(census(), settings)
    for name in ("projection", "projection_paths"):
        assert_frame_equal(pl.read_parquet(tmp_path / "out" / f"{name}.parquet"), getattr(expected, name))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"projection": {"years": 3}}, "funding.assets"),
        ({"funding": {"assets": 0}}, "projection.years"),
        (
            {"funding": {"assets": 0}, "projection": {"years": 3, "returns": [0.05]}},
            "returns has 1 rates for 3 years",
        ),
    ],
)
def test_the_command_refuses_what_it_cannot_project(sections, message, tmp_path):
    assert (
        message
        in cli(
            "project", *saved(tmp_path, census(), config(**sections)), "--out", tmp_path / "out", status=2
        ).stderr
    )
    assert not (tmp_path / "out").exists()
