"""Collects what the cash flows need: lump sums by year, and the pensions that start, by annuity cell.

A pension that starts on a known date keeps that date. Pensions from exits that are spread over a piece are
added up by the year, counted from the valuation date, in which they start. `flows` spreads both.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from kernels.annuities.cells import MOST_DEPTH
from kernels.arithmetic import clip, only_if
from kernels.arrays import Floats, Floats3, Ints, Many, Numbers, Places, Record, Rows2
from kernels.attribution import add_where_paid
from kernels.basis.layout import NONE, SPOUSE_WHILE_WAITING, YEARS, Form, Payout, Role, Rules
from kernels.held import hold, increase_of, late_share, mean_late_share, window_at
from kernels.interest import set_discounts
from kernels.lanes import ROOM, Desk, Lanes, fill
from kernels.loader.decorators import inner
from kernels.vector.registry import Registry, hash_of, number_of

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
    """A block's claims for one payout: by layer, in two neighbouring valuation years."""

    amount: Annotated[Numbers, 2, 2, ROOM]
    value: Annotated[Numbers, 2, 2, ROOM]
    claim: Annotated[Places, MOST_DEPTH, ROOM]
    block: int  # the one that it holds
    last_year: int  # the latest valuation year in which it has anything
    has_claims: bool


class Books(NamedTuple):
    past_share: Floats  # by row, under a level method
    lump_sums: Many[Flow]  # by slot
    dated_keys: Registry
    dated: Many[Dated]
    spread_keys: Registry
    spread: Floats3  # year, claim, layer
    spread_of: Rows2  # by cell and payout: its claim + 1, or 0
    worth: Many[Worth]
    pending: Many[Pending]
    key: Ints


@inner
def _set_layers(desk: Desk) -> None:
    """The amount for all the row's members, and its part for past service."""
    lane = desk.lane
    earned, share = (lane.earned[0], lane.ones) if desk.question.splits else (lane.paid, lane.past_share)
    for at in range(lane.size):
        lane.layer[TOTAL, at] = lane.heads[at] * lane.paid[at]
        lane.layer[PAST_SERVICE, at] = lane.heads[at] * earned[at] * share[at]


@inner
def _claim(
    books: Books, registry: Registry, cell: int, payout: int, ages: tuple[int, int, int], year: int
) -> int:
    key = books.key
    key[CELL], key[PAYOUT], key[FIRST_YEAR] = cell, payout, year
    key[EXIT_AGE], key[START_AGE], key[STOP_AGE] = ages
    return number_of(registry, key, hash_of(key))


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
        total, past = lane.layer[TOTAL, at], lane.layer[PAST_SERVICE, at]
        if lane.column[at] == 0.0 or (total == 0.0 and past == 0.0):
            continue
        chance, age, column = desk.chances.chance[payout.cause, at], lane.exit_age[at], lane.column[at]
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
            now = near * desk.discounts.at_exit[at]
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
    rules, lane, chance = desk.basis.rules, desk.lane, desk.chances.chance[payout.cause]
    fill(1.0, lane, lane.window)
    if payout.form != NONE and not math.isnan(rules.pension_rise_in):
        form = desk.basis.forms[payout.form]
        for at in range(lane.size):
            lane.window[at] += increase_of(lane, form, at) * mean_late_share(rules, lane, form, at)
    turn, before, exits = float(lane.year - lane.first_year), lane.due, lane.window
    for at in range(lane.size):
        before[at] = clip(
            (lane.today[at] + turn - lane.begin[at]) / (lane.end[at] - lane.begin[at]), 0.0, 1.0
        )
        exits[at] *= chance[at]
    for layer in range(2):
        _add_either_side(
            exits,
            lane.layer[layer],
            before,
            lane,
            pending.amount[layer, lane.year % 2],
            pending.amount[layer, 1 - lane.year % 2],
        )
        if payout.form == NONE:
            _add_either_side(
                lane.column,
                lane.layer[layer],
                before,
                lane,
                pending.value[layer, lane.year % 2],
                pending.value[layer, 1 - lane.year % 2],
            )
        else:
            add_where_paid(lane.column, lane.layer[layer], lane, pending.value[layer, 0])


@inner
def _add_either_side(
    weights: Floats, amounts: Floats, before: Floats, lane: Lanes, this_year: Floats, next_year: Floats
) -> None:
    for at in range(lane.size):
        claim = only_if(amounts[at] != 0.0, weights[at] * amounts[at])
        this_year[at] += before[at] * claim
        next_year[at] += (1.0 - before[at]) * claim


@inner
def _collect_deferred(desk: Desk, pending: Pending, payout: Payout) -> None:
    """All start at the retirement age, so they are added up as values until the career's end.

    `value[..., 1]` is what they are worth. `value[..., 0]` leaves out early increases, and `amount` also
    discounts from the two birthdays themselves, so that it turns back into an exact number of survivors.
    """
    lane, held, year = desk.lane, desk.held[payout.form], float(desk.lane.year)
    first = lane.year if lane.on_birthday == NONE else lane.on_birthday
    younger, older = held.value[first % 2], held.value[(first + (lane.on_birthday == NONE)) % 2]
    fill(year + 1.0, lane, lane.due)
    set_discounts(desk.basis.rules, lane, desk.discounts, lane.due, True, lane.window)
    chance = desk.chances.chance[payout.cause]
    for at in range(lane.size):
        part, column = lane.exit_age[at] - year, lane.column[at]
        low, high = (1.0 - part) * younger[at], part * older[at]
        exact = chance[at] * (low * desk.discounts.at_birthday[at] + high * lane.window[at])
        plain = chance[at] * (low + high) * desk.discounts.at_exit[at]
        lane.due[at], lane.window[at] = only_if(column != 0.0, plain), only_if(column != 0.0, exact)
    for layer in range(2):
        add_where_paid(lane.window, lane.layer[layer], lane, pending.amount[layer, 0])
        add_where_paid(lane.due, lane.layer[layer], lane, pending.value[layer, 0])
        add_where_paid(lane.column, lane.layer[layer], lane, pending.value[layer, 1])


