"""Parses a formula into a checked tree. The text is never run as code."""

import ast
import datetime
import math
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeGuard

from inputs import limits
from inputs.errors import InputError, setting_error, shown, suggestion
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import ONE, ZERO, Column, Node, choose, joined
from inputs.settings.formula_words import CALLED, FUNCTIONS, NAMES, NOT_FOR_LEVELS, UNLESS_A_TABLE, USAGE

_DATE_COLUMNS = ("birth_date", "hire_date", "join_date", "spouse_birth_date")
# Settings of the first release may read this as a number, so it is a date only beside a date or a column.
_MAY_BE_A_DATE = "pension_start_date"
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMMA = "a comma is out of place. Write decimals with a point and no thousands marks."
_LANGUAGE = (
    "A formula has numbers, names, + - * / **, comparisons, and, or, not, a if test else b, and functions."
)
_COMMON_MISTAKES = {
    r"\d,0\d": _COMMA,
    r"(?<![<>=!])=(?!=)": "= does not compare. Write == for equal, or <= and >=.",
}
_TEXT = r""""[^"\n]*"|'[^'\n]*'"""
_CLASS = "_lass"  # stands in for the column `class`, which Python keeps for itself
_SHOWN_AROUND = 40
_NAMED_IN_MESSAGES = ("/", "**", "lookup", "table", "column", "<", "<=", "==", "floor", "annuity", "discount")


@dataclass(frozen=True)
class _Reading:
    """The setting whose formula is being parsed, and its text on one line, for error messages."""

    place: str
    line: str = ""


