"""The annuities that spread a level cost, and the papers' `common_age` convention."""

import math

from kernels.arrays import Floats2, Ints
from kernels.keys import MEMBER, PARTNERS
from kernels.layout import FUNDING_SLOT, LAST_SURVIVOR, Basis
from kernels.loader.decorators import inner
from kernels.survival import (
    DISCOUNT,
    FUNDING,
    IN_SERVICE,
    MEMBER_Q,
    OTHERS,
    PARTNER_ROWS,
    SPARE,
    SPARE_2,
    Span,
    fill_deaths,
    fill_others,
    fill_survival,
    older,
    years_to_retire,
)


@inner
def fill_funding(basis: Basis, span: Span, alive: int, first: int, work: Floats2, out: int) -> None:
    """Row `out`: the present value of each year's instalments of 1, paid while row `alive` holds."""
    slot = basis.benefits + FUNDING_SLOT
    years = span.last_exit if alive == IN_SERVICE else span.years - 1
    pieces, others, living = work[out, first:years], work[OTHERS, first:years], work[alive, first:]
    for year in range(len(pieces)):
        pieces[year] = 0.0
    for payment in range(basis.payments[slot]):
        moment, value = (
            basis.payment_time[slot, payment],
            basis.payment_value[slot, payment, span.time + first :],
        )
        fill_others(work, 0 if basis.joint == LAST_SURVIVOR else span.partners, moment, False, first, others)
        for year in range(len(pieces)):
            paying = living[year] + moment * (living[year + 1] - living[year])
            pieces[year] += work[DISCOUNT, first + year] * value[year] * paying * others[year]


@inner
def _joint_annuity(basis: Basis, span: Span, first: int, work: Floats2) -> float:
    fill_funding(basis, span, SPARE, first, work, SPARE_2)
    total = 0.0
    for year in range(first, span.years - 1):
        total += work[SPARE_2, year]
    return total


@inner
def retire_together(basis: Basis, key: Ints, span: Span, work: Floats2) -> float:
    """Move each partner's path so that they reach their retirement age with the member.

    Scales the funding annuity to (N_now − N_rr) / D_now. Returns the factor that turns the discount over
    the member's own wait into the convention's discount over the mean wait.
    """
    fill_deaths(basis.rates, basis.trend, key[MEMBER], span.time, work[MEMBER_Q, : span.years])
    fill_survival(work[MEMBER_Q, : span.years], 1.0, work[SPARE])
    from_now = _joint_annuity(basis, span, 0, work)

    waits = span.retires
    for partner in range(span.partners):
        life = key[PARTNERS + partner]
        wait = years_to_retire(life)
        waits += wait
        deaths, alive = (
            work[PARTNER_ROWS + 2 * partner, span.retires : span.years],
            work[PARTNER_ROWS + 2 * partner + 1],
        )
        fill_deaths(basis.rates, basis.trend, older(life, wait), span.time, deaths)
        fill_survival(deaths, alive[wait], alive[span.retires :])
    factor = math.pow(basis.discount[span.time], waits / (span.partners + 1) - span.retires)

    own = 0.0
    for year in range(span.retires):
        own += work[FUNDING, year]
    common = from_now - factor * _joint_annuity(basis, span, span.retires, work)
    for year in range(span.retires):
        work[FUNDING, year] *= common / own
    return factor
