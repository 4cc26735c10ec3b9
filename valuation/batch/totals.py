"""Totals by status and group, and by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from inputs.settings.values import STATUSES
from kernels import arrays
from kernels.arrays import Floats, Floats2, Rows
from kernels.basis.layout import LAST_AGE
from kernels.census import totals
from kernels.vector import registry
from valuation.batch import result_names
from valuation.pricing.cost_methods import ratio
from valuation.pricing.lives import Members
from valuation.pricing.sums import Sums

FOR_ACCOUNTS = "\x00"  # the prefix of the summary's columns that only the accounts use
OF_NC_RATE = ("rate times salary", "salary with a rate")  # nc_rate is the ratio of these two sums


@dataclass(frozen=True)
class Groups:
    """Sums for each distinct row of `keys`. They are added in a fixed order, so they never vary."""

    keys: pl.DataFrame
    sums: dict[str, Floats]


def _codes(column: pl.Series) -> list[Any]:
    """Returns one or two arrays of whole numbers, which are equal for two rows only if the values are."""
    if column.dtype == pl.String:
        column = column.cast(pl.Categorical(pl.Categories.random()))
    elif column.dtype.is_float():
        column = column.rank("dense")
    codes = [column.to_physical().fill_null(0), *([column.is_null()] if column.null_count() else [])]
    return [code.to_numpy().astype(np.int64) for code in codes]


def numbered(keys: pl.DataFrame) -> tuple[pl.DataFrame, Rows]:
    """Returns the distinct rows of `keys` in sorted order, and each row's place among them."""
    codes = np.column_stack([code for column in keys for code in _codes(column.alias("key"))])
    known_keys, numbers = registry.new_registry(len(keys) + 1, codes.shape[1]), np.empty(len(keys), np.int64)
    registry.number_all(known_keys, codes, numbers)
    examples, places = np.empty(known_keys.size[0], np.int64), np.empty(known_keys.size[0], np.uint32)
    examples[numbers] = np.arange(len(keys))
    distinct = keys[examples]
    # The columns are renamed for the sort, since Polars would read some users' names as patterns.
    plain = distinct.rename({name: f"key {place}" for place, name in enumerate(keys.columns)})
    order = plain.with_row_index().sort(plain.columns, nulls_last=True)["index"].to_numpy()
    places[order] = np.arange(len(order))
    return distinct[order], places.take(numbers)


def _sums_by(groups: Rows, count: int, column: Floats) -> Floats:
    totals.add_by_group(groups, np.ascontiguousarray(column, float), sums := np.zeros((count, totals.TURNS)))
    return sums.sum(axis=1)


def grouped(keys: pl.DataFrame, columns: Mapping[str, Floats]) -> Groups:
    distinct, groups = numbered(keys)
    return Groups(
        distinct, {name: _sums_by(groups, len(distinct), column) for name, column in columns.items()}
    )


def by_status(status: np.ndarray, labels: pl.DataFrame, columns: Mapping[str, Floats]) -> Groups:
    """Returns the sum of each column, for each status and each group in `labels`."""
    if labels.width:
        return grouped(labels.insert_column(0, pl.Series("status", status)), columns)
    if len(status) and status.min() == status.max():
        return Groups(
            pl.DataFrame({"status": status[:1]}),
            {name: column.sum(keepdims=True) for name, column in columns.items()},
        )
    present, groups = (
        np.flatnonzero([(status == code).any() for code in range(len(STATUSES))]),
        status.astype(np.uint32),
    )
    sums = {name: _sums_by(groups, len(STATUSES), column)[present] for name, column in columns.items()}
    return Groups(pl.DataFrame({"status": present.astype(np.int8)}), sums)


def summary(parts: Sequence[Groups]) -> pl.DataFrame:
    """Returns the summary by status and group, from the sums of every part.

    It includes the columns whose names begin with FOR_ACCOUNTS, which are not published.
    """
    merged = grouped(
        pl.concat(part.keys for part in parts),
        {name: np.concatenate([part.sums[name] for part in parts]) for name in parts[0].sums},
    )
    sums = dict(merged.sums)
    sums["duration"] = ratio(sums.pop("timed_al"), sums["al"])
    sums["nc_share_of_pay"] = ratio(sums["nc"], sums["salary"])
    if OF_NC_RATE[0] in sums:
        sums["nc_rate"] = ratio(*map(sums.pop, OF_NC_RATE))
    named = merged.keys.with_columns(pl.Series("status", STATUSES).gather(merged.keys["status"]))
    figures = pl.DataFrame(result_names.without_clashes(named.columns, sums))
    return named.hstack(figures).with_columns(pl.col("members").round().cast(pl.Int64))


def by_age(members: Members, sums: Sums, columns: Mapping[str, Floats]) -> Floats2:
    """Returns a batch's totals, with a row for each age and a column for each field of `AtAge`."""
    by_age = arrays.zeros(totals.AtAge, LAST_AGE + 1)
    values = (np.ascontiguousarray(columns[name]) for name in ("pvfb", "nc", "al"))
    figures = totals.Figures(members.exact_age, sums.past_pay, sums.coming_contributions, *values)
    totals.add_by_age(members.lives, figures, by_age)
    return by_age.view(np.ndarray).view(np.float64).reshape(LAST_AGE + 1, -1)


def ages(sums: Floats2) -> pl.DataFrame:
    """Returns ages.parquet, from the totals that `by_age` gives."""
    names = list(totals.AtAge.__annotations__)
    frame = pl.DataFrame({"age": np.arange(len(sums)), **dict(zip(names, sums.T, strict=True))})
    frame = frame.filter(pl.col("members") > 0)
    frame = frame.with_columns(pl.col("members").round().cast(pl.Int64), pvfnc=pl.col("pvfb") - pl.col("al"))
    return frame.select("age", *names[:7], "pvfnc", "nc", "al")
