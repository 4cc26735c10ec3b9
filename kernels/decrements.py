"""The chance of each exit from service, over a piece of a year.

A rate q holds for a year of age, or for a year of service, and the l of that cause alone is linear over it.
So from s₀ to s₁ in that year, its rate is q (s₁ − s₀) / (1 − q s₀). Causes that share a moment compete:

    p = Π (1 − q′)        q^j = q′_j ∫₀¹ Π_(k≠j) (1 − s q′_k) ds
"""

import math

import numpy as np

from kernels.arrays import Floats
from kernels.basis.faults import IMPOSSIBLE_RATE, fault
from kernels.basis.layout import (
    CAUSES,
    DEATH,
    DISABILITY,
    NONE,
    PAST,
    RETIREMENT,
    WITHDRAWAL,
    Role,
    Source,
    Tables,
)
from kernels.basis.rates import source_of
from kernels.lanes import Chances, Desk, Lanes, copy, fill
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT
from kernels.routines import evaluate

_NOBODY = 1e-12  # what rounding leaves of a service table's last lives


@inner
def set_yearly_rates(desk: Desk, source: Source, cause: int) -> bool:
    """The rates before and after the year's anniversary of hire. Returns False if they are all 0."""
    tables, lane, year = desk.basis.tables, desk.lane, desk.lane.year
    before, after = lane.rate_before, lane.rate_after
    if source.routine != NONE:
        given, impossible = (
            desk.registers[AT_EXIT, evaluate(desk, source.routine, AT_EXIT)],
            fault(IMPOSSIBLE_RATE, cause, year),
        )
        some = False
        for at in range(lane.size):
            rate = (
                min(given[at] * source.multiplier, 1.0)
                if (given[at] >= 0.0) & (given[at] <= 1.0)
                else impossible
            )
            before[at] = after[at] = rate
            some |= rate != 0.0
        return some
    if source.select:
        rates, ages = tables.rates[source.row :], np.uint32(year)
        for at in range(lane.size):
            before[at], after[at] = rates[lane.row_before[at], ages], rates[lane.row_after[at], ages]
    else:
        rate = tables.rates[source.row, year]
        if rate == 0.0:
            return False
        for at in range(lane.size):
            before[at] = after[at] = rate
    if source.trend != NONE:
        trend = tables.trends[source.trend, year]
        for at in range(lane.size):
            time = PAST + year - lane.today[at]
            whole = np.uint32(np.int32(time))
            factor = trend[whole] + (time - whole) * (trend[whole + np.uint32(1)] - trend[whole])
            before[at], after[at] = before[at] * factor, after[at] * factor
    return True


@inner
def _over(yearly: float, since: float, length: float) -> float:
    """The rate over `length`, from `since` into the rate's own year."""
    q = 1.0 if yearly > 1.0 else yearly
    return q * length / (1.0 - q * since) if length > 0.0 else 0.0


@inner
def _add_piece(source: Source, lane: Lanes, rate: Floats) -> None:
    """Let the piece's rate act after `rate`."""
    birthday = float(lane.year)
    if source.by_service:
        for at in range(lane.size):
            begin, end, anniversary = lane.begin[at], lane.end[at], lane.anniversary[at]
            first = _over(lane.rate_before[at], begin + 1.0 - anniversary, min(end, anniversary) - begin)
            begin = max(begin, anniversary)
            second = _over(lane.rate_after[at], begin - anniversary, end - begin)
            rate[at] += (1.0 - rate[at]) * (first + second - first * second)
    else:
        for at in range(lane.size):
            piece = _over(lane.rate_before[at], lane.begin[at] - birthday, lane.end[at] - lane.begin[at])
            rate[at] += (1.0 - rate[at]) * piece


@inner
def forget_rates(lane: Lanes, chances: Chances) -> None:
    for cause in range(CAUSES + 1):
        chances.possible[cause] = False
    for cause in range(CAUSES):
        lane.shared_rate[cause] = 0.0


