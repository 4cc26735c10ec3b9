"""Splits the movement's leavers, status_changes and other by the cause of the gain or loss.

`strain.py` has the formulas. Here they are added up at the period's end. A loss is positive.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from inputs.causes import REASONS
from inputs.census.leavers import COLUMNS
from inputs.files import dates
from inputs.settings.sections import Settings
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import MONTHS, NONE
from kernels.service.instalments import instalments_due
from valuation.basis import interest
from valuation.basis.instalments import per_year
from valuation.gain_and_loss.exits import STATUS_AFTER
from valuation.runs.stored import heads_of

CAUSES = (
    "withdrawal",
    "retirement",
    "disability",
    "death_in_service",
    "pensioner_death",
    "spouse_death",
    "deferred_retirement",
    "deferred_death",
    "redundancy",
    "transfer",
    "unknown",
)
# The lines after the causes. The movement has the expected payments, and the causes have the actual ones, so
# `benefit_payments` is the difference.
_BALANCING_LINES = ("benefit_payments", "other")
# By status.
_DEATHS = ("death_in_service", "deferred_death", *["pensioner_death"] * 2, "spouse_death", "pensioner_death")


def _name(status: int, reason: str) -> str:
    """Returns the name among CAUSES for an exit from this status, for this reason."""
    if reason == "death":
        return _DEATHS[status]
    return "deferred_retirement" if (status, reason) == (layout.DEFERRED, "retirement") else reason


# The place among CAUSES, by status and reason.
_PLACES = np.array(
    [[CAUSES.index(_name(status, reason)) for reason in REASONS] for status in range(len(_DEATHS))]
)
_SPOUSES = CAUSES.index("spouse_death")


def _has_spouse(census: pl.DataFrame) -> Any:
    """Returns whether each member has a spouse, or True for all if the census has no column about spouses."""
    tests = {
        "spouse_age": pl.col("spouse_age").is_not_null(),
        "married": pl.col("married").cast(pl.String) == "1",
    }
    available = [test for name, test in tests.items() if name in census.columns]
    return (
        census.select(pl.any_horizontal(available).fill_null(False)).to_series().to_numpy()
        if available
        else True
    )


class Causes:
    """Adds up the gain or loss by cause, as the movement is passed to it slice by slice."""

    def __init__(self, old: Settings, new: Settings, discount: Floats, expected: Floats) -> None:
        """Starts from the expected totals by status and cause, which `Strains.of_batch` returns."""
        self._first, self._new, self._discount = old.valuation_date, new, discount
        self._years = dates.years_until(new.valuation_date, old.valuation_date)
        self._growth = 1.0 / float(interest.discount_at(discount, self._years))
        names = "actual", "expected", "amount", "paid", "estimated_paid"
        self._sums = {name: np.zeros(len(CAUSES)) for name in names}
        self._payments = self._whole = 0.0
        self._add(
            _PLACES[:, : layout.CAUSES].ravel(),
            expected=expected[0].ravel(),
            amount=self._growth * expected[1].ravel(),
        )

    def _add(self, places: Any, **columns: Any) -> None:
        for name, column in columns.items():
            self._sums[name] += np.bincount(places, column, len(CAUSES))

    def _to_end(self, times: Floats) -> Floats:
        """Returns the value at the period's end of 1 paid at each of these times."""
        return self._growth * interest.discount_at(self._discount, times)

    def _new_pensions(self, later: pl.DataFrame, since: Floats) -> Floats:
        """Returns an estimate of what each new pension has paid since the exit, with interest.

        `since` is the time of each exit, in years from the period's start.
        """
        if "pension" not in later.columns:
            return np.zeros(len(later))
        plan, years = self._new.plan, self._years - since
        if "pension_start_date" in later.columns:
            frequency, arrears = per_year(plan.payments_per_year), plan.payment_timing == "arrears"
            months = dates.months_since(later["pension_start_date"], self._new.valuation_date)
            counted = instalments_due(months * frequency / MONTHS, 1.0 * arrears, arrears) / frequency
            years = np.where(months / MONTHS <= self._years, counted, years)
        yearly = later["pension"].fill_null(0.0).to_numpy() * heads_of(later)
        return yearly * years * self._to_end((since + self._years) / 2)

    def add(
        self, earlier: Mapping[str, Any], later: pl.DataFrame, new_status: Any, remainder: Floats
    ) -> None:
        """Adds one slice of members.

        `then` has their figures from the earlier run, and `later` their rows of the later census. `remainder`
        is the part of each member's movement that the other lines do not explain.
        """
        growth, status, cause = self._growth, earlier["status"], earlier["cause"].astype(np.intp)
        is_member, has_left = status != NONE, cause != NONE
        self._whole += remainder[is_member].sum()
        expected_paid = growth * earlier["payments_value"]
        # The closing al on the old basis, less the value of a member who stays.
        beyond_staying = (
            remainder
            + growth * (earlier["al"] + earlier["normal_cost_value"] - earlier["staying"])
            - expected_paid
        )

        rows = np.flatnonzero(has_left)
        paid, drawing = growth * earlier["exit_value"][rows], new_status[rows] > layout.DEFERRED
        paid[drawing] += self._new_pensions(later[rows[drawing]], earlier["exit_time"][rows[drawing]])
        places, died = (
            _PLACES[status[rows], cause[rows]],
            earlier["died"][rows] * np.isin(cause[rows], [*STATUS_AFTER]) > 0,
        )
        # For one who left service and then died, it is the death that releases the liability.
        deaths = _PLACES[[STATUS_AFTER[exit_cause] for exit_cause in cause[rows][died]], layout.DEATH]
        self._add(deaths, amount=(beyond_staying[rows] + paid)[died])
        self._add(
            places,
            actual=earlier["heads"][rows],
            amount=(beyond_staying[rows] + paid) * ~died,
            paid=np.nan_to_num(earlier["paid"][rows]),
            estimated_paid=earlier["estimated"][rows],
        )
        self._payments += expected_paid.sum() - paid.sum()

        due = np.flatnonzero(earlier["retiring"])
        late = ~has_left[due]
        self._add(
            _PLACES[status[due], layout.RETIREMENT],
            expected=earlier["retiring"][due],
            amount=beyond_staying[due] * late,
        )
        stayers_paid = growth * earlier["staying_paid"] * (~has_left & (earlier["retiring"] == 0))
        self._payments -= stayers_paid.sum()

        is_alone = np.zeros(len(status), bool)
        is_alone[: len(later)] = np.logical_not(_has_spouse(later))
        widowed, married = (
            ~has_left & (earlier["spouse_chance"] > 0) & in_state for in_state in (is_alone, ~is_alone)
        )
        self._sums["actual"][_SPOUSES] += earlier["heads"][widowed].sum()
        self._sums["expected"][_SPOUSES] += earlier["spouse_chance"].sum()
        self._sums["amount"][_SPOUSES] += (beyond_staying + stayers_paid)[widowed].sum()
        self._sums["amount"][_SPOUSES] += growth * earlier["spouse_strain"][married].sum()

    def add_other_exits(self, records: pl.DataFrame) -> None:
        """Adds the period's payments on exits that are not an earlier member's, such as a joiner's."""
        day, reason, paid = (records[name] for name in COLUMNS)
        amounts = paid.to_numpy() * self._to_end(-dates.years_since(day, self._first))
        causes = reason.replace_strict(REASONS, range(len(REASONS)), return_dtype=pl.Int64).to_numpy()
        status = np.where(
            causes == layout.DEATH, records["row_status"].fill_null(0).to_numpy(), layout.ACTIVE
        )
        self._add(_PLACES[status, causes], amount=amounts, paid=paid.to_numpy())
        self._payments -= amounts.sum()

    def frame(self) -> pl.DataFrame:
        """Returns movement_causes.parquet. Its line `other` is what no cause explains."""
        other = self._whole - self._payments - self._sums["amount"].sum()
        balancing = {"amount": [self._payments, other]}
        columns = {
            name: np.r_[by_cause, balancing.get(name, [0.0, 0.0])] + 0.0
            for name, by_cause in self._sums.items()
        }
        return pl.DataFrame({"cause": [*CAUSES, *_BALANCING_LINES], **columns})
