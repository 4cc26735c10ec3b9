"""Finds settings that can have no effect, which usually means that another is missing."""

import re
from collections.abc import Collection, Iterator

from inputs.causes import CAUSES
from inputs.errors import shown
from inputs.settings.fund_sections import POOLED_METHODS
from inputs.settings.plan_sections import Benefit
from inputs.settings.sections import Scenario, Settings
from kernels.basis import layout
from valuation.basis.resolve import Resolved


def _of_benefit(benefit: Benefit, settings: Settings, resolved: Resolved) -> Iterator[str]:
    name, formulas, causes = shown(benefit.name), resolved.formulas, resolved.rates.causes
    without_rates = {*CAUSES} - {"death", "retirement", *(CAUSES[cause] for cause in causes)}
    idle = [cause for cause in benefit.on if cause in without_rates]
    # Solvency pays the withdrawal benefits as if everyone left today.
    for cause in {*idle} - ({"withdrawal"} if settings.output.solvency or settings.funding.assets else set()):
        yield (
            f"The benefit {name} is never paid on {cause}, since there are no {cause} rates. "
            f"Set assumptions.{cause}, or take {cause} out of the benefit."
        )
    start = formulas.of(benefit, "start_age")
    earliest = start.number if start and start.operation == "number" else 0.0
    at_the_end = benefit.form == "deferred_pension" or (
        benefit.on == ["retirement"] and layout.RETIREMENT not in causes
    )
    if at_the_end and not start and benefit.form != "spouse_pension":
        earliest = settings.plan.retirement_age
    if benefit.until_age and benefit.until_age <= max(earliest, 15):
        yield (
            f"The benefit {name} stops at age {benefit.until_age}, before it can start. "
            "Raise until_age; for a number of years, use term_years."
        )
    eligible = formulas.of(benefit, "eligible")
    if eligible and eligible.operation == "number" and eligible.number not in (0, 1):
        yield (
            f"eligible of the benefit {name} is a number, which is always true. "
            f'Write a test, such as "service >= {eligible.number:g}".'
        )
    if formulas.trees[benefit.amount].operation in ("<", "<=", "=="):
        yield f"amount of the benefit {name} is a test, so it pays 1 or 0. Move the test to eligible."


def _pay_matters(settings: Settings, resolved: Resolved) -> bool:
    by_pay = {*settings.funding.compare, settings.funding.method} & {"ean", *POOLED_METHODS}
    return bool(resolved.formulas.reads_pay or settings.output.future_pay or by_pay)


def _indices_in_use(settings: Settings, resolved: Resolved) -> set[str]:
    return {*settings.links_to_indices.values(), *resolved.formulas.names}


