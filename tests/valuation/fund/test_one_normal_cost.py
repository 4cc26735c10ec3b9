"""A run states one normal cost, in every file, however often it is paid."""

import numpy as np
import polars as pl
import pytest

import valuation
from tests.support import METHODS, census, changed, close, config, fund, whole_plan


@pytest.mark.parametrize("survivorship", ["expected", "none"])
@pytest.mark.parametrize("method", METHODS)
def test_every_file_has_the_same_normal_cost(method, survivorship):
    policy = {"floor": "solvency"} if method == "ean" else {}
    settings = whole_plan(
        funding={"method": method, "payments_per_year": 12, "assets": 1e9} | policy,
        projection={"years": 1, "survivorship": survivorship},
        output={"schedule": True},
    )
    result = valuation.project(fund(20).drop("joint_id"), settings)
    today, nc = result.projection.row(0, named=True), result.members["nc"].sum()
    others = [result.summary, result.ages, result.funding, result.schedule.filter(year=0)]
    assert [today["nc"], *(frame["nc"].sum() for frame in others)] == close([nc] * 5)
    assert today["contribution"] == close(result.funding["contribution"].item())


def monthly(method, **sections):
    benefit = {"name": "b", "form": "lump_sum", "amount": "1000"}
    assumptions = {"interest": 0.1, "salary_growth": 0, "mortality": 0, "withdrawal": 0.2}
    settings = config(benefit, assumptions=assumptions, funding={"method": method, "payments_per_year": 12})
    return changed(settings, **sections)


def test_the_normal_cost_is_the_value_of_the_years_instalments():
    """Hired today, a year before retirement. So the year's instalments pay for the whole benefit."""
    months = np.arange(12) / 12
    value, annuity = 1000 * 0.8 / 1.1, ((1 - 0.2 * months) / 1.1**months).sum()
    members = census({"age": 55, "service": 0, "salary": 1200})
    result = valuation.value(members, monthly("ean", plan={"member_contribution": "0.1 * pay"}))
    ours = result.members.row(0, named=True)
    assert [ours["nc"], ours["instalment"]] == close([value, value / annuity])
    assert ours["employer_nc"] == close(value - 120 * (1 + 0.8 / 1.1) / 2)
    assert result.summary["nc_rate"].item() == close(value / annuity / 100)


def test_the_level_rate_is_weighted_by_the_pay_of_those_with_service_to_come():
    rows = [{"salary": 1000}, {"age": 30, "salary": 3000, "count": 2}, {"age": 60}]
    rates = [valuation.value(census(row), monthly("ean")).summary["nc_rate"].item() for row in rows[:2]]
    members = census(*rows, {"status": "pensioner", "age": 70, "pension": 1}).with_columns(
        pl.col("status").fill_null("active")
    )
    result, expected = valuation.value(members, monthly("ean")), (rates[0] + 6 * rates[1]) / 7
    assert [*result.summary["nc_rate"], result.record["totals"]["nc_rate"]] == close(
        [expected, 0, expected], abs=0
    )


def test_a_pooled_method_gives_its_own_rate_and_other_methods_none():
    result = valuation.value(census({}, {"age": 30}), monthly("aggregate", funding={"assets": 10}))
    assert result.summary["nc_rate"].item() == close(result.record["pooled_rates"]["aggregate"], abs=0)
    assert "nc_rate" not in valuation.value(census(), monthly("ilp")).summary.columns
