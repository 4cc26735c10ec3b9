"""Warns where `compare` may put a change in an indexed plan on the wrong line."""

from collections.abc import Iterator

import numpy as np

from inputs.errors import shown
from inputs.settings import formula_tree
from inputs.settings.settings_file import Config
from inputs.settings.table_forms import nested_tables
from valuation.basis.formulas import Formulas
from valuation.basis.resolve import NO_CHANGE
from valuation.basis.rises import Rise, Rises

_SAME_RATE = 0.0025


def _of_prices(old: Config, new: Config) -> Iterator[str]:
    """Yields a warning for each indexed benefit whose formula has different numbers in the two runs.

    An amount that an index multiplies is out of date a year later, so the user may only have restated it.
    """
    earlier, later = old.settings.plan, new.settings.plan
    then, now = (Formulas(config.settings, config.source) for config in (old, new))
    benefits = {benefit.name: benefit for benefit in earlier.benefits}
    for benefit in (benefit for benefit in later.benefits if benefit.name in benefits):
        amounts = then.trees[benefits[benefit.name].amount], now.trees[benefit.amount]
        indices = set(new.settings.assumptions.indices).intersection(*map(formula_tree.names_in, amounts))
        numbers = [[(node.number, node.table) for node in formula_tree.walk(tree)] for tree in amounts]
        if indices and numbers[0] != numbers[1]:
            yield (
                f"The benefit {shown(benefit.name)} follows the index {min(indices)}, and its numbers differ "
                "between the runs. That is shown as a change of plan. If you only brought an amount up to "
                "today's prices, give that amount in a census column, and run both valuations again. It is "
                "then experience."
            )


def _of_factors(old: Config, new: Config) -> Iterator[str]:
    """Yields a warning if `age_factor` differs between the runs."""
    factors = [[*config.settings.plan.wherever_set("age_factor").values()] for config in (old, new)]
    files = [
        config.tables.of([part for spec in specs for part in nested_tables(spec)]).stored()
        for config, specs in zip((old, new), factors, strict=True)
    ]
    if all(factors) and (factors[0] != factors[1] or files[0] != files[1]):
        yield (
            "age_factor differs between the runs. It is a term of the plan, so the disclosure shows its "
            "effect as past service cost. If it is a new estimate of costs by age, that amount is a "
            "remeasurement, and you must move it to the demographic assumptions yourself."
        )


def _of_fixed_increases(old: Config, new: Config) -> Iterator[str]:
    """Yields a warning for each fixed increase of a pension that differs between the runs."""
    for term in ("pension_increase", "deferred_increase"):
        earlier, later = (config.settings.plan.wherever_set(term) for config in (old, new))
        for place in (place for place in later if place in earlier):
            then, now = earlier[place], later[place]
            if isinstance(then, float) and isinstance(now, float) and then and then != now:
                yield (
                    f"{place} went from {then:g} to {now:g}. A fixed increase is a rule of the plan, so the "
                    "disclosure shows that as past service cost. If it is an assumption, such as inflation, "
                    "link it to an index in both runs' settings. It is then a remeasurement."
                )


def _of_last_year(old: Config, new: Config, years: float) -> Iterator[str]:
    """Yields a warning for each index whose rise over the last year differs between the runs.

    The next increase depends on that rise. Without `last_year`, the later run takes its first future rate for
    it, which may be far from what the earlier run assumed.
    """
    indices, earlier = new.settings.assumptions.indices, old.settings.assumptions.indices
    links = new.settings.links_to_indices
    yearly = {links[place] for place in links if place.endswith(("pension_increase", "salary_growth"))}
    for name in sorted(yearly & earlier.keys()):
        if (isinstance(indices[name], dict) and "last_year" in indices[name]) or not isinstance(
            earlier[name], dict
        ):
            continue
        assumed, taken = (
            float(Rises(config).increases(Rise(name), NO_CHANGE, np.array([time]))[0])
            for config, time in ((old, years), (new, 0.0))
        )
        if abs(assumed - taken) > _SAME_RATE:
            yield (
                f"The next increases depend on the rise in {name} over the last twelve months. The earlier "
                f"run assumed {assumed:.1%}, but the later run takes its first rate, {taken:.1%}. Give the "
                f"actual rise in the later settings, as {name} = {{ last_year = ..., yearly = [...] }}."
            )


def doubts(old: Config, new: Config, years: float) -> Iterator[str]:
    """Yields every warning about indices, fixed increases and age factors that changed between the runs."""
    yield from _of_fixed_increases(old, new)
    yield from _of_factors(old, new)
    earlier, later = (config.settings.assumptions.indices.keys() for config in (old, new))
    if earlier - later and later - earlier:
        yield (
            f"The index {min(earlier - later)} is only in the earlier run, and {min(later - earlier)} only "
            "in the later. So any difference in their rates is shown as a change of plan. If they are the "
            "same index, give it one name."
        )
    if years and later:
        yield from _of_prices(old, new)
        yield from _of_last_year(old, new, years)
