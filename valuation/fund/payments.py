"""What was paid in a period, for which programme, and when.

Every amount is an array by group.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inputs.settings.sections import Settings
from inputs.settings.values import in_all
from kernels.arrays import Floats
from valuation.basis import programmes
from valuation.basis.programmes import Part
from valuation.fund.accounts import shares_by, shares_of


@dataclass(frozen=True)
class Period:
    before: Settings
    after: Settings
    years: float
    rate: float  # the discount rate at its start
    groups: Sequence[tuple[Any, ...]] = ()

    def interest_from(self, time: Any) -> Any:
        """On 1, from this many years into the period until its end. An unknown time, NaN, is its middle."""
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
    benefits: Dated  # under the plan's own rules
    redundancies: Dated
    transfers: Dated

    @property
    def every(self) -> Dated:
        return self.benefits + self.redundancies + self.transfers


@dataclass(frozen=True)
class Held:
    """One part's obligation for the members who left or were paid. Payments are shared by these amounts."""

    expected: Dated  # the payments that the opening basis expected
    unpriced: Dated  # for pensions, awards, and exits with no exit_paid, apart from the next two
    unpriced_redundancies: Dated
    unpaid_transfers: Dated
    priced: Paid  # for the exits that have an exit_paid


class _Rest(NamedTuple):
    """One part's payments that no exit gives."""

    benefits: Dated
    redundancies: Dated


# An amount that is known to have been paid, and the parts of the plan that it was paid for.
_Pool = tuple[float, Mapping[Part, Held]]


def _on_exits(parts: Mapping[Part, Held], exits: Paid) -> dict[Part, Paid]:
    """An exit's payment goes to the parts that are not awards, by what each held for such exits."""
    paying = [part for part in parts if not part.is_long_term] or [*parts]

    def share(part: Part, kind: str) -> Any:
        held = {each: np.maximum(getattr(parts[each].priced, kind).amount, 0.0) for each in paying}
        whole = np.sum([*held.values()], axis=0)
        return np.where(whole > 0, held.get(part, 0.0) / np.where(whole > 0, whole, 1.0), part == paying[0])

    return {
        part: Paid(**{kind: dated * share(part, kind) for kind, dated in vars(exits).items()})
        for part in parts
    }


def _pools(settings: Settings, total: Any, parts: Mapping[Part, Held]) -> list[_Pool]:
    """Beside other post-employment programmes, the funded one is taken to pay what came from the assets."""
    funded, from_assets = programmes.funded_programme(settings), settings.accounting.benefits_paid_from_assets
    others = {part: held for part, held in parts.items() if part.programme != funded}
    if isinstance(total, dict) or from_assets is None or all(part.is_long_term for part in others):
        return programmes.each_amount(total, parts)
    return [*programmes.each_amount({funded: from_assets}, parts), (total - from_assets, others)]


def _shares_of_exits(pools: Sequence[_Pool], on_exits: float) -> Floats:
    """Each pool's share of the exits' payments.

    An exit does not say which programme paid it. So the shares follow what each pool paid beyond its pensions
    and its other leavers.
    """
    pays = np.array([not all(part.is_long_term for part in among) for _, among in pools])
    amounts = np.array([amount for amount, _ in pools]) * pays
    due = [
        sum((held.unpriced + held.unpriced_redundancies).total for held in among.values())
        for _, among in pools
    ]
    other = np.clip(due, 0.0, amounts)
    short = np.clip((on_exits - (amounts - other).sum()) / (other.sum() or 1.0), 0.0, 1.0)
    room = amounts - other + short * other
    return shares_of(room if room.any() else 1.0 * pays)


def _in_the_middle(period: Period, amount: Floats) -> Dated:
    return Dated(amount, amount * period.interest_from_middle)


def _in_proportion(amount: float, weights: Sequence[Dated]) -> list[Dated] | None:
    """Each weight's share of the amount, on the weight's own dates. None if the weights are all 0."""
    positive = [dated * (dated.amount > 0) for dated in weights]
    whole = added(positive).total
    return [dated * (amount / whole) for dated in positive] if whole > 0 else None


