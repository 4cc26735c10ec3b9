"""The indices, and every rise in the settings, as the rates of each year."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inputs.errors import setting_error
from inputs.settings.rise_forms import is_linked
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import MONTHS, PAST, TIMES
from kernels.service.increases import DAYS, YEARS_BACK, IndexedIncrease
from kernels.service.interest import Interest
from kernels.vector.data import Number, Table
from valuation.basis import interest

_TYPICAL_YEARS = 70


@dataclass(frozen=True)
class Rise:
    """With no index it is the fixed rate `least`, which equals `most`."""

    index: str | None
    share: float = 1.0
    least: float = -np.inf
    most: float = np.inf
    plus: float = 0.0  # added after the limits

    @classmethod
    def of(cls, setting: Any) -> "Rise":
        if not is_linked(setting):
            return cls(None, least=setting, most=setting)
        return cls(**setting)

    @classmethod
    def of_pay(cls, setting: dict[str, Any]) -> "Rise":
        """Without its `plus`, which is one of the tables."""
        return cls.of(setting | {"plus": 0.0})


def typical_pension(age: float, discount: float) -> Floats:
    """The present value of each year's payment of a level pension from this age, on a Gompertz life.

    It serves only to weigh the years in small corrections, so it need not be the plan's own mortality.
    """
    years = np.arange(_TYPICAL_YEARS)
    return np.exp(np.exp((age - 84) / 10) * (1 - np.exp(years / 10))) * discount**years


class Rises:
    """Numbers the rises of a plan. The indices themselves come first, in the order of the settings."""

    def __init__(self, config: Config) -> None:
        self._config, self._indices = config, config.settings.assumptions.indices
        self.each = [Rise(name) for name in self._indices]

    def number(self, setting: Any) -> int:
        rise = Rise.of(setting)
        if rise not in self.each:
            self.each.append(rise)
        return self.each.index(rise)

    def _rates(self, rise: Rise) -> list[float]:
        given = self._indices[rise.index] if rise.index else 0.0
        return given["yearly"] if isinstance(given, dict) else [given]

    def _last_year(self, rise: Rise) -> list[float]:
        """The known rise of the year to the valuation date, if the settings give it."""
        given = self._indices[rise.index] if rise.index else 0.0
        return [given["last_year"]] if isinstance(given, dict) and "last_year" in given else []

    def varies(self, rise: Rise) -> bool:
        # A scenario moves every year but the last, so that one counts even where its rate is the same.
        return len({*self._rates(rise)}) > 1 or bool(self._last_year(rise))

    def meets_a_limit(self, rise: Rise) -> bool:
        """Whether the index passes `least` or `most` as its rate changes from year to year."""
        rates = rise.share * np.array(self._rates(rise) + self._last_year(rise))
        return any(rates.min() < limit < rates.max() for limit in (rise.least, rise.most))

    def years_listed(self, rise: Rise) -> int:
        return len(self._rates(rise))

    def increases(self, rise: Rise, change: Scenario, times: Any) -> Floats:
        """g(t) at these years from the valuation date: the index's rise over the year that ends then."""
        rates = np.take(self._rates(rise), np.arange(TIMES) - PAST, mode="clip")
        rates = rates + change.index_change.get(rise.index or "", 0.0)
        rates[PAST - 1] = next(iter(self._last_year(rise)), rates[PAST - 1])
        self._check(rates, rise, change)
        # An index rises in a year by as much as its mean force, so the year that ends at t blends two.
        forces = np.interp(times + self._config.rolled + (PAST - 1), np.arange(TIMES), np.log1p(rates))
        increases = np.clip(rise.share * np.expm1(forces), rise.least, rise.most) + rise.plus
        self._check(increases, rise, change)
        return increases

    def _check(self, rates: Floats, rise: Rise, change: Scenario) -> None:
        if not -0.5 - 1e-12 <= rates.min() <= rates.max() <= 1:
            moved = rise.index in change.index_change
            cause = f"the scenario {change.name}" if moved else "a share or a plus"
            raise setting_error(
                self._config.source,
                f"assumptions.indices.{rise.index}",
                f"{cause} takes its yearly rise "
                f"outside -50% to 100%. Correct {'index_change' if moved else 'that, or add most'}.",
            )

    def by_month(self, change: Scenario) -> Floats2:
        """For each rise, 1 + the increase that falls due in each month of the time axis."""
        times = np.arange(MONTHS * TIMES) / MONTHS - PAST
        return 1.0 + np.array([self.increases(rise, change, times) for rise in self.each]).reshape(
            -1, len(times)
        )

    def accumulated(self, rise: Rise, change: Scenario) -> Interest:
        """For what grows smoothly, at the increase of each valuation year's last day."""
        return interest.of_discount(
            1.0 / (1.0 + self.increases(rise, change, np.arange(TIMES) + (1.0 - PAST)))
        )

    def of_pensions(self, rise: Rise, change: Scenario, rises_in: float, discount: float) -> IndexedIncrease:
        """`rises_in` is the years to the day on which all pensions rise, or NaN if there is no such day."""
        if not self.varies(rise):
            return IndexedIncrease(Table.of(self.increases(rise, change, np.zeros(PAST + 1))))
        years = np.arange(-YEARS_BACK, self.years_listed(rise) + 3 + _TYPICAL_YEARS)
        typical = typical_pension(self._config.settings.plan.retirement_age, discount)
        factors, means = start_factors(
            self.increases(rise, change, years[:, None] + _first_rises(rises_in)),
            self.increases(rise, change, years + rise_month(rises_in) / MONTHS),
            typical,
        )
        mean = np.take(means, np.arange(2 * PAST + 1) - PAST + YEARS_BACK, mode="clip")
        return IndexedIncrease(
            Table.of(mean), Table.of(np.r_[0.0, np.cumsum(factors - 1.0)]), Number(factors.size)
        )


def rise_month(rises_in: float) -> int:
    """The month of each valuation year in which the pensions of a cell rise."""
    return MONTHS if np.isnan(rises_in) else round(MONTHS * rises_in)


def _first_rises(rises_in: float) -> Floats:
    """For a start on each day of a valuation year, the years from that year's start to the first increase."""
    starts = np.arange(DAYS) / DAYS
    return starts + 1.0 if np.isnan(rises_in) else rises_in + np.floor(starts - rises_in + 1e-9) + 1.0


def start_factors(by_day: Floats2, in_cells: Floats, typical: Floats) -> tuple[Floats2, Floats]:
    """By year and day of the start, a typical pension's true value over its blend of two cells.

    `by_day` has the first increase of each such pension, and `in_cells` that of each year's cell.
    The second result is the mean of the coming increases, by year.
    """

    def value(increases: Floats, of: Any = 1.0) -> Floats:
        level = np.cumprod(1.0 + increases, axis=0) / (1.0 + increases)
        paid, count = level * of, len(level) - len(typical)
        return sum(weight * paid[year : year + count] for year, weight in enumerate(typical)) / level[:count]

    cells, part = value(in_cells)[:, None], np.arange(DAYS) / DAYS
    true = value(by_day)
    return true[:-1] / (cells[:-1] + part * (cells[1:] - cells[:-1])), (value(by_day, by_day) / true).mean(
        axis=1
    )
