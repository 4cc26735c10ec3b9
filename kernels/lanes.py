"""The working arrays of one block. Each has a lane for every member, and all ages are true ages."""

from typing import Annotated, NamedTuple

from kernels.annuities.cells import MOST_DEPTH
from kernels.arrays import Floats, Floats3, Ints2, Many, Numbers, Places, Record, Wholes
from kernels.basis.layout import CAUSES, LAST_AGE, LONGEST_AVERAGE, MOST_INCREASES, Basis, Program
from kernels.census.blocks import LANES
from kernels.loader.decorators import inner

WIDTH = 4  # loops run over whole vectors of lanes; spare lanes repeat the last member, and are never stored
ROOM = LANES + 8  # padded, so that vectors do not share cache sets
HORIZONS = 8
ATTRIBUTIONS = 4  # whose shares are kept at once
PIECES = 3  # of a year of age, at most
BEFORE_BIRTH = LONGEST_AVERAGE + 4  # a pay average can reach this far
AS_ASSUMED, WITHDRAWS_TODAY, RETIRES_TODAY = range(3)
Vector = Annotated[Numbers, ROOM]


class Question(Record):
    """What a walk is to find, beside the value."""

    horizon: Annotated[Numbers, HORIZONS]  # years from the start
    splits: int  # how many horizons the earned value is wanted for
    accrued: bool  # as under `tuc`: what is earned is the formula on the pay and service reached
    annuities: int  # how many horizons the funding annuities are wanted from
    by_slot: bool
    timed: bool
    unpaid: bool
    leaving: int
    actives_only: bool
    claims: bool
    traces: bool
    trace_until: float  # exits that begin before this time are listed
    # A scenario works out only the factors that it changes, and reads the others from the base.
    is_base: bool
    own_chances: bool
    own_discounts: bool
    own_pay: bool
    annuities_of: int  # the scenario whose annuities it reads
    variant: int  # which columns of the cells those are


class Lanes(Record):
    """What every scenario shares: the members, their clock, and working space."""

    block: int  # counts the blocks, so that nothing of an earlier one is taken for current
    members: int
    size: int  # the members, and the spare lanes
    active: bool
    in_payment: bool
    sex: int
    group: int
    retirement_age: int
    first_year: int  # of age
    year: int
    row: Annotated[Places, ROOM]
    today: Vector
    start: Vector  # the age at which the member is valued
    elapsed: Vector
    hired: Vector
    marital: Vector
    heads: Vector
    increase: Annotated[Numbers, MOST_INCREASES, ROOM]

    # The annuity cells.
    depth: int
    shared: bool
    joint: bool
    width: int
    cell: Annotated[Places, MOST_DEPTH, ROOM]
    first_row: Annotated[Places, MOST_DEPTH, ROOM]  # where in the columns the first year of age is
    weight: Annotated[Numbers, MOST_DEPTH, ROOM]

    # The year of age, and the piece of it that is being walked.
    anniversary: Vector  # of hire
    cut: Annotated[Numbers, PIECES + 1, ROOM]  # the pieces' ends; the first is the birthday, or the start
    whole_year: bool  # every lane has it as one piece
    has_piece: Annotated[Wholes, PIECES]
    begin: Vector
    end: Vector
    exit_age: Vector
    spread: bool  # the exits are spread over the piece, and stand at its middle
    on_birthday: int  # the age, if every exit is on that birthday; or NONE

    turn: Vector  # how long after the birthday the valuation date's anniversary falls

    # Leaving service.
    row_before: Annotated[Places, ROOM]  # of a select table, before the anniversary
    row_after: Annotated[Places, ROOM]
    table_row: Annotated[Places, ROOM]  # that a formula reads
    table_age: Annotated[Places, ROOM]
    rate_before: Vector  # yearly
    rate_after: Vector
    rate: Annotated[Numbers, CAUSES, ROOM]  # over the piece, of each cause alone
    shared_rate: Annotated[Numbers, CAUSES]  # in its place, if every lane has the same; else NaN

    # Pay, and the member's own contributions.
    rise_phase: Vector  # how long after the birthday a pay year begins
    rise: Vector
    pay_until: int  # an age beyond retirement for which it is needed
    salary: Vector
    window: Vector
    known_years: int
    keeps_balance: bool
    half_growth: Vector  # over half the piece
    member_pays: Vector
    member_pays_this_year: Vector
    coming_contributions: Vector

    # The benefit that is being added.
    annuity: Vector
    timed_annuity: Vector
    start_age: Vector
    stop_age: Vector
    column: Vector  # chance × discount × annuity
    timed_column: Vector
    paid: Vector
    earned: Annotated[Numbers, HORIZONS, ROOM]
    shares: Annotated[Numbers, ATTRIBUTIONS, HORIZONS, ROOM]
    shares_for: Annotated[Numbers, ATTRIBUTIONS]  # attribution years, negative if they count from hire
    shares_kept: int  # at this moment
    by_formula: bool
    names_copied: bool
    any_paid: Vector
    ones: Vector
    zeros: Vector
    # The values of payouts that are earned alike, until they are split together.
    pool: Vector
    timed_pool: Vector

    # An instalment of the normal cost: its age, and v × the chance that it is paid.
    due: Vector
    payers: Vector
    first_payers: Vector
    last_payers: Vector

    timed: Vector
    unpaid: Vector
    past_share: Vector
    layer: Annotated[Numbers, 2, ROOM]  # of the cash flows
    traced: int


