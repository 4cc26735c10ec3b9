"""Balances, which are credited and grow while the member is in service. Their contributions are the first."""

from typing import NamedTuple

from kernels.service.formulas import Formula
from kernels.service.interest import Interest
from kernels.vector.operations import clip

CONTRIBUTIONS = 0  # the place of that balance
Amounts = tuple[float, ...]  # one for each balance of the plan


class Balance(NamedTuple):
    credit: Formula | None  # a yearly rate
    growth: Interest


class Balances(NamedTuple):
    whole: Amounts
    by_horizon: tuple[Amounts, ...]  # what had been credited by each horizon, with its growth since


def paid_in(rate: float, time: float, until: float) -> float:
    """What is paid at a yearly rate over this time, leaving out what comes after `until`."""
    return rate * clip(until, 0.0, time)


def balance_in_middle(balance: float, paid: float, growth: tuple[float, float]) -> float:
    """Returns the balance that an exit in the middle of a piece takes.

    `paid` is what was credited in the first half, and it gets no growth. `growth` has the factor for each
    half of the piece.
    """
    return balance * growth[0] + paid


def balance_at_end(balance: float, paid: float, growth: tuple[float, float]) -> float:
    """Returns the balance at the end of a piece. What was `paid` in the piece grows from its middle."""
    return balance_in_middle(balance, paid, growth) * growth[1]


def present_value(rate: float, length: float, first: float, last: float, share: float = 1.0) -> float:
    """The value of the contributions in a piece, or in the first share of it.

    `first` and `last` are D at the two ends of the piece, and D is a straight line between them.
    """
    return rate * (length * share) * (first + (last - first) * (share * 0.5))
