"""Why the liability moved between two runs.

The earlier members are valued by today's engine, and rolled forward as the old basis expected. The new
census is then valued at the new date, changing one thing at a time: with expected pay, with actual pay, on
the new assumptions, and under the new plan. Each step is one line, and `other` is what remains.
"""

import dataclasses
import functools
import operator
import os
from typing import Any

import numpy as np
import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import dates
from inputs.settings.sections import Settings
from inputs.settings.settings_file import Config
from inputs.settings.values import STATUSES
from kernels import layout
from kernels.arrays import Floats
from outputs import publish
from outputs.stores import FolderStore
from valuation.basis import interest
from valuation.basis.classes import Classes
from valuation.basis.formulas import Formulas
from valuation.batch import member_files
from valuation.commands import opening, revaluing
from valuation.commands.revaluing import Columns, Rates
from valuation.commands.stored import Stored
from valuation.pricing.model import canonical
from valuation.pricing.period import Period
from valuation.result import Comparison

LINES = (
    "correction",
    "interest",
    "normal_cost",
    "benefit_payments",
    "joiners",
    "leavers",
    "status_changes",
    "pay_experience",
    "assumptions",
    "plan",
    "other",
)
_IAS19 = {
    "opening obligation": ["opening"],
    "correction": ["correction"],
    "service cost": ["normal_cost", "interest on normal_cost"],
    "interest cost": ["interest"],
    "expected benefit payments": ["benefit_payments"],
    "past service cost": ["plan"],
    "remeasurement: assumptions": ["assumptions"],
    "remeasurement: experience": ["joiners", "leavers", "status_changes", "pay_experience", "other"],
    "closing obligation": ["closing"],
}
_LONGEST_YEARS = 50
# The first release neither read nor stored these, so its members take them from the later run.
_ONCE_UNREAD = ("pension_increase", "pension_start_date", "paid_under")


def _check(before: Stored, after: Stored, old: Config, new: Config) -> float:
    """The years between the runs."""
    first, second = old.settings, new.settings
    pair = f"{before.folder} and {after.folder} cannot be compared"
    if canonical(first.funding.method) != canonical(second.funding.method):
        raise InputError(
            f"{pair}: one uses the method {first.funding.method} and the other {second.funding.method}. "
            "Run both with the same."
        )
    years = float(dates.years_since(pl.Series([first.valuation_date]), second.valuation_date)[0])
    if not 0 <= years <= _LONGEST_YEARS:
        cure = f"Give the earlier run first, at most {_LONGEST_YEARS} years before the other."
        raise InputError(
            f"{pair}: their dates are {first.valuation_date} and {second.valuation_date}. {cure}"
        )
    return years


def _rates(stored: Stored) -> Rates:
    return stored.json("run.json").get("pooled_rates", {}) if stored.is_current else None


def _status_codes(census: pl.DataFrame) -> Any:
    return census["status"].to_physical().cast(pl.Int8).to_numpy()


def _heads(census: pl.DataFrame) -> Floats:
    return (
        census["count"].fill_null(1.0).to_numpy()
        if "count" in census.columns
        else np.broadcast_to(1.0, len(census))
    )


def _places(ids: pl.Series, among: pl.Series) -> Any:
    """The row of each id among the others, or -1."""
    if ids.equals(among):
        return np.arange(len(ids), dtype=np.int32)
    numbered = among.to_frame().with_row_index()
    return (
        ids.to_frame()
        .join(numbered, ids.name, "left", maintain_order="left")["index"]
        .cast(pl.Int32)
        .fill_null(-1)
        .to_numpy()
    )


def _picked(values: Any, places: Any, otherwise: Any) -> Any:
    return (
        np.where(places >= 0, values[places], otherwise) if len(values) else np.full(len(places), otherwise)
    )


def _carried(old: Config, opening: pl.DataFrame, later: pl.DataFrame, years: float) -> pl.DataFrame:
    """The old basis may read columns that the new run did not keep. Members keep their old values."""
    names = {
        "spouse_age",
        "married",
        *old.settings.census.pay_history,
        *Classes(old.settings, old.source).places,
    }
    names |= {column.name for column in Formulas(old.settings, old.source).columns}
    kept = opening.select(name for name in opening.columns if name in names and name not in later.columns)
    return kept.with_columns(pl.selectors.by_name("spouse_age", require_all=False) + years)


