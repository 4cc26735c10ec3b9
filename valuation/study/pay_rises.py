"""Sets each member's rise in pay over a year of the study against the rise that was assumed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.basis import layout
from valuation.study import cells
from valuation.study.cells import Cells
from valuation.study.run import Run

_WEEK = 7 / 365


@dataclass
class PayRises:
    """The sums that the interval of the pay rises needs. A member counts once for each year of the study."""

    rises: float = 0.0
    # The sums of actual², actual × expected and expected².
    products: Floats = field(default_factory=lambda: np.zeros(3))
    # The least and the most that the expected rises could add up to, if all pay rose once a year on a day
    # that the settings do not give.
    least: float = 0.0
    most: float = 0.0

    def add(
        self, run: Run, years: float, pay_then: Floats, growth: Floats, weight: Floats, study: Cells
    ) -> None:
        """Adds the actual and expected rises of the last `years` to the study's cells and to these sums.

        `pay_then` is each row's pay at the start of that time, and `growth` is the factor by which it was
        expected to grow. Either may be NaN.
        """
        pay = salary_of(run)
        rows = np.flatnonzero((pay_then > 0) & (pay > 0) & np.isfinite(growth))
        actual, expected, heads = pay[rows] / pay_then[rows] - 1.0, growth[rows] - 1.0, run.heads[rows]
        age, service = (
            np.maximum(run.rows[name].to_numpy()[rows] - years, 0.0) for name in ("age", "service")
        )
        study.add(
            cells.of_cause(
                cells.keyed(run.rows[rows], run.status[rows], age, service),
                cells.PAY_RISE,
                exposure=heads * years,
                actual=heads * actual,
                expected=heads * expected,
                actual_liability=weight[rows] * actual,
                expected_liability=weight[rows] * expected,
            )
        )
        self.rises += len(rows)
        self.products += [heads**2 @ product for product in (actual**2, actual * expected, expected**2)]
        is_exact = run.config.settings.assumptions.pay_rises_on or (
            round(years) and abs(years - round(years)) < _WEEK
        )
        self.least += heads @ expected * (1.0 if is_exact else math.floor(years) / years)
        self.most += heads @ expected * (1.0 if is_exact else math.ceil(years) / years)


def salary_of(run: Run) -> Floats:
    """Returns each row's salary for one head, or NaN for a member who is not active."""
    return np.where(run.status == layout.ACTIVE, run.rows["salary"].to_numpy(), np.nan)


def mean_rise(rises: Any, exposure: Any, years: float) -> Any:
    """Returns the mean rise in a year, or over the whole study if that is shorter.

    In a short study, one yearly rise would look huge if it were scaled up to a year.
    """
    return rises / exposure * min(years, 1.0)
