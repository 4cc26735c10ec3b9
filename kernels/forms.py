"""The value of 1 a year, paid in a benefit's form, for each year in which it may start.

After its guarantee a pension is a sum of streams, each with a share, a year's payments, and a chance of
carrying on to the next year:

    the member (with the partners)  +  the partners alone  +  f × the spouse  −  f × spouse and member

`fill_values` adds the streams up backwards. `flows` runs the same streams forwards.
"""

from typing import NamedTuple

from kernels.arrays import Floats2, Ints
from kernels.keys import FRACTION, FRACTION_UNIT, MEMBER, unpack_terms
from kernels.layout import (
    ACTIVE,
    DEFERRED_PENSION,
    DISABILITY,
    DISABLED_MORTALITY,
    FORM,
    GUARANTEE,
    INCREASE,
    LAST_SURVIVOR,
    MORTALITY,
    PENSION,
    RETIREMENT,
    SPOUSE_PENSION,
    SURVIVOR,
    SURVIVOR_FRACTION,
    Basis,
)
from kernels.loader.decorators import inner
from kernels.survival import (
    CARRY,
    CHANCE,
    HAS_SPOUSE,
    MEMBER_Q,
    OTHERS,
    PAID,
    SHARE,
    SPARE,
    SPARE_2,
    SPOUSE_Q,
    STARTS,
    STREAMS,
    TIMED_PAID,
    TIMED_VALUE,
    VALUE,
    WAITING_Q,
    Span,
    fill_others,
    fill_rates,
    pension_table,
)

OWN, PARTNERS_ALONE, SPOUSE_ALONE, SPOUSE_AND_MEMBER = range(STREAMS)


class Pension(NamedTuple):
    """One benefit on one exit, as it applies to one profile."""

    slot: int
    deferred: bool
    first: int  # the earliest and latest years in which it may start
    last: int
    guarantee: int
    growth: float
    streams: int  # a bit for each stream in use


@inner
def is_joint(basis: Basis, slot: int, cause: int) -> bool:
    """Only a retirement pension, or one that is no longer being earned, is paid on a joint status."""
    return slot >= basis.benefits or (cause == RETIREMENT and basis.terms[slot, FORM] == PENSION)


@inner
def fill_streams(basis: Basis, key: Ints, span: Span, slot: int, cause: int, work: Floats2) -> Pension:
    life, terms = key[MEMBER], basis.terms[slot]
    form, status = terms[FORM], life & 7
    deferred = form == DEFERRED_PENSION
    first = 0
    while first < span.last_exit and work[CHANCE + cause, first] == 0.0:
        first += 1
    first, last = (span.retires, span.retires) if deferred else (first, span.last_exit)

    disabled = status == ACTIVE and cause == DISABILITY
    table = DISABLED_MORTALITY if disabled else pension_table(status)
    fill_rates(basis.rates, basis.trend, table, life, span.time, work[MEMBER_Q, : span.years])
    if deferred:
        table = DISABLED_MORTALITY if disabled else MORTALITY
        fill_rates(basis.rates, basis.trend, table, life, span.time, work[WAITING_Q, : span.retires])

    partners = span.partners if is_joint(basis, slot, cause) else 0
    any_alive = partners > 0 and basis.joint == LAST_SURVIVOR
    fraction = (key[FRACTION] - 1) / FRACTION_UNIT if key[FRACTION] else terms[SURVIVOR_FRACTION]
    streams = 1 << OWN | any_alive << PARTNERS_ALONE
    if form == SPOUSE_PENSION:
        streams, fraction = 1 << SPOUSE_ALONE, 1.0
    elif basis.pays_spouses and fraction > 0.0 and status != SURVIVOR:
        streams |= 1 << SPOUSE_ALONE | 1 << SPOUSE_AND_MEMBER

    fill_others(work, 0 if any_alive else partners, 0.0, False, first, work[STARTS, first : last + 1])
    for year in range(first, last + 1):
        work[SHARE + OWN, year] = work[SHARE + PARTNERS_ALONE, year] = 1.0
        work[SHARE + SPOUSE_ALONE, year] = fraction * work[HAS_SPOUSE, year]
        work[SHARE + SPOUSE_AND_MEMBER, year] = -fraction * work[HAS_SPOUSE, year]
        if form == SPOUSE_PENSION:
            work[STARTS, year] = work[HAS_SPOUSE, year]
    for stream in range(STREAMS):
        if streams >> stream & 1:
            _fill_stream(basis, span, slot, stream, partners if stream < SPOUSE_ALONE else 0, first, work)

    guarantee = unpack_terms(life)[1]
    guarantee = int(terms[GUARANTEE]) if guarantee < 0 else guarantee
    return Pension(slot, deferred, first, last, guarantee, 1.0 + terms[INCREASE], streams)


