"""What the last run's liability would be with one assumption multiplied."""

import dataclasses
from pathlib import Path

import numpy as np

from inputs.files.scratch import private_folder
from kernels.arrays import Floats
from kernels.basis import layout
from valuation.gain_and_loss import revaluing
from valuation.pricing.exposure import MORTALITY_OF
from valuation.runs import slices
from valuation.runs.slices import SavedCensus
from valuation.study import cells
from valuation.study.run import Run


def use_of(cause: int, status: int) -> int | None:
    """Returns the kernels' number for the table that gives this cause's rate, or None if it has no table."""
    if cause == layout.DEATH:
        return int(MORTALITY_OF[status])
    if status != layout.ACTIVE:
        return None
    return layout.PAY_RISE if cause == cells.PAY_RISE else cause if cause < layout.CAUSES else None


class Effects:
    """Finds how the last run's al changes when one assumption is multiplied.

    The rate of a pooled method is held as it is, or it would absorb every change.
    """

    def __init__(self, run: Run, folder: Path, workers: int | None) -> None:
        self._run, self._folder, self._workers, self._config = run, folder, workers, run.config
        self._census = SavedCensus(
            (run.stored.census(rows=rows) for rows in slices.of(run.stored.rows)), folder
        )
        funding, self._rates, self._al = run.config.settings.funding, run.stored.pooled_rates, run.al
        if funding.method == "individual_aggregate":  # whose al is the members' own funds
            settings = run.config.settings.model_copy(
                update={"funding": funding.model_copy(update={"method": "puc"})}
            )
            self._config = dataclasses.replace(run.config, settings=settings)
        if self._config is not run.config or not run.stored.is_current:
            self._al = self._valued({})
        self.al = float(self._al.sum())

    def _valued(self, multipliers: dict[int, float]) -> Floats:
        config = dataclasses.replace(self._config, multipliers=multipliers)
        with private_folder(self._folder) as folder:
            revalued = revaluing.liabilities(self._census, config, self._rates, folder, self._workers)
            self._rates = revalued.pooled_rates or self._rates
            return revalued.read(slice(0, self._census.rows), self._al)

    def of(self, use: int, multiplier: float) -> float:
        """Returns the change in the total al if the table with the number `use` is multiplied."""
        if abs(multiplier - 1.0) < 1e-9 or not len(self._al):
            return 0.0
        change = self._valued({use: max(multiplier, 0.0)}) - self._al
        # Children share their table with the active partners of a joint status.
        return float(
            np.sum(change, where=self._run.status == layout.CHILD if use == layout.MORTALITY else True)
        )