def _by_expected(period: Period, amount: float, parts: Mapping[Part, Held]) -> dict[Part, _Rest]:
    """Shares an amount by the expected payments. If none were expected, the first part takes it."""
    expected = [_in_the_middle(period, held.expected.amount) for held in parts.values()]
    equal = _in_the_middle(period, amount * shares_of(0.0 * expected[0].amount))
    shares = _in_proportion(amount, expected) or [equal * (place == 0) for place in range(len(parts))]
    return {part: _Rest(share, share * 0.0) for part, share in zip(parts, shares, strict=True)}


def _by_held(period: Period, amount: float, parts: Mapping[Part, Held]) -> dict[Part, _Rest]:
    """Shares an amount by what was held for pensions, and for the leavers who have no exit_paid."""
    benefits = [held.unpriced for held in parts.values()]
    redundancies = [held.unpriced_redundancies * (amount > 0) for held in parts.values()]
    if (shares := _in_proportion(amount, [*benefits, *redundancies])) is None:
        return _by_expected(period, amount, parts)
    return {part: _Rest(shares[place], shares[len(parts) + place]) for place, part in enumerate(parts)}


def _rest_of(period: Period, rest: float, parts: Mapping[Part, Held]) -> dict[Part, _Rest]:
    """Shares what no exit accounts for. The awards take awards_paid, or else what was expected of them."""
    awards = {part: held for part, held in parts.items() if part.is_long_term}
    others = {part: held for part, held in parts.items() if not part.is_long_term}
    if not (awards and others):
        return _by_expected(period, rest, awards) if awards else _by_held(period, rest, others)
    for_awards = period.after.accounting.awards_paid
    if for_awards is None:
        for_awards = min(sum(held.expected.total for held in awards.values()), max(rest, 0.0))
    return _by_expected(period, for_awards, awards) | _by_held(period, rest - for_awards, others)


def _as_expected(period: Period, parts: Mapping[Part, Held], exits: Paid) -> dict[Part, _Rest]:
    """With no total given. Where exits have payments, the other leavers are paid what was held for them."""
    found = {
        part: _Rest(
            held.expected if part.is_long_term or not exits.benefits.total else held.unpriced,
            held.unpriced_redundancies * (not part.is_long_term),
        )
        for part, held in parts.items()
    }
    awards = {part: held for part, held in parts.items() if part.is_long_term}
    given = period.after.accounting.awards_paid
    return found | _by_expected(period, given, awards) if awards and given is not None else found


def of_parts(period: Period, parts: Mapping[Part, Held], exits: Paid) -> dict[Part, Paid]:
    """What each part of the plan paid. `exits` has the payments that the recorded exits give."""
    given, known = period.after.accounting, _on_exits(parts, exits)
    total, rest = given.benefits_paid, _as_expected(period, parts, exits)
    estimate = exits.every.total + sum(dated.total for pair in rest.values() for dated in pair)
    if total is None and given.paid("benefits_paid_from_assets") > estimate:
        total = given.benefits_paid_from_assets
    if total is not None:
        # A part that the amounts by programme do not name has paid nothing.
        known = {part: Paid(*(dated * 0.0 for dated in vars(exits).values())) for part in parts}
        rest = {part: _Rest(paid.benefits, paid.redundancies) for part, paid in known.items()}
        # A total that is too small to hold the transfer values is taken to leave them out.
        has_transfers = in_all(total) >= exits.every.total - 1
        included = exits.every.total - exits.transfers.total * (not has_transfers)
        pools = _pools(period.after, total, parts)
        for (amount, among), share in zip(pools, _shares_of_exits(pools, included), strict=True):
            known |= _on_exits(among, Paid(*(dated * share for dated in vars(exits).values())))
            rest |= _rest_of(period, amount - share * included, among)
    paid = {
        part: Paid(
            dated.benefits + rest[part].benefits,
            dated.redundancies + rest[part].redundancies,
            dated.transfers,
        )
        for part, dated in known.items()
    }
    if "benefits_paid" in given.by_group:
        shared = added([each.every for each in paid.values()]).amount
        moved = shared.sum() * shares_by(period.after, "benefits_paid", period.groups, shared) - shared
        first = min(paid, key=lambda part: part.is_long_term)
        benefits = paid[first].benefits + _in_the_middle(period, moved)
        paid[first] = Paid(benefits, paid[first].redundancies, paid[first].transfers)
    return paid
