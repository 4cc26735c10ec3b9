"""A run's figures under IAS 19 and PSAK 219."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from kernels.arrays import Floats
from kernels.layout import PAST
from valuation.basis import interest
from valuation.pricing.model import Model

_NEWTON_STEPS = 30
_MATURITIES = (
    (0, 1, "within 1 year"),
    (1, 2, "1 to 2 years"),
    (2, 5, "2 to 5 years"),
    (5, 10, "5 to 10 years"),
    (10, 999, "after 10 years"),
)


def single_rate(discount: Floats, cash_flows: pl.DataFrame) -> float:
    """The one rate at which the payments for past service are worth the obligation."""
    by_year = cash_flows.group_by("year").agg(
        pl.col("past_service_amount", "past_service_present_value").sum()
    )
    year, amount, value = by_year.filter(pl.col("past_service_amount") > 0).sort("year").to_numpy().T
    if (discount == discount[0]).all() or not len(year):
        return float(1.0 / discount[PAST] - 1.0)
    # Each year's mean time of payment, read back from how much it was discounted.
    opening, force = interest.discount_at(discount, year), -np.log(discount[PAST + year.astype(int)])
    within = np.divide(
        np.log(amount * opening / value), force, out=np.full(len(year), 0.5), where=np.abs(force) > 1e-6
    )
    time, guess = year + np.clip(within, 0.0, 1.0), 0.0
    for _ in range(_NEWTON_STEPS):
        worth = amount * np.exp(-guess * time)
        if not (worth @ time):
            return float(1.0 / discount[PAST] - 1.0)
        guess += np.log(worth.sum() / value.sum()) * worth.sum() / (worth @ time)
    return float(np.expm1(guess))


def ias19(
    model: Model, totals: Mapping[str, float], cash_flows: pl.DataFrame, scenarios: pl.DataFrame
) -> pl.DataFrame:
    """The coming year's costs are stated at its end, as in the example to paragraph 68 of the standard."""
    growth = 1.0 + single_rate(model.engine.discount, cash_flows)
    first_year = cash_flows.filter(year=0)
    paid, paid_value = (float(first_year[name].to_numpy().sum()) for name in ("amount", "present_value"))
    obligation, service_cost = totals["al"], totals["nc"] * growth
    closing = (obligation + totals["nc"]) * growth - paid_value / model.engine.discount[PAST]
    rows = [
        ("obligation", "defined benefit obligation", obligation),
        ("obligation", "duration in years", totals["duration"]),
        *[("obligation", "single equivalent discount rate, %", 100 * (growth - 1))]
        * (not model.engine.basis.rules.level_interest),
        ("coming year", "service cost", service_cost),
        ("coming year", "interest cost", closing - obligation - service_cost + paid),
        ("coming year", "expected benefit payments", paid),
        ("coming year", "expected closing obligation", closing),
    ]
    if model.contributes:
        rows.append(("coming year", "service cost less member contributions", totals["employer_nc"] * growth))
    rows += [("sensitivity", name, al) for name, al in scenarios.select("scenario", "al").rows()[1:]]
    for first, stop, name in _MATURITIES:
        due = cash_flows.filter(pl.col("year").is_between(first, stop, closed="left"))
        rows.append(("maturity", name, float(due["past_service_amount"].to_numpy().sum())))
    return pl.DataFrame(
        rows, schema={"section": pl.String, "item": pl.String, "value": pl.Float64}, orient="row"
    )
