"""Totals by status and group, and by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from inputs.settings.values import STATUSES
from kernels import arrays
from kernels.arrays import Floats, Floats2, Ints
from kernels.basis.layout import LAST_AGE
from kernels.census import totals
from valuation.batch import result_names
from valuation.pricing.cost_methods import ratio
from valuation.pricing.lives import Members
from valuation.pricing.sums import Sums

FOR_ACCOUNTS = "\x00"
OF_NC_RATE = ("rate times salary", "salary with a rate")  # the sums whose ratio it is


@dataclass(frozen=True)
class Groups:
    """Sums for each distinct row of `keys`. NumPy adds them in a fixed order, so they never vary."""

    keys: pl.DataFrame
    sums: dict[str, Floats]


def numbered(keys: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """The distinct rows in order, and each row's place among them."""
    names, keys = keys.columns, keys.rename({name: f"key {place}" for place, name in enumerate(keys.columns)})
    distinct = keys.unique().sort(keys.columns, nulls_last=True)
    joined = keys.join(
        distinct.with_row_index(), keys.columns, "left", nulls_equal=True, maintain_order="left"
    )
    distinct.columns = names
    return distinct, joined["index"].to_numpy()


def grouped(keys: pl.DataFrame, columns: Mapping[str, Floats]) -> Groups:
    distinct, groups = numbered(keys)
    groups = groups.astype(np.intp)
    return Groups(
        distinct,
        {name: np.bincount(groups, column, len(distinct)).astype(float) for name, column in columns.items()},
    )


def by_status(status: np.ndarray, labels: pl.DataFrame, columns: Mapping[str, Floats]) -> Groups:
    if labels.width:
        return grouped(labels.insert_column(0, pl.Series("status", status)), columns)
    if len(status) and status.min() == status.max():
        return Groups(
            pl.DataFrame({"status": status[:1]}),
            {name: column.sum(keepdims=True) for name, column in columns.items()},
        )
    status = status.astype(np.intp)
    present = np.flatnonzero(np.bincount(status))
    sums = {name: np.bincount(status, column)[present].astype(float) for name, column in columns.items()}
    return Groups(pl.DataFrame({"status": present.astype(np.int8)}), sums)


def summary(parts: Sequence[Groups]) -> pl.DataFrame:
    """With the columns whose names begin with FOR_ACCOUNTS, which are not published."""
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
    figures = pl.DataFrame(result_names.beside(named.columns, sums))
    return named.hstack(figures).with_columns(pl.col("members").round().cast(pl.Int64))


def by_age(members: Members, sums: Sums, columns: Mapping[str, Floats]) -> Floats2:
    by_age = arrays.zeros(totals.AtAge, LAST_AGE + 1)
    values = (np.ascontiguousarray(columns[name]) for name in ("pvfb", "nc", "al"))
    figures = totals.Figures(members.exact_age, sums.past_pay, sums.coming_contributions, *values)
    totals.add_by_age(members.lives, figures, by_age)
    return by_age.view(np.ndarray).view(np.float64).reshape(LAST_AGE + 1, -1)


def ages(sums: Floats2) -> pl.DataFrame:
    names = list(totals.AtAge.__annotations__)
    frame = pl.DataFrame({"age": np.arange(len(sums)), **dict(zip(names, sums.T, strict=True))})
    frame = frame.filter(pl.col("members") > 0)
    frame = frame.with_columns(pl.col("members").round().cast(pl.Int64), pvfnc=pl.col("pvfb") - pl.col("al"))
    return frame.select("age", *names[:7], "pvfnc", "nc", "al")
