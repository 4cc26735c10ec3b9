"""The floor: Polars streams a census and writes the result columns, computing almost nothing."""

import datetime
import sys

import polars as pl

if __name__ == "__main__":
    date, salary = pl.lit(datetime.date(2026, 12, 31)), pl.col("salary")
    census = pl.scan_parquet(sys.argv[1])
    given = census.collect_schema()
    census.select(
        valuation_date=date,
        member_id="member_id",
        status="status" if "status" in given else pl.lit("active"),
        sex="sex",
        joint_id="joint_id" if "joint_id" in given else pl.lit(None, pl.String),
        age=(date.cast(pl.Int32) - pl.col("birth_date").cast(pl.Int32)) / 365.0,
        service=(date.cast(pl.Int32) - pl.col("hire_date").cast(pl.Int32)) / 365.0,
        salary=salary,
        pvfb=salary * 3.1,
        pvfnc=salary * 1.7,
        nc=salary * 0.11,
        al=salary * 1.4,
    ).sink_parquet(sys.argv[2], compression="snappy")