def of_scenario(scenario: Scenario, settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each change in a scenario that the settings alone show to have no effect.

    A run also looks at the scenario's totals.
    """
    if scenario.has_own_settings:  # its changes are judged under those settings
        return
    name = f"The scenario {shown(scenario.name)}"
    if scenario == Scenario(name=scenario.name):
        yield f"{name} changes nothing. Give it a change, or remove it."
    if scenario.withdrawal_multiplier != 1 and layout.WITHDRAWAL not in resolved.rates.causes:
        yield (
            f"{name} has no withdrawal rates to multiply. "
            "Set assumptions.withdrawal, or remove withdrawal_multiplier."
        )
    if scenario.salary_growth_change and not _pay_matters(settings, resolved):
        yield (
            f"{name} changes pay growth, but no formula reads future pay. The census column salary is "
            "today's pay and does not grow. Write pay or final_pay in the formula, or remove "
            "salary_growth_change."
        )
    for index in scenario.index_change.keys() - _indices_in_use(settings, resolved):
        yield (
            f"{name} changes the index {index}, which nothing follows. Name the index in a formula or a "
            "rise, or take it out of index_change."
        )


def doubts(settings: Settings, resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each setting of a benefit or a scenario that can have no effect."""
    for benefit in settings.plan.benefits:
        yield from _of_benefit(benefit, settings, resolved)
    for scenario in settings.scenarios:
        yield from of_scenario(scenario, settings, resolved)


def harmless_notes(settings: Settings, resolved: Resolved, statuses: Collection[str]) -> Iterator[str]:
    """Yields a message for each setting that has no effect but does no harm. Only `check` shows them."""
    formulas, plan = resolved.formulas, settings.plan
    keys_set = {
        f"{name}.{key}"
        for name in ("assumptions", "plan", "funding")
        for key in getattr(settings, name).model_fields_set
        if getattr(getattr(settings, name), key)
    }
    spouses = resolved.benefits.category_records.pays_spouses.any() or "married" in formulas.names
    disabled = "disabled" in statuses or any(
        "disability" in benefit.on and benefit.form != "lump_sum" for benefit in plan.benefits
    )
    waits = (
        "deferred" in statuses
        or settings.has_solvency
        or resolved.benefits.active.other_forms
        or any(benefit.form == "deferred_pension" for benefit in plan.benefits)
    )
    for keys, matter, cause in (
        (
            "assumptions.salary_growth assumptions.salary_scale",
            _pay_matters(settings, resolved),
            "no formula reads pay",
        ),
        ("assumptions.married assumptions.marriage_rate", spouses, "the plan pays no spouses"),
        ("assumptions.spouse_mortality", spouses or "survivor" in statuses, "the plan pays no spouses"),
        ("assumptions.disabled_mortality", disabled, "nobody draws a disability pension"),
        ("assumptions.deferred_mortality plan.deferred_increase", waits, "no pension is deferred"),
        ("plan.refund_interest", "contributions" in formulas.names, "no formula reads contributions"),
        ("plan.pension_increase_on", resolved.benefits.may_rise.any(), "no pension rises"),
        (
            "funding.frozen_unfunded",
            {*settings.funding.compare, settings.funding.method} & {"aan", "fil"},
            "no method freezes it",
        ),
        ("funding.amortisation_years", settings.funding.assets is not None, "funding.assets is not set"),
    ):
        for key in sorted(keys_set & {*keys.split()}) if not matter else ():
            yield f"{key} has no effect, since {cause}. Remove it, or add what is missing."
    yield from unused_names(settings, resolved).values()


def unused_names(settings: Settings, resolved: Resolved) -> dict[str, str]:
    """Returns a message for each formula, table, index, basis or balance that nothing reads, by setting."""
    formulas, plan = resolved.formulas, settings.plan
    texts = [
        *plan.formulas.values(),
        *formulas.trees,
        *(balance.opening or "" for balance in plan.balances.values()),
    ]
    unread = [
        f"{section}.{name}"
        for section, names in (("plan.formulas", plan.formulas), ("tables", settings.tables))
        for name in names
        if not any(re.search(rf"\b{name}\b", text) for text in texts)
    ]
    called = {int(node.number) for node in formulas.nodes if node.operation == "annuity"}
    unread += [f"plan.bases.{name}" for number, name in enumerate(plan.bases, 1) if number not in called]
    unread += [f"plan.balances.{name}" for name in plan.balances if name not in formulas.names]
    in_use = _indices_in_use(settings, resolved)
    unfollowed = [
        f"assumptions.indices.{name}" for name in settings.assumptions.indices if name not in in_use
    ]
    return {
        place: f"{place} has no effect, since no formula reads it. Use it, or remove it." for place in unread
    } | {
        place: f"{place} has no effect, since nothing follows it. Use it, or remove it."
        for place in unfollowed
    }


def of_funding(settings: Settings, has_own_funds: bool) -> Iterator[str]:
    """Yields a warning for each doubtful funding setting.

    `has_own_funds` says whether the census has the column fund.
    """
    funding = settings.funding
    if funding.method == "individual_aggregate" and funding.assets and not has_own_funds:
        yield (
            'method = "individual_aggregate" takes each member\'s assets from the census column fund, '
            "and there "
            "is none, so funding.assets lowers no normal cost. Add the column, or use aggregate."
        )
    if funding.corridor is None and abs(sum(funding.past_gains)) > (funding.assets or 0.0) / 2:
        yield "funding.past_gains add up to over half of funding.assets. Check them, or set funding.corridor."
    period = funding.amortisation_months or 12 * (funding.amortisation_years or 0)
    if (funding.solvency_months or 0) > period:
        yield (
            "funding.solvency_months is longer than funding.amortisation_months or amortisation_years, "
            "so the "
            "solvency deficit is paid off last. Check both."
        )
