import json
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import valuation
from docs.tools.pages import blocks
from tests.support import ROOT, close, config, fund, whole_plan
from valuation import experience

SETTINGS = whole_plan(
    funding={"compare": ["aan"], "assets": 1e9, "payments_per_year": 12, "floor": "solvency"},
    projection={"years": 3, "paths": 5, "mean": 0.07, "volatility": 0.1},
    census={"leavers": "exits"},
    output={
        "benefits": True,
        "schedule": True,
        "ias19": True,
        "group_by": ["unit"],
        "keep": ["grade", "seen"],
    },
)
SAFE = {("DOUBLE", "NONE"), ("INT64", "NONE"), ("INT32", "DATE"), ("BYTE_ARRAY", "STRING")}


def night(out, size):
    unsafe = {"unit": pl.col("unit").cast(pl.Enum(["north", "south"])), "grade": pl.lit(3, pl.UInt8)}
    members = fund(30).with_columns(**unsafe, seen=pl.datetime(2020, 1, 2, time_unit="ns")).head(size)
    members = members.filter(pl.col("joint_id").is_null())
    valuation.value(members, SETTINGS, out=out / "before", date="2026-12-01")
    left = members.with_columns(exit_date=pl.when(pl.col("age") < 35).then(pl.date(2026, 12, 31)))
    valuation.project(left, SETTINGS, out=out, skip_bad_rows=True)
    valuation.compare(out / "before", out, out=out)
    experience([out / "before", out], out=out)
    valuation.report(out)
    return {path.name: path for path in out.glob("*.parquet")}


def test_every_file_has_safe_types_that_do_not_depend_on_the_rows(tmp_path):
    full, empty = night(tmp_path / "full", 30), night(tmp_path / "empty", 0)
    assert full.keys() == empty.keys()
    assert len(full) == 35
    for name, path in full.items():
        assert pl.read_parquet_schema(path) == pl.read_parquet_schema(empty[name]), name
        for file in (path, empty[name]):
            stored = pq.ParquetFile(file)
            assert {(column.physical_type, column.logical_type.type) for column in stored.schema} <= SAFE, (
                name
            )
            assert stored.schema.names[0] == "valuation_date"
            lengths = (
                len(duckdb.read_parquet(str(file)).fetchall()),
                len(pd.read_parquet(file)),
                len(pq.read_table(file)),
            )
            assert lengths == (stored.metadata.num_rows,) * 3
        may_be_null = name.startswith(("member_terms", "exit", "experience_summary"))
        values = pl.read_parquet(path).select(pl.col(pl.Float64))
        assert all(column.is_finite().fill_null(may_be_null).all() for column in values), name


@pytest.mark.parametrize("pattern", ["*", "**"])
def test_one_query_over_a_folder_of_nights_gives_a_trend(tmp_path, pattern):
    totals = []
    for day, size in ((1, 20), (2, 0), (3, 30)):
        result = valuation.value(
            fund(size or 1).head(size), config(), out=tmp_path / f"night-{day}", date=f"2027-01-0{day}"
        )
        totals += [result.members["al"].sum()] * bool(size)
    query = (
        f"SELECT sum(al) FROM '{tmp_path}/{pattern}/summary.parquet' GROUP BY valuation_date "
        "ORDER BY valuation_date"
    )
    assert [al for (al,) in duckdb.sql(query).fetchall()] == close(totals)


def test_the_manuals_patterns_read_the_nights_of_every_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, path in enumerate(sorted((ROOT / "tests").glob("stored*/**/run.json"))):
        shutil.copytree(path.parent, f"nights/{number}")
    output = {"group_by": ["unit"], "future_pay": True}
    valuation.value(fund(30), SETTINGS | {"output": output}, out="nights/new")
    records = [json.loads(path.read_text()) for path in Path("nights").glob("*/run.json")]
    with pytest.raises(pl.exceptions.PolarsError):
        pl.read_parquet("nights/*/summary.parquet")

    # The guide's other examples read one night, or write a file.
    over_nights = [block for block in blocks(ROOT / "docs" / "guides" / "bi.md") if "nights/*" in block.text]
    frames = {}
    exec("".join(block.text for block in over_nights if block.language == "python"), frames)
    of_summary, of_members = (block.text for block in over_nights if block.language == "sql")
    for found in (frames["every_column"], frames["some_columns"], duckdb.sql(of_summary).pl()):
        assert found["al"].sum() == close(sum(record["totals"]["al"] for record in records))
    assert duckdb.sql(of_members).pl()[:, 1].sum() == sum(record["rows"]["valued"] for record in records)
    # The first release did not write this column.
    for found in (frames["every_column"], frames["some_columns"]):
        assert 0 < found["nc_share_of_pay"].null_count() < len(found)
    assert {"unit", "nc_ean", "instalment"} <= {*frames["every_column"].columns}
