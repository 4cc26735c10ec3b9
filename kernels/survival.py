"""The chances for one profile, year by year: of staying, of each exit, of a spouse, of the partners.

From independent rates q′, p = Π (1 − q′) and q^j = q′_j ∫₀¹ Π_(k≠j) (1 − s q′_k) ds.
"""

from typing import NamedTuple

from kernels.arrays import Floats, Floats2, Floats4, Ints
from kernels.keys import MEMBER, PARTNERS, unpack_life, unpack_spouse, unpack_terms
from kernels.layout import (
    ACTIVE,
    ASSUMED,
    CAUSES,
    DEFERRED,
    DISABLED,
    DISABLED_MORTALITY,
    LAST_AGE,
    MARRIAGE_RATE,
    MARRIED,
    MARRIED_SHARE,
    MORTALITY,
    PENSIONER_MORTALITY,
    RETIREMENT,
    SPOUSE_MORTALITY,
    SURVIVOR,
    WITHDRAWAL,
    Basis,
)
from kernels.loader.decorators import inner

STREAMS = 4
# Rows of a work sheet, whose columns are years from the profile's start.
CHANCE = 0  # one for each cause: of leaving by it in that year
IN_SERVICE, DISCOUNT, FUNDING, MEMBER_Q, WAITING_Q, SPOUSE_Q, HAS_SPOUSE = range(CAUSES, CAUSES + 7)
STARTS, VALUE, TIMED_VALUE, OTHERS, SPARE, SPARE_2 = range(CAUSES + 7, CAUSES + 13)
# One of each for every stream of `forms`.
PAID, TIMED_PAID, CARRY, SHARE = range(CAUSES + 13, CAUSES + 13 + 4 * STREAMS, STREAMS)
PARTNER_ROWS = SHARE + STREAMS  # then two for each partner: q, and the chance of being alive


class Span(NamedTuple):
    """Where a profile lies in time."""

    time: int  # its start, on the basis's time axis
    retires: int  # years to the retirement age
    last_exit: int
    years: int  # until the last payment
    partners: int


@inner
def fill_rates(rates: Floats4, trend: Floats4, table: int, life: int, time: int, out: Floats) -> None:
    """A table's rates along one life's path. Before birth nothing happens."""
    _, sex, age, _, hire = unpack_life(life)
    by_age = rates[table, sex, hire]
    for year in range(len(out)):
        reached = min(age + year, LAST_AGE)
        rate = 0.0
        if reached >= 0:
            rate = by_age[reached]
            if trend.shape[3] > 1:
                rate *= trend[table, sex, reached, min(time + year, trend.shape[3] - 1)]
        out[year] = 1.0 if rate > 1.0 else rate


@inner
def older(life: int, years: int) -> int:
    return life + (years << 4)


@inner
def pension_table(status: int) -> int:
    if status == DISABLED:
        return DISABLED_MORTALITY
    return SPOUSE_MORTALITY if status == SURVIVOR else PENSIONER_MORTALITY


@inner
def years_to_retire(life: int) -> int:
    _, _, age, retirement_age, _ = unpack_life(life)
    return max(retirement_age - age, 0) if life & 7 <= DEFERRED else 0


@inner
def fill_deaths(rates: Floats4, trend: Floats4, life: int, time: int, out: Floats) -> None:
    """q of a life that follows `mortality` until retirement and then the table of its status."""
    waits = min(years_to_retire(life), len(out))
    fill_rates(rates, trend, MORTALITY, life, time, out[:waits])
    fill_rates(rates, trend, pension_table(life & 7), older(life, waits), time + waits, out[waits:])


@inner
def fill_survival(deaths: Floats, alive: float, out: Floats) -> None:
    for year in range(len(deaths)):
        out[year] = alive
        alive *= 1.0 - deaths[year]


