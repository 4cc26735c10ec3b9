"""Each member's pay through life: a rate that steps up once a year, on the birthday or on a given day."""

import math

import numpy as np

from kernels.arithmetic import clip, snap
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import (
    CAREER_AVERAGE_PAY,
    CAREER_PAY,
    LAST_AGE,
    NONE,
    PAST,
    PAY_RISE,
    PAY_SCALE,
    Lives,
    Rules,
    Tables,
)
from kernels.basis.rates import source_of
from kernels.census.blocks import LANES
from kernels.lanes import BEFORE_BIRTH, Lanes, Pay, fill, gather
from kernels.loader.decorators import inner

_TYPICAL_AGE = 40  # where an index that all members share is 1


@inner
def rises_on_a_day(rules: Rules) -> bool:
    return not math.isnan(rules.pay_rise_in)


@inner
def paid_since(pay: Pay, row: int, at: int, since: float) -> float:
    """The index summed from the start of a pay year to a time from one year before it to two after."""
    before, after = since if since < 0.0 else 0.0, since - 1.0 if since > 1.0 else 0.0
    here = np.uint32(row)
    return (
        before * pay.index[here - np.uint32(1), at]
        + clip(since, 0.0, 1.0) * pay.index[here, at]
        + after * pay.index[here + np.uint32(1), at]
    )


@inner
def rate_in_force(pay: Pay, row: int, at: int, since: float) -> float:
    here = np.uint32(row)
    earlier, own, later = (
        pay.index[here - np.uint32(1), at],
        pay.index[here, at],
        pay.index[here + np.uint32(1), at],
    )
    return earlier if since < 0.0 else own if since < 1.0 else later


@inner
def _pay_year(lane: Lanes, at: int, age: float) -> tuple[np.uint32, float]:
    """The row of the pay year in which an age falls, and the time since it began."""
    shifted = age - lane.rise_phase[at] + BEFORE_BIRTH
    row = np.uint32(np.int32(shifted))
    return row, shifted - row


@inner
def _paid_by(lane: Lanes, pay: Pay, at: int, age: float) -> float:
    row, since = _pay_year(lane, at, age)
    return pay.to_date[row, at] + since * pay.index[row, at]


@inner
def salary_index(rules: Rules, lane: Lanes, pay: Pay, at: int, age: float) -> float:
    """A salary is the rate in force if pay rises on a given day, and else the pay of the coming year."""
    row, since = _pay_year(lane, at, age)
    rate = pay.index[row, at]
    return rate if rises_on_a_day(rules) else rate + since * (pay.index[row + 1, at] - rate)


@inner
def _set_rises(rules: Rules, tables: Tables, lane: Lanes, age: int, lanes: int) -> None:
    """1 + the rise that ends the pay year which began at this whole age."""
    source, whole = source_of(tables, lane.group, lane.sex, PAY_RISE), min(max(age, 0), LAST_AGE)
    scale = tables.rates[source_of(tables, lane.group, lane.sex, PAY_SCALE).row]
    merit = scale[min(max(age + 1, 0), LAST_AGE)] / scale[whole]
    for at in range(lanes):
        row, rise = source.row, 1.0
        if source.select:
            before = lane.rise_phase[at] < lane.hired[at] - np.floor(lane.hired[at])
            row += lane.row_before[at] if before else lane.row_after[at]
        if rules.rises_vary:
            earlier_rises = math.ceil(age + lane.rise_phase[at] - lane.today[at] + rules.rises_began)
            rise += rules.yearly_rises[min(max(earlier_rises, 0), PAST - 1)]
        lane.rise[at] = (rise + tables.rates[row, whole]) * merit


@inner
def _fill_index(
    rules: Rules, tables: Tables, lane: Lanes, pay: Pay, first: int, anchor: int, last: int, lanes: int
) -> None:
    """Outwards from the age at which it is 1."""
    for at in range(lanes):
        pay.index[BEFORE_BIRTH + anchor, at], pay.to_date[BEFORE_BIRTH + anchor, at] = 1.0, 0.0
    for step in range(last - first):
        onwards = anchor + step < last
        age = anchor + step if onwards else last - 1 - step
        _set_rises(rules, tables, lane, age, lanes)
        row = BEFORE_BIRTH + age
        index, following = pay.index[row], pay.index[row + 1]
        to_date, to_following = pay.to_date[row], pay.to_date[row + 1]
        if onwards:
            for at in range(lanes):
                following[at], to_following[at] = index[at] * lane.rise[at], to_date[at] + index[at]
        else:
            for at in range(lanes):
                index[at] = following[at] / lane.rise[at]
                to_date[at] = to_following[at] - index[at]


