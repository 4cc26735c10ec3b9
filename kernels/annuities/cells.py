"""Finds the annuity cells that each member reads.

A cell holds the value of 1 in each form, for lives of whole ages. Its key is everything that those values
depend on. A member lies between cells, and blends them: for a level u from 0 to 1, each coordinate whose
fraction reaches u is rounded up. So n fractions need n + 1 cells, and equal ages stay equal.
"""

import math
from typing import Annotated, NamedTuple

from kernels.arithmetic import snap
from kernels.arrays import Floats, Floats2, Ints, Ints2, Numbers, Record, Wholes
from kernels.basis.layout import (
    ACTIVE,
    DEFERRED,
    LAST_AGE,
    MARRIED,
    MONTHS,
    MOST_PARTNERS,
    NONE,
    PAST,
    SPOUSE_MORTALITY,
    Basis,
    Category,
    Form,
    Lives,
    Rules,
    Tables,
)
from kernels.basis.rates import ULTIMATE, Life, hire_row, rate_at, table_at
from kernels.census.blocks import COUPLES, OWN_ANNUITIES, Blocks, marital_state, spouse_is_further, start_age
from kernels.loader.addresses import prefetch
from kernels.loader.decorators import inner, kernel
from kernels.vector.registry import Registry, hash_of, number_of

# The fields of a key. The member's life follows them, then each of their increases, then each partner's.
CATEGORY, TIME, MARITAL, SPOUSE_SEX, SPOUSE_AGE, FRACTION, GUARANTEE = range(7)
TERM, ARREARS, BEFORE_RISE, NEXT_RISE, DUE_AGE, SPOUSE_DUE_AGE, PARTNERS, MEMBER = range(7, 15)
LIFE_FIELDS = len(Life._fields)
LIFE_AGE = Life._fields.index("age")
INCREASES = MEMBER + LIFE_FIELDS
UNIT = 2.0**52  # a rate in a key is a whole number of these parts
NO_RATE = -(2**62)
_ROWS_AHEAD = 8
MOST_DEPTH = MOST_PARTNERS + 9  # the most cells that a member blends
DEPTHS = (3, 4, 6, 12, 24, MOST_DEPTH)  # each depth is rounded up to one of these, since each needs a kernel


class Cells(NamedTuple):
    """The annuity cells: the key of each in `registry`, and their values in `columns`."""

    registry: Registry
    offset: Ints  # where each cell's rows begin in `columns`; one more entry marks the end
    at_birth: Floats  # where its row for age 0 would be; for a pension in payment, its one row
    columns: Floats
    above: Ints2  # by cell and field, the cell whose key is 1 more in that field; NONE until it is known


class Placed(NamedTuple):
    """The cells that each member blends, and their weights, by depth and place in the blocks' order.

    Where a whole block shares its cells, they are given only at the block's last place.
    """

    cell: Floats2
    weight: Floats2


class Fractions(Record):
    """The coordinates of a key that are not whole, the greatest fraction first."""

    field: Annotated[Wholes, MOST_DEPTH]
    level: Annotated[Numbers, MOST_DEPTH]
    count: int


@inner
def life_in(key: Ints, at: int) -> Life:
    """Returns the life whose fields begin at this place in the key."""
    return Life(key[at], key[at + 1], key[at + 2], key[at + 3], key[at + 4], key[at + 5])


@inner
def _put_life(key: Ints, at: int, life: Life) -> None:
    key[at], key[at + 1], key[at + 2], key[at + 3], key[at + 4], key[at + 5] = life


@inner
def ages_held(category: Category, key: Ints) -> tuple[int, int]:
    """Returns the first age for which a cell has a row, and the age after the last.

    The rows begin a year before the cell's own age, since a member whose age was rounded up reads that year
    too. A pension in payment has only one row.
    """
    life = life_in(key, MEMBER)
    if category.in_payment:
        return life.age, life.age + 1
    return life.age - 1, LAST_AGE + 2 if category.windowed else max(life.retirement_age, life.age + 1) + 1


