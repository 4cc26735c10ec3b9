"""A checked batch of the census, as the arrays that the kernels take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inputs.census.cells import UNKNOWN
from inputs.settings.sections import Settings
from kernels import layout
from kernels.arrays import Floats
from kernels.layout import Lives

Values = Mapping[str, NDArray[Any]]
_NONE, _NO_CODES, _NO_PLACES = np.empty(0), np.empty(0, np.int8), np.empty(0, np.uint32)


@dataclass(frozen=True)
class Members:
    """Lives, with what only the cost methods and the totals need."""

    lives: Lives
    exact_age: Floats
    membership: Floats
    fund: Floats  # empty if nobody has one
    count: Floats  # empty if every row is one member

    def __len__(self) -> int:
        return len(self.exact_age)

    def take(self, rows: NDArray[Any]) -> "Members":
        def picked(column: Any) -> NDArray[Any]:
            return column[rows] if len(column) else column

        *by_row, columns, partners = self.lives
        lives = Lives._make([*map(picked, by_row), columns.take(rows, axis=1), partners])
        return Members(lives, *map(picked, (self.exact_age, self.membership, self.fund, self.count)))

    def years_funded(self, from_hire: bool) -> Floats:
        """Funding of a joint status begins when the last of its active members comes in."""
        lives, field = self.lives, layout.PARTNER_SERVICE if from_hire else layout.PARTNER_MEMBERSHIP
        years = np.minimum(lives.service if from_hire else self.membership, lives.age)
        theirs = np.where(
            lives.partners[:, layout.PARTNER_STATUS] == layout.ACTIVE, lives.partners[:, field], np.inf
        )
        for partner in range(lives.partner_count.max(initial=0)):
            rows = np.flatnonzero(lives.partner_count > partner)
            years[rows] = np.minimum(years[rows], theirs[lives.first_partner[rows] + partner])
        return years

    def scaled(self, per_head: Floats) -> Floats:
        return per_head * self.count if len(self.count) else per_head


def valued_age(age: Floats, settings: Settings) -> Floats:
    rule = settings.assumptions.age_rule
    return age if rule == "exact" else np.floor(age + 0.5 * (rule == "nearest"))


def filled(values: Values, name: str, default: Any) -> Floats:
    """A column with the default in its empty cells, or an empty array if the census lacks it."""
    return np.where(np.isnan(values[name]), default, values[name]) if name in values else _NONE


def retirement_ages(values: Values, settings: Settings) -> NDArray[np.int8]:
    if "retirement_age" not in values:
        return np.full(len(values["age"]), settings.plan.retirement_age, np.int8)
    return filled(values, "retirement_age", settings.plan.retirement_age).astype(np.int8)


def membership(values: Values) -> Floats:
    return filled(values, "membership", values["service"]) if "membership" in values else values["service"]


def _spouses(values: Values, age: Floats, settings: Settings) -> dict[str, NDArray[Any]]:
    if not values.keys() & {"spouse_age", "married", "spouse_sex"}:
        return {"marital": _NO_CODES, "spouse_sex": _NO_CODES, "spouse_age": _NONE}
    sex, unknown = values["sex"], np.full(len(age), UNKNOWN, np.int8)
    given_age = valued_age(values.get("spouse_age", np.full(len(age), np.nan)), settings)
    married, spouse_sex = values.get("married", unknown), values.get("spouse_sex", unknown)
    marital = np.select(
        [(married == 1) | ~np.isnan(given_age), married == 0], [layout.MARRIED, layout.SINGLE], layout.ASSUMED
    )
    assumed_age = age + (2.0 * sex - 1.0) * settings.assumptions.spouse_age_gap
    return {
        "marital": marital.astype(np.int8),
        "spouse_sex": np.where(spouse_sex == UNKNOWN, 1 - sex, spouse_sex),
        "spouse_age": np.where(np.isnan(given_age), assumed_age, given_age),
    }


def _guarantees(values: Values, age: Floats, retirement_age: NDArray[np.int8], settings: Settings) -> Floats:
    """Unless the census says otherwise, a pensioner's guarantee has run since the retirement age."""
    given, planned = values.get("guarantee_years", _NONE), settings.plan.guarantee_years
    in_payment = values["status"] > layout.DEFERRED
    if not planned or not in_payment.any():
        return given
    left = np.clip(retirement_age + planned - age, 0, planned) * (values["status"] == layout.PENSIONER)
    default = np.where(in_payment, left, np.nan)
    return filled(values, "guarantee_years", default) if len(given) else default


def from_values(values: Values, settings: Settings, formula_columns: Sequence[str]) -> Members:
    """Single lives; `joint.attach` adds their partners."""
    age, retirement_age = valued_age(values["age"], settings), retirement_ages(values, settings)
    count, fund = filled(values, "count", 1.0), filled(values, "fund", 0.0)
    defaults: dict[str, NDArray[Any]] = {
        "retirement_age": retirement_age,
        "membership": membership(values),
        "count": count,
        "fund": fund,
    }
    columns = [
        defaults[name] if len(defaults.get(name, ())) else values.get(name, np.full(len(age), np.nan))
        for name in formula_columns
    ]
    lives = Lives(
        status=values["status"],
        sex=values["sex"],
        retirement_age=retirement_age,
        age=age,
        service=values["service"],
        salary=values["salary"],
        pension=values.get("pension", _NONE),
        elapsed=_NONE,
        **_spouses(values, age, settings),
        survivor_fraction=values.get("survivor_fraction", _NONE),
        guarantee=_guarantees(values, age, retirement_age, settings),
        contributions=filled(values, "contributions", 0.0),
        past_pay=values.get("past_pay", _NONE),
        first_partner=_NO_PLACES,
        partner_count=_NO_CODES,
        columns=np.array(columns, float).reshape(len(columns), len(age)),
        partners=np.empty((0, layout.PARTNER_FIELDS)),
    )
    return Members(lives, values["age"], defaults["membership"], fund, count)
