"""Two consecutive runs of a study, and what the study needs to know of the rows that lie between them."""

import collections
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kernels.arrays import Floats
from kernels.basis.layout import NONE
from valuation.gain_and_loss.exits import DAY
from valuation.study.cells import Cells
from valuation.study.run import Basis, Run


class Findings:
    """What the study has found so far."""

    def __init__(self) -> None:
        self.cells = Cells()
        # What the study could not do or had to assume, as numbers of members or as years of exposure.
        self.limits: dict[str, float] = collections.defaultdict(float)


def places_of(ids: pl.Series, among: pl.Series) -> Any:
    """Returns each id's row in `among`, or NONE if it is not there."""
    if ids.equals(among):
        return np.arange(len(ids))
    joined = ids.to_frame().join(
        among.to_frame().with_row_index(), "member_id", "left", maintain_order="left"
    )
    return joined["index"].cast(pl.Int64).fill_null(NONE).to_numpy(writable=True)


def at(values: Any, places: Any, otherwise: Any) -> Any:
    """Returns the values at these places, and `otherwise` where the place is NONE."""
    return np.append(values, otherwise).take(places)


def pension_starts(rows: pl.DataFrame) -> pl.Series:
    name = "pension_start_date"
    return rows[name] if name in rows.columns else pl.Series(name, dtype=pl.Date).clear(len(rows))


@dataclass
class Step:
    """The time from one run of a study to the next."""

    number: int  # of the later run, from 0
    before: Run
    after: Run
    findings: Findings

    @functools.cached_property
    def basis(self) -> Basis:
        """Returns the earlier run's basis, for rows that are stated at the later date.

        If those rows lack a column that it reads, this records the fact and returns the later run's basis.
        """
        if (basis := self.after.basis_since(self.before)) is None:
            self.findings.limits["later basis"] += 1
        return basis or self.after.basis

    def entries(self, rows: pl.DataFrame, is_active: Any) -> Floats:
        """Returns the time at which each row was hired, joined the plan or began its pension.

        The time is NaN unless it falls within the study.
        """
        now, spans = self.after.time, [name for name in ("service", "membership") if name in rows.columns]
        years = rows.select(pl.min_horizontal(spans)).to_series().to_numpy()
        entry = np.where(is_active, now - years, self.after.time_of(pension_starts(rows)))
        return np.where((entry > -DAY / 2) & (entry < now + DAY / 2), np.clip(entry, 0.0, now), np.nan)
