"""What went into and out of the assets in a period. The note and the surplus both read it from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inputs.errors import Warnings
from valuation.fund.payments import Period


@dataclass(frozen=True)
class Flows:
    """Each has the name of its setting under `[accounting]`."""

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
        """On these opening assets, with the flows in the middle of the period."""
        return assets * period.interest + self.net * period.interest_from_middle


def of_period(
    period: Period, opening: Mapping[str, Any] | None, benefits: float, warnings: Warnings
) -> Flows:
    """`opening` is the earlier funding position, if any, and `benefits` is what the plan paid in all.

    An employer's accounts list only what there was, so what they leave out is 0. A fund has all of these
    flows, so what its settings leave out is taken as expected.
    """
    settings, given = period.after, period.after.accounting
    names = [*Flows.__annotations__]
    gives_any = any(getattr(given, key) is not None for key in (*names, "benefits_paid"))
    is_fund = settings.funding.policy_keys or not (settings.is_for_accounts or gives_any)
    expected: dict[str, float] = {}
    if opening and is_fund and settings.funding.assets is not None:
        # The expected ones were valued at the start of a year, and are paid in its middle.
        per_year, from_members = (
            period.years * (1 + period.rate) ** 0.5,
            opening.get("member_contribution", 0.0),
        )
        expected = {
            "employer_contributions": (opening["contribution"] - from_members) * per_year,
            "member_contributions": from_members * per_year,
            "benefits_paid_from_assets": benefits,
            "expenses_paid": opening.get("expenses", 0.0) * per_year,
        }
    taken = {key: amount for key, amount in expected.items() if amount and getattr(given, key) is None}
    if taken:
        listed = ", ".join(f"{key} = {amount:,.0f}" for key, amount in taken.items())
        warnings.add(
            f"The movement of the assets takes the expected {listed}. Give the true amounts under "
            "[accounting]."
        )
    return Flows(*(taken.get(key, given.paid(key)) for key in names))