class Parser:
    """Parses the formulas of one plan, which share its named sub-formulas and tables."""

    def __init__(
        self,
        definitions: Mapping[str, str],
        tables: Collection[str] = (),
        source: str = "settings",
        indices: Collection[str] = (),
        balances: Collection[str] = (),
        bases: Collection[str] = (),
    ) -> None:
        self._definitions, self._tables, self._source = definitions, tables, source
        self._names, self._bases = (*NAMES, *indices, *balances), [*bases]
        self._parsed: dict[str, Node] = {}
        self._being_parsed: list[str] = []
        self._locations: dict[Node, str] = {}
        for section, names, taken in (
            ("plan.formulas", definitions, ()),
            ("tables", tables, (*definitions, *CALLED)),
            ("assumptions.indices", indices, (*definitions, *tables, *NOT_FOR_LEVELS)),
            ("plan.balances", balances, (*definitions, *tables, *NOT_FOR_LEVELS, *indices)),
        ):
            for name in names:
                self._reading = _Reading(f"{section}.{name}")
                if name in (*NAMES, *FUNCTIONS, *taken) or not name.isidentifier():
                    raise self._error("this name is taken or is not a plain word. Choose another.")
        self._reading = _Reading("")
        for name in definitions:
            self._defined(name, 0)

    def parse(self, text: str, place: str, depth: int = 0) -> Node:
        """Returns the tree of one formula. `place` is the setting that gives it, for error messages."""
        outer, self._reading = self._reading, _Reading(place)
        if len(text) > limits.FORMULA_CHARACTERS:
            raise self._error(
                f"it is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. Shorten it."
            )
        uncommented = re.sub(rf"({_TEXT})|#.*", lambda match: match[1] or "", text)
        line = " ".join(part.strip() for part in uncommented.splitlines()).strip()
        self._reading = _Reading(place, line)
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = ast.parse(
                    re.sub(rf"({_TEXT})|\bclass\b", lambda match: match[1] or _CLASS, line), mode="eval"
                )
        except (SyntaxError, ValueError) as error:
            column = (getattr(error, "offset", 0) or len(line) + 1) - 1
            cause = f"{shown(text)} cannot be read: {getattr(error, 'msg', error)}. {_LANGUAGE}"
            hints = [hint for pattern, hint in _COMMON_MISTAKES.items() if re.search(pattern, line)]
            raise self._error(hints[0] if hints else cause, column) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        node = self._node(parsed.body, depth)
        self._reading = outer
        return node

    def parse_columns(self, text: str, place: str) -> Node:
        """Parses a formula in which the name of an index or a balance means a census column."""
        names, self._names = self._names, NAMES
        try:
            return self.parse(text, place)
        finally:
            self._names = names

    def cure_for(self, name: str, columns: Collection[str], only_columns: bool) -> str:
        """Returns advice for a name in a formula that is neither built in nor a column of the census."""
        if name in (*CALLED, *UNLESS_A_TABLE) and not only_columns:
            return f"It is a function: write {USAGE[name]}."
        known = [*columns] if only_columns else [*self._names, *self._definitions, *self._tables, *columns]
        # Do not offer the index `medical` for `medical_cost`: that advice would give a wrong figure.
        parts = {*name.split("_")} & {*self._names} - {*NAMES}
        cure = suggestion(name, [candidate for candidate in known if candidate not in parts])
        mapping = f' If the census has another header for it, set [census] columns.{name} = "HEADER".'
        return cure + mapping * (not cure.startswith("Did you mean"))

    def error_at(self, node: Node, cause: str) -> InputError:
        """Returns an error that points at `node` in its formula, for a name that parsed but proves wrong."""
        place, _, pointer = self._locations[node].partition("\n")
        return setting_error(self._source, place, f"{cause}\n{pointer}")

    def _pointer(self, at: ast.AST | int) -> str:
        """Returns two lines for a message: the formula's text around `at`, and a ^ under that place."""
        line = self._reading.line
        column = (
            at
            if isinstance(at, int)
            else len(line.encode()[: getattr(at, "col_offset", 0)].decode(errors="ignore"))
        )
        first = max(column - _SHOWN_AROUND, 0)
        before = "..." * (first > 0) + line[first:column]
        after = line[column : column + _SHOWN_AROUND] + "..." * (len(line) > column + _SHOWN_AROUND)
        return f"\n    {before}{after}\n    {' ' * len(before)}^"

    def _error(self, cause: str, at: ast.AST | int | None = None) -> InputError:
        return setting_error(
            self._source, self._reading.place, f"{cause}{'' if at is None else self._pointer(at)}"
        )

    def _with_source(self, node: Node, at: ast.expr) -> Node:
        """Returns the node with its setting and its text attached, if a message may need to name it.

        That is so for an operation that can fail for a member, or whose step cannot be placed in the year.
        """
        if node.operation not in _NAMED_IN_MESSAGES:
            return node
        text = self._reading.line.encode()[at.col_offset : at.end_col_offset].decode(errors="ignore")
        if len(text) > 2 * _SHOWN_AROUND:
            text = f"{text[:_SHOWN_AROUND]}...{text[-_SHOWN_AROUND:]}"
        return replace(node, source=(self._reading.place, text))

    def _with_location(self, node: Node, at: ast.expr) -> Node:
        """Attaches the node's source, and records where it stands in its formula for `error_at`."""
        node = self._with_source(node, at)
        self._locations[node] = self._reading.place + self._pointer(at)
        return node

    def _too_deep(self) -> InputError:
        return self._error(
            f"it nests deeper than the limit of {limits.FORMULA_NESTING}. Split it in [plan.formulas]."
        )

    def _defined(self, name: str, depth: int) -> Node:
        """Returns the tree of a named formula, which is parsed only once.

        A circular definition is an error.
        """
        if name in self._being_parsed:
            raise self._error(
                f"{name} depends on itself ({' -> '.join([*self._being_parsed, name])}). Break the circle."
            )
        if name not in self._parsed:
            self._being_parsed.append(name)
            self._parsed[name] = self.parse(self._definitions[name], f"plan.formulas.{name}", depth)
            self._being_parsed.pop()
        return self._parsed[name]

    def _node(self, part: ast.expr, depth: int) -> Node:
        if depth > limits.FORMULA_NESTING:
            raise self._too_deep()

        def child(branch: ast.expr) -> Node:
            return self._node(branch, depth + 1)

        match part:
            case ast.Constant(value=str()):
                raise self._error('text can only be compared with a census column, as in class == "A".', part)
            case ast.Constant():
                return tree.number(self._number(part))
            case ast.Name():
                return self._name(part, depth)
            case ast.BinOp() if type(part.op) in _OPERATORS:
                operands = child(part.left), child(part.right)
                return self._with_source(Node(_OPERATORS[type(part.op)], operands), part)
            case ast.UnaryOp(op=ast.Not()):
                return choose(child(part.operand), ZERO, ONE)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return Node("-" if isinstance(part.op, ast.USub) else "+", (ZERO, child(part.operand)))
            case ast.IfExp():
                return choose(child(part.test), child(part.body), child(part.orelse))
            case ast.BoolOp():
                return joined([child(value) for value in part.values], every=isinstance(part.op, ast.And))
            case ast.Compare():
                sides = pairwise([part.left, *part.comparators])
                tests = [
                    self._comparison(op, *pair, depth + 1, part)
                    for op, pair in zip(part.ops, sides, strict=True)
                ]
                return tests[0] if len(tests) == 1 else joined(tests, every=True)
            case ast.Call(func=ast.Name(id="lookup"), args=[key, ast.Dict() as table], keywords=[]):
                return self._with_source(
                    Node("lookup", (child(key),), table=self._bands(table, "lookup")), part
                )
            case ast.Call(func=ast.Name(id="lookup"), args=[key, ast.Name(id=name)], keywords=[]) if (
                name in self._tables
            ):
                return self._with_location(Node("table", (child(key),), name=name), part)
            case ast.Call(func=ast.Name(id="interpolate"), args=[key, ast.Dict() as table], keywords=[]):
                return Node("interpolate", (child(key),), table=self._bands(table, "interpolate"))
            case ast.Call(
                func=ast.Name(id="annuity"), args=[age, ast.Constant() | ast.Name() as basis], keywords=[]
            ):
                return self._with_location(Node("annuity", (child(age),), number=self._basis(basis)), part)
            case ast.Call(func=ast.Name(id=name)) if name not in (*USAGE, *self._tables):
                raise self._error(
                    f"unknown function {name}. {suggestion(name, [*USAGE, *self._tables])}", part
                )
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                self._check_commas(part)
                return self._with_location(
                    self._call(name, [child(argument) for argument in part.args], part), part
                )
            case ast.Tuple():
                raise self._error(_COMMA, part.elts[-1] if part.elts else part)
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("^ is not allowed. Write a power as **.", part.right)
        at = part.right if isinstance(part, ast.BinOp) else part
        raise self._error(f"{type(getattr(part, 'op', part)).__name__} is not allowed here. {_LANGUAGE}", at)

    def _check_commas(self, call: ast.Call) -> None:
        """Refuses a thousands mark in a call. min(pay, 150,000) would parse as the least of three numbers."""
        gaps = [
            (right.col_offset - (left.end_col_offset or 0), left, right)
            for left, right in pairwise(call.args)
        ]
        for gap, left, right in gaps:
            if gap == 1 and isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
                padded = right.value == 0 and (right.end_col_offset or 0) - right.col_offset == 3
                if padded or (any(other > 1 for other, _, _ in gaps) and ast.unparse(call.func) != "date"):
                    raise self._error(_COMMA, right)

    def _name(self, part: ast.Name, depth: int) -> Node:
        name = part.id
        if name in self._definitions:
            return self._defined(name, depth + 1)
        if name in FUNCTIONS:
            raise self._error(f"{name} is a function. Write {name}(...).", part)
        if name in self._tables:
            return self._with_location(Node("table", name=name), part)
        if name in self._names:
            return self._with_location(
                Node("average_pay", number=1) if name == "final_pay" else tree.name(name), part
            )
        return self._column(part)

    def _is_column(self, part: ast.expr) -> TypeGuard[ast.Name]:
        return isinstance(part, ast.Name) and part.id not in (*self._names, *self._definitions, *self._tables)

    def _column(self, part: ast.expr, is_date: bool = False, text: str | None = None) -> Node:
        if not self._is_column(part):
            example = "hire_date < date(2007, 9, 1)" if is_date else 'class == "A"'
            kind = "a date" if is_date else "text"
            raise self._error(f"{kind} can only be compared with a census column, as in {example}.", part)
        name = "class" if part.id == _CLASS else part.id
        return self._with_location(Node("column", name=name, column=Column(name, is_date, text)), part)

    def _number(self, part: ast.expr | None) -> float:
        match part:
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() as operand):
                return -self._number(operand)
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300 and math.isfinite(value):
                return float(value)
        raise self._error(
            "only a plain, finite number is allowed here. Remove text and expressions from it.", part
        )

    def _bands(self, part: ast.Dict, function: str) -> tuple[tuple[float, float], ...]:
        table = {
            self._number(key): self._number(value) for key, value in zip(part.keys, part.values, strict=True)
        }
        if not table or len(table) < len(part.keys):
            raise self._error(f"a lookup table is empty or repeats a key. Write {USAGE[function]}.", part)
        return tuple(sorted(table.items()))

    def _basis(self, part: ast.expr) -> int:
        """Returns the number, from 1, of the plan's basis that this argument names."""
        name = getattr(part, "value", None)
        if not isinstance(name, str):
            raise self._error(f"annuity has the wrong arguments. Write {USAGE['annuity']}.", part)
        if name not in self._bases:
            cure = f"{suggestion(name, self._bases)} Or add" if self._bases else "Add"
            raise self._error(
                f"the plan has no basis {shown(name)}. {cure} [plan.bases.NAME] with interest and mortality.",
                part,
            )
        return self._bases.index(name) + 1

    def _is_date(self, part: ast.expr) -> bool:
        match part:
            case ast.Call(func=ast.Name(id="date")):
                return True
            case ast.Name(id=name):
                return name in _DATE_COLUMNS and name not in self._definitions
        return False

    def _date(self, part: ast.expr) -> Node:
        if isinstance(part, ast.Constant):
            raise self._error("a date is compared with a date. Write it as date(2007, 9, 1).", part)
        if not (isinstance(part, ast.Call) and self._is_date(part)):
            return self._column(part, is_date=True)
        try:
            year, month, day = (self._number(argument) for argument in part.args)
            date = datetime.date(int(year), int(month), int(day))
        except (ValueError, OverflowError):
            date = datetime.date.min
        if not 1800 <= date.year <= 2200:
            raise self._error(f"date has the wrong arguments. Write {USAGE['date']}.", part)
        return Node("date", number=date.toordinal())

    def _comparison(
        self, operator: ast.cmpop, left: ast.expr, right: ast.expr, depth: int, at: ast.expr
    ) -> Node:
        """Returns the tree of one comparison of numbers, dates or text, using only <, <= and ==."""
        if (
            isinstance(operator, ast.In | ast.NotIn)
            and isinstance(right, ast.List | ast.Tuple)
            and right.elts
        ):
            among = joined(
                [self._comparison(ast.Eq(), left, choice, depth, at) for choice in right.elts], every=False
            )
            return among if isinstance(operator, ast.In) else choose(among, ZERO, ONE)
        columns = [side.id for side in (left, right) if self._is_column(side)]
        dates = (
            self._is_date(left) or self._is_date(right) or (len(columns) == 2 and _MAY_BE_A_DATE in columns)
        )
        for column, other in () if dates else ((left, right), (right, left)):
            if isinstance(other, ast.Constant) and isinstance(other.value, str):
                if not isinstance(operator, ast.Eq | ast.NotEq):
                    raise self._error(
                        "text is compared only with ==, != and in [...]. Use one of them.", other
                    )
                equal = self._column(column, text=other.value.strip())
                return equal if isinstance(operator, ast.Eq) else choose(equal, ZERO, ONE)
        first, second = (self._date(side) if dates else self._node(side, depth) for side in (left, right))
        match operator:
            case ast.Lt() | ast.LtE():
                return self._with_source(
                    Node("<" if isinstance(operator, ast.Lt) else "<=", (first, second)), at
                )
            case ast.Gt() | ast.GtE():
                return self._with_source(
                    Node("<" if isinstance(operator, ast.Gt) else "<=", (second, first)), at
                )
            case ast.Eq():
                return self._with_source(Node("==", (first, second)), at)
            case ast.NotEq():
                return choose(self._with_source(Node("==", (first, second)), at), ZERO, ONE)
        raise self._error("only <, <=, >, >=, ==, != and in [...] compare. Use one of them.", right)

    def _call(self, name: str, arguments: list[Node], at: ast.expr) -> Node:
        if name in ("min", "max") and len(arguments) >= 2:
            node = arguments[0]
            for argument in arguments[1:]:
                node = Node(name, (node, argument))
            return node
        if name in self._tables and len(arguments) in (1, 2):
            return Node("table", tuple(arguments), name=name)
        if (name, len(arguments)) in (("floor", 1), ("annuity", 1), ("discount", 1), ("year", 0)):
            return Node(name, tuple(arguments))
        if name == "optional" and [argument.operation for argument in arguments] == ["column", "number"]:
            column = Column(arguments[0].name, default=arguments[1].number)
            if arguments[0].column == Column(column.name):
                return Node("column", name=column.name, column=column)
        if name == "ceil" and len(arguments) == 1:
            return Node("-", (ZERO, self._with_source(Node("floor", (Node("-", (ZERO, *arguments)),)), at)))
        if name == "average_pay" and len(arguments) == 1:
            years = arguments[0].number
            if (
                arguments[0].operation == "number"
                and years.is_integer()
                and 1 <= years <= limits.AVERAGING_YEARS
            ):
                return Node("average_pay", number=years)
        usage = f"{name}(key), or {name}(age, service)" if name in self._tables else USAGE[name]
        raise self._error(f"{name} has the wrong arguments. Write {usage}.", at)
