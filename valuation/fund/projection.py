"""The fund over time.

The liabilities' path does not depend on returns, so it is summed once from the census, and the assets are
then rolled forward along any number of paths at once.
"""

import numpy as np
import polars as pl

from inputs.errors import InputError
from inputs.settings.sections import POOLED_METHODS
from inputs.settings.settings_file import Config
from kernels.arrays import Floats, Floats2
from kernels.layout import PAST
from valuation.basis import interest
from valuation.fund.outlook import AL, PVFB
from valuation.pricing.model import Model

PERCENTILES = (5, 25, 50, 75, 95)


def amortisation_factors(model: Model, years: int) -> Floats:
    """h = 1 / ä certain, in each year."""
    discount, period = (
        interest.discount_factors(model.engine.discount),
        model.settings.funding.amortisation_years,
    )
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
    growth, h = 1.0 / model.engine.discount[PAST:], amortisation_factors(model, years)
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
    returns = np.array(given[:years]) if given else 1.0 / model.engine.discount[PAST : PAST + years] - 1.0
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
