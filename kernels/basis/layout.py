"""What the kernels are given: the basis, the plan and the members, with the codes that they use."""

from typing import Annotated, NamedTuple

from kernels.arrays import (
    Codes,
    Floats,
    Floats2,
    Floats3,
    Ints,
    Ints3,
    Many,
    Numbers,
    Record,
    Rows,
    Shorts,
    Wholes,
)

LAST_AGE = 130  # nobody lives through this year of age
PAST = 132  # index of the valuation date on a time axis
SPAN = 272  # most years that one annuity can cover
TIMES = 2 * PAST + SPAN
YEARS = 190  # of cash flows: a newborn's life, after the longest guarantee
LONGEST_AVERAGE = 60
MOST_PARTNERS = 49
MOST_INCREASES = 8  # that differ by member
MOST_SUMS = 8
NONE = -1

ACTIVE, DEFERRED, PENSIONER, DISABLED, SURVIVOR, CHILD = range(6)
ASSUMED, MARRIED, SINGLE = range(3)
DEATH, WITHDRAWAL, DISABILITY, RETIREMENT = range(4)
CAUSES = 4
ANNIVERSARY = CAUSES  # of hire: it can pay an award, and nobody leaves
START, MID_YEAR, END = range(3)
# The uses of a table: the four causes of leaving service, these, and then the tables that formulas read.
MORTALITY, PENSIONER_MORTALITY, DISABLED_MORTALITY, SPOUSE_MORTALITY = range(4, 8)
MARRIED_SHARE, MARRIAGE_RATE, PAY_RISE, PAY_SCALE, FORMULA_TABLES = range(8, 13)
LIFE_PENSION, SPOUSE_PENSION, DEATH_GRANT, SPOUSE_WHILE_WAITING = range(4)
JOINT_LIFE, LAST_SURVIVOR, COMMON_AGE = range(3)

# The first registers of the formulas. Then come the pay averages, census columns, constants and steps.
AGE, SERVICE, YEARS_AHEAD, PAY, CAREER_PAY, CAREER_AVERAGE_PAY, CONTRIBUTIONS = range(7)
MARRIED_NOW, AGE_IN_PIECE, PENSION, AVERAGES = range(7, 11)


class Source(Record):
    """Where one table's rates come from."""

    row: int  # of `Tables.rates`
    select: bool  # two rows follow for each age at hire: after the year's anniversary, and before it
    by_service: bool  # a rate holds between anniversaries of hire, not between birthdays
    trend: int  # in `Tables.trends`, or NONE
    routine: int  # the formula that gives the rate instead, or NONE
    multiplier: float  # of that formula


class Tables(NamedTuple):
    rates: Floats2  # row, age
    trends: Floats3  # which, age, time
    sources: Many[Source]
    chosen: Ints3  # the source, by class, sex and use


class Rules(Record):
    """The assumptions and rules that are not tables."""

    discount: Annotated[Numbers, TIMES]  # the value at a year's start of 1 at its end
    force: Annotated[Numbers, TIMES]  # of interest
    level_interest: bool
    time_matters: bool  # whether annuities differ by cohort
    months_left: Annotated[Numbers, 366]  # to the next valuation anniversary, from each day of a year

    timing: Annotated[Wholes, CAUSES]
    timed_exits: bool  # some cause does not act in mid-year
    formula_rates: bool
    reads_annuities: bool  # some formula does
    any_select: bool
    dependent_rates: bool
    last_service_step: float  # beyond this service no rate or formula jumps on an anniversary of hire
    tested_sum: Annotated[Numbers, MOST_SUMS]  # each value of age + service at which a formula steps
    tested_sums: int
    early_retirement_age: float  # NaN if the plan does not say

    pay_rise_in: float  # years to the next day on which all pay rises; NaN if it rises on birthdays
    yearly_rises: Annotated[Numbers, PAST]  # on top of the table's
    rises_vary: bool
    rises_began: float  # how long ago the first of those years did
    pay_years_back: int
    periods: Annotated[Wholes, LONGEST_AVERAGE]  # of the pay averages; final pay is first
    averages: int
    uses: Annotated[Wholes, AVERAGES]  # whether any formula reads each name
    first_column: int  # the register of the first census column

    contribution: int  # a routine, or NONE
    refund_force: float
    funding_payments: int
    woolhouse: bool

    pension_rise_in: float  # years to the next day on which every pension rises, or NaN
    closing_age: int  # every mortality table has q = 1 from here on
    select_lives: bool  # whether mortality depends on the age at hire
    joint: int
    spouse_age_gap: int


