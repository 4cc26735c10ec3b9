"""The fund over time.

The liabilities' path does not depend on returns, so it is summed once from the census, and the assets are
then rolled forward along any number of paths at once.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.errors import setting_error
from inputs.settings.fund_sections import POOLED_METHODS
from inputs.settings.settings_file import Config
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.fund.outlook import ACCRUED, AL, PVFB
from valuation.fund.policy import Pay, Policy, Year
from valuation.pricing.model import Model

PERCENTILES = (5, 25, 50, 75, 95)


def amortisation_factors(model: Model, years: int) -> Floats:
    """Returns h = 1 / ä for each year from 0 to `years`: the share of a deficit that is paid in that year.

    ä is the annuity certain, yearly in advance, for `amortisation_years`.
    """
    discount, period = (
        interest.discount_factors(model.engine.discount),
        model.settings.funding.amortisation_years or 1,
    )
    return np.array([discount[year] / discount[year : year + period].sum() for year in range(years + 1)])


def horizon(config: Config) -> int:
    """Returns the number of years to project. It refuses settings that a projection cannot start from."""
    settings = config.settings
    if settings.funding.assets is None:
        raise setting_error(
            config.source,
            "funding.assets",
            "a projection starts from the fund's assets. Set assets, to 0 if there are none.",
        )
    years = settings.projection.years or len(settings.projection.returns or ())
    if not years:
        raise setting_error(
            config.source, "projection.years", "this setting is missing. Add it, or a list of returns."
        )
    if years > limits.PROJECTION_YEARS:
        raise setting_error(
            config.source,
            "projection.returns",
            f"it has {years:,} rates, but the limit of a projection is "
            f"{limits.PROJECTION_YEARS} years. Give fewer, or set projection.years.",
        )
    return years


def paths_of_returns(config: Config, years: int) -> Iterable[Floats] | None:
    """Returns the assets' returns, as one array over the paths for each year, or None if there are no paths.

    They are read from a file, or else drawn at random. Drawn returns are lognormal and independent, with the
    given mean and standard deviation.
    """
    projection = config.settings.projection
    if projection.paths_file:
        return config.tables.paths_of_returns(projection.paths_file, years).T
    paths, mean, volatility = projection.paths, projection.mean, projection.volatility
    if paths is None or mean is None or volatility is None:
        return None
    variance, random = np.log1p((volatility / (1 + mean)) ** 2), np.random.default_rng(projection.seed)
    return (
        np.expm1(np.log1p(mean) - variance / 2 + np.sqrt(variance) * random.standard_normal(paths))
        for _ in range(years)
    )


@dataclass(frozen=True)
class Liabilities:
    """The liabilities in each year of a projection.

    `further` is empty unless the projection has a funding policy or entrants.
    """

    outlook: Floats2
    further: dict[str, Floats]  # payroll, actives and entrants
    today: Year
    retired_ratio: float  # solvency divided by al, for today's members who are not active

    def in_year(self, year: int, al: Any, nc: Any) -> Year:
        """Returns this year's liabilities and pay, with an estimate of the solvency liability.

        The estimate is `retired_ratio` times the al under puc, plus the rest of today's solvency liability in
        proportion to the payroll. The members' contributions also follow the payroll.
        """
        today, payroll = self.today, self.further["payroll"][year]
        payroll_growth = payroll / today.pay.yearly if today.pay.yearly else float(not year)
        solvency = None
        if today.solvency is not None:
            remainder = (today.solvency - self.retired_ratio * self.outlook[ACCRUED, 0]) * payroll_growth
            solvency = np.maximum(self.retired_ratio * self.outlook[ACCRUED, year] + remainder, 0.0)
        # With no active member today, nothing shows what the entrants' pay is worth within its year.
        pay = (
            today.pay.times(payroll_growth) if today.pay.yearly else Pay(payroll, payroll, payroll, 0.0, 0.0)
        )
        return Year(al, nc, solvency, pay)


def _roll(
    model: Model, liabilities: Liabilities, years: int, returns: Iterable[Any]
) -> Iterator[dict[str, Any]]:
    """Yields each year's figures, as it rolls the assets forward on every path of returns.

    Only one year is held in memory at a time.
    """
    growth, h, outlook = (
        1.0 / model.engine.discount[PAST:],
        amortisation_factors(model, years),
        liabilities.outlook,
    )
    policy = Policy(model.settings, model.engine.discount) if model.settings.funding.policy_keys else None
    assets: Any = model.settings.funding.assets
    expected, frozen = assets, outlook[AL, 0] - assets
    for year, earned in enumerate(itertools.chain(returns, [0.0])):
        pvfb, al, nc, benefits, payroll, future_pay, *_ = outlook[:, year]
        if model.method in POOLED_METHODS and future_pay > 0:
            # A pooled method spreads gains and losses over future pay, by setting its rate anew each year.
            al = assets + frozen
            nc = (pvfb - al) * payroll / future_pay
        figures = {"supplementary": h[year] * (al - assets), "contribution": nc + h[year] * (al - assets)}
        if policy:
            now = liabilities.in_year(year, al, nc)
            figures = policy.step(assets, now) | ({} if now.solvency is None else {"solvency": now.solvency})
        yield {
            "year": year,
            "nc": nc,
            "al": al,
            "assets": assets,
            "expected_assets": expected,
            "loss": expected - assets,
            "unfunded": al - figures.get("funding_assets", assets),
            **{name: figures[name] for name in ("supplementary", "contribution")},
            "benefits": benefits,
            **{name: by_year[year] for name, by_year in liabilities.further.items()},
            **figures,
        }
        invested = assets + figures["contribution"] - figures.get("expenses", 0.0) - benefits
        assets, expected = invested * (1 + earned), invested * growth[year]
        # What is paid towards a solvency floor, beyond the frozen liability, lowers the later rates instead.
        towards_frozen = (
            np.minimum(figures["supplementary"], np.maximum(frozen, 0.0))
            if policy
            else figures["supplementary"]
        )
        frozen = (frozen - towards_frozen) * growth[year]
        if policy:
            policy.close_year(assets - expected)


def _spread_of(year: dict[str, Any], rounding: float) -> dict[str, Any]:
    """Returns one year's percentiles over the paths, and the chance of a deficit larger than `rounding`."""
    counted, target = year.get("funding_assets", year["assets"]), year.get("target", year["al"])
    paths = year | {"funded_ratio": funded_ratio(*np.broadcast_arrays(counted, target))}
    percentiles = {
        f"{name}_p{percentile:02}": float(value)
        for name in ("assets", "funded_ratio", "contribution")
        for percentile, value in zip(PERCENTILES, np.percentile(paths[name], PERCENTILES), strict=True)
    }
    return {
        "year": year["year"],
        **percentiles,
        "deficit_chance": float(np.mean(target - counted > rounding)),
    }


def frames(
    model: Model, liabilities: Liabilities, years: int, paths: Iterable[Floats] | None
) -> dict[str, pl.DataFrame]:
    """Returns the frame `projection`, and also `projection_paths` if there are paths of returns."""
    given_returns = model.settings.projection.returns
    returns = (
        given_returns[:years] if given_returns else 1.0 / model.engine.discount[PAST : PAST + years] - 1.0
    )
    rows = [
        {name: np.asarray(figure).item() for name, figure in year.items()}
        for year in _roll(model, liabilities, years, returns)
    ]
    result = {"projection": pl.DataFrame(rows, infer_schema_length=None)}
    if paths is not None:
        rounding = 1e-9 * np.abs(liabilities.outlook[PVFB, : years + 1]).max()
        result["projection_paths"] = pl.DataFrame(
            [_spread_of(year, rounding) for year in _roll(model, liabilities, years, paths)]
        )
    return result


def funded_ratio(assets: np.ndarray, liability: np.ndarray) -> np.ndarray:
    """Returns the assets divided by the liability, or 1 where there is no liability to fund."""
    return np.divide(assets, liability, out=np.ones_like(assets), where=liability > 0)
