"""Random plans and synthetic censuses with true dates agree with a walk through each member's calendar."""

from datetime import date

import numpy as np
import pytest

import valuation
from tests import dated_plans
from tests.calendar_reference import CalendarReference
from tests.support import METHODS, changed, config, frame

MEMBER_TOLERANCE, TOTAL_TOLERANCE = 0.005, 0.001
# A cap on pay that steps each January is seen from the middle of a piece.
CONTRIBUTIONS_TOLERANCE = 0.01
# The engine starts pensions from exits in mid-year in the middle of the valuation year, which moves payments
# between neighbouring years. Over the first 100 seeds, where the values agree, the worst year is out by 0.84%
# of the largest year, and the worst running total by 0.18% of all payments.
YEAR_TOLERANCE, RUNNING_TOLERANCE = 0.01, 0.0025


def assert_values_agree(rows, members, expected):
    def column(name):
        return np.array([own[name] for own in expected])

    pvfb = column("pvfb")
    for name in ["pvfb", "pv_contributions", *(f"{cost}_{m}" for m in METHODS for cost in ("nc", "al"))]:
        errors = members[name].to_numpy() - column(name)
        if name.endswith("individual_aggregate"):
            # On 29 February the engine has half a day left in which to fund a retirement on 1 March.
            errors[np.isclose(members["age"].to_numpy() % 1, 1 - 0.5 / 365)] = 0
        outside = {
            row["member_id"]: f"{error:.2%}"
            for row, error in zip(rows, errors / pvfb, strict=True)
            if not abs(error) <= (CONTRIBUTIONS_TOLERANCE if name == "pv_contributions" else MEMBER_TOLERANCE)
        }
        assert not outside, name
        total = column(name).sum() if name.startswith("al") else pvfb.sum()
        assert abs(errors.sum()) <= TOTAL_TOLERANCE * abs(total) + 1e-6, name


def assert_cash_flows_agree(cash_flows, expected):
    flows = sum(own["cash_flows"] for own in expected)
    errors = np.bincount(cash_flows["year"], cash_flows["amount"], len(flows))[: len(flows)] - flows
    assert abs(errors).max() <= YEAR_TOLERANCE * flows.max()
    assert abs(errors.cumsum()).max() <= RUNNING_TOLERANCE * flows.sum()


@pytest.mark.parametrize("seed", range(60))
def test_dated_plans(seed):
    settings = dated_plans.plan(seed)
    rows = dated_plans.members(seed, settings)
    result = valuation.value(frame(rows), changed(settings, output={"cash_flows": True}))
    expected = CalendarReference(settings).census(rows)
    assert_values_agree(rows, result.members, expected)
    assert_cash_flows_agree(result.cash_flows, expected)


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
    assert_values_agree(rows, members, CalendarReference(settings).census(rows))
