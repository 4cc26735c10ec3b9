"""A funding policy: the assets that count, the deficits, how they are paid off, and who pays.

The position today and each year of a projection are the same step. An amount is a number, or one for each
path of returns. A year's payments are valued at its start.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inputs.settings.sections import Settings
from kernels.arrays import Floats
from kernels.basis.layout import PAST
from valuation.basis import interest

MONTHS = 12
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Pay:
    """The active members' pay in a year."""

    yearly: float  # the rate at the year's start
    expected: float  # what is paid, after the year's rises and exits
    value: float  # of that, at the year's start, if it is paid monthly in advance
    from_members: float  # the value of their contributions
    member_rate: float

    def times(self, factor: float) -> "Pay":
        amounts = self.yearly, self.expected, self.value, self.from_members
        yearly, expected, value, from_members = (factor * amount for amount in amounts)
        return Pay(yearly, expected, value, from_members, self.member_rate * (factor > 0))


@dataclass(frozen=True)
class Year:
    """What the liabilities are in a year."""

    al: Any
    nc: Any
    solvency: Any  # None if it is not valued
    pay: Pay


@dataclass
class Layer:
    name: str
    kind: str
    balance: Any
    months: int  # still to pay


class _Employer(NamedTuple):
    expenses: float
    surplus_credit: Any
    to_minimum: Any
    total: Any


