"""The fund over time.

The liabilities' path does not depend on returns, so it is summed once from the census, and the assets are
then rolled forward along any number of paths at once.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from inputs.errors import InputError
from inputs.settings.sections import POOLED_METHODS
from inputs.settings.settings_file import Config
from kernels.arrays import Floats, Floats2
from kernels.layout import PAST
from valuation.basis import resolve
from valuation.pricing import schedule
from valuation.pricing.cash_flows import TOTAL, YEARS, Spreader
from valuation.pricing.cost_methods import Valued
from valuation.pricing.model import Model

# Rows of an outlook, by year. Each is valued at that year's start.
PVFB, AL, NC, BENEFITS, PAYROLL, FUTURE_PAY = range(6)
PERCENTILES = (5, 25, 50, 75, 95)


def _still_to_come(by_year: np.ndarray) -> np.ndarray:
    return np.cumsum(by_year[..., ::-1], axis=-1)[..., ::-1]


def expected_outlook(spreader: Spreader, valued: Valued, pooled_rates: Mapping[str, float]) -> Floats2:
    """The closed group through its decrements. Each year's al is found from what then remains to be paid."""
    flows = spreader.spread(valued, pooled_rates, np.zeros(len(valued.members), np.int64), 1, costs=True)
    benefits, nc, payroll = flows.value[0, TOTAL].sum(axis=0), flows.nc[0], flows.payroll[0]
    pvfb = _still_to_come(benefits)
    outlook = np.array([pvfb, pvfb - _still_to_come(nc), nc, benefits, payroll, _still_to_come(payroll)])
    return outlook / resolve.discount_factors(valued.engine.basis)[:YEARS]


def staying_outlook(spreader: Spreader, valued: Valued, pooled_rates: Mapping[str, float]) -> Floats2:
    """Every member stays until the retirement age, and follows the mortality table from then on."""
    outlook, years = np.zeros((6, YEARS)), schedule.schedule(valued, pooled_rates)
    working = ~years.retired
    for row, name in (
        (PVFB, "pvfb"),
        (AL, "al"),
        (NC, "nc"),
        (PAYROLL, "payroll"),
        (FUTURE_PAY, "future_pay"),
    ):
        if name in years.columns:
            outlook[row] = np.bincount(years.year[working], years.columns[name][working], YEARS)
    retiring = Valued(
        valued.engine, schedule.moved(valued.members, schedule.years_to_retire(valued.members)), "puc"
    )
    retires = years.year[years.retired]
    groups = int(retires.max(initial=0)) + 1
    discount = resolve.discount_factors(valued.engine.basis)[:YEARS]
    paid = (
        spreader.spread(retiring, {}, retires, groups).value[:, TOTAL].sum(axis=1) * discount[:groups, None]
    )
    outlook[[PVFB, AL]] += np.triu(_still_to_come(paid)).sum(axis=0) / discount
    outlook[BENEFITS] = paid.sum(axis=0) / discount
    return outlook


def amortisation_factors(model: Model, years: int) -> Floats:
    """h = 1 / ä certain, in each year."""
    discount, period = resolve.discount_factors(model.engine.basis), model.settings.funding.amortisation_years
    return np.array([discount[year] / discount[year : year + period].sum() for year in range(years + 1)])


def horizon(config: Config) -> int:
    """The years to project. Refuses settings that a projection cannot start from."""
    settings = config.settings
    if settings.funding.assets is None:
        raise InputError(
            f"{config.source}, funding.assets: a projection starts from the fund's assets. "
            "Set assets, to 0 if there are none."
        )
    years = settings.projection.years or len(settings.projection.returns or ())
    if not years:
        raise InputError(
            f"{config.source}, projection.years: this setting is missing. Add it, or a list of returns."
        )
    return years


def paths_of_returns(config: Config, years: int) -> Floats2 | None:
    """By path and year. Drawn returns are lognormal and independent, with the given mean and deviation."""
    projection = config.settings.projection
    if projection.paths_file:
        return config.tables.paths_of_returns(projection.paths_file, years)
    if projection.paths is None or projection.mean is None or projection.volatility is None:
        return None
    variance = np.log1p((projection.volatility / (1 + projection.mean)) ** 2)
    normal = np.random.default_rng(projection.seed).standard_normal((years, projection.paths)).T
    return np.expm1(np.log1p(projection.mean) - variance / 2 + np.sqrt(variance) * normal)


def _roll(model: Model, outlook: Floats2, returns: Floats2) -> dict[str, Floats2]:
    """Every column by (year, path)."""
    paths, years = returns.shape
    growth, h = 1.0 / model.engine.basis.discount[PAST:], amortisation_factors(model, years)
    names = (
        "nc",
        "al",
        "assets",
        "expected_assets",
        "loss",
        "unfunded",
        "supplementary",
        "contribution",
        "benefits",
    )
    columns = {name: np.empty((years + 1, paths)) for name in names}
    assets = expected = np.full(paths, model.settings.funding.assets)
    frozen = outlook[AL, 0] - assets[0]
    for year in range(years + 1):
        pvfb, al, nc, benefits, payroll, future_pay = outlook[:, year]
        if model.method in POOLED_METHODS and future_pay > 0:
            # A pooled method spreads gains and losses over future pay, by setting its rate anew each year.
            al = assets + frozen
            nc = (pvfb - al) * payroll / future_pay
            frozen *= (1 - h[year]) * growth[year]
        supplementary = h[year] * (al - assets)
        row = (
            nc,
            al,
            assets,
            expected,
            expected - assets,
            al - assets,
            supplementary,
            nc + supplementary,
            benefits,
        )
        for name, value in zip(names, row, strict=True):
            columns[name][year] = value
        if year < years:
            invested = assets + nc + supplementary - benefits
            assets, expected = invested * (1 + returns[:, year]), invested * growth[year]
    return columns


def frames(model: Model, outlook: Floats2, years: int, paths: Floats2 | None) -> dict[str, pl.DataFrame]:
    given = model.settings.projection.returns
    returns = (
        np.array(given[:years]) if given else 1.0 / model.engine.basis.discount[PAST : PAST + years] - 1.0
    )
    year = {"year": np.arange(years + 1)}
    result = {
        "projection": pl.DataFrame(
            year | {name: column[:, 0] for name, column in _roll(model, outlook, returns[None]).items()}
        )
    }
    if paths is not None:
        rolled = _roll(model, outlook, paths)
        rolled["funded_ratio"] = funded_ratio(rolled["assets"], rolled["al"])
        spread = {
            f"{name}_p{percentile:02}": column
            for name in ("assets", "funded_ratio", "contribution")
            for percentile, column in zip(
                PERCENTILES, np.percentile(rolled[name], PERCENTILES, axis=1), strict=True
            )
        }
        in_deficit = rolled["unfunded"] > 1e-9 * np.abs(outlook[PVFB]).max()
        result["projection_paths"] = pl.DataFrame(year | spread | {"deficit_chance": in_deficit.mean(axis=1)})
    return result


def funded_ratio(assets: np.ndarray, liability: np.ndarray) -> np.ndarray:
    """1 where there is no liability to fund."""
    return np.divide(assets, liability, out=np.ones_like(assets), where=liability > 0)
