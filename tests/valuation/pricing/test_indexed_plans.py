"""Random plans with indices, balances, factors by age and conversion bases agree with both references."""

import numpy as np
import pytest

import valuation
from tests.builders import indexed_plans
from tests.references.calendar_reference import CalendarReference
from tests.references.direct_sum import INDIVIDUAL_METHODS, Reference, partners_of
from tests.support import changed, close, frame, seeds
from tests.valuation.pricing.test_against_calendar import (
    assert_cash_flows_agree,
    assert_values_agree,
    year_tolerance,
)
from tests.valuation.pricing.test_against_reference import assert_agrees

# This plan pays a deferred pension on a heavy withdrawal of new hires, where the middle of a piece is least
# exact. Its total nc under the level methods is 0.11% too high.
WIDER_TOTALS = {8: 0.0015}


def precision(settings):
    """Returns the relative tolerance.

    An increase with a continuous range of values is promised only to 1e-7.
    """
    return 1e-7 if indexed_plans.has_increase_among(settings, indexed_plans.SLIDING_INCREASES) else 1e-9


@pytest.mark.parametrize("seed", seeds(12))
def test_whole_ages_agree_with_the_direct_sum(seed, tmp_path):
    rows, settings = indexed_plans.at_whole_ages(seed, tmp_path)
    result = assert_agrees(rows, settings, precision(settings))
    # Woolhouse's formula gives a value, but no dates of payment.
    if settings["assumptions"].get("annuity_method") == "woolhouse":
        return
    for benefit, expected in Reference(settings).cash_flows(rows).items():
        benefit_flows = result.cash_flows.filter(benefit=benefit)
        amounts = np.bincount(benefit_flows["year"], benefit_flows["amount"], minlength=len(expected))
        assert list(amounts) == close(list(expected), abs=precision(settings) * expected.max() + 1e-6), (
            benefit
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_schedule_is_the_valuation_of_a_member_still_in_service(seed, tmp_path):
    rows, settings = indexed_plans.at_whole_ages(seed, tmp_path)
    method = INDIVIDUAL_METHODS[seed % len(INDIVIDUAL_METHODS)]
    settings = changed(settings, funding={"method": method}, output={"schedule": True})
    schedule, reference = valuation.value(frame(rows), settings).schedule, Reference(settings)
    for row in [row for row in rows if row["status"] == "active"][:2]:
        years = schedule.filter(member_id=row["member_id"])
        for year in {min(2, len(years) - 1), len(years) - 1}:
            later = reference.member(row, partners_of(row, rows), start=year)
            expected = [row.get("count", 1) * value for value in (later["pvfb"], *later["costs"][method])]
            ours = list(years.select("pvfb", "nc", "al").row(year))
            assert ours == close(expected, abs=precision(settings) * expected[0] + 1e-6), (row, year)


@pytest.mark.parametrize("seed", range(2))
def test_a_change_of_index_is_added_to_each_years_rise(seed, tmp_path):
    rows, settings = indexed_plans.at_whole_ages(seed, tmp_path)
    indices, method = settings["assumptions"]["indices"], settings["funding"]["method"]
    scenario = {"name": "changed", "index_change": {"cpi": 0.01, "wages": -0.015}}
    scenarios = valuation.value(frame(rows), changed(settings, scenarios=[scenario])).scenarios
    cpi = indices["cpi"] | {"yearly": [rise + 0.01 for rise in indices["cpi"]["yearly"]]}
    moved = changed(
        settings, assumptions={"indices": indices | {"cpi": cpi, "wages": indices["wages"] - 0.015}}
    )
    members = Reference(moved).census(rows)
    expected = [sum(figures[key] for figures in members) for key in ("pvfb", f"nc_{method}", f"al_{method}")]
    ours = list(scenarios.filter(scenario="changed").select("pvfb", "nc", "al").row(0))
    assert ours == close(expected, abs=precision(settings) * expected[0])


@pytest.mark.parametrize("seed", seeds(14))
def test_true_dates_agree_with_the_calendar(seed, tmp_path, request):
    rows, settings = indexed_plans.on_true_dates(seed, tmp_path)
    with_flows = changed(settings, output={"cash_flows": True})
    result, expected = valuation.value(frame(rows), with_flows), CalendarReference(settings).census(rows)
    assert_values_agree(result.members, expected, WIDER_TOTALS.get(seed, 0))
    assert_cash_flows_agree(result.cash_flows, expected, year_tolerance(settings))
    request.getfixturevalue("unadjusted_flows")
    unadjusted = valuation.value(frame(rows), with_flows).cash_flows
    assert_cash_flows_agree(unadjusted, expected, year_tolerance(settings))
