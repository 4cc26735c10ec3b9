"""A few rates of each assumed table and of the curve, as they are valued, for a report to print."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inputs.settings.rise_forms import is_linked
from inputs.settings.settings_file import Config
from kernels.basis import layout
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.basis.classes import Classes, columns_of
from valuation.basis.formulas import Formulas
from valuation.basis.grids import Grid
from valuation.basis.rates import ASSUMED, Rates
from valuation.basis.resolve import NO_CHANGE
from valuation.basis.table_resolver import SEXES

HIRED_AT = 25  # for rates that go by service
AGES_IN_SERVICE = (25, 30, 35, 40, 45, 50, 55, 60)
AGES_IN_PAYMENT = (55, 60, 65, 70, 75, 80, 85, 90)
_TERMS = (1, 2, 3, 5, 10, 15, 20, 30)
_MOST_CLASSES = 6
_IN_SERVICE = (*range(layout.CAUSES), layout.PAY_RISE)
_IN_PAYMENT = (layout.PENSIONER_MORTALITY, layout.DISABLED_MORTALITY, layout.SPOUSE_MORTALITY)


class Sample(NamedTuple):
    assumption: str
    case: str | None  # the class, if the table goes by one
    sex: str  # empty for interest
    key: int  # an age, or the term of a spot rate
    rate: float


def _is_shown(config: Config, use: int) -> bool:
    assumptions = config.settings.assumptions
    spec = getattr(assumptions, ASSUMED[use])
    if use == layout.PAY_RISE:
        return not (
            isinstance(spec, float) or is_linked(spec) or (isinstance(spec, dict) and "yearly" in spec)
        )
    by_service_table = use < layout.CAUSES and assumptions.service_table is not None
    return spec is not None or by_service_table or use == layout.PENSIONER_MORTALITY


def _rate(grid: Grid, age: int) -> float:
    rate = grid.rates[2 * HIRED_AT + 1 if grid.is_select else 0, age]
    return float(rate if grid.trend is None else rate * grid.trend[age, PAST])


def of(config: Config) -> Iterator[Sample]:
    """Yields sample rates of the curve and of each assumed table. A rate that is a formula gives none."""
    settings = config.settings
    if isinstance(settings.assumptions.interest, dict):
        factors = interest.discount_factors(interest.yearly_discount(config, NO_CHANGE))
        yield from (Sample("interest", None, "", term, factors[term] ** (-1 / term) - 1) for term in _TERMS)
    classes = Classes(settings, config.source)
    rates = Rates(config, classes, Formulas(settings, config.source))
    for use in (use for use in (*_IN_SERVICE, *_IN_PAYMENT) if _is_shown(config, use)):
        spec = getattr(settings.assumptions, rates.setting_of(use).removeprefix("assumptions."))
        ages = [age for age in AGES_IN_SERVICE if age < settings.plan.retirement_age]
        for cases, class_numbers in [*classes.grouped_by(columns_of(spec))][:_MOST_CLASSES]:
            case = ", ".join(
                f"{column} = {'…' if value is None else value}" for column, value in cases.items()
            )
            for number, sex in enumerate(SEXES):
                _, source = rates.sources[rates.chosen[class_numbers[0], number, use]]
                is_lacking = any(
                    (lack.class_number, lack.use) == (class_numbers[0], use) for lack in rates.lacking
                )
                for age in (ages if use in _IN_SERVICE else AGES_IN_PAYMENT) if not is_lacking else ():
                    if isinstance(source, Grid) and not np.isnan(rate := _rate(source, age)):
                        yield Sample(ASSUMED[use], case or None, sex, age, min(rate, 1.0))
