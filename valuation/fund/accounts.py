"""A run's figures under IAS 19 and PSAK 219."""

from collections.abc import Mapping

import polars as pl

from kernels.layout import PAST
from valuation.pricing.model import Model

_MATURITIES = (
    (0, 1, "within 1 year"),
    (1, 2, "1 to 2 years"),
    (2, 5, "2 to 5 years"),
    (5, 10, "5 to 10 years"),
    (10, 999, "after 10 years"),
)


def ias19(
    model: Model, totals: Mapping[str, float], cash_flows: pl.DataFrame, scenarios: pl.DataFrame
) -> pl.DataFrame:
    """The coming year's costs are stated at its end, as in the example to paragraph 68 of the standard."""
    growth = 1.0 / model.engine.basis.discount[PAST]
    first_year = cash_flows.filter(year=0)
    paid, paid_value = (float(first_year[name].to_numpy().sum()) for name in ("amount", "present_value"))
    obligation, service_cost = totals["al"], totals["nc"] * growth
    closing = (obligation + totals["nc"] - paid_value) * growth
    rows = [
        ("obligation", "defined benefit obligation", obligation),
        ("obligation", "duration in years", totals["duration"]),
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
