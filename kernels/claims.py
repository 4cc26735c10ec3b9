"""Collects what the cash flows need: lump sums by year, and the pensions that start, by annuity cell.

A pension that starts on a known date keeps that date. Pensions from exits that are spread over a piece are
added up by the year, counted from the valuation date, in which they start. `flows` spreads both.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from kernels.annuities import hold, increase_of, late_share, mean_late_share, window_at
from kernels.arithmetic import clip
from kernels.arrays import Floats, Floats3, Ints, Many, Numbers, Places, Record
from kernels.cells import MOST_DEPTH
from kernels.interest import discount_at
from kernels.lanes import ROOM, Desk, Lanes, fill
from kernels.layout import NONE, SPOUSE_WHILE_WAITING, YEARS, Form, Payout, Role, Rules
from kernels.loader.decorators import inner
from kernels.registry import Registry, number_of

TOTAL, PAST_SERVICE = range(2)  # the layers
# The fields of a claim's key. Its ages are NONE for a pension in payment, and for those spread over a year.
CELL, PAYOUT, EXIT_AGE, START_AGE, STOP_AGE, FIRST_YEAR = range(6)
CLAIM_FIELDS = 6


class Flow(Record):
    amount: Annotated[Numbers, 2, YEARS]  # layer, year
    value: Annotated[Numbers, 2, YEARS]


class Dated(Record):
    """By layer, whether it falls in the next valuation year, and half of the pension's own year."""

    amount: Annotated[Numbers, 2, 2, 2]
    value: Annotated[Numbers, 2, 2, 2]  # discounted from the exit


class Worth(Record):
    """The present value of a payout's claims, by layer, to which their flows must add up."""

    dated: Annotated[Numbers, 2]
    spread: Annotated[Numbers, 2]


class Pending(Record):
    """A block's claims for one payout: by layer, in this valuation year and the next."""

    amount: Annotated[Numbers, 2, 2, ROOM]
    value: Annotated[Numbers, 2, 2, ROOM]
    claim: Annotated[Places, MOST_DEPTH, ROOM]
    block: int  # the one that it holds
    has_claims: bool


class Books(NamedTuple):
    past_share: Floats  # by row, under a level method
    lump_sums: Many[Flow]  # by slot
    dated_keys: Registry
    dated: Many[Dated]
    spread_keys: Registry
    spread: Floats3  # claim, year, layer
    worth: Many[Worth]
    pending: Many[Pending]
    key: Ints


@inner
def _layers(desk: Desk, at: int) -> tuple[float, float]:
    """The amount for all the row's members, and its part for past service."""
    lane = desk.lane
    earned = lane.earned[0, at] if desk.question.splits else lane.paid[at] * lane.past_share[at]
    return lane.heads[at] * lane.paid[at], lane.heads[at] * earned


@inner
def _claim(
    books: Books, registry: Registry, cell: int, payout: int, ages: tuple[int, int, int], year: int
) -> int:
    key = books.key
    key[CELL], key[PAYOUT], key[FIRST_YEAR] = cell, payout, year
    key[EXIT_AGE], key[START_AGE], key[STOP_AGE] = ages
    return number_of(registry, key)


@inner
def _first_year_share(rules: Rules, form: Form, part: float) -> float:
    """Of a pension's yearly instalments, when it starts this far into a valuation year."""
    day = part * 365.0
    left = rules.months_left[round(day)] / 12.0 if abs(day - round(day)) < 1e-6 else 1.0 - part
    instalments = left * form.per_year
    return (np.floor(instalments + 1e-6) if form.arrears else np.ceil(instalments - 1e-6)) / form.per_year


@inner
def _post(
    desk: Desk,
    books: Books,
    number: int,
    at: int,
    ages: tuple[int, int, int],
    time: float,
    amounts: tuple[float, float],
    values: tuple[float, float],
) -> None:
    """A pension that starts at this time. Within its year, what has been paid is quadratic in time."""
    rules, lane, form = desk.basis.rules, desk.lane, desk.basis.forms[desk.basis.payouts[number].form]
    year = math.floor(time)
    first, half = _first_year_share(rules, form, time - year), form.first_half
    of_first_half = of_second_half = first
    if 0.0 < half < 1.0:
        of_second_half = first * (first - half) / (1.0 - half)
        of_first_half = of_second_half + first * (1.0 - first) / (half * (1.0 - half))
    this_year = next_year = 1.0
    if not (lane.in_payment or math.isnan(rules.pension_rise_in)):
        late, increase = late_share(rules, form, time), increase_of(lane, form, at)
        this_year += increase * max(first + late - 1.0, 0.0) / first if first else 0.0
        next_year += increase * min(late / (1.0 - first), 1.0) if first < 1.0 else 0.0
    for depth in range(lane.depth):
        weight = lane.weight[depth, at]
        if weight:
            dated = books.dated[_claim(books, books.dated_keys, lane.cell[depth, at], number, ages, year)]
            for own_half, soon in enumerate((of_first_half, of_second_half)):
                for later, share in enumerate((weight * soon * this_year, weight * (1.0 - soon) * next_year)):
                    for layer in range(2):
                        dated.amount[layer, later, own_half] += share * amounts[layer]
                        dated.value[layer, later, own_half] += share * values[layer]


