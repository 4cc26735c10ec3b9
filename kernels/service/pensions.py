"""A pension's terms, and the ages between which it is paid."""

from typing import Any, NamedTuple

from kernels.basis.layout import LAST_AGE
from kernels.service.instalments import HAIR
from kernels.vector.operations import ceil, clip, divided, floor, fraction, minimum, where

NEVER = LAST_AGE + 1.0


class Pension(NamedTuple):
    """What the career must know of a form. Its streams are already summed up in the cells."""

    column: int  # of a cell's row
    deferred: bool = False  # to the retirement age
    has_term: bool = False  # a formula says for how long it is paid
    on_death_while_waiting: bool = False
    increase: float = 0.0
    rise: int | None = None  # the place of the index's rise that stands for that increase
    other_increases: tuple[float, ...] = ()  # if the increase is fixed at the exit: those of its other parts
    member_increase: int | None = None  # the one of the member's `increases` that overrides them all
    age_correction_for: int = 0  # MEMBER or SPOUSE, if it only corrects that payee's factors by age
    force: float | None = None  # of interest, if it is valued on a basis of the plan's own
    per_year: float = 1.0
    arrears: float = 0.0  # 1 or 0
    first_half: float = 1.0  # the share of a year's instalments that falls in its first half
    until_age: float | None = None  # the member's


class Window(NamedTuple):
    """The ages at which formulas start and stop a pension. For a pension with a term, `stop` is the term."""

    start: float | None = None
    stop: float | None = None
    is_exact: bool = False  # or else each is rounded up to a whole number

    def rounded(self, age: float) -> float:
        return age if self.is_exact else ceil(age)


def next_birthday_weight(pension: Pension, year: float, part: float) -> float:
    """The weight of the next birthday in a blend. A pension that stops within the year is 0 from then on."""
    if pension.age_correction_for and not pension.on_death_while_waiting:
        return ceil(part)
    if pension.until_age is None:
        return part
    return minimum(divided(part, clip(pension.until_age - year, 0.0, 1.0)), 1.0)


def age_lag(youngest: float, oldest: float, per_year: float) -> float:
    """The mean time by which a blend of birthdays overstates the ages that choose a payee's factors.

    The payee's age at the start lies evenly between these two, which may be equal. With m instalments
    a year, the lag at the age x is fraction(m x) / m.
    """
    first, width = fraction(youngest * per_year + HAIR), (oldest - youngest) * per_year
    whole, last = floor(first + width), fraction(first + width)
    mean = divided(whole + last * last - first * first, 2.0 * width)
    lag = where(whole > 0.0, mean, first + width * 0.5) - HAIR
    return where(lag > HAIR, lag / per_year, 0.0)


def stop_of(pension: Pension, window: Window, stop: float, birthday: float) -> float:
    """The age at which a window ends. A term counts from the birthday of the exit."""
    return birthday + ceil(stop) if pension.has_term else window.rounded(stop)


def window_on(pension: Pension, window: Window, birthday: float) -> tuple[float, float]:
    """The ages at which the pension starts and stops, for an exit on this birthday."""
    start = birthday if window.start is None else clip(window.rounded(window.start), birthday, NEVER)
    if window.stop is None:
        return start, NEVER
    return start, clip(stop_of(pension, window, window.stop, birthday), start, NEVER)


def whole_windows(window: Window, exit_age: float) -> list[tuple[Window, float]]:
    """The window as a blend of those at whole ages, each with its weight. An exact window has one age."""
    if not window.is_exact:
        return [(window, 1.0)]
    age: Any
    field, age = ("stop", window.stop) if window.start is None else ("start", window.start)
    part = where(age > exit_age, age - floor(age), 0.0)
    blend = (floor(age), 1.0 - part), (floor(age) + 1.0, part)
    return [(Window(**{field: whole}), weight) for whole, weight in blend]
