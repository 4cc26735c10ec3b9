"""An ordinary census file gives the same results as a clean one.

An ambiguous file gives a message that names the setting that resolves it.
"""

import io

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import valuation
from inputs.errors import Warnings
from inputs.files.workbook import Workbook
from tests.inputs.census.clean import CLEAN, DATES, TEXT, assert_reads_as_clean, workbook, written
from tests.support import PENSION, census, config, fund, refusal


@pytest.mark.parametrize(
    "change",
    [
        DATES.cast(pl.Datetime("ns")),
        DATES.cast(pl.Datetime("ms")).dt.replace_time_zone("Asia/Jakarta"),
        DATES.cast(pl.String),
        DATES.dt.strftime("%Y%m%d").cast(pl.Int32),
        DATES.cast(pl.Int32) + 25569,
        pl.col("salary").cast(pl.Decimal(20, 2)),
        pl.col("salary").cast(pl.Float32),
        pl.col("sex", "member_id").cast(pl.Categorical),
        pl.col("sex").cast(pl.Enum(["F", "M"])),
        pl.col("member_id", "sex").cast(pl.Binary),
        pl.lit(56, pl.UInt8).alias("retirement_age"),
        pl.lit(1, pl.Int16).alias("count"),
        [
            pl.lit(None).alias(name)
            for name in ("joint_id", "status", "pension", "spouse_birth_date", "age", "fund")
        ],
        [
            pl.lit(None, pl.Float64).alias(name)
            for name in ("joint_id", "status", "join_date", "retirement_age")
        ],
        [pl.lit("").alias(name) for name in ("joint_id", "status", "pension", "join_date")],
        pl.lit([1, 2]).alias("unrelated"),
    ],
)
def test_parquet_column_types(change, tmp_path):
    CLEAN.with_columns(change).write_parquet(tmp_path / "census.parquet")
    assert_reads_as_clean(tmp_path / "census.parquet")


def test_parquet_from_other_tools_and_tables_in_memory(tmp_path):
    table, arrow = CLEAN.to_pandas().astype({"sex": "category"}), CLEAN.to_arrow()
    table.set_index("member_id").to_parquet(tmp_path / "pandas.parquet")
    pq.write_table(
        CLEAN.with_columns(DATES.cast(pl.Datetime)).to_arrow(), tmp_path / "spark.parquet", flavor="spark"
    )
    duckdb.from_arrow(arrow).write_parquet(str(tmp_path / "duckdb.parquet"))
    for source in (*tmp_path.iterdir(), table, table.set_index("member_id"), arrow, CLEAN.lazy()):
        assert_reads_as_clean(source)


@pytest.mark.parametrize("padded", [" 007", "007 ", "007\t", "\u00a0007", "007\u3000"])
def test_spaces_round_an_id_are_not_part_of_it(padded):
    assert_reads_as_clean(CLEAN.with_columns(pl.col("member_id").replace("007", padded)))


def test_row_groups_need_not_line_up_with_batches(tmp_path):
    pq.write_table(fund(500).to_arrow(), tmp_path / "census.parquet", row_group_size=170)
    ours = valuation.value(tmp_path / "census.parquet", config(), batch_size=64).members
    assert_frame_equal(ours, valuation.value(fund(500), config()).members, check_exact=True)


@pytest.mark.parametrize("name", ["row", "index", "cell", "kind", "reason"])
def test_a_formula_column_is_not_mistaken_for_one_of_our_own(name):
    def valued(column):
        members = fund(30).with_columns(pl.lit(5).alias(column), fund(30)["sex"].scatter([7], "X"))
        return valuation.value(members, config(PENSION | {"amount": f"{column} * pay"}), skip_bad_rows=True)

    ours, expected = valued(name), valued("grade")
    assert_frame_equal(ours.members, expected.members, check_exact=True)
    assert_frame_equal(ours.rejects, expected.rejects)


def test_ids_that_pandas_turned_into_floats():
    clean = CLEAN.with_columns(member_id=pl.Series([1, 2, 3]), joint_id=pl.Series([7, None, 7]))
    assert_reads_as_clean(pd.read_csv(io.StringIO(clean.write_csv())), clean)


def test_folders_and_globs_with_differing_columns(tmp_path):
    for number, columns in enumerate((CLEAN.columns, CLEAN.columns[::-1], CLEAN.columns)):
        CLEAN[number].select(columns).write_parquet(tmp_path / f"part-{9 + number}.parquet")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part-9.parquet.crc").write_text("x")
    assert_reads_as_clean(tmp_path)
    assert_reads_as_clean(tmp_path / "part-*.parquet")


