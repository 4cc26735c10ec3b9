"""Chooses the fixed increases at which a pension is valued, when a formula fixes its increase at the exit."""

import itertools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inputs import limits
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from valuation.basis.motion import TESTS
from valuation.basis.rises import typical_pension

_USUAL, _WIDEST = (0.0, 0.1), (-0.1, 0.2)
_ROUNDING = 1e-12
# The error is held to this share of a pension from the age of 40 at 4%, which lasts longer than most.
_TOLERANCE, _LONG_PENSION = 1e-7, typical_pension(40, 1 / 1.04)
_MOST_CHOICES = 8
_LONGEST = limits.RETIREMENT_AGE + 1.0
_OF_NAMES = {
    "age": (0.0, _LONGEST),
    "service": (0.0, _LONGEST),
    "years": (-_LONGEST, _LONGEST),
    "married": (0, 1),
}
_OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": lambda first, second: first * second if first and second else 0.0,
    "/": operator.truediv,
    "min": min,
    "max": max,
}


class Values(NamedTuple):
    """The values that a part of a formula can take.

    If `is_listed`, it is one of `numbers`. Otherwise it is anything from the least of them to the greatest.
    """

    numbers: frozenset[float]
    is_listed: bool = False


class FixedIncreases(NamedTuple):
    """The increases at which a pension is valued. Its value at any other is interpolated."""

    rates: tuple[float, ...]
    least: float  # this and `most` bound the increases for which the rates can be used
    most: float


_ANY = Values(frozenset({-math.inf, math.inf}))


def _values(node: Node, operands: list[Values]) -> Values:
    """Returns the values that the node can take, from those that its operands can."""
    if node.operation == "number":
        return Values(frozenset({node.number}), True)
    if node.operation in TESTS or (node.column and node.column.text is not None):
        return Values(frozenset({0.0, 1.0}), True)
    if node.operation in ("lookup", "interpolate"):
        return Values(frozenset(value for _, value in node.table), node.operation == "lookup")
    if node.operation == "name" and node.name in _OF_NAMES:
        return Values(frozenset(_OF_NAMES[node.name]))
    if node.operation == "floor":
        return Values(frozenset(np.floor([*operands[0].numbers]).tolist()), operands[0].is_listed)
    if node.operation == "if":
        operands = operands[1:]
        numbers = operands[0].numbers | operands[1].numbers
    elif node.operation in _OPERATIONS:
        first, second = (operand.numbers for operand in operands)
        if node.operation == "/" and min(second) <= 0 <= max(second):
            return _ANY
        numbers = frozenset(itertools.starmap(_OPERATIONS[node.operation], itertools.product(first, second)))
    else:
        return _ANY
    if any(map(math.isnan, numbers)):
        return _ANY
    if all(operand.is_listed for operand in operands) and len(numbers) <= _MOST_CHOICES:
        return Values(numbers, True)
    return Values(frozenset({min(numbers), max(numbers)}))


def _chebyshev_points(least: float, most: float) -> tuple[float, ...]:
    """Returns the fewest rates in this range from which a pension's value can be interpolated.

    The polynomial through them must be within the tolerance. Its error is greatest at the ends of the range.
    """
    value, ends = np.polynomial.Polynomial(_LONG_PENSION), np.array([least, most])
    for count in itertools.count(2):
        rates = (least + most) / 2 + (most - least) / 2 * np.polynomial.chebyshev.chebpts1(count)
        fitted = np.polynomial.Chebyshev.fit(rates, value(1 + rates), count - 1)
        if np.abs(fitted(ends) / value(1 + ends) - 1).max() < _TOLERANCE:
            break
    return tuple(rates.tolist())


def fixed_increases(formula: Node) -> FixedIncreases:
    """Returns the increases at which to value a pension whose increase is this formula.

    If the formula can give only a few values, those are used. Otherwise points are chosen across its range.
    """
    possible: dict[Node, Values] = {}
    for node in tree.walk(formula):
        possible[node] = _values(node, [possible[operand] for operand in node.operands])
    rates = sorted({round(rate, 14) for rate in possible[formula].numbers})
    least, most = rates[0], rates[-1]
    if not (possible[formula].is_listed and len(rates) <= _MOST_CHOICES and -0.5 <= least <= most < 1):
        least = least if _WIDEST[0] <= least <= _WIDEST[1] else _USUAL[0]
        most = most if least <= most <= _WIDEST[1] else max(_USUAL[1], least)
        rates = [least] if most - least < _ROUNDING else [*_chebyshev_points(least, most)]
    return FixedIncreases(tuple(rates), least - _ROUNDING, most + _ROUNDING)
