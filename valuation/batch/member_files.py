"""A batch's rows of the result files."""

import datetime
from collections.abc import Mapping

import numpy as np
import polars as pl

from inputs.census import row_checks
from inputs.census.batch import SEX_UNKNOWN, Batch
from inputs.census.cells import AMOUNTS, SEXES, SMALL_NUMBERS, UNKNOWN
from inputs.census.reader import Census
from inputs.errors import setting_error
from inputs.settings.sections import Settings
from inputs.settings.values import STATUSES
from kernels.arrays import Floats
from kernels.basis import layout
from valuation.batch import result_names
from valuation.pricing import census_fit
from valuation.pricing.cost_methods import Cost, Valued
from valuation.pricing.lives import Members
from valuation.pricing.model import Model
from valuation.pricing.schedule import Schedule

DESCRIPTION = ("member_id", "status", "sex", "joint_id", "age", "service", "salary")


def _repeated(value: pl.Series, rows: int) -> pl.Series:
    """Returns one value repeated `rows` times. Unlike `pl.repeat`, it does not wait for Polars' threads."""
    return value.new_from_index(0, rows)


def dated(frame: pl.DataFrame, settings: Settings, opening_date: datetime.date | None = None) -> pl.DataFrame:
    """Inserts the valuation date, and any opening date, as the first columns. Returns the same frame."""
    for name, day in (("opening_date", opening_date), ("valuation_date", settings.valuation_date)):
        if day:
            frame.insert_column(0, _repeated(pl.Series(name, [day]), len(frame)))
    return frame


def carried(model: Model) -> list[str]:
    """Returns the names of the census columns that `keep` and `group_by` add to the results."""
    output = model.settings.output
    taken = {
        *result_names.RESERVED,
        *(f"{kind}_{method}" for kind in ("nc", "al") for method in model.settings.funding.compare),
    }
    names = list(dict.fromkeys(output.keep + output.group_by))
    for name in names:
        described = name.lower() in DESCRIPTION and name not in DESCRIPTION
        # Polars would read the last two as patterns.
        if (
            name.lower() in taken
            or described
            or name in set(output.group_by) & {"salary"}
            or name == "*"
            or name[:1] == "^"
        ):
            raise setting_error(
                model.config.source,
                "output",
                f"{name!r} cannot name a column of the results. "
                "Give the census column another name with [census] columns.",
            )
    return [name for name in names if name not in DESCRIPTION]


def _named(codes: np.ndarray, names: tuple[str, ...]) -> pl.Series:
    """Returns the names of these codes as an Enum, which is faster to write than a column of text."""
    if len(codes) and codes.min() == codes.max():
        return _repeated(pl.Series([names[codes[0]]], dtype=pl.Enum(names)), len(codes))
    return pl.Series(codes.view(np.uint8)).cat.to(pl.Enum(names))


def _sexes(batch: Batch) -> pl.Series:
    """Returns each member's sex. It may be unknown if nothing in the valuation depends on it."""
    sex, unknown = batch.values["sex"], batch.values.get(SEX_UNKNOWN)
    return _named(sex if unknown is None else np.where(unknown, np.int8(2), sex), (*SEXES, "unknown"))


def members(model: Model, batch: Batch, valued: Members, columns: Mapping[str, Floats]) -> pl.DataFrame:
    """Returns a batch's rows of members.parquet. `columns` has the results."""
    lives = valued.lives
    service, salary = lives.service, valued.scaled(lives.salary)
    if lives.status.any():
        service, salary = np.nan_to_num(service), np.where(lives.status == layout.ACTIVE, salary, 0.0)
    ids = batch.identities
    description = (
        ids["member_id"],
        _named(lives.status, STATUSES),
        _sexes(batch),
        ids["joint_id"],
        lives.age,
        service,
        salary,
    )
    results = result_names.without_clashes(batch.labels.columns, columns)
    frame = pl.DataFrame(
        {**dict(zip(DESCRIPTION, description, strict=True)), **results, **batch.labels.to_dict()}
    )
    return dated(frame, model.settings)


def terms(model: Model, census: Census, batch: Batch) -> dict[str, pl.Series]:
    """Returns a batch's columns of member_terms.parquet. There are usually none.

    They are what `compare` needs, beyond members.parquet, to value these rows again.
    """
    needs = census_fit.needs_of(model)
    built_in = [name for name in (*SMALL_NUMBERS, *AMOUNTS) if name not in census.own_names]
    numbers = (*built_in, *needs.numbers, *needs.optional_numbers)
    names = [name for name in numbers if census.has(census.key_of(name), row_checks.SINCE.get(name, name))]
    in_members = {"service", "salary", "age"} - ({"salary"} if census.has("count") else set())
    in_members -= {"age"} if model.settings.assumptions.age_rule != "exact" else set()
    absent = np.full(len(batch) if {*names} - in_members - {*batch.values} else 0, np.nan)
    columns = {
        name: pl.Series(batch.values.get(name, absent), nan_to_null=True)
        for name in names
        if name not in in_members
    }
    for name, choices in (("spouse_sex", SEXES), ("married", ("0", "1"))):
        if census.has(name):
            codes = batch.values.get(name, np.full(len(batch), UNKNOWN))
            columns[name] = (
                _named(np.maximum(codes, 0), choices).set(pl.Series(codes < 0), None)
                if (codes < 0).any()
                else _named(codes, choices)
            )
    for name, column in (batch.texts | batch.dates).items():
        if name not in DESCRIPTION and name not in columns:
            columns[name] = column
    return {"member_id": batch.identities["member_id"], **columns} if columns else {}


def benefits(model: Model, batch: Batch, valued: Valued, cost: Cost) -> pl.DataFrame:
    """Returns a batch's rows of benefits.parquet."""
    status, in_plan = valued.members.lives.status, len(model.benefit_names) - 2
    # An active member has a row for each benefit of the plan. Any other member has one row, under one of the
    # two last benefit names: a pension in payment, or a deferred one.
    active = status == layout.ACTIVE
    counts = np.where(active, in_plan, 1)
    row = np.repeat(np.arange(len(status), dtype=np.uint32), counts)
    first = np.where(active, 0, in_plan + (status == layout.DEFERRED))
    benefit = np.arange(len(row)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    places = benefit * len(status) + row
    values = {
        name: valued.members.scaled(column).take(places)
        for name, column in (("pvfb", valued.pvfb), ("nc", cost.nc), ("al", cost.al))
    }
    frame = pl.DataFrame(
        {
            "member_id": batch.identities["member_id"].gather(row),
            "benefit": _named(benefit.astype(np.int8), tuple(model.benefit_names)),
            **values,
        }
    )
    return dated(frame, model.settings)


def schedule(model: Model, batch: Batch, years: Schedule) -> pl.DataFrame:
    values = {name: years.columns[name] for name in ("age", "pvfb", "nc", "al")}
    return dated(
        pl.DataFrame(
            {"member_id": batch.identities["member_id"].gather(years.row), "year": years.year, **values}
        ),
        model.settings,
    )
