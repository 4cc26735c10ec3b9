"""What the kernels are given: the basis, the plan and the members, with the codes that they use."""

from typing import Annotated, NamedTuple

from kernels.arrays import (
    Codes,
    Floats,
    Floats2,
    Floats3,
    Floats4,
    Floats6,
    Ints3,
    Many,
    Numbers,
    Record,
    Rows,
    Shorts,
)

LAST_AGE = 130  # nobody lives through this year of age
PAST = 132  # index of the valuation date on a time axis
SPAN = 272  # most years that one annuity can cover
TIMES = 2 * PAST + SPAN
YEARS = 190  # of cash flows: a newborn's life, after the longest guarantee
LONGEST_AVERAGE = 60  # years of pay
MOST_PARTNERS = 49
NONE = -1
MONTHS = 12
POWERS = 4
CONTINUOUS = 1e6  # instalments a year

ACTIVE, DEFERRED, PENSIONER, DISABLED, SURVIVOR, CHILD = range(6)
ASSUMED, MARRIED, SINGLE = range(3)  # marital states; ASSUMED where the census does not say
CAUSES = 4  # of leaving service
DEATH, WITHDRAWAL, DISABILITY, RETIREMENT = range(CAUSES)
ANNIVERSARY = CAUSES  # of hire: it can pay an award, and nobody leaves
START, MID_YEAR, END = range(3)
# A table's use is a number that says what it is for. The causes of leaving service come first, then the uses
# below, and then the plan's own tables, from FORMULA_TABLES on.
MORTALITY, PENSIONER_MORTALITY, DISABLED_MORTALITY, SPOUSE_MORTALITY = range(CAUSES, CAUSES + 4)
DEFERRED_MORTALITY = CAUSES + 4
MARRIED_SHARE, MARRIAGE_RATE, PAY_RISE, PAY_SCALE, FORMULA_TABLES = range(CAUSES + 5, CAUSES + 10)
JOINT_LIFE, LAST_SURVIVOR, COMMON_AGE = range(3)


class Source(Record):
    """Where one table's rates come from."""

    row: int  # of `Tables.rates`
    select: bool  # two rows follow for each age at hire: after the year's anniversary, and before it
    trend: int  # in `Tables.trends`, or NONE


class Tables(NamedTuple):
    rates: Floats2  # by row and age
    trends: Floats3  # by trend, age and time: the factor on the rate
    sources: Many[Source]
    chosen: Ints3  # the source, by class, sex and use


class Rules(Record):
    """The assumptions and rules that are not tables."""

    discount: Annotated[Numbers, TIMES]  # the value at a year's start of 1 at its end
    force: Annotated[Numbers, TIMES]  # of interest
    level_interest: bool
    time_matters: bool  # whether annuities differ by cohort
    funding_payments: int
    woolhouse: bool
    sorted_service: int  # from this much service on, no cut depends on the date of hire
    closing_age: int  # every mortality table has q = 1 from here on
    select_lives: bool  # whether mortality depends on the age at hire
    joint: int
    spouse_age_gap: int
    rise_month: int  # of each valuation year, in which pensions rise unless a cell's key says otherwise


class Stream(Record):
    """One stream of a form's payments. `streams.Stream` says what each field means."""

    share: float
    needs: int
    needs_at_start: int
    by_fraction: bool
    guaranteed: bool


