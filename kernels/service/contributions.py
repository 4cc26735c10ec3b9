"""The member's own contributions: their balance with refund interest, and the value of those to come."""

from kernels.service.interest import exp
from kernels.vector.operations import clip


def paid_in(rate: float, time: float, until: float) -> float:
    """What is paid at a yearly rate over this time, leaving out what comes after `until`."""
    return rate * clip(until, 0.0, time)


def balance_in_middle(balance: float, paid: float, length: float, force: float) -> float:
    """An exit in the middle of a piece takes what was `paid` in its first half, with no interest."""
    return balance * exp(force * (length * 0.5)) + paid


def balance_at_end(balance: float, paid: float, length: float, force: float) -> float:
    """What was `paid` in the whole piece earns interest from its middle."""
    return balance_in_middle(balance, paid, length, force) * exp(force * (length * 0.5))


def present_value(rate: float, length: float, first: float, last: float, share: float = 1.0) -> float:
    """The value of the contributions in a piece, or in the first share of it.

    `first` and `last` are D at the two ends of the piece, and D is a straight line between them.
    """
    return rate * (length * share) * (first + (last - first) * (share * 0.5))
