"""A small clean census, and helpers that save other censuses and compare them with it."""

import datetime

import polars as pl
import xlsxwriter
from polars.testing import assert_frame_equal

import valuation
from tests.support import config

CLEAN = pl.DataFrame(
    {
        "member_id": ["007", "0010", "A-3"],
        "sex": ["M", "F", "M"],
        "birth_date": [datetime.date(1980, 8, 17), datetime.date(1991, 5, 2), datetime.date(2001, 12, 5)],
        "hire_date": [datetime.date(2005, 10, 1), datetime.date(2015, 3, 4), datetime.date(2024, 1, 6)],
        "salary": [1_234_567.5, 96_000_000.0, 54_000.0],
    }
)
TEXT = CLEAN.write_csv()
DATES = pl.col("birth_date", "hire_date")


def assert_reads_as_clean(source, clean=CLEAN, plan=None, **options):
    """Checks that `source` gives exactly the results of the clean census, and returns the run's warnings."""
    ours = valuation.value(source, config(census=options, plan=plan or {}))
    assert_frame_equal(
        ours.members, valuation.value(clean, config(plan=plan or {})).members, check_exact=True
    )
    return ours.record["warnings"]


def written(tmp_path, content, name="census.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def workbook(path, merged=(), **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
            sheet.merge.extend(merged)
    return path