def test_partition_folders_give_their_values_and_joint_statuses_span_them(tmp_path):
    members, settings = fund(100), config(output={"group_by": ["unit"]})
    pq.write_to_dataset(members.to_arrow(), tmp_path, partition_cols=["status", "unit"])
    ours, expected = (valuation.value(source, settings).members for source in (tmp_path, members))
    assert_frame_equal(ours, expected, check_row_order=False, check_exact=True)


def test_a_file_name_is_not_a_pattern(tmp_path):
    CLEAN.write_parquet(tmp_path / "census [2026].parquet")
    assert_reads_as_clean(tmp_path / "census [2026].parquet")


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le")),
        ("Données\n" + TEXT).encode("cp1252"),
        *(TEXT.replace(",", separator) for separator in (";", "\t", ", ")),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,,,\n", ",\n")),
        "Dana Pensiun Contoh\nData peserta, per 31 Desember 2026\n\n" + TEXT,
        "sep=;\n" + TEXT.replace(",", ";"),
        CLEAN.write_csv(quote_style="always"),
        TEXT.replace("member_id,sex,birth_date", " Member ID ,SEX,Birth Date").rstrip(),
        "NIP,Jenis Kelamin,Tanggal Lahir,Tanggal Masuk,Gaji (Rp)" + TEXT[TEXT.index("\n") :],
        CLEAN.with_columns(note=pl.lit('two\nlines, "quoted"')).write_csv(),
    ],
    ids=range(19),
)
def test_text_files_as_people_save_them(content, tmp_path):
    assert_reads_as_clean(written(tmp_path, content))


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("birth_date", ["17/08/1980", "2/5/1991", "05-12-2001"]),
        ("birth_date", ["8/17/80", "5/2/91", "12/5/01"]),
        ("birth_date", ["17 Agustus 1980", "2-Mei-91", "5 Des 2001"]),
        ("birth_date", ["August 17, 1980", "02MAY1991", "2001-12-05T00:00:00"]),
        ("birth_date", ["29450", "33360.0", "2001/12/05"]),
        ("salary", ["Rp1.234.567,50", "Rp 96.000.000,-", "Rp54.000"]),
        ("salary", ["1,234,567.50", "96,000,000", "54,000"]),
        ("salary", ["1234567,5", "9,6E+07", "54.000"]),
        ("sex", ["L", "P", "l"]),
        ("sex", ["P", "W", "P"]),
        ("sex", ["Laki-laki", "perempuan", "LAKI-LAKI"]),
        ("sex", ["pria", "Wanita", " male "]),
    ],
)
def test_cells_as_people_write_them(column, cells, tmp_path):
    assert_reads_as_clean(
        written(tmp_path, CLEAN.with_columns(pl.Series(column, cells)).write_csv(separator=";"))
    )


def test_a_later_batch_settles_what_an_earlier_one_leaves_open(tmp_path):
    rows = CLEAN.reverse().with_columns(DATES.dt.strftime("%d/%m/%Y"), sex=pl.Series(["P", "W", "P"]))
    ours = valuation.value(written(tmp_path, rows.write_csv()), config(), batch_size=1).members
    assert_frame_equal(ours, valuation.value(CLEAN.reverse(), config()).members)


@pytest.mark.parametrize(
    ("rows", "clean", "setting"),
    [
        (CLEAN[1:].with_columns(DATES.dt.strftime("%d/%m/%Y")), CLEAN[1:], {"date_format": "%d/%m/%Y"}),
        (CLEAN[1:].with_columns(DATES.dt.strftime("%m/%d/%Y")), CLEAN[1:], {"date_format": "%m/%d/%Y"}),
        (CLEAN[1].with_columns(sex=pl.lit("P")), CLEAN[1], {"p_means": "female"}),
        (CLEAN[2].with_columns(salary=pl.lit("54.000")), CLEAN[2], {"decimal_mark": ","}),
        (
            CLEAN.with_columns(pl.col("salary") / 12).rename({"salary": "Gaji per Bulan"}),
            CLEAN,
            {"salary_per": "month"},
        ),
        (CLEAN.rename({"member_id": "Kode"}), CLEAN, {"columns": {"member_id": "Kode"}}),
        (CLEAN.rename({"salary": "gaji"}).with_columns(upah=1), CLEAN, {"columns": {"salary": "gaji"}}),
    ],
)
def test_what_is_ambiguous_is_refused_until_a_setting_settles_it(rows, clean, setting, tmp_path):
    path = written(tmp_path, rows.write_csv(separator=";"))
    message = refusal(path, config(), skip_bad_rows=True)
    assert "census.csv" in message
    assert f"[census] {next(iter(setting))}" in message
    assert_reads_as_clean(path, clean, **setting)


