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

    yearly: float  # the yearly rate of pay at the year's start
    expected: float  # what is paid, after the year's rises and exits
    value: float  # the value of `expected` at the year's start, if it is paid monthly in advance
    from_members: float  # the value of the members' contributions
    member_rate: float

    def times(self, factor: float) -> "Pay":
        amounts = self.yearly, self.expected, self.value, self.from_members
        yearly, expected, value, from_members = (factor * amount for amount in amounts)
        return Pay(yearly, expected, value, from_members, self.member_rate * (factor > 0))


@dataclass(frozen=True)
class Year:
    """The liabilities, the normal cost and the pay of one year."""

    al: Any
    nc: Any
    solvency: Any  # None if it is not valued
    pay: Pay


@dataclass
class Layer:
    """A deficit that is paid off over its own period. Its kind is "solvency" or "other"."""

    name: str
    kind: str
    balance: Any
    months: int  # still to pay


class _EmployerContribution(NamedTuple):
    expenses: float
    surplus_credit: Any
    to_minimum: Any
    total: Any


class Policy:
    """A funding policy, with the layers and past gains that it carries from year to year.

    For each year, call `step` and then `close_year`.
    """

    def __init__(self, settings: Settings, discount: Floats) -> None:
        self._funding, self._discount, self._today = settings.funding, discount, settings.valuation_date
        funding = settings.funding
        self._growth = settings.payroll_growth if funding.amortise_as == "share_of_pay" else 0.0
        self._periods = funding.periods
        self.layers = [Layer(layer.name, layer.kind, layer.balance, layer.months) for layer in funding.layers]
        self._gains: list[Any] = [*funding.past_gains]  # the latest first
        self._year, self._annuities = 0, self._annuities_in(0)

    def _annuities_in(self, year: int) -> Floats:
        """Returns the value of 1 a month in advance from the start of this year, for each number of months.

        With `amortise_as = "share_of_pay"`, the payments rise each year with the payroll.
        """
        longest = max(
            *self._periods.values(),
            *(layer.months for layer in self.layers),
            MONTHS * (self._funding.surplus_years or 1),
        )
        month = np.arange(longest)
        factors = interest.discount_at(self._discount, year + month / MONTHS)
        return np.r_[0.0, np.cumsum(factors / factors[0] * (1 + self._growth) ** (month // MONTHS))]

    def _paid_in_year(self, months: int) -> float:
        """Returns the value of the coming year's payments, as a share of a balance with `months` to run."""
        return float(self._annuities[min(months, MONTHS)] / self._annuities[months])

    def _smoothed(self, market: Any) -> Any:
        """Returns the smoothed assets, kept within any corridor around the market value.

        Each year's gain is recognised in equal parts, and the first part at once.
        """
        years, corridor = self._funding.smoothing_years or 1, self._funding.corridor
        value = market - sum(gain * (years - 1 - age) / years for age, gain in enumerate(self._gains[:years]))
        return (
            value
            if corridor is None
            else np.clip(value, market - corridor * abs(market), market + corridor * abs(market))
        )

    def _update_layers(self, kind: str, deficit: Any) -> None:
        """Makes the layers of this kind add up to the deficit.

        The part that the existing layers do not cover becomes a new layer. If they cover more than the
        deficit, each shrinks in proportion. Unless amortisation is layered, one new layer replaces them all.
        """
        months, amortisation = self._periods[kind], self._funding.amortisation
        existing = [layer for layer in self.layers if layer.kind == kind]
        if amortisation != "layered":
            self.layers, existing = [layer for layer in self.layers if layer.kind != kind], []
        if amortisation == "closed":
            months_left = months - MONTHS * self._year
            months = months_left if months_left > 0 else min(months, MONTHS)
        covered = sum(layer.balance for layer in existing)
        share_kept = np.minimum(deficit, covered) / np.where(covered > 0, covered, 1.0)
        for layer in existing:
            layer.balance = layer.balance * share_kept
        self.layers.append(Layer(f"{self._today} {kind}", kind, np.maximum(deficit - covered, 0.0), months))

    def _employer_pays(self, cost: Any, usable_surplus: Any, payroll: float) -> _EmployerContribution:
        """Returns the employer's contribution, after expenses, any use of the surplus, and the minimum.

        `cost` is the employer's normal cost plus the payments on the deficits.
        """
        funding = self._funding
        expenses = (funding.expenses or 0.0) + (funding.expense_rate or 0.0) * payroll
        least = max(funding.minimum_contribution or 0.0, (funding.minimum_rate or 0.0) * payroll)
        credit = np.minimum(usable_surplus, np.maximum(cost + expenses - least, 0.0))
        needed = cost + expenses - credit
        return _EmployerContribution(
            expenses, credit, np.maximum(least - needed, 0.0), np.maximum(needed, least)
        )

    def step(self, market: Any, year: Year) -> dict[str, Any]:
        """Returns this year's funding figures by column name, and brings the layers up to date.

        `market` is the value of the assets before smoothing.
        """
        funding, assets = self._funding, self._smoothed(market)
        target = np.maximum(year.al, year.solvency) if funding.floor else year.al
        solvency_shortfall = 0.0 if year.solvency is None else _excess(year.solvency, assets)
        solvency_deficit = (
            solvency_shortfall if funding.floor or funding.solvency_months else 0.0 * solvency_shortfall
        )
        other_deficit = np.maximum(_excess(target, assets) - solvency_deficit, 0.0)
        if funding.solvency_months:
            self._update_layers("solvency", solvency_deficit)
        self._update_layers("other", other_deficit + (0.0 if funding.solvency_months else solvency_deficit))
        supplementary = sum(layer.balance * self._paid_in_year(layer.months) for layer in self.layers)

        usable: Any = 0.0
        if funding.surplus_years:
            usable = (
                _excess(assets, target)
                * self._paid_in_year(MONTHS * funding.surplus_years)
                * (solvency_shortfall == 0)
            )
        pay, normal = year.pay, year.nc - year.pay.from_members
        paid = self._employer_pays(normal + supplementary, usable, pay.yearly)
        # A rate is applied to each month's pay, so it is a present value divided by the present value of pay.
        per_pay = 1 / pay.value if pay.value else 0.0
        monthly = self._employer_pays(normal + supplementary, usable, pay.value)
        return {
            "supplementary": supplementary,
            "contribution": paid.total + pay.from_members,
            "funding_assets": assets,
            "target": target,
            "funding_level": np.where(solvency_shortfall > 0, 3, np.where(other_deficit > 0, 2, 1)),
            "solvency_deficit": solvency_deficit,
            "other_deficit": other_deficit,
            "supplementary_monthly": sum(
                layer.balance / self._annuities[layer.months] for layer in self.layers
            ),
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
        """Moves the layers and the past gains on by one year.

        `gain` is the year's return on the assets, less the assumed return.
        """
        growth = 1 / self._discount[PAST + self._year]
        self.layers = [
            Layer(
                layer.name,
                layer.kind,
                layer.balance * ((1 - self._paid_in_year(layer.months)) * growth),
                layer.months - MONTHS,
            )
            for layer in self.layers
            if layer.months > MONTHS
        ]
        self._gains = [gain, *self._gains][: self._funding.smoothing_years or 0]
        self._year += 1
        self._annuities = self._annuities_in(self._year)

    def payments(self) -> Iterator[tuple[Any, ...]]:
        """Yields a row for each of today's layers in each year, until all are paid off.

        A row has the layer's name, kind, year, months left, balance, monthly payment and yearly sum. This
        moves the policy on through those years.
        """
        self.layers = [layer for layer in self.layers if layer.balance > 0]
        while self.layers:
            for layer in self.layers:
                monthly = float(layer.balance / self._annuities[layer.months])
                yield (
                    layer.name,
                    layer.kind,
                    self._year,
                    layer.months,
                    float(layer.balance),
                    monthly,
                    monthly * min(layer.months, MONTHS),
                )
            self.close_year(0.0)


def _excess(amount: Any, other: Any) -> Any:
    """Returns how far `amount` is above `other`, or 0 if it is below or the difference is only rounding."""
    return np.where(amount - other > _ROUNDING * abs(amount), amount - other, 0.0)
