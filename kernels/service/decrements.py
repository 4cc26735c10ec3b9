"""The chance of each exit from service, over a piece of a year. Nothing here knows the causes by name."""

from collections.abc import Sequence
from typing import NamedTuple

from kernels.basis import faults
from kernels.basis.layout import MID_YEAR, PAST
from kernels.service.clock import AFTER, BEFORE, Clock, Piece
from kernels.service.formulas import Formula, Formulas, Grid
from kernels.service.pieces import Cuts
from kernels.vector.data import Table
from kernels.vector.operations import divided, flagged, maximum, minimum, times, where

_NOBODY = 1e-12  # what rounding leaves of a service table's last lives


class Decrement(NamedTuple):
    """One cause of exit. Its yearly rates come from a table, or else from a formula."""

    cause: int
    table: Grid | None = None
    trend: Table | None = None  # the factor on a generational table, by age and time
    formula: Formula | None = None
    multiplier: float = 1.0  # of the formula
    by_service: bool = False  # a rate holds between anniversaries of hire, not between birthdays
    timing: int = MID_YEAR
    cuts: Cuts = Cuts()  # where its formula steps, if it is timed at the start or the end


def yearly_rate(
    decrement: Decrement, clock: Clock, year: float, before_anniversary: bool, formulas: Formulas
) -> float:
    """The rate q for a whole year, at most 1."""
    table, owner = decrement.table, faults.of_rate(decrement.cause)
    if table is None:
        rate = formulas.value(decrement.formula)
        rate = where((rate < 0.0) | (rate > 1.0), faults.fault(faults.IMPOSSIBLE_RATE), rate)
        return minimum(flagged(rate, faults.context(owner, year)) * decrement.multiplier, 1.0)
    rate = table.rates[clock.hire_row(before_anniversary) if table.is_select else 0, year]
    if decrement.trend is not None:
        time, early = year - clock.year_today + PAST, clock.today - clock.year_today
        later, earlier = decrement.trend[year, time], decrement.trend[year, time - 1.0]
        rate = rate * (later + early * (earlier - later))
    return minimum(rate, 1.0)


def rate_over(rate: float, since: float, length: float) -> float:
    """Returns the chance of leaving within `length`, once the part `since` of the rate's year has passed.

    It is q × length / (1 − q × since), which follows from an l that is linear over the rate's own year.
    """
    return divided(times(rate, length), 1.0 - rate * since)


def combined_rate(first: float, second: float) -> float:
    """The rate over two stretches of time, one after the other."""
    return first + (1.0 - first) * second


def rate_in(decrement: Decrement, clock: Clock, piece: Piece, formulas: Formulas) -> float:
    """The independent rate q′ over a piece."""
    before, after = (yearly_rate(decrement, clock, piece.year, side, formulas) for side in (True, False))
    return rate_from(decrement, clock, piece, before, after)


def rate_from(decrement: Decrement, clock: Clock, piece: Piece, before: float, after: float) -> float:
    """q′ over a piece, from the yearly rates before the anniversary of hire and after it."""
    if not decrement.by_service:
        return rate_over(before, piece.begin, piece.length)
    turn = clock.anniversary
    since = piece.begin + 1.0 - turn
    if piece.side in (BEFORE, AFTER):
        return rate_over(before, since, piece.length) if piece.side == BEFORE else after * piece.length
    split = minimum(maximum(turn, piece.begin), piece.end)
    first = rate_over(before, since, split - piece.begin)
    return combined_rate(first, rate_over(after, maximum(piece.begin - turn, 0.0), piece.end - split))


def _exposure(others: Sequence[float]) -> float:
    """∫₀¹ Π (1 − s q′) ds, by multiplying the product out into powers of s."""
    coefficients = [1.0]
    for rate in others:
        pairs = zip([*coefficients, 0.0], [0.0, *coefficients], strict=True)
        coefficients = [same + rate * lower for same, lower in pairs]
    return sum(coefficient * ((-1) ** power / (power + 1)) for power, coefficient in enumerate(coefficients))


def compete(rates: Sequence[float], in_service: float) -> tuple[list[float], float]:
    """The chance of leaving by each cause, and of staying, from the independent rates of any number.

    q^j = q′_j ∫₀¹ Π_(k≠j) (1 − s q′_k) ds        p = Π (1 − q′)
    """
    leaving, staying = [], 1.0
    for cause, rate in enumerate(rates):
        leaving.append(times(rate * _exposure([*rates[:cause], *rates[cause + 1 :]]), in_service))
        staying = staying * (1.0 - rate)
    return leaving, times(staying, in_service)


def leave_by_table(
    rates: Sequence[float], all_exits: float, opens: float, length: float, opening: float, in_service: float
) -> tuple[list[float], float]:
    """As `compete`, for a service table. Its rates are already dependent, and its l is linear in the year.

    `opening` is the chance of being in service at the part `opens`, from which the year is walked.
    """
    exposed = where(in_service != 0.0, opening, 0.0)
    leaving = [times(divided(rate * length, 1.0 - all_exits * opens), exposed) for rate in rates]
    staying = in_service - sum(leaving)
    return leaving, where(staying < _NOBODY * opening, 0.0, staying)
