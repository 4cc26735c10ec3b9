"""Finds benefits that can be valued as they are written, but probably not as the user means."""

from collections.abc import Iterator

from inputs.causes import CAUSES
from inputs.errors import shown
from inputs.settings import formula_tree
from inputs.settings.formula_tree import Node
from inputs.settings.plan_sections import Benefit
from inputs.settings.sections import Settings
from kernels.basis import layout
from valuation.basis.resolve import Resolved

# The methods whose figures depend on which years of service earn a benefit.
_ATTRIBUTING = {"puc", "accrued_benefit", "tuc", "aan"}


def _cycle_of(award: Benefit, resolved: Resolved) -> int | None:
    """Returns the years after which the same award comes round again, or None if it does not."""
    years = sorted(award.at_service or ())
    if "service" in formula_tree.names_in(resolved.formulas.trees[award.amount]):
        return None
    # A cycle may start late and pay more than once, as leave in the years 7, 8, 13 and 14 does.
    for payments in range(1, len(years) // 2 + 1):
        gaps = {later - earlier for earlier, later in zip(years, years[payments:], strict=False)}
        if len(gaps) == 1 and (len(years) > 2 or years[0] in gaps):
            return gaps.pop()
    return None


def _accrues(amount: Node, settings: Settings, resolved: Resolved) -> bool:
    """Returns whether the amount reads anything that `attribution = "formula"` takes as it stands today."""

    def without_idle_key(node: Node) -> Node:
        """Drops the service key of a table that goes by age alone. A bare name is read with both keys."""
        is_bare = node.operation == "read" and node.operands[0] is not node.operands[1]
        by_age = is_bare and all(grid.keys <= {"age"} for grid in resolved.rates.grids(int(node.number)))
        return node.operands[0] if by_age else node

    names = formula_tree.names_in(formula_tree.rewritten(amount, without_idle_key))
    return not names.isdisjoint({"service", "career_pay", *settings.plan.every_balance})


def _of_attribution(settings: Settings, resolved: Resolved) -> Iterator[str]:
    for benefit in settings.plan.benefits:
        if benefit.attribution == "formula" and not _accrues(
            resolved.formulas.trees[benefit.amount], settings, resolved
        ):
            yield (
                f'The benefit {shown(benefit.name)} has attribution = "formula", but its amount reads no '
                "service, career_pay or balance. So nothing accrues: all of it counts as earned, and its "
                "normal cost is 0. State what accrues under [plan.balances], or remove the attribution. "
                "If the benefit really is frozen, make it a balance with no credit."
            )


def _of_awards(settings: Settings, resolved: Resolved) -> Iterator[str]:
    for award in settings.plan.benefits:
        if award.at_service and award.attribution_years is None and (cycle := _cycle_of(award, resolved)):
            yield (
                f"The award {shown(award.name)} repeats every {cycle:g} years, but each payment is taken to "
                "be earned from hire, which can make its liability many times larger. If each cycle earns "
                f"its own payment, set attribution_years = {cycle:g} on it. To confirm that all service "
                f"earns it, set attribution_years = {max(award.at_service):g}."
            )


def _retirement_needs_service(resolved: Resolved) -> bool:
    rates = resolved.rates
    formulas = [formula for cause, formula in rates.formulas if cause == layout.RETIREMENT]
    return layout.RETIREMENT in rates.causes and (
        "service" in formula_tree.names_in(*formulas)
        or any(grid.services_of_change for grid in rates.grids(layout.RETIREMENT))
    )


def _of_early_retirement(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning if the solvency liability ignores a condition of service in the retirement rates.

    Solvency goes by early_retirement_age, and not by the rates.
    """
    plan, earliest = settings.plan, settings.plan.early_retirement_age
    if not settings.has_solvency or earliest is None or earliest >= plan.retirement_age:
        return
    for benefit in plan.benefits if _retirement_needs_service(resolved) else ():
        if "retirement" in benefit.on and benefit.eligible is None:
            yield (
                f"The solvency liability pays {shown(benefit.name)} at once to every member from age "
                f"{earliest:g}, although the retirement rates also depend on service. Say who may retire in "
                "the benefit's eligible, and include everyone whom the rates retire. "
                f'If all may, set eligible = "age >= {earliest:g}".'
            )


def rounded_up(what: str, benefit: Benefit) -> str:
    """Returns the warning that this age of the benefit is rounded up."""
    return (
        f"{what} of the benefit {shown(benefit.name)} is not a whole number, and is rounded up to the next "
        'birthday. Set starts_on = "exact_age" on the benefit to use it as it is, or "birthday" to confirm.'
    )


def _may_have_a_fraction(age: Node, between_birthdays: bool) -> bool:
    """Returns whether one of the numbers among which the formula chooses is not whole.

    If exits fall `between_birthdays`, the age at the exit counts as such a number, with anything that is
    added to it.
    """
    has_fraction: dict[Node, bool] = {}
    for node in formula_tree.walk(age):
        choices = node.operands[node.operation == "if" :] if node.operation in ("if", "min", "max") else ()
        numbers = [node.number * (node.operation == "number"), *(value for _, value in node.table)]
        has_fraction[node] = any(number % 1 for number in numbers) or any(
            has_fraction[choice] for choice in choices
        )
        terms = node.operands if node.operation == "+" else (node,)
        has_fraction[node] |= between_birthdays and any(
            (term.operation, term.name) == ("name", "age") for term in terms
        )
    return has_fraction[age]


def rounded_ages(benefit: Benefit, resolved: Resolved) -> list[tuple[str, Node]]:
    """Returns the name and formula of each age that is rounded up although the benefit does not say so."""
    if benefit.starts_on is not None:
        return []
    start, *others = (resolved.formulas.of(benefit, key) for key in ("start_age", "amount", "eligible"))
    parts = formula_tree.walk(*filter(None, others))
    ages = [("start_age", start)] if start else []
    ages += [("The age in annuity()", node.operands[0]) for node in parts if node.operation == "annuity"]
    ages += [("until_age", formula_tree.number(benefit.until_age))] if benefit.until_age else []
    return ages


def _of_rounded_ages(settings: Settings, resolved: Resolved) -> Iterator[str]:
    early = {CAUSES[cause] for cause in resolved.rates.causes} | {"service"}
    for benefit in settings.plan.benefits:
        between_birthdays = not (resolved.benefits.retires_on_birthday and early.isdisjoint(benefit.on))
        for what, age in rounded_ages(benefit, resolved):
            if _may_have_a_fraction(age, between_birthdays):
                yield rounded_up(what, benefit)


def _of_steps(settings: Settings, resolved: Resolved) -> Iterator[str]:
    for node in resolved.cuts.unplaced if settings.assumptions.pieces_per_year is None else ():
        place, text = node.source or ("A formula", "")
        yield (
            f"{place}: the day on which {shown(text)} changes cannot be worked out, so that step may be up "
            "to half a year early or late. Write the rule with min or max, or as a test of age, service or "
            "the calendar. Or set assumptions.pieces_per_year: 12 reads it every month, and 1 accepts this."
        )


def doubts(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields all the warnings of this module that matter under the chosen cost methods."""
    methods = {settings.funding.method, *settings.funding.compare}
    if methods & _ATTRIBUTING:
        yield from _of_awards(settings, resolved)
    if methods & _ATTRIBUTING - {"tuc"}:
        yield from _of_attribution(settings, resolved)
    yield from _of_rounded_ages(settings, resolved)
    yield from _of_steps(settings, resolved)
    yield from _of_early_retirement(settings, resolved)
