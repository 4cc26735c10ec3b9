"""Finds where formulas can step within a year of age.

A test, `floor`, a lookup and a table all step when some quantity crosses a mark. If the quantity moves in a
straight line, the day of the crossing follows from its value and its speed. Otherwise it cannot be placed.
"""

import bisect
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from inputs import limits
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from valuation.basis.motion import STEPPED, TESTS, Line, Motion, Motions, scaled

Marks = Collection[float] | None  # None is every whole number
AGE, SERVICE = tree.name("age"), tree.name("service")


class Crossing(NamedTuple):
    """The formulas that find the day of a step. `kernels.service.pieces.Crossing` explains each field."""

    quantity: Node
    speed: Node
    mark: Node


def _most_in_a_year(motion: Motion, marks: Marks) -> float:
    """Returns the most marks that a quantity with this motion can cross in one year."""
    reach = max(-motion.least, motion.most)
    if marks is None:
        return math.ceil(reach) if reach < math.inf else reach
    ordered = sorted(marks)
    return max(bisect.bisect_left(ordered, mark + reach) - place for place, mark in enumerate(ordered))


def _only_on_whole(name: str, line: Line | None, marks: Marks) -> bool:
    """Returns whether the line crosses its marks only where this name, age or service, is whole."""
    if line is None or any(getattr(line, other) for other in {"age", "service", "years"} - {name}):
        return False
    crossed = [(mark - line.number) / getattr(line, name) for mark in ((0, 1) if marks is None else marks)]
    return all(math.isfinite(value) and abs(value - round(value)) < 1e-9 for value in crossed)


def _rising(quantity: Node, speed: Node, marks: Marks) -> Crossing:
    """Returns the crossing of a rising quantity, whose `mark` is the formula for the next mark above it."""
    if marks is None:
        return Crossing(quantity, speed, Node("+", (Node("floor", (quantity,)), tree.ONE)))
    following = zip([-math.inf, *sorted(marks)], [*sorted(marks), math.inf], strict=True)
    return Crossing(quantity, speed, Node("lookup", (quantity,), table=tuple(following)))


class Steps:
    """Collects the steps of some formulas."""

    def __init__(
        self, motions: Motions, table_marks: Callable[[int], Sequence[Marks]], pay_year: Node | None
    ) -> None:
        """`table_marks` gives the ages and the services at which a table changes, from its use.

        `pay_year` is a quantity that is whole whenever pay rises, unless that is on birthdays.
        """
        self._motions, self._table_marks, self._pay_year = motions, table_marks, pay_year
        self._marks: dict[tuple[int, bool], tuple[Node, Motion, Marks]] = {}
        self._seen: set[Node] = set()
        self.unplaced: list[Node] = []  # the parts that step on a day which cannot be found

    def add(self, formula: Node) -> None:
        for node in tree.walk(formula):
            if node.operation in STEPPED and node not in self._seen:
                self._seen.add(node)
                placed = [self._placed(quantity, marks) for quantity, marks in self._crossed_in(node)]
                self.unplaced += [] if all(placed) else [node]

    def _crossed_in(self, node: Node) -> Iterator[tuple[Node, Marks]]:
        """Yields each quantity on which this node steps, with the marks at which it does."""
        if node.operation in TESTS:
            yield self._meeting(*node.operands)
        elif node.operation == "read":
            yield from zip(node.operands, self._table_marks(int(node.number)), strict=True)
        else:
            yield node.operands[0], None if node.operation == "floor" else [key for key, _ in node.table[1:]]

    @staticmethod
    def _meeting(first: Node, second: Node) -> tuple[Node, Marks]:
        """Returns a quantity and a mark, such that it crosses the mark where the two formulas are equal."""
        for quantity, other in ((first, second), (second, first)):
            if other.operation == "number":
                return quantity, [other.number]
        return Node("-", (first, second)), [0.0]

    def _placed(self, quantity: Node, marks: Marks) -> bool:
        """Adds the cuts for this quantity, and returns False if their days cannot be found."""
        if marks is not None and not marks:
            return True
        motion = self._motions.of(quantity)
        if motion is None or (
            not motion.is_level and _most_in_a_year(motion, marks) > limits.STEPS_IN_A_YEAR
        ):
            return False
        self.cut_at(quantity, marks)
        # The quantity is straight only between its own corners and steps, so those are cut too.
        for part in tree.walk(quantity):
            if part.operation in ("min", "max"):
                self.cut_at(*self._meeting(*part.operands))
            elif (part.operation, part.name) == ("name", "pay") and self._pay_year is not None:
                self.cut_at(self._pay_year, None)
        return True

    def cut_at(self, quantity: Node, marks: Marks) -> None:
        """Adds a cut wherever the quantity crosses one of these marks. A level or curved one gives none."""
        motion, number = self._motions.of(quantity), self._motions.number_of(quantity)
        if motion is None or motion.is_level or (marks is not None and not marks):
            return
        if marks is not None and motion.line:
            marks = [mark for mark in marks if not _only_on_whole("age", motion.line, [mark])]
        elif _only_on_whole("age", motion.line, marks):
            return
        if marks is None or marks:
            # A quantity has one entry for "every whole number", and one for all its listed marks.
            key = number, marks is None
            earlier = self._marks[key][2] if key in self._marks else None
            self._marks[key] = quantity, motion, None if marks is None else {*(earlier or ()), *marks}

    @property
    def at_anniversaries(self) -> bool:
        """Whether something steps on every anniversary of hire."""
        return any(
            marks is None and abs(motion.most) == 1 and _only_on_whole("service", motion.line, marks)
            for _, motion, marks in self._marks.values()
        )

    @property
    def crossings(self) -> list[Crossing]:
        """Every crossing that `at_anniversaries` does not cover. A falling quantity is negated, to rise."""
        crossings, at_anniversaries = [], self.at_anniversaries
        for quantity, motion, marks in self._marks.values():
            if at_anniversaries and _only_on_whole("service", motion.line, marks):
                continue
            if motion.most > 0:
                crossings.append(_rising(quantity, motion.speed, marks))
            if motion.least < 0:
                opposite = None if marks is None else [-mark for mark in marks]
                crossings.append(
                    _rising(Node("-", (tree.ZERO, quantity)), scaled(motion, -1.0).speed, opposite)
                )
        return crossings

    @property
    def most_in_a_year(self) -> int:
        return int(sum(_most_in_a_year(motion, marks) for _, motion, marks in self._marks.values()))

    @property
    def last_service(self) -> float:
        """The most service at which the day of a cut depends on the date of hire, or −1 if none does."""
        return max(
            (
                max(marks) if marks and quantity.operation == "name" else math.inf
                for quantity, _, marks in self._marks.values()
                if "service" in tree.names_in(quantity)
            ),
            default=-1.0,
        )
