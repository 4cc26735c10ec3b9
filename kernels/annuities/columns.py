"""Fills the annuity cells: for each age, a row with the value of every form."""

from kernels.annuities.cells import ROLE, Cells, ages_held
from kernels.annuities.common_age import retire_together
from kernels.annuities.forms import fill_streams, fill_values
from kernels.annuities.survival import PARTNERS_ALONE, Sheet, fill_lives, fill_others
from kernels.arrays import Floats, Ints
from kernels.basis.layout import COMMON_AGE, LAST_SURVIVOR, NONE, Basis, Form, Payments, Role
from kernels.loader.decorators import inner, kernel

# A form's columns. Only a windowed form has the last: its D, which carries a later value back to an exit.
VALUE, TIMED, CARRIED = range(3)


@kernel
def build(
    basis: Basis, payments: Payments, cells: Cells, first_cell: int, increases: int, sheet: Sheet
) -> int:
    for cell in range(first_cell, cells.registry.size[0]):
        key, rows = cells.registry.keys[cell], cells.columns[cells.offset[cell] : cells.offset[cell + 1]]
        role = basis.roles[key[ROLE]]
        fill_lives(basis, role, key, increases, sheet)
        if role.partners_column != NONE and sheet.partners:
            _store_partners(basis, role, key, increases, sheet, rows)
        first = ages_held(role, key)[0] - sheet.first_age
        for number in range(role.first_form, role.stop_form):
            form = basis.forms[number]
            fill_streams(basis, payments, role, form, key, sheet)
            fill_values(basis, form, sheet)
            _store_form(basis, role, form, first, sheet, rows)
    return 0


@inner
def _store_partners(basis: Basis, role: Role, key: Ints, increases: int, sheet: Sheet, rows: Floats) -> None:
    """The chance that the partners let the normal cost be paid, on each birthday and in mid-year."""
    ages, column = len(rows) // role.width, role.partners_column
    for half in range(2):
        partners = 0 if basis.rules.joint == LAST_SURVIVOR else sheet.partners
        fill_others(sheet, partners, half / 2, False, sheet.chance[:ages])
        for year in range(ages):
            rows[year * role.width + column + half] = sheet.chance[year]
    if basis.rules.joint == COMMON_AGE:
        scale = retire_together(basis, key, increases, sheet)
        for year in range(ages):
            rows[year * role.width + column] *= scale
            rows[year * role.width + column + 1] *= scale


@inner
def _store_form(basis: Basis, role: Role, form: Form, first: int, sheet: Sheet, rows: Floats) -> None:
    scale, carried = sheet.together if form.joint else 1.0, 1.0
    for row in range(len(rows) // role.width):
        year, at = first + row, row * role.width + form.column
        rows[at + VALUE], rows[at + TIMED] = scale * sheet.value[year], scale * sheet.timed_value[year]
        if form.windowed:
            rows[at + CARRIED] = carried
            carried *= basis.rules.discount[sheet.time + year] * (
                1.0 if form.only_stream == PARTNERS_ALONE else 1.0 - sheet.waiting_q[year]
            )
            carried *= sheet.growth if form.rises_while_waiting else 1.0
