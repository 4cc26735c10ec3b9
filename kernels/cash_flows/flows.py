"""Spreads the claims of a whole run into payments by year, running the streams of `forms` forwards."""

import math
from typing import Annotated, NamedTuple

from kernels.annuities.cells import CATEGORY, MEMBER, life_in
from kernels.annuities.common_age import retire_together
from kernels.annuities.forms import fill_streams, years_of
from kernels.annuities.survival import ORIGIN, Sheet, fill_lives
from kernels.arrays import Floats, Floats3, Ints, Ints2, Many, Numbers, Record
from kernels.basis.layout import (
    ACTIVE,
    COMMON_AGE,
    LAST_AGE,
    NONE,
    PAST,
    SPAN,
    YEARS,
    Basis,
    Form,
    Payments,
)
from kernels.cash_flows import posting
from kernels.cash_flows.posting import Starting
from kernels.loader.decorators import inner, kernel


class Flow(Record):
    """One payout's expected payments and their present values, by layer and year."""

    amount: Annotated[Numbers, 2, YEARS]
    value: Annotated[Numbers, 2, YEARS]


class Pattern(Record):
    """What 1 a year pays in each half of each year from its start, and its value at the start."""

    amount: Annotated[Numbers, 2, SPAN]
    value: Annotated[Numbers, 2, SPAN]
    years: int
    starting: Annotated[Numbers, YEARS, 2]  # pensions that start all through each valuation year, by layer
    # By layer, what the coming year's pensions pay in it, beyond what they would if they started evenly.
    sooner: Annotated[Numbers, 2]
    discount: Annotated[Numbers, YEARS]  # to the middle of each valuation year


class Claims(NamedTuple):
    """The claims to spread. The field CELL of a claim's key is a row of `cell_keys`."""

    cell_keys: Ints2
    dated_keys: Ints2  # in the order of their cells and payouts
    dated: Many[Starting]
    spread_keys: Ints2  # in the same order
    spread: Floats3  # by claim, the year + 1, and layer


@kernel
def spread(
    basis: Basis,
    payments: Payments,
    claims: Claims,
    increases: int,
    sheet: Sheet,
    pattern: Pattern,
    dated_flows: Many[Flow],
    spread_flows: Many[Flow],
) -> int:
    """Adds the payments of the claims to each payout's flows, with dated and spread claims kept apart."""
    discount = 1.0
    for year in range(YEARS):
        pattern.discount[year] = discount * math.sqrt(basis.rules.discount[PAST + year])
        discount *= basis.rules.discount[PAST + year]
    dated = spread = 0
    while dated < len(claims.dated_keys) or spread < len(claims.spread_keys):
        of_dated, of_spread = (
            _cell_and_payout(claims.dated_keys, dated),
            _cell_and_payout(claims.spread_keys, spread),
        )
        cell, payout = of_dated if of_dated < of_spread else of_spread
        key, form = claims.cell_keys[cell], basis.forms[basis.payouts[payout].form]
        category = basis.categories[key[CATEGORY]]
        fill_lives(basis, category, key, increases, sheet)
        if life_in(key, MEMBER).status == ACTIVE and sheet.partners and basis.rules.joint == COMMON_AGE:
            retire_together(basis, key, increases, sheet)
        fill_streams(basis, payments, form, key, sheet)
        for year in range(YEARS):
            pattern.starting[year, 0] = pattern.starting[year, 1] = 0.0
        pattern.sooner[0] = pattern.sooner[1] = 0.0
        while _cell_and_payout(claims.dated_keys, dated) == (cell, payout):
            if form.on_death_while_waiting:
                _add_deaths_while_waiting(claims.dated_keys[dated], claims.dated[dated], sheet, pattern)
            else:
                _add_dated(
                    basis,
                    form,
                    claims.dated_keys[dated],
                    claims.dated[dated],
                    sheet,
                    pattern,
                    dated_flows[payout],
                )
            dated += 1
        if _cell_and_payout(claims.spread_keys, spread) == (cell, payout):
            for layer in range(2):
                pattern.sooner[layer] = claims.spread[spread, 0, layer]
                for year in range(1, claims.spread.shape[1]):
                    pattern.starting[year - 1, layer] += claims.spread[spread, year, layer]
            spread += 1
        _add_spread(basis, form, sheet, pattern, spread_flows[payout])
    return 0


@inner
def _cell_and_payout(keys: Ints2, claim: int) -> tuple[int, int]:
    """Returns a claim's cell and payout, or after the last claim, a pair that sorts after all others."""
    return (keys[claim, posting.CELL], keys[claim, posting.PAYOUT]) if claim < len(keys) else (2**62, 0)


