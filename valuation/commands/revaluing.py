"""Values a stored census again, for `compare`."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from inputs.census.batch import Batch
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from valuation.batch.part import BASE
from valuation.batch.passes import Passes
from valuation.commands import opening
from valuation.fund import accounts
from valuation.pricing import cash_flows, period
from valuation.pricing.cost_methods import Valued, total
from valuation.pricing.model import Model
from valuation.pricing.period import Period

# The rates of a pooled method; None has them found again.
Rates = Mapping[str, float] | None
Columns = dict[str, Floats]
_BATCH_ROWS = 1 << 15


@dataclass(frozen=True)
class Opening:
    columns: Columns  # al, and the fields of `period.Expected`
    pooled_rates: Mapping[str, float]
    discount: Floats
    single_rate: float | None  # under a yield curve
    rises_unknown: bool


@contextlib.contextmanager
def _passes(census: pl.DataFrame, config: Config, rates: Rates, batch_rows: int) -> Iterator[Passes]:
    with opening.opened(census, config, opening.Options(skip_bad_rows=True, batch_size=batch_rows)) as passes:
        passes.must_value_some, passes.ids_differ, passes.only_extra = False, True, True
        passes.pooled_rates = None if rates is None else {BASE: rates}
        yield passes


def _rows(batch: Batch) -> Any:
    return batch.identities["row"].to_numpy() - 1


def _put_liability(out: Floats, batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]) -> None:
    out[_rows(batch)] = valued.members.scaled(total(valued.cost(valued.method, pooled_rates).al))


def liabilities(
    census: pl.DataFrame, config: Config, rates: Rates, otherwise: Floats
) -> tuple[Floats, Rates]:
    """Each row's al, or `otherwise` where it cannot be valued. Also returns the pooled rates."""
    al = otherwise.copy()
    with _passes(census, config, rates, 2 * _BATCH_ROWS) as passes:
        passes.extra = functools.partial(_put_liability, al)
        passes.run()
    return np.where(np.isfinite(al), al, otherwise), (passes.pooled_rates or {}).get(BASE)


def _put_expected(
    out: Columns, model: Model, span: Period, batch: Batch, valued: Valued, rates: Mapping[str, float]
) -> bool:
    rows = _rows(batch)
    _put_liability(out["al"], batch, valued, rates)
    own = period.expected(
        model, valued, rates, dataclasses.replace(span, gone=span.gone[rows], dated=span.dated[rows])
    )
    for name in out.keys() - {"al"}:
        out[name][rows] = getattr(own, name)
    return own.rises_unknown


def opening_of(census: pl.DataFrame, config: Config, rates: Rates, span: Period) -> Opening:
    """A row that cannot be valued keeps its stored al, and nothing is expected of it."""
    amounts = ("normal_cost", "normal_cost_value", "payments", "payments_value")
    columns = {name: np.zeros(len(census)) for name in amounts}
    columns |= {"al": census["stored al"].to_numpy().copy(), "salary": np.full(len(census), np.nan)}
    with _passes(census, config, rates, _BATCH_ROWS // max(math.ceil(span.years), 1)) as passes:
        model = passes.model
        passes.extra = functools.partial(_put_expected, columns, model, span)
        passes.collects_claims = model.method == "puc" and not model.engine.basis.rules.level_interest
        tally = passes.run()
    rate = None
    if passes.collects_claims:
        rate = accounts.single_rate(
            model.engine.discount, cash_flows.frame(tally.ledger.flows(), model.benefit_names, 0)
        )
    pooled = (passes.pooled_rates or {}).get(BASE, {})
    return Opening(columns, pooled, model.engine.discount, rate, any(tally.extras))