@inner
def _add_fraction(fractions: Fractions, field: int, level: float) -> None:
    """Inserts a field's fraction in its sorted place, unless the fraction is 0."""
    if level > 0.0:
        at = fractions.count
        while at and fractions.level[at - 1] < level:
            fractions.level[at], fractions.field[at] = fractions.level[at - 1], fractions.field[at - 1]
            at -= 1
        fractions.level[at], fractions.field[at] = level, field
        fractions.count += 1


@inner
def _put(key: Ints, fractions: Fractions, field: int, value: float, force: float) -> None:
    """Puts a value's whole part into the key, and its fraction into `fractions`.

    `force` is the rate at which payments lose value in each unit of the value. The early part of a unit then
    weighs more, so the fraction is raised to match.
    """
    key[field] = math.floor(value)
    part = value - key[field]
    _add_fraction(fractions, field, min(part + force * part * (1.0 - part) / 2.0, 1.0 - 1e-12))


@inner
def _put_age(
    tables: Tables,
    use: int,
    life: Life,
    age: float,
    in_payment: bool,
    key: Ints,
    field: int,
    fractions: Fractions,
) -> float:
    """Puts the life's whole age into the key and its fraction into `fractions`, and returns q at that age.

    l is linear within a year, so a pension in payment weighs each whole age by its l. For any other pension
    the fraction is left as it is, and 0 is returned.
    """
    key[field], part = life.age, age - life.age
    q = rate_at(tables, use, life, life.age, PAST + key[TIME]) if in_payment else 0.0
    q = 0.0 if math.isnan(q) else q
    _add_fraction(fractions, field, part * (1.0 - q) / (1.0 - part * q) if in_payment else part)
    return q


@inner
def _life(
    rules: Rules, status: int, sex: int, class_number: int, age: float, retires: int, hired: float
) -> Life:
    select = rules.select_lives and not math.isnan(hired)
    row = hire_row(hired, hired - math.floor(hired) >= 0.5) if select else ULTIMATE
    # On its own line: from Python 3.12, Numba gives each branch of a conditional in a return its own type.
    retirement_age = retires if status <= DEFERRED else 0
    return Life(status, sex, class_number, math.floor(age), retirement_age, row)


@inner
def _value_or_nan(column: Floats, row: int) -> float:
    """Returns the row's value, or NaN if nobody has this column."""
    return column[row] if len(column) else math.nan


@inner
def _rate_code(rate: float) -> int:
    return NO_RATE if math.isnan(rate) else round(rate * UNIT)


@inner
def _put_due_ages(form: Form, lives: Lives, row: int, age: float, spouse_age: float, key: Ints) -> None:
    """Puts each payee's age at the next instalment into the key, in whole instalments.

    That age chooses their factors by age.
    """
    delay, due_age = _value_or_nan(lives.delay, row), _value_or_nan(lives.due_age, row)
    delay = (1.0 * form.arrears if math.isnan(delay) else delay) + 1e-7
    key[DUE_AGE] = math.floor(age * form.steps + delay) if math.isnan(due_age) else int(due_age)
    gap = spouse_age - age
    if gap == math.floor(gap):  # they share a birthday
        key[SPOUSE_DUE_AGE] = key[DUE_AGE] + int(gap) * form.steps
    elif form.steps < MONTHS:  # months would need too many cells, and a blend of ages is near enough
        key[SPOUSE_DUE_AGE] = math.floor(spouse_age * form.steps + delay)


