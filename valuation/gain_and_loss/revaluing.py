"""Values a stored census again, for `compare`."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inputs.census.batch import Batch
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from valuation.batch import memory
from valuation.batch.part import BASE
from valuation.batch.passes import Passes
from valuation.fund import accounts
from valuation.gain_and_loss import curtailments, strain
from valuation.gain_and_loss.actual_exits import ActualExits
from valuation.gain_and_loss.strain import Strains
from valuation.pricing import cash_flows, period
from valuation.pricing.cost_methods import Valued, total
from valuation.pricing.model import Model
from valuation.runs import opening
from valuation.runs.slices import Figures, SavedCensus

# The rate of each pooled method. None means that the rates must be found again.
Rates = Mapping[str, float] | None
Columns = dict[str, Floats]
_BATCH_ROWS = 1 << 15
# The fields of `period.Expected`, for a member of whom nothing is expected.
NOTHING_EXPECTED = {
    "normal_cost": 0.0,
    "normal_cost_value": 0.0,
    "payments": 0.0,
    "payments_value": 0.0,
    "salary": np.nan,
}
NO_STRAIN = dict.fromkeys(strain.FIGURES, 0.0)


@dataclass(frozen=True)
class Opening:
    """The figures of the whole fund at the period's start, on the old basis."""

    pooled_rates: Mapping[str, float]
    discount: Floats
    single_rate: float | None  # under a yield curve
    rises_unknown: bool
    by_cause: Floats  # the totals of `Strains.of_batch`


@dataclass(frozen=True)
class Liabilities:
    figures: Figures
    pooled_rates: Rates

    def read(self, rows: slice, otherwise: Floats) -> Floats:
        """Returns each row's al, or `otherwise` for a row that cannot be valued."""
        al = self.figures.read(rows, {"al": otherwise})["al"]
        return np.where(np.isfinite(al), al, otherwise)


@contextlib.contextmanager
def _passes(
    census: SavedCensus, config: Config, rates: Rates, batch_rows: int, workers: int | None
) -> Iterator[Passes]:
    """Yields the passes over a saved census, which skip bad rows and write no results.

    They cover the whole census, as in a run, because joint statuses and pooled rates reach across slices.
    """
    options = opening.Options(skip_bad_rows=True, workers=workers, batch_size=batch_rows)
    with opening.opened(census.file, config, options) as passes:
        passes.must_value_some, passes.ids_differ, passes.only_extra = False, True, True
        passes.pooled_rates = None if rates is None else {BASE: rates}
        yield passes
    memory.release_freed_memory()


def _rows(batch: Batch) -> Any:
    return batch.identities["row"].to_numpy() - 1


def _liability(valued: Valued, pooled_rates: Mapping[str, float]) -> Floats:
    return valued.members.scaled(total(valued.cost(valued.method, pooled_rates).al))


def _put_liability(out: Figures, batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]) -> None:
    out.put(_rows(batch), {"al": _liability(valued, pooled_rates)})


def liabilities(
    census: SavedCensus, config: Config, rates: Rates, folder: Path, workers: int | None
) -> Liabilities:
    """Returns each member's al on these settings, with the pooled rates that were used."""
    figures = Figures(census.rows, ["al"], folder)
    with _passes(census, config, rates, 2 * _BATCH_ROWS, workers) as passes:
        passes.extra = functools.partial(_put_liability, figures)
        passes.run()
    return Liabilities(figures, (passes.pooled_rates or {}).get(BASE))


def _put_expected(
    out: Figures,
    model: Model,
    happened: ActualExits,
    strains: Strains | None,
    batch: Batch,
    valued: Valued,
    rates: Mapping[str, float],
) -> tuple[bool, Floats]:
    """Writes a batch's al, and what is expected of it in the period, into `out`.

    It returns whether the dates of pension increases are unknown, and the batch's totals by cause.
    """
    rows, al, span = _rows(batch), _liability(valued, rates), happened.period
    expected = period.expected(
        model, valued, rates, dataclasses.replace(span, gone=span.gone[rows], dated=span.dated[rows])
    )
    actual = happened.of_rows(rows)
    figures, by_cause = (
        strains.of_batch(valued.members, al, expected, actual) if strains else ({}, strain.no_totals())
    )
    figures |= curtailments.of_batch(model, valued.members, al, expected, actual, span.years)
    out.put(rows, {"al": al} | {name: getattr(expected, name) for name in NOTHING_EXPECTED} | figures)
    return expected.rises_unknown, by_cause


def opening_of(
    census: SavedCensus,
    config: Config,
    rates: Rates,
    happened: ActualExits,
    folder: Path,
    workers: int | None,
    by_cause: bool,
) -> tuple[Opening, Figures]:
    """Values the earlier census, and returns the figures of the whole fund and of each row.

    A row's figures are its al and what is expected of it in the period. A row that cannot be valued has none.
    """
    figures, years = (
        Figures(census.rows, ["al", *NOTHING_EXPECTED, *NO_STRAIN, *curtailments.NOT_CURTAILED], folder),
        happened.period.years,
    )
    with _passes(census, config, rates, _BATCH_ROWS // max(math.ceil(years), 1), workers) as passes:
        model = passes.model
        strains = Strains(model, years) if by_cause else None
        passes.extra = functools.partial(_put_expected, figures, model, happened, strains)
        passes.collects_claims = model.method == "puc" and not model.engine.basis.rules.level_interest
        tally = passes.run()
    rate = None
    if passes.collects_claims:
        rate = accounts.single_rate(
            model.engine.discount, cash_flows.frame(tally.ledger.flows(), model.benefit_names, 0)
        )
    pooled = (passes.pooled_rates or {}).get(BASE, {})
    rises_unknown, totals = zip(*tally.extras, strict=True)
    return Opening(pooled, model.engine.discount, rate, any(rises_unknown), np.sum(totals, axis=0)), figures
