"""Totals by status and group, and by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from inputs.census.cells import STATUSES
from kernels import totals
from kernels.arrays import Floats, Floats2, Floats3
from kernels.layout import LAST_AGE
from valuation.pricing.cost_methods import ratio
from valuation.pricing.lives import Members


@dataclass(frozen=True)
class Groups:
    """Sums for each distinct row of `keys`. NumPy adds them in a fixed order, so they never vary."""

    keys: pl.DataFrame
    sums: dict[str, Floats]


def grouped(keys: pl.DataFrame, columns: Mapping[str, Floats]) -> Groups:
    names, keys = keys.columns, keys.rename({name: f"key {place}" for place, name in enumerate(keys.columns)})
    distinct = keys.unique().sort(keys.columns, nulls_last=True)
    numbered = keys.join(
        distinct.with_row_index(), keys.columns, "left", nulls_equal=True, maintain_order="left"
    )
    groups = numbered["index"].to_numpy()
    distinct.columns = names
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
    present = np.flatnonzero(np.bincount(status))
    sums = {name: np.bincount(status, column)[present].astype(float) for name, column in columns.items()}
    return Groups(pl.DataFrame({"status": present.astype(np.int8)}), sums)


def summary(parts: Sequence[Groups]) -> pl.DataFrame:
    merged = grouped(
        pl.concat(part.keys for part in parts),
        {name: np.concatenate([part.sums[name] for part in parts]) for name in parts[0].sums},
    )
    sums = dict(merged.sums)
    sums["duration"] = ratio(sums.pop("timed_al"), sums["al"])
    named = merged.keys.with_columns(pl.Series("status", STATUSES).gather(merged.keys["status"]))
    return named.hstack(pl.DataFrame(sums)).with_columns(pl.col("members").cast(pl.Int64))


def by_age(pay: Floats3, members: Members, paying: Floats, columns: Mapping[str, Floats]) -> Floats2:
    sums = np.zeros((LAST_AGE + 1, len(totals.COLUMNS)))
    pvfb, nc, al = (np.ascontiguousarray(columns[name]) for name in ("pvfb", "nc", "al"))
    totals.add_by_age(pay, members.lives, members.exact_age, members.count, paying, pvfb, nc, al, sums)
    return sums


def ages(sums: Floats2) -> pl.DataFrame:
    frame = pl.DataFrame({"age": np.arange(len(sums)), **dict(zip(totals.COLUMNS, sums.T, strict=True))})
    frame = frame.with_columns(pl.col("members").cast(pl.Int64), pvfnc=pl.col("pvfb") - pl.col("al"))
    return frame.filter(pl.col("members") > 0).select("age", *totals.COLUMNS[:7], "pvfnc", "nc", "al")
