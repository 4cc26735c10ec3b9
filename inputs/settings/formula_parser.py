"""Parses a benefit formula into a checked tree. The text is never run as code."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from inputs import limits
from inputs.errors import InputError, shown, suggestion

NAMES = (
    "age",
    "service",
    "years",
    "pay",
    "final_pay",
    "career_pay",
    "career_average_pay",
    "contributions",
    "married",
)
FUNCTIONS = ("min", "max", "floor", "lookup", "average_pay")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMMA = "a comma is out of place. Write decimals with a point and no thousands marks."
_LANGUAGE = (
    "A formula has numbers, names, + - * / **, comparisons, and, or, not, a if test else b, and functions."
)


@dataclass(frozen=True, eq=False)
class Node:
    """`operation` is number, name, column, if, a function, or an operator as it is written."""

    operation: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    table: tuple[tuple[float, float], ...] = ()


ZERO, ONE = Node("number", number=0.0), Node("number", number=1.0)


def _choose(test: Node, then: Node, otherwise: Node) -> Node:
    return Node("if", (test, then, otherwise))


def walk(*roots: Node) -> list[Node]:
    """Every node once, operands before their users."""
    ordered: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        waiting = [operand for operand in pending[-1].operands if operand not in ordered]
        if waiting:
            pending.extend(waiting)
        else:
            ordered[pending.pop()] = None
    return list(ordered)


class Parser:
    """Parses the formulas of one plan, which share its named sub-formulas."""

    def __init__(self, definitions: Mapping[str, str], source: str = "settings") -> None:
        self._definitions = definitions
        self._source = source
        self._parsed: dict[str, Node] = {}
        self._open: list[str] = []
        self._place = ""
        for name in definitions:
            self._place = f"plan.formulas.{name}"
            if name in NAMES + FUNCTIONS or not name.isidentifier():
                raise self._error("this name is taken or is not a plain word. Choose another.")
            self._defined(name, 0)

    def parse(self, text: str, place: str, depth: int = 0) -> Node:
        outer, self._place = self._place, place
        if len(text) > limits.FORMULA_CHARACTERS:
            raise self._error(
                f"it is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. Shorten it."
            )
        line = " ".join(part.partition("#")[0] for part in text.splitlines()).strip()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(line, mode="eval")
        except (SyntaxError, ValueError) as error:
            if re.search(r"\d,0\d", line):
                raise self._error(_COMMA) from None
            raise self._error(
                f"{shown(text)} cannot be read: {getattr(error, 'msg', error)}. {_LANGUAGE}"
            ) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        node = self._node(tree.body, depth)
        self._place = outer
        return node

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._source}, {self._place}: {cause}")

    def _too_deep(self) -> InputError:
        return self._error(
            f"it nests deeper than the limit of {limits.FORMULA_NESTING}. Split it in [plan.formulas]."
        )

    def _defined(self, name: str, depth: int) -> Node:
        if name in self._open:
            raise self._error(
                f"{name} depends on itself ({' -> '.join([*self._open, name])}). Break the circle."
            )
        if name not in self._parsed:
            self._open.append(name)
            self._parsed[name] = self.parse(self._definitions[name], f"plan.formulas.{name}", depth)
            self._open.pop()
        return self._parsed[name]

    def _node(self, tree: ast.expr, depth: int) -> Node:
        if depth > limits.FORMULA_NESTING:
            raise self._too_deep()

        def child(branch: ast.expr) -> Node:
            return self._node(branch, depth + 1)

        match tree:
            case ast.Constant():
                return Node("number", number=self._number(tree))
            case ast.Name(id=name) if name in self._definitions:
                return self._defined(name, depth + 1)
            case ast.Name(id="final_pay"):
                return Node("average_pay", number=1)
            case ast.Name(id=name) if name in FUNCTIONS:
                raise self._error(f"{name} is a function. Write {name}(...).")
            case ast.Name(id=name):
                return Node("name" if name in NAMES else "column", name=name)
            case ast.BinOp() if type(tree.op) in _OPERATORS:
                return Node(_OPERATORS[type(tree.op)], (child(tree.left), child(tree.right)))
            case ast.UnaryOp(op=ast.Not()):
                return _choose(child(tree.operand), ZERO, ONE)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return Node("-" if isinstance(tree.op, ast.USub) else "+", (ZERO, child(tree.operand)))
            case ast.IfExp():
                return _choose(child(tree.test), child(tree.body), child(tree.orelse))
            case ast.BoolOp():
                return _joined([child(value) for value in tree.values], every=isinstance(tree.op, ast.And))
            case ast.Compare():
                sides = pairwise(child(side) for side in [tree.left, *tree.comparators])
                tests = [self._comparison(op, *pair) for op, pair in zip(tree.ops, sides, strict=True)]
                return tests[0] if len(tests) == 1 else _joined(tests, every=True)
            case ast.Call(func=ast.Name(id="lookup"), args=[key, ast.Dict() as table], keywords=[]):
                return Node("lookup", (child(key),), table=self._table(table))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, [child(argument) for argument in tree.args])
            case ast.Tuple():
                raise self._error(_COMMA)
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("^ is not allowed. Write a power as **.")
        raise self._error(f"{type(getattr(tree, 'op', tree)).__name__} is not allowed here. {_LANGUAGE}")

    def _number(self, tree: ast.expr | None) -> float:
        match tree:
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() as operand):
                return -self._number(operand)
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300 and math.isfinite(value):
                return float(value)
        raise self._error("only a plain, finite number is allowed here. Remove text and expressions from it.")

    def _table(self, tree: ast.Dict) -> tuple[tuple[float, float], ...]:
        table = {
            self._number(key): self._number(value) for key, value in zip(tree.keys, tree.values, strict=True)
        }
        if not table or len(table) < len(tree.keys):
            raise self._error(
                "a lookup table is empty or repeats a key. Write lookup(service, {0: 1, 3: 2})."
            )
        return tuple(sorted(table.items()))

    def _comparison(self, operator: ast.cmpop, left: Node, right: Node) -> Node:
        match operator:
            case ast.Lt() | ast.LtE():
                return Node("<" if isinstance(operator, ast.Lt) else "<=", (left, right))
            case ast.Gt() | ast.GtE():
                return Node("<" if isinstance(operator, ast.Gt) else "<=", (right, left))
            case ast.Eq():
                return Node("==", (left, right))
            case ast.NotEq():
                return _choose(Node("==", (left, right)), ZERO, ONE)
        raise self._error("only <, <=, >, >=, == and != compare. Use one of them.")

    def _call(self, name: str, arguments: list[Node]) -> Node:
        if name in ("min", "max") and len(arguments) >= 2:
            node = arguments[0]
            for argument in arguments[1:]:
                node = Node(name, (node, argument))
            return node
        if name == "floor" and len(arguments) == 1:
            return Node("floor", tuple(arguments))
        if name == "average_pay" and len(arguments) == 1:
            years = arguments[0].number
            if (
                arguments[0].operation == "number"
                and years.is_integer()
                and 1 <= years <= limits.AVERAGING_YEARS
            ):
                return Node("average_pay", number=years)
        usage = {
            "min": "min(a, b)",
            "max": "max(a, b)",
            "floor": "floor(a)",
            "lookup": "lookup(service, {0: 1, 3: 2})",
            "average_pay": f"average_pay(5), with a whole number of years from 1 to {limits.AVERAGING_YEARS}",
        }
        if name not in usage:
            raise self._error(f"unknown function {name}. {suggestion(name, FUNCTIONS)}")
        raise self._error(f"{name} has the wrong arguments. Write {usage[name]}.")


def _joined(tests: list[Node], every: bool) -> Node:
    """`and` or `or` as nested choices, so that a later test matters only if it is reached."""
    node = ONE if every else ZERO
    for test in reversed(tests):
        node = _choose(test, node, ZERO) if every else _choose(test, ONE, node)
    return node
