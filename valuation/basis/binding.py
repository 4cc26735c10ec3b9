"""Turns a formula's tree into steps, whose numbers and tables are data that the kernel reads as it runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from kernels.basis import faults
from kernels.service.formulas import Bands, Formula, Grid, Step
from kernels.service.pensions import Pension
from kernels.vector.data import Number, Table
from valuation.basis.formulas import EXACT, Formulas
from valuation.basis.motion import TESTS
from valuation.basis.object_cache import ObjectCache

_MOST_LISTED_BANDS = 16  # a longer lookup is searched by halves
_NEVER_FAIL = ("number", "+", "-", "min", "max", "floor", "<", "<=", "==", "if")
_NAMES_THAT_NEVER_FAIL = ("age", "service", "years", "age in piece", "retires at")


def level_name(rise: int) -> str:
    """Returns the name by which a formula reads the level of one of the plan's rises.

    The name has a space, so it cannot be the same as a name of the user's.
    """
    return f"rise {rise}"


def _lines(table: Sequence[tuple[float, float]]) -> tuple[Any, ...]:
    """Returns the data for `interpolate`: the first and last keys, and three lookups.

    The lookups give the key, the value and the slope at the start of each straight line.
    """
    keys, values = (np.array(column) for column in zip(*table, strict=True))
    slopes = np.r_[np.diff(values) / np.diff(keys), 0.0]
    lookups = (_bands([*zip(keys, column, strict=True)]) for column in (keys, values, slopes))
    return Number(keys[0]), Number(keys[-1]), *lookups


def _bands(table: Sequence[tuple[float, float]]) -> Any:
    """Returns the data for `lookup`: its (key, value) pairs, or if they are many, tables to search."""
    if len(table) <= _MOST_LISTED_BANDS:
        return tuple((Number(key), Number(value)) for key, value in table)
    halvings = math.ceil(math.log2(len(table)))
    keys, values = np.array([*table, *[(math.inf, table[-1][1])] * (2**halvings - len(table))]).T
    return Bands(Table.of(keys), Table.of(values), halvings)


class Binding:
    """Turns formulas into steps for one sex, class and cause, whose tables and annuities they read."""

    def __init__(
        self,
        formulas: Formulas,
        cache: ObjectCache,
        places: Mapping[str, tuple[str, int]],
        grid_of: Callable[[int], Grid] | None = None,
        annuity: Callable[[int], tuple[Pension, ...]] | None = None,
        goes_by_age: Callable[[int], bool] = bool,
    ) -> None:
        """`places` says which balance or level a name stands for.

        `grid_of` and `goes_by_age` take the use of a table. `annuity` takes the number of a basis.
        """
        self._places = places
        self._formulas, self._cache, self._steps = formulas, cache, dict[Node, Step]()
        self._goes_by_age, self._names = goes_by_age, dict[Node, frozenset[str]]()
        self._grid_of: Any = grid_of
        self._annuity: Any = annuity

    def formula(self, root: Node) -> Formula:
        nodes = tree.walk(root)
        for node in nodes:
            if node not in self._steps:
                self._steps.setdefault(node, self._step(node))
        return tuple(self._steps[node] for node in nodes)

    def _step(self, node: Node) -> Step:
        operands = tuple(self._steps[operand] for operand in node.operands)
        is_safe = node.operation in _NEVER_FAIL or (
            node.operation == "name" and node.name in _NAMES_THAT_NEVER_FAIL
        )
        may_fail = not is_safe or any(operand.may_fail for operand in operands)
        placed = self._places.get(node.name) if node.operation == "name" else None
        operation, detail = placed or (node.operation, self._detail(node))
        at_exit = self._tests_age(node) or operation == "increase"
        step = Step(operation, operands, detail, may_fail=may_fail, at_exit=at_exit)
        number = self._formulas.fallible.get(node.source)
        if number is None:
            return step
        return step._replace(fault=self._cache.number(node.source, faults.fault(faults.OPERATION, number)))

    def _tests_age(self, node: Node) -> bool:
        """Returns whether the node is a test that names `age`, or a lookup by age.

        The key of such a lookup names `age`, and may name `service` but nothing else.
        """
        operands = node.operands
        if (
            node.operation == "read"
            and operands[0] is not operands[1]
            and not self._goes_by_age(int(node.number))
        ):
            operands = operands[1:]
        name = {"name": [node.name], "average_pay": ["pay"], "annuity": ["annuity"]}.get(node.operation, [])
        names = self._names[node] = frozenset(name).union(*(self._names[operand] for operand in operands))
        has_one_key = node.operation in ("lookup", "interpolate") or (
            node.operation == "read" and len({*node.operands}) == 1
        )
        return "age" in names and (node.operation in TESTS or (has_one_key and names <= {"age", "service"}))

    def _detail(self, node: Node) -> Any:
        match node.operation:
            case "number":
                # These two are the parser's own, in tests and signs. A user's 0 or 1 is data.
                return node.number if node in (tree.ZERO, tree.ONE) else self._cache.number(node, node.number)
            case "name":
                return node.name.replace(" ", "_")
            case "column":
                return list[Any](self._formulas.columns).index(node.column)
            case "average_pay":
                return self._formulas.periods_as_written.index(int(node.number))
            case "lookup":
                key = ("bands", id(node.table))
                return self._cache.get_or_make(key, lambda: (node, _bands(node.table)))[1]
            case "interpolate":
                key = ("lines", id(node.table))
                return self._cache.get_or_make(key, lambda: (node, _lines(node.table)))[1]
            case "increase":
                return self._cache.get_or_make(("range", node), lambda: tuple(map(Number, node.table[0])))
            case "read":
                return self._grid_of(int(node.number))
            case "annuity":
                return self._annuity(int(node.number)), node.name == EXACT
        return None
