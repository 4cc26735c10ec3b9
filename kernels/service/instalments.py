"""Counts a pension's instalments, and says which of them have had an increase."""

from typing import Any

from kernels.basis.layout import MONTHS
from kernels.service.clock import Piece
from kernels.vector.data import Table
from kernels.vector.operations import absolute, ceil, clip, divided, floor, fraction, maximum, nearest, where

HAIR = 1e-7  # of an instalment, so that rounding cannot add or drop one


def instalments_due(span: Any, delay: Any, arrears: Any) -> Any:
    """How many fall in `span`, if the first comes after `delay`. The unit of time is one instalment.

    One that falls on the last day is counted only if it is in arrears. It takes floats or whole arrays.
    """
    ahead = span - delay
    return maximum(where(arrears, floor(ahead + HAIR) + 1.0, ceil(ahead - HAIR)), 0.0)


def mean_share_due(soonest: float, latest: float, per_year: float, arrears: float) -> float:
    """The share of a year's instalments that falls in the valuation year in which a pension starts.

    It is the mean over starts that lie evenly between two parts of that year.
    """

    def area(left: float) -> float:
        """∫ floor(m u) du / m, from 0 to the time that is left."""
        count = floor(left * per_year)
        return count * (left - (count + 1.0) / (2.0 * per_year)) / per_year

    return divided(area(1.0 - soonest) - area(1.0 - latest), latest - soonest) + (1.0 - arrears) / per_year


def shares_of_halves(first: float, half: float) -> tuple[float, float]:
    """How much of each half of a year's instalments is among the `first`, if the sum is quadratic in time."""
    second = divided(first * (first - half), 1.0 - half)
    extra_in_first = divided(first * (1.0 - first), half * (1.0 - half))
    has_two = (half > 0.0) & (half < 1.0)
    return where(has_two, second + extra_in_first, first), where(has_two, second, first)


def left_by_calendar(months_left: Table, part: float) -> float:
    """What is left of a year after this part of it, with each month counted as a twelfth.

    The table has the months that are left from each of its days.
    """
    day = part * 365.0
    on_a_day = absolute(day - nearest(day)) < 1e-6
    return where(on_a_day, months_left[clip(nearest(day), 0.0, 365.0)] / 12.0, 1.0 - part)


def risen_share(wait: float, per_year: float, months_to_rise: Table) -> float:
    """The part of a pension's first year that follows the plan's day of increase.

    That day comes `wait` years after the start, or any whole number of years before or after that.
    """
    wait = wait - (ceil(wait) - 1.0)
    instalments = ceil(left_by_calendar(months_to_rise, 1.0 - wait) * per_year - 1e-9)
    return 1.0 - where(per_year >= MONTHS, wait, instalments / per_year)


def in_whole_instalments(share: float, per_year: float) -> float:
    """A mean risen share, less what is lost when an increase must wait for the next instalment."""
    return share * where(per_year >= MONTHS, 1.0, 1.0 - 1.0 / per_year)


def mean_risen_share(rise: float, piece: Piece, per_year: float) -> float:
    """As `risen_share`, for pensions that start all through a piece. They rise at the age `rise`."""
    first = fraction(piece.begin - rise)
    past_the_day = divided(clip(first + piece.length - 1.0, 0.0, 1.0), piece.length)
    return in_whole_instalments(first + piece.length / 2.0 - past_the_day, per_year)
