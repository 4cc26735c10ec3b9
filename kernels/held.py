"""The value at an exit of 1 in a benefit's form, read from each member's cells.

Between two birthdays a form's value is linear in the age at the exit.
"""

import math

import numpy as np

from kernels.annuities.cells import USUAL_DEPTH
from kernels.annuities.columns import CARRIED, TIMED, VALUE
from kernels.arithmetic import clip, snap
from kernels.arrays import Floats
from kernels.basis.layout import LAST_AGE, NONE, SPOUSE_WHILE_WAITING, Form, Rules
from kernels.lanes import Desk, Discounts, Held, Lanes
from kernels.loader.decorators import inner

MONTHLY = 12
_TIMED = np.uint32(TIMED)


@inner
def hold(desk: Desk, held: Held, column: int, age: int, with_timed: bool) -> None:
    """Blend each member's cells on this birthday, unless that is done."""
    lane, columns, place = desk.lane, desk.columns, age % 2
    if held.block[place] == lane.block and held.age[place] == age:
        return
    held.block[place], held.age[place] = lane.block, age
    shift = np.uint32((age - lane.first_year) * lane.width + column)
    value, timed = held.value[place], held.timed[place]
    if lane.shared:
        below, above = lane.first_row[0, 0] + shift, lane.first_row[1, 0] + shift
        for field in range(1 + with_timed):
            out = timed if field == TIMED else value
            low, rise = columns[below + field], columns[above + field] - columns[below + field]
            for at in range(lane.size):
                out[at] = low + (lane.weight[1, at] * rise if lane.weight[1, at] else 0.0)
        return
    rows, weight, first_row = columns[shift:], lane.weight, lane.first_row
    # Most members have three cells, and those with fewer have no weight on the rest.
    for at in range(lane.size):
        a, b, c = first_row[0, at], first_row[1, at], first_row[2, at]
        value[at] = weight[0, at] * rows[a] + weight[1, at] * rows[b] + weight[2, at] * rows[c]
        if with_timed:
            a, b, c = a + _TIMED, b + _TIMED, c + _TIMED
            timed[at] = weight[0, at] * rows[a] + weight[1, at] * rows[b] + weight[2, at] * rows[c]
    for depth in range(USUAL_DEPTH, lane.depth):
        own_weight, own_row = weight[depth], first_row[depth]
        for at in range(lane.size):
            value[at] += own_weight[at] * rows[own_row[at]]
            if with_timed:
                timed[at] += own_weight[at] * rows[own_row[at] + _TIMED]


@inner
def set_annuity(desk: Desk, number: int, with_timed: bool) -> None:
    """A windowed form reads `start_age` and `stop_age`."""
    lane, form, held = desk.lane, desk.basis.forms[number], desk.held[number]
    on_birthday = lane.on_birthday != NONE
    age = lane.on_birthday if on_birthday else lane.year
    for birthday in range(age, age + 2 - on_birthday):
        if form.windowed:
            _hold_window(desk, held, form, birthday)
        else:
            hold(desk, held, form.column, birthday, with_timed)
    first, second = age % 2, (age + 1 - on_birthday) % 2
    for field in range(1 + with_timed):
        values, out = (held.timed, lane.timed_annuity) if field else (held.value, lane.annuity)
        younger, older = values[first], values[second]
        for at in range(lane.size):
            out[at] = younger[at] + (lane.exit_age[at] - age) * (older[at] - younger[at])
    if not math.isnan(desk.basis.rules.pension_rise_in) and not lane.in_payment:
        _rise_early(desk.basis.rules, lane, desk.discounts, form)


@inner
def increase_of(lane: Lanes, form: Form, at: int) -> float:
    own = lane.increase[form.own_increase, at] if form.own_increase != NONE else math.nan
    return own if own == own else form.increase


@inner
def late_share(rules: Rules, form: Form, time: float) -> float:
    """The part of its first year in which a pension that starts at this time has had an increase."""
    wait = snap(rules.pension_rise_in) - time
    wait -= np.ceil(wait) - 1.0
    return 1.0 - (wait if form.per_year >= MONTHLY else np.ceil(wait * form.per_year - 1e-9) / form.per_year)


@inner
def mean_late_share(rules: Rules, lane: Lanes, form: Form, at: int) -> float:
    """The same, for pensions that start all through the piece."""
    length, first = (
        lane.end[at] - lane.begin[at],
        lane.begin[at] - lane.today[at] - snap(rules.pension_rise_in),
    )
    first -= np.floor(first)
    mean = first + length / 2.0 - (clip(first + length - 1.0, 0.0, 1.0) / length if length else 0.0)
    return mean if form.per_year >= MONTHLY else mean * (1.0 - 1.0 / form.per_year)


