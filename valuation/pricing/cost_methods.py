"""The cost methods: each splits the general sum between the past, this year and the future.

A unit credit method reads the split from the sum itself. Every other method sets a `Premium`, and then
al = pvfb − the value of the premiums still to come. All figures here are per head, by (slot, row).
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from inputs.settings.sections import POOLED_METHODS, Funding
from kernels import layout
from kernels.arrays import Floats, Floats2
from kernels.general_sum import PAY_UNIT, Sums
from kernels.weighing import EARNED, TIMED, VALUE
from valuation.pricing.engine import Engine
from valuation.pricing.lives import Members

UNIT_CREDIT = ("puc", "tuc")
# The method whose liability sets the unfunded part that a pooled method freezes.
_FROZEN_BY = {"aan": "puc", "fil": "ean"}


def canonical(method: str) -> str:
    return "puc" if method == "accrued_benefit" else method


@dataclass(frozen=True)
class Premium:
    """What is paid each year in service: a level amount, or an amount per unit of the pay index."""

    amount: Floats2
    follows_pay: bool


@dataclass(frozen=True)
class Cost:
    nc: Floats2
    al: Floats2


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where the denominator is."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator != 0)


class Valued:
    """Members at one moment on one engine. Each sum is computed when a method first needs it."""

    def __init__(
        self, engine: Engine, members: Members, method: str, by_slot: bool = False, funding: bool = False
    ) -> None:
        """`method` is the one whose sum also gives pvfb and the duration."""
        self.engine, self.members, self.method = engine, members, canonical(method)
        self._by_slot, self._funding = by_slot, funding or self.method not in UNIT_CREDIT
        self._sums: dict[str | None, Sums] = {}
        self._entries: dict[bool, Sums] = {}

    def _split(self, method: str) -> Sums:
        kind = method if method in UNIT_CREDIT else None
        if kind not in self._sums:
            funding = self._funding and method == self.method
            self._sums[kind] = self.engine.sums(
                self.members.lives, 2 if kind else 0, kind == "tuc", self._by_slot, funding
            )
        return self._sums[kind]

    @property
    def pvfb(self) -> Floats2:
        return self._split(self.method).totals[:, VALUE]

    @functools.cached_property
    def funding(self) -> Floats2:
        return (
            self._split(self.method).funding
            if self._funding
            else self.engine.sums(self.members.lives, funding=True).funding
        )

    def timed_liability(self, al: Floats) -> Floats:
        """Each row's al × its duration."""
        timed = total(self._split(self.method).totals[:, TIMED])
        return timed if self.method in UNIT_CREDIT else timed * ratio(al, total(self.pvfb))

    @functools.cached_property
    def _start(self) -> Floats:
        lives = self.members.lives
        return lives.age + lives.elapsed if len(lives.elapsed) else lives.age

    @functools.cached_property
    def years_in_service(self) -> Floats:
        """The part of the coming year that lies before the retirement age."""
        lives = self.members.lives
        return np.clip(lives.retirement_age - self._start, 0.0, 1.0) * (lives.status == layout.ACTIVE)

    @functools.cached_property
    def pay_index(self) -> Floats:
        """The coming year's pay in units of the index, for the part of it before the retirement age."""
        lives, whole = self.members.lives, self._start.astype(np.int64)
        index, part = self.engine.basis.pay[:, layout.PAY_INDEX], self._start - whole
        later = part * index[lives.sex, whole + 1] * (whole + 1 < lives.retirement_age)
        return ((1.0 - part) * index[lives.sex, whole] + later) * (self.years_in_service > 0)

    def level_from_entry(self, at_hire: bool, follows_pay: bool) -> Premium:
        if at_hire not in self._entries:
            elapsed = np.where(self.years_in_service > 0, -self.members.years_funded(at_hire), 0.0)
            then = self.members.lives._replace(elapsed=elapsed)
            self._entries[at_hire] = self.engine.sums(then, by_slot=self._by_slot, funding=True)
        entry = self._entries[at_hire]
        annuity = entry.funding[layout.PAY_ANNUITY if follows_pay else layout.ANNUITY]
        return Premium(ratio(entry.totals[:, VALUE], annuity), follows_pay)

    def by_benefit(self, amount: Floats) -> Floats2:
        """Shares an amount among the benefits by their value; the first takes it if none has any."""
        shares = ratio(self.pvfb, total(self.pvfb))
        shares[0] += total(self.pvfb) == 0
        return shares * amount if self._by_slot else amount[None]

    def premium(self, method: str, pooled_rates: Mapping[str, float]) -> Premium:
        if method in POOLED_METHODS:
            return Premium(self.by_benefit(pooled_rates[method] * self.funding[PAY_UNIT]), follows_pay=True)
        return _PREMIUMS[method](self)

    def paying(self, premium: Premium) -> Cost:
        annuity = self.funding[layout.PAY_ANNUITY if premium.follows_pay else layout.ANNUITY]
        this_year = self.pay_index if premium.follows_pay else self.years_in_service
        return Cost(premium.amount * this_year + 0.0, self.pvfb - premium.amount * annuity)

    def cost(self, method: str, pooled_rates: Mapping[str, float]) -> Cost:
        method = canonical(method)
        if method in UNIT_CREDIT:
            totals = self._split(method).totals
            return Cost(totals[:, EARNED + 1], totals[:, EARNED])
        return self.paying(self.premium(method, pooled_rates))

    def instalment(self, nc: Floats, payments: int) -> Floats:
        if self.method in UNIT_CREDIT:
            return ratio(nc, payments * self.funding[layout.FIRST_YEAR_ANNUITY])
        return nc / payments


