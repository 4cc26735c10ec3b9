"""What was paid in a period, for which programme, and when.

Every amount is an array by group.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inputs.settings.sections import Settings
from inputs.settings.values import total_of
from kernels.arrays import Floats
from valuation.basis import programmes
from valuation.basis.programmes import PlanPart
from valuation.fund.accounts import shares_by, shares_of


@dataclass(frozen=True)
class Period:
    """The time between two valuations, with the settings at its start and at its end."""

    before: Settings
    after: Settings
    years: float
    rate: float  # the discount rate at its start
    groups: Sequence[tuple[Any, ...]] = ()

    def interest_from(self, time: Any) -> Any:
        """Returns the interest on 1, from `time` years into the period until its end.

        An unknown time, NaN, is taken as the middle of the period.
        """
        time = np.where(np.isnan(time), self.years / 2, np.clip(time, 0.0, self.years))
        return (1 + self.rate) ** (self.years - time) - 1

    @property
    def interest(self) -> float:
        return float(self.interest_from(0.0))

    @property
    def interest_from_middle(self) -> float:
        return float(self.interest_from(np.nan))


@dataclass(frozen=True)
class Dated:
    """Amounts, and the interest on them from their dates to the end of the period."""

    amount: Floats
    interest: Floats

    def __add__(self, other: "Dated") -> "Dated":
        return Dated(self.amount + other.amount, self.interest + other.interest)

    def __mul__(self, factor: Any) -> "Dated":
        return Dated(self.amount * factor, self.interest * factor)

    @property
    def total(self) -> float:
        return float(self.amount.sum())


def added(amounts: Sequence[Dated]) -> Dated:
    return sum(amounts[1:], amounts[0])


@dataclass(frozen=True)
class Paid:
    """Amounts by the kind of payment."""

    benefits: Dated  # under the plan's own rules
    redundancies: Dated
    transfers: Dated

    @property
    def combined(self) -> Dated:
        return self.benefits + self.redundancies + self.transfers


@dataclass(frozen=True)
class ReleasedObligation:
    """One part's obligation for the members who left or were paid. Payments are shared by these amounts.

    An exit is called priced if it has an `exit_paid`, and unpriced if it has none.
    """

    expected: Dated  # the payments that the opening basis expected
    # For pensions, awards, and exits with no exit_paid, other than redundancies and transfers.
    unpriced: Dated
    unpriced_redundancies: Dated
    unpaid_transfers: Dated
    priced: Paid  # for the exits that have an exit_paid


class _OtherPayments(NamedTuple):
    """One part's payments that are not the `exit_paid` of any recorded exit."""

    benefits: Dated
    redundancies: Dated


# An amount that is known to have been paid, and the parts of the plan that it was paid for.
_Pool = tuple[float, Mapping[PlanPart, ReleasedObligation]]


def _on_exits(parts: Mapping[PlanPart, ReleasedObligation], exits: Paid) -> dict[PlanPart, Paid]:
    """Returns each part's share of the exits' payments.

    They go to the parts that are not awards, in proportion to each part's obligation for such exits.
    """
    paying = [part for part in parts if not part.is_long_term] or [*parts]

    def share(part: PlanPart, kind: str) -> Any:
        held = {payer: np.maximum(getattr(parts[payer].priced, kind).amount, 0.0) for payer in paying}
        total_held = np.sum([*held.values()], axis=0)
        return np.where(
            total_held > 0, held.get(part, 0.0) / np.where(total_held > 0, total_held, 1.0), part == paying[0]
        )

    return {
        part: Paid(**{kind: dated * share(part, kind) for kind, dated in vars(exits).items()})
        for part in parts
    }


def _pools(settings: Settings, total: Any, parts: Mapping[PlanPart, ReleasedObligation]) -> list[_Pool]:
    """Returns `total`, the benefits paid, split into amounts that each cover some parts of the plan.

    If one total covers several post-employment programmes, the funded programme is taken to have paid what
    came from the assets, and the other programmes the remainder.
    """
    funded, from_assets = programmes.funded_programme(settings), settings.accounting.benefits_paid_from_assets
    others = {part: held for part, held in parts.items() if part.programme != funded}
    if isinstance(total, dict) or from_assets is None or all(part.is_long_term for part in others):
        return programmes.each_amount(total, parts)
    return [*programmes.each_amount({funded: from_assets}, parts), (total - from_assets, others)]


def _shares_of_exits(pools: Sequence[_Pool], on_exits: float) -> Floats:
    """Returns each pool's share of the exits' payments.

    An exit does not say which programme paid it. So the shares follow what each pool paid beyond its pensions
    and its other leavers.
    """
    pays_exits = np.array([not all(part.is_long_term for part in parts) for _, parts in pools])
    amounts = np.array([amount for amount, _ in pools]) * pays_exits
    due = [
        sum((held.unpriced + held.unpriced_redundancies).total for held in parts.values())
        for _, parts in pools
    ]
    for_others = np.clip(due, 0.0, amounts)
    share_taken_back = np.clip(
        (on_exits - (amounts - for_others).sum()) / (for_others.sum() or 1.0), 0.0, 1.0
    )
    for_exits = amounts - for_others + share_taken_back * for_others
    return shares_of(for_exits if for_exits.any() else 1.0 * pays_exits)


def _in_the_middle(period: Period, amount: Floats) -> Dated:
    return Dated(amount, amount * period.interest_from_middle)


