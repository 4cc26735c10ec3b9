"""four_benefits.toml as users of JAX and heavylight usually write a model: a projection, year by year.

Each follows every member's chance of being in service, from rates and annuities by sex and age. `peers` has
faster forms, which look those chances up.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks import baselines
from benchmarks.baselines import ACCRUAL, GROWTH, INTEREST, RETIRES, VESTS, Baseline, Columns, Floats
from valuation.batch.executors import usable_cores

_MOST_SERVICE, _DEATH_MULTIPLE, _YEARS, _V = 32, 2, 36, 1 / (1 + INTEREST)
_JAX_BLOCK, _JAX_ROWS, _HEAVYLIGHT_ROWS = 2048, 1 << 16, 1 << 16


def _leaves(rate: Any, first: Any, second: Any) -> Any:
    """Returns the chance of leaving by a cause that competes with two others."""
    return rate * (1 - (first + second) / 2 + first * second / 3)


def _tables() -> tuple[Floats, ...]:
    """Returns, by sex and age, the chance of staying a year, and chance × annuity for each cause."""
    *rates, immediate, deferred = baselines.by_age()
    q, w, i = (np.pad(table[:, :RETIRES], ((0, 0), (0, _YEARS))) for table in rates)
    now, later = (
        np.pad((table[:, :-1] + table[:, 1:]) / 2, ((0, 0), (0, _YEARS))) for table in (immediate, deferred)
    )
    return (1 - q) * (1 - w) * (1 - i), _leaves(i, q, w) * now, _leaves(q, w, i), _leaves(w, q, i) * later


def jax_scan() -> Baseline:
    """`lax.scan` over the years, in blocks that fit the cache, on every core."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    stays, disability, death, withdrawal = map(jnp.asarray, _tables())
    at_retirement = jnp.asarray(baselines.by_age().immediate[:, RETIRES])

    def value(members: Columns) -> Any:
        sex, age, service, salary = members

        def year(state: Any, t: Any) -> Any:
            in_service, pvfb, earned, nc = state
            at, served, pay = (sex, age + t), service + t + 0.5, GROWTH**t
            pension = ACCRUAL * jnp.minimum(served, _MOST_SERVICE) * pay * (1 + 1 / GROWTH) / 2
            paid = pension * (disability[at] + withdrawal[at] * (served >= VESTS))
            worth = (paid + _DEATH_MULTIPLE * pay * death[at]) * in_service * _V ** (t + 0.5)
            per_year = worth / served
            nc += per_year * jnp.where(t == 0, 0.5, 1.0)
            return (in_service * stays[at], pvfb + worth, earned + per_year, nc), None

        nothing, wait = jnp.zeros_like(salary), RETIRES - age
        start = (nothing + 1, nothing, nothing, nothing)
        (in_service, pvfb, earned, nc), _ = jax.lax.scan(year, start, jnp.arange(_YEARS))
        pension = ACCRUAL * jnp.minimum(service + wait, _MOST_SERVICE) * GROWTH ** (wait - 1.0)
        retiring = pension * at_retirement[sex] * in_service * _V**wait
        per_year = retiring / (service + wait)
        return jnp.stack([pvfb + retiring, nc + per_year, (earned + per_year) * service]) * salary

    compiled, pool = jax.jit(lambda blocks: jax.lax.map(value, blocks)), ThreadPoolExecutor(usable_cores())

    def in_blocks(part: Columns) -> Floats:
        """Values the members in equal blocks. The last is padded, so that JAX compiles only one size."""
        blocks = Columns._make(np.resize(column, _JAX_ROWS).reshape(-1, _JAX_BLOCK) for column in part)
        return np.hstack([*np.asarray(compiled(blocks))])[:, : len(part.age)]

    def baseline(members: Columns) -> Floats:
        parts = (
            members.part(slice(first, first + _JAX_ROWS)) for first in range(0, len(members.age), _JAX_ROWS)
        )
        return np.hstack(list(pool.map(in_blocks, parts)))

    return baseline


def heavylight_model() -> Baseline:
    """A `Model` on arrays of members, a batch at a time, on one core."""
    import heavylight

    rates = baselines.by_age()

    class FourBenefits(heavylight.Model):  # type: ignore[misc]
        """Exits are in the middle of year `t`. Amounts are for a salary of 1."""

        members: Columns

        def age(self, t: int) -> Any:
            return np.minimum(self.members.age + t, RETIRES)

        def _rate(self, table: Floats, t: int) -> Floats:
            return table[self.members.sex, self.age(t)] * (self.age(t) < RETIRES)

        def q(self, t: int) -> Floats:
            return self._rate(rates.mortality, t)

        def w(self, t: int) -> Floats:
            return self._rate(rates.withdrawal, t)

        def i(self, t: int) -> Floats:
            return self._rate(rates.disability, t)

        def in_service(self, t: int) -> Any:
            if t == 0:
                return 1.0
            return self.in_service(t - 1) * (1 - self.q(t - 1)) * (1 - self.w(t - 1)) * (1 - self.i(t - 1))

        def immediate(self, t: int) -> Floats:
            return rates.immediate[self.members.sex, self.age(t)]

        def deferred(self, t: int) -> Floats:
            return rates.deferred[self.members.sex, self.age(t)]

        def service(self, t: int) -> Floats:
            return self.members.service + (t + 0.5)

        def benefits(self, t: int) -> Floats:
            q, w, i, final_pay = self.q(t), self.w(t), self.i(t), GROWTH**t * (1 + 1 / GROWTH) / 2
            disability = _leaves(i, q, w) * (self.immediate(t) + self.immediate(t + 1)) / 2
            withdrawal = _leaves(w, q, i) * (self.deferred(t) + self.deferred(t + 1)) / 2
            pension = ACCRUAL * final_pay * np.minimum(self.service(t), _MOST_SERVICE)
            pensions = pension * (disability + withdrawal * (self.service(t) >= VESTS))
            death = _DEATH_MULTIPLE * GROWTH**t * _leaves(q, w, i)
            return (pensions + death) * self.in_service(t) * _V ** (t + 0.5)

    def value(members: Columns) -> Sequence[Floats]:
        model, wait = FourBenefits(members=members, proj_len=0), RETIRES - members.age
        pension = ACCRUAL * np.minimum(members.service + wait, _MOST_SERVICE) * GROWTH ** (wait - 1)
        retiring = pension * model.immediate(_YEARS) * model.in_service(_YEARS) * _V**wait
        pvfb = retiring + sum(model.benefits(t) for t in range(_YEARS))
        earned = retiring / (members.service + wait)
        earned += sum(model.benefits(t) / model.service(t) for t in range(_YEARS))
        nc = earned - model.benefits(0) / model.service(0) / 2
        model.__dict__.clear()  # or else its arrays wait for the garbage collector
        return pvfb * members.salary, nc * members.salary, earned * members.service * members.salary

    return baselines.in_parts(value, _HEAVYLIGHT_ROWS)