@inner
def fill_service(basis: Basis, life: int, span: Span, work: Floats2) -> None:
    """The service table from the profile's start. All who are left at the last exit retire then."""
    for cause in range(CAUSES):
        fill_rates(
            basis.rates, basis.trend, cause, life, span.time, work[CHANCE + cause, : span.last_exit + 1]
        )
    may_retire = span.retires == 0 or work[CHANCE + RETIREMENT, 0] > 0.0
    staying = 1.0
    for year in range(span.last_exit):
        work[IN_SERVICE, year] = staying
        a, b, c, d = (
            work[CHANCE, year],
            work[CHANCE + 1, year],
            work[CHANCE + 2, year],
            work[CHANCE + 3, year],
        )
        stays = (1.0 - a) * (1.0 - b) * (1.0 - c) * (1.0 - d)
        if basis.dependent_rates:
            stays = 1.0 - (a + b + c + d)
            stays = 0.0 if stays < 0.0 else stays
        for cause in range(CAUSES):
            exposure = 1.0 - (b + c + d) / 2.0 + (b * c + b * d + c * d) / 3.0 - b * c * d / 4.0
            work[CHANCE + cause, year] = (
                staying * a * (1.0 if basis.dependent_rates else exposure) if staying else 0.0
            )
            a, b, c, d = b, c, d, a
        staying = staying * stays if staying else 0.0
    work[IN_SERVICE, span.last_exit] = staying
    for cause in range(CAUSES):
        work[CHANCE + cause, span.last_exit] = 0.0
    work[CHANCE + RETIREMENT, span.last_exit] = staying
    if basis.leave_now and life & 7 == ACTIVE:
        work[CHANCE + RETIREMENT, 0] = may_retire
        work[CHANCE + WITHDRAWAL, 0] = span.retires > 0


@inner
def fill_spouse(rates: Floats4, trend: Floats4, word: int, span: Span, work: Floats2) -> None:
    """The spouse's q, and the chance of a living spouse at each whole year to retirement."""
    marital, sex, age = unpack_spouse(word)
    deaths, has_spouse = work[SPOUSE_Q, : span.years], work[HAS_SPOUSE, : span.retires + 1]
    spouse = older(word & 511 << 4 | sex << 3, age - unpack_life(word)[2])
    fill_rates(rates, trend, SPOUSE_MORTALITY, spouse, span.time, deaths)
    if marital == MARRIED:
        fill_survival(deaths[: len(has_spouse)], 1.0, has_spouse)
        return
    fill_rates(
        rates, trend, MARRIED_SHARE if marital == ASSUMED else MARRIAGE_RATE, word, span.time, has_spouse
    )
    if marital == ASSUMED:
        return
    single, wed = 1.0, 0.0
    for year in range(len(has_spouse)):
        weddings = single * has_spouse[year]
        has_spouse[year] = wed
        single -= weddings
        if wed or weddings:
            # Weddings fall in mid-year, and l is linear within the year.
            wed = (wed + weddings / (1.0 - deaths[year] / 2.0)) * (1.0 - deaths[year])


@inner
def fill_partners(rates: Floats4, trend: Floats4, key: Ints, span: Span, work: Floats2) -> None:
    for partner in range(unpack_terms(key[MEMBER])[2]):
        deaths = work[PARTNER_ROWS + 2 * partner, : span.years]
        fill_deaths(rates, trend, key[PARTNERS + partner], span.time, deaths)
        fill_survival(deaths, 1.0, work[PARTNER_ROWS + 2 * partner + 1])


@inner
def fill_others(work: Floats2, partners: int, moment: float, dead: bool, first: int, out: Floats) -> None:
    """The chance that all partners are alive, or all dead, at this moment of each year from `first`."""
    for year in range(len(out)):
        out[year] = 1.0
    for partner in range(partners):
        deaths, alive = work[PARTNER_ROWS + 2 * partner, first:], work[PARTNER_ROWS + 2 * partner + 1, first:]
        for year in range(len(out)):
            living = alive[year] * (1.0 - moment * deaths[year])
            out[year] *= 1.0 - living if dead else living
