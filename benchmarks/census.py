"""The synthetic benchmark census: text ids, dates, distinct salaries, and joint pairs far apart."""

import datetime
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

DATE = datetime.date(2026, 12, 31)
_ROWS_AT_ONCE = 1_000_000


def rows(first: int, stop: int, size: int, joint_every: int = 10) -> pl.DataFrame:
    """Returns the rows from `first` to `stop` of a census of `size`. Partners are half a census apart."""
    random, number = np.random.default_rng(first), pl.col("number")
    age = random.integers(22 * 366, 56 * 365, stop - first)
    service = (random.random(len(age)) * (age - 20 * 366)).astype(np.int64)
    drawn = {
        "number": np.arange(first, stop),
        "male": random.random(len(age)) < 0.55,
        "birth_date": np.datetime64(DATE) - age,
        "hire_date": np.datetime64(DATE) - service,
        "salary": random.lognormal(np.log(7e7), 0.4, len(age)).round(2),
    }
    pair = number % (size // 2)
    return pl.DataFrame(drawn).select(
        member_id="M" + number.cast(pl.String).str.zfill(9),
        sex=pl.when("male").then(pl.lit("M")).otherwise(pl.lit("F")),
        birth_date="birth_date",
        hire_date="hire_date",
        salary="salary",
        joint_id=pl.when(pair % joint_every == 0).then("J" + pair.cast(pl.String)),
    )


def write(path: Path, size: int, joint_every: int = 10) -> Path:
    """Writes a census of an even `size`, as CSV if the name ends in .csv, and otherwise as Parquet."""

    def parts(*_pushdowns: object) -> Iterator[pl.DataFrame]:
        for first in range(0, size, _ROWS_AT_ONCE):
            yield rows(first, min(first + _ROWS_AT_ONCE, size), size, joint_every)

    members = register_io_source(parts, schema=rows(0, 2, 2).schema)
    if path.suffix == ".csv":
        members.sink_csv(path)
    else:
        members.sink_parquet(path, compression="snappy")
    return path
