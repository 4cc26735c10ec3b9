"""Why the liability moved between two runs.

The opening liability is rolled forward as the old basis expected. The new census is then valued at the
new date, changing one thing at a time: with expected pay, with actual pay, on the new assumptions, and
under the new plan. Each step is one line, and `other` is what remains, so the lines add up.
"""

import dataclasses
import functools
import math
import operator
import os
from collections.abc import Mapping

import numpy as np
import polars as pl

from inputs.census.reader import Batch
from inputs.errors import InputError
from inputs.files import dates
from inputs.settings.settings_file import Config
from kernels import layout
from kernels.arrays import Floats
from outputs import publish
from outputs.stores import FolderStore
from valuation.basis import resolve
from valuation.basis.formulas import Formulas
from valuation.batch import member_files
from valuation.batch.part import BASE
from valuation.commands import opening
from valuation.commands.stored import Stored
from valuation.pricing.cash_flows import TOTAL, Spreader
from valuation.pricing.cost_methods import Valued, canonical, total
from valuation.result import Comparison

LINES = (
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
    "service cost": ["normal_cost", "interest on normal_cost"],
    "interest cost": ["interest"],
    "expected benefit payments": ["benefit_payments"],
    "past service cost": ["plan"],
    "remeasurement: assumptions": ["assumptions"],
    "remeasurement: experience": ["joiners", "leavers", "status_changes", "pay_experience", "other"],
    "closing obligation": ["closing"],
}
_BATCH_ROWS = 1 << 14
_LONGEST_YEARS = 50


def _each_member(
    census: pl.DataFrame, config: Config, rates: Mapping[str, float], years: float | None = None
) -> pl.DataFrame:
    """Each row's al, or what is expected of it over `years`. Rows that cannot be valued are left out."""
    with opening.opened(
        census, config, opening.Options(skip_bad_rows=True, batch_size=_BATCH_ROWS)
    ) as passes:
        passes.must_value_some = False
        passes.pooled_rates = {BASE: rates}
        passes.extra = _liability
        if years is not None:
            passes.extra = functools.partial(_expected, years, Spreader(passes.model.engine, config.settings))
        return pl.concat(passes.run().extras)


def _liability(batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]) -> pl.DataFrame:
    al = valued.members.scaled(total(valued.cost(valued.method, pooled_rates).al))
    return pl.DataFrame({"member_id": batch.identities["member_id"], "al": al})


def _expected(
    years: float, spreader: Spreader, batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
) -> pl.DataFrame:
    """What the old basis expected of each member. Part of a year has that part of its costs and payments."""
    members, resolved, whole = valued.members, valued.engine.basis, max(math.ceil(years), 1)
    flows = spreader.spread(valued, pooled_rates, np.arange(len(members)), len(members), whole, costs=True)
    within, discount = np.clip(years - np.arange(whole), 0.0, 1.0), resolve.discount_factors(resolved)
    growth = 1.0 / (discount[int(years)] * resolved.discount[layout.PAST + int(years)] ** (years % 1))

    def in_period(by_year: Floats) -> Floats:
        return (by_year * within).sum(axis=-1)

    def pay_index(age: Floats) -> Floats:
        by_sex = [np.interp(age, np.arange(len(index)), index) for index in resolved.pay[:, layout.PAY_INDEX]]
        return np.where(members.lives.sex, by_sex[1], by_sex[0])

    nc, paid = in_period(flows.nc / discount[:whole]), in_period(flows.amount[:, TOTAL].sum(axis=1))
    return pl.DataFrame(
        {
            "member_id": batch.identities["member_id"],
            "normal_cost": nc,
            "interest on normal_cost": in_period(flows.nc) * growth - nc,
            "benefit_payments": 0.0 - paid,
            "interest on payments": paid - in_period(flows.value[:, TOTAL].sum(axis=1)) * growth,
            "growth": np.full(len(members), growth),
            "expected salary": members.lives.salary
            * pay_index(members.lives.age + years)
            / pay_index(members.lives.age),
        }
    )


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


