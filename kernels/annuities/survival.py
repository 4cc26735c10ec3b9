"""The lives of one annuity cell, year by year: the member, the spouse and the partners.

Year 0 of a sheet is the year before the cell's own ages, so the lives are known to be alive in year ORIGIN.
"""

from typing import Annotated

from kernels.annuities import cells
from kernels.annuities.cells import INCREASES, LIFE_FIELDS, MEMBER, life_in
from kernels.arrays import Floats, Ints, Numbers, Record, Wholes
from kernels.basis.layout import (
    ACTIVE,
    ASSUMED,
    MARRIAGE_RATE,
    MARRIED,
    MARRIED_SHARE,
    MOST_PARTNERS,
    NONE,
    PAST,
    SPAN,
    SPOUSE_MORTALITY,
    Basis,
    Category,
    Tables,
)
from kernels.basis.rates import ULTIMATE, Life, rate_at, table_at
from kernels.loader.decorators import inner

ORIGIN = 1
STREAMS = 5  # the most in one form
BY_STATUS = NONE  # in place of a table's use: the one that the life's status and age give
_NO_TABLE = -2
Years = Annotated[Numbers, SPAN]


class Sheet(Record):
    """The working columns of one cell."""

    time: int  # of year 0, on the basis's time axis
    first_age: int  # the member's, in year 0
    years: int  # until the last payment
    retires: int  # the year of the retirement age, or 0 if that is past
    starts: int  # pensions may start in the years before this
    member_q: Years
    member_table: int  # the use of the table that `member_q` now holds
    waiting_q: Years
    spouse_q: Years
    spouse_table: int  # the use of the table that `spouse_q` now holds
    has_spouse: Years
    partners: int
    partner_q: Annotated[Numbers, MOST_PARTNERS, SPAN]
    partner_alive: Annotated[Numbers, MOST_PARTNERS, SPAN]
    together: float  # the extra discount of `common_age`

    # The form that is being valued.
    guarantee: int
    growth: Years  # 1 + the increase that falls in each year
    waiting_growth: Years  # the same before the pension starts
    factor: Annotated[Numbers, SPAN + 2]  # by the payee's age, for the stream that is being filled
    streams: int  # the number of streams that can pay these lives
    guaranteed: Annotated[Wholes, STREAMS]
    share: Annotated[Numbers, STREAMS, SPAN]  # each stream's share of a pension that starts in this year
    carry: Annotated[Numbers, STREAMS, SPAN]  # the chance of going on to the next year
    paid: Annotated[Numbers, STREAMS, 2, SPAN]  # in each half year, valued at the year's start
    amount: Annotated[Numbers, STREAMS, 2, SPAN]  # the same without interest
    timed: Annotated[Numbers, STREAMS, SPAN]  # `paid` × the time from the year's start
    # The member's and the spouse's q, or 0 for a life that the stream does not need.
    needed_q: Annotated[Numbers, 2, SPAN]
    chance: Years
    annuity: Years
    timed_annuity: Years
    value: Years
    timed_value: Years


@inner
def fill_rates(tables: Tables, use: int, life: Life, time: int, out: Floats) -> None:
    """Fills `out` with a table's rates along one life's path, from the year before the life's age."""
    for year in range(len(out)):
        age = life.age - ORIGIN + year
        out[year] = rate_at(tables, table_at(life, age) if use == BY_STATUS else use, life, age, time + year)


@inner
def fill_survival(deaths: Floats, out: Floats) -> None:
    """Fills `out` with the chance of being alive at the start of each year, from the rates of death.

    The chance is 1 in the year ORIGIN. It is extended in a straight line to the year before, as a blend of
    two cells needs.
    """
    alive = 1.0
    out[0] = 1.0 + deaths[0]
    for year in range(ORIGIN, len(out)):
        out[year] = alive
        alive *= 1.0 - deaths[year]


@inner
def partner_in(key: Ints, increases: int, partner: int) -> Life:
    return life_in(key, INCREASES + increases + partner * LIFE_FIELDS)


