"""When in a year a pension's instalments fall."""

from typing import Any, NamedTuple

import numpy as np

from kernels import arrays
from kernels.arrays import Floats2
from kernels.basis.layout import CONTINUOUS, MONTHS, POWERS, Instalment, Payments, Schedule
from kernels.service.instalments import mean_share_due, shares_of_halves

ON_DEATH = "on death"  # in place of a frequency: one payment, in mid-year
_POINTS_A_MONTH = 3  # of Gauss's quadrature


class Timing(NamedTuple):
    """The fields of a `layout.Form` that time its payments."""

    schedule: int
    arrears: bool
    per_year: float
    steps: int
    first_half: float
    even_start: tuple[float, float]


def per_year(frequency: Any) -> float:
    return CONTINUOUS if isinstance(frequency, str) else float(frequency)


def _instalments(frequency: Any, arrears: bool, woolhouse: bool) -> list[dict[str, float]]:
    """Returns the fields of each `Instalment` in one year of a pension of 1."""
    if frequency == ON_DEATH:
        return [{"moment": 0.5, "size": 1.0, "period": 1.0}]
    if frequency == "continuous":
        points, weights = np.polynomial.legendre.leggauss(_POINTS_A_MONTH)
        period, begins = 1 / MONTHS, np.repeat(np.arange(MONTHS) / MONTHS, _POINTS_A_MONTH)
        moments, sizes = (
            begins + np.tile(points + 1, MONTHS) * period / 2,
            np.tile(weights, MONTHS) * period / 2,
        )
    else:
        period, begins = 1 / frequency, np.arange(frequency) / frequency
        moments, sizes = (np.arange(frequency) + arrears) / frequency, np.full(frequency, period)
    if woolhouse:
        # The same mean time of payment, from the year's two ends: ä − (m−1)/2m in advance.
        late = float((moments * sizes).sum())
        has_weight = [late < 1, late > 0]
        moments, sizes, begins, period = (
            np.array([0.0, 1.0])[has_weight],
            np.array([1 - late, late])[has_weight],
            np.zeros(sum(has_weight)),
            1.0,
        )
    return [
        {
            "moment": moment,
            "size": size,
            "period_begins": begin,
            "period": period,
            "half": moment > 0.5 if arrears else moment >= 0.5,
        }
        for moment, size, begin in zip(moments, sizes, begins, strict=True)
    ]


class Schedules:
    """Numbers each frequency of payment that the plan uses, and lists its instalments."""

    def __init__(self, woolhouse: bool) -> None:
        self._woolhouse = woolhouse
        self._numbers: dict[Any, int] = {}
        self._schedules: list[dict[str, int]] = []
        self._instalments: list[dict[str, float]] = []

    def timing(self, frequency: Any, arrears: bool) -> Timing:
        if frequency not in self._numbers:
            self._numbers[frequency] = len(self._schedules)
            self._schedules += [self._schedule(frequency, late) for late in (False, True)]
        schedule = self._schedules[self._numbers[frequency] + arrears]
        instalments = self._instalments[schedule["first"] : schedule["stop"]]
        first_half = round(
            sum(instalment["size"] for instalment in instalments if not instalment.get("half")), 14
        )
        steps = int(min(per_year(frequency), MONTHS))
        even_start = shares_of_halves(mean_share_due(0.0, 1.0, per_year(frequency), arrears), first_half)
        return Timing(self._numbers[frequency], arrears, per_year(frequency), steps, first_half, even_start)

    def _schedule(self, frequency: Any, arrears: bool) -> dict[str, int]:
        first = len(self._instalments)
        self._instalments += _instalments(frequency, arrears, woolhouse=False)
        exact = {"exact_first": first, "exact_stop": len(self._instalments)}
        if self._woolhouse:
            first = len(self._instalments)
            self._instalments += _instalments(frequency, arrears, woolhouse=True)
        return {"first": first, "stop": len(self._instalments), **exact}

    def payments(self, discount: Floats2) -> Payments:
        """Returns all the instalments, discounted and added up. `discount` has a row for each basis."""
        instalments = arrays.many(Instalment, self._instalments)
        discounted = instalments["size"][:, None] * discount[:, None] ** instalments["moment"][:, None]
        moments = np.zeros((len(self._schedules), 2, 2, POWERS))
        discounted_moments = np.zeros((len(discount), *moments.shape, discount.shape[1]))
        for number, exact, half in np.ndindex(moments.shape[:3]):
            first, stop = (self._schedules[number]["exact_" * exact + end] for end in ("first", "stop"))
            in_half = first + np.flatnonzero(instalments["half"][first:stop] == half)
            for power in range(POWERS):
                weights = instalments["moment"][in_half] ** power
                moments[number, exact, half, power] = (instalments["size"][in_half] * weights).sum()
                discounted_moments[:, number, exact, half, power] = (
                    discounted[:, in_half] * weights[:, None]
                ).sum(axis=1)
        schedules = arrays.many(Schedule, self._schedules)
        return Payments(schedules, instalments, discount, discounted, moments, discounted_moments)