@inner
def _fill_pattern(basis: Basis, form: Form, start: int, term: int, sheet: Sheet, pattern: Pattern) -> None:
    """Fills `pattern` with the payments of a pension of 1 that starts in the sheet's year `start`."""
    pattern.years = sheet.years - start
    for year in range(pattern.years):
        pattern.amount[0, year] = pattern.amount[1, year] = pattern.value[0, year] = pattern.value[
            1, year
        ] = 0.0
    for stream in range(sheet.streams):
        if sheet.share[stream, start] == 0.0:
            continue
        chance = sheet.share[stream, start]
        value = chance * (sheet.together if form.joint else 1.0)
        first, stop = years_of(sheet, stream, start, term)
        for year in range(start, min(stop, sheet.years)):
            if year >= first:
                for half in range(2):
                    pattern.amount[half, year - start] += chance * sheet.amount[stream, half, year]
                    pattern.value[half, year - start] += value * sheet.paid[stream, half, year]
            step = sheet.growth[year] * sheet.carry[stream, year]
            chance, value = chance * step, value * step * basis.rules.discount[sheet.time + year]


@inner
def _add(pattern: Floats, years: int, weight: float, out: Floats) -> None:
    if weight:
        for year in range(min(years, len(out))):
            out[year] += weight * pattern[year]


@inner
def _add_dated(
    basis: Basis, form: Form, key: Ints, dated: Starting, sheet: Sheet, pattern: Pattern, flow: Flow
) -> None:
    """Adds the payments of one dated claim to the flow."""
    leaves = start = ORIGIN
    if key[posting.START_AGE] != NONE:
        leaves, start = key[posting.EXIT_AGE] - sheet.first_age, key[posting.START_AGE] - sheet.first_age
    if key[posting.START_AGE] > LAST_AGE:
        return
    stops = key[posting.STOP_AGE] != NONE and key[posting.STOP_AGE] <= LAST_AGE
    _fill_pattern(
        basis,
        form,
        start,
        key[posting.STOP_AGE] - key[posting.START_AGE] if stops else form.term,
        sheet,
        pattern,
    )
    waits = discount = 1.0
    for year in range(leaves, start):
        waits *= (1.0 - sheet.waiting_q[year]) * sheet.waiting_growth[year]
        discount *= basis.rules.discount[sheet.time + year]
    for layer in range(2):
        for later in range(2):
            first = min(key[posting.FIRST_YEAR] + later, YEARS)
            for half in range(2):
                amount, value = (
                    waits * dated.amount[layer, later, half],
                    waits * discount * dated.value[layer, later, half],
                )
                _add(pattern.amount[half], pattern.years, amount, flow.amount[layer, first:])
                _add(pattern.value[half], pattern.years, value, flow.value[layer, first:])


@inner
def _add_deaths_while_waiting(key: Ints, dated: Starting, sheet: Sheet, pattern: Pattern) -> None:
    """Adds to `pattern.starting` the spouses' pensions that start on deaths before a deferred pension."""
    for layer in range(2):
        # Each half of a year has the whole claim, in this valuation year or the next.
        waiting = dated.amount[layer, 0, 0] + dated.amount[layer, 1, 0]
        for year in range(key[posting.EXIT_AGE] - sheet.first_age, key[posting.STOP_AGE] - sheet.first_age):
            q, growth = sheet.waiting_q[year], sheet.waiting_growth[year]
            pattern.starting[max(year - ORIGIN, 0), layer] += waiting * q * math.sqrt(growth)
            waiting *= (1.0 - q) * growth


@inner
def _add_spread(basis: Basis, form: Form, sheet: Sheet, pattern: Pattern, flow: Flow) -> None:
    """Adds to the flow the payments of the pensions in `pattern.starting`.

    A pension that starts in mid-year counts as half a pension from the birthday before, and half a pension
    from the next.
    """
    starting = pattern.starting
    for birthday in range(min(sheet.starts - ORIGIN, YEARS - 1)):
        earlier = max(birthday - 1, 0)
        if not (
            starting[birthday, 0] or starting[birthday, 1] or starting[earlier, 0] or starting[earlier, 1]
        ):
            continue
        # A table may begin at the first age from which the benefit is paid, which a blend can fall short of.
        for start in range(ORIGIN + birthday, min(ORIGIN + birthday + 3, sheet.starts)):
            _fill_pattern(basis, form, start, form.term, sheet, pattern)
            if not math.isnan(pattern.value[0, 0] + pattern.value[1, 0]):
                break
        for year in range(earlier, birthday + 1):
            for layer in range(2):
                for half in range(2):
                    amount = starting[year, layer] / 2.0
                    now = amount * form.even_start[half] + (pattern.sooner[layer] / 2.0 if year == 0 else 0.0)
                    for later in range(2):
                        part, first = amount - now if later else now, year + later
                        _add(pattern.amount[half], pattern.years, part, flow.amount[layer, first:])
                        part *= pattern.discount[year]
                        _add(pattern.value[half], pattern.years, part, flow.value[layer, first:])
