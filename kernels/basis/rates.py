"""Reads one rate from the tables."""

from typing import NamedTuple

import numpy as np

from kernels.arithmetic import clip
from kernels.basis.layout import (
    CHILD,
    DEFERRED,
    DEFERRED_MORTALITY,
    DISABLED,
    DISABLED_MORTALITY,
    LAST_AGE,
    MORTALITY,
    NONE,
    PENSIONER_MORTALITY,
    SPOUSE_MORTALITY,
    SURVIVOR,
    Source,
    Tables,
)
from kernels.loader.decorators import inner

ULTIMATE = 0
OLDEST_HIRE = 100


class Life(NamedTuple):
    """A person at a whole age."""

    status: int
    sex: int
    class_number: int
    age: int
    retirement_age: int
    hire_row: int


@inner
def source_of(tables: Tables, class_number: int, sex: int, use: int) -> Source:
    return tables.sources[tables.chosen[class_number, sex, use]]


@inner
def hire_row(hired: float, before_anniversary: bool) -> int:
    """Returns the row of a select table for a life that was hired at this age.

    The row differs between the parts of a year of age before and after the anniversary of hire.
    """
    age = clip(hired, 0.0, OLDEST_HIRE)
    whole = np.floor(age)
    return int(np.int32(2.0 * whole + (2.0 if before_anniversary & (age > whole) else 1.0)))


@inner
def rate_at(tables: Tables, use: int, life: Life, age: int, time: int) -> float:
    """Returns the life's rate at this age and place on the time axis. It is at most 1, and 0 before birth."""
    if age < 0:
        return 0.0
    source, age = source_of(tables, life.class_number, life.sex, use), min(age, LAST_AGE)
    rate = tables.rates[source.row + (life.hire_row if source.select else ULTIMATE), age]
    if source.trend != NONE:
        rate *= tables.trends[source.trend, age, min(time, tables.trends.shape[2] - 1)]
    return 1.0 if rate > 1.0 else rate


@inner
def pension_table(status: int) -> int:
    """Returns the use of the mortality table on which a pension of this status is paid."""
    if status == DISABLED:
        return DISABLED_MORTALITY
    if status == CHILD:
        return MORTALITY
    return SPOUSE_MORTALITY if status == SURVIVOR else PENSIONER_MORTALITY


@inner
def table_at(life: Life, age: int) -> int:
    """Returns the use of the life's mortality table at this age.

    An active or deferred life changes to the pensioners' table at retirement.
    """
    if life.status > DEFERRED or age >= life.retirement_age:
        return pension_table(life.status)
    return DEFERRED_MORTALITY if life.status == DEFERRED else MORTALITY
