"""Finds tables that can be used, but do not look like what their setting asks for."""

from collections.abc import Iterable, Iterator

import numpy as np

from inputs.settings.sections import Settings
from kernels.annuities import streams
from kernels.arrays import Shorts
from kernels.basis import layout
from valuation.basis.grids import Grid
from valuation.basis.rates import ASSUMED
from valuation.basis.resolve import Resolved

_OLD_AGE, _MOST_DISABILITY, _MOST_FACTOR = 90, 0.05, 10
_FOLLOWERS = {
    layout.PENSIONER_MORTALITY: "pensioners",
    layout.DISABLED_MORTALITY: "disabled members",
    layout.SPOUSE_MORTALITY: "spouses",
}
# Years that a life of 60 has left, well beyond any population's on both sides.
_PLAUSIBLE_AT_60 = (8, 40)


def _tables_in_use(resolved: Resolved, categories: Iterable[int]) -> list[int]:
    """Returns the uses of the mortality tables on which these categories, or their spouses, are paid."""
    uses = set()
    for category in (resolved.benefits.category_records[number] for number in categories):
        forms = resolved.benefits.forms[category.first_form : category.stop_form]
        uses |= {*forms.table[forms.annuitant == streams.MEMBER].tolist()}
        uses |= {layout.SPOUSE_MORTALITY} if category.pays_spouses else set()
    return sorted(uses)


def ending_early(resolved: Resolved, categories: Shorts) -> Iterator[str]:
    """Yields a warning for each mortality table that ends too young, and so cuts pensions short."""
    last_ages = resolved.rates.last_ages.min(axis=(0, 1))
    for use in resolved.rates.of_bases:
        if last_ages[use] < _OLD_AGE:
            yield (
                f"{resolved.rates.setting_of(use)} ends at age {last_ages[use]}, so an annuity on that basis "
                f"stops at age {last_ages[use] + 1}. Give a table that goes on, or extend it with older."
            )
    if last_ages[[*_FOLLOWERS]].min() >= _OLD_AGE:
        return
    for use in _tables_in_use(resolved, np.unique(categories)):
        if use in _FOLLOWERS and last_ages[use] < _OLD_AGE:
            yield (
                f"{resolved.rates.setting_of(use)}, which {_FOLLOWERS[use]} follow, "
                f"ends at age {last_ages[use]}, "
                f"so no pension is paid to them beyond age {last_ages[use] + 1}. "
                f"Give assumptions.{ASSUMED[use]} a table that goes on, or extend it with older."
            )


def of_pay_scale(settings: Settings, resolved: Resolved) -> Iterator[str]:
    for grid in (
        resolved.rates.grids(layout.PAY_SCALE) if settings.assumptions.salary_scale is not None else ()
    ):
        scale = grid.rates[0]
        if scale.max() > scale.min() and (scale.max() < 0.3 or scale[60] < 0.8 * scale[20]):
            yield (
                "assumptions.salary_scale is an index of pay, but this one looks like yearly rises. "
                "Give those in salary_growth."
            )


def _years_left_at_60(grid: Grid) -> float:
    rates = grid.rates[0] * (1.0 if grid.trend is None else grid.trend[:, layout.PAST])
    return float(np.cumprod(1 - np.minimum(rates[60:], 1)).sum()) + 0.5


def implausible(resolved: Resolved) -> Iterator[str]:
    """Yields a warning for each table whose rates are far from the usual ones.

    Textbook cases use such tables on purpose, so only `check` shows these warnings.
    """
    low, high = _PLAUSIBLE_AT_60
    if any(
        (grid.rates[0, 20:56] > _MOST_DISABILITY).any() for grid in resolved.rates.grids(layout.DISABILITY)
    ):
        yield f"assumptions.disability is above {_MOST_DISABILITY:.0%} a year before age 56. Check its unit."
    for use in resolved.rates.of_factors:
        if all(np.nanmin(grid.rates) > _MOST_FACTOR for grid in resolved.rates.grids(use)):
            yield (
                f"Every factor of {resolved.rates.setting_of(use)} is above {_MOST_FACTOR}, and each "
                "multiplies the amount and the census pension. Check that they are not percentages, or "
                "costs that the amount holds too."
            )
    uses = resolved.rates.of_lives
    for use in {resolved.rates.setting_of(use): use for use in uses[::-1]}.values():
        for grid in (
            grid
            for grid in resolved.rates.grids(use)
            # A class that has no case has a table of zeros, which no member reads.
            if grid.rates.any() and (grid.last_age >= _OLD_AGE or grid.rates[0, 50:60].min() > 0.1)
        ):
            left = _years_left_at_60(grid)
            if left > high or left < low / (3 if use == layout.DISABLED_MORTALITY else 1):
                yield (
                    f"{resolved.rates.setting_of(use)} leaves a life of 60 with {left:.1f} years to live, "
                    "where "
                    "15 to 30 is usual. Check its column and its unit."
                )
