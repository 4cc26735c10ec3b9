"""Why a fund's surplus moved between two runs. A line that raises it is positive."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from inputs.errors import Warnings
from valuation.fund.disclosure import Period

_EXPERIENCE = ("joiners", "leavers", "status_changes", "pay_experience", "other")


def _flows(
    period: Period, opening: Mapping[str, Any], expected_payments: float
) -> tuple[float, float, float]:
    """Contributions, benefits and expenses, as paid into and out of the fund."""
    given = period.after.accounting
    paid = (
        given.employer_contributions + given.member_contributions,
        given.benefits_paid_from_assets,
        given.expenses_paid,
    )
    if any(paid) or given.benefits_paid is not None or not period.years:
        return paid
    Warnings().add(
        "[accounting] gives nothing that the fund received or paid, so the movement of the surplus takes the "
        "expected amounts. Set employer_contributions, member_contributions and benefits_paid_from_assets."
    )
    # They were valued at the start of a year, and are paid in its middle.
    per_year = period.years * (1 + period.rate) ** 0.5
    return opening["contribution"] * per_year, expected_payments, opening.get("expenses", 0.0) * per_year


def movement(
    period: Period, opening: Mapping[str, Any], closing: Mapping[str, Any], moved: Mapping[str, float]
) -> pl.DataFrame:
    """From the two funding positions, and the lines of the liability's movement."""
    contributions, benefits, expenses = _flows(period, opening, -moved["benefit_payments"])
    flow, growth = contributions - benefits - expenses, (1 + period.rate) ** period.years
    assumed = opening["assets"] * (growth - 1) + flow * (growth**0.5 - 1)
    counted, target = (
        [own.get(name, own[plain]) for own in (opening, closing)]
        for name, plain in (("funding_assets", "assets"), ("target", "al"))
    )
    lines = {
        "opening": counted[0] - target[0],
        "correction": -moved["correction"],
        "interest": assumed - moved["interest"],
        "contributions": contributions,
        "normal_cost": -moved["normal_cost"],
        "expenses": -expenses,
        "investment_return": closing["assets"] - opening["assets"] - flow - assumed,
        "smoothing": counted[1] - closing["assets"] - counted[0] + opening["assets"],
        "liability_experience": -sum(moved[name] for name in _EXPERIENCE)
        - moved["benefit_payments"]
        - benefits,
        "assumptions": -moved["assumptions"],
        "plan": -moved["plan"],
        "solvency_floor": target[0] - opening["al"] - target[1] + closing["al"],
        "closing": counted[1] - target[1],
    }
    return pl.DataFrame({"line": [*lines], "amount": [amount + 0.0 for amount in lines.values()]})