class Chances(Record):
    possible: Annotated[Wholes, CAUSES + 1]
    chance: Annotated[Numbers, CAUSES + 1, ROOM]  # of the current exits
    in_service: Vector
    staying: Vector  # before them
    at_cut: Annotated[Numbers, PIECES + 1, ROOM]  # in service


class Discounts(Record):
    """To the member's start."""

    force_after: Vector  # of interest, after the year's turn
    extra_force: Vector  # before it
    at_birthday: Vector
    at_begin: Vector  # of the piece
    at_end: Vector
    at_exit: Vector


class Pay(Record):
    """Row BEFORE_BIRTH + y is the pay year that begins at the age y + `rise_phase`."""

    index: Annotated[Numbers, BEFORE_BIRTH + LAST_AGE + 4, ROOM]
    to_date: Annotated[Numbers, BEFORE_BIRTH + LAST_AGE + 4, ROOM]  # the index summed to the year's start
    index_of: int  # the tables that every row holds, or NONE if the rows are this block's own
    per_salary: Vector  # pay is salary × this × the index
    past: Vector
    coming: Vector
    paid_to_hire: Vector
    paid_to_today: Vector
    known_excess: Annotated[Numbers, LONGEST_AVERAGE, ROOM]  # of a past year's pay over its estimate
    moment: int  # counts the moments at which formulas are read, so that no old result is taken for current
    block_opened: int  # the block's first moment

    # The member's own contributions.
    contributes: bool
    values_contributions: bool
    savings: int
    paying: Vector  # a year
    balance: Vector
    saved: Annotated[Numbers, HORIZONS, ROOM]  # the part of the balance that was paid by each horizon


class Funding(Record):
    """ä and ˢä, from each horizon."""

    level: Annotated[Numbers, HORIZONS, ROOM]
    by_pay: Annotated[Numbers, HORIZONS, ROOM]


class Total(Record):
    """A block's sums for one benefit, or for all."""

    value: Vector
    earned: Annotated[Numbers, HORIZONS, ROOM]


class Held(Record):
    """One form's values on two neighbouring birthdays. An even age has the first place."""

    value: Annotated[Numbers, 2, ROOM]
    timed: Annotated[Numbers, 2, ROOM]
    start_age: Annotated[Numbers, 2, ROOM]  # of a windowed form
    stop_age: Annotated[Numbers, 2, ROOM]
    block: Annotated[Wholes, 2]
    age: Annotated[Wholes, 2]


class Desk(NamedTuple):
    """All that a block is valued with, in one scenario."""

    basis: Basis
    program: Program
    question: Question
    columns: Floats  # of the annuity cells
    lane: Lanes
    chances: Chances
    discounts: Discounts
    pay: Pay
    funding: Funding
    totals: Many[Total]
    held: Many[Held]  # by form; one more is for the partners
    registers: Floats3  # at the exit and then at each horizon, register, lane
    evaluated: Ints2  # the same, step: the moment at which it was last done


@inner
def gather(column: Floats, default: float, lane: Lanes, out: Floats) -> None:
    if len(column):
        for at in range(lane.size):
            out[at] = column[lane.row[at]]
    else:
        fill(default, lane, out)


@inner
def scatter(values: Floats, lane: Lanes, out: Floats) -> None:
    if len(out):
        for at in range(lane.members):
            out[lane.row[at]] = values[at]


@inner
def fill(value: float, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] = value


@inner
def copy(values: Floats, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] = values[at]
