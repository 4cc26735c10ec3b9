"""Interest, as a discount for each year."""

import numpy as np

from inputs.errors import InputError
from inputs.files import dates
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from kernels.basis.layout import PAST, TIMES
from kernels.service.interest import Interest
from kernels.vector.data import Table
from valuation.basis.table_resolver import Resolver

_DAYS_IN_A_QUARTER = 92


def _doubt_date(config: Config, source: str, name: str) -> None:
    """Warns if the curve's `name` is a date more than three months from the valuation date.

    A nightly run would otherwise keep an old curve unnoticed.
    """
    today, days = config.settings.valuation_date, dates.readings(name) if len(name) < 25 else []
    if days and min(abs((day - today).days) for day in days) > _DAYS_IN_A_QUARTER:
        config.warnings.add(
            f"assumptions.interest: the curve in {source} is dated {name}, which is more than three months "
            "from the valuation date. Give the curve of that date. If this one is meant, remove its date."
        )


def yearly_discount(config: Config, change: Scenario) -> Floats:
    """Returns, for each year on the time axis, the value at its start of 1 at its end."""
    interest, resolver = config.settings.assumptions.interest, Resolver(config, "assumptions.interest")
    kind, rates = next(iter(interest.items())) if isinstance(interest, dict) else ("yearly", [interest])
    if isinstance(rates, list):
        terms = tuple(range(1, len(rates) + 1))
    else:
        try:
            curve = config.tables.curve(rates)
        except InputError as error:
            raise resolver.error(str(error)) from None
        _doubt_date(config, curve.source, curve.name)
        terms, rates = zip(*sorted(curve.cells), strict=True)
    years = np.arange(1, TIMES - PAST + 1)
    growth = 1.0 + np.interp(years, terms, rates) + change.interest_change
    if growth.min() < 0.5:
        raise resolver.error(f"the scenario {change.name} takes it below -50%. Correct interest_change.")
    ahead = 1.0 / growth
    if kind == "spot":
        ahead *= (np.r_[growth[0], growth[:-1]] / growth) ** (years - 1)
    discount = np.r_[np.full(PAST, ahead[0]), ahead]
    if not config.rolled or (ahead == ahead[0]).all():
        return discount
    # The forward rates, as seen from the later date.
    return np.exp(np.interp(np.arange(TIMES) + config.rolled, np.arange(TIMES), np.log(discount)))


def of_discount(discount: Floats) -> Interest:
    """Returns the kernels' tables of interest, from the value at each year's start of 1 at its end."""
    ahead, behind = np.cumprod(discount[PAST:-1]), np.cumprod(1.0 / discount[PAST - 1 :: -1])
    factors = np.r_[behind[::-1], 1.0, ahead]
    return Interest(Table.of(factors), Table.of(-np.log(discount)), bool((discount == discount[0]).all()))


def discount_factors(discount: Floats) -> Floats:
    """Returns v(t) for t = 0, 1, 2, ... years from the valuation date."""
    return np.r_[1.0, np.cumprod(discount[PAST:])]


def discount_at(discount: Floats, times: Floats | float) -> Floats:
    """Returns v(t) at these years from the valuation date. Within a year its logarithm is linear."""
    logarithms = np.r_[0.0, np.cumsum(np.log(discount[PAST:]))]
    return np.exp(np.interp(times, np.arange(len(logarithms)), logarithms))
