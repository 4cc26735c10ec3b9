"""What went into and out of the assets in a period. The note and the surplus both read it from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inputs.errors import Warnings
from valuation.fund.payments import Period


@dataclass(frozen=True)
class Flows:
    """The period's payments into and out of the assets. Each is named as its setting in `[accounting]`."""

    employer_contributions: float
    member_contributions: float
    benefits_paid_from_assets: float
    expenses_paid: float

    @property
    def contributions(self) -> float:
        return self.employer_contributions + self.member_contributions

    @property
    def net(self) -> float:
        return self.contributions - self.benefits_paid_from_assets - self.expenses_paid

    def assumed_return(self, period: Period, assets: float) -> float:
        """Returns the assumed interest on these opening assets, and on the flows from the period's middle."""
        return assets * period.interest + self.net * period.interest_from_middle


def of_period(
    period: Period, opening: Mapping[str, Any] | None, benefits: float, warnings: Warnings
) -> Flows:
    """Returns the period's flows, from the later run's `[accounting]`.

    `opening` is the earlier funding position, if any, and `benefits` is what the plan paid in all.

    In an employer's accounts, an amount that is left out is 0. A fund always has all of these flows, so an
    amount that its settings leave out is taken as expected, with a warning.
    """
    settings, accounting = period.after, period.after.accounting
    names = [*Flows.__annotations__]
    gives_any = any(getattr(accounting, key) is not None for key in (*names, "benefits_paid"))
    is_fund = settings.funding.policy_keys or not (settings.is_for_accounts or gives_any)
    expected: dict[str, float] = {}
    if opening and is_fund and settings.funding.assets is not None:
        # The expected amounts are for one year and valued at its start, but are paid in its middle.
        scale, from_members = (
            period.years * (1 + period.rate) ** 0.5,
            opening.get("member_contribution", 0.0),
        )
        expected = {
            "employer_contributions": (opening["contribution"] - from_members) * scale,
            "member_contributions": from_members * scale,
            "benefits_paid_from_assets": benefits,
            "expenses_paid": opening.get("expenses", 0.0) * scale,
        }
    assumed = {key: amount for key, amount in expected.items() if amount and getattr(accounting, key) is None}
    if assumed:
        listed = ", ".join(f"{key} = {amount:,.0f}" for key, amount in assumed.items())
        warnings.add(
            f"The movement of the assets takes the expected {listed}. Give the true amounts under "
            "[accounting]."
        )
    return Flows(*(assumed.get(key, accounting.paid(key)) for key in names))