def _steps(
    old: Config,
    new: Config,
    census: pl.DataFrame,
    closing: Floats,
    expected_salary: Floats,
    rates: Rates,
    new_rates: Rates,
) -> Columns:
    """The new census at each step back from the new basis. A step that changes nothing is not valued."""
    before, after = old.settings, new.settings
    years = dates.years_until(after.valuation_date, before.valuation_date)
    today = {"valuation_date": after.valuation_date, "census": after.census}
    on_old_basis = dataclasses.replace(old, settings=before.model_copy(update=today), rolled=years)
    old_rules = {"plan": before.plan, "tables": before.tables | _read_by_assumptions(after)}
    on_old_plan = dataclasses.replace(
        new, settings=after.model_copy(update=old_rules), tables=new.tables.joined(old.tables)
    )
    same_plan = before.plan == after.plan and on_old_plan.settings.tables == after.tables
    by_year = isinstance(before.assumptions.interest, dict) or "yearly" in str(
        before.assumptions.salary_growth
    )
    same_assumptions = (
        (before.assumptions, before.tables) == (after.assumptions, on_old_plan.settings.tables)
        and old.tables.stored() == new.tables.stored()
        and not (by_year and years)
    )

    def liability(rows: pl.DataFrame, config: Config, pooled: Rates, otherwise: Floats) -> Floats:
        try:
            return revaluing.liabilities(rows, config, pooled, otherwise)[0]
        except InputError as error:
            cause = "The runs cannot be compared: the later census cannot be valued on the earlier settings."
            raise InputError(f"{cause}\n{error}") from None

    old_plan = closing if same_plan else liability(census, on_old_plan, new_rates, closing)
    unmoved = (
        same_assumptions
        and rates == new_rates
        and before.funding.payments_per_year == after.funding.payments_per_year
    )
    actual_pay = old_plan if unmoved else liability(census, on_old_basis, rates, old_plan)
    as_expected = census.with_columns(
        salary=pl.Series(expected_salary, nan_to_null=True).fill_null(census["salary"])
    )
    return {
        "plan": closing - old_plan,
        "assumptions": np.zeros(len(census)) if same_assumptions else old_plan - actual_pay,
        "pay_experience": actual_pay - liability(as_expected, on_old_basis, rates, actual_pay),
    }


def _read_by_assumptions(settings: Settings) -> dict[str, Any]:
    """The named tables that a rate's formula reads. Any other is part of the plan."""
    formulas = Formulas(settings, "")
    return {name: settings.tables[name] for name in formulas.tables_of_rates}


@dataclasses.dataclass(frozen=True)
class _Moved:
    """The later run's members, and then those who have left."""

    ids: pl.Series
    old_status: Any  # -1 for none
    new_status: Any
    heads: Floats
    lines: Columns
    interest_on_normal_cost: float
    extra_growth: float  # of the single discount rate over the curve, in the period


def _in_whole_years(census: pl.DataFrame, years: float) -> bool:
    ages = census["age"].filter(census["status"] == "active")
    return years.is_integer() and bool((ages == ages.floor()).all())


def _by_member(before: Stored, after: Stored, old: Config, new: Config, years: float) -> _Moved:
    later = after.census(["member_id", "status", *_ONCE_UNREAD])
    stays = _places(before.census(["member_id"])["member_id"], later["member_id"])
    opening = before.census()
    if not before.is_current:
        unread = [name for name in _ONCE_UNREAD if name in later.columns and name not in opening.columns]
        opening = opening.with_columns(
            later[name].gather(pl.Series(stays).replace(-1, None)) for name in unread
        )
    new_status = _status_codes(later)
    dated = (
        later["pension_start_date"].is_not_null().to_numpy()
        if "pension_start_date" in later.columns
        else np.zeros(len(later), bool)
    )
    months = float(
        dates.months_since(pl.Series([old.settings.valuation_date]), new.settings.valuation_date)[0]
    )
    period = Period(
        years, months, _picked(new_status, stays, -1) != layout.ACTIVE, _picked(dated, stays, False)
    )
    del later
    rolled = revaluing.opening_of(opening, old, _rates(before), period)
    later = after.census()
    if (
        {*old.settings.assumptions.exit_timings} != {"mid_year"}
        and years
        and not _in_whole_years(opening, years)
    ):
        Warnings().add(
            "With exit_timing at the start or end, each valuation moves the exits of the rest of a year of "
            "age to one day, so `other` shows a gain or loss even if all went as assumed. mid_year does not."
        )
    if rolled.rises_unknown and years % 1:
        Warnings().add(
            "Pensions in payment are taken to rise a year after each valuation date, so part of a year "
            "shows a gain or loss in `other`. Set plan.pension_increase_on, or give the census a "
            "pension_start_date."
        )
    left, earlier = np.flatnonzero(stays < 0), np.full(len(later), -1, np.int32)
    earlier[stays[stays >= 0]] = np.flatnonzero(stays >= 0)
    source, nobody = np.r_[earlier, left], np.zeros(len(left))
    ids, heads = (
        pl.concat([later["member_id"], opening["member_id"].gather(left)]),
        np.r_[_heads(later), _heads(opening)[left]],
    )
    old_status, new_status = (
        _picked(_status_codes(opening), source, -1),
        np.r_[new_status, np.full(len(left), -1, np.int8)],
    )
    lines = {"opening": _picked(opening["stored al"].to_numpy(), source, 0.0)}
    if (carried := _carried(old, opening, later, years)).width:
        later = later.hstack(carried.select(pl.all().gather(pl.Series(earlier).replace(-1, None))))
    del opening, carried

    stored, new_rates = later["stored al"].to_numpy(), _rates(after)
    closing = stored
    if not after.is_current:
        closing, new_rates = revaluing.liabilities(later, new, None, stored)
    salary = _picked(rolled.columns.pop("salary"), earlier, np.nan)
    steps = _steps(old, new, later, closing, salary, rolled.pooled_rates, new_rates)
    del later, salary

    def expected(name: str) -> Floats:
        return _picked(rolled.columns.pop(name), source, 0.0)

    growth, al = 1.0 / float(interest.discount_at(rolled.discount, years)), expected("al")
    nc, paid = expected("normal_cost"), expected("payments")
    on_nc = expected("normal_cost_value") * growth - nc
    lines |= {
        "correction": al - lines["opening"] + np.r_[stored - closing, nobody],
        "interest": al * (growth - 1) + on_nc + paid - expected("payments_value") * growth,
        "normal_cost": nc,
        "benefit_payments": 0.0 - paid,
    }
    joined, gone = old_status < 0, new_status < 0
    changed = (old_status != new_status) & ~joined & ~gone
    for name in list(steps):
        lines[name] = np.where(
            joined | (changed & (name == "pay_experience")), 0.0, np.r_[steps.pop(name), nobody]
        )
    remainder = np.r_[stored, nobody] - functools.reduce(operator.add, lines.values())
    cases = {
        "joiners": joined,
        "leavers": gone,
        "status_changes": changed,
        "other": ~(joined | gone | changed),
    }
    lines |= {name: np.where(case, remainder, 0.0) for name, case in cases.items()}
    lines["closing"] = np.r_[stored, nobody]
    extra_growth = 0.0 if rolled.single_rate is None else (1 + rolled.single_rate) ** years - growth
    return _Moved(ids, old_status, new_status, heads, lines, float(on_nc.sum()), extra_growth)