@inner
def _collect_dated(desk: Desk, books: Books, number: int, payout: Payout) -> None:
    lane, worth = desk.lane, books.worth[number]
    for at in range(lane.members):
        total, past = _layers(desk, at)
        if lane.column[at] == 0.0 or (total == 0.0 and past == 0.0):
            continue
        chance, age, column = lane.chance[payout.cause, at], lane.exit_age[at], lane.column[at]
        time = age - lane.today[at]
        if payout.form == NONE:
            flow, year = books.lump_sums[payout.slot], min(math.floor(time), YEARS - 1)
            for layer, amount in enumerate((total, past)):
                flow.amount[layer, year] += chance * amount
                flow.value[layer, year] += column * amount
            continue
        form = desk.basis.forms[payout.form]
        target = worth.spread if form.kind == SPOUSE_WHILE_WAITING else worth.dated
        target[TOTAL] += column * total
        target[PAST_SERVICE] += column * past
        for birthday in range(lane.year, lane.year + 2):
            near, ages, starts = chance * (1.0 - abs(age - birthday)), (birthday, birthday, NONE), time
            if not near > 0.0:
                continue
            if lane.in_payment:
                ages, starts = (NONE, NONE, NONE), lane.elapsed[at]
            elif form.windowed:
                start, stop = window_at(lane, form, at, birthday)
                ages, starts = (
                    (birthday, start, stop),
                    max(start, age) - lane.today[at]
                    if start > lane.year and np.ceil(lane.start_age[at]) > age
                    else time,
                )
            now = near * lane.exit_discount[at]
            _post(
                desk, books, number, at, ages, starts, (near * total, near * past), (now * total, now * past)
            )


@inner
def _open(lane: Lanes, pending: Pending) -> None:
    if pending.block != lane.block:
        pending.block, pending.has_claims = lane.block, False
        for layer in range(2):
            for later in range(2):
                fill(0.0, lane, pending.amount[layer, later])
                fill(0.0, lane, pending.value[layer, later])


@inner
def _collect_spread(desk: Desk, pending: Pending, payout: Payout) -> None:
    """The piece's exits fall evenly on either side of the valuation date's anniversary."""
    rules, lane, chance = desk.basis.rules, desk.lane, desk.lane.chance[payout.cause]
    fill(1.0, lane, lane.window)
    if payout.form != NONE and not math.isnan(rules.pension_rise_in):
        form = desk.basis.forms[payout.form]
        for at in range(lane.size):
            lane.window[at] += increase_of(lane, form, at) * mean_late_share(rules, lane, form, at)
    turn = float(lane.year - lane.first_year)
    for at in range(lane.size):
        length, column = lane.end[at] - lane.begin[at], lane.column[at]
        before = clip((lane.today[at] + turn - lane.begin[at]) / length, 0.0, 1.0)
        exits = chance[at] * lane.window[at] if column != 0.0 else 0.0
        total, past = _layers(desk, at)
        pending.amount[TOTAL, 0, at] += before * exits * total
        pending.amount[TOTAL, 1, at] += (1.0 - before) * exits * total
        pending.amount[PAST_SERVICE, 0, at] += before * exits * past
        pending.amount[PAST_SERVICE, 1, at] += (1.0 - before) * exits * past
        total, past = column * total if total else 0.0, column * past if past else 0.0
        pending.value[TOTAL, 0, at] += before * total
        pending.value[TOTAL, 1, at] += (1.0 - before) * total
        pending.value[PAST_SERVICE, 0, at] += before * past
        pending.value[PAST_SERVICE, 1, at] += (1.0 - before) * past


@inner
def _collect_deferred(desk: Desk, pending: Pending, payout: Payout) -> None:
    """All start at the retirement age, so they are added up as values until the career's end.

    `value[..., 1]` is what they are worth. `value[..., 0]` leaves out early increases, and `amount` also
    discounts from the two birthdays themselves, so that it turns back into an exact number of survivors.
    """
    lane, held, year = desk.lane, desk.held[payout.form], float(desk.lane.year)
    first = lane.year if lane.on_birthday == NONE else lane.on_birthday
    younger, older = held.value[first % 2], held.value[(first + (lane.on_birthday == NONE)) % 2]
    for at in range(lane.size):
        lane.window[at] = discount_at(lane, year, at, year + 1.0)
    chance = lane.chance[payout.cause]
    for at in range(lane.size):
        part, column = lane.exit_age[at] - year, lane.column[at]
        low, high = (1.0 - part) * younger[at], part * older[at]
        exact = chance[at] * (low * lane.birthday_discount[at] + high * lane.window[at]) if column else 0.0
        plain = chance[at] * (low + high) * lane.exit_discount[at] if column else 0.0
        total, past = _layers(desk, at)
        pending.amount[TOTAL, 0, at] += exact * total
        pending.amount[PAST_SERVICE, 0, at] += exact * past
        pending.value[TOTAL, 0, at] += plain * total
        pending.value[PAST_SERVICE, 0, at] += plain * past
        pending.value[TOTAL, 1, at] += column * total
        pending.value[PAST_SERVICE, 1, at] += column * past