@inner
def add_rates(desk: Desk, role: Role, timing: int) -> None:
    """The piece's rates, for the causes with this timing."""
    rules, tables, lane = desk.basis.rules, desk.basis.tables, desk.lane
    dependent, birthday = rules.dependent_rates and role.active, float(lane.year)
    for cause in range(CAUSES):
        if role.tables[cause] == NONE or (role.active and rules.timing[cause] != timing):
            continue
        source, rate = source_of(tables, lane.group, lane.sex, role.tables[cause]), lane.rate[cause]
        if _goes_by_age(source) and not dependent and not desk.chances.possible[cause]:
            q = tables.rates[source.row, lane.year]
            desk.chances.possible[cause] = q != 0.0
            if lane.whole_year and q == q:
                lane.shared_rate[cause] = min(q, 1.0)
            elif q != 0.0:
                lane.shared_rate[cause] = np.nan
                for at in range(lane.size):
                    rate[at] = _over(q, lane.begin[at] - birthday, lane.end[at] - lane.begin[at])
        elif set_yearly_rates(desk, source, cause):
            if not desk.chances.possible[cause]:
                fill(0.0, lane, rate)
            desk.chances.possible[cause], lane.shared_rate[cause] = True, np.nan
            if dependent:
                _add_share_of_opening(_all_exits(tables, lane, role), lane, rate)
            else:
                _add_piece(source, lane, rate)


@inner
def _goes_by_age(source: Source) -> bool:
    return not source.select and source.trend == NONE and source.routine == NONE


@inner
def _add_share_of_opening(all_exits: float, lane: Lanes, rate: Floats) -> None:
    """A service table's rate, as a share of those who opened the year."""
    birthday = float(lane.year)
    for at in range(lane.size):
        length = lane.end[at] - lane.begin[at]
        rate[at] += (
            lane.rate_before[at] * length / (1.0 - all_exits * (lane.cut[0, at] - birthday))
            if length
            else 0.0
        )


@inner
def _all_exits(tables: Tables, lane: Lanes, role: Role) -> float:
    total = 0.0
    for cause in range(CAUSES):
        if role.tables[cause] != NONE:
            total += tables.rates[source_of(tables, lane.group, lane.sex, role.tables[cause]).row, lane.year]
    return total


@inner
def _exposure(b: float, c: float, d: float) -> float:
    """∫₀¹ (1 − s b)(1 − s c)(1 − s d) ds."""
    return _exposure_to_two(b, c) - d * (0.5 - (b + c) * (1 / 3) + b * c * 0.25)


@inner
def _exposure_to_two(b: float, c: float) -> float:
    return 1.0 - (b + c) * 0.5 + b * c * (1 / 3)


@inner
def _of(staying: float, rate: float) -> float:
    """A rate that the table lacks does not matter once nobody is left."""
    return staying * rate if staying != 0.0 else 0.0


@inner
def leave(lane: Lanes, chances: Chances, dependent: bool) -> None:
    """Turn the rates into chances, and take those who leave out of service."""
    copy(chances.in_service, lane, chances.staying)
    shared, some = lane.shared_rate, False
    for cause in range(CAUSES):
        some |= chances.possible[cause] != 0
    if not some:
        return
    if not math.isnan(shared[DEATH] + shared[WITHDRAWAL] + shared[DISABILITY] + shared[RETIREMENT]):
        _compete_alike(lane, chances)
        return
    for cause in range(CAUSES):
        if not math.isnan(shared[cause]) and (cause != RETIREMENT or chances.possible[cause] or dependent):
            fill(shared[cause], lane, lane.rate[cause])
    if dependent:
        _leave_by_table(lane, chances)
    else:
        _compete(lane, chances)


