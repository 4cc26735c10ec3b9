"""Finds how each part of a formula moves as the day of the exit gets later."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node

TESTS = ("<", "<=", "==")
# These operations are level, except for a step where an operand crosses a mark, such as a lookup's key.
STEPPED = (*TESTS, "floor", "lookup", "read")


class Line(NamedTuple):
    """The coefficients of a part that is a plain sum of these names and a number."""

    age: float = 0.0
    service: float = 0.0
    years: float = 0.0
    number: float = 0.0

    def plus(self, other: "Line") -> "Line":
        return Line._make(first + second for first, second in zip(self, other, strict=True))

    def times(self, factor: float) -> "Line":
        return Line._make(coefficient * factor for coefficient in self)


class Motion(NamedTuple):
    """How a part of a formula moves between its steps: in a straight line, or not at all."""

    speed: Node = tree.ZERO  # a formula for its rise in a year
    least: float = 0.0  # the lowest speed that it can have
    most: float = 0.0  # the highest
    is_fixed: bool = False  # it has one value all through a member's career
    line: Line | None = None

    @property
    def is_level(self) -> bool:
        return self.least == self.most == 0


FIXED, LEVEL = Motion(is_fixed=True), Motion()


def _steady(speed: float, is_fixed: bool = False, line: Line | None = None) -> Motion:
    """Returns the motion at one known speed."""
    return Motion(tree.ONE if speed == 1 else tree.number(speed), speed, speed, is_fixed, line)


def _along(line: Line) -> Motion:
    speed = line.age + line.service + line.years
    return _steady(speed, speed == 0, line)


_OF_NAMES = {
    "age": _along(Line(age=1.0)),
    "age in piece": _along(Line(age=1.0)),
    "service": _along(Line(service=1.0)),
    "years": _along(Line(years=1.0)),
    "retires at": FIXED,
    "pay": LEVEL,
    "married": LEVEL,
}


def _added(first: Motion, second: Motion) -> Motion:
    if first.line and second.line:
        return _along(first.line.plus(second.line))
    least, most = first.least + second.least, first.most + second.most
    if least == most:
        return _steady(least, first.is_fixed and second.is_fixed)
    return Motion(Node("+", (first.speed, second.speed)), least, most)


def scaled(motion: Motion, factor: float) -> Motion:
    if motion.line:
        return _along(motion.line.times(factor))
    if motion.least == motion.most or not factor:
        return _steady(motion.least * factor if factor else 0.0, motion.is_fixed)
    least, most = sorted((motion.least * factor, motion.most * factor))
    return Motion(Node("*", (motion.speed, tree.number(factor))), least, most)


def _product(node: Node, first: Motion, second: Motion) -> Motion | None:
    """Returns the motion of a product or a quotient, or None if it is a curve.

    It is straight only if one factor is fixed, or both are level. A divisor must not move.
    """
    divides = node.operation == "/"
    choices = [(first, second, node.operands[1]), *[(second, first, node.operands[0])] * (not divides)]
    for moving, factor, _ in choices:
        if factor.line and not any(factor.line[:-1]) and (factor.line.number or not divides):
            return scaled(moving, 1.0 / factor.line.number if divides else factor.line.number)
    if first.is_level and second.is_level:
        return FIXED if first.is_fixed and second.is_fixed else LEVEL
    for moving, factor, operand in choices:
        if factor.is_fixed:
            return Motion(Node(node.operation, (moving.speed, operand)), -math.inf, math.inf)
    return None


def _chosen(test: Node, then: Motion, otherwise: Motion) -> Motion:
    """Returns the motion of a part that follows one of two motions, as the test decides."""
    least, most = min(then.least, otherwise.least), max(then.most, otherwise.most)
    return (
        _steady(least)
        if least == most
        else Motion(tree.choose(test, then.speed, otherwise.speed), least, most)
    )


def _motion(node: Node, operands: list[Motion]) -> Motion | None:
    match node.operation:
        case "number":
            return _along(Line(number=node.number))
        case "name":
            return _OF_NAMES.get(node.name)
        case "average_pay" | "annuity" | "discount":
            return None
        case "+":
            return _added(*operands)
        case "-":
            return _added(operands[0], scaled(operands[1], -1.0))
        case "*" | "/":
            return _product(node, *operands)
    if all(operand.is_fixed for operand in operands):
        return FIXED
    if node.operation in STEPPED or all(operand.is_level for operand in operands):
        return LEVEL
    match node.operation:
        case "if":
            return _chosen(node.operands[0], *operands[1:])
        case "min":
            return _chosen(Node("<", node.operands), *operands)
        case "max":
            return _chosen(Node("<", node.operands[::-1]), *operands)
    return None


class Motions:
    """Finds and keeps the motion of any part of the plan's formulas.

    The motion is None for a curve, such as that of `final_pay`.
    """

    def __init__(self) -> None:
        self._motions: dict[Node, Motion | None] = {}
        self._numbers: dict[Node, int] = {}
        self._distinct: dict[Hashable, int] = {}

    def of(self, part: Node) -> Motion | None:
        for node in tree.walk(part) if part not in self._motions else ():
            if node not in self._motions:
                known = [motion for operand in node.operands if (motion := self._motions[operand])]
                self._motions[node] = _motion(node, known) if len(known) == len(node.operands) else None
                key = tree.meaning(node, self._numbers)
                self._numbers[node] = self._distinct.setdefault(key, len(self._distinct))
        return self._motions[part]

    def number_of(self, part: Node) -> int:
        """Returns a number for the part, which is the same for all parts that are written alike."""
        self.of(part)
        return self._numbers[part]