@inner
def _prepare_index(rules: Rules, tables: Tables, lane: Lanes, pay: Pay) -> None:
    """Where rises go by age alone, every lane has the same index, and it serves block after block."""
    chosen = tables.chosen[lane.group, lane.sex]
    shared = not (rules.rises_vary or tables.sources[chosen[PAY_RISE]].select)
    index_of = chosen[PAY_RISE] * len(tables.sources) + chosen[PAY_SCALE] if shared else NONE
    if shared and index_of == pay.index_of:
        return
    first, anchor, last = -BEFORE_BIRTH, _TYPICAL_AGE, LAST_AGE + 3
    if not shared:
        earliest = float(lane.first_year)
        for at in range(lane.size):
            earliest = min(earliest, lane.hired[at])
        first = max(math.floor(earliest) - rules.pay_years_back - 2, first)
        anchor, last = (
            lane.first_year,
            min(max(lane.retirement_age, lane.first_year, lane.pay_until) + 3, last),
        )
    _fill_index(rules, tables, lane, pay, first, anchor, last, LANES if shared else lane.size)
    pay.index_of = index_of


@inner
def open_pay(rules: Rules, tables: Tables, lives: Lives, lane: Lanes, pay: Pay, with_past: bool) -> None:
    dated, rise_in = rises_on_a_day(rules), snap(rules.pay_rise_in)
    for at in range(lane.size):
        next_rise = lane.today[at] + rise_in
        lane.rise_phase[at] = next_rise - np.floor(next_rise) if dated else 0.0
    _prepare_index(rules, tables, lane, pay)
    gather(lives.salary, 0.0, lane, lane.salary)
    if len(lives.elapsed):
        for at in range(lane.size):
            lane.window[at] = salary_index(rules, lane, pay, at, lane.today[at])
            pay.paid_to_today[at] = _paid_by(lane, pay, at, lane.today[at])
    else:
        row, year = BEFORE_BIRTH + lane.first_year, float(lane.first_year)
        to_date = pay.to_date[row]
        for at in range(lane.size):
            since = lane.today[at] - year - lane.rise_phase[at]
            so_far = paid_since(pay, row, at, since)
            coming = paid_since(pay, row, at, since + 1.0) - so_far
            lane.window[at] = rate_in_force(pay, row, at, since) if dated else coming
            pay.paid_to_today[at] = to_date[at] + so_far
    for at in range(lane.size):
        pay.per_salary[at] = 1.0 / lane.window[at]
    if with_past or dated or rules.uses[CAREER_PAY] or rules.uses[CAREER_AVERAGE_PAY]:
        _open_past(lives.past_pay, lane, pay)
    _open_history(lives.pay_history, lane, pay)


@inner
def _open_past(given: Floats, lane: Lanes, pay: Pay) -> None:
    gather(given, np.nan, lane, pay.past)
    for at in range(lane.size):
        pay.paid_to_hire[at] = _paid_by(lane, pay, at, lane.hired[at])
    for at in range(lane.size):
        served = lane.hired[at] < lane.today[at]
        estimate = lane.salary[at] * pay.per_salary[at] * (pay.paid_to_today[at] - pay.paid_to_hire[at])
        known = pay.past[at]
        pay.past[at] = known if known == known else estimate if served else 0.0


@inner
def _open_history(history: Floats2, lane: Lanes, pay: Pay) -> None:
    lane.known_years = len(history)
    for back in range(len(history)):
        excess = pay.known_excess[back]
        fill(0.0, lane, excess)
        for at in range(lane.size):
            known, ended = history[back, lane.row[at]], lane.today[at] - back
            if known == known and ended > lane.hired[at]:
                estimate = _paid_by(lane, pay, at, ended) - _paid_by(lane, pay, at, ended - 1.0)
                excess[at] = known - lane.salary[at] * pay.per_salary[at] * estimate
