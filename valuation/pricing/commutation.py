"""The commutation columns of life, in their classical form, from a radix of 100,000."""

from dataclasses import dataclass

import numpy as np

from kernels.annuities import commutation
from kernels.annuities.commutation import LifeColumns
from kernels.arrays import Floats, Floats2, Ints
from kernels.basis.layout import LAST_AGE, PAST, Basis, Tables
from kernels.basis.rates import ULTIMATE
from valuation.basis.grids import AGES

NO_ENTRY = -1


@dataclass(frozen=True)
class Series:
    """The runs of commutation columns for one sex and class.

    A run is the columns of one life through all ages. There is a single run, or one for each cohort or entry
    age.
    """

    sex: int
    cohort: Ints  # age at the valuation date
    entry: Ints
    class_number: int = 0

    @property
    def hire_rows(self) -> Ints:
        """The row of a select table that each run reads."""
        return np.where(self.entry == NO_ENTRY, ULTIMATE, 2 * self.entry + 1)

    def discount(self, yearly: Floats) -> Floats2:
        """Returns v^x by run and age. Each cohort is discounted at the rates of its own calendar years."""
        steps = yearly[PAST - self.cohort[:, None] + np.arange(LAST_AGE + 2)]
        return np.hstack([np.ones((len(steps), 1)), np.cumprod(steps, axis=1)])

    def first_ages(self, tables: Tables, uses: list[int]) -> Ints:
        """Returns each run's first age: the lowest, from its entry age on, that all these tables cover."""
        covered = self.entry[:, None] <= AGES
        for use in uses:
            source = tables.sources[tables.chosen[self.class_number, self.sex, use]]
            covered &= ~np.isnan(tables.rates[source.row + self.hire_rows * source.select])
        return covered.argmax(axis=1)


def life_columns(basis: Basis, use: int, series: Series) -> LifeColumns:
    """Returns the columns of one mortality table, by run and age. They are 0 before its first age."""
    first, discount = series.first_ages(basis.tables, [use]), series.discount(basis.rules.discount)
    paths = commutation.Paths(
        series.sex, series.class_number, series.hire_rows, first, PAST - series.cohort, discount
    )
    out = LifeColumns._make(np.zeros((len(LifeColumns._fields), len(first), len(AGES))))
    commutation.fill_life_columns(basis.tables, use, paths, out)
    return out
