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
    """A yearly rise: `share` × the index's rise, held between `least` and `most`, with `plus` added.

    With no index it is the fixed rate `least`, which equals `most`.
    """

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
        """Returns the rise of pay without its `plus`, which is resolved as a table instead."""
        return cls.of(setting | {"plus": 0.0})


def typical_pension(age: float, discount: float) -> Floats:
    """Returns the present value of each year's payment of a level pension from this age, on a Gompertz life.

    It serves only to weigh the years in small corrections, so it need not be the plan's own mortality.
    """
    years = np.arange(_TYPICAL_YEARS)
    return np.exp(np.exp((age - 84) / 10) * (1 - np.exp(years / 10))) * discount**years


class Rises:
    """Numbers the rises of a plan. The indices themselves come first, in the order of the settings."""

    def __init__(self, config: Config) -> None:
        self._config, self._indices = config, config.settings.assumptions.indices
        self.rises = [Rise(name) for name in self._indices]

    def number(self, setting: Any) -> int:
        """Returns the number of this setting's rise, and adds the rise if it is new."""
        rise = Rise.of(setting)
        if rise not in self.rises:
            self.rises.append(rise)
        return self.rises.index(rise)

    def _rates(self, rise: Rise) -> list[float]:
        index = self._indices[rise.index] if rise.index else 0.0
        return index["yearly"] if isinstance(index, dict) else [index]

    def _last_year(self, rise: Rise) -> list[float]:
        """Returns the known rise of the year to the valuation date, in a list that is empty if not given."""
        index = self._indices[rise.index] if rise.index else 0.0
        return [index["last_year"]] if isinstance(index, dict) and "last_year" in index else []

    def varies(self, rise: Rise) -> bool:
        """Returns whether the rise follows an index whose rate can change from year to year."""
        # A scenario moves every rate except `last_year`, so that one counts even if it equals the others.
        return len({*self._rates(rise)}) > 1 or bool(self._last_year(rise))

    def meets_a_limit(self, rise: Rise) -> bool:
        """Returns whether the index passes `least` or `most` as its rate changes from year to year."""
        rates = rise.share * np.array(self._rates(rise) + self._last_year(rise))
        return any(rates.min() < limit < rates.max() for limit in (rise.least, rise.most))

    def years_listed(self, rise: Rise) -> int:
        return len(self._rates(rise))

    def increases(self, rise: Rise, change: Scenario, times: Any) -> Floats:
        """Returns g(t), the rise over the year that ends at t, at these years from the valuation date."""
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
        """Returns, for each rise, 1 + the increase that falls due in each month of the time axis."""
        times = np.arange(MONTHS * TIMES) / MONTHS - PAST
        return 1.0 + np.array([self.increases(rise, change, times) for rise in self.rises]).reshape(
            -1, len(times)
        )

    def accumulated(self, rise: Rise, change: Scenario) -> Interest:
        """Returns the growth of an amount that follows this rise smoothly, as tables of interest.

        All through a valuation year, it grows at the increase of that year's last day.
        """
        return interest.of_discount(
            1.0 / (1.0 + self.increases(rise, change, np.arange(TIMES) + (1.0 - PAST)))
        )

    def of_pensions(self, rise: Rise, change: Scenario, rises_in: float, discount: float) -> IndexedIncrease:
        """Returns the increases of pensions that follow this rise, and the corrections for their start.

        `rises_in` is the years to the day on which all pensions rise, or NaN if there is no such day.
        """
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
    """Returns the month of each valuation year in which the pensions of a cell rise."""
    return MONTHS if np.isnan(rises_in) else round(MONTHS * rises_in)


def _first_rises(rises_in: float) -> Floats:
    """Returns the years from a valuation year's start to the first increase, for a start on each day."""
    starts = np.arange(DAYS) / DAYS
    return starts + 1.0 if np.isnan(rises_in) else rises_in + np.floor(starts - rises_in + 1e-9) + 1.0


def start_factors(by_day: Floats2, in_cells: Floats, typical: Floats) -> tuple[Floats2, Floats]:
    """Returns a typical pension's true value over its blend of two cells, by the year and day of its start.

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
