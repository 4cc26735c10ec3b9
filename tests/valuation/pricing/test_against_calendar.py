"""Random plans and synthetic censuses with true dates agree with a walk through each member's calendar."""

from datetime import date

import numpy as np
import pytest

import valuation
from tests.builders import dated_plans, stepped_plans
from tests.references.calendar_reference import CalendarReference
from tests.support import METHODS, changed, config, frame, seeds

# For one member, and then for the total. A member's pvfb and al are held to a share of their pvfb.
OF_VALUES = 0.002, 0.0005
OF_UNIT_CREDIT_COST, OF_LEVEL_COST, OF_POOLED_COST = (0.01, 0.0005), (0.01, 0.001), (0.01, 0.002)
OF_CONTRIBUTIONS = 0.005, 0.002
# A pension in payment is a blend of two whole ages, which is less exact where mortality is high.
OLD_AGE, OF_OLD_PENSIONERS = 80, 0.005
UNIT_CREDIT, POOLED = ("puc", "tuc"), ("aggregate", "aan", "fil")
# The engine starts pensions from later exits in the middle of their valuation year, which moves payments
# between neighbouring years.
YEAR_TOLERANCE, RUNNING_TOLERANCE = 0.01, 0.0025
# Valued on 29 February, a pension from 31 December can have an instalment in the neighbouring year.
LEAP_DAY_TOLERANCE = 0.02
# The errors of one or two members cannot cancel in a total.
OF_SMALL_TOTALS = 0.001


def differences(members, expected):
    """Yields each figure's name, errors, scales for a member and for the total, and tolerances."""

    def reference(name):
        return np.array([figures[name] for figures in expected], float)

    pvfb = reference("pvfb")
    scales = {
        "pvfb": (pvfb, OF_VALUES),
        "pv_contributions": (reference("pv_contributions"), OF_CONTRIBUTIONS),
    }
    for method in METHODS:
        al, nc = reference(f"al_{method}"), abs(reference(f"nc_{method}"))
        # A pooled rate can charge a member far more than their benefits are worth, or can be nearly 0.
        is_pooled = method in POOLED
        scales[f"al_{method}"] = np.maximum(pvfb, abs(pvfb - al) * is_pooled), OF_VALUES
        of_cost = OF_UNIT_CREDIT_COST if method in UNIT_CREDIT else OF_LEVEL_COST
        scales[f"nc_{method}"] = (
            (np.maximum(nc, reference("nc_ean")), OF_POOLED_COST) if is_pooled else (nc, of_cost)
        )
    for name, (scale, tolerances) in scales.items():
        of_total = abs(reference(name)).sum() if name.startswith("al") else scale.sum()
        yield name, members[name].to_numpy() - reference(name), scale, of_total, tolerances


def assert_values_agree(members, expected, least_for_totals=0):
    is_old = members["age"].to_numpy() > OLD_AGE
    for name, errors, of_member, of_total, (member_tolerance, total) in differences(members, expected):
        outside = ~(abs(errors) <= np.where(is_old, OF_OLD_PENSIONERS, member_tolerance) * of_member + 1e-6)
        assert not dict(zip(members["member_id"].filter(outside), errors[outside], strict=True)), name
        total = max(total, OF_SMALL_TOTALS) if len(members) < 3 else max(total, least_for_totals)
        assert abs(errors.sum()) <= total * of_total + 1e-6, name


def assert_cash_flows_agree(cash_flows, expected, tolerance):
    flows = sum(figures["cash_flows"] for figures in expected)
    errors = np.bincount(cash_flows["year"], cash_flows["amount"], len(flows))[: len(flows)] - flows
    assert abs(errors).max() <= tolerance * flows.max()
    assert abs(errors.cumsum()).max() <= RUNNING_TOLERANCE * flows.sum()


def year_tolerance(settings):
    is_leap = settings["valuation_date"].endswith("02-29")
    at_year_end = settings["plan"].get("retires_on") == "year_end"
    return LEAP_DAY_TOLERANCE if is_leap and at_year_end else YEAR_TOLERANCE


def drawn(seed, folder):
    """Returns a random census and its settings. Three plans in four step between birthdays."""
    if seed % 4:
        settings = stepped_plans.plan(seed, folder)
        return stepped_plans.members(seed, settings), settings
    settings = dated_plans.plan(seed)
    return dated_plans.members(seed, settings), settings


@pytest.mark.parametrize("seed", seeds(48))
def test_dated_plans(seed, request, tmp_path):
    rows, settings = drawn(seed, tmp_path)
    with_flows = changed(settings, output={"cash_flows": True})
    result = valuation.value(frame(rows), with_flows)
    expected = CalendarReference(settings).census(rows)
    assert_values_agree(result.members, expected)
    tolerance = year_tolerance(settings)
    assert_cash_flows_agree(result.cash_flows, expected, tolerance)
    request.getfixturevalue("unadjusted_flows")
    assert_cash_flows_agree(valuation.value(frame(rows), with_flows).cash_flows, expected, tolerance)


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
    "a retirement between birthdays where interest varies": (
        [member("1969-07-24", retirement_date=date(2027, 12, 31))],
        config(pension(), assumptions={"interest": {"yearly": [0.05, 0.09, 0.06]}}),
    ),
    "quarterly instalments from the eve of a quarter, and a rise on the plan's day": (
        [member("1975-06-30")],
        config(
            pension(payments_per_year=4, pension_increase=0.04),
            plan={"retires_on": "year_end", "pension_increase_on": "07-01"},
        ),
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
    assert_values_agree(members, CalendarReference(settings).census(rows))