class Form(Record):
    """How 1 a year is paid: a range of the basis's streams, and the terms that they share."""

    first_stream: int
    stop_stream: int
    annuitant: int  # MEMBER or SPOUSE: the life whose age `until_age` is
    table: int  # the member's mortality once it has started
    waiting_table: int  # and before that; NONE if the member need not live until then
    spouse_table: int  # the spouse's mortality once it has started; NONE if it pays no spouse
    interest: int  # the row of `Payments.discount`
    factor_table: int  # of factors by age, or NONE
    # MEMBER or SPOUSE, if this form is a correction for age, and else 0. It then pays only that life, at the
    # factor for one year younger less the factor for their own age.
    age_correction_for: int
    deferred: bool  # to the retirement age
    windowed: bool  # a formula says when it starts or stops
    has_term: bool  # that formula is its term, so it is in payment, and rising, until then
    on_death_while_waiting: bool  # it starts when the member dies, not at the exit
    joint: bool  # paid on the member's joint status
    takes_census_terms: bool  # the census may override the survivor's fraction and the guarantee
    survivor_fraction: float
    guarantee: int
    increase: float
    rise: int  # the row of `Basis.rises` that stands for that increase, or NONE
    member_increase: int  # the row of `Lives.increases` that overrides both, or NONE
    waiting_rise: int  # the row of `Basis.rises` by which it grows before it starts, or NONE
    until_age: float  # or NONE
    term: int  # or NONE
    schedule: int  # in advance; the next one is in arrears
    arrears: bool
    per_year: float  # instalments
    steps: int  # into which a year is cut, to say when a pension in payment rises or stops
    first_half: float  # the share of a year's instalments that falls in its first half
    # For pensions that start evenly through a valuation year: the share of each half year's instalments that
    # is paid in that same valuation year.
    even_start: Annotated[Numbers, 2]
    column: int  # its value in a cell's row; the time-weighted value follows, and if windowed then D


class Payout(Record):
    """One amount that is paid on one cause."""

    reported_as: int  # the number of its benefit in the results
    cause: int
    form: int  # or NONE for a lump sum
    part_of: int  # where one pension is a weighted sum of several payouts, the first of them


class Category(Record):
    """Members of one status who are paid on the same terms."""

    in_payment: bool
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
    """The instalments of one frequency and timing, as two ranges of `Payments.instalments`.

    The exact range has every instalment. The other is the same, or under Woolhouse's formula has only the
    year's two ends.
    """

    first: int
    stop: int
    exact_first: int
    exact_stop: int


class Payments(NamedTuple):
    schedules: Many[Schedule]
    instalments: Many[Instalment]
    # The first row of these is on the assumed interest. A row follows for each of the plan's own bases.
    discount: Floats2  # by row and time: the value at a year's start of 1 at its end
    discounted: Floats3  # by row, instalment and time: its size, discounted to its year's start
    # Over the instalments of each half year, the sum of size × moment^k, for k below POWERS:
    moments: Floats4  # by schedule, range (1 for the exact one), half and k
    discounted_moments: Floats6  # the same with each discounted; by row first, and by time last


class Basis(NamedTuple):
    """What the annuities and the cash flows are built from."""

    rules: Rules
    tables: Tables
    categories: Many[Category]
    payouts: Many[Payout]
    forms: Many[Form]
    streams: Many[Stream]
    rises: Floats2  # by rise and month of the time axis: 1 + the yearly increase that falls due then


class Partner(Record):
    status: int
    sex: int
    class_number: int
    retirement_age: int  # the nearest whole one
    age: float
    service: float
    membership: float


class Lives(NamedTuple):
    """One entry for each row to value. An empty array is a column that nobody has, and NaN an empty cell."""

    status: Codes
    category: Shorts
    sex: Codes
    class_number: Shorts  # the class that chooses the tables
    retirement_age: Floats  # on the day of retirement
    age: Floats
    service: Floats
    salary: Floats
    pension: Floats
    heads: Floats  # the members that the row stands for
    elapsed: Floats  # years from the valuation date to the moment that is valued
    past_pay: Floats
    married: Codes  # 1, 0 or NONE
    spouse_sex: Codes
    spouse_age: Floats
    survivor_fraction: Floats
    guarantee: Floats
    # For a pension in payment:
    term: Floats  # years of instalments still to come
    delay: Floats  # the time to the next instalment, as a share of the time between two
    before_rise: Floats  # years of instalments before the next increase
    next_rise: Floats  # months to that increase, if it follows an index whose rate changes
    due_age: Floats  # the age at the next instalment, in whole instalments, if a factor by age needs it
    first_partner: Rows
    partner_count: Codes
    # These have the rows on their last axis.
    increases: Floats2
    balances: Floats2  # at the moment that is valued; no rows if all are 0
    pay_history: Floats2  # the year just ended comes first
    columns: Floats2  # the census columns that formulas name
    partners: Many[Partner]
