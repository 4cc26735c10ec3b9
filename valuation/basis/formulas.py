"""A plan's formulas, parsed and checked, with what they need from the census and the tables."""

import contextlib
import dataclasses
import datetime
import math
from collections.abc import Hashable, Iterator

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import InputError, joined
from inputs.files import dates
from inputs.settings import formula_tree as tree
from inputs.settings.formula_parser import Parser
from inputs.settings.formula_tree import Column, Node
from inputs.settings.plan_sections import Benefit
from inputs.settings.sections import Settings
from inputs.settings.table_forms import nested_tables
from kernels.basis.layout import FORMULA_TABLES
from valuation.basis import exit_increases

EXACT = "exact"
_AT_EXIT = ("name", "average_pay", "annuity", "discount", "read")
_FALLIBLE = ("/", "**", "lookup", "read", "column", "discount", "increase")
# The settings that can read nothing but census columns, each with the reason.
_ONLY_COLUMNS = {
    "death_grant": "is also for those who have left service. It can read only census columns, and pension.",
    "opening": "is the balance on the valuation date. It can read only census columns.",
}
_OF_BENEFIT = ("amount", "eligible", "start_age", "term_years", "pension_increase", "death_grant")


class Formulas:
    """All the formulas of a plan and its assumptions, parsed and checked.

    `trees` holds them by their text, since a text means the same wherever it stands.
    """

    def __init__(self, settings: Settings, source: str) -> None:
        self._settings, plan = settings, settings.plan
        self.parser = Parser(
            plan.formulas, settings.tables, source, settings.assumptions.indices, plan.balances, plan.bases
        )
        self.tables = [name for name, spec in settings.tables.items() if not _is_series(spec)]
        self.trees: dict[str, Node] = {}
        self.columns: dict[Column, Node] = {}  # with the node that first names each
        self.one_key: dict[str, Node] = {}  # the tables that are read by one key, with the first such node
        self.tables_of_rates: set[str] = set()  # those that the formula of a decrement reads
        self.only_columns: set[str] = set()  # the columns of formulas that can read nothing else
        self.openings: dict[str, Node] = {}  # by balance
        # By its text, each increase that is fixed at the exit: a formula that also checks its range, and the
        # rates at which it is valued.
        self.at_exit: dict[str, tuple[Node, tuple[float, ...]]] = {}
        self.new_year_in = dates.years_until(
            dates.next_day("01-01", settings.valuation_date), settings.valuation_date
        )
        self.written: list[Node] = []  # every node, as it was parsed
        self._errors: dict[str, InputError] = {}  # by message
        self._lowered_nodes: dict[Node, Node] = {}  # so that formulas which share a part still do

        # The plan's increase comes first, since `annuity` reads it.
        self._add(plan.pension_increase, "pension_increase", "plan.pension_increase")
        for benefit in plan.benefits:
            for key in _OF_BENEFIT:
                self._add(getattr(benefit, key), key, f"{key} of the benefit {benefit.name!r}")
        self._add(plan.member_contribution, "credit", "plan.member_contribution")
        self._add(plan.death_grant, "death_grant", "plan.death_grant")
        for name, balance in plan.balances.items():
            self._add(balance.credit, "credit", f"plan.balances.{name}.credit")
            self._add_opening(name, balance.opening)
        for cause in settings.assumptions.decrements:
            for part in nested_tables(getattr(settings.assumptions, cause)):
                if isinstance(part, dict):
                    self._add(part.get("formula"), cause, f"assumptions.{cause}")
        if self._errors:
            raise joined([*self._errors.values()])
        self.nodes = tree.walk(
            *self.trees.values(), *self.openings.values(), *(node for node, _ in self.at_exit.values())
        )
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
        """Returns the benefit's formula for this setting, or else the plan's. None if it is not a formula."""
        of_benefit = getattr(benefit, key, None)
        text = getattr(self._settings.plan, key, None) if of_benefit is None else of_benefit
        if not isinstance(text, str):
            return None
        if key == "death_grant":
            return _on_pension(self.trees[text])
        return (
            tree.rewritten(self.trees[text], _exact)
            if benefit and benefit.has_exact_ages
            else self.trees[text]
        )

    def increase_at_exit(self, benefit: Benefit | None) -> tuple[Node, tuple[float, ...]] | None:
        """Returns the formula of an increase that is fixed at the exit, and the rates at which it is valued.

        For any other increase it returns None.
        """
        text = self._settings.plan.term(benefit, "pension_increase")
        return self.at_exit.get(text) if isinstance(text, str) else None

    @property
    def credits(self) -> list[Node | None]:
        """The formula of each balance's credit, or None. The members' contributions come first."""
        texts = [balance.credit for balance in self._settings.plan.every_balance.values()]
        return [None if text is None else self.trees[text] for text in texts]

    @contextlib.contextmanager
    def _collecting(self) -> Iterator[None]:
        """Keeps an error for later, so that all the formulas' errors are reported together."""
        try:
            yield
        except InputError as error:
            self._errors[str(error)] = error

    def _add(self, text: object, key: str, place: str) -> None:
        if not isinstance(text, str):
            return
        with self._collecting():
            self.trees[text] = formula = self._checked(self.parser.parse(text, place), key, place)
            if key == "pension_increase" and not is_known_today(formula) and text not in self.at_exit:
                rates, least, most = exit_increases.fixed_increases(formula)
                within = Node("increase", (formula,), table=((least, most),), source=(place, ""))
                self.at_exit[text] = within, rates

    def _add_opening(self, name: str, text: str | None) -> None:
        if text is not None:
            place = f"plan.balances.{name}.opening"
            with self._collecting():
                self.openings[name] = self._checked(self.parser.parse_columns(text, place), "opening", place)

    def _checked(self, parsed: Node, key: str, place: str) -> Node:
        """Checks a parsed formula, notes what it reads, and returns it as `_lowered` rewrites it."""
        self.written += tree.walk(parsed)
        for node in tree.walk(parsed):
            self._check(node, key, place)
            if node.column and (key, node.name) != ("death_grant", "pension"):
                self.columns.setdefault(node.column, node)
                self.only_columns |= {node.name} if key in _ONLY_COLUMNS else set()
        return tree.rewritten(parsed, lambda node: self._lowered_nodes.setdefault(node, self._lowered(node)))

    def _check(self, node: Node, key: str, place: str) -> None:
        if key in _ONLY_COLUMNS and node.operation in (*_AT_EXIT, "table", "year"):
            raise self.parser.error_at(node, f"{place} {_ONLY_COLUMNS[key]}")
        is_balance = node.operation == "name" and node.name in self._settings.plan.every_balance
        if key == "credit" and (is_balance or node.operation in ("annuity", "discount")):
            cause = (
                f"it cannot depend on the balance {node.name}"
                if is_balance
                else f"it has no {node.operation}"
            )
            cure = " Give what a balance earns as its growth." * is_balance
            raise self.parser.error_at(node, f"{cause}. Remove that name from {place}.{cure}")
        if key == "pension_increase" and node.operation == "annuity":
            raise self.parser.error_at(
                node, f"an annuity depends on its increase. Remove annuity from {place}."
            )
        if (
            node.operation == "table"
            and _is_series(self._settings.tables[node.name])
            and (len(node.operands) > 1 or any(operand.operation == "name" for operand in node.operands))
        ):
            cause = f"{node.name} goes by calendar year. Write just {node.name}, or {node.name}(year() - 1)."
            raise self.parser.error_at(node, cause)
        if node.operation == "table" and key in CAUSES:
            self.tables_of_rates.add(node.name)
        if node.operation == "table" and len(node.operands) == 1:
            self.one_key.setdefault(node.name, node)

    def _lowered(self, node: Node) -> Node:
        """Returns the node rewritten in the operations that the kernel has.

        A date becomes years from the valuation date. A table is read by the number of its use, or if it goes
        by calendar year, becomes a lookup.
        """
        today = self._settings.valuation_date
        if node.operation == "date":
            return tree.number(dates.years_until(datetime.date.fromordinal(int(node.number)), today))
        if node.operation == "year":
            # A hair is added, so that rounding cannot put 1 January in the year before.
            new_year = dates.years_until(datetime.date(today.year, 1, 1), today)
            time = Node("+", (tree.name("years"), tree.number(today.year - new_year + 1e-9)))
            return Node("floor", (time,), name="year")
        if node.operation == "annuity" and (increase := self.increase_at_exit(None)):
            return dataclasses.replace(node, operands=(*node.operands, increase[0]))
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
    """Returns a death grant's formula with `pension` as the pension's amount, not a census column."""
    return tree.rewritten(formula, lambda node: tree.name("pension") if node.name == "pension" else node)


def is_known_today(formula: Node) -> bool:
    """Returns whether the formula reads nothing but census columns, and so does not depend on the exit."""
    return not any(node.operation in _AT_EXIT for node in tree.walk(formula))
