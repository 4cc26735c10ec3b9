"""A plan's formulas, parsed and checked, with what they need from the census and the tables."""

import contextlib
import dataclasses
import datetime
import math
from collections.abc import Hashable, Iterator

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import InputError
from inputs.files import dates
from inputs.settings import formula_tree as tree
from inputs.settings.formula_parser import Parser
from inputs.settings.formula_tree import Column, Node
from inputs.settings.sections import Benefit, Settings
from inputs.settings.table_forms import within
from kernels.basis.layout import FORMULA_TABLES

EXACT = "exact"
_AT_EXIT = ("name", "average_pay", "annuity", "read")
_FALLIBLE = ("/", "**", "lookup", "read", "column")
_OF_LEAVERS = ("pension_increase", "death_grant")
_OF_BENEFIT = ("amount", "eligible", "start_age", "term_years", "pension_increase", "death_grant")


class Formulas:
    """`trees` is by text, since a text means the same wherever it stands."""

    def __init__(self, settings: Settings, source: str) -> None:
        self._settings, plan = settings, settings.plan
        self.parser = Parser(plan.formulas, settings.tables, source)
        self.tables = [name for name, spec in settings.tables.items() if not _is_series(spec)]
        self.trees: dict[str, Node] = {}
        self.columns: dict[Column, Node] = {}  # with the node that first names each
        self.one_key: dict[str, Node] = {}  # the tables that are read by a single key, likewise
        self.tables_of_rates: set[str] = set()  # those that the formula of a decrement reads
        self.of_leavers: set[str] = set()  # the columns of formulas that can read nothing else
        self.new_year_in = dates.years_until(
            dates.next_day("01-01", settings.valuation_date), settings.valuation_date
        )
        self.written: list[Node] = []  # every node, as it was parsed
        self._errors: list[str] = []
        self._lowered_nodes: dict[Node, Node] = {}  # so that formulas which share a part still do

        for benefit in plan.benefits:
            for key in _OF_BENEFIT:
                self._add(getattr(benefit, key), key, f"{key} of the benefit {benefit.name!r}")
        for key in ("member_contribution", "pension_increase", "death_grant"):
            self._add(getattr(plan, key), key, f"plan.{key}")
        for cause in settings.assumptions.decrements:
            for part in within(getattr(settings.assumptions, cause)):
                if isinstance(part, dict):
                    self._add(part.get("formula"), cause, f"assumptions.{cause}")
        if self._errors:
            raise InputError("\n".join(dict.fromkeys(self._errors)))
        self.nodes = tree.walk(*self.trees.values())
        self.names = tree.names_in(*self.trees.values())
        periods = (int(node.number) for node in self.nodes if node.operation == "average_pay")
        self.periods_as_written = [*dict.fromkeys(periods)]
        self.periods = sorted(self.periods_as_written)
        # The operations that can fail for a member, and the number of each in that list.
        self.operations = [
            *{
                node.source: node for node in self.nodes if node.source and node.operation in _FALLIBLE
            }.values()
        ]
        self.fallible = {node.source: number for number, node in enumerate(self.operations)}
        if _distinct_operations(self.nodes) > limits.FORMULA_STEPS:
            cause = f"the plan's formulas pass the limit of {limits.FORMULA_STEPS:,} operations"
            raise InputError(f"{source}: {cause}. Simplify them.")

    @property
    def reads_pay(self) -> bool:
        return bool(self.periods or self.names & {"pay", "career_pay", "career_average_pay"})

    def of(self, benefit: Benefit | None, key: str) -> Node | None:
        """A benefit's own formula, or else the plan's. None if the setting is not a formula."""
        own = getattr(benefit, key, None)
        text = getattr(self._settings.plan, key, None) if own is None else own
        if not isinstance(text, str):
            return None
        if key == "death_grant":
            return _on_pension(self.trees[text])
        return (
            tree.rewritten(self.trees[text], _exact)
            if benefit and benefit.has_exact_ages
            else self.trees[text]
        )

    @contextlib.contextmanager
    def _collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._errors.append(str(error))

    def _add(self, text: object, key: str, place: str) -> None:
        if not isinstance(text, str):
            return
        with self._collecting():
            parsed = self.parser.parse(text, place)
            self.written += tree.walk(parsed)
            for node in tree.walk(parsed):
                self._check(node, key, place)
                if node.column and (key, node.name) != ("death_grant", "pension"):
                    self.columns.setdefault(node.column, node)
                    self.of_leavers |= {node.name} if key in _OF_LEAVERS else set()
            self.trees[text] = tree.rewritten(
                parsed, lambda node: self._lowered_nodes.setdefault(node, self._lowered(node))
            )

    def _check(self, node: Node, key: str, place: str) -> None:
        at_exit = node.operation in ("name", "average_pay", "annuity", "table", "year")
        if at_exit and key in _OF_LEAVERS:
            also = ", and pension" * (key == "death_grant")
            raise self.parser.error_at(
                node,
                f"{place} is also for those who have left service. It can read only census columns{also}.",
            )
        if key == "member_contribution" and (node.operation == "annuity" or node.name == "contributions"):
            cause = (
                "it cannot depend on contributions, which it makes up" if node.name else "it has no annuity"
            )
            raise self.parser.error_at(node, f"{cause}. Remove that name from {place}.")
        if (
            node.operation == "table"
            and _is_series(self._settings.tables[node.name])
            and (len(node.operands) > 1 or any(own.operation == "name" for own in node.operands))
        ):
            cause = f"{node.name} goes by calendar year. Write just {node.name}, or {node.name}(year() - 1)."
            raise self.parser.error_at(node, cause)
        if node.operation == "table" and key in CAUSES:
            self.tables_of_rates.add(node.name)
        if node.operation == "table" and len(node.operands) == 1:
            self.one_key.setdefault(node.name, node)

    def _lowered(self, node: Node) -> Node:
        """Dates become years from the valuation date, and tables are read by their use."""
        today = self._settings.valuation_date
        if node.operation == "date":
            return tree.number(dates.years_until(datetime.date.fromordinal(int(node.number)), today))
        if node.operation == "year":
            # A hair is added, so that rounding cannot put 1 January in the year before.
            new_year = dates.years_until(datetime.date(today.year, 1, 1), today)
            time = Node("+", (tree.name("years"), tree.number(today.year - new_year + 1e-9)))
            return Node("floor", (time,), name="year")
        if node.operation != "table":
            return node
        spec = self._settings.tables[node.name]
        if _is_series(spec):
            year = (
                Node("floor", node.operands[:1], source=node.source)
                if node.operands
                else self._lowered(Node("year"))
            )
            known = sorted((float(key), value) for key, value in spec["by_year"].items())
            beyond = Node("max", (Node("-", (year, tree.number(known[-1][0]))), tree.ZERO))
            value = Node("lookup", (year,), table=((-math.inf, known[0][1]), *known[1:]), source=node.source)
            return (
                Node("*", (value, Node("**", (tree.number(1 + spec["growth"]), beyond))))
                if spec["growth"]
                else value
            )
        keys = (node.operands * 2)[:2] or (tree.name("age"), tree.name("service"))
        return Node("read", keys, number=FORMULA_TABLES + self.tables.index(node.name), source=node.source)


def _distinct_operations(nodes: list[Node]) -> int:
    numbers: dict[Node, int] = {}
    distinct: dict[Hashable, int] = {}
    for node in nodes:
        numbers[node] = distinct.setdefault(tree.meaning(node, numbers), len(distinct))
    return len({number for node, number in numbers.items() if node.operands})


def _is_series(spec: object) -> bool:
    return isinstance(spec, dict) and "by_year" in spec


def _exact(node: Node) -> Node:
    """Marks a call of `annuity`, so that its age is not rounded up."""
    return dataclasses.replace(node, name=EXACT) if node.operation == "annuity" else node


def _on_pension(formula: Node) -> Node:
    return tree.rewritten(formula, lambda node: tree.name("pension") if node.name == "pension" else node)


def is_known_today(formula: Node) -> bool:
    """Whether it reads nothing but census columns."""
    return not any(node.operation in _AT_EXIT for node in tree.walk(formula))
