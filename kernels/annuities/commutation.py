"""The classical life columns: l, D = v^x l, N = Σ D, C = v^(x+1) d and M = Σ C."""

from typing import NamedTuple

from kernels.arrays import Floats2, Ints
from kernels.basis.layout import Tables
from kernels.basis.rates import Life, rate_at
from kernels.loader.decorators import kernel

RADIX = 100_000.0


class Paths(NamedTuple):
    """The lives to follow, all of one sex and class. Each gives one run of the columns through the ages."""

    sex: int
    class_number: int
    hire_row: Ints
    first_age: Ints
    born: Ints  # on the time axis
    discount: Floats2  # v^x, to one year past the last age


class LifeColumns(NamedTuple):
    """The commutation columns of life, each by run and age."""

    q: Floats2
    l: Floats2  # noqa: E741
    D: Floats2
    N: Floats2
    C: Floats2
    M: Floats2


@kernel
def fill_life_columns(tables: Tables, use: int, paths: Paths, out: LifeColumns) -> int:
    for run in range(len(paths.first_age)):
        life, v = Life(0, paths.sex, paths.class_number, 0, 0, paths.hire_row[run]), paths.discount[run]
        alive = RADIX
        for age in range(paths.first_age[run], out.q.shape[1]):
            q = out.q[run, age] = rate_at(tables, use, life, age, paths.born[run] + age)
            out.l[run, age] = alive
            out.D[run, age] = v[age] * alive
            out.C[run, age] = v[age + 1] * alive * q
            alive *= 1.0 - q
        annuities = assurances = 0.0
        for age in range(out.q.shape[1] - 1, paths.first_age[run] - 1, -1):
            annuities = out.N[run, age] = annuities + out.D[run, age]
            assurances = out.M[run, age] = assurances + out.C[run, age]
    return 0