@inner
def _describe(basis: Basis, lives: Lives, row: int, key: Ints, fractions: Fractions) -> None:
    """Fills `key` with the cell below this member, and `fractions` with how far they lie above it."""
    rules, tables, category = basis.rules, basis.tables, basis.categories[lives.category[row]]
    for field in range(len(key)):
        key[field] = 0
    fractions.count = 0
    key[CATEGORY] = lives.category[row]
    elapsed = snap(lives.elapsed[row]) if len(lives.elapsed) else 0.0
    if rules.time_matters:
        _put(key, fractions, TIME, elapsed, 0.0)
    age, sex, class_number = max(start_age(lives, row), 0.0), int(lives.sex[row]), 0
    if len(lives.class_number):
        class_number = int(lives.class_number[row])
    hired = snap(lives.age[row]) - snap(lives.service[row])
    member = _life(
        rules, int(lives.status[row]), sex, class_number, age, math.ceil(lives.retirement_age[row]), hired
    )
    _put_life(key, MEMBER, member)
    form = basis.forms[category.first_form]
    q = _put_age(tables, form.table, member, age, category.in_payment, key, MEMBER + LIFE_AGE, fractions)

    spouse_age = age
    if category.pays_spouses:
        key[MARITAL], key[SPOUSE_SEX] = marital_state(lives, row), 1 - sex
        if len(lives.spouse_sex) and lives.spouse_sex[row] != NONE:
            key[SPOUSE_SEX] = lives.spouse_sex[row]
        spouse_age = snap(_value_or_nan(lives.spouse_age, row)) + elapsed
        if math.isnan(spouse_age):
            spouse_age = age + (2 * sex - 1) * rules.spouse_age_gap
        spouse = Life(ACTIVE, key[SPOUSE_SEX], class_number, math.floor(spouse_age), 0, ULTIMATE)
        known = category.in_payment and key[MARITAL] == MARRIED
        _put_age(tables, SPOUSE_MORTALITY, spouse, spouse_age, known, key, SPOUSE_AGE, fractions)
    key[FRACTION] = _rate_code(_value_or_nan(lives.survivor_fraction, row))
    for place in range(len(lives.increases)):
        key[INCREASES + place] = _rate_code(lives.increases[place, row])

    key[GUARANTEE] = key[TERM] = key[BEFORE_RISE] = key[ARREARS] = key[DUE_AGE] = key[SPOUSE_DUE_AGE] = NONE
    key[NEXT_RISE] = rules.rise_month
    if not math.isnan(_value_or_nan(lives.guarantee, row)):
        _put(key, fractions, GUARANTEE, snap(lives.guarantee[row]), 0.0)
    if category.in_payment:
        force = (rules.force[PAST + key[TIME]] + q) / form.steps
        if not math.isnan(_value_or_nan(lives.term, row)):
            _put(key, fractions, TERM, snap(lives.term[row] * form.steps), force)
        if not math.isnan(_value_or_nan(lives.before_rise, row)):
            _put(key, fractions, BEFORE_RISE, snap(lives.before_rise[row] * form.steps), 0.0)
        if not math.isnan(_value_or_nan(lives.delay, row)):
            _put(key, fractions, ARREARS, snap(lives.delay[row]), force)
        if not math.isnan(_value_or_nan(lives.next_rise, row)):
            _put(key, fractions, NEXT_RISE, snap(lives.next_rise[row]), 0.0)
        if form.factor_table != NONE and form.per_year <= MONTHS:
            _put_due_ages(form, lives, row, age, spouse_age, key)

    key[PARTNERS] = lives.partner_count[row] if len(lives.partner_count) else 0
    for number in range(key[PARTNERS]):
        partner, at = lives.partners[lives.first_partner[row] + number], INCREASES + len(lives.increases)
        at += number * LIFE_FIELDS
        age, hired = snap(partner.age) + elapsed, snap(partner.age) - snap(partner.service)
        life = _life(
            rules, partner.status, partner.sex, partner.class_number, age, partner.retirement_age, hired
        )
        _put_life(key, at, life)
        _put_age(
            tables, table_at(life, life.age), life, age, category.in_payment, key, at + LIFE_AGE, fractions
        )


@inner
def _in_cache_lines(values: int) -> int:
    return (values + 7) // 8 * 8


