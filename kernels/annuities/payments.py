"""What one stream of a form pays in each year, given that the member and spouse are alive at its start."""

import math

from kernels.annuities import cells, streams
from kernels.annuities.streams import ALL_PARTNERS, ANY_PARTNER, MEMBER_DIES, NO_PARTNER, SPOUSE
from kernels.annuities.survival import Sheet, fill_others
from kernels.annuities.terms import fill_factors
from kernels.arithmetic import clip
from kernels.arrays import Floats, Floats2, Ints
from kernels.basis.layout import NONE, Basis, Form, Instalment, Payments, Stream
from kernels.loader.decorators import inner


@inner
def payee_of(form: Form, stream: Stream) -> int:
    return SPOUSE if stream.needs & SPOUSE else form.annuitant


@inner
def _partners_needed(terms: Stream, sheet: Sheet) -> int:
    return sheet.partners if terms.needs & (ALL_PARTNERS | ANY_PARTNER | NO_PARTNER) else 0


@inner
def _arrears(form: Form, key: Ints) -> int:
    return int(form.arrears) if key[cells.ARREARS] == NONE else key[cells.ARREARS]


@inner
def fill_payments(
    basis: Basis, payments: Payments, form: Form, key: Ints, terms: Stream, ends: float, sheet: Sheet
) -> None:
    """Fills the sheet's next stream with its payments in each year.

    Nothing is paid after `ends`, which is in years from the sheet's year 0.
    """
    stream, whole_years = sheet.streams, math.floor(ends)
    with_member, with_spouse = terms.needs & (streams.MEMBER | MEMBER_DIES) != 0, terms.needs & SPOUSE != 0
    for year in range(sheet.years):
        member = sheet.member_q[year] if with_member else 0.0
        spouse = sheet.spouse_q[year] if with_spouse else 0.0
        sheet.needed_q[0, year], sheet.needed_q[1, year] = member, spouse
        sheet.carry[stream, year] = (1.0 - member) * (1.0 - spouse)
        sheet.paid[stream, 0, year] = sheet.paid[stream, 1, year] = sheet.timed[stream, year] = 0.0
        sheet.amount[stream, 0, year] = sheet.amount[stream, 1, year] = 0.0

    is_level = form.factor_table == NONE and key[cells.BEFORE_RISE] == NONE  # within each year
    by_halves = is_level and not _partners_needed(terms, sheet)
    if by_halves:
        _add_half_years(payments, form, key, terms, whole_years, sheet)
    # Go through the instalments for the whole years, unless that is done, and for a year that is cut short.
    for cut_short in range(by_halves, 1 + (ends > whole_years)):
        _add_instalments(basis, payments, form, key, terms, ends, cut_short > 0, sheet)


@inner
def _expected(sum0: float, sum1: float, sum2: float, member: float, spouse: float, on_death: bool) -> float:
    """Returns Σ size × (1 − m × member)(1 − m × spouse) over a year's instalments, at the moments m.

    `sum0` to `sum2` are Σ size × m^k for k = 0, 1 and 2. `member` and `spouse` are rates of death. For a
    payment on death, the first factor is the rate itself.
    """
    plain, by_moment = sum0 - spouse * sum1, sum1 - spouse * sum2
    return member * plain if on_death else plain - member * by_moment


@inner
def _add_values(sums: Floats2, time: int, on_death: bool, sheet: Sheet, out: Floats) -> None:
    """Adds each year's `_expected` value to `out`. `sums` goes by k and time.

    This is a loop of its own, because one with a single result is simple enough for the compiler to
    vectorise.
    """
    sum0, sum1, sum2 = sums[0, time:], sums[1, time:], sums[2, time:]
    member, spouse = sheet.needed_q[0], sheet.needed_q[1]
    for year in range(len(out)):
        out[year] += _expected(sum0[year], sum1[year], sum2[year], member[year], spouse[year], on_death)


