"""Ordinary plans that step between birthdays, each on a synthetic census, against the calendar reference."""

import random
from datetime import date, timedelta

import numpy as np
import pytest

import valuation
from tests.references.calendar_reference import CalendarReference
from tests.support import changed, config, frame

TODAY = date(2026, 12, 31)
SEVERANCE = "(2 * min(floor(service) + 1, 9) + lookup(service, {0: 0, 3: 2, 6: 3, 12: 5, 24: 10})) * pay / 12"
EARNED, EARLY = "0.02 * service * final_pay", "0.4 if unreduced else 0.05 if age >= 50 else 0"
YOUNG, OLD = (23, 35), (48, 58)


def pension(factor, retirement, unreduced="age + service >= 80", **sections):
    settings = config(
        {"name": "b", "on": ["retirement"], "amount": f"{EARNED} * ({factor})"},
        assumptions={"retirement": {"formula": retirement}, "pay_rises_on": "01-01"},
        plan={"retirement_age": 65, "payments_per_year": 12, "formulas": {"unreduced": unreduced}},
    )
    return changed(settings, **sections)


def lump_sum(amount, eligible="1", **plan):
    benefit = {"name": "b", "on": ["withdrawal", "death", "retirement"], "form": "lump_sum", "amount": amount}
    assumptions = {"withdrawal": 0.15, "pay_rises_on": "01-01"}
    return config(benefit | {"eligible": eligible}, assumptions=assumptions, plan=plan)


REDUCED = "1 if unreduced else 1 - 0.04 * (65 - age)"
PLANS = {
    "at the year's end": (lump_sum(SEVERANCE, retires_on="year_end"), (23, 56)),
    "at the month's end": (lump_sum(SEVERANCE, retires_on="month_end"), (23, 56)),
    "at 56.5": (pension("1", "0", plan={"retirement_age": 56.5}), (23, 56)),
    "at 7.5 years": (lump_sum("service * pay / 12", "service >= 7.5"), YOUNG),
    "rounded service": (lump_sum("floor(service + 0.5) * pay / 12", "service >= 5"), YOUNG),
    "at 59.5": (pension("1 if age >= 59.5 else 0.7", "0.15 * (age >= 55)"), (54, 61)),
    "a rule of 80": (pension(REDUCED, EARLY), OLD),
    "own points": (pension(REDUCED, EARLY, "age + service >= points"), OLD),
    "a window": (pension("1.2 if year() == 2027 else 1", "0.5 if year() == 2027 else 0.1"), OLD),
    "under tuc": (pension(REDUCED, "0.2 * unreduced", funding={"method": "tuc"}), (35, 58)),
    "at the start": (
        pension(REDUCED, "0.5 * (service >= 30)", assumptions={"exit_timing": {"retirement": "start"}}),
        OLD,
    ),
}
# Totals are held within 0.05%, but for these two, in which many members leave within a few years.
OF_TOTALS = {("rounded service", "al"): 0.0006, ("a window", "nc"): 0.0007}


def members(ages, size=40):
    """Yields random active members in this range of ages. The first four have whole ages and service."""
    draw = random.Random(0)
    for number in range(size):
        age = draw.uniform(*ages)
        spans = age, draw.uniform(0, age - 20)
        born, hired = (
            TODAY.replace(year=2026 - int(years)) if number < 4 else TODAY - timedelta(int(365.25 * years))
            for years in spans
        )
        row = {"member_id": str(number), "status": "active", "sex": "MF"[number % 2], "salary": 1e8}
        yield row | {"birth_date": born, "hire_date": hired, "points": draw.choice([78, 80, 85.5])}


@pytest.mark.parametrize("name", PLANS)
def test_an_ordinary_plan(name):
    settings, ages = PLANS[name]
    rows, method = [*members(ages)], settings.get("funding", {}).get("method", "puc")
    result = valuation.value(frame(rows), settings, strict=True)
    exact = CalendarReference(settings).census(rows)
    pvfb, al, nc = (
        np.array([figures[key] for figures in exact]) for key in ("pvfb", f"al_{method}", f"nc_{method}")
    )
    for figure, expected, allowed in (
        ("pvfb", pvfb, 0.002 * pvfb),
        ("al", al, 0.002 * pvfb),
        ("nc", nc, 0.01 * nc),
    ):
        errors = result.members[figure].to_numpy() - expected
        assert (abs(errors) <= allowed + 1e-6).all(), figure
        assert abs(errors.sum()) <= OF_TOTALS.get((name, figure), 0.0005) * expected.sum(), figure
