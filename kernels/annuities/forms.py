"""The value of 1 a year, paid in a benefit's form, for each birthday on which it may start.

A form is a list of `streams`. Each has a share, a year's payments, and a chance of going on to the next year.
`fill_values` adds the streams up backwards. `flows` runs the same streams forwards.
"""

import math

from kernels.annuities import cells
from kernels.annuities.cells import MEMBER, life_in
from kernels.annuities.payments import fill_payments, payee_of
from kernels.annuities.streams import ALL_PARTNERS, ANY_PARTNER, SPOUSE
from kernels.annuities.survival import ORIGIN, Sheet, fill_others
from kernels.annuities.terms import fill_terms
from kernels.arrays import Floats, Ints
from kernels.basis.layout import NONE, SPAN, Basis, Form, Payments
from kernels.loader.decorators import inner


@inner
def fill_streams(basis: Basis, payments: Payments, form: Form, key: Ints, sheet: Sheet) -> None:
    """Put on the sheet each of the form's streams that can pay these lives anything."""
    fraction, ends = fill_terms(basis, form, key, sheet), float(sheet.years)
    if form.until_age != NONE:
        age = key[cells.SPOUSE_AGE] if form.annuitant == SPOUSE else life_in(key, MEMBER).age
        ends = min(ends, ORIGIN + form.until_age - age)
    if key[cells.TERM] != NONE:
        ends = min(ends, ORIGIN + key[cells.TERM] / form.steps)
    sheet.streams = 0
    for number in range(form.first_stream, form.stop_stream):
        stream = basis.streams[number]
        share = stream.share * (fraction if stream.by_fraction else 1.0)
        has_no_years = stream.guaranteed and not sheet.guarantee
        if share == 0.0 or has_no_years or (stream.needs & ANY_PARTNER and not sheet.partners):
            continue
        if form.age_correction_for and form.age_correction_for != payee_of(form, stream):
            continue
        shares = sheet.share[sheet.streams, : sheet.starts]
        fill_others(sheet, sheet.partners if stream.needs_at_start & ALL_PARTNERS else 0, 0.0, False, shares)
        for year in range(sheet.starts):
            shares[year] *= share * (sheet.has_spouse[year] if stream.needs_at_start & SPOUSE else 1.0)
        sheet.guaranteed[sheet.streams] = stream.guaranteed
        fill_payments(basis, payments, form, key, stream, max(ends, 0.0), sheet)
        sheet.streams += 1


@inner
def years_of(sheet: Sheet, stream: int, start: int, term: int) -> tuple[int, int]:
    """Returns the first and the stop year in which a stream pays, for a pension from the year `start`.

    A stream for life stops at SPAN.
    """
    stop = SPAN if term == NONE else min(start + term, sheet.years)
    guaranteed = min(start + sheet.guarantee, stop, sheet.years - 1)
    return (start, guaranteed) if sheet.guaranteed[stream] else (guaranteed, stop)


@inner
def fill_values(payments: Payments, form: Form, sheet: Sheet) -> None:
    """Fills `sheet.value` with the form's value on each birthday.

    `sheet.timed_value` gets the same, with each payment weighted by the time from that birthday to it.
    """
    discount = payments.discount[form.interest, sheet.time :]
    value, timed, annuity, timed_annuity = sheet.value, sheet.timed_value, sheet.annuity, sheet.timed_annuity
    for start in range(sheet.starts):
        value[start] = timed[start] = 0.0
    for stream in range(sheet.streams):
        paid, carry = sheet.paid[stream], sheet.carry[stream]
        following = timed_following = 0.0
        for year in range(sheet.years - 1, -1, -1):
            step = sheet.growth[year] * discount[year] * carry[year]
            timed_following = sheet.timed[stream, year] + step * (timed_following + following)
            following = paid[0, year] + paid[1, year] + step * following
            annuity[year], timed_annuity[year] = following, timed_following
        for start in range(sheet.starts):
            factor = sheet.share[stream, start]
            if factor == 0.0:
                continue
            first, stop = years_of(sheet, stream, start, form.term)
            for year in range(start, first if stop == SPAN else stop):
                if year >= first:
                    this_year = factor * (paid[0, year] + paid[1, year])
                    value[start] += this_year
                    timed[start] += factor * sheet.timed[stream, year] + (year - start) * this_year
                factor *= sheet.growth[year] * discount[year] * carry[year]
            if stop == SPAN:
                value[start] += factor * annuity[first]
                timed[start] += factor * (timed_annuity[first] + (first - start) * annuity[first])

    if form.deferred:
        for year in range(sheet.retires - 1, -1, -1):
            step = discount[year] * (1.0 - sheet.waiting_q[year]) * sheet.waiting_growth[year]
            timed[year] = step * (timed[year + 1] + value[year + 1])
            value[year] = step * value[year + 1]
    if form.on_death_while_waiting:
        _on_death_while_waiting(discount, sheet)


@inner
def _on_death_while_waiting(discount: Floats, sheet: Sheet) -> None:
    """Turns the values of a spouse's pension that starts now into those of one that starts on death.

    It then starts in the middle of the year in which the member dies.
    """
    value, timed = sheet.value, sheet.timed_value
    later = timed_later = next_value = next_timed = 0.0
    for year in range(sheet.starts - 1, -1, -1):
        v, q = discount[year] * sheet.waiting_growth[year], sheet.waiting_q[year]
        pension, timed_pension = (value[year] + next_value) / 2.0, (timed[year] + next_timed) / 2.0
        next_value, next_timed = value[year], timed[year]
        timed_later = q * math.sqrt(v) * (timed_pension + pension / 2.0) + v * (1.0 - q) * (
            timed_later + later
        )
        later = q * math.sqrt(v) * pension + v * (1.0 - q) * later
        value[year], timed[year] = later, timed_later
