"""The classical life columns: l, D = v^x l, N = Σ D, C = v^(x+1) d and M = Σ C."""

from kernels.arrays import Floats2, Floats3, Floats4, Ints
from kernels.loader.decorators import kernel
from kernels.survival import fill_rates

RADIX = 100_000.0
Q, L, D, N, C, M = range(6)


@kernel
def fill_life_columns(
    rates: Floats4, trend: Floats4, table: int, lives: Ints, times: Ints, discount: Floats2, out: Floats3
) -> int:
    """Fill `out` (column, life, year) from each life's first age. `discount` has v^x for one year more."""
    for series in range(len(lives)):
        deaths, v = out[Q, series], discount[series]
        fill_rates(rates, trend, table, lives[series], times[series], deaths)
        alive = RADIX
        for year in range(len(deaths)):
            out[L, series, year] = alive
            out[D, series, year] = v[year] * alive
            out[C, series, year] = v[year + 1] * alive * deaths[year]
            alive *= 1.0 - deaths[year]
        annuities = assurances = 0.0
        for year in range(len(deaths) - 1, -1, -1):
            annuities = out[N, series, year] = annuities + out[D, series, year]
            assurances = out[M, series, year] = assurances + out[C, series, year]
    return 0