def _revalued(
    old: Config, new: Config, census: pl.DataFrame, rates: Mapping[str, float], new_rates: Mapping[str, float]
) -> pl.DataFrame:
    """The new census at each step back from the new basis. A step that changes nothing is not valued."""
    on_old_basis = dataclasses.replace(
        old, settings=old.settings.model_copy(update={"valuation_date": new.settings.valuation_date})
    )
    on_old_plan = dataclasses.replace(
        new, settings=new.settings.model_copy(update={"plan": old.settings.plan})
    )
    same_assumptions = (
        old.settings.assumptions == new.settings.assumptions and old.tables.stored() == new.tables.stored()
    )

    def liability(
        rows: pl.DataFrame, config: Config, pooled: Mapping[str, float], otherwise: pl.Series
    ) -> pl.Series:
        try:
            values = _each_member(rows, config, pooled)
        except InputError as error:
            raise InputError(
                "The runs cannot be compared: "
                f"the later census cannot be valued on the earlier settings.\n{error}"
            ) from None
        return (
            rows.select("member_id")
            .join(values, "member_id", "left", maintain_order="left")["al"]
            .fill_null(otherwise)
        )

    closing = census["stored al"]
    old_plan = (
        closing
        if old.settings.plan == new.settings.plan
        else liability(census, on_old_plan, new_rates, closing)
    )
    actual_pay = liability(census, on_old_basis, rates, old_plan)
    as_expected = census.with_columns(salary=pl.coalesce(pl.col("expected salary").fill_nan(None), "salary"))
    return pl.DataFrame(
        {
            "member_id": census["member_id"],
            "new_status": census["status"],
            "closing": closing,
            "heads": census.with_columns(heads=_heads(census))["heads"],
            "plan": closing - old_plan,
            "assumptions": 0.0 * closing if same_assumptions else old_plan - actual_pay,
            "pay_experience": actual_pay - liability(as_expected, on_old_basis, rates, actual_pay),
        }
    )


def _by_member(before: Stored, after: Stored, old: Config, new: Config, years: float) -> pl.DataFrame:
    rates, new_rates = (stored.json("run.json").get("pooled_rates", {}) for stored in (before, after))
    opening, census = before.census(), after.census()
    expected = opening.select(
        "member_id", old_status="status", opening="stored al", old_heads=_heads(opening)
    ).join(_each_member(opening, old, rates, years), "member_id", "left", maintain_order="left")
    # The old plan may read columns that the new run did not keep; members keep their old values of those.
    own_columns = {"spouse_age", "married", *Formulas(old.settings.plan, old.source).columns}
    carried = [name for name in opening.columns if name in own_columns and name not in census.columns]
    earlier = opening.select("member_id", *carried).with_columns(
        expected["expected salary"], pl.selectors.by_name("spouse_age", require_all=False) + years
    )
    later = _revalued(
        old, new, census.join(earlier, "member_id", "left", maintain_order="left"), rates, new_rates
    )

    rows = later.join(
        expected.drop("expected salary"), "member_id", "full", coalesce=True, maintain_order="left_right"
    )
    rows = rows.with_columns(heads=pl.coalesce("heads", "old_heads"))
    joined, left = pl.col("old_status").is_null(), pl.col("new_status").is_null()
    changed = (pl.col("old_status") != pl.col("new_status")).fill_null(False)
    rows = rows.with_columns(pl.col(pl.Float64).fill_null(0.0)).with_columns(
        interest=pl.col("opening") * (pl.col("growth") - 1)
        + pl.col("interest on normal_cost")
        + pl.col("interest on payments"),
        pay_experience=pl.when(joined | changed).then(0.0).otherwise("pay_experience"),
        **{name: pl.when(joined).then(0.0).otherwise(name) for name in ("assumptions", "plan")},
    )
    explained = (
        "opening",
        "interest",
        "normal_cost",
        "benefit_payments",
        "pay_experience",
        "assumptions",
        "plan",
    )
    remainder = pl.col("closing") - functools.reduce(operator.add, map(pl.col, explained))
    cases = {
        "joiners": joined,
        "leavers": left,
        "status_changes": changed,
        "other": ~(joined | left | changed),
    }
    return rows.with_columns(
        **{name: pl.when(case).then(remainder).otherwise(0.0) for name, case in cases.items()}
    )


def _frames(rows: pl.DataFrame, unit_credit: bool) -> dict[str, pl.DataFrame]:
    lines = ("opening", *LINES, "closing")
    sums = {name: math.fsum(rows[name].to_numpy()) for name in (*lines, "interest on normal_cost")}
    statuses = pl.col("old_status", "new_status").fill_null("none")
    frames = {
        "movement": pl.DataFrame({"line": lines, "amount": [sums[name] for name in lines]}),
        "movement_members": rows.select("member_id", statuses, *lines),
        "movement_statuses": rows.group_by(statuses)
        .agg(pl.col("heads").sum().cast(pl.Int64).alias("members"))
        .sort("old_status", "new_status"),
    }
    if unit_credit:
        sums["interest"] -= sums["interest on normal_cost"]
        frames["movement_ias19"] = pl.DataFrame(
            {"line": list(_IAS19), "amount": [sum(sums[name] for name in names) for names in _IAS19.values()]}
        )
    return frames


def _heads(census: pl.DataFrame) -> pl.Expr:
    return pl.col("count").fill_null(1.0) if "count" in census.columns else pl.lit(1.0)


def compare(
    before_dir: str | os.PathLike[str], after_dir: str | os.PathLike[str], out: str | os.PathLike[str] | None
) -> Comparison:
    before, after = Stored(before_dir), Stored(after_dir)
    old, new = (opening.without_extras(stored.config()) for stored in (before, after))
    rows = _by_member(before, after, old, new, _check(before, after, old, new))
    frames = _frames(rows, canonical(new.settings.funding.method) == "puc")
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
