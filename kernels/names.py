"""The names that formulas read, at an age: service, pay, the averages of pay, and the rest."""

import numpy as np

from kernels.arrays import Floats, Floats2
from kernels.basis.layout import (
    AGE,
    AGE_IN_PIECE,
    ASSUMED,
    AVERAGES,
    CAREER_AVERAGE_PAY,
    CAREER_PAY,
    CONTRIBUTIONS,
    MARRIED,
    MARRIED_NOW,
    MARRIED_SHARE,
    PAST,
    PAY,
    SERVICE,
    YEARS_AHEAD,
    Rules,
)
from kernels.basis.rates import ULTIMATE, Life, rate_at
from kernels.lanes import BEFORE_BIRTH, Desk, Lanes, Pay, copy
from kernels.loader.decorators import inner
from kernels.pay import paid_since, rate_in_force, rises_on_a_day

AT_EXIT = 0  # the first set of registers; one for each horizon follows


@inner
def set_names(desk: Desk, registers: Floats2, year: int, ages: Floats, spread: bool) -> None:
    """`ages` lie within two years of this birthday. With `spread` they stand for the whole piece."""
    rules, lane = desk.basis.rules, desk.lane
    desk.pay.moment += 1
    age, service, years = registers[AGE], registers[SERVICE], registers[YEARS_AHEAD]
    for at in range(lane.size):
        served = ages[at] - lane.hired[at]
        age[at], service[at] = ages[at], served if served > 0.0 else 0.0
    if rules.uses[YEARS_AHEAD]:
        for at in range(lane.size):
            years[at] = ages[at] - lane.today[at]
    if rules.uses[AGE_IN_PIECE]:
        middle = registers[AGE_IN_PIECE]
        for at in range(lane.size):
            middle[at] = (lane.begin[at] + lane.end[at]) * 0.5
    if lane.keeps_balance:
        copy(desk.pay.balance, lane, registers[CONTRIBUTIONS])
    if rules.uses[MARRIED_NOW]:
        life = Life(0, lane.sex, lane.group, year, 0, ULTIMATE)
        share, married = rate_at(desk.basis.tables, MARRIED_SHARE, life, year, PAST), registers[MARRIED_NOW]
        for at in range(lane.size):
            married[at] = (
                share if lane.marital[at] == ASSUMED else 1.0 if lane.marital[at] == MARRIED else 0.0
            )
    for number in range(rules.averages):
        _set_average(rules, lane, desk.pay, year, ages, rules.periods[number], registers[AVERAGES + number])
    if rules.uses[PAY]:
        _set_pay(rules, lane, desk.pay, year, ages, spread, registers[PAY])
    if rules.uses[CAREER_PAY] or rules.uses[CAREER_AVERAGE_PAY]:
        _set_career(lane, desk.pay, year, ages, registers)


@inner
def _set_pay(rules: Rules, lane: Lanes, pay: Pay, year: int, ages: Floats, spread: bool, out: Floats) -> None:
    row, birthday = BEFORE_BIRTH + year, float(year)
    if spread:
        earlier, own = pay.index[row - 1], pay.index[row]
        for at in range(lane.size):
            rise, begin, end = birthday + lane.rise_phase[at], lane.begin[at], lane.end[at]
            before = 0.0 if rise <= begin else 1.0 if rise >= end else (rise - begin) / (end - begin)
            out[at] = lane.salary[at] * pay.per_salary[at] * (own[at] + before * (earlier[at] - own[at]))
    elif rises_on_a_day(rules):
        for at in range(lane.size):
            rate = rate_in_force(pay, row, at, ages[at] - birthday - lane.rise_phase[at])
            out[at] = lane.salary[at] * pay.per_salary[at] * rate
    else:
        _set_average(rules, lane, pay, year, ages, 1, out)


@inner
def _set_average(
    rules: Rules, lane: Lanes, pay: Pay, year: int, ages: Floats, years: int, out: Floats
) -> None:
    """The pay of the last `years` years, divided by their number."""
    row, birthday, each = BEFORE_BIRTH + year, float(year), 1.0 / years
    copy(pay.index[row - 1], lane, lane.window)
    for back in range(2, years + 1):
        index = pay.index[row - back]
        for at in range(lane.size):
            lane.window[at] += index[at]
    for at in range(lane.size):
        since = ages[at] - birthday - lane.rise_phase[at]
        paid = lane.window[at] + paid_since(pay, row, at, since) - paid_since(pay, row - years, at, since)
        out[at] = lane.salary[at] * pay.per_salary[at] * paid * each
    from_hire = rises_on_a_day(rules)
    if from_hire and year - years <= lane.first_year:
        to_date = pay.to_date[row]
        for at in range(lane.size):
            since, service = ages[at] - birthday - lane.rise_phase[at], ages[at] - lane.hired[at]
            paid = to_date[at] + paid_since(pay, row, at, since) - pay.paid_to_hire[at]
            mean = paid / service if service > 0.0 else rate_in_force(pay, row, at, since)
            usual = out[at]
            out[at] = lane.salary[at] * pay.per_salary[at] * mean if service < years else usual
    for back in range(lane.known_years):
        excess = pay.known_excess[back]
        for at in range(lane.size):
            first = max(ages[at] - years, lane.hired[at] if from_hire else -np.inf)
            ended = lane.today[at] - back
            overlap = min(ages[at], ended) - max(first, ended - 1.0)
            out[at] += excess[at] * overlap / (ages[at] - first) if overlap > 0.0 else 0.0


@inner
def _set_career(lane: Lanes, pay: Pay, year: int, ages: Floats, registers: Floats2) -> None:
    """At a past age, the census's past pay is shared out as the estimate is."""
    row, birthday = BEFORE_BIRTH + year, float(year)
    to_date, career, average = pay.to_date[row], registers[CAREER_PAY], registers[CAREER_AVERAGE_PAY]
    service, rates = registers[SERVICE], registers[PAY]
    for at in range(lane.size):
        paid = to_date[at] + paid_since(pay, row, at, ages[at] - birthday - lane.rise_phase[at])
        today, hire = pay.paid_to_today[at], pay.paid_to_hire[at]
        past = max(paid - hire, 0.0) / (today - hire) if ages[at] < lane.today[at] else 1.0
        ahead = paid - today if ages[at] > lane.today[at] else 0.0
        total, rate = pay.past[at] * past + lane.salary[at] * pay.per_salary[at] * ahead, rates[at]
        career[at], average[at] = total, total / service[at] if service[at] else rate
