"""Why a fund's surplus moved between two runs. A line that raises it is positive."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from inputs.settings.values import total_of
from valuation.fund.flows import Flows
from valuation.fund.payments import Period

_EXPERIENCE = ("joiners", "leavers", "status_changes", "pay_experience", "other")


def _newly_not_counted(period: Period) -> float:
    """Returns the rise in the deductions from the net assets, or 0 unless both runs give net assets."""
    before, after = period.before.funding, period.after.funding
    are_known = before.net_assets is not None and after.net_assets is not None
    return total_of(after.not_counted) - total_of(before.not_counted) if are_known else 0.0


def investment_gain(period: Period, flows: Flows) -> float:
    """Returns the period's return on the assets, less the assumed return.

    An asset that no longer counts for funding has not been lost, so it is no part of the return.
    """
    opening, closing = (settings.funding.assets or 0.0 for settings in (period.before, period.after))
    return closing + _newly_not_counted(period) - opening - flows.net - flows.assumed_return(period, opening)


def movement(
    period: Period,
    flows: Flows,
    opening: Mapping[str, Any],
    closing: Mapping[str, Any],
    moved: Mapping[str, float],
) -> pl.DataFrame:
    """Returns the lines of the surplus, from opening to closing.

    `opening` and `closing` are the two funding positions, and `moved` has the lines of the liability's
    movement.
    """
    counted, target = (
        [position.get(name, position[plain]) for position in (opening, closing)]
        for name, plain in (("funding_assets", "assets"), ("target", "al"))
    )
    lines = {
        "opening": counted[0] - target[0],
        "correction": -moved["correction"],
        "interest": flows.assumed_return(period, opening["assets"]) - moved["interest"],
        "contributions": flows.contributions,
        "normal_cost": -moved["normal_cost"],
        "expenses": -flows.expenses_paid,
        "investment_return": investment_gain(period, flows),
        **({"not_counted": -excluded} if (excluded := _newly_not_counted(period)) else {}),
        "smoothing": counted[1] - closing["assets"] - counted[0] + opening["assets"],
        "liability_experience": -sum(moved[name] for name in _EXPERIENCE)
        - moved["benefit_payments"]
        - flows.benefits_paid_from_assets,
        "assumptions": -moved["assumptions"],
        "plan": -moved["plan"],
        "solvency_floor": target[0] - opening["al"] - target[1] + closing["al"],
        "closing": counted[1] - target[1],
    }
    return pl.DataFrame({"line": [*lines], "amount": [amount + 0.0 for amount in lines.values()]})
