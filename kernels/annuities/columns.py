"""Fills the annuity cells: for each age, a row with the value of every form."""

from kernels.annuities.cells import CATEGORY, Cells, ages_held
from kernels.annuities.common_age import retire_together
from kernels.annuities.forms import fill_streams, fill_values
from kernels.annuities.survival import Sheet, fill_lives, fill_others
from kernels.arrays import Floats, Ints
from kernels.basis.layout import COMMON_AGE, LAST_SURVIVOR, NONE, Basis, Category, Form, Payments
from kernels.loader.decorators import inner, kernel

# A form's columns. Only a windowed form has the last: its D, which carries a later value back to an exit.
VALUE, TIMED, CARRIED = range(3)


@kernel
def build(
    basis: Basis, payments: Payments, cells: Cells, first_cell: int, increases: int, sheet: Sheet
) -> int:
    """Fills the cells from `first_cell` on. `increases` is the number of increases in a cell's key."""
    for cell in range(first_cell, cells.registry.size[0]):
        key = cells.registry.keys[cell]
        category = basis.categories[key[CATEGORY]]
        youngest, stop = ages_held(category, key)
        rows = cells.columns[cells.offset[cell] : cells.offset[cell] + (stop - youngest) * category.width]
        fill_lives(basis, category, key, increases, sheet)
        if category.partners_column != NONE:
            _store_partners(basis, category, key, increases, sheet, rows)
        first = youngest - sheet.first_age
        for number in range(category.first_form, category.stop_form):
            form = basis.forms[number]
            fill_streams(basis, payments, form, key, sheet)
            fill_values(payments, form, sheet)
            _store_form(payments, category, form, first, sheet, rows)
    return 0


@inner
def _store_partners(
    basis: Basis, category: Category, key: Ints, increases: int, sheet: Sheet, rows: Floats
) -> None:
    """Stores the chance that the partners let the normal cost be paid, on each birthday and in mid-year."""
    ages, column = len(rows) // category.width, category.partners_column
    for half in range(2):
        partners = 0 if basis.rules.joint == LAST_SURVIVOR else sheet.partners
        fill_others(sheet, partners, half / 2, False, sheet.chance[:ages])
        for year in range(ages):
            rows[year * category.width + column + half] = sheet.chance[year]
    if basis.rules.joint == COMMON_AGE and sheet.partners:
        scale = retire_together(basis, key, increases, sheet)
        for year in range(ages):
            rows[year * category.width + column] *= scale
            rows[year * category.width + column + 1] *= scale


@inner
def _store_form(
    payments: Payments, category: Category, form: Form, first: int, sheet: Sheet, rows: Floats
) -> None:
    """Copies a form's values from the sheet into the cell's rows, from the sheet's year `first` on."""
    scale, carried = sheet.together if form.joint else 1.0, 1.0
    for row in range(len(rows) // category.width):
        year, at = first + row, row * category.width + form.column
        rows[at + VALUE], rows[at + TIMED] = scale * sheet.value[year], scale * sheet.timed_value[year]
        if form.windowed:
            rows[at + CARRIED] = carried
            carried *= payments.discount[form.interest, sheet.time + year] * (1.0 - sheet.waiting_q[year])
            carried *= sheet.waiting_growth[year]
