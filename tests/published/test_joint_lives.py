"""Silaban, Hasriati and Musraini's joint premium and reserve, and the joint Accrued Benefit Cost."""

import polars as pl
import pytest

import valuation
from tests.support import PENSION, TMI_1999, census, close, config

RESERVES = {"common_age": (6_721_821.28, 109_988_439.24), "exact": (6_636_802.07, 108_597_279.14)}


def pair(years_later=0):
    """Returns the census of the paper's couple, `years_later` years after the first valuation."""
    lives = (("M", 37, 12_540_321.056), ("F", 35, 12_823_168.427))
    both = {"service": 13 + years_later, "membership": years_later, "joint_id": "pair"}
    return census(
        *({"sex": s, "age": x + years_later, "salary": pay * 1.05**years_later} | both for s, x, pay in lives)
    )


def valued(convention, years_later=0, pay="final_pay"):
    settings = config(
        PENSION | {"amount": f"0.025 * service * {pay}"},
        assumptions={"interest": 0.1},
        plan={"joint_convention": convention},
        funding={"method": "ilp", "compare": ["accrued_benefit"]},
        output={"schedule": True},
    )
    return valuation.value(pair(years_later), settings)


def cents(*expected):
    return close(list(expected), rel=0, abs=0.01)


def totals(result, *names):
    return [result.members[name].sum() for name in names]


def test_printed_columns():
    at_56 = valuation.joint_columns(TMI_1999, 0.1, [56, 56], ["M", "F"]).row(0, named=True)
    assert (at_56["D"], at_56["N"]) == close((38_528_388.02, 313_084_328.27), rel=1e-6)
    assert valuation.annuity(TMI_1999, 0.1, [56, 56], ["M", "F"]) == close(8.126069, rel=1e-6)
    assert valuation.joint_columns(TMI_1999, 0.1, [37, 35], ["M", "F"])["N"][0] == close(3_040_201_831, abs=1)


@pytest.mark.parametrize(
    ("convention", "expected"),
    [
        ("common_age", (55_293_669.55, 6_091_964.31, 1_672_531.33, 21_742_907.31)),
        ("exact", (54_559_285.93, 6_014_911.68, 1_656_861.15, 21_539_194.96)),
    ],
)
def test_the_pair_today(convention, expected):
    assert totals(valued(convention), "pvfb", "nc", "nc_accrued_benefit", "al_accrued_benefit") == cents(
        *expected
    )


@pytest.mark.parametrize("convention", RESERVES)
def test_reserves_from_later_valuations(convention):
    assert [totals(valued(convention, years), "al")[0] for years in (1, 10)] == cents(*RESERVES[convention])


@pytest.mark.parametrize("convention", RESERVES)
def test_reserves_from_the_schedule(convention):
    schedule = valued(convention).schedule
    assert [schedule.filter(pl.col("year") == year)["al"].sum() for year in (1, 10)] == cents(
        *RESERVES[convention]
    )


@pytest.mark.parametrize(
    ("pay", "expected"),
    [
        ("average_pay(5)", (50_272_456.99, 1_520_648.93, 19_768_436.09)),
        ("career_average_pay", (28_115_160.57, 850_896.69, 11_061_657.02)),
    ],
)
def test_accrued_benefit_cost(pay, expected):
    assert totals(valued("common_age", pay=pay), "pvfb", "nc_accrued_benefit", "al_accrued_benefit") == cents(
        *expected
    )
