"""A synthetic fund whose members leave by known rates. It shares no code with the engine.

Each cause has its own l, which falls in a straight line over each year of age, or of service for withdrawal.
"""

import datetime

import numpy as np
import polars as pl

import valuation
from tests.support import changed, config

START, RETIRES = datetime.date(2024, 12, 31), 58
RATES = {
    "death": lambda age: np.where(age < 45, 0.004, 0.012),
    "withdrawal": lambda service: np.where(service < 3, 0.25, 0.06),
    "disability": lambda age: 0.006 + 0 * age,
    "retirement": lambda age: np.where(age < 52, 0.0, 0.2),
    "pensioner": lambda age: np.where(age < 70, 0.03, 0.09),
    "survivor": lambda age: 0.05 + 0 * age,
    "deferred": lambda age: 0.01 + 0 * age,
    "disabled": lambda age: 0.08 + 0 * age,
}
EARNED = "0.02 * service * final_pay"
SETTINGS = config(
    {"name": "pension", "on": ["retirement", "disability"], "amount": EARNED},
    {"name": "vested", "on": "withdrawal", "form": "deferred_pension", "amount": f"0.3 * {EARNED}"},
    {"name": "grant", "on": "death", "form": "lump_sum", "amount": "pay"},
    assumptions={
        "mortality": {"by_age": {"0": 0.004, "45": 0.012}},
        "withdrawal": {"by_service": {"0": 0.25, "3": 0.06}},
        "disability": 0.006,
        "retirement": {"by_age": {"0": 0.0, "52": 0.2}},
        "pensioner_mortality": {"by_age": {"0": 0.03, "70": 0.09}},
        "spouse_mortality": 0.05,
        "deferred_mortality": 0.01,
        "disabled_mortality": 0.08,
        "pay_rises_on": "04-01",
    },
    plan={"retirement_age": RETIRES, "payments_per_year": 12},
    census={"leavers": "exits"},
    output={"group_by": ["unit"]},
)
_BECOMES = {"withdrawal": "deferred", "disability": "disabled", "retirement": "pensioner"}


def date_at(days):
    """Returns the dates that are these numbers of days after `START`, on a calendar with no 29 February."""
    years, day_of_year = np.divmod(np.asarray(days, int) - 1, 365)
    day = pl.Series(np.datetime64("2001-01-01") + day_of_year.astype("timedelta64[D]"))
    return pl.select(pl.date(pl.Series(START.year + 1 + years), day.dt.month(), day.dt.day())).to_series()


def _leaves(random, rate, origin, begin, years):
    """Draws the day of each life's exit by one cause, or infinity if there is none.

    `rate` is a function of the whole years since the day `origin`.
    """
    exit_day, now = np.full(len(begin), np.inf), np.minimum(begin, 1e6).astype(float)
    for _ in range(years + 1):
        year, part = np.divmod((now - origin) / 365, 1)
        q = np.minimum(rate(year), 1.0)
        at = part + random.random(len(now)) * (1 - q * part) / np.maximum(q, 1e-300)
        exit_day = np.where(
            np.isinf(exit_day) & (at < 1), origin + 365 * (year + np.minimum(at, 1)), exit_day
        )
        now = origin + 365 * (year + 1)
    return exit_day


class Fund:
    """A simulated membership. `multipliers` scale the true rates in `RATES`, by name."""

    def __init__(self, size, seed=0, years=1, pay_rise=0.05, **multipliers):
        random = np.random.default_rng(seed)
        joiners = size * years // 8
        status = random.choice(
            ["active", "pensioner", "survivor", "deferred"], size, p=[0.6, 0.25, 0.1, 0.05]
        )
        status, size = np.r_[status, ["active"] * joiners], size + joiners
        active, paid = status == "active", np.isin(status, ["pensioner", "survivor"])
        enters = np.r_[np.zeros(size - joiners), random.integers(1, 365 * years, joiners)]
        age = np.where(paid, random.uniform(58, 85, size), random.uniform(22, RETIRES - 0.1, size))
        born = enters - np.round(365 * age)
        hired = enters - np.round(365 * (age - 20) * random.random(size) ** 2) * (enters == 0)

        def leaves(name, origin, begin):
            return _leaves(
                random, lambda key: multipliers.get(name, 1.0) * RATES[name](key), origin, begin, years
            )

        causes = np.array(["death", "withdrawal", "disability", "retirement", "retirement"])
        days = [leaves(name, hired if name == "withdrawal" else born, enters) for name in causes[:4]]
        days = np.array([*days, born + 365 * RETIRES])
        left, cause = np.where(active, days.min(axis=0), 0.0), causes[days.argmin(axis=0)]
        then = np.where(active, [_BECOMES.get(reason, "dead") for reason in cause], status)
        died = np.full(size, np.inf)
        for name in ("pensioner", "survivor", "deferred", "disabled"):
            died = np.where(then == name, leaves(name, born, left), died)
        self._rises = 1 + pay_rise + random.normal(0, 0.02, (years + 1, size))
        self._enters, self._active, self._then, self._cause = enters, active, then, cause
        self._left, self._died = np.ceil(left), np.maximum(np.ceil(died), np.ceil(left) + 1)
        self._pay = random.uniform(5e7, 2e8, size)
        self._members = pl.DataFrame(
            {
                "member_id": [f"S{row:07}" for row in range(size)],
                "sex": random.choice(["M", "F"], size),
                "birth_date": date_at(born),
                "hire_date": date_at(hired).set(pl.Series(~active), None),
                "unit": random.choice(["north", "south"], size),
            }
        )

    def census(self, day):
        """Returns the census on this day.

        Each exit so far has a row, beside that of any pension still owed.
        """
        rise_days = 91 + 365 * np.arange(len(self._rises))[:, None]
        pay = self._pay * np.where((rise_days <= day) & (rise_days > self._enters), self._rises, 1).prod(
            axis=0
        )
        has_left, has_died = self._left <= day, self._died <= day
        members = self._members.with_columns(
            status=np.where(has_left, self._then, "active"),
            salary=pay,
            pension=pl.Series(0.2 * self._pay).set(pl.Series(~has_left), None),
        )
        present = members.filter((self._enters <= day) & ~has_died & ~(has_left & (self._then == "dead")))
        ended = members.with_columns(
            status=pl.lit("active"), exit_date=date_at(np.minimum(self._left, day)), exit_reason=self._cause
        )
        dead = members.with_columns(
            exit_date=date_at(np.minimum(self._died, day)), exit_reason=pl.lit("death"), pension=0.0
        )
        return pl.concat(
            [present, ended.filter(self._active & has_left), dead.filter(has_died)], how="diagonal"
        )

    def run(self, folder, day, settings=SETTINGS, **sections):
        """Values the census of this day, and returns the folder of the results."""
        out = folder / f"day-{day:04}"
        valuation.value(self.census(day), changed(settings, **sections), out=out, date=date_at([day])[0])
        return out
