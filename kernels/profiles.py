"""Builds a profile's commutation columns: chance × discount × value of the form, for every exit."""

import math

from kernels.arrays import Floats, Floats2, Floats3, Floats4, Ints
from kernels.forms import fill_streams, fill_values, is_joint
from kernels.funding import fill_funding, retire_together
from kernels.keys import MEMBER, PARTNERS, unpack_life, unpack_spouse, unpack_terms
from kernels.layout import (
    ACTIVE,
    ANNUITY,
    CAUSES,
    COMMON_AGE,
    DEFERRED,
    DEFERRED_SLOT,
    EXITS,
    FIRST_YEAR_ANNUITY,
    FORM,
    FUNDING_SLOT,
    GUARANTEE,
    IN_PAYMENT_SLOT,
    LUMP_SUM,
    PAST,
    PAY_ANNUITY,
    PAY_INDEX,
    SPAN,
    Basis,
    Profiles,
)
from kernels.loader.decorators import inner, kernel
from kernels.survival import (
    CHANCE,
    DISCOUNT,
    FUNDING,
    IN_SERVICE,
    TIMED_VALUE,
    VALUE,
    Span,
    fill_partners,
    fill_service,
    fill_spouse,
    years_to_retire,
)

# The factors behind each exit's column, kept on request.
STAYING, EXIT_CHANCE, EXIT_DISCOUNT, FORM_VALUE = range(4)


@inner
def slots_of(status: int, benefits: int) -> tuple[int, int]:
    """The range of slots that pay a member of this status."""
    if status == ACTIVE:
        return 0, benefits
    slot = benefits + (DEFERRED_SLOT if status == DEFERRED else IN_PAYMENT_SLOT)
    return slot, slot + 1


@inner
def prepare(basis: Basis, key: Ints, work: Floats2) -> tuple[Span, float]:
    """Fill the rows that all benefits share. Also returns the extra discount of `common_age`."""
    life = key[MEMBER]
    status, _, youngest, _, _ = unpack_life(life)
    offset, guarantee, partners = unpack_terms(life)
    if basis.pays_spouses:
        youngest = min(youngest, unpack_spouse(life)[2])
    retires = years_to_retire(life)
    longest_wait = retires
    for partner in range(partners):
        youngest = min(youngest, unpack_life(key[PARTNERS + partner])[2])
        longest_wait = max(longest_wait, years_to_retire(key[PARTNERS + partner]))
    for slot in range(len(basis.terms)):
        guarantee = max(guarantee, int(basis.terms[slot, GUARANTEE]))
    years = min(max(basis.closing_age - youngest, longest_wait + guarantee) + 2, SPAN)
    last_exit = retires if status == ACTIVE and not basis.leave_now else 0
    span = Span(PAST + offset, retires, last_exit, years, partners)

    work[DISCOUNT, 0] = 1.0
    for year in range(1, years):
        work[DISCOUNT, year] = work[DISCOUNT, year - 1] * basis.discount[span.time + year - 1]
    fill_service(basis, life, span, work)
    if basis.pays_spouses:
        fill_spouse(basis.rates, basis.trend, life, span, work)
    fill_partners(basis.rates, basis.trend, key, span, work)
    fill_funding(basis, span, IN_SERVICE, 0, work, FUNDING)
    together = partners > 0 and basis.joint == COMMON_AGE
    return span, retire_together(basis, key, span, work) if together else 1.0


@inner
def exit_discount(discount: Floats, year: int, moment: float) -> float:
    """v at this moment of the year, for the three moments at which exits fall."""
    if moment == 0.5:
        return math.sqrt(discount[year] * discount[year + 1])
    return discount[year + int(moment)]


@inner
def _at_exit(values: Floats, year: int, moment: float) -> float:
    return (values[year] + values[year + 1]) / 2.0 if moment == 0.5 else values[year + int(moment)]


@kernel
def build(basis: Basis, profiles: Profiles, first: int, work: Floats2, factors: Floats4) -> int:
    """Fill the columns of the profiles from `first` on.

    `factors` is empty, or takes (profile, slot × cause, factor, years from the start).
    """
    for profile in range(first, profiles.size[0]):
        key, exits = profiles.keys[profile], profiles.exits[profile]
        span, together = prepare(basis, key, work)
        for step in range(len(exits)):
            for slot in range(exits.shape[1]):
                exits[step, slot, 0] = exits[step, slot, 1] = 0.0
        _fill_funding_columns(basis, key[MEMBER], span, work, exits, profiles.funding[profile])
        low, high = slots_of(key[MEMBER] & 7, basis.benefits)
        for pair in range(low * CAUSES, high * CAUSES):
            slot, cause = pair // CAUSES, pair % CAUSES
            if not int(basis.terms[slot, EXITS]) >> cause & 1:
                continue
            lump_sum = basis.terms[slot, FORM] == LUMP_SUM
            if not lump_sum:
                fill_values(basis, span, fill_streams(basis, key, span, slot, cause, work), work)
            for year in range(max(span.last_exit + 1 - len(exits), 0), span.last_exit + 1):
                chance = work[CHANCE + cause, year]
                moment = basis.exit_time if year < span.last_exit else 0.0
                discount = exit_discount(work[DISCOUNT], year, moment)
                discount *= together if is_joint(basis, slot, cause) else 1.0
                value, timed = 1.0, 0.0
                if not lump_sum and chance != 0.0:
                    value, timed = (
                        _at_exit(work[VALUE], year, moment),
                        _at_exit(work[TIMED_VALUE], year, moment),
                    )
                exits[span.last_exit - year, slot, 0] += chance * discount * value
                exits[span.last_exit - year, slot, 1] += chance * discount * (timed + (year + moment) * value)
                if len(factors):
                    kept = factors[profile, pair]
                    kept[STAYING, year], kept[EXIT_CHANCE, year] = work[IN_SERVICE, year], chance
                    kept[EXIT_DISCOUNT, year], kept[FORM_VALUE, year] = discount, value
    return 0


@inner
def _fill_funding_columns(
    basis: Basis, life: int, span: Span, work: Floats2, exits: Floats3, out: Floats
) -> None:
    _, sex, age, _, _ = unpack_life(life)
    out[ANNUITY] = out[PAY_ANNUITY] = 0.0
    out[FIRST_YEAR_ANNUITY] = work[FUNDING, 0] if span.last_exit else 0.0
    for year in range(span.last_exit):
        out[ANNUITY] += work[FUNDING, year]
        out[PAY_ANNUITY] += work[FUNDING, year] * basis.pay[sex, PAY_INDEX, age + year]
        if span.last_exit - year < len(exits):
            opening = work[DISCOUNT, year] * work[IN_SERVICE, year]
            mean = (opening + work[DISCOUNT, year + 1] * work[IN_SERVICE, year + 1]) / 2.0
            column = exits[span.last_exit - year, basis.benefits + FUNDING_SLOT]
            column[0], column[1] = mean, mean if year == 0 else 0.0
