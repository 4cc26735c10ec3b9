"""The value at an exit of 1 a year in a pension's form, read from the member's annuity cells."""

import copy
import math
from typing import Any, NamedTuple

from kernels.annuities.columns import CARRIED, TIMED, VALUE
from kernels.annuities.streams import SPOUSE
from kernels.service.clock import Clock, Moment, Piece, snapped
from kernels.service.increases import IndexedIncrease, mean_increase, start_factor, weight_of_increase
from kernels.service.instalments import in_whole_instalments, mean_risen_share, risen_share
from kernels.service.member import Cell, Member
from kernels.service.pensions import NEVER, Pension, Window, age_lag, next_birthday_weight, stop_of
from kernels.vector.control import now_and_next
from kernels.vector.data import Table
from kernels.vector.operations import (
    alike,
    clip,
    divided,
    floor,
    fraction,
    is_nan,
    maximum,
    minimum,
    times,
    where,
)


class Columns(NamedTuple):
    """Where a member finds their annuities in the cells, and when their pensions rise."""

    values: Table  # by the cell's place, the age and the column
    places: Table  # by cell
    partners: int | None = None  # the column of the chance that all partners are alive
    rises_in: float | None = None  # years to the day on which every pension rises, if there is one
    months_to_rise: Any = None  # a table of the months to that day, from each day of the year before it
    by_time: bool = False  # interest or increases vary, so a member's cells differ in more than their ages
    rises: tuple[Any, ...] = ()  # an `IndexedIncrease` for each rise that a pension follows


class Annuity(NamedTuple):
    value: float
    timed: float  # the value, with each payment weighted by the time from the exit to it

    def times(self, weight: float) -> "Annuity":
        return Annuity(times(self.value, weight), times(self.timed, weight))


LUMP_SUM = Annuity(1.0, 0.0)


def between(younger: float, older: float, part: float) -> float:
    """Returns a form's value at this part of a year. It is taken to be linear in the age at the exit."""
    return times(younger, 1.0 - part) + times(older, part)


def compounded(younger: float, older: float, part: float) -> float:
    """Returns D at this part of a year, from its values on the two birthdays.

    D falls at a nearly level rate, so it is the straight line less the sag below that line.
    """
    sag = part * (1.0 - part) * (older - younger) * divided(older - younger, older + younger)
    return where(part > 0.0, younger + part * (older - younger) - sag, younger)


def _shared_cells(member: Member, clock: Clock) -> tuple[Cell, ...]:
    """Returns the cells that the member shares with their block, with the member's weights.

    Each cell after the first has one more of the ages rounded up.
    """
    levels = [clock.start - clock.first_year]
    if len(member.cells) > 2:
        elapsed = 0.0 if member.elapsed is None else snapped(member.elapsed)
        spouse = fraction(snapped(member.spouse_age) + elapsed)
        levels = [maximum(levels[0], spouse), minimum(levels[0], spouse)]
    steps = zip(member.cells, [1.0, *levels], [*levels, 0.0], strict=True)
    return tuple(Cell(alike(cell.number), above - level) for cell, above, level in steps)


