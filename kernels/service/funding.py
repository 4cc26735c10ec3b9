"""The annuities that spread a level cost over service: ä, and ˢä, which weights it by pay.

Instalments fall due from the start, or from a later horizon. Each pays for the time until the next one, or
until the retirement age.
"""

from typing import NamedTuple

from kernels.basis.layout import MONTHS
from kernels.service.clock import Moment, Piece, snapped
from kernels.service.life import Life
from kernels.service.pay import Pay
from kernels.vector.operations import clip, divided, floor, minimum, where


class Path(NamedTuple):
    """A straight line over a stretch of a year, such as the chance of being in service."""

    stretch: Piece
    first: float
    last: float

    def at(self, part: float) -> float:
        return self.first + divided(part - self.stretch.begin, self.stretch.length) * (self.last - self.first)


def parabola_at(first: float, middle: float, last: float, part: float) -> float:
    """The parabola through the values at the start, the middle and the end of a year."""
    return first + part * (last - first) - part * (1.0 - part) * (2.0 * (first + last) - 4.0 * middle)


def _payers(life: Life, path: Path, moment: Moment) -> float:
    """v × the chance of being in service, with the partners alive."""
    payers, column = path.at(moment.part) * life.discount(moment), life.basis.columns.partners
    if column is None or not life.member.has_partners:
        return payers
    first, last = life.annuities.on_birthdays(column, moment.year)
    return payers * parabola_at(first, life.annuities.on_birthday(column + 1, moment.year), last, moment.part)


def _instalment(life: Life, pay: Pay, path: Path, first_due: float, period: float) -> tuple[float, float]:
    """What this year's repeat of the instalment at the age `first_due` adds to ä and to ˢä."""
    year, begin, end, _ = path.stretch
    due = Moment(year, first_due - floor(first_due))
    if life.basis.woolhouse:
        # Woolhouse's formula takes D, not l, to be linear over the year.
        ends = (_payers(life, path, Moment(year, part)) for part in (begin, end))
        payers = Path(path.stretch, *ends).at(due.part)
    else:
        payers = _payers(life, path, due)
    payers = where((year >= floor(first_due)) & (due.part >= begin) & (due.part < end), payers, 0.0)
    size = minimum(period, life.clock.retirement_age - due.age)
    return payers * size, payers * pay.share_over(due, size)


def instalment(life: Life, pay: Pay, path: Path, horizon: float, number: float) -> tuple[float, float]:
    """What one of this year's instalments adds to ä and to ˢä, if it falls within the path."""
    period = 1.0 / life.basis.funding_payments
    return _instalment(life, pay, path, life.clock.start + (horizon + snapped(number * period)), period)


def month_of_pay(life: Life, pay: Pay, path: Path, month: float) -> tuple[float, float]:
    """The value and the expected amount of one month's pay in the coming year, paid at the month's start."""
    age = life.clock.start + snapped(month * (1.0 / MONTHS))
    value = where(path.stretch.year == floor(age), _instalment(life, pay, path, age, 1.0 / MONTHS)[1], 0.0)
    return value, value / life.discount(Moment(path.stretch.year, age - floor(age)))


def coming_pay(life: Life, pay: Pay) -> float:
    """Returns the pay in the year from the start, for each 1 of today's salary. It stops at retirement."""
    clock = life.clock
    start = Moment(clock.first_year, clock.start - clock.first_year)
    return pay.share_over(start, clip(clock.retirement_age - clock.start, 0.0, 1.0))
