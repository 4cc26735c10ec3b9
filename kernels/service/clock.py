"""A member's own time: ages, years of age, and the pieces into which a year is cut.

A `year` is the whole age at which a year of age begins. A `part` is a time in that year, from 0 to 1.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kernels.arithmetic import GRID
from kernels.basis.rates import OLDEST_HIRE, ULTIMATE
from kernels.service.member import Member
from kernels.vector.control import each, when
from kernels.vector.operations import alike, ceil, clip, floor, is_nan, maximum, minimum, nearest, no, where

State = TypeVar("State")
BEFORE, AFTER, EITHER = "before", "after", "either"


class Clock(NamedTuple):
    """All of these are ages."""

    today: float  # at the valuation date
    start: float  # at which the member is valued; entry-age methods and the schedule move it
    hired: float
    retirement_age: float
    first_year: float  # the whole age at the start
    year_today: float  # the whole age at the valuation date
    hire_is_known: bool

    @property
    def anniversary(self) -> float:
        """The part of each year at which service is whole. It is 1 for one who was hired on a birthday."""
        return 1.0 - (ceil(self.hired) - self.hired)

    @property
    def last_year(self) -> float:
        """A member who is past the retirement age retires at once."""
        return maximum(self.retirement_age, self.first_year)

    def hire_row(self, before_anniversary: bool) -> float:
        return where(self.hire_is_known, hire_row(self.hired, before_anniversary), ULTIMATE)


class Piece(NamedTuple):
    """A stretch of a year of age, within which no rate or formula steps."""

    year: float
    begin: float
    end: float
    side: str = EITHER  # of the anniversary of hire, if the piece is the whole of that side
    number: float = 0.0

    @property
    def length(self) -> float:
        return self.end - self.begin

    @property
    def middle(self) -> float:
        return (self.begin + self.end) * 0.5


class Moment(NamedTuple):
    year: float
    part: float
    piece: Piece | None = None  # if the moment stands for exits that are spread over this piece

    @property
    def age(self) -> float:
        return self.year + self.part


class Cuts(NamedTuple):
    """Where the plan's rates and formulas can step, other than on a birthday."""

    at_anniversaries: bool = False
    last_service: float | None = None  # the last anniversary that is cut, if not all are
    tested_sums: tuple[float, ...] = ()  # of age + service, as in a rule of 80


class Year(NamedTuple):
    age: float
    cuts: tuple[float, ...]  # the parts at which its pieces begin, and then 1
    is_regular: bool  # it is whole, or is cut at the anniversary of hire alone

    @property
    def whole(self) -> Piece:
        return Piece(self.age, self.cuts[0], 1.0)


def snapped(years: float) -> float:
    """To a grid on which sums are exact, so that a birthday or an anniversary is a whole number again."""
    return nearest(years * GRID) * (1.0 / GRID)


def moment_at(age: float) -> Moment:
    return Moment(floor(age), age - floor(age))


def hire_row(hired: float, before_anniversary: bool) -> float:
    """The row of a select table, in the part of a year of age before its anniversary of hire, or after.

    Row 0 has the ultimate rates. Then each whole age at hire has two rows: after, and before.
    """
    age = clip(hired, 0.0, OLDEST_HIRE)
    return 2.0 * floor(age) + where(before_anniversary & (age > floor(age)), 2.0, 1.0)


def clock_of(member: Member, in_payment: bool = False) -> Clock:
    if in_payment:
        # The cells of a pension in payment start today, so it is valued as a retirement at age 0.
        return Clock(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False)
    today, known = snapped(member.age), no(is_nan(member.service))
    start = today if member.elapsed is None else maximum(today + snapped(member.elapsed), 0.0)
    hired, first_year = where(known, today - snapped(member.service), 0.0), alike(floor(start))
    year_today = first_year if member.elapsed is None else floor(today)
    return Clock(today, start, hired, alike(member.retirement_age), first_year, year_today, known)


def _anniversary_is_cut(cuts: Cuts, clock: Clock, year: float) -> bool:
    if cuts.last_service is None:
        return cuts.at_anniversaries
    return year + (clock.anniversary - clock.hired) <= cuts.last_service


def _ages_at_sums(cuts: Cuts, clock: Clock) -> list[float]:
    """When age + service reaches each sum. One who was hired on a birthday keeps whole years: 0."""
    return [where(clock.anniversary < 1.0, (total + clock.hired) * 0.5, 0.0) for total in cuts.tested_sums]


def cuts_in(cuts: Cuts, clock: Clock, year: float) -> tuple[float, ...]:
    """The parts at which the year's pieces begin, and then 1. There are at most three, and some are empty."""
    opens = maximum(clock.start - year, 0.0)
    early = where(_anniversary_is_cut(cuts, clock, year), maximum(clock.anniversary, opens), 1.0)
    if not cuts.tested_sums:
        return (opens, early, 1.0) if cuts.at_anniversaries else (opens, 1.0)
    late = 1.0
    for age in _ages_at_sums(cuts, clock):
        reached = where((age - year > opens) & (late == 1.0), age - year, 1.0)
        early, late = minimum(early, reached), minimum(maximum(early, reached), late)
    return opens, early, late, 1.0


def through_year(
    cuts: Cuts, clock: Clock, age: float, step: Callable[[Year, State], State], state: State
) -> State:
    """Take the step over this year of age.

    Most years are cut alike. Their pieces are known in advance, so much of their work is done only once.
    """
    always_cut = cuts.at_anniversaries and cuts.last_service is None
    irregular = age == clock.first_year
    if not always_cut:
        irregular |= _anniversary_is_cut(cuts, clock, age) & (clock.anniversary < 1.0)
    for reached in _ages_at_sums(cuts, clock):
        irregular |= floor(reached) == age
    usual = (0.0, clock.anniversary, 1.0) if always_cut else (0.0, 1.0)
    state = when(irregular, lambda state: step(Year(age, cuts_in(cuts, clock, age), False), state), state)
    return when(no(irregular), lambda state: step(Year(age, usual, True), state), state)


def through_pieces(year: Year, step: Callable[[Piece, State], State], state: State) -> State:
    """Take the step over each piece of the year that is not empty."""

    def unless_empty(piece: Piece, state: State) -> State:
        return when(piece.end > piece.begin, lambda state: step(piece, state), state)

    def numbered(number: float, state: State) -> State:
        begin, end = year.cuts[:2]
        for later in range(1, len(year.cuts) - 1):
            begin = where(number == later, year.cuts[later], begin)
            end = where(number == later, year.cuts[later + 1], end)
        return unless_empty(Piece(year.age, begin, end, EITHER, number), state)

    if len(year.cuts) == 2:
        return step(year.whole, state)
    if not year.is_regular:
        return each(0.0, len(year.cuts) - 1.0, numbered, state)
    state = step(Piece(year.age, 0.0, year.cuts[1], BEFORE), state)
    return unless_empty(Piece(year.age, year.cuts[1], 1.0, AFTER, 1.0), state)