class Annuities:
    """Reads one member's annuities from their cells.

    At each age a cell has the VALUE and the TIMED value of each form. If a formula starts or stops the form,
    the cell also has its commutation column D, as CARRIED.
    """

    def __init__(self, columns: Columns, member: Member, clock: Clock) -> None:
        self.columns, self._member, self._clock = columns, member, clock
        self.cells = _shared_cells(member, clock) if member.shares_cells else member.cells

    def _read(self, cell: Cell, age: float, column: int) -> float:
        return self.columns.values[self.columns.places[cell.number], age, column]

    def on_birthday(self, column: int, age: float) -> float:
        """Returns a column's value at this whole age, blended over the member's cells.

        The cells hold no age past the last at which the member can leave, so a later age reads that one.
        """
        age = minimum(age, maximum(self._clock.stop_year, self._clock.first_year + 1.0))
        return sum(times(self._read(cell, age, column), cell.weight) for cell in self.cells)

    def on_birthdays(self, column: int, year: float) -> tuple[float, float]:
        """Returns a column's value at the start of a year of age, and at its end."""
        return now_and_next(lambda age: self.on_birthday(column, age), year)

    def _at_start(self, cell: Cell, pension: Pension, age: float, is_exact: bool) -> tuple[float, Annuity]:
        """D at the age from which a pension is paid, and the pension's value then."""

        def on_birthday(age: float) -> list[float]:
            return [self._read(cell, age, pension.column + field) for field in (CARRIED, VALUE, TIMED)]

        if not is_exact:
            carried, *values = on_birthday(age)
            return carried, Annuity(*values)
        year = floor(age)
        both_carried, *pairs = zip(on_birthday(year), on_birthday(minimum(year + 1.0, NEVER)), strict=True)
        part = next_birthday_weight(pension, year, age - year)
        return compounded(*both_carried, age - year), Annuity(*(between(*pair, part) for pair in pairs))

    def _from_age(
        self, pension: Pension, birthday: float, age: float | None, exit_age: float | None
    ) -> Annuity:
        """For an exit on this birthday, a pension from an age: D_age / D_birthday × its value then.

        If that age need not be whole, `exit_age` is given, and says whether the pension waits.
        """
        now = Annuity(*(self.on_birthday(pension.column + field, birthday) for field in (VALUE, TIMED)))
        if age is None:
            return now
        starts, value, timed = clip(age, self._clock.first_year, NEVER), 0.0, 0.0
        for cell in self.cells:
            carried, later = self._at_start(cell, pension, starts, exit_age is not None)
            at_exit = self._read(cell, birthday, pension.column + CARRIED)
            per_exit, weight = 1.0 / where(at_exit != 0.0, at_exit, math.inf), cell.weight
            value += times(where(starts < NEVER, carried * later.value, 0.0) * per_exit, weight)
            timed += times(where(starts < NEVER, carried * later.timed, 0.0) * per_exit, weight)
        waits = starts > (birthday if exit_age is None else exit_age)
        value, timed = (
            where(waits, value, now.value),
            where(waits, timed + (starts - birthday) * value, now.timed),
        )
        return Annuity(where(is_nan(age), age, value), timed)

    def _in_window(self, pension: Pension, moment: Moment, birthday: float, window: Window) -> Annuity:
        """The pension from its start, less the pension from its stop."""
        exit_age = moment.age if window.is_exact else None
        start = None if window.start is None else window.rounded(window.start)
        whole = self._from_age(pension, birthday, start, exit_age)
        if window.stop is None:
            return whole
        after_stop = self._from_age(
            pension, birthday, stop_of(pension, window, window.stop, birthday), exit_age
        )
        return Annuity(whole.value - after_stop.value, whole.timed - after_stop.timed)

    def _aligned(self, part: float) -> tuple["Annuities", "Annuities"]:
        """The cells, weighted for the birthday before an exit and for the one after it.

        Rounding makes the birthdays of some cells fall early in time, and the rest a year later. The early
        cells serve the later birthday as far as the weights allow, which keeps the exit near its true time.
        """
        age, elapsed = fraction(self._clock.start), fraction(self._clock.start - self._clock.today)
        early = 1.0 - fraction(elapsed - age)  # the weight of the early cells
        shares = divided(minimum(part, early), early), divided(maximum(part - early, 0.0), 1.0 - early)
        (younger, older), level = (copy.copy(self), copy.copy(self)), 1.0
        younger.cells = older.cells = ()
        for number, weight in self.cells:
            # Each fraction that is above a cell's level was rounded up in it.
            middle, level = level - weight / 2.0, level - weight
            shift = where(elapsed > middle, 1.0, 0.0) - where(age > middle, 1.0, 0.0)
            later = where(shift <= elapsed - age, *shares)
            younger.cells += (Cell(number, weight * divided(1.0 - later, 1.0 - part)),)
            older.cells += (Cell(number, weight * divided(later, part)),)
        return younger, older

    def at(self, pension: Pension, moment: Moment, force: float, window: Window | None = None) -> Annuity:
        """Returns the value at this exit of 1 a year. `force` is the force of interest in that year."""
        force = force if pension.force is None else pension.force
        is_aligned = self.columns.by_time and moment.piece is None
        if window is None and not is_aligned:
            pairs = [self.on_birthdays(pension.column + field, moment.year) for field in (VALUE, TIMED)]
        else:
            sides = enumerate(self._aligned(moment.part) if is_aligned else (self, self))
            younger, older = (
                side._in_window(pension, moment, moment.year + later, window or Window())
                for later, side in sides
            )
            pairs = [*zip(younger, older, strict=True)]
        factor = self._early_increases(pension, moment, force, window)
        part, starts = next_birthday_weight(pension, moment.year, moment.part), self.starts(pension, window)
        if (pension.until_age is not None or pension.age_correction_for) and starts is not None:
            part = where(starts > moment.age, moment.part, part)
        value, timed = (between(*pair, part) for pair in pairs)
        if pension.until_age is not None and moment.piece is None:
            value = value + self._bulge(pension, moment, force) * (pairs[0][0] - pairs[0][1])
        return Annuity(value * factor, timed * factor)

    def _bulge(self, pension: Pension, moment: Moment, force: float) -> float:
        """How far a temporary pension lies above the straight line, for each 1 that it falls in the year.

        The value curves at the force of interest, less the increase. With yearly instalments it is straight.
        """
        part, curve = (
            next_birthday_weight(pension, moment.year, moment.part),
            force - self.increase(pension, moment.age),
        )
        return moment.part * (1.0 - part) * 0.5 * curve * (1.0 - 1.0 / (pension.per_year * pension.per_year))

    def _given_increase(self, pension: Pension) -> float:
        """Returns the member's own increase, or NaN if they have the pension's usual one."""
        return (
            math.nan if pension.member_increase is None else self._member.increases[pension.member_increase]
        )

    def increase(self, pension: Pension, age: float) -> float:
        """The yearly increase of a pension that starts at this age. Under an index it is the mean."""
        of_member, usual = self._given_increase(pension), pension.increase
        if pension.rise is not None:
            usual = mean_increase(self.columns.rises[pension.rise], age - self._clock.today)
        return where(is_nan(of_member), usual, of_member)

    def weight(self, pension: Pension, moment: Moment, window: Window | None, increase: float) -> float:
        """What the value from `at` and its payments must be multiplied by. For most pensions it is 1.

        `increase` is the one that is fixed at this exit, if the pension has such an increase.
        """
        weight, today = weight_of_increase(pension, increase), self._clock.today
        if pension.on_death_while_waiting:
            return weight * (0.5 / pension.per_year) if pension.age_correction_for else weight
        piece = moment.piece or Piece(moment.year, moment.part, moment.part)
        youngest, oldest = moment.year + piece.begin, moment.year + piece.end  # when the pension starts
        if (starts := self.starts(pension, window)) is not None:
            youngest, oldest = (where(starts > moment.age, starts, age) for age in (youngest, oldest))
        if pension.rise is not None:
            indexed: IndexedIncrease = self.columns.rises[pension.rise]
            factor = start_factor(indexed, youngest - today, oldest - today)
            weight = weight * where(is_nan(self._given_increase(pension)), factor, 1.0)
        if pension.age_correction_for:
            gap = self._member.spouse_age - today if pension.age_correction_for == SPOUSE else 0.0
            gap = where(is_nan(gap), 0.0, gap)
            weight = weight * age_lag(youngest + gap, oldest + gap, pension.per_year)
        return weight

    def starts(self, pension: Pension, window: Window | None) -> float | None:
        """The age from which it is paid, if that is not simply the exit."""
        if pension.deferred:
            return self._clock.retirement_age
        return None if window is None or window.start is None else window.rounded(window.start)

    def _early_increases(
        self, pension: Pension, moment: Moment, force: float, window: Window | None
    ) -> float:
        """Returns the factor on a pension whose rises come on the plan's day of increase.

        In a cell, a pension rises on its own anniversary. On the plan's day, each rise comes sooner.
        """
        if self.columns.rises_in is None:
            return 1.0
        rise, per_year = self._clock.today + self.columns.rises_in, pension.per_year
        months = self.columns.months_to_rise
        if pension.on_death_while_waiting:
            share = in_whole_instalments(0.5, per_year)
        elif moment.piece is None:
            share = risen_share(rise - moment.part, per_year, months)
        else:
            share = mean_risen_share(rise, moment.piece, per_year)

        def factor(share: float, age: float) -> float:
            # The late instalments of a year are worth a little less than the early ones.
            return 1.0 + self.increase(pension, age) * (share - force * share * (1.0 - share) / 2.0)

        starts, at_once = self.starts(pension, window), factor(share, moment.age)
        if starts is None:
            return at_once
        return where(
            starts > moment.age, factor(risen_share(rise - starts, per_year, months), starts), at_once
        )
