"""Cuts each year of a member's age into pieces, within which no rate or formula steps."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kernels.service.clock import AFTER, BEFORE, INSTANT, Clock, Piece, snapped
from kernels.service.formulas import Formula, Formulas, Names
from kernels.vector.control import each_stretch, when
from kernels.vector.operations import divided, floor, fraction, minimum, no, where

State = TypeVar("State")
NEW_HIRE = 2.0  # years of service
NEW_HIRE_CUTS = 4  # in a year, at most


class Crossing(NamedTuple):
    """Something steps when a quantity rises to a mark. For a rule of 80 they are age + service, and 80."""

    quantity: Formula
    speed: Formula  # its rise in a year, which holds until the next cut
    mark: Formula  # the next one above it, or infinity


class Cuts(NamedTuple):
    """Where a year is cut. Every birthday is a cut already."""

    crossings: tuple[Crossing, ...] = ()
    at_anniversaries: bool = False  # every anniversary of hire
    corners: tuple[float, ...] = ()  # years from the start, where the share that is earned has a corner
    most_pieces: float = 1.0  # in a year


class Year(NamedTuple):
    whole: Piece  # the part of a year of age that lies between the start and retirement
    is_regular: bool  # it is a full year, and has no cut but those of `at_anniversaries`


def years_to_cross(crossing: Crossing, formulas: Formulas) -> float:
    """(mark − quantity) / speed. A quantity that is not rising takes longer than any career."""
    quantity, speed, mark = map(formulas.value, crossing)
    return (mark - quantity) * divided(1.0, speed)


class Pieces:
    """One member's years, cut where these cuts fall for them."""

    def __init__(self, cuts: Cuts, clock: Clock, names_in: Callable[[Piece], Names]) -> None:
        self._cuts, self._clock, self._names_in = cuts, clock, names_in

    def _is_cut_for_attribution(self, *spans: float) -> bool:
        """Whether the member needs the extra cuts that make the earned share accurate.

        They are not made if these ages are whole, so that the textbook's figures hold. Nor are they made in
        a walk from the age at entry, which does not ask for that share.
        """
        has_part = sum(map(fraction, spans)) > 0.0
        return bool(self._cuts.corners) and has_part & (self._clock.start >= self._clock.today)

    def _next_for_attribution(self, age: float) -> float:
        """The next age at which a cut keeps the share that is earned nearly straight within each piece.

        That share has corners. For a new hire it also falls steeply at first, so those years are cut finely.
        """
        clock, service = self._clock, age - self._clock.hired
        quarter, half = (floor(service * cuts + 1.0) * (1.0 / cuts) for cuts in (NEW_HIRE_CUTS, 2.0))
        is_new = (service < NEW_HIRE) & self._is_cut_for_attribution(clock.start, clock.hired)
        cut = where(is_new, clock.hired + where(service < 1.0, quarter, half), math.inf)
        for corner in self._cuts.corners:
            is_ahead = (clock.start + corner > age) & self._is_cut_for_attribution(clock.start)
            cut = where(is_ahead, minimum(cut, clock.start + corner), cut)
        return cut

    def _may_be_cut_for_attribution(self, year: float) -> bool:
        """Whether this year can hold one of those cuts. It is a quick test, since every year makes it."""
        clock = self._clock
        is_near = year < clock.hired + NEW_HIRE
        for corner in self._cuts.corners:
            is_near |= floor(clock.start + corner) == year
        return is_near & self._is_cut_for_attribution(clock.start, clock.hired)

    def _next_step(self, year: float, part: float) -> float:
        """The first part of the year after this one at which something steps, or else 1."""
        soon, step = part + INSTANT, 1.0
        # An instant later, whatever steps at `part` has its new value.
        formulas = Formulas(self._names_in(Piece(year, part, soon + INSTANT)))
        for crossing in self._cuts.crossings:
            step = minimum(step, soon + years_to_cross(crossing, formulas))
        return where(step < 1.0 - INSTANT, snapped(step), 1.0)

    def _next_cut(self, year: float, part: float) -> float:
        cut, anniversary = self._next_step(year, part), self._clock.anniversary
        cut = minimum(cut, self._next_for_attribution(year + part + INSTANT) - year)
        if self._cuts.at_anniversaries:
            cut = where(anniversary > part + INSTANT, minimum(cut, anniversary), cut)
        return cut

    def _has_own_steps(self, year: float) -> bool:
        if not self._cuts.at_anniversaries:
            return self._next_step(year, 0.0) < 1.0
        anniversary = self._clock.anniversary
        return (self._next_step(year, 0.0) < anniversary) | (self._next_step(year, anniversary) < 1.0)

    def through_year(self, age: float, step: Callable[[Year, State], State], state: State) -> State:
        """Take the step over this year of age.

        Most years are regular. Their pieces are known in advance, so much of their work is done only once.
        """
        clock, whole = self._clock, self._clock.in_service(age)
        irregular = (age == clock.first_year) | (whole.end < 1.0) | self._has_own_steps(age)
        irregular |= self._may_be_cut_for_attribution(age)
        has_time = clock.retires_on_birthday or whole.end > whole.begin
        state = when(irregular & has_time, lambda state: step(Year(whole, False), state), state)
        return when(no(irregular), lambda state: step(Year(Piece(age, 0.0, 1.0), True), state), state)

    def through_pieces(self, year: Year, step: Callable[[Piece, State], State], state: State) -> State:
        """Take the step over each piece of the year."""
        cuts, whole, anniversary = self._cuts, year.whole, self._clock.anniversary
        if not year.is_regular and (cuts.crossings or cuts.at_anniversaries or cuts.corners):
            return each_stretch(
                (whole.begin, whole.end),
                lambda part: self._next_cut(whole.year, part),
                cuts.most_pieces,
                lambda begin, end, state: step(Piece(whole.year, begin, end), state),
                state,
            )
        if not cuts.at_anniversaries:
            return step(whole, state)
        state = step(Piece(whole.year, 0.0, anniversary, BEFORE), state)
        return when(
            anniversary < 1.0, lambda state: step(Piece(whole.year, anniversary, 1.0, AFTER), state), state
        )