class Form(Record):
    """How 1 a year is paid."""

    kind: int
    table: int  # the member's mortality once it has started
    waiting_table: int
    deferred: bool  # to the retirement age
    windowed: bool  # a formula says when it starts or stops
    rises_while_waiting: bool  # the formula is its term, so it is in payment until then
    joint: bool  # paid on the member's joint status
    only_stream: int  # such a term is valued one stream at a time; else NONE
    takes_census_terms: bool
    survivor_fraction: float
    guarantee: int
    increase: float
    own_increase: int  # the row of `Lives.increases` that overrides it, or NONE
    until_age: int  # or NONE
    term: int  # or NONE
    schedule: int  # in advance; the next one is in arrears
    arrears: bool
    per_year: float  # instalments
    steps: int  # into which a year is cut, to say when a pension in payment rises or stops
    first_half: float  # the share of a year's instalments that falls in its first half
    column: int  # its value in a cell's row; the time-weighted value follows, and if windowed then D


class Payout(Record):
    """One benefit on one cause. Its formulas are routines."""

    slot: int  # the benefit that it is reported under
    cause: int
    form: int  # or NONE for a lump sum
    amount: int
    eligible: int
    start_age: int  # NONE unless the form is windowed
    stop_age: int  # or the term, if the form rises while waiting
    by_formula: bool
    attribution_years: float
    from_hire: bool


class Role(Record):
    """What happens to members of one status, and what they are paid."""

    active: bool
    in_payment: bool
    tables: Annotated[Wholes, CAUSES]  # the use of the table for each cause, or NONE
    first_payout: int
    stop_payout: int
    first_slot: int
    stop_slot: int
    pays_awards: bool
    keeps_balance: bool  # of contributions, since a formula reads it
    earns_by_formula: bool
    pays_early: bool  # anything can be paid before the retirement age
    first_form: int
    stop_form: int
    width: int  # of a cell's row
    windowed: bool
    pays_spouses: bool
    partners_column: int  # the chance that all partners live, at the birthday and at mid-year; or NONE


class Instalment(Record):
    moment: float  # in its year
    size: float
    period_begins: float  # the part of the year that it pays for
    period: float
    half: int  # of the year


class Schedule(Record):
    """Ranges of instalments. Under Woolhouse's formula the usual ones are the year's two ends."""

    first: int
    stop: int
    exact_first: int
    exact_stop: int


class Payments(NamedTuple):
    schedules: Many[Schedule]
    instalments: Many[Instalment]
    discounted: Floats2  # instalment, time: its size, discounted to its year's start


class Step(Record):
    operation: int
    target: int
    a: int
    b: int
    c: int
    fixed: bool  # the same at every exit


class Routine(Record):
    first: int  # in `Program.order`
    stop: int
    result: int  # a register


class Program(NamedTuple):
    steps: Many[Step]
    routines: Many[Routine]
    order: Ints  # the steps that each routine needs
    lookups: Floats2  # keys, values


class Basis(NamedTuple):
    rules: Rules
    tables: Tables
    roles: Many[Role]
    payouts: Many[Payout]
    forms: Many[Form]


class Partner(Record):
    status: int
    sex: int
    group: int
    retirement_age: int
    age: float
    service: float
    membership: float


class Lives(NamedTuple):
    """One entry for each row to value. An empty array is a column that nobody has, and NaN an empty cell."""

    status: Codes
    role: Shorts
    sex: Codes
    group: Shorts  # the class that chooses the tables
    retirement_age: Codes
    age: Floats
    service: Floats
    salary: Floats
    pension: Floats
    heads: Floats  # the members that the row stands for
    elapsed: Floats  # years from the valuation date to the moment that is valued
    contributions: Floats  # at that moment
    past_pay: Floats
    married: Codes  # 1, 0 or NONE
    spouse_sex: Codes
    spouse_age: Floats
    survivor_fraction: Floats
    guarantee: Floats
    # For a pension in payment:
    term: Floats  # years of instalments still to come
    delay: Floats  # to the next instalment, as a share of the time between two
    before_rise: Floats  # years of instalments before the next increase
    first_partner: Rows
    partner_count: Codes
    # These have the rows on their last axis.
    increases: Floats2
    pay_history: Floats2  # the year just ended comes first
    columns: Floats2  # that formulas name
    partners: Many[Partner]