@inner
def collect(desk: Desk, books: Books, number: int, payout: Payout) -> None:
    """The payout that has just been valued."""
    lane, pending = desk.lane, books.pending[number]
    deferred = windowed = False
    if payout.form != NONE:
        form = desk.basis.forms[payout.form]
        deferred, windowed = form.deferred and lane.year < lane.retirement_age, form.windowed
    if deferred:
        _open(lane, pending)
        _collect_deferred(desk, pending, payout)
    elif lane.spread and not windowed:
        _open(lane, pending)
        _collect_spread(desk, pending, payout)
    else:
        _collect_dated(desk, books, number, payout)


@inner
def _is_deferred(desk: Desk, payout: Payout) -> bool:
    return payout.form != NONE and desk.basis.forms[payout.form].deferred


@inner
def close_year(desk: Desk, books: Books, role: Role) -> None:
    """Book the valuation year that ended in the year of age just walked."""
    lane, year = desk.lane, desk.lane.year - desk.lane.first_year - 1
    for number in range(role.first_payout, role.stop_payout):
        payout, pending = desk.basis.payouts[number], books.pending[number]
        if pending.block != lane.block or _is_deferred(desk, payout):
            continue
        if year >= 0:
            _book_spread(lane, books, number, payout, year)
        for layer in range(2):
            amount, value = pending.amount[layer], pending.value[layer]
            for at in range(lane.size):
                amount[0, at], value[0, at] = amount[1, at], value[1, at]
                amount[1, at] = value[1, at] = 0.0


@inner
def _book_spread(lane: Lanes, books: Books, number: int, payout: Payout, year: int) -> None:
    pending = books.pending[number]
    total, past = pending.amount[TOTAL, 0], pending.amount[PAST_SERVICE, 0]
    amount = past_amount = value = past_value = 0.0
    for at in range(lane.members):
        amount, past_amount = amount + total[at], past_amount + past[at]
        value, past_value = (
            value + pending.value[TOTAL, 0, at],
            past_value + pending.value[PAST_SERVICE, 0, at],
        )
    if payout.form == NONE:
        flow = books.lump_sums[payout.slot]
        flow.amount[TOTAL, year] += amount
        flow.amount[PAST_SERVICE, year] += past_amount
        flow.value[TOTAL, year] += value
        flow.value[PAST_SERVICE, year] += past_value
        return
    if amount == 0.0 and past_amount == 0.0:
        return
    books.worth[number].spread[TOTAL] += value
    books.worth[number].spread[PAST_SERVICE] += past_value
    for depth in range(lane.depth):
        claims, cells, weight = pending.claim[depth], lane.cell[depth], lane.weight[depth]
        if not pending.has_claims:
            for at in range(lane.members):
                known = at > 0 and cells[at] == cells[at - 1]
                claims[at] = (
                    claims[at - 1]
                    if known
                    else _claim(books, books.spread_keys, cells[at], number, (NONE, NONE, NONE), 0)
                )
        for at in range(lane.members):
            books.spread[claims[at], year, TOTAL] += weight[at] * total[at]
            books.spread[claims[at], year, PAST_SERVICE] += weight[at] * past[at]
    pending.has_claims = True


@inner
def close_career(desk: Desk, books: Books, role: Role) -> None:
    """At the retirement age: book the last valuation year, and the deferred pensions."""
    lane, age = desk.lane, desk.lane.retirement_age
    close_year(desk, books, role)
    for number in range(role.first_payout, role.stop_payout):
        payout, pending = desk.basis.payouts[number], books.pending[number]
        if pending.block != lane.block or not _is_deferred(desk, payout):
            continue
        held = desk.held[payout.form]
        hold(desk, held, desk.basis.forms[payout.form].column, age, desk.question.timed)
        for at in range(lane.members):
            annuity, discount = held.value[age % 2, at], lane.birthday_discount[at]
            if annuity and (pending.value[TOTAL, 0, at] or pending.value[PAST_SERVICE, 0, at]):
                amounts = (
                    pending.amount[TOTAL, 0, at] / (annuity * discount),
                    pending.amount[PAST_SERVICE, 0, at] / (annuity * discount),
                )
                values = pending.value[TOTAL, 0, at] / annuity, pending.value[PAST_SERVICE, 0, at] / annuity
                _post(desk, books, number, at, (age, age, NONE), age - lane.today[at], amounts, values)
                for layer in range(2):
                    books.worth[number].dated[layer] += pending.value[layer, 1, at]
