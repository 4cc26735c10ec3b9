"""Puts the terms of one form on a cell's sheet: its mortality, its increases and its factors by age."""

import math

from kernels.annuities import cells, streams
from kernels.annuities.cells import INCREASES, MEMBER, NO_RATE, UNIT, life_in
from kernels.annuities.survival import ORIGIN, Sheet, fill_rates, fill_spouse_rates, spouse_in
from kernels.arrays import Floats, Floats2, Ints
from kernels.basis.layout import CONTINUOUS, LAST_AGE, MONTHS, NONE, Basis, Form, Tables
from kernels.basis.rates import source_of
from kernels.loader.decorators import inner


@inner
def _fill_growth(rises: Floats2, rise: int, increase: float, month: int, out: Floats) -> None:
    """Fills `out` with 1 + each year's increase, from this month of the time axis on.

    If `rise` is NONE, every year has the fixed `increase`.
    """
    for year in range(len(out)):
        out[year] = 1.0 + increase if rise == NONE else rises[rise, month + MONTHS * year]


@inner
def _fill_increases(basis: Basis, form: Form, key: Ints, sheet: Sheet) -> None:
    rise, increase, opens = form.rise, form.increase, MONTHS * sheet.time
    if form.member_increase != NONE and key[INCREASES + form.member_increase] != NO_RATE:
        rise, increase = NONE, key[INCREASES + form.member_increase] / UNIT
    _fill_growth(basis.rises, rise, increase, opens + key[cells.NEXT_RISE], sheet.growth[: sheet.years])
    waiting = sheet.waiting_growth[: sheet.starts]
    if form.has_term:
        _fill_growth(basis.rises, rise, increase, opens + key[cells.NEXT_RISE], waiting)
    else:
        _fill_growth(basis.rises, form.waiting_rise, 0.0, opens + MONTHS, waiting)


@inner
def fill_terms(basis: Basis, form: Form, key: Ints, sheet: Sheet) -> float:
    """Puts the form's mortality, guarantee and increases on the sheet. Returns the survivor's fraction."""
    member = life_in(key, MEMBER)
    if form.table != sheet.member_table:
        fill_rates(basis.tables, form.table, member, sheet.time, sheet.member_q[: sheet.years])
        sheet.member_table = form.table
    if form.spouse_table != NONE and form.spouse_table != sheet.spouse_table:
        fill_spouse_rates(basis.tables, form.spouse_table, key, sheet)
    if form.waiting_table == NONE:
        for year in range(sheet.starts):
            sheet.waiting_q[year] = 0.0
    elif form.deferred or form.windowed:
        fill_rates(basis.tables, form.waiting_table, member, sheet.time, sheet.waiting_q[: sheet.starts])
    _fill_increases(basis, form, key, sheet)
    sheet.guarantee = form.guarantee
    if form.takes_census_terms and key[cells.GUARANTEE] != NONE:
        sheet.guarantee = key[cells.GUARANTEE]
    if form.takes_census_terms and key[cells.FRACTION] != NO_RATE:
        return key[cells.FRACTION] / UNIT
    return form.survivor_fraction


@inner
def fill_factors(tables: Tables, form: Form, key: Ints, payee: int, arrears: int, sheet: Sheet) -> float:
    """Fills the payee's factor at the start of each year, and returns the part of a year paid at it.

    The instalments of the rest of the year fall after a birthday, and have the next year's factor.
    """
    factors = sheet.factor[: sheet.years + 1]
    if form.factor_table == NONE:
        for year in range(len(factors)):
            factors[year] = 1.0
        return 1.0
    life, due = life_in(key, MEMBER), key[cells.DUE_AGE]
    if payee == streams.SPOUSE:
        life, due = spouse_in(key), key[cells.SPOUSE_DUE_AGE]
    age, before_birthday = life.age, 1.0 - (arrears / form.per_year if form.per_year < CONTINUOUS else 0.0)
    if due != NONE:
        age, before_birthday = due // form.steps, 1.0 - due % form.steps / form.steps
    by_age = tables.rates[source_of(tables, life.class_number, life.sex, form.factor_table).row]
    for year in range(len(factors)):
        at = min(max(age - ORIGIN + year, 0), LAST_AGE)
        factors[year], younger = by_age[at], by_age[max(at - 1, 0)]
        if form.age_correction_for:
            factors[year] = 0.0 if math.isnan(younger) else younger - by_age[at]
    return before_birthday