@inner
def collect(desk: Desk, books: Books, number: int, payout: Payout) -> None:
    """The payout that has just been valued."""
    lane, pending = desk.lane, books.pending[number]
    _set_layers(desk)
    deferred = windowed = False
    if payout.form != NONE:
        form = desk.basis.forms[payout.form]
        deferred, windowed = form.deferred and lane.year < lane.retirement_age, form.windowed
    if deferred:
        _open(lane, pending)
        _collect_deferred(desk, pending, payout)
    elif lane.spread and not windowed:
        _open(lane, pending)
        pending.last_year = lane.year - lane.first_year
        _collect_spread(desk, pending, payout)
    else:
        _collect_dated(desk, books, number, payout)


@inner
def _is_deferred(desk: Desk, payout: Payout) -> bool:
    return payout.form != NONE and desk.basis.forms[payout.form].deferred


@inner
def _total(values: Floats, lane: Lanes) -> float:
    """In four sums side by side. Unsigned indices spare Numba's test for a negative one."""
    first = second = third = fourth = 0.0
    for vector in range(lane.size // 4):
        at = np.uint64(4 * vector)
        first, second, third, fourth = (
            first + values[at],
            second + values[at + np.uint64(1)],
            third + values[at + np.uint64(2)],
            fourth + values[at + np.uint64(3)],
        )
    return first + second + third + fourth


@inner
def close_year(desk: Desk, books: Books, role: Role) -> None:
    """Book the valuation year that ended in the year of age just walked."""
    lane, year, place = desk.lane, desk.lane.year - desk.lane.first_year - 1, desk.lane.year % 2
    for number in range(role.first_payout, role.stop_payout):
        payout, pending = desk.basis.payouts[number], books.pending[number]
        if pending.block != lane.block or _is_deferred(desk, payout) or not 0 <= year <= pending.last_year:
            continue
        if payout.form != NONE:
            _book_pensions(lane, books, number, year)
        for layer in range(2):
            if payout.form == NONE:
                books.lump_sums[payout.slot].amount[layer, year] += _total(pending.amount[layer, place], lane)
                books.lump_sums[payout.slot].value[layer, year] += _total(pending.value[layer, place], lane)
                fill(0.0, lane, pending.value[layer, place])
            fill(0.0, lane, pending.amount[layer, place])


@inner
def _book_pensions(lane: Lanes, books: Books, number: int, year: int) -> None:
    pending, sums = books.pending[number], books.spread[year]
    total, past = pending.amount[TOTAL, lane.year % 2], pending.amount[PAST_SERVICE, lane.year % 2]
    for depth in range(lane.depth):
        claims, cells, weight = pending.claim[depth], lane.cell[depth], lane.weight[depth]
        if not pending.has_claims:
            for at in range(1 if lane.shared else lane.members):
                if books.spread_of[cells[at], number] == 0:
                    books.spread_of[cells[at], number] = 1 + _claim(
                        books, books.spread_keys, cells[at], number, (NONE, NONE, NONE), 0
                    )
                claims[at] = books.spread_of[cells[at], number] - 1
        if lane.shared:
            for layer in range(2):
                amounts = pending.amount[layer, lane.year % 2]
                for at in range(lane.size):
                    lane.window[at] = weight[at] * amounts[at]
                sums[claims[0], layer] += _total(lane.window, lane)
        else:
            for at in range(lane.members):
                sums[claims[at], TOTAL] += weight[at] * total[at]
                sums[claims[at], PAST_SERVICE] += weight[at] * past[at]
    pending.has_claims = True


@inner
def close_career(desk: Desk, books: Books, role: Role) -> None:
    """At the retirement age: book the last valuation year, and the deferred pensions."""
    lane, age = desk.lane, desk.lane.retirement_age
    close_year(desk, books, role)
    for number in range(role.first_payout, role.stop_payout):
        payout, pending = desk.basis.payouts[number], books.pending[number]
        if pending.block != lane.block or payout.form == NONE:
            continue
        if not _is_deferred(desk, payout):
            for layer in range(2):
                books.worth[number].spread[layer] += _total(pending.value[layer, 0], lane)
            continue
        held = desk.held[payout.form]
        hold(desk, held, desk.basis.forms[payout.form].column, age, desk.question.timed)
        for at in range(lane.members):
            annuity, discount = held.value[age % 2, at], desk.discounts.at_birthday[at]
            if annuity and (pending.value[TOTAL, 0, at] or pending.value[PAST_SERVICE, 0, at]):
                amounts = (
                    pending.amount[TOTAL, 0, at] / (annuity * discount),
                    pending.amount[PAST_SERVICE, 0, at] / (annuity * discount),
                )
                values = pending.value[TOTAL, 0, at] / annuity, pending.value[PAST_SERVICE, 0, at] / annuity
                _post(desk, books, number, at, (age, age, NONE), age - lane.today[at], amounts, values)
                for layer in range(2):
                    books.worth[number].dated[layer] += pending.value[layer, 1, at]