def _individual_aggregate(valued: Valued) -> Premium:
    fund = valued.by_benefit(valued.members.fund) if len(valued.members.fund) else 0.0
    return Premium(ratio(valued.pvfb - fund, valued.funding[layout.ANNUITY]), follows_pay=False)


_PREMIUMS: dict[str, Callable[[Valued], Premium]] = {
    "ilp": lambda valued: valued.level_from_entry(at_hire=False, follows_pay=False),
    "ean_amount": lambda valued: valued.level_from_entry(at_hire=True, follows_pay=False),
    "ean": lambda valued: valued.level_from_entry(at_hire=True, follows_pay=True),
    "individual_aggregate": _individual_aggregate,
}


def total(by_slot: Floats2) -> Floats:
    return by_slot[0] if len(by_slot) == 1 else by_slot.sum(axis=0)


def exact_sum(values: Floats) -> Fraction:
    """A sum with no rounding, so that neither the order of rows nor the batch size can move a pooled rate."""
    mantissas, exponents = np.frexp(values)
    high = np.floor(mantissas * 2.0**26)
    lowest = int(exponents.min(initial=0))
    halves = [
        np.bincount(exponents - lowest, weights=half)
        for half in (high, (mantissas * 2.0**26 - high) * 2.0**27)
    ]
    whole = sum(
        ((int(upper) << 27) + int(lower)) << shift
        for shift, (upper, lower) in enumerate(zip(*halves, strict=True))
    )
    return whole * Fraction(2) ** (lowest - 53)


def pool_columns(engine: Engine, members: Members, methods: list[str], funding: Funding) -> dict[str, Floats]:
    """What the pooled rates need the fund's total of."""
    valued = Valued(engine, members, "puc" if "aan" in methods else "aggregate", funding=True)
    columns = {
        "pvfb": total(valued.pvfb),
        "pay": valued.funding[layout.PAY_ANNUITY] * valued.funding[PAY_UNIT],
    }
    for method in methods:
        if method in _FROZEN_BY and funding.frozen_unfunded is None:
            columns[method] = total(valued.cost(_FROZEN_BY[method], {}).al)
    return {name: valued.members.scaled(column) for name, column in columns.items()}


def pooled_rate(method: str, sums: Mapping[str, Fraction], funding: Funding) -> float:
    """k = (Σ pvfb − assets − U) / Σ ˢä. By default assets + U is the freezing method's liability."""
    frozen = 0.0 if method == "aggregate" else funding.frozen_unfunded
    funded = sums[method] if frozen is None else Fraction(funding.assets or 0.0) + Fraction(frozen)
    return float((sums["pvfb"] - funded) / sums["pay"]) if sums["pay"] else 0.0
