"""The cost methods: each splits the general sum between the past, this year and the future.

A unit credit method reads the split from the sum itself. Every other method sets a `Premium`, and then
al = pvfb − the value of the premiums still to come. All figures here are per head, by (benefit, row).
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from inputs.settings.fund_sections import POOLED_METHODS, Funding
from kernels.arithmetic import snap
from kernels.arrays import Floats, Floats2, Floats3, Ints
from kernels.basis import layout
from kernels.service.sums import ACCRUED_BENEFIT, PROJECTED_BENEFIT, Wanted
from valuation.pricing.claims import spread_if_too_many
from valuation.pricing.engine import HORIZONS, Engine
from valuation.pricing.group_order import by_classes
from valuation.pricing.ledger import Claims
from valuation.pricing.lives import Members
from valuation.pricing.model import BY_PAY, canonical
from valuation.pricing.sums import Sums, WalkResults, merged

UNIT_CREDIT = ("puc", "tuc")
# The method whose liability sets the unfunded part that a pooled method freezes.
_FROZEN_BY = {"aan": "puc", "fil": "ean"}
# The entry-age methods, and whether each funds from hire or from joining.
_FROM_HIRE = {"ilp": False, "ean_amount": True, "ean": True}


@dataclass(frozen=True)
class Premium:
    """The yearly payment in service that funds the benefits.

    It is a level amount, or if it `follows_pay`, the amount at today's salary.
    """

    amount: Floats2
    follows_pay: bool


@dataclass(frozen=True)
class Cost:
    """The normal cost (nc) and the actuarial liability (al)."""

    nc: Floats2
    al: Floats2


def split_of(method: str) -> str | None:
    """Returns how a unit credit method splits the general sum, or None for any other method."""
    return {"puc": PROJECTED_BENEFIT, "tuc": ACCRUED_BENEFIT}.get(method)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Returns the quotient, which is 0 where the denominator is 0."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator != 0)


class Valued:
    """The values of some members at one moment, on one engine.

    Each sum is computed when a cost method first needs it.
    """

    def __init__(
        self,
        engine: Engine,
        members: Members,
        method: str,
        wanted: Wanted | None = None,
        scenarios: Sequence[Engine] = (),
    ) -> None:
        """`method` is the main cost method. Its walk also gives pvfb and whatever else is `wanted`."""
        self.engine, self.members, self.method = engine, members, canonical(method)
        wanted = wanted or Wanted()
        # The coming year's instalments are worth the annuity from today, less that from a year on.
        self._in_instalments = engine.resolved.settings.funding.payments_per_year > 1
        self._annuities = 1 + self._in_instalments
        annuities = self._annuities if wanted.annuities or self.method not in UNIT_CREDIT else 0
        self._wanted = wanted._replace(split=split_of(self.method), annuities=annuities)
        self._scenarios = scenarios
        self._walks: dict[str | None, WalkResults] = {}
        self._entries: dict[bool, WalkResults] = {}

    def _split(self, method: str) -> Sums:
        """Returns the sums as this method splits them. Each split is walked only once."""
        split, lives = split_of(method), self.members.lives
        if split not in self._walks and split == self._wanted.split:
            self._walks[split] = self.engine.walk(lives, self._wanted, self._scenarios)
        elif split not in self._walks:
            alone = Wanted(
                split=split, by_benefit=self._wanted.by_benefit, actives_only=self._wanted.actives_only
            )
            self._walks[split] = self.engine.walk(lives, alone)
        return self._walks[split].sums

    def claims(self, pooled_rates: Mapping[str, float]) -> list[Claims]:
        """Returns the members' claims, from which the cash flows are made.

        Under unit credit the same walk gives the sums, so call this first to save a walk.
        """
        lives = self.members.lives
        if self.method in UNIT_CREDIT:
            walked = self._walks[self._wanted.split] = self.engine.walk(
                lives, self._wanted, self._scenarios, np.empty(0)
            )
            return walked.claims
        past_share = ratio(total(self.cost(self.method, pooled_rates).al), total(self.pvfb))
        return self.engine.walk(lives, Wanted(), past_share=past_share).claims

    def claims_by(self, groups: Sequence[Ints]) -> list[list[Claims]]:
        """Returns the claims of each group of rows, under unit credit. As in `claims`, the sums are kept."""
        walks, walked_rows, claims = [], [], [list[Claims]() for _ in groups]
        for number, rows in by_classes(groups, self.members.lives, self.engine.basis):
            lives = self.members.take(rows).lives
            walk = self.engine.walk(lives, self._wanted, self._scenarios, np.empty(0))
            claims[number] += walk.claims
            spread_if_too_many(claims, self.engine.annuity_basis)
            walks.append(WalkResults(walk.sums, walk.scenarios, []))
            walked_rows.append(rows)
        self._walks[self._wanted.split] = merged(walks, walked_rows, len(self.members))
        return claims

    def scenario(self, number: int) -> "Valued":
        """Returns the values of the active members in one scenario.

        It reuses the walks that the main method has made, so call `cost` first.
        """
        in_scenario = Valued(self._scenarios[number], self.members, self.method, Wanted(actives_only=True))
        in_scenario._walks = {
            self._wanted.split: WalkResults(self._walks[self._wanted.split].scenarios[number], [], [])
        }
        in_scenario._entries = {
            at_hire: WalkResults(entry.scenarios[number], [], [])
            for at_hire, entry in self._entries.items()
            if entry.scenarios
        }
        return in_scenario

    def in_total(self) -> "Valued":
        """Returns the same values with the benefits added up, on which further methods take less work."""
        if not self._wanted.by_benefit:
            return self

        def added(walked: WalkResults) -> WalkResults:
            value, earned = walked.sums.value, walked.sums.earned
            sums = walked.sums._replace(value=total(value)[None], earned=earned.sum(axis=1, keepdims=True))
            return WalkResults(sums, [], [])

        whole = Valued(self.engine, self.members, self.method, self._wanted._replace(by_benefit=False))
        whole._walks = {split: added(walked) for split, walked in self._walks.items()}
        whole._entries = {at_hire: added(walked) for at_hire, walked in self._entries.items()}
        return whole

    @property
    def sums(self) -> Sums:
        return self._split(self.method)

    @property
    def pvfb(self) -> Floats2:
        return self.sums.value

    @functools.cached_property
    def funding(self) -> Sums:
        """The sums that hold the funding annuities. If the main walk lacks them, another is made."""
        if self._wanted.annuities:
            return self.sums
        return self.engine.sums(
            self.members.lives, Wanted(annuities=self._annuities, value=False, actives_only=True)
        )

    @functools.cached_property
    def salary(self) -> Floats:
        lives = self.members.lives
        return np.where(lives.status == layout.ACTIVE, lives.salary, 0.0)

    def timed_liability(self, al: Floats) -> Floats:
        """Returns each row's al × its duration in years."""
        return (
            self.sums.timed if self.method in UNIT_CREDIT else self.sums.timed * ratio(al, total(self.pvfb))
        )

    @functools.cached_property
    def years_in_service(self) -> Floats:
        """The part of the coming year that lies before the retirement age."""
        lives = self.members.lives
        start = snap(lives.age) + snap(lives.elapsed) if len(lives.elapsed) else lives.age
        return np.clip(lives.retirement_age - start, 0.0, 1.0) * (lives.status == layout.ACTIVE)

    def level_from_entry(self, at_hire: bool, follows_pay: bool) -> Premium:
        """Returns the premium that funds the benefits from entry: their value then, over the annuity then.

        Entry is the date of hire if `at_hire`, and otherwise the date of joining the plan.
        """
        if at_hire not in self._entries:
            lives = self.members.lives
            elapsed = np.where(self.years_in_service > 0, -self.members.years_funded(at_hire), 0.0)
            balances = lives.balances * (elapsed == 0) if len(lives.balances) else lives.balances
            wanted = Wanted(annuities=1, by_benefit=self._wanted.by_benefit, actives_only=True)
            scenarios = self._scenarios if _FROM_HIRE.get(self.method) is at_hire else ()
            self._entries[at_hire] = self.engine.walk(
                lives._replace(elapsed=elapsed, balances=balances), wanted, scenarios
            )
        entry = self._entries[at_hire].sums
        return Premium(ratio(entry.value, (entry.by_pay if follows_pay else entry.level)[0]), follows_pay)

    def by_benefit(self, amount: Floats) -> Floats2:
        """Shares an amount among the benefits in proportion to their pvfb.

        If no benefit has any value, the first takes it all.
        """
        shares = ratio(self.pvfb, total(self.pvfb))
        shares[0] += total(self.pvfb) == 0
        return shares * amount if self._wanted.by_benefit else amount[None]

    def premium(self, method: str, pooled_rates: Mapping[str, float]) -> Premium:
        """Returns the premium of a method that is not unit credit."""
        if method in POOLED_METHODS:
            return Premium(self.by_benefit(pooled_rates[method] * self.salary), follows_pay=True)
        if method in _FROM_HIRE:
            return self.level_from_entry(_FROM_HIRE[method], follows_pay=method in BY_PAY)
        return Premium(ratio(self.pvfb - _own_fund(self), self.funding.level[0]), follows_pay=False)

    def _due_this_year(self, follows_pay: bool) -> Floats:
        """Returns the sum of the coming year's instalments of a premium of 1, for a member who stays."""
        return self.funding.coming_pay if follows_pay else self.years_in_service

    def value_this_year(self, follows_pay: bool) -> Floats:
        """Returns today's value of the coming year's instalments of a premium of 1."""
        if not self._in_instalments:
            return self._due_this_year(follows_pay)
        from_today, from_next_year = self.funding.by_pay if follows_pay else self.funding.level
        return from_today - from_next_year

    def paying(self, premium: Premium) -> Cost:
        """Returns the normal cost and the liability of members who pay this premium."""
        annuity = (self.funding.by_pay if premium.follows_pay else self.funding.level)[0]
        nc = premium.amount * self.value_this_year(premium.follows_pay) + 0.0
        return Cost(nc, self.pvfb - premium.amount * annuity)

    def cost(self, method: str, pooled_rates: Mapping[str, float]) -> Cost:
        method = canonical(method)
        if method in UNIT_CREDIT:
            today, next_year = self._split(method).earned
            return Cost(next_year - today, today)
        cost = self.paying(self.premium(method, pooled_rates))
        if method != "individual_aggregate":
            return cost
        # Here al equals the member's fund. Rounding could put it just below 0, so the fund itself is used.
        return Cost(
            cost.nc, np.where(np.isfinite(cost.al) & (self.funding.level[0] > 0), _own_fund(self), cost.al)
        )

    def instalment(self, nc: Floats, payments: int) -> Floats:
        """Returns the mean instalment of the coming year, for a member who stays in service.

        There are `payments` instalments in a year, and their value today is `nc`.
        """
        follows_pay = self.method in BY_PAY
        due = 1.0 if self.method in UNIT_CREDIT else self._due_this_year(follows_pay)
        return ratio(nc * due, payments * self.value_this_year(follows_pay))

    def level_share_of_pay(self, pooled_rates: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Returns each row's premium at today's salary, and that salary, under a method of BY_PAY.

        Both are 0 for a member with no service to come.
        """
        pays = self.years_in_service > 0
        return total(self.premium(self.method, pooled_rates).amount) * pays, self.salary * pays

    def costs_from(
        self, times: Sequence[float], pooled_rates: Mapping[str, float], with_pay: bool = False
    ) -> Floats3:
        """Returns today's value, from each time on, of the normal costs, of pay, and of 1 a year in service.

        Each of the three goes by time and row. Under unit credit the last two are 0 unless `with_pay`.
        """
        costs, pay, heads = present_values = np.zeros((3, len(times), len(self.members)))
        lives, split = self.members.lives, split_of(self.method)
        premium = None if self.method in UNIT_CREDIT else self.premium(self.method, pooled_rates)
        for first in range(0, len(times), HORIZONS):
            horizons = times[first : first + HORIZONS]
            rows = np.flatnonzero(
                (lives.status == layout.ACTIVE) & (lives.retirement_age - lives.age > min(horizons))
            )
            wanted = Wanted(tuple(horizons), split, annuities=len(horizons) if premium or with_pay else 0)
            sums, place = (
                self.engine.sums(self.members.take(rows).lives, wanted),
                slice(first, first + len(horizons)),
            )
            if premium is None:
                costs[place, rows] = sums.value[0] - sums.earned[:, 0]
            else:
                costs[place, rows] = total(premium.amount)[rows] * (
                    sums.by_pay if premium.follows_pay else sums.level
                )
            if wanted.annuities:
                pay[place, rows], heads[place, rows] = lives.salary[rows] * sums.by_pay, sums.level
        return present_values


def _own_fund(valued: Valued) -> Floats2 | float:
    """Returns each member's own assets, from the census column fund, shared among the benefits."""
    return valued.by_benefit(valued.members.fund) if len(valued.members.fund) else 0.0


def total(by_benefit: Floats2) -> Floats:
    return by_benefit[0] if len(by_benefit) == 1 else by_benefit.sum(axis=0)


def exact_sum(values: Floats) -> Fraction:
    """Returns the sum with no rounding, so that no order of rows or batch size can move a pooled rate."""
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
    """Returns the columns whose totals over the fund `pooled_rate` needs.

    They are pvfb, the value of future pay, and any liability that is frozen. Each is for all the members of
    its row.
    """
    valued = Valued(engine, members, "puc" if "aan" in methods else "aggregate", Wanted(annuities=1))
    columns = {
        "pvfb": total(valued.pvfb),
        "pay": valued.funding.by_pay[0] * valued.salary,
    }
    for method in methods:
        if method in _FROZEN_BY and funding.frozen_unfunded is None:
            columns[method] = total(valued.cost(_FROZEN_BY[method], {}).al)
    return {name: valued.members.scaled(column) for name, column in columns.items()}


def pooled_rate(method: str, sums: Mapping[str, Fraction], funding: Funding) -> float:
    """Returns a pooled method's normal cost as a share of pay: k = (Σ pvfb − assets − U) / Σ ˢä.

    U is the frozen unfunded liability. If the settings do not give it, assets + U is the liability under the
    method in `_FROZEN_BY`.
    """
    frozen = 0.0 if method == "aggregate" else funding.frozen_unfunded
    funded = sums[method] if frozen is None else Fraction(funding.assets or 0.0) + Fraction(frozen)
    return float((sums["pvfb"] - funded) / sums["pay"]) if sums["pay"] else 0.0
