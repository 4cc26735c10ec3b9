"""Random plans and synthetic censuses with true dates agree with a walk through each member's calendar."""

from datetime import date

import numpy as np
import pytest

import valuation
from tests.builders import dated_plans
from tests.references.calendar_reference import CalendarReference
from tests.support import METHODS, changed, config, frame

# Each pair has the tolerance for one member, and then the tolerance for the total.
# Every figure is held to a share of pvfb, except that the total al is held to a share of itself.
OF_PVFB = 0.005, 0.001
# A cap on pay that steps each January is seen from the middle of a piece.
CONTRIBUTIONS_OF_PVFB = 0.01, 0.001
# nc and contributions can be small beside pvfb, so they are also held to a share of themselves.
# A year of age is not cut where the coming year ends, so exits near that day are misplaced.
NORMAL_COST_OF_ITSELF = 0.02, 0.006
CONTRIBUTIONS_OF_THEMSELVES = 0.02, 0.007
# The engine starts pensions from exits in mid-year in the middle of the valuation year, which moves payments
# between neighbouring years. Over the first 100 seeds, where the values agree, the worst year is out by 0.84%
# of the largest year, and the worst running total by 0.18% of all payments.
YEAR_TOLERANCE, RUNNING_TOLERANCE = 0.01, 0.0025


def leap_day_share(rows, members, settings):
    """The reference takes 29 February for 1 March, and the engine for half a day before it.

    So a cost may differ by a day's share of what is left of each member's service.
    """
    if not settings["valuation_date"].endswith("02-29"):
        return np.zeros(len(rows))
    retires = np.array([row.get("retirement_age", settings["plan"]["retirement_age"]) for row in rows])
    days_left = 365 * (retires - members["age"].to_numpy())
    return np.where(days_left > 0, 1.0 / np.maximum(days_left, 1.0), 0.0)


def assert_values_agree(rows, members, expected, settings):
    def reference(name):
        return np.array([own[name] for own in expected], float)

    def assert_within(name, tolerance, of_member, of_total, allowed=0.0, exempt=False):
        errors = np.where(exempt, 0.0, members[name].to_numpy() - reference(name))
        outside = ~(abs(errors) <= tolerance[0] * abs(of_member) + allowed + 1e-6)
        assert not {
            row["member_id"]: own for row, own, out in zip(rows, errors, outside, strict=True) if out
        }, name
        assert abs(errors.sum()) <= tolerance[1] * abs(of_total) + np.sum(allowed) + 1e-6, name

    pvfb, one_day = reference("pvfb"), leap_day_share(rows, members, settings)
    for name in ["pvfb", "pv_contributions", *(f"{cost}_{m}" for m in METHODS for cost in ("nc", "al"))]:
        tolerance = CONTRIBUTIONS_OF_PVFB if name == "pv_contributions" else OF_PVFB
        total = reference(name).sum() if name.startswith("al") else pvfb.sum()
        # On 29 February the engine has half a day left in which to fund a retirement on 1 March.
        exempt = (one_day == 1) & name.endswith("individual_aggregate")
        assert_within(name, tolerance, pvfb, total, exempt=exempt)
    costs = {f"nc_{method}": NORMAL_COST_OF_ITSELF for method in METHODS}
    for name, tolerance in (costs | {"pv_contributions": CONTRIBUTIONS_OF_THEMSELVES}).items():
        own = reference(name)
        assert_within(name, tolerance, own, abs(own).sum(), one_day * abs(members[name].to_numpy()))


def assert_cash_flows_agree(cash_flows, expected):
    flows = sum(own["cash_flows"] for own in expected)
    errors = np.bincount(cash_flows["year"], cash_flows["amount"], len(flows))[: len(flows)] - flows
    assert abs(errors).max() <= YEAR_TOLERANCE * flows.max()
    assert abs(errors.cumsum()).max() <= RUNNING_TOLERANCE * flows.sum()


@pytest.mark.parametrize("seed", range(60))
def test_dated_plans(seed, request):
    settings = dated_plans.plan(seed)
    rows = dated_plans.members(seed, settings)
    with_flows = changed(settings, output={"cash_flows": True})
    result = valuation.value(frame(rows), with_flows)
    expected = CalendarReference(settings).census(rows)
    assert_values_agree(rows, result.members, expected, settings)
    assert_cash_flows_agree(result.cash_flows, expected)
    request.getfixturevalue("unadjusted_flows")
    assert_cash_flows_agree(valuation.value(frame(rows), with_flows).cash_flows, expected)


def member(born, status="active", **columns):
    row = {"member_id": born, "status": status, "sex": "M", "birth_date": date.fromisoformat(born)}
    return row | {"hire_date": date(2010, 8, 31), "salary": 1e8, "pension": 1000.0} | columns


def pension(**terms):
    return {"name": "pension", "on": ["retirement"], "amount": "1000"} | terms


SMALL_CASES = {
    "a formula's term on a joint status": (
        [member("1975-06-30", joint_id="pair"), member("1972-06-30", joint_id="pair")],
        config(pension(term_years="5 + 0 * service")),
    ),
    # The second benefit pays nothing, but cuts each year at the anniversary of hire.
    "a rate at the end of a year that is cut": (
        [member("1986-09-30")],
        config(
            pension(),
            {"name": "nothing", "on": ["death"], "form": "lump_sum", "amount": "0 * floor(service)"},
            assumptions={"withdrawal": {"formula": "0.1 if age - 1 < 45 else 0"}, "exit_timing": "end"},
        ),
    ),
    "the rest of an undated term in arrears": (
        [member("1969-02-15", "pensioner")],
        config(pension(term_years=10, payment_timing="arrears")),
    ),
    "the rest of an undated guarantee": (
        [member("1967-01-15", "pensioner")],
        config(pension(guarantee_years=15)),
    ),
    "a pension to until_age from between birthdays": (
        [member("1970-06-30")],
        config(pension(until_age=65)),
    ),
    "a rule of 80": (
        [member("1976-04-18", hire_date=date(2000, 10, 9))],
        config(pension(), assumptions={"retirement": {"formula": "0.15 if age + service >= 80 else 0"}}),
    ),
    "an instalment on the eve of until_age": (
        [member("2005-05-01", "child", pension_start_date=date(2022, 12, 31))],
        config(pension(), plan={"payments_per_year": 12, "child_until_age": 23}),
    ),
}


@pytest.mark.parametrize("cause", SMALL_CASES)
def test_small_cases(cause):
    rows, settings = SMALL_CASES[cause]
    funding = {"compare": METHODS, "assets": 1000}
    settings = changed(settings, plan={"member_contribution": "0"}, funding=funding)
    members = valuation.value(frame(rows), settings).members
    assert_values_agree(rows, members, CalendarReference(settings).census(rows), settings)