def _ias19(sums: dict[str, float], moved: _Moved) -> pl.DataFrame:
    """Interest is at the single rate that is equivalent to a curve. The rest is a remeasurement."""
    on_opening = moved.extra_growth * (sums["opening"] + sums["correction"])
    on_normal_cost = moved.extra_growth * sums["normal_cost"]
    sums = sums | {
        "interest": sums["interest"] - moved.interest_on_normal_cost + on_opening,
        "interest on normal_cost": moved.interest_on_normal_cost + on_normal_cost,
        "assumptions": sums["assumptions"] - on_opening - on_normal_cost,
    }
    amounts = [sum(sums[name] for name in names) for names in _IAS19.values()]
    return pl.DataFrame({"line": list(_IAS19), "amount": amounts})


def _frames(moved: _Moved, unit_credit: bool) -> dict[str, pl.DataFrame]:
    lines, names = ("opening", *LINES, "closing"), pl.Series(["none", *STATUSES])
    sums = {name: float(moved.lines[name].sum()) for name in lines}
    statuses = pl.DataFrame(
        {"old_status": names.gather(moved.old_status + 1), "new_status": names.gather(moved.new_status + 1)}
    )
    frames = {
        "movement": pl.DataFrame({"line": lines, "amount": [sums[name] for name in lines]}),
        "movement_members": pl.DataFrame(
            {"member_id": moved.ids, **statuses.to_dict(), **{name: moved.lines[name] for name in lines}}
        ),
        "movement_statuses": statuses.with_columns(members=moved.heads)
        .group_by("old_status", "new_status")
        .agg(pl.col("members").sum().round().cast(pl.Int64))
        .sort("old_status", "new_status"),
    }
    return frames | ({"movement_ias19": _ias19(sums, moved)} if unit_credit else {})


def compare(
    before_dir: str | os.PathLike[str], after_dir: str | os.PathLike[str], out: str | os.PathLike[str] | None
) -> Comparison:
    before, after = Stored(before_dir), Stored(after_dir)
    old, new = (opening.without_extras(stored.config()) for stored in (before, after))
    moved = _by_member(before, after, old, new, _check(before, after, old, new))
    frames = _frames(moved, canonical(new.settings.funding.method) == "puc")
    for frame in frames.values():
        member_files.dated(frame, new.settings).insert_column(
            1, pl.repeat(old.settings.valuation_date, len(frame), eager=True).alias("opening_date")
        )
    if out is not None:
        record = after.json("run.json")
        with opening.drafting(out) as draft:
            there = Stored(out)
            if there.has("run.json") and there.json("run.json") != record:
                raise InputError(
                    f"{out} holds the results of another run. "
                    "Give the later run's own folder as --out, or a new one."
                )
            draft.keep_published(but=[name for name in publish.NAMES if name.startswith("movement")])
            for name, frame in frames.items():
                FolderStore(draft).put(name, frame)
            draft.publish()
    return Comparison(frames)
