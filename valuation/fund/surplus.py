"""Why a fund's surplus moved between two runs. A line that raises it is positive."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from inputs.errors import Warnings
from valuation.fund.disclosure import Period

_NOTICED = 0.002  # of the assets
_EXPERIENCE = ("joiners", "leavers", "status_changes", "pay_experience", "other")


def _flows(
    period: Period, opening: Mapping[str, Any], expected_payments: float, warnings: Warnings
) -> list[float]:
    """Contributions, benefits and expenses, as paid into and out of the fund."""
    given = period.after.accounting
    # The expected ones were valued at the start of a year, and are paid in its middle.
    per_year, from_members = period.years * (1 + period.rate) ** 0.5, opening.get("member_contribution", 0.0)
    expected = {
        "employer_contributions": (opening["contribution"] - from_members) * per_year,
        "member_contributions": from_members * per_year,
        "benefits_paid_from_assets": expected_payments
        if given.benefits_paid is None
        else given.benefits_paid,
        "expenses_paid": opening.get("expenses", 0.0) * per_year,
    }
    # An employer's accounts list only what there was. A fund under a policy has all of these.
    if not period.after.funding.policy_keys and any(
        getattr(given, key) is not None for key in (*expected, "benefits_paid")
    ):
        expected = dict.fromkeys(expected, 0.0)
    taken = {key: own for key, own in expected.items() if own and getattr(given, key) is None}
    if taken:
        listed = ", ".join(f"{key} = {own:,.0f}" for key, own in taken.items())
        warnings.add(
            f"The movement of the surplus takes the expected {listed}. "
            "Give the true amounts under [accounting]."
        )
    employer, members, benefits, expenses = (taken.get(key, given.paid(key)) for key in expected)
    return [employer + members, benefits, expenses]


def _check_gains(period: Period, gain: float, warnings: Warnings) -> None:
    funding = period.after.funding
    if not funding.smoothing_years or period.years != 1:
        return
    wanted = [gain, *period.before.funding.past_gains][: funding.smoothing_years - 1]
    given = [*funding.past_gains, *[0.0] * len(wanted)]
    if any(
        abs(own - theirs) > _NOTICED * (funding.assets or 0.0)
        for own, theirs in zip(wanted, given, strict=False)
    ):
        warnings.add(
            "This year's return and the earlier run give funding.past_gains = "
            f"[{', '.join(f'{own:.0f}' for own in wanted)}], "
            "but the later run has others. Check them."
        )


def movement(
    period: Period,
    opening: Mapping[str, Any],
    closing: Mapping[str, Any],
    moved: Mapping[str, float],
    warnings: Warnings,
) -> pl.DataFrame:
    """From the two funding positions, and the lines of the liability's movement."""
    contributions, benefits, expenses = _flows(period, opening, -moved["benefit_payments"], warnings)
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
    _check_gains(period, lines["investment_return"], warnings)
    return pl.DataFrame({"line": [*lines], "amount": [amount + 0.0 for amount in lines.values()]})