@inner
def _rise_early(rules: Rules, lane: Lanes, discounts: Discounts, form: Form) -> None:
    """A cell's pension rises on its own anniversary. On the plan's day it has each rise that much sooner."""
    if form.increase == 0.0 and form.own_increase == NONE:
        return
    for at in range(lane.size):
        starts = float(lane.retirement_age) if form.deferred else lane.start_age[at] if form.windowed else 0.0
        if form.kind == SPOUSE_WHILE_WAITING:
            late = (1.0 if form.per_year >= MONTHLY else 1.0 - 1.0 / form.per_year) / 2.0
        elif np.ceil(starts) > lane.exit_age[at]:
            late = late_share(rules, form, -lane.today[at])
        elif lane.spread:
            late = mean_late_share(rules, lane, form, at)
        else:
            late = late_share(rules, form, lane.exit_age[at] - lane.today[at])
        # The late instalments of a year are worth a little less than the early ones.
        late -= discounts.force_after[at] * late * (1.0 - late) / 2.0
        factor = 1.0 + increase_of(lane, form, at) * late
        lane.annuity[at] *= factor
        lane.timed_annuity[at] *= factor


@inner
def window_at(lane: Lanes, form: Form, at: int, birthday: int) -> tuple[int, int]:
    """The ages at which a windowed form starts and stops, for an exit on this birthday."""
    last = LAST_AGE + 1.0
    start, stop = np.ceil(lane.start_age[at]), np.ceil(lane.stop_age[at])
    stop += birthday if form.rises_while_waiting else 0
    start = clip(start, birthday, last)
    return int(start), int(clip(stop, start, last))


@inner
def _window_value(
    columns: Floats, first_row: int, width: int, birthday: int, window: tuple[int, int]
) -> tuple[float, float]:
    """The pension from its start, less the pension from its stop, each carried back to the birthday."""
    value = timed = 0.0
    at_exit = columns[first_row + birthday * width + CARRIED]
    for age, sign in ((window[0], 1.0), (window[1], -1.0)):
        if age <= LAST_AGE:
            row = first_row + age * width
            carried = 1.0 if age == birthday else columns[row + CARRIED] / at_exit if at_exit else 0.0
            value += sign * carried * columns[row + VALUE]
            timed += sign * carried * (columns[row + TIMED] + (age - birthday) * columns[row + VALUE])
    return value, timed


@inner
def _hold_window(desk: Desk, held: Held, form: Form, birthday: int) -> None:
    """Like `hold`, and again whenever a formula has moved the window."""
    lane, columns, place = desk.lane, desk.columns[form.column :], birthday % 2
    starts, stops, values, timeds = (
        held.start_age[place],
        held.stop_age[place],
        held.value[place],
        held.timed[place],
    )
    moved = held.block[place] != lane.block or held.age[place] != birthday
    for at in range(lane.size):
        moved |= (starts[at] != lane.start_age[at]) | (stops[at] != lane.stop_age[at])
        starts[at], stops[at] = lane.start_age[at], lane.stop_age[at]
    if not moved:
        return
    held.block[place], held.age[place] = lane.block, birthday
    before, width = lane.first_year * lane.width, lane.width
    low = high = (0.0, 0.0)
    for at in range(lane.size):
        if math.isnan(starts[at] + stops[at]):
            values[at] = timeds[at] = np.nan
        elif lane.shared:
            if at == 0 or starts[at] != starts[at - 1] or stops[at] != stops[at - 1]:
                window = window_at(lane, form, at, birthday)
                low = _window_value(columns, lane.first_row[0, 0] - before, width, birthday, window)
                high = _window_value(columns, lane.first_row[1, 0] - before, width, birthday, window)
            part = lane.weight[1, at]
            values[at] = low[0] + part * (high[0] - low[0]) if part else low[0]
            timeds[at] = low[1] + part * (high[1] - low[1]) if part else low[1]
        else:
            window, values[at], timeds[at] = window_at(lane, form, at, birthday), 0.0, 0.0
            for depth in range(lane.depth):
                own = _window_value(columns, lane.first_row[depth, at] - before, width, birthday, window)
                values[at] += lane.weight[depth, at] * own[0]
                timeds[at] += lane.weight[depth, at] * own[1]
