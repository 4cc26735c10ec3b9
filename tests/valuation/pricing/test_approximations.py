"""Measures each approximation in docs/reference/mathematics/approximations.md, and checks the page's sizes.

Each plan is as plain as it can be while it shows one approximation. The exact figure is that of the walk
through each member's calendar.
"""

import math
import random
import re
from datetime import date, timedelta

import numpy as np
import pytest

import valuation
from tests.references.calendar_reference import CalendarReference
from tests.support import ROOT, TMI_1999, changed, config, frame

PAGE = ROOT / "docs" / "reference" / "mathematics" / "approximations.md"
MEMBERS = 12
TODAY = date(2026, 12, 31)
EXITS = {"withdrawal": 0.1, "married": 0.8}
IMPROVING = {"table": TMI_1999, "improvement": 0.015, "base_year": 1999}

FALLING = {"indices": {"cpi": {"yearly": [0.1, 0.08, 0.06, 0.04]}}}
FALLING_INDEX = {
    "assumptions": FALLING,
    "plan": {"pension_increase": {"index": "cpi", "most": 0.07}, "pension_increase_on": "07-01"},
}
INDEXED_PAY = {"assumptions": FALLING | {"salary_growth": {"index": "cpi", "plus": 0.01}}}


def members(status="active", ages=(25, 56), **columns):
    """Synthetic, with random birthdays and dates of hire. A column that is a function is drawn."""
    draw, rows = random.Random(0), []
    for number, age in enumerate(np.linspace(*ages, MEMBERS + 1)[1:]):
        days = int(365.25 * (age - draw.uniform(0.1, 1)))
        row = {
            "member_id": f"m{number}",
            "status": status,
            "sex": "MF"[number % 2],
            "salary": 1e8,
            "pension": 1e7,
        }
        row |= {
            "birth_date": TODAY - timedelta(days),
            "hire_date": TODAY - timedelta(draw.randint(30, days - 8000)),
        }
        rows.append(
            row | {name: cell(draw, row) if callable(cell) else cell for name, cell in columns.items()}
        )
    return rows


def near(column, years):
    return lambda draw, row: row.get(column, TODAY) - timedelta(draw.randint(*(365 * each for each in years)))


def plan(
    amount="service * pay", on=("withdrawal", "death", "retirement"), form="lump_sum", more=None, **terms
):
    benefit = {"name": "benefit", "on": [*on], "form": form, "amount": amount, **terms}
    return changed(config(benefit, assumptions=EXITS, plan={"payments_per_year": 12}), **more or {})


def pension(more=None, **terms):
    return plan("0.02 * service * final_pay", ["retirement"], "pension", more, **terms)


def on_disability(more=None, **terms):
    more = changed({"assumptions": {"disability": 0.01}}, **more or {})
    return plan("1e7", ["disability"], "pension", more, **terms)


def rising(payments):
    return {"plan": {"pension_increase": 0.04, "pension_increase_on": "07-01", "payments_per_year": payments}}


def by_age(payments):
    factors = {"by_age": {str(age): 1.03**age for age in range(100)}}
    return {"plan": {"age_factor": factors, "payments_per_year": payments, "survivor_fraction": 1}}


def pairs():
    return [row | {"joint_id": f"pair {place // 2}"} for place, row in enumerate(members())]