@inner
def _fill_stream(
    basis: Basis, span: Span, slot: int, stream: int, partners: int, first: int, work: Floats2
) -> None:
    """A year's payments, given that the stream's own lives are alive at its start."""
    paid, timed = work[PAID + stream, first : span.years], work[TIMED_PAID + stream, first:]
    carry, others = work[CARRY + stream, first:], work[OTHERS, first : span.years]
    member, spouse = work[SPARE, first:], work[SPARE_2, first:]
    for year in range(len(paid)):
        member[year] = work[MEMBER_Q, first + year] if stream in (OWN, SPOUSE_AND_MEMBER) else 0.0
        spouse[year] = work[SPOUSE_Q, first + year] if stream >= SPOUSE_ALONE else 0.0
        carry[year] = (1.0 - member[year]) * (1.0 - spouse[year])
        paid[year] = timed[year] = 0.0
    for payment in range(basis.payments[slot]):
        moment, value = (
            basis.payment_time[slot, payment],
            basis.payment_value[slot, payment, span.time + first :],
        )
        # Last survivor: the member's own stream pays once all others have died.
        fill_others(work, partners, moment, basis.joint == LAST_SURVIVOR, first, others)
        for year in range(len(paid)):
            chance = 1.0 - others[year] if stream == PARTNERS_ALONE else others[year]
            part = value[year] * chance * (1.0 - moment * member[year]) * (1.0 - moment * spouse[year])
            paid[year] += part
            timed[year] += part * moment


@inner
def fill_values(basis: Basis, span: Span, pension: Pension, work: Floats2) -> None:
    """The form's value at each whole year, and the same weighted by the time from then to each payment."""
    discount, certain = basis.discount[span.time :], basis.certain[pension.slot]
    value, timed = work[VALUE], work[TIMED_VALUE]
    for start in range(pension.first, pension.last + 1):
        value[start] = timed[start] = 0.0
        factor = work[STARTS, start]
        for year in range(start, start + pension.guarantee):
            paid = certain[0, span.time + year]
            value[start] += factor * paid
            timed[start] += factor * (certain[1, span.time + year] + (year - start) * paid)
            factor *= pension.growth * discount[year]

    annuity, timed_annuity = work[SPARE], work[SPARE_2]
    for stream in range(STREAMS):
        if not pension.streams >> stream & 1:
            continue
        following = timed_following = 0.0
        for year in range(span.years - 1, pension.first - 1, -1):
            step = pension.growth * discount[year] * work[CARRY + stream, year]
            timed_following = work[TIMED_PAID + stream, year] + step * (timed_following + following)
            following = work[PAID + stream, year] + step * following
            annuity[year], timed_annuity[year] = following, timed_following
        for start in range(pension.first, pension.last + 1):
            factor, end = work[SHARE + stream, start], start + pension.guarantee
            if factor != 0.0:
                for year in range(start, end):
                    factor *= pension.growth * discount[year] * work[CARRY + stream, year]
                value[start] += factor * annuity[end]
                timed[start] += factor * (timed_annuity[end] + pension.guarantee * annuity[end])

    if pension.deferred:
        for year in range(span.retires - 1, -1, -1):
            step = discount[year] * (1.0 - work[WAITING_Q, year])
            timed[year] = step * (timed[year + 1] + value[year + 1])
            value[year] = step * value[year + 1]