@inner
def spouse_in(key: Ints) -> Life:
    return Life(
        ACTIVE, key[cells.SPOUSE_SEX], life_in(key, MEMBER).class_number, key[cells.SPOUSE_AGE], 0, ULTIMATE
    )


@inner
def fill_spouse_rates(tables: Tables, use: int, key: Ints, sheet: Sheet) -> None:
    fill_rates(tables, use, spouse_in(key), sheet.time, sheet.spouse_q[: sheet.years])
    sheet.spouse_table = use


@inner
def _fill_spouse(tables: Tables, key: Ints, member: Life, sheet: Sheet) -> None:
    """Fills the spouse's q, and the chance of having a living spouse on each birthday."""
    deaths, has_spouse = sheet.spouse_q[: sheet.years], sheet.has_spouse[: sheet.starts]
    fill_spouse_rates(tables, SPOUSE_MORTALITY, key, sheet)
    if key[cells.MARITAL] == MARRIED:
        fill_survival(deaths, has_spouse)
        return
    assumed = key[cells.MARITAL] == ASSUMED
    fill_rates(tables, MARRIED_SHARE if assumed else MARRIAGE_RATE, member, sheet.time, has_spouse)
    if assumed:
        return
    single, wed = 1.0, 0.0
    has_spouse[0] = -has_spouse[0]
    for year in range(ORIGIN, len(has_spouse)):
        weddings = single * has_spouse[year]
        has_spouse[year] = wed
        single -= weddings
        if wed or weddings:
            # Weddings fall in mid-year, and l is linear within the year.
            wed = (wed + weddings / (1.0 - deaths[year] / 2.0)) * (1.0 - deaths[year])


@inner
def fill_lives(basis: Basis, category: Category, key: Ints, increases: int, sheet: Sheet) -> None:
    """Fills the parts of the sheet that all of a cell's forms share: its years, spouse and partners."""
    member = life_in(key, MEMBER)
    sheet.time, sheet.first_age = PAST + key[cells.TIME] - ORIGIN, member.age - ORIGIN
    sheet.retires = max(member.retirement_age - sheet.first_age, 0)
    # Cash flows also start pensions in the two years after the last that a cell holds.
    sheet.starts = cells.ages_held(category, key)[1] - sheet.first_age + (0 if category.in_payment else 2)
    sheet.partners, sheet.together, sheet.member_table = key[cells.PARTNERS], 1.0, _NO_TABLE
    youngest = min(member.age, key[cells.SPOUSE_AGE]) if category.pays_spouses else member.age
    for partner in range(sheet.partners):
        youngest = min(youngest, partner_in(key, increases, partner).age)
    guarantee = key[cells.GUARANTEE]
    for form in range(category.first_form, category.stop_form):
        guarantee = max(guarantee, basis.forms[form].guarantee)
    years = max(basis.rules.closing_age - youngest + ORIGIN, sheet.starts + guarantee) + 2
    if key[cells.TERM] != NONE:
        years = min(years, key[cells.TERM] // basis.forms[category.first_form].steps + ORIGIN + 2)
    sheet.years = min(years, SPAN)

    if category.pays_spouses:
        _fill_spouse(basis.tables, key, member, sheet)
    for partner in range(sheet.partners):
        deaths = sheet.partner_q[partner, : sheet.years]
        fill_rates(basis.tables, BY_STATUS, partner_in(key, increases, partner), sheet.time, deaths)
        fill_survival(deaths, sheet.partner_alive[partner, : sheet.years])


@inner
def fill_others(sheet: Sheet, partners: int, moment: float, dead: bool, out: Floats) -> None:
    """Fills `out` with the chance that all partners are alive, or all `dead`, at this moment of each year."""
    for year in range(len(out)):
        out[year] = 1.0
    for partner in range(partners):
        deaths, alive = sheet.partner_q[partner], sheet.partner_alive[partner]
        for year in range(len(out)):
            living = alive[year] * (1.0 - moment * deaths[year])
            out[year] *= 1.0 - living if dead else living