@inner
def _cell_of(category: Category, key: Ints, cells: Cells) -> int:
    """Returns the number of the cell with this key. A new cell is given room for its rows."""
    known = cells.registry.size[0]
    cell = number_of(cells.registry, key, hash_of(key))
    if cell == known:
        first, stop = ages_held(category, key)
        cells.offset[cell + 1] = cells.offset[cell] + _in_cache_lines((stop - first) * category.width)
        cells.at_birth[cell] = cells.offset[cell] - (0 if category.in_payment else first * category.width)
        for field in range(len(key)):
            cells.above[cell, field] = NONE
    return cell


@inner
def _blend(
    category: Category, key: Ints, fractions: Fractions, cells: Cells, placed: Placed, place: int
) -> int:
    """Writes one member's cells and weights into `placed`, and returns the number of cells.

    The member's remaining entries repeat the first cell, with no weight.
    """
    depth, above, below, field = 0, 1.0, NONE, 0
    for step in range(fractions.count + 1):
        level, cell = fractions.level[step] if step < fractions.count else 0.0, NONE
        if level < above:
            # Following a link from the cell before is much quicker than looking the key up.
            cell = NONE if below == NONE else cells.above[below, field]
            if cell == NONE:
                cell = _cell_of(category, key, cells)
                if below != NONE:
                    cells.above[below, field] = cell
            placed.cell[depth, place], placed.weight[depth, place] = cell, above - level
            depth, above = depth + 1, level
        if step < fractions.count:
            below, field = cell, fractions.field[step]
            key[field] += 1
    for spare in range(depth, len(placed.cell)):
        placed.cell[spare, place], placed.weight[spare, place] = placed.cell[0, place], 0.0
    return depth


@inner
def _prefetch_row(lives: Lives, row: int) -> None:
    """Asks the processor for a row some time before it is read, since a block's rows lie far apart."""
    for column in (lives.age, lives.service, lives.retirement_age, lives.spouse_age, lives.elapsed):
        if len(column):
            prefetch(int(column.ctypes.data) + 8 * row)
    prefetch(int(lives.category.ctypes.data) + 2 * row)


@kernel
def locate(
    basis: Basis,
    lives: Lives,
    blocks: Blocks,
    most_cells: int,
    cells: Cells,
    key: Ints,
    fractions: Fractions,
    placed: Placed,
) -> int:
    """Finds the cells of each block's members, and returns how many blocks there was room for.

    New cells are registered, but not yet filled. One block adds at most `most_cells`.
    """
    for number in range(len(blocks.table)):
        block, size = blocks.table[number], cells.registry.size[0]
        category = basis.categories[block.category]
        longest = _in_cache_lines(category.width * (1 if category.in_payment else LAST_AGE + 3))
        if size + most_cells > len(cells.registry.keys) or cells.offset[size] + most_cells * longest > len(
            cells.columns
        ):
            return number
        block.depth, shared = 0, block.cell_sharing < OWN_ANNUITIES
        for place in range(block.stop - 1 if shared else block.begin, block.stop):
            if category.width:
                row = int(blocks.order[place])
                if not shared:
                    _prefetch_row(lives, int(blocks.order[min(place + _ROWS_AHEAD, len(blocks.order) - 1)]))
                _describe(basis, lives, row, key, fractions)
                if shared:
                    # Only the order of the two levels counts, since each member works out their own weights.
                    spouse = (
                        0.5
                        if block.cell_sharing != COUPLES
                        else 0.75
                        if spouse_is_further(lives, row)
                        else 0.25
                    )
                    fractions.count = 0
                    _add_fraction(fractions, MEMBER + LIFE_AGE, 0.5)
                    _add_fraction(fractions, SPOUSE_AGE, spouse * category.pays_spouses)
                block.depth = max(block.depth, _blend(category, key, fractions, cells, placed, place))
    return len(blocks.table)