class Policy:
    def __init__(self, settings: Settings, discount: Floats) -> None:
        self._funding, self._discount, self._today = settings.funding, discount, settings.valuation_date
        funding = settings.funding
        self._growth = settings.payroll_growth if funding.amortise_as == "share_of_pay" else 0.0
        self._periods = funding.periods
        self.layers = [Layer(own.name, own.kind, own.balance, own.months) for own in funding.layers]
        self._gains: list[Any] = [*funding.past_gains]  # the latest first
        self._year, self._annuities = 0, self._annuities_in(0)

    def _annuities_in(self, year: int) -> Floats:
        """By number of months, the value of 1 a month in advance, rising each year with the payroll."""
        longest = max(
            *self._periods.values(),
            *(own.months for own in self.layers),
            MONTHS * (self._funding.surplus_years or 1),
        )
        month = np.arange(longest)
        factors = interest.discount_at(self._discount, year + month / MONTHS)
        return np.r_[0.0, np.cumsum(factors / factors[0] * (1 + self._growth) ** (month // MONTHS))]

    def _paid_in_year(self, months: int) -> float:
        """The share of a balance that the coming year's payments are worth."""
        return float(self._annuities[min(months, MONTHS)] / self._annuities[months])

    def _smoothed(self, market: Any) -> Any:
        """Each year's gain is recognised in equal parts, the first at once."""
        years, corridor = self._funding.smoothing_years or 1, self._funding.corridor
        value = market - sum(gain * (years - 1 - age) / years for age, gain in enumerate(self._gains[:years]))
        return (
            value
            if corridor is None
            else np.clip(value, market - corridor * abs(market), market + corridor * abs(market))
        )

    def _lay(self, kind: str, deficit: Any) -> None:
        """What the layers do not cover is a new one. If they cover more, each shrinks in proportion."""
        months, way = self._periods[kind], self._funding.amortisation
        own = [layer for layer in self.layers if layer.kind == kind]
        if way != "layered":
            self.layers, own = [layer for layer in self.layers if layer.kind != kind], []
        if way == "closed":
            left = months - MONTHS * self._year
            months = left if left > 0 else min(months, MONTHS)
        covered = sum(layer.balance for layer in own)
        kept = np.minimum(deficit, covered) / np.where(covered > 0, covered, 1.0)
        for layer in own:
            layer.balance = layer.balance * kept
        self.layers.append(Layer(f"{self._today} {kind}", kind, np.maximum(deficit - covered, 0.0), months))

    def _employer_pays(self, cost: Any, usable_surplus: Any, payroll: float) -> _Employer:
        """`cost` is the employer's normal cost and the payments on the deficits."""
        funding = self._funding
        expenses = (funding.expenses or 0.0) + (funding.expense_rate or 0.0) * payroll
        least = max(funding.minimum_contribution or 0.0, (funding.minimum_rate or 0.0) * payroll)
        credit = np.minimum(usable_surplus, np.maximum(cost + expenses - least, 0.0))
        needed = cost + expenses - credit
        return _Employer(expenses, credit, np.maximum(least - needed, 0.0), np.maximum(needed, least))

    def step(self, market: Any, year: Year) -> dict[str, Any]:
        funding, assets = self._funding, self._smoothed(market)
        target = np.maximum(year.al, year.solvency) if funding.floor else year.al
        short = 0.0 if year.solvency is None else _above(year.solvency, assets)
        solvency_deficit = short if funding.floor or funding.solvency_months else 0.0 * short
        other_deficit = np.maximum(_above(target, assets) - solvency_deficit, 0.0)
        if funding.solvency_months:
            self._lay("solvency", solvency_deficit)
        self._lay("other", other_deficit + (0.0 if funding.solvency_months else solvency_deficit))
        supplementary = sum(own.balance * self._paid_in_year(own.months) for own in self.layers)

        usable: Any = 0.0
        if funding.surplus_years:
            usable = (
                _above(assets, target) * self._paid_in_year(MONTHS * funding.surplus_years) * (short == 0)
            )
        pay, normal = year.pay, year.nc - year.pay.from_members
        paid = self._employer_pays(normal + supplementary, usable, pay.yearly)
        # A rate is applied to each month's pay, so it is a value over the value of that pay.
        per_pay = 1 / pay.value if pay.value else 0.0
        monthly = self._employer_pays(normal + supplementary, usable, pay.value)
        return {
            "supplementary": supplementary,
            "contribution": paid.total + pay.from_members,
            "funding_assets": assets,
            "target": target,
            "funding_level": np.where(short > 0, 3, np.where(other_deficit > 0, 2, 1)),
            "solvency_deficit": solvency_deficit,
            "other_deficit": other_deficit,
            "supplementary_monthly": sum(own.balance / self._annuities[own.months] for own in self.layers),
            "expenses": paid.expenses,
            "surplus_credit": paid.surplus_credit,
            "to_minimum": paid.to_minimum,
            "payroll": pay.yearly,
            "member_contribution": pay.from_members,
            "employer_contribution": paid.total,
            "member_rate": pay.member_rate,
            "employer_rate": monthly.total * per_pay,
            "expected_payroll": pay.expected,
            "payroll_value": pay.value,
            "employer_normal_rate": normal * per_pay,
            "expenses_rate": monthly.expenses * per_pay,
            "supplementary_rate": supplementary * per_pay,
        }

    def close_year(self, gain: Any) -> None:
        """`gain` is the year's return on the assets, above the assumed."""
        growth = 1 / self._discount[PAST + self._year]
        self.layers = [
            Layer(
                own.name,
                own.kind,
                own.balance * ((1 - self._paid_in_year(own.months)) * growth),
                own.months - MONTHS,
            )
            for own in self.layers
            if own.months > MONTHS
        ]
        self._gains = [gain, *self._gains][: self._funding.smoothing_years or 0]
        self._year += 1
        self._annuities = self._annuities_in(self._year)

    def payments(self) -> Iterator[tuple[Any, ...]]:
        """Runs today's layers to their ends.

        Each has its name, kind, year, months left, balance, and monthly and yearly sums.
        """
        self.layers = [own for own in self.layers if own.balance > 0]
        while self.layers:
            for own in self.layers:
                monthly = float(own.balance / self._annuities[own.months])
                yield (
                    own.name,
                    own.kind,
                    self._year,
                    own.months,
                    float(own.balance),
                    monthly,
                    monthly * min(own.months, MONTHS),
                )
            self.close_year(0.0)


def _above(amount: Any, other: Any) -> Any:
    """By how much, unless it is only rounding."""
    return np.where(amount - other > _ROUNDING * abs(amount), amount - other, 0.0)
