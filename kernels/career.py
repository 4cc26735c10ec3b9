"""A block's pay, service and contributions at an age, written to the registers that formulas read.

Pay for the year of age y is `unit × index[y]`. Contributions are kept discounted at the refund rate to
age 0, so that, like pay to date, they are a sum that is linear within each year.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Floats3, Ints, Rows
from kernels.formula import (
    AGE,
    AVERAGES,
    CAREER_AVERAGE_PAY,
    CAREER_PAY,
    CONTRIBUTIONS,
    MARRIED_NOW,
    PAY,
    SERVICE,
    YEARS,
    Program,
)
from kernels.keys import snap
from kernels.layout import (
    ASSUMED,
    FINAL_PAY,
    LAST_AGE,
    MARRIED,
    MARRIED_SHARE,
    PAY_INDEX,
    PAY_TO_DATE,
    Basis,
    Lives,
)
from kernels.loader.decorators import inner

# Rows of `Scratch.lane`.
TODAY, START, PART, HIRED, UNIT, PAST_PAY, PAID_TO_TODAY, PAID_TO_HIRE, MARITAL, SAVING_FROM = range(10)
EXIT_AGE, STATE_AGE, REFUND_GROWTH, PAID, POOL, TIMED_POOL, SPARE = range(10, 17)
LANE_ROWS = 17
WIDTH = 8  # loops run over whole vectors of lanes; spare lanes hold stale values, which are never stored
_CAREER = 1 << CAREER_PAY | 1 << CAREER_AVERAGE_PAY


class Scratch(NamedTuple):
    """Working vectors for one block; the last axis is always the lane."""

    registers: Floats2
    lane: Floats2
    saved: Floats3  # year of age, (contributions by its start, the year's own)
    exit: Floats3  # by slot, what is kept of the current exit
    totals: Floats3  # slot, measure
    funding: Floats2
    cells: Rows  # 2 × whole age today + sex


class Group(NamedTuple):
    """The block that is being valued."""

    block: Ints  # its row of `Blocks.table`
    rows: Rows
    lanes: int  # the rows, and a few spare that fill the last vector
    whole_age: int
    last: int  # the age at the last exit
    sex: int
    active: bool
    first_slot: int
    stop_slot: int


@inner
def is_unbroken(rows: Rows) -> bool:
    return rows[len(rows) - 1] - rows[0] == len(rows) - 1


@inner
def gather(column: Floats, rows: Rows, default: float, out: Floats) -> None:
    unbroken = column[rows[0] :]
    if not len(column):
        for lane in range(len(rows)):
            out[lane] = default
    elif is_unbroken(rows):
        for lane in range(len(rows)):
            out[lane] = unbroken[lane]
    else:
        for lane in range(len(rows)):
            out[lane] = column[rows[lane]]


@inner
def scatter(values: Floats, rows: Rows, out: Floats) -> None:
    unbroken = out[rows[0] :]
    if is_unbroken(rows):
        for lane in range(len(rows)):
            unbroken[lane] = values[lane]
    else:
        for lane in range(len(rows)):
            out[rows[lane]] = values[lane]


@inner
def clear(vectors: Floats2, lanes: int) -> None:
    for row in range(len(vectors)):
        for lane in range(lanes):
            vectors[row, lane] = 0.0


@inner
def at_age(column: Floats, age: float) -> float:
    whole = np.uint32(np.int32(age if age > 0.0 else 0.0))
    return column[whole] + (age - whole) * (column[whole + np.uint32(1)] - column[whole])


@inner
def load_ages(lives: Lives, rows: Rows, lane: Floats2, cells: Rows, lanes: int) -> None:
    today, start, part = lane[TODAY], lane[START], lane[PART]
    gather(lives.age, rows, 0.0, today)
    moved = len(lives.elapsed) > 0
    if moved:
        gather(lives.elapsed, rows, 0.0, start)
    for at in range(lanes):
        age, later = today[at], snap(today[at] + start[at])
        age = start[at] = later if moved else age
        part[at] = age - np.floor(age)
    sexes = lives.sex[rows[0] :]
    for at in range(len(rows) * is_unbroken(rows)):
        cells[at] = 2 * np.int32(today[at]) + sexes[at]
    for at in range(len(rows) * (not is_unbroken(rows))):
        cells[at] = 2 * np.int32(today[at]) + lives.sex[rows[at]]


@inner
def load_careers(
    pay: Floats2, lives: Lives, program: Program, rows: Rows, scratch: Scratch, lanes: int
) -> None:
    lane, index = scratch.lane, pay[PAY_INDEX]
    today, hired, unit, reached, next_year = lane[TODAY], lane[HIRED], lane[UNIT], lane[SPARE], lane[PAID]
    gather(lives.service, rows, 0.0, hired)
    gather(lives.salary, rows, 0.0, unit)
    for at in range(len(rows)):
        whole = scratch.cells[at] >> np.uint32(1)
        reached[at], next_year[at] = index[whole], index[whole + np.uint32(1)]
    for at in range(lanes):
        hired[at] = snap(today[at] - hired[at])
        unit[at] /= reached[at] + (today[at] - np.floor(today[at])) * (next_year[at] - reached[at])
    for column in range(len(lives.columns)):
        gather(lives.columns[column], rows, 0.0, scratch.registers[program.first_column + column])
    if program.uses & _CAREER:
        gather(lives.past_pay, rows, np.nan, lane[PAST_PAY])
        for at in range(len(rows)):
            lane[PAID_TO_TODAY, at] = at_age(pay[PAY_TO_DATE], today[at])
            lane[PAID_TO_HIRE, at] = at_age(pay[PAY_TO_DATE], hired[at])
            if math.isnan(lane[PAST_PAY, at]):
                lane[PAST_PAY, at] = unit[at] * (lane[PAID_TO_TODAY, at] - lane[PAID_TO_HIRE, at])
    if program.uses >> MARRIED_NOW & 1:
        for at in range(len(rows)):
            lane[MARITAL, at] = lives.marital[rows[at]] if len(lives.marital) else ASSUMED


@inner
def _set_exit(
    year: int, moment: float, last: bool, uses: int, married: float, scratch: Scratch, lanes: int
) -> None:
    """Place an exit in this year of age, and set the names that always follow the exit.

    In the year of hire the moment is measured over what is left of that year, so service is never negative.
    """
    lane, registers = scratch.lane, scratch.registers
    exit_age, start, hired = lane[EXIT_AGE, :lanes], lane[START], lane[HIRED]
    for at in range(lanes):
        in_year = max(year + moment, hired[at] + moment * (year + 1 - hired[at]))
        at_the_end = max(float(year), start[at])
        exit_age[at] = at_the_end if last else in_year
    if uses & (1 << AGE | 1 << YEARS):
        for at in range(lanes):
            registers[AGE, at] = exit_age[at]
            registers[YEARS, at] = max(exit_age[at], start[at]) - lane[TODAY, at]
    if uses >> MARRIED_NOW & 1:
        for at in range(lanes):
            marital = lane[MARITAL, at]
            registers[MARRIED_NOW, at] = married if marital == ASSUMED else 1.0 * (marital == MARRIED)


@inner
def set_career(
    pay: Floats2, year: int, ages: Floats, with_pay: bool, in_year: bool, uses: int, scratch: Scratch
) -> None:
    """Service and career pay at `ages`, which lie in this year of age; `with_pay` sets the pay rates too."""
    lane, registers = scratch.lane, scratch.registers
    unit, hired, service = lane[UNIT], lane[HIRED], registers[SERVICE]
    for at in range(len(ages)):
        service[at] = max(ages[at] - hired[at], 0.0)
    if with_pay:
        for row in range(FINAL_PAY, len(pay)):
            out, low, rise = (
                registers[AVERAGES + row - FINAL_PAY],
                pay[row, year],
                pay[row, year + 1] - pay[row, year],
            )
            for at in range(len(ages)):
                out[at] = unit[at] * (low + (ages[at] - year) * rise)
        if uses & (1 << PAY | _CAREER):
            out, final_pay, index = registers[PAY], registers[AVERAGES], pay[PAY_INDEX, year]
            for at in range(len(ages)):
                this_year, last_year = unit[at] * index, final_pay[at]
                out[at] = this_year if in_year else last_year
    if uses & _CAREER:
        for at in range(len(ages)):
            paid = pay[PAY_TO_DATE, year] + (ages[at] - year) * pay[PAY_INDEX, year]
            today, hire = lane[PAID_TO_TODAY, at], lane[PAID_TO_HIRE, at]
            past = max(paid - hire, 0.0) / (today - hire) if paid < today and hire < today else 1.0
            total = registers[CAREER_PAY, at] = lane[PAST_PAY, at] * past + unit[at] * max(paid - today, 0.0)
            if with_pay:
                registers[CAREER_AVERAGE_PAY, at] = total / service[at] if service[at] else registers[PAY, at]


@inner
def _set_refund_growth(typical_age: float, growth: float, scratch: Scratch, lanes: int) -> None:
    lane, typical = scratch.lane, math.pow(growth, typical_age)
    for at in range(lanes):
        age = max(lane[EXIT_AGE, at], lane[SAVING_FROM, at])
        lane[REFUND_GROWTH, at] = typical if age == typical_age or growth == 1.0 else math.pow(growth, age)


@inner
def set_contributions(year: int, ages: Floats, scratch: Scratch) -> None:
    """What was paid by `ages`, with interest to the exit."""
    lane, saved = scratch.lane, scratch.saved[year]
    for at in range(len(ages)):
        part = ages[at] - max(float(year), lane[SAVING_FROM, at])
        total = saved[0, at] + (part * saved[1, at] if part > 0.0 else 0.0)
        scratch.registers[CONTRIBUTIONS, at] = total * lane[REFUND_GROWTH, at]


@inner
def set_names(basis: Basis, uses: int, group: Group, year: int, moment: float, scratch: Scratch) -> None:
    """Every name that the formulas use, at an exit at this moment of this year of age."""
    married = basis.rates[MARRIED_SHARE, group.sex, 0, min(year, LAST_AGE)]
    _set_exit(year, moment, year == group.last, uses, 1.0 if married > 1.0 else married, scratch, group.lanes)
    ages = scratch.lane[EXIT_AGE, : group.lanes]
    set_career(basis.pay[group.sex], year, ages, True, moment > 0.0, uses, scratch)
    if uses >> CONTRIBUTIONS & 1:
        _set_refund_growth(year + moment, 1.0 + basis.refund_interest, scratch, group.lanes)
        set_contributions(year, ages, scratch)
