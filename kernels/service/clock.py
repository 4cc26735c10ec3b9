"""A member's own time: ages, years of age, and the moments and pieces of a year.

A `year` is the whole age at which a year of age begins. A `part` is a time in that year, from 0 to 1.
"""

from typing import NamedTuple

from kernels.arithmetic import GRID
from kernels.basis.rates import OLDEST_HIRE, ULTIMATE
from kernels.service.member import Member
from kernels.vector.operations import alike, ceil, clip, floor, is_nan, maximum, minimum, nearest, no, where

BEFORE, AFTER, EITHER = "before", "after", "either"
INSTANT = 2.0**-26  # of a year, which is half a second. Steps that lie closer than this are one step.


class Clock(NamedTuple):
    """The ages that mark one member's career."""

    today: float  # at the valuation date
    start: float  # at which the member is valued; entry-age methods and the schedule move it
    hired: float
    retirement_age: float
    first_year: float  # the whole age at the start
    year_today: float  # the whole age at the valuation date
    hire_is_known: bool
    stop_year: float  # the retirement age, rounded up
    retires_on_birthday: bool  # the plan and the census allow no other day

    @property
    def anniversary(self) -> float:
        """The part of each year at which service is whole. It is 1 for one who was hired on a birthday."""
        return 1.0 - (ceil(self.hired) - self.hired)

    @property
    def retires(self) -> "Moment":
        """The moment of retirement. A member who is past the retirement age retires at once."""
        year = maximum(
            self.stop_year if self.retires_on_birthday else floor(self.retirement_age), self.first_year
        )
        return Moment(year, maximum(self.retirement_age, self.start) - year)

    def in_service(self, year: float) -> "Piece":
        """The part of a year of age that lies between the start and retirement."""
        end = 1.0 if self.retires_on_birthday else minimum(self.retirement_age - year, 1.0)
        return Piece(year, maximum(self.start - year, 0.0), end)

    def hire_row(self, before_anniversary: bool) -> float:
        return where(self.hire_is_known, hire_row(self.hired, before_anniversary), ULTIMATE)


class Piece(NamedTuple):
    """A stretch of a year of age, within which no rate or formula steps."""

    year: float
    begin: float
    end: float
    side: str = EITHER  # of the anniversary of hire, if the piece is the whole of that side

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


def snapped(years: float) -> float:
    """Rounds years to a grid on which sums are exact.

    A birthday or an anniversary is then a whole number again, after any additions.
    """
    return nearest(years * GRID) * (1.0 / GRID)


def moment_at(age: float) -> Moment:
    return Moment(floor(age), age - floor(age))


def hire_row(hired: float, before_anniversary: bool) -> float:
    """The row of a select table, in the part of a year of age before its anniversary of hire, or after.

    Row 0 has the ultimate rates. Then each whole age at hire has two rows: after, and before.
    """
    age = clip(hired, 0.0, OLDEST_HIRE)
    return 2.0 * floor(age) + where(before_anniversary & (age > floor(age)), 2.0, 1.0)


def clock_of(member: Member, in_payment: bool = False, retires_on_birthday: bool = True) -> Clock:
    if in_payment:
        # The cells of a pension in payment start today, so it is valued as a retirement at age 0.
        return Clock(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, 0.0, True)
    today, known = snapped(member.age), no(is_nan(member.service))
    start = today if member.elapsed is None else maximum(today + snapped(member.elapsed), 0.0)
    hired, first_year = where(known, today - snapped(member.service), 0.0), alike(floor(start))
    year_today = first_year if member.elapsed is None else floor(today)
    whole = member.retirement_age if member.whole_retirement_age is None else member.whole_retirement_age
    stop_year = alike(ceil(whole))
    retirement_age = stop_year if retires_on_birthday else member.retirement_age
    return Clock(
        today, start, hired, retirement_age, first_year, year_today, known, stop_year, retires_on_birthday
    )
