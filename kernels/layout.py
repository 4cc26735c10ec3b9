"""What the kernels are given: the basis, the members, and the codes that both use."""

from typing import NamedTuple

from kernels.arrays import Codes, Floats, Floats2, Floats3, Floats4, Ints, Ints2, Rows

LAST_AGE = 130  # nobody lives through this year of age
PAST = 132  # index of the valuation date on a time axis
SPAN = 272  # most years that one profile can cover
TIMES = 2 * PAST + SPAN

ACTIVE, DEFERRED, PENSIONER, DISABLED, SURVIVOR = range(5)
ASSUMED, MARRIED, SINGLE = range(3)
DEATH, WITHDRAWAL, DISABILITY, RETIREMENT = range(4)
CAUSES = 4
# The first axis of `Basis.rates`: the four causes of leaving service, and then these.
MORTALITY, PENSIONER_MORTALITY, DISABLED_MORTALITY, SPOUSE_MORTALITY, MARRIED_SHARE, MARRIAGE_RATE = range(
    4, 10
)
PENSION, DEFERRED_PENSION, SPOUSE_PENSION, LUMP_SUM = range(4)
JOINT_LIFE, LAST_SURVIVOR, COMMON_AGE = range(3)

# Rows of `Basis.pay`, by whole age. One row for each averaging period follows, final pay first.
PAY_INDEX, PAY_TO_DATE, FINAL_PAY = range(3)
# Columns of `Basis.terms`. EXITS has a bit for each cause.
FORM, EXITS, SURVIVOR_FRACTION, GUARANTEE, INCREASE, BY_FORMULA, ATTRIBUTION_YEARS = range(7)
# The plan's benefits take the first slots. These follow, counted from `Basis.benefits`.
IN_PAYMENT_SLOT, DEFERRED_SLOT, FUNDING_SLOT = range(3)
# Columns of `Lives.partners`.
PARTNER_STATUS, PARTNER_SEX, PARTNER_AGE, PARTNER_SERVICE, PARTNER_RETIREMENT_AGE, PARTNER_MEMBERSHIP = range(
    6
)
PARTNER_FIELDS = 6


class Basis(NamedTuple):
    """The assumptions and the plan's terms as plain numbers."""

    rates: Floats4  # table, sex, hire key (0 is ultimate), age
    trend: Floats4  # table, sex, age, time; a single time when nothing improves by generation
    discount: Floats  # by time: the value at a year's start of 1 at its end
    pay: Floats3  # sex, row, age
    terms: Floats2  # by slot
    payments: Ints  # by slot: how many of `payment_time` are in use
    payment_time: Floats2  # slot, payment: when in the year it falls
    payment_value: Floats3  # slot, payment, time: its size, discounted to the year's start
    certain: Floats3  # slot, (value, time-weighted value), time: a year of payments that are certain
    benefits: int
    closing_age: int  # every mortality table has q = 1 from here on
    exit_time: float  # when in a year of age its exits happen
    early_exits: int  # a bit for each cause that can strike before the retirement age
    dependent_rates: int
    joint: int
    pays_spouses: int
    spouse_age_gap: int
    refund_interest: float
    time_matters: int  # whether the columns differ by cohort
    leave_now: int  # the one exit is today, for the solvency liability


class Lives(NamedTuple):
    """One entry for each row to value. An empty array stands for a column that nobody has."""

    status: Codes
    sex: Codes
    retirement_age: Codes
    age: Floats
    service: Floats
    salary: Floats
    pension: Floats
    elapsed: Floats  # years from the valuation date to the moment that is valued
    marital: Codes
    spouse_sex: Codes
    spouse_age: Floats
    survivor_fraction: Floats  # NaN leaves the plan's term in force
    guarantee: Floats
    contributions: Floats
    past_pay: Floats
    first_partner: Rows
    partner_count: Codes
    columns: Floats2  # census column that a formula names, row
    partners: Floats2


# Columns of `Profiles.funding`.
ANNUITY, PAY_ANNUITY, FIRST_YEAR_ANNUITY = range(3)


class Profiles(NamedTuple):
    """Commutation columns for each profile: everything about a member that is not an amount."""

    keys: Ints2
    places: Rows  # hash table of profile + 1, at most half full
    size: Ints  # one number: the profiles in use
    # Profile, years before the last exit, slot, (C/D, the same weighted by time to payment).
    # The funding slot holds D̄/D instead, and the same in the first year only.
    exits: Floats4
    funding: Floats2
