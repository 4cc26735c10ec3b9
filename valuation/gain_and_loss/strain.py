"""What each member is worth if they stay through a period, and what each cause of exit is expected to cost.

All values are at the period's start. U is the member's al, and the normal costs of the period. Each cause j
has the chance q_j, and its exits are worth W_j. Then a member who stays is worth

    S = (U − Σ W_j) / (1 − Σ q_j)

and the basis expects each cause to release q_j S − W_j. An exit that is worth X releases S − X.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import MONTHS, NONE
from kernels.service import period as kernel
from kernels.service.instalments import HAIR
from kernels.service.sums import Wanted
from valuation.basis import interest
from valuation.gain_and_loss import exits
from valuation.pricing import exposure, period
from valuation.pricing.cost_methods import ratio
from valuation.pricing.lives import Members
from valuation.pricing.model import Model

# The figures of each row of a batch, for all the members that the row stands for. A row that is not valued
# has 0.
FIGURES = (
    "staying",  # S
    "staying_paid",  # the part of S that is paid within the period
    "leaving",  # the sum of the q_j
    "retiring",  # the chance of reaching the retirement age within the period
    "exit_time",
    "exit_value",  # the value of the lump sum on the actual exit, and of the old pension until then
    "estimated",  # that lump sum, if it is estimated from the plan's formulas
    "spouse_chance",  # the chance that a pensioner lives, and their known spouse dies
    "spouse_strain",  # what a pensioner whose spouse lives is worth beyond S
)
_CERTAIN = 1e9  # a multiplier that raises any rate of mortality to 1


@dataclass(frozen=True)
class Actual:
    """What happened to each row. `time` and `paid` are NaN where they are not known."""

    cause: Any
    time: Floats
    paid: Floats


@dataclass(frozen=True)
class _Exits:
    """The expected exits of one head: q_j in `chance` and W_j in `value`, each by cause and row."""

    chance: Floats
    value: Floats
    paid: Floats  # the part of all causes' value that is paid within the period

    def staying(self, whole: Floats) -> Floats:
        """Returns S, where `whole` is U. If nobody can stay, S is U, and the causes share the whole of U."""
        stays = 1.0 - self.chance.sum(axis=0)
        return np.where(stays > 1e-9, ratio(whole - self.value.sum(axis=0), stays), whole)


def no_totals() -> Floats:
    return np.zeros((2, layout.CHILD + 1, layout.CAUSES))


class Strains:
    """Finds S and the expected and actual exits, on one basis and for a period of `years`."""

    def __init__(self, model: Model, years: float) -> None:
        self._model, self._years = model, years

    @functools.cached_property
    def _dying(self) -> Model:
        """Returns the model in which every pensioner dies within a year."""
        certain = dict.fromkeys((layout.PENSIONER_MORTALITY, layout.DISABLED_MORTALITY), _CERTAIN)
        return Model(dataclasses.replace(self._model.config, multipliers=certain), self._model.resolved.shape)

    def _discount(self, times: Any) -> Floats:
        return interest.discount_at(self._model.engine.discount, times)

    def _until_death(self, members: Members, time: Floats) -> Floats:
        """Returns the value of the instalments that a pensioner receives before dying at this time."""
        years, mean_time = period.years_paid(self._model, members.lives, time, time * MONTHS)
        return members.lives.pension * years * self._discount(mean_time)

    def _after_death(self, members: Members) -> tuple[Floats, Floats]:
        """Returns the payments that continue after a pensioner's death in the period, such as to a spouse.

        The first array is the value of those that fall after the period. The second is their yearly rate.
        """
        lives, after_period, rate = members.lives, np.zeros(len(members)), np.zeros(len(members))
        goes_on = self._model.pays_spouses or len(lives.guarantee) or len(lives.partners)
        if goes_on and len(rows := np.flatnonzero(lives.status < layout.SURVIVOR)):
            lives = members.take(rows).lives
            term = lives.term if len(lives.term) else np.full(len(rows), np.nan)
            for_life, one_year, two_years = (
                self._dying.engine.sums(limited, Wanted()).value[0]
                for limited in (lives, *(lives._replace(term=np.fmin(term, years)) for years in (1.0, 2.0)))
            )
            rate[rows] = two_years - one_year
            after_period[rows] = np.maximum(for_life - one_year - (self._years - 1.0) * rate[rows], 0.0)
        return after_period, rate

    def _lump_sums(self, members: Members, cause: Any, time: Floats) -> Floats:
        """Returns the lump sum that the plan would pay to one head, on an exit by this cause at this time."""
        model, lives = self._model, members.lives
        if len(lives.age) and lives.status.min() > layout.DEFERRED:
            if model.settings.plan.death_grant is None:
                return np.zeros(len(members))
        elif len(lives.age):
            lives = period.within(model, lives, time, self._years)
        return np.nan_to_num(model.engine.run_on_lives(kernel.lump_sums, lives, cause=cause)["amount"])

    def _of_pensions(self, members: Members) -> _Exits:
        """Returns the expected exits of members in payment.

        Their only exit is death, in the period's middle.
        """
        chance, value = np.zeros((2, layout.CAUSES, len(members)))
        middle = np.full(len(members), self._years / 2)
        chance[layout.DEATH] = dies = exposure.chance_of_death(self._model.engine, members, self._years)
        after_period, rate = self._after_death(members)
        grant = self._lump_sums(members, np.zeros(len(members)), middle) * self._discount(middle)
        paid = self._until_death(members, middle) + rate * middle + grant
        value[layout.DEATH] = dies * (after_period + paid)
        return _Exits(chance, value, dies * paid)

    def _of_careers(self, members: Members, paid: Floats) -> _Exits:
        """Returns the expected exits before the retirement age, of active and deferred members."""
        early_exits = self._model.engine.run_on_lives(kernel.early_exits, members.lives, self._years)
        chance, value = (
            np.array([early_exits[f"{name} {cause}"] for cause in range(layout.CAUSES)])
            for name in ("chance", "value")
        )
        return _Exits(chance, value, paid)

    def _of_spouses(self, members: Members, staying: Floats) -> tuple[Floats, Floats]:
        """Returns the chance that each pensioner's known spouse dies in the period, and the strain if not.

        The strain is what the pensioner is worth beyond S if the spouse lives.
        """
        lives, chance, strain = members.lives, np.zeros(len(members)), np.zeros(len(members))
        age = lives.spouse_age if len(lives.spouse_age) else np.full(len(members), np.nan)
        is_known = ~np.isnan(age) | (lives.married == 1 if len(lives.married) else False)
        rows = np.flatnonzero(is_known & (lives.status < layout.SURVIVOR) & self._model.pays_spouses)
        if not len(rows):
            return chance, strain
        couples, size = members.take(rows), len(rows)
        single = couples.replaced(spouse_age=np.full(size, np.nan), married=np.zeros(size, np.int8))
        alone = self._of_pensions(single).staying(self._model.engine.sums(single.lives, Wanted()).value[0])
        lives, gap = couples.lives, self._model.settings.assumptions.spouse_age_gap
        sex = (
            np.where(lives.spouse_sex == NONE, 1 - lives.sex, lives.spouse_sex)
            if len(lives.spouse_sex)
            else 1 - lives.sex
        )
        spouses = couples.replaced(
            status=np.full(size, layout.SURVIVOR),
            sex=sex,
            age=np.where(
                np.isnan(age[rows]), np.maximum(lives.age + (2 * lives.sex - 1) * gap, 0.0), age[rows]
            ),
            service=np.zeros(size),
        )
        is_paid = staying[rows] - alone > 1e-9 * staying[rows]
        chance[rows] = exposure.chance_of_death(self._model.engine, spouses, self._years) * is_paid
        strain[rows] = ratio(chance[rows], 1.0 - chance[rows]) * (staying[rows] - alone)
        return chance, strain

    def _real_exits(self, members: Members, actual: Actual, in_payment: bool) -> dict[str, Floats]:
        """Returns the figures `exit_time`, `exit_value` and `estimated` of the actual exits."""
        lives, heads = members.lives, members.scaled(np.ones(len(members)))
        to_retirement = np.full(len(members), np.inf) if in_payment else lives.retirement_age - lives.age
        time = np.maximum(exits.time_of(actual.time, actual.cause, to_retirement, 0.0, self._years), 0.0)
        estimated = np.zeros(len(members))
        rows = np.flatnonzero((actual.cause != NONE) & (actual.cause < layout.CAUSES) & np.isnan(actual.paid))
        estimated[rows] = heads[rows] * self._lump_sums(members.take(rows), actual.cause[rows], time[rows])
        value = (np.nan_to_num(actual.paid) + estimated) * self._discount(time)
        value += heads * self._until_death(members, time) if in_payment else 0.0
        return {"exit_time": time, "exit_value": value, "estimated": estimated}

    def of_batch(
        self, members: Members, al: Floats, expected: period.Expected, actual: Actual
    ) -> tuple[dict[str, Floats], Floats]:
        """Returns the FIGURES, and the totals of q_j and of q_j S − W_j, each by status and cause."""
        by_row = {name: np.zeros(len(members)) for name in FIGURES}
        totals = no_totals()
        for in_payment in (False, True):
            rows = np.flatnonzero((members.lives.status > layout.DEFERRED) == in_payment)
            if not len(rows):
                continue
            selected = members.take(rows)
            heads, lives = selected.scaled(np.ones(len(rows))), selected.lives
            leaving = (
                self._of_pensions(selected)
                if in_payment
                else self._of_careers(selected, expected.on_early_exits[rows] / heads)
            )
            stays = 1.0 - leaving.chance.sum(axis=0)
            staying = leaving.staying((al + expected.normal_cost_value)[rows] / heads)
            paid = ratio(expected.payments_value[rows] / heads - leaving.paid, stays * (stays > 1e-9))
            figures = {"staying": staying, "staying_paid": paid, "leaving": 1.0 - stays}
            if in_payment:
                figures |= zip(
                    ("spouse_chance", "spouse_strain"), self._of_spouses(selected, staying), strict=True
                )
                figures["spouse_chance"] *= stays
            else:
                retires, has_left = lives.retirement_age - lives.age, actual.cause[rows] == layout.RETIREMENT
                figures["retiring"] = stays * (retires < self._years + np.where(has_left, HAIR, -HAIR))
            for name, column in figures.items():
                by_row[name][rows] = heads * column
            happened = Actual(actual.cause[rows], actual.time[rows], actual.paid[rows])
            for name, column in self._real_exits(selected, happened, in_payment).items():
                by_row[name][rows] = column
            for total, by_cause in zip(
                totals, (leaving.chance, leaving.chance * staying - leaving.value), strict=True
            ):
                total += np.column_stack(
                    [np.bincount(lives.status, heads * of_cause, len(total)) for of_cause in by_cause]
                )
        return by_row, totals
