"""Fatayatin, Widana and Nilakusmawati: the monthly premium by aggregate cost, with its errors corrected."""

import pytest

import valuation
from tests.support import PENSION, TMI_2011, close, config, one


@pytest.mark.parametrize(
    ("age", "career_pay", "annuity", "pvfb", "premium"),
    [
        (22, 1_335_159_446, 16.86896, 68_821_636.02, 339_981.65),
        (25, 1_241_775_845, 16.33142, 74_267_342.00, 378_959.50),
        (30, 1_070_015_418, 15.24049, 81_999_592.42, 448_364.68),
    ],
)
def test_premium(age, career_pay, annuity, pvfb, premium):
    settings = config(
        PENSION | {"amount": "0.03 * total_pay"},
        assumptions={"interest": 0.05, "mortality": TMI_2011},
        plan={"retirement_age": 59, "payments_per_year": 12},
        funding={"method": "individual_aggregate", "payments_per_year": 12},
    )
    actual = one({"age": age, "service": 0, "total_pay": career_pay}, settings)
    assert (actual["pvfb"], actual["instalment"]) == close((pvfb, premium), rel=0, abs=0.005)
    assert valuation.annuity(TMI_2011, 0.05, age, term=59 - age, payments_per_year=12) == close(
        annuity, abs=5e-6
    )


def test_the_annuity_at_retirement():
    assert valuation.annuity(TMI_2011, 0.05, 59, payments_per_year=12) == close(11.8235, abs=5e-5)
