"""four_benefits.toml in other libraries, for whole ages. Each gives pvfb, nc and al under PUC.

The models are ours, in the fastest form that we found for each library. Both value every member's exit in
every year, in float64 and on all cores, from the tables of `baselines.numpy_by_years`.
"""

import queue
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from benchmarks import baselines
from benchmarks.baselines import ACCRUAL, GROWTH, RETIRES, VESTS, Baseline, Columns, Floats
from valuation.batch.executors import usable_cores

_MOST_SERVICE, _DEATH_MULTIPLE = 32, 2
# Doubles in a vector of 512 bits.
_LANES = 8
# Fast math lets the compiler reorder the sum over the years, without which it is not vectorised.
_XLA_OPTIONS = {"xla_cpu_enable_fast_math": True, "xla_cpu_prefer_vector_width": 64 * _LANES}
# With many more rows, the operating system has to clear new pages for each of XLA's arrays.
_JAX_ROWS = 1 << 20
# Enough rows to hide heavylight's cost for each call.
_HEAVYLIGHT_ROWS = 65_536


class _Factors(NamedTuple):
    """Present values for a salary of 1 today, and for pensions a year of service.

    There is a row for each sex and age. Exits have a column for each year ahead, with 0 after retirement.
    """

    retirement: Floats
    disability: Floats
    death: Floats
    withdrawal: Floats


def _factors() -> _Factors:
    retirement, disability, death, withdrawal = baselines.exit_weights()
    years, wait = np.arange(death.shape[-1]), RETIRES - np.arange(RETIRES)
    pay, final_pay = GROWTH**years, (GROWTH ** (years - 1) + GROWTH**years) / 2
    return _Factors(
        (ACCRUAL * GROWTH ** (wait - 1) * retirement[..., 0]).ravel(),
        np.vstack(ACCRUAL * final_pay * disability),
        np.vstack(_DEATH_MULTIPLE * pay * death),
        np.vstack(ACCRUAL * final_pay * withdrawal),
    )


def jax_four_benefits() -> Baseline:
    """The first call with each number of members compiles, so make one before the clock starts.

    XLA fuses the rows of members by years into one loop, which it splits between the cores. That is several
    times as fast as `lax.scan` over the years, which reads and writes every member's sums each year.
    """
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    retirement, *exits = _factors()
    exits = [np.pad(table, ((0, 0), (0, -table.shape[1] % _LANES))) for table in exits]
    mid_year = np.arange(exits[0].shape[1]) + 0.5

    def value(members: Columns) -> Sequence[Any]:
        sex, age, service, salary = members
        row = sex.astype(jnp.int32) * RETIRES + age.astype(jnp.int32)

        def look_up(table: Floats) -> Any:
            return jnp.asarray(table).at[row].get(mode="promise_in_bounds", wrap_negative_indices=False)

        def capped(years: Any) -> Any:
            # jnp.minimum is slower, since it passes NaN on.
            return jnp.where(years < _MOST_SERVICE, years, _MOST_SERVICE)

        def leaving(at_exit: Any, years: int | slice) -> Any:
            disability, death, withdrawal = (look_up(table[:, years]) for table in exits)
            return capped(at_exit) * (disability + jnp.where(at_exit >= VESTS, withdrawal, 0)) + death

        # Division is the slowest step, so the years in each lane share a denominator.
        values, numerator, denominator = jnp.zeros(()), jnp.zeros(()), jnp.ones(())
        for first in range(0, len(mid_year), _LANES):
            years = slice(first, first + _LANES)
            at_exit = service[:, None] + mid_year[years]
            benefits = leaving(at_exit, years)
            values += benefits
            numerator, denominator = numerator * at_exit + benefits * denominator, denominator * at_exit
        # One reduction for both sums: with two, XLA stores the array of members by years.
        pvfb, earned = jax.lax.reduce(
            (values, numerator / denominator), (0.0, 0.0), lambda a, b: (a[0] + b[0], a[1] + b[1]), (1,)
        )
        at_retirement, this_year = service + (RETIRES - age), leaving(service + 0.5, 0) / (service + 0.5)
        retiring = capped(at_retirement) * look_up(retirement)
        earned += retiring / at_retirement
        return (pvfb + retiring) * salary, (earned - this_year / 2) * salary, earned * service * salary

    compiled = jax.jit(value, compiler_options=_XLA_OPTIONS)

    def at_once(members: Columns) -> Sequence[Floats]:
        # JAX returns before it has finished. np.asarray waits, and does not copy.
        return [np.asarray(column) for column in compiled(members)]

    in_parts = baselines.in_parts(at_once, _JAX_ROWS)
    return lambda members: (at_once if len(members.age) <= _JAX_ROWS else in_parts)(members)