def test_local_midnights_stored_in_utc():
    in_utc = CLEAN.with_columns(
        DATES.cast(pl.Datetime).dt.replace_time_zone("Asia/Jakarta").dt.convert_time_zone("UTC")
    )
    assert "time_zone" in valuation.value(in_utc, config()).record["warnings"][0]
    assert_reads_as_clean(in_utc, time_zone="Asia/Jakarta")


def test_workbooks(tmp_path):
    rows = [[], ["Data Peserta"], [], CLEAN.columns, *CLEAN.rows()[:2], [], CLEAN.row(2)]
    assert_reads_as_clean(workbook(tmp_path / "a.xlsx", Notes=[["read me"]], Data=rows))
    mixed = [*rows[:-1], ["A-3", "M", "5 Desember 2001", 45297, "Rp54.000"]]
    assert_reads_as_clean(workbook(tmp_path / "b.xlsx", Data=mixed))
    two = workbook(tmp_path / "c.xlsx", Old=rows[:5], New=rows)
    assert "[census] sheet" in refusal(two, config())
    assert_reads_as_clean(two, sheet="New")


def test_a_stray_cell_far_from_the_data_is_brought_near(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([CLEAN.columns, *CLEAN.rows()]):
            sheet.write_row(number, 0, row)
        sheet.write(1_000_000, 16_000, "stray")
    assert Workbook((tmp_path / "far.xlsx").read_bytes(), "", Warnings()).grid("Sheet1").text.shape < (99, 99)
    assert "'stray'" in assert_reads_as_clean(tmp_path / "far.xlsx")[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("census.csv", "", "empty"),
        ("census.csv", TEXT.replace("1234567.5", "1,234,567.5"), "line 2: it has 7 cells"),
        ("census.csv", TEXT.replace("007", '"007'), "quote"),
        ("census.csv", TEXT.replace("hire_date", "salary"), "more than one column"),
        ("census.parquet", "PAR1 cut short", "cannot be read"),
        ("census.xlsx", "PK\x03\x04 cut short", "cannot be read as a workbook"),
    ],
)
def test_damaged_files(name, content, message, tmp_path):
    refused = refusal(written(tmp_path, content, name), config())
    assert name in refused
    assert message in refused


def test_many_small_files_are_read_as_one_but_keep_their_names(tmp_path):
    members = fund(300).with_columns(unit=pl.int_range(pl.len()).floordiv(10).cast(pl.String))
    for (unit,), rows in members.group_by("unit"):
        (tmp_path / f"unit={unit}").mkdir()
        # One file's types differ, and one is empty.
        rows = rows.with_columns(pl.col("sex").cast(pl.Categorical)) if unit == "12" else rows
        rows.drop("unit").write_parquet(tmp_path / f"unit={unit}" / "a.parquet")
    members.drop("unit").clear().write_parquet(tmp_path / "unit=3" / "b.parquet")
    settings = config(output={"keep": ["unit"]})
    ours = valuation.value(tmp_path, settings, batch_size=37)
    assert ours.members.equals(valuation.value(members, settings).members)
    assert sum(name.endswith(".parquet") for name in ours.record["hashes"]) == 31
    spoilt = members[250:260].drop("unit").with_columns(age=pl.col("age") - 200 * (pl.int_range(10) == 3))
    spoilt.write_parquet(tmp_path / "unit=25" / "a.parquet")
    assert "unit=25/a.parquet, row 4 (member m253)" in refusal(tmp_path, settings)


@pytest.mark.parametrize("name", ["_joiners.csv", "_late/part.csv"])
def test_members_under_a_name_that_begins_with_an_underscore_are_not_dropped_in_silence(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    census().write_csv(tmp_path / "staff.csv")
    census({"member_id": "late"}).write_csv(tmp_path / name)
    (warning,) = valuation.value(tmp_path, config()).record["warnings"]
    assert warning.startswith(f"{tmp_path / name.partition('/')[0]} was not read")
