"""A plan on the Illustrative Service Table of Bowers et al., Actuarial Mathematics."""

import valuation
from tests.support import census, close, config, licensed_table

EARNED = "service / 60 * average_pay(3)"
MEMBER = {"age": 45, "service": 15, "salary": 60_000, "spouse_age": 42, "contributions": 40_000}


def valued(attribution="service"):
    benefits = [
        {"name": "retirement", "on": "retirement", "amount": EARNED},
        {"name": "disability", "on": "disability", "amount": EARNED},
        {"name": "death", "on": "death", "amount": "2 * pay", "form": "lump_sum"},
        {"name": "widow", "on": "death", "amount": "0.25 * pay", "form": "spouse_pension"},
        {"name": "refund", "on": "withdrawal", "amount": "contributions", "form": "lump_sum"},
    ]
    table = licensed_table("illustrative_service_table.csv")
    settings = config(
        *(benefit | {"attribution": attribution} for benefit in benefits),
        assumptions={"interest": 0.06, "salary_growth": 0.04, "service_table": table},
        plan={"retirement_age": 70, "member_contribution": "0.05 * pay", "refund_interest": 0.03},
        funding={"compare": ["ean", "ean_amount"]},
        output={"benefits": True},
    )
    return valuation.value(census(MEMBER), settings)


def test_each_benefit():
    expected = [
        (137_915.64, 4_033.72, 60_505.81),
        (13_035.00, 544.96, 8_365.22),
        (14_248.58, 543.83, 8_348.94),
        (22_072.88, 864.34, 13_323.14),
        (6_084.72, 277.54, 4_440.15),
    ]
    assert valued().benefits.select("pvfb", "nc", "al").rows() == [close(row, abs=0.005) for row in expected]


def test_the_whole_plan():
    actual = (
        valued()
        .members.select("nc_ean", "al_ean", "nc_ean_amount", "al_ean_amount", "pv_contributions")
        .row(0)
    )
    assert actual == close((5_612.48, 113_986.84, 4_567.85, 145_549.59, 40_193.74), abs=0.005)


def test_past_and_future_service_by_formula():
    _, disability, _, _, refund = valued("formula").benefits.to_dicts()
    actual = disability["pvfb"] - disability["al"], refund["al"], refund["pvfb"] - refund["al"]
    assert actual == close((4_669.78, 4_289.75, 1_794.97), abs=0.005)
