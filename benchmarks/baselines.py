"""What a competent user would write instead, for whole ages. Each gives pvfb, nc and al under PUC.

The NumPy versions, and the loops around pyliferisk and lifeActuary, are ours. Whatever does not depend on
the member is worked out before the clock starts, as the engine's commutation columns are.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inputs.errors import Warnings
from inputs.tables.loader import Tables

Floats = NDArray[np.float64]
INTEREST, GROWTH, RETIRES, ACCRUAL = 0.07, 1.05, 56, 0.025
# The baselines test vesting in mid-year, and the engine on the anniversary. They agree once it is past.
VESTS = 3
_YOUNGEST, _AGES = 20, 131
# Rows at a time. The tuned versions keep their work in the processor's cache.
_ONE_PENSION_IN_CACHE, _BY_YEARS_IN_CACHE, _BY_YEARS_IN_MEMORY = 32_768, 1024, 100_000


class Columns(NamedTuple):
    sex: NDArray[np.int8]
    age: NDArray[np.int64]
    service: Floats
    salary: Floats

    def part(self, rows: Any) -> "Columns":
        return Columns._make(column[rows] for column in self)


Baseline = Callable[[Columns], Any]


def _mortality() -> Floats:
    """Returns the death rates of TMI 1999, by sex and age."""
    rates, tables = np.ones((2, _AGES)), Tables(Path(), Warnings())
    for sex, name in enumerate(("soa:50013", "soa:50014")):
        for age, rate in tables.rates(name)["male"].cells:
            rates[sex, int(age)] = rate
    return rates


def _discounted_lives(stays: Floats) -> Floats:
    return np.cumprod(np.c_[np.ones(2), stays[:, :-1]], axis=1) / (1 + INTEREST) ** np.arange(stays.shape[1])


def in_parts(value: Callable[[Columns], Sequence[Floats]], rows: int) -> Baseline:
    def baseline(members: Columns) -> Floats:
        out = np.empty((3, len(members.age)))
        for first in range(0, len(members.age), rows):
            part = slice(first, first + rows)
            out[0, part], out[1, part], out[2, part] = value(members.part(part))
        return out

    return baseline


def pyliferisk_loop() -> Baseline:
    import pyliferisk

    per_mille = [1000 * rates[: np.argmax(rates == 1) + 1] for rates in _mortality()]
    tables = [pyliferisk.Actuarial(nt=[0, *rates.tolist()], i=INTEREST) for rates in per_mille]

    def baseline(members: Columns) -> list[list[float]]:
        pvfb, nc, al = [], [], []
        for sex, age, service, salary in zip(*(column.tolist() for column in members), strict=True):
            table, wait = tables[sex], RETIRES - age
            deferred = pyliferisk.nEx(table, age, wait) * pyliferisk.aax(table, RETIRES)
            cost = ACCRUAL * salary * GROWTH ** (wait - 1) * deferred
            pvfb.append(cost * (service + wait))
            nc.append(cost)
            al.append(cost * service)
        return [pvfb, nc, al]

    return baseline


def numpy_one_pension(in_cache: bool = False) -> Baseline:
    d = _discounted_lives(1 - _mortality())
    deferred = d[:, RETIRES:].sum(axis=1, keepdims=True) / d[:, :RETIRES]

    def value(members: Columns) -> Sequence[Floats]:
        wait = RETIRES - members.age
        pension = (
            ACCRUAL * (members.service + wait) * members.salary * (GROWTH ** np.arange(-1, RETIRES))[wait]
        )
        pvfb = pension * deferred[members.sex, members.age]
        nc = pvfb / (members.service + wait)
        return pvfb, nc, nc * members.service

    return in_parts(value, _ONE_PENSION_IN_CACHE) if in_cache else value


class ByAge(NamedTuple):
    """The assumptions of four_benefits.toml, by sex and age."""

    mortality: Floats
    withdrawal: Floats
    disability: Floats
    immediate: Floats  # the value of a monthly pension of 1 a year, from this age
    deferred: Floats  # from the retirement age


def by_age() -> ByAge:
    q, ages, v = _mortality(), np.arange(_AGES), 1 / (1 + INTEREST)
    d, months = _discounted_lives(1 - q), np.arange(12) / 12
    year = d * (v**months * (1 - months * q[..., None])).mean(axis=2)
    n = np.cumsum(year[:, ::-1], axis=1)[:, ::-1]
    immediate, deferred = n[:, : RETIRES + 1] / d[:, : RETIRES + 1], n[:, [RETIRES]] / d[:, : RETIRES + 1]
    withdrawal = np.tile(np.select([ages < 30, ages < 45], [0.06, 0.03], 0.01), (2, 1))
    return ByAge(q, withdrawal, np.full_like(q, 0.001), immediate, deferred)


def exit_weights() -> Floats:
    """Returns chance × discount × annuity by (benefit, sex, age, years ahead). Retirement uses column 0."""
    (q, w, i, immediate, deferred), ages, v = by_age(), np.arange(_AGES), 1 / (1 + INTEREST)
    in_service = _discounted_lives((1 - q) * (1 - w) * (1 - i))

    def leaving(rate: Any, rival_1: Any, rival_2: Any, form: Floats) -> Floats:
        chance = in_service * rate * (1 - (rival_1 + rival_2) / 2 + rival_1 * rival_2 / 3) * v**0.5
        return chance[:, :RETIRES] * (form[:, :-1] + form[:, 1:]) / 2

    at_age = np.zeros((4, 2, 2 * RETIRES))
    at_age[0] = (in_service[:, RETIRES] * immediate[:, RETIRES])[:, None]
    at_age[1:, :, :RETIRES] = (
        leaving(i, q, w, immediate),
        leaving(q, w, i, immediate**0),
        leaving(w, q, i, deferred),
    )
    reached = ages[:RETIRES, None] + np.arange(RETIRES - _YOUNGEST)
    return at_age[:, :, reached] / in_service[:, :RETIRES, None]


def numpy_by_years(in_cache: bool = False) -> Baseline:
    retirement, disability, death, withdrawal = exit_weights()
    years = np.arange(RETIRES - _YOUNGEST)
    pay, final_pay = GROWTH**years, (GROWTH ** (years - 1) + GROWTH**years) / 2

    def value(members: Columns) -> Sequence[Floats]:
        sex, age, service, salary = members
        at_exit, wait = service[:, None] + (years + 0.5), RETIRES - age
        pension = ACCRUAL * np.minimum(at_exit, 32) * (salary[:, None] * final_pay)
        values = pension * (disability[sex, age] + withdrawal[sex, age] * (at_exit >= VESTS))
        values += 2 * salary[:, None] * pay * death[sex, age]
        per_year = values / at_exit
        retiring = (
            ACCRUAL * np.minimum(service + wait, 32) * salary * GROWTH ** (wait - 1) * retirement[sex, age, 0]
        )
        retiring_per_year, exits_per_year = retiring / (service + wait), per_year.sum(axis=1)
        nc = exits_per_year - per_year[:, 0] / 2 + retiring_per_year
        return values.sum(axis=1) + retiring, nc, (exits_per_year + retiring_per_year) * service

    return in_parts(value, _BY_YEARS_IN_CACHE if in_cache else _BY_YEARS_IN_MEMORY)


def life_actuary_pairs() -> Callable[[Columns], list[float]]:
    """Returns a model that values a joint-life annuity for each pair of neighbouring rows."""
    from lifeActuary import life_2heads, mortality_table

    tables = [
        mortality_table.MortalityTable(mt=[0, *rates[: np.argmax(rates == 1) + 1]]) for rates in _mortality()
    ]

    def baseline(members: Columns) -> list[float]:
        pairs = zip(members.sex.reshape(-1, 2).tolist(), members.age.reshape(-1, 2).tolist(), strict=True)
        return [life_2heads.aaxy(tables[a], tables[b], x, y, i=100 * INTEREST) for (a, b), (x, y) in pairs]

    return baseline