PENSIONERS = {"status": "pensioner", "ages": (58, 85)}
# By the name in the page's tables: the figure, the members and the plan.
CASES = {
    "Middle of a piece": ("pvfb", members(), plan()),
    "Earned share in the middle of a piece": ("al_puc", members(), plan("pay")),
    "A step that cannot be placed": (
        "pvfb",
        members(),
        plan("service * pay * (2 if years * age > 100 else 1)"),
    ),
    "Pay within a piece": (
        "pvfb",
        members(),
        plan("service * min(pay, 1.2e8)", more={"assumptions": {"pay_rises_on": "04-01"}}),
    ),
    "Contributions": (
        "pv_contributions",
        members(),
        plan("contributions", more={"plan": {"member_contribution": "0.05 * pay", "refund_interest": 0.05}}),
    ),
    "Funding annuity": (
        "nc_individual_aggregate",
        members(),
        pension({"funding": {"payments_per_year": 12}}),
    ),
    "Partners who fund together": (
        "nc_individual_aggregate",
        pairs(),
        pension({"funding": {"payments_per_year": 12}}),
    ),
    "Annuity between birthdays": ("pvfb", members(), on_disability()),
    "Deferred annuity": ("pvfb", members(), plan("1e7", ["withdrawal"], "deferred_pension")),
    "Age of a pensioner": ("pvfb", members(**PENSIONERS), pension()),
    "Age of a very old pensioner": ("pvfb", members("pensioner", (85, 97)), pension()),
    "Age of a spouse or partner": (
        "pvfb",
        members(**PENSIONERS, spouse_birth_date=near("birth_date", (-8, 3))),
        pension(survivor_fraction=0.6),
    ),
    "Rest of a pension in payment": (
        "pvfb",
        members(**PENSIONERS, pension_start_date=near("", (0, 4))),
        pension(payments_per_year=1, guarantee_years=5, term_years=8, pension_increase=0.04),
    ),
    "Rates that change with time": (
        "pvfb",
        members(),
        on_disability({"assumptions": {"mortality": IMPROVING, "interest": {"yearly": [0.05, 0.08, 0.06]}}}),
    ),
    "Increases on the plan's day": ("pvfb", members(), on_disability(rising(12))),
    "Increases on the plan's day, with few instalments": ("pvfb", members(), on_disability(rising(1))),
    "Increases that follow a changing index": ("pvfb", members(), on_disability(FALLING_INDEX)),
    "Pay that follows a changing index": ("pvfb", members(), plan(more=INDEXED_PAY)),
    "Factors by age": ("pvfb", members(), on_disability(by_age(12))),
    "Factors by age, paid yearly": ("pvfb", members(), on_disability(by_age(1))),
    "Death grant": ("pvfb", members(**PENSIONERS), pension(death_grant="1e12")),
    "Death before a deferred pension starts": (
        "pvfb",
        members("deferred"),
        plan("1e7", ["withdrawal"], "deferred_pension", deferred_survivor_fraction=0.6),
    ),
    "Marriage": (
        "pvfb",
        members(married=0),
        plan("1e7", ["death"], "spouse_pension", {"assumptions": {"marriage_rate": 0.1}}),
    ),
    "Year of a payment": ("cash_flows", members(), on_disability()),
}


def percent(error):
    """Rounded up to one significant digit, and to no less than a thousandth of a percent."""
    unit = 10.0 ** math.floor(math.log10(max(100 * error, 0.001)))
    return f"{math.ceil(100 * error / unit) * unit:g}%"


def listed():
    """The two sizes in each row of the page's tables that has them."""
    rows = re.findall(r"^\| ([^|]+) \|.* \| ([\d.]+%) \| ([\d.]+%) \|$", PAGE.read_text("utf-8"), re.M)
    return {name: sizes for name, *sizes in rows}


def test_the_page_lists_these_and_no_others():
    assert [*listed()] == [*CASES]


@pytest.mark.parametrize("name", CASES)
def test_the_page_gives_the_measured_size(name):
    figure, rows, settings = CASES[name]
    column, _, method = figure.partition("_") if figure[:3] in ("nc_", "al_") else (figure, "", "puc")
    settings = changed(settings, funding={"method": method}, output={"cash_flows": figure == "cash_flows"})
    result, exact = valuation.value(frame(rows), settings), CalendarReference(settings).census(rows)
    exact = np.array([member[figure] for member in exact])
    if figure == "cash_flows":
        exact, flows = exact.sum(axis=0), result.cash_flows
        errors = np.bincount(flows["year"], flows["amount"], len(exact))[: len(exact)] - exact
        worst = abs(errors).max() / exact.max()
    else:
        errors = result.members[column].to_numpy() - exact
        worst = abs(errors / exact).max()
    assert listed().get(name) == [percent(worst), percent(abs(errors.sum()) / exact.sum())]
