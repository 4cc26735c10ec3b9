"""A member's pay through life: a rate that steps up once a year, on the birthday or on a given day."""

from typing import NamedTuple

from kernels.service.clock import Clock, Moment, Piece, moment_at
from kernels.service.member import Member
from kernels.service.pay_index import BEFORE_BIRTH
from kernels.vector.control import when
from kernels.vector.data import Table
from kernels.vector.operations import clip, divided, floor, fraction, is_nan, maximum, minimum, no, where


class Average(NamedTuple):
    years: float
    means: Table  # the mean rate of that many pay years before each


class PayIndex(NamedTuple):
    """The tables go by row, and by the age at which a pay year begins + BEFORE_BIRTH."""

    rate: Table
    to_date: Table  # the sum of the rates before that pay year
    last_year: Average
    averages: tuple[Average, ...] = ()
    rises_in: float | None = None  # years to the day on which all pay rises; None if it rises on birthdays
    by_hire: bool = False  # a row for each age at hire
    cohort_shift: float | None = None  # a row for each cohort: the age at the last rise + this, rounded down
    between_cohorts: bool = False  # pay follows an index, and its own days of increase fall between theirs


class Pay:
    """One member's pay at any moment: the index of pay, scaled to their salary."""

    def __init__(self, index: PayIndex, member: Member, clock: Clock) -> None:
        self.index, self._member, self._clock = index, member, clock
        self._on_a_day = index.rises_in is not None
        # The part of each year of age at which pay rises.
        self._rise = 0.0 if index.rises_in is None else fraction(clock.today + index.rises_in)
        self._row = self._next_row = (
            clock.hire_row(self._rise < fraction(clock.hired)) if index.by_hire else 0.0
        )
        if index.cohort_shift is not None:
            cohort = floor(clock.today - self._rise + index.cohort_shift)
            self._row, self._next_row = self._row_of(cohort), self._row_of(cohort + 1.0)
        today = Moment(clock.year_today, clock.today - clock.year_today)
        self._index_today = self._salary_index(today)
        self.per_salary = 1.0 / self._index_today
        self._scale = member.salary * self.per_salary
        self._to_today, self._to_hire = self._to_date(today), self._to_date(moment_at(clock.hired))
        estimate = where(clock.hired < clock.today, self._scale * (self._to_today - self._to_hire), 0.0)
        self.past = where(is_nan(member.past_pay), estimate, member.past_pay)
        self._excesses = [self._excess(known, back) for back, known in enumerate(member.pay_history)]

    def _row_of(self, cohort: float) -> float:
        """Returns the member's row of the index in this cohort.

        If the rises also go by service, the cohort c has the 2c + 3 rows of its possible ages at hire.
        """
        return (
            cohort * (cohort + 2.0) + minimum(self._row, 2.0 * cohort + 2.0) if self.index.by_hire else cohort
        )

    def _read(self, table: Table, year: float, later: float = 0.0) -> float:
        value = table[self._row, year + (BEFORE_BIRTH + later)]
        if not self.index.between_cohorts:
            return value
        # The next cohort has each of the index's rises a year later.
        return value + fraction(self._clock.today) * (
            table[self._next_row, year + (BEFORE_BIRTH + later)] - value
        )

    def _rate_at(self, moment: Moment) -> float:
        earlier, current = (self._read(self.index.rate, moment.year, later) for later in (-1.0, 0.0))
        return where(moment.part < self._rise, earlier, current) if self._on_a_day else current

    def _since_rise(self, moment: Moment) -> float:
        """The index summed from this year's rise to the moment, which may come before the rise."""
        return (moment.part - self._rise) * self._rate_at(moment)

    def _to_date(self, moment: Moment) -> float:
        return self._read(self.index.to_date, moment.year) + self._since_rise(moment)

    def _index_over(self, moment: Moment, length: float) -> float:
        """The index summed over at most a year from the moment, in which it rises once at most."""
        to_rise = where(moment.part < self._rise, self._rise, self._rise + 1.0) - moment.part
        risen = self._rate_at(Moment(moment.year + 1.0, moment.part))
        return minimum(length, to_rise) * self._rate_at(moment) + maximum(length - to_rise, 0.0) * risen

    def _salary_index(self, moment: Moment) -> float:
        """Returns the index for a salary at this moment.

        A salary is the rate in force if pay rises on a given day, and else the pay of the coming year.
        """
        return self._rate_at(moment) if self._on_a_day else self._index_over(moment, 1.0)

    def _excess(self, known: float, back: int) -> float:
        """How far the census's pay for an earlier year lies above the index's estimate."""
        clock = self._clock
        began = Moment(clock.year_today - (back + 1.0), clock.today - clock.year_today)
        excess = known - self._scale * self._index_over(began, 1.0)
        return where(no(is_nan(known)) & (clock.today - back > clock.hired), excess, 0.0)

    def _pay_of(self, index: float) -> float:
        """Returns the pay at this value of the index.

        Until the first rise it is the salary to the last digit, so a test against that number holds.
        """
        return self._member.salary + self._scale * (index - self._index_today)

    def salary_at(self, moment: Moment) -> float:
        """Returns the salary that a census would show at this moment."""
        return self._scale * self._salary_index(moment)

    def growth(self, first: Moment, last: Moment) -> float:
        """The factor by which the salary rises between two moments."""
        return self._salary_index(last) / self._salary_index(first)

    def share_over(self, moment: Moment, length: float) -> float:
        """The pay of at most a year from the moment, for each 1 of today's salary."""
        return self._index_over(moment, length) * self.per_salary

    def mean_in(self, piece: Piece) -> float:
        """The mean rate of pay over a piece."""
        earlier, current = (self._read(self.index.rate, piece.year, later) for later in (-1.0, 0.0))
        before = clip(divided(self._rise - piece.begin, piece.length), 0.0, 1.0) if self._on_a_day else 0.0
        return self._pay_of(where(before < 1.0, current + before * (earlier - current), earlier))

    def at(self, moment: Moment) -> float:
        """Returns what a formula reads as `pay` at this moment."""
        if moment.piece is not None:
            return self.mean_in(moment.piece)
        if self._on_a_day:
            risen = self._read(self.index.rate, moment.year, 1.0)
            return self._pay_of(where(moment.part - self._rise < 1.0, self._rate_at(moment), risen))
        return self.average(self.index.last_year, moment)

    def average(self, average: Average, moment: Moment) -> float:
        """The pay of the years before the moment, divided by their number."""
        since = moment.part - self._rise
        earlier, current, later = (self._read(average.means, moment.year, step) for step in (-1.0, 0.0, 1.0))
        slope = where(since < 0.0, current - earlier, later - current) if self._on_a_day else later - current
        mean = self._scale * (current + since * slope)
        if not (self._on_a_day or self._excesses):
            return mean
        reaches_back = moment.year - average.years <= maximum(self._clock.first_year, self._clock.year_today)
        return when(reaches_back, lambda mean: self._with_past(mean, average.years, moment), mean)

    def _with_past(self, mean: float, years: float, moment: Moment) -> float:
        """An average that begins before the valuation date: it stops at hire, and uses pay that is known."""
        clock, begins = self._clock, moment.age - years
        if self._on_a_day:
            service, paid = moment.age - clock.hired, self._to_date(moment) - self._to_hire
            since_hire = where(service > 0.0, divided(paid, service), self._rate_at(moment))
            mean = where(service < years, self._scale * since_hire, mean)
            begins = maximum(begins, clock.hired)
        for back, excess in enumerate(self._excesses):
            overlap = minimum(moment.age, clock.today - back) - maximum(begins, clock.today - (back + 1.0))
            mean = mean + where(overlap > 0.0, excess * divided(overlap, moment.age - begins), 0.0)
        return mean

    def career(self, moment: Moment) -> float:
        """All pay from hire. At a past age, the census's past pay is shared out as the estimate is."""
        paid, today = self._to_date(moment), self._clock.today
        ahead = self.past + where(moment.age > today, self._scale * (paid - self._to_today), 0.0)
        if self._member.elapsed is None:
            return ahead
        share = divided(maximum(paid - self._to_hire, 0.0), self._to_today - self._to_hire)
        return where(moment.age < today, self.past * share, ahead)