@inner
def _add_half_years(
    payments: Payments, form: Form, key: Ints, terms: Stream, years: int, sheet: Sheet
) -> None:
    """Adds what `_add_instalments` would for the whole years, from sums made in advance by half year."""
    stream, schedule, exact = sheet.streams, form.schedule + _arrears(form, key), int(terms.guaranteed)
    on_death, member, spouse = terms.needs & MEMBER_DIES != 0, sheet.needed_q[0], sheet.needed_q[1]
    for half in range(2):
        sum0, sum1, sum2, _ = payments.moments[schedule, exact, half]
        if sum0 == 0.0:
            continue
        amount = sheet.amount[stream, half]
        for year in range(years):
            amount[year] = _expected(sum0, sum1, sum2, member[year], spouse[year], on_death)
        discounted = payments.discounted_moments[form.interest, schedule, exact, half]
        _add_values(discounted, sheet.time, on_death, sheet, sheet.paid[stream, half, :years])
        _add_values(discounted[1:], sheet.time, on_death, sheet, sheet.timed[stream, :years])


@inner
def _part_before(instalment: Instalment, moment: float) -> float:
    """Returns the share of the instalment's period that lies before this moment of the year."""
    return clip((moment - instalment.period_begins) / instalment.period, 0.0, 1.0)


@inner
def _add_instalments(
    basis: Basis,
    payments: Payments,
    form: Form,
    key: Ints,
    terms: Stream,
    ends: float,
    cut_short: bool,
    sheet: Sheet,
) -> None:
    """Adds the instalments one by one.

    They are those of the whole years before `ends`, or if `cut_short`, those of the year in which `ends`
    falls.
    """
    stream, needs, partners, arrears = (
        sheet.streams,
        terms.needs,
        _partners_needed(terms, sheet),
        _arrears(form, key),
    )
    on_death, with_spouse = needs & MEMBER_DIES != 0, needs & SPOUSE != 0
    with_member, any_partner = needs & (streams.MEMBER | MEMBER_DIES) != 0, needs & ANY_PARTNER != 0
    schedule, whole_years = payments.schedules[form.schedule + arrears], math.floor(ends)
    rises = 1.0 if key[cells.BEFORE_RISE] == NONE else key[cells.BEFORE_RISE] / form.steps
    until_birthday = fill_factors(basis.tables, form, key, payee_of(form, terms), arrears, sheet)
    exact = cut_short or terms.guaranteed
    first_year, stop_year = (whole_years, whole_years + 1) if cut_short else (0, whole_years)
    chance, growth = sheet.chance[first_year:stop_year], sheet.growth[first_year:]
    member_q, spouse_q = sheet.member_q[first_year:], sheet.spouse_q[first_year:]
    for number in range(
        schedule.exact_first if exact else schedule.first, schedule.exact_stop if exact else schedule.stop
    ):
        instalment = payments.instalments[number]
        moment = instalment.moment
        unrisen, younger = (
            _part_before(instalment, rises),
            clip(until_birthday / instalment.size, 0.0, 1.0),
        )
        until_birthday -= instalment.size
        paid_for = _part_before(instalment, ends - whole_years) if cut_short else 1.0
        # An instalment that falls wholly after the birthday must not read the factor before it.
        factor, next_factor = (
            sheet.factor[first_year + (younger < 1e-9) :],
            sheet.factor[first_year + 1 :],
        )
        fill_others(sheet, partners, moment, needs & ALL_PARTNERS == 0, sheet.chance[:stop_year])
        discounted = payments.discounted[form.interest, number, sheet.time + first_year :]
        paid, timed = sheet.paid[stream, instalment.half, first_year:], sheet.timed[stream, first_year:]
        amount, size = sheet.amount[stream, instalment.half, first_year:], instalment.size
        for year in range(len(chance)):
            others, member, spouse = chance[year], member_q[year], spouse_q[year]
            scale = (growth[year] + (1.0 - growth[year]) * unrisen) * paid_for
            scale *= next_factor[year] + (factor[year] - next_factor[year]) * younger
            due = scale * (1.0 - others if any_partner else others)
            due *= member if on_death else 1.0 - moment * member if with_member else 1.0
            due *= 1.0 - moment * spouse if with_spouse else 1.0
            value = due * discounted[year]
            paid[year] += value
            timed[year] += value * moment
            amount[year] += due * size