@inner
def _compete_alike(lane: Lanes, chances: Chances) -> None:
    a, b, c, d = (
        lane.shared_rate[DEATH],
        lane.shared_rate[WITHDRAWAL],
        lane.shared_rate[DISABILITY],
        lane.shared_rate[RETIREMENT],
    )
    leaves = a * _exposure(b, c, d), b * _exposure(a, c, d), c * _exposure(a, b, d), d * _exposure(a, b, c)
    for cause in range(CAUSES):
        if chances.possible[cause]:
            chance, rate = chances.chance[cause], leaves[cause]
            for at in range(lane.size):
                chance[at] = chances.staying[at] * rate
    stays = (1.0 - a) * (1.0 - b) * (1.0 - c) * (1.0 - d)
    for at in range(lane.size):
        chances.in_service[at] *= stays


@inner
def _compete(lane: Lanes, chances: Chances) -> None:
    rate, chance = lane.rate, chances.chance
    if chances.possible[RETIREMENT]:
        for at in range(lane.size):
            a, b, c, d = rate[DEATH, at], rate[WITHDRAWAL, at], rate[DISABILITY, at], rate[RETIREMENT, at]
            staying = chances.staying[at]
            chance[DEATH, at] = _of(staying, a * _exposure(b, c, d))
            chance[WITHDRAWAL, at] = _of(staying, b * _exposure(a, c, d))
            chance[DISABILITY, at] = _of(staying, c * _exposure(a, b, d))
            chance[RETIREMENT, at] = _of(staying, d * _exposure(a, b, c))
            chances.in_service[at] = _of(staying, (1.0 - a) * (1.0 - b) * (1.0 - c) * (1.0 - d))
        return
    for at in range(lane.size):
        a, b, c, staying = rate[DEATH, at], rate[WITHDRAWAL, at], rate[DISABILITY, at], chances.staying[at]
        chance[DEATH, at] = _of(staying, a * _exposure_to_two(b, c))
        chance[WITHDRAWAL, at] = _of(staying, b * _exposure_to_two(a, c))
        chance[DISABILITY, at] = _of(staying, c * _exposure_to_two(a, b))
        chances.in_service[at] = _of(staying, (1.0 - a) * (1.0 - b) * (1.0 - c))


@inner
def _leave_by_table(lane: Lanes, chances: Chances) -> None:
    for cause in range(CAUSES):
        rate, chance = lane.rate[cause], chances.chance[cause]
        for at in range(lane.size):
            chance[at] = chances.at_cut[0, at] * rate[at] if chances.staying[at] != 0.0 else 0.0
            left = chances.in_service[at] - chance[at]
            chances.in_service[at] = 0.0 if left < _NOBODY * chances.at_cut[0, at] else left


@inner
def goes_by_age(desk: Desk, role: Role) -> bool:
    """Whether all members of the block have the same rates at each age."""
    plain, lane = True, desk.lane
    for cause in range(CAUSES):
        if role.tables[cause] != NONE:
            source = source_of(desk.basis.tables, lane.group, lane.sex, role.tables[cause])
            plain &= _goes_by_age(source)
    return plain and not (desk.basis.rules.dependent_rates and role.active)


@inner
def reach_retirement(desk: Desk, role: Role) -> None:
    """Where rates go by age and nothing is paid on the way, the whole career is one step: D_r / D_x."""
    tables, lane, first = desk.basis.tables, desk.lane, desk.lane.year
    for cause in range(CAUSES):
        if role.tables[cause] == NONE or not desk.question.own_chances:
            continue
        rates, stays = tables.rates[source_of(tables, lane.group, lane.sex, role.tables[cause]).row], 1.0
        for year in range(first, lane.retirement_age):
            stays *= (0.0 if rates[year] > 1.0 else 1.0 - rates[year]) if stays else 0.0
        q = 1.0 if rates[first] > 1.0 else rates[first]
        for at in range(lane.size):
            staying = desk.chances.in_service[at]
            desk.chances.in_service[at] = (
                staying * stays / (1.0 - q * (lane.start[at] - first))
                if (staying != 0.0) & (stays != 0.0)
                else 0.0
            )
    discount = math.pow(desk.basis.rules.discount[PAST], lane.retirement_age - first)
    for at in range(lane.size if desk.question.own_discounts else 0):
        desk.discounts.at_birthday[at] *= discount