def _in_proportion(amount: float, weights: Sequence[Dated]) -> list[Dated] | None:
    """Returns each weight's share of the amount, on that weight's dates, or None if none is positive."""
    positive = [dated * (dated.amount > 0) for dated in weights]
    total = added(positive).total
    return [dated * (amount / total) for dated in positive] if total > 0 else None


def _by_expected(
    period: Period, amount: float, parts: Mapping[PlanPart, ReleasedObligation]
) -> dict[PlanPart, _OtherPayments]:
    """Shares an amount by the parts' expected payments.

    If none were expected, the first part takes it all.
    """
    expected = [_in_the_middle(period, held.expected.amount) for held in parts.values()]
    equal = _in_the_middle(period, amount * shares_of(0.0 * expected[0].amount))
    shares = _in_proportion(amount, expected) or [equal * (place == 0) for place in range(len(parts))]
    return {part: _OtherPayments(share, share * 0.0) for part, share in zip(parts, shares, strict=True)}


def _by_held(
    period: Period, amount: float, parts: Mapping[PlanPart, ReleasedObligation]
) -> dict[PlanPart, _OtherPayments]:
    """Shares an amount by the obligation for pensions, and for the leavers who have no exit_paid."""
    benefits = [held.unpriced for held in parts.values()]
    redundancies = [held.unpriced_redundancies * (amount > 0) for held in parts.values()]
    if (shares := _in_proportion(amount, [*benefits, *redundancies])) is None:
        return _by_expected(period, amount, parts)
    return {
        part: _OtherPayments(shares[place], shares[len(parts) + place]) for place, part in enumerate(parts)
    }


def _other_payments(
    period: Period, amount: float, parts: Mapping[PlanPart, ReleasedObligation]
) -> dict[PlanPart, _OtherPayments]:
    """Shares the amount that no exit accounts for among the parts.

    The awards take `awards_paid`, or else their expected payments. The other parts take the remainder.
    """
    awards = {part: held for part, held in parts.items() if part.is_long_term}
    others = {part: held for part, held in parts.items() if not part.is_long_term}
    if not (awards and others):
        return _by_expected(period, amount, awards) if awards else _by_held(period, amount, others)
    for_awards = period.after.accounting.awards_paid
    if for_awards is None:
        for_awards = min(sum(held.expected.total for held in awards.values()), max(amount, 0.0))
    return _by_expected(period, for_awards, awards) | _by_held(period, amount - for_awards, others)


def _as_expected(
    period: Period, parts: Mapping[PlanPart, ReleasedObligation], exits: Paid
) -> dict[PlanPart, _OtherPayments]:
    """Returns an estimate of each part's other payments, for when `benefits_paid` is not set.

    They are the expected payments. But if some exits have an `exit_paid`, the other leavers are taken to be
    paid their obligation.
    """
    estimates = {
        part: _OtherPayments(
            held.expected if part.is_long_term or not exits.benefits.total else held.unpriced,
            held.unpriced_redundancies * (not part.is_long_term),
        )
        for part, held in parts.items()
    }
    awards = {part: held for part, held in parts.items() if part.is_long_term}
    awards_paid = period.after.accounting.awards_paid
    return (
        estimates | _by_expected(period, awards_paid, awards)
        if awards and awards_paid is not None
        else estimates
    )


def of_parts(
    period: Period, parts: Mapping[PlanPart, ReleasedObligation], exits: Paid
) -> dict[PlanPart, Paid]:
    """Returns what each part of the plan paid. `exits` has the payments of the recorded exits."""
    accounting, on_exits = period.after.accounting, _on_exits(parts, exits)
    total, other = accounting.benefits_paid, _as_expected(period, parts, exits)
    estimate = exits.combined.total + sum(dated.total for pair in other.values() for dated in pair)
    if total is None and accounting.paid("benefits_paid_from_assets") > estimate:
        total = accounting.benefits_paid_from_assets
    if total is not None:
        # A part that the amounts by programme do not name has paid nothing.
        on_exits = {part: Paid(*(dated * 0.0 for dated in vars(exits).values())) for part in parts}
        other = {part: _OtherPayments(paid.benefits, paid.redundancies) for part, paid in on_exits.items()}
        # A total that is too small to hold the transfer values is taken to leave them out.
        has_transfers = total_of(total) >= exits.combined.total - 1
        included = exits.combined.total - exits.transfers.total * (not has_transfers)
        pools = _pools(period.after, total, parts)
        for (amount, covered), share in zip(pools, _shares_of_exits(pools, included), strict=True):
            on_exits |= _on_exits(covered, Paid(*(dated * share for dated in vars(exits).values())))
            other |= _other_payments(period, amount - share * included, covered)
    paid = {
        part: Paid(
            dated.benefits + other[part].benefits,
            dated.redundancies + other[part].redundancies,
            dated.transfers,
        )
        for part, dated in on_exits.items()
    }
    if "benefits_paid" in accounting.by_group:
        shared = added([part_paid.combined for part_paid in paid.values()]).amount
        moved = shared.sum() * shares_by(period.after, "benefits_paid", period.groups, shared) - shared
        first = min(paid, key=lambda part: part.is_long_term)
        benefits = paid[first].benefits + _in_the_middle(period, moved)
        paid[first] = Paid(benefits, paid[first].redundancies, paid[first].transfers)
    return paid
