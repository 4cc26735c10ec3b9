"""Finds indices, balances and bases that can be valued as they are written, but probably not as meant."""

from collections.abc import Iterator

from inputs.errors import shown
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.plan_sections import PAYMENT_TERMS
from inputs.settings.rise_forms import is_linked
from inputs.settings.sections import Settings
from valuation.basis.motion import TESTS
from valuation.basis.resolve import Resolved
from valuation.basis.rises import Rise

_LATE_RETIREMENT = 5  # years past the retirement age, for which a table may well have factors
_IS_A_LEVEL = "which in a formula is the index's level at the exit, such as 1.3, and not its yearly rise"


def _of_increases(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each formula of an increase that reads an index outside a test.

    In a test, the level of the index may be meant. Anywhere else, it has been mistaken for a rate.
    """
    for increase, _ in resolved.formulas.at_exit.values():
        place, _ = increase.source or ("", "")
        untested = tree.rewritten(increase, lambda node: tree.ONE if node.operation in TESTS else node)
        for index in sorted(tree.names_in(untested) & settings.assumptions.indices.keys()):
            yield (
                f'{place} reads {index}, {_IS_A_LEVEL}. To follow the index, write {{ index = "{index}" }}, '
                "with least and most for any limits."
            )


def _compounded(node: Node) -> set[str]:
    """Returns the names that the node uses as a yearly rate, as in `1 + cpi` or `cpi ** years`."""
    adds_one = node.operation == "+" and any(
        operand.operation == "number" and operand.number == 1 for operand in node.operands
    )
    over_time = node.operation == "**" and tree.names_in(node.operands[1])
    terms = node.operands if adds_one else node.operands[:1] if over_time else ()
    return {term.name for term in terms if term.operation == "name"}


def _of_compounding(settings: Settings, resolved: Resolved) -> Iterator[str]:
    names = {name for node in resolved.formulas.nodes for name in _compounded(node)}
    for index in sorted(names & settings.assumptions.indices.keys()):
        yield (
            f"A formula compounds {index}, {_IS_A_LEVEL}. To bring an amount to the prices at the exit, "
            f"multiply it by {index} alone."
        )


def _of_limits_on_pay(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning if pay rises on birthdays by an index that meets a limit in some years only.

    A rise on a birthday is a blend of the rises of two years, each of which has been limited already.
    """
    growth, on_birthdays = settings.assumptions.salary_growth, settings.assumptions.pay_rises_on is None
    if is_linked(growth) and on_birthdays and resolved.rises.meets_a_limit(Rise.of_pay(growth)):
        yield (
            "assumptions.salary_growth meets its least or most in some years only, and pay rises on "
            "birthdays. The limit is then applied to each year of the index, and not to the twelve months "
            "before each birthday, so pay can be out by 1% or more. Set assumptions.pay_rises_on."
        )


def _of_conversions(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each pension that is converted by an annuity on other terms."""
    plan = settings.plan
    for benefit in plan.benefits:
        parts = tree.walk(resolved.formulas.trees[benefit.amount])
        converts = any(node.operation == "annuity" and node.number for node in parts)
        terms = [term for term in PAYMENT_TERMS if plan.term(benefit, term) != getattr(plan, term)]
        if converts and terms and benefit.form in ("pension", "deferred_pension"):
            yield (
                f"The benefit {shown(benefit.name)} has its own {terms[0]}, but the annuity in its amount "
                "is on the terms under [plan]. So it prices another pension than the one that is paid. "
                f"Move {terms[0]} to [plan], and override it on the other benefits."
            )


def _of_costs_by_age(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each table in a pension's amount that changes long after the last exit.

    The amount reads it only once, at the exit, but it was probably meant for each payment.
    """
    plan = settings.plan
    for benefit in plan.benefits:
        if benefit.form == "lump_sum" or plan.term(benefit, "age_factor") is not None:
            continue
        for node in tree.walk(resolved.formulas.trees[benefit.amount]):
            place, text = node.source or ("", "")
            if (
                node.operation != "read"
                or not text.isidentifier()
                or text in resolved.formulas.tables_of_rates
            ):
                continue
            grids = [grid for grid in resolved.rates.grids(int(node.number)) if grid.keys == {"age"}]
            ages = [age for grid in grids for age in grid.ages_of_change if age <= grid.last_age]
            if max(ages, default=0) > plan.retirement_age + _LATE_RETIREMENT:
                yield (
                    f"{place}: the table {text} changes until age {max(ages)}, but a formula reads it only "
                    "once, at the exit. If each payment should follow the payee's age, give the table as "
                    f"age_factor. To confirm that the age at the exit is meant, write {text}(age)."
                )


def columns_of_money(settings: Settings, resolved: Resolved, only_pensions: bool) -> set[str]:
    """Returns the census columns that open a balance, or that an index brings to the prices at the exit."""
    formulas, indices, read = resolved.formulas, settings.assumptions.indices, list[Node]()
    for benefit in (
        benefit for benefit in settings.plan.benefits if benefit.form != "lump_sum" or not only_pensions
    ):
        amount = formulas.trees[benefit.amount]
        read += [formulas.openings[name] for name in tree.names_in(amount) & formulas.openings.keys()]
        for node in tree.walk(amount):
            if node.operation == "*" and any(operand.name in indices for operand in node.operands):
                read += [operand for operand in node.operands if operand.column]
    columns = (node.column for node in tree.walk(*read) if node.column)
    return {column.name for column in columns if column.text is None and not column.is_date}


def doubts(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields all the warnings of this module."""
    for find_doubts in (_of_increases, _of_compounding, _of_limits_on_pay, _of_conversions, _of_costs_by_age):
        yield from find_doubts(settings, resolved)