def heavylight_four_benefits() -> Baseline:
    """A memory-optimised `LightModel` on each thread, which is run again for each batch."""
    import heavylight

    retirement, *exits = _factors()
    disability, death, withdrawal = (np.ascontiguousarray(table.T) for table in exits)
    last_year = len(death) - 1

    class FourBenefits(heavylight.LightModel):  # type: ignore[misc]
        """Exits are in the middle of year `t`. Until `costs`, amounts are for a salary of 1."""

        members: Columns

        def row(self) -> Any:
            return self.members.sex.astype(np.intp) * RETIRES + self.members.age

        def service_at_exit(self, t: int) -> Floats:
            return self.members.service + (t + 0.5)

        def benefits(self, t: int) -> Floats:
            # NumPy's take is faster than a heavylight.Table, which works out the row for each look-up.
            row, service = self.row(), self.service_at_exit(t)
            pensions = disability[t].take(row) + withdrawal[t].take(row) * (service >= VESTS)
            return np.minimum(service, _MOST_SERVICE) * pensions + death[t].take(row)

        def benefits_so_far(self, t: int) -> Floats:
            return self.benefits(t) + (self.benefits_so_far(t - 1) if t else 0)

        def earned_so_far(self, t: int) -> Floats:
            """The part that belongs to each year of service."""
            return self.benefits(t) / self.service_at_exit(t) + (self.earned_so_far(t - 1) if t else 0)

        # An optimised run frees every result, and keeps only what is aggregated.
        @heavylight.agg(lambda costs: costs)  # type: ignore[untyped-decorator]
        def costs(self, t: int) -> Sequence[Floats] | None:
            if t < last_year:
                return None
            _, age, service, salary = self.members
            at_retirement = service + (RETIRES - age)
            retiring = np.minimum(at_retirement, _MOST_SERVICE) * retirement.take(self.row())
            pvfb, earned = (
                self.benefits_so_far(t) + retiring,
                self.earned_so_far(t) + retiring / at_retirement,
            )
            return pvfb * salary, (earned - self.earned_so_far(0) / 2) * salary, earned * service * salary

    def traced() -> FourBenefits:
        """A run on one member shows heavylight when each result is last needed."""
        model = FourBenefits(agg_function=None)
        model.members = Columns(np.zeros(1, np.int8), np.array([RETIRES - 1]), np.ones(1), np.ones(1))
        model.RunModel(last_year)
        return model

    idle, pool = queue.SimpleQueue[FourBenefits](), ThreadPoolExecutor(usable_cores())
    for _ in range(usable_cores()):
        idle.put(traced())

    def baseline(members: Columns) -> Floats:
        out = np.empty((3, len(members.age)))

        def value(first: int) -> None:
            model, part = idle.get(), slice(first, first + _HEAVYLIGHT_ROWS)
            try:
                model.members = members.part(part)
                model.RunOptimized()
                out[0, part], out[1, part], out[2, part] = model.cache_agg["costs"][last_year,]
            finally:
                idle.put(model)

        list(pool.map(value, range(0, len(members.age), _HEAVYLIGHT_ROWS)))
        return out

    return baseline
