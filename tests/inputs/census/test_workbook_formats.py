"""A problem that is noticed in one workbook format is noticed in all four."""

import datetime
import re

import polars as pl
import pytest
import xlsxwriter

import valuation
from tests.inputs.census.clean import CLEAN, assert_reads_as_clean, workbook, written
from tests.inputs.census.workbooks import WRITERS, Formula, Sheet, rewritten, saved_as
from tests.support import census, close, config, one, refusal

SUMMED = {"columns": {"salary": ["salary", "Extra"]}}


def with_serials(day_zero=datetime.date(1899, 12, 30)):
    serials = (pl.col("birth_date", "hire_date") - day_zero).dt.total_days()
    return [CLEAN.columns, *map(list, CLEAN.with_columns(serials).rows())]


ROWS = with_serials()


def beside(*columns):
    return [[*row, *extra_cells] for row, *extra_cells in zip(ROWS, *columns, strict=True)]


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    return tmp_path / f"census.{request.param}"


@pytest.mark.parametrize("in_1904", [False, True])
def test_serial_numbers_count_from_the_workbooks_own_day(in_1904, path):
    rows = with_serials(datetime.date(1904, 1, 1)) if in_1904 else ROWS
    assert assert_reads_as_clean(saved_as(path, in_1904, Data=Sheet(rows))) == []


def test_one_serial_number_among_the_dates_of_a_1904_workbook(tmp_path):
    with xlsxwriter.Workbook(
        tmp_path / "a.xlsx", {"date_1904": True, "default_date_format": "d/m/yy"}
    ) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([*with_serials(datetime.date(1904, 1, 1))[:2], *CLEAN.rows()[1:]]):
            sheet.write_row(number, 0, row)
    assert assert_reads_as_clean(tmp_path / "a.xlsx") == []


def test_a_hidden_row_is_a_warning_only_if_it_holds_something(path):
    (warning,) = assert_reads_as_clean(saved_as(path, Data=Sheet(ROWS, hidden_rows=(2,))))
    assert "has hidden rows" in warning
    assert assert_reads_as_clean(saved_as(path, Data=Sheet(ROWS, hidden_rows=(9,)))) == []


def test_formulas_that_were_never_calculated(path):
    saved_as(path, Data=Sheet(beside(["Extra", *[Formula()] * 3])))
    (warning,) = assert_reads_as_clean(path, **SUMMED)
    assert "no saved value, or with only 0, under 'Extra'" in warning
    assert assert_reads_as_clean(path, ignore=["Extra"]) == []


def test_a_calculated_formula_may_give_0(path):
    saved_as(path, Data=Sheet(beside(["Extra", Formula(5), Formula(0), Formula(7)])))
    clean = CLEAN.with_columns(CLEAN["salary"] + pl.Series([5, 0, 7]))
    assert assert_reads_as_clean(path, clean, **SUMMED) == []


def test_a_column_of_zeros_is_believed_once_a_spreadsheet_has_calculated_it(tmp_path):
    rows = beside(["Extra", *[Formula(0)] * 3], ["Check", *[Formula(1)] * 3])
    path = saved_as(tmp_path / "a.xlsx", Data=Sheet(rows))
    assert "under 'Extra'" in assert_reads_as_clean(path, **SUMMED)[0]
    calculated = rewritten(path, lambda part: part.replace(b' fullCalcOnLoad="1"', b""))
    assert assert_reads_as_clean(calculated, **SUMMED) == []


def test_a_table_with_formulas_that_were_never_calculated(path):
    saved_as(path, Data=Sheet([["age", "q"], [0, 0.1], [1, 0.1], [2, Formula()], [3, 0.1]]))
    settings = config(tables={"t": {"file": str(path), "between": "linear"}})
    assert any("under 'B'" in warning for warning in valuation.value(census(), settings).record["warnings"])


def test_a_merged_cell_holds_for_each_of_its_rows(path):
    rows = beside(["status", "active", "deferred", None], ["pension", None, 5, 6])
    ours = valuation.value(saved_as(path, Data=Sheet(rows, merged=[(5, 2, 3)])), config()).members
    assert [*ours["status"]] == ["active", "deferred", "deferred"]


def test_a_hidden_sheet_is_read_only_if_it_is_named(path):
    old, renamed = Sheet(ROWS[:2], is_hidden=True), [["Kode X", *ROWS[0][1:]], *ROWS[1:]]
    assert "no column for member_id" in refusal(saved_as(path, Old=old, New=Sheet(renamed)), config())
    (warning,) = assert_reads_as_clean(saved_as(path, Old=old, New=Sheet(ROWS)))
    assert "the hidden sheet 'Old' was not read" in warning
    assert assert_reads_as_clean(path, CLEAN[:1], sheet="Old") == []
    assert 'sheet = "Old"' in refusal(saved_as(path, Old=old, Cover=Sheet([["Confidential"]])), config())


def test_a_table_on_a_hidden_sheet_is_read_only_if_it_is_named(path):
    def sheet(rate, **marks):
        return Sheet([["age", "q"], *([age, rate] for age in range(70))], **marks)

    def al(table):
        return one(settings=config(assumptions={"withdrawal": table}))["al"]

    saved_as(path, Old=sheet(0.2, is_hidden=True), New=sheet(0.1))
    assert [al(str(path)), al({"file": str(path), "sheet": "Old"})] == close([al(0.1), al(0.2)])


def test_cells_that_are_scattered_are_refused_by_the_limit(path):
    scattered = [(250 * step, step, 1) for step in range(1, 256)]
    if path.suffix in (".xlsx", ".ods"):  # their long gaps are closed, so it takes more
        scattered = [(4 + step, step, 1) for step in range(2100)]
    assert "passes the limit of 4,000,000 cells" in refusal(
        saved_as(path, Data=Sheet(ROWS, scattered)), config()
    )


@pytest.mark.parametrize("name", ["a.xlsx", "a.ods"])
def test_one_stray_cell_far_away_costs_nothing(name, tmp_path):
    (warning,) = assert_reads_as_clean(
        saved_as(tmp_path / name, Data=Sheet(ROWS, [(1_000_000, 16_000, "x")]))
    )
    assert "such as 'x'" in warning


def test_a_run_of_filled_cells_counts_against_the_limit(tmp_path):
    def repeated(part):
        part = part.replace(b"<table:table-row>", b'<table:table-row table:number-rows-repeated="99999">')
        return part.replace(b' office:value="7"', b' table:number-columns-repeated="9999" office:value="7"')

    path = rewritten(saved_as(tmp_path / "a.ods", Data=Sheet([[7]])), repeated)
    assert "99,999 rows and 9,999 columns" in refusal(path, config())


def test_cells_that_give_no_place_and_tags_with_a_prefix(tmp_path):
    def plainer(part):
        if b"<sheetData" not in part:
            return part
        part = re.sub(rb' r="[A-Z]*\d+"', b"", part).replace(b' xmlns="', b' xmlns:x="')
        return re.sub(rb"<(/?)(\w)", rb"<\1x:\2", part)

    path = saved_as(tmp_path / "a.xlsx", Data=Sheet(beside(["Extra", *[Formula()] * 3]), hidden_rows=(1,)))
    warnings = assert_reads_as_clean(rewritten(path, plainer), **SUMMED)
    assert sorted("hidden rows" in warning for warning in warnings) == [False, True]


def test_a_workbook_that_cannot_be_surveyed_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("inputs.files.surveys.xls._records", lambda *_: iter([(0x85, b"")]))
    (warning,) = assert_reads_as_clean(saved_as(tmp_path / "a.xls", Data=Sheet(ROWS)))
    assert "could not look for hidden rows" in warning


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "#REF!"])
def test_an_error_is_a_bad_cell_only_if_it_is_needed(error, tmp_path):
    path = saved_as(tmp_path / "a.xlsx", Data=Sheet(beside(["Extra", None, 777, None])))
    path = rewritten(path, lambda part: part.replace(b"><v>777<", f' t="e"><v>{error}<'.encode()))
    assert assert_reads_as_clean(path) == []
    assert f"salary '{error}' is not a number (column 'Extra')" in refusal(path, config(census=SUMMED))


@pytest.mark.parametrize("shown_as", ["dd/mm/yyyy", "[h]:mm"])
@pytest.mark.parametrize("amount", [120_000_000, 48_000_000.5, 2_000_000, 45_000])
def test_an_amount_in_the_format_of_a_date_is_read_or_is_a_bad_row(amount, shown_as, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(beside(["Extra", 1, 2, 3])):
            sheet.write_row(number, 0, row)
        sheet.write(3, 5, amount, book.add_format({"num_format": shown_as}))
    if amount > 3e6:
        clean = CLEAN.with_columns(CLEAN["salary"] + pl.Series([1.0, 2.0, amount]))
        assert assert_reads_as_clean(tmp_path / "a.xlsx", clean, **SUMMED) == []
    else:
        message = refusal(tmp_path / "a.xlsx", config(census=SUMMED))
        assert ("(column 'Extra')" in message, "format of a number" in message, "+1" in message) == (
            True,
            True,
            False,
        )


def test_more_than_a_thousand_columns(tmp_path):
    rows = beside(*([f"c{number}", 1, 1, 1] for number in range(1000)))
    assert assert_reads_as_clean(workbook(tmp_path / "a.xlsx", Data=rows)) == []


def test_a_password_is_named(tmp_path):
    old = saved_as(tmp_path / "a.xls", Data=Sheet(ROWS)).read_bytes()
    # Excel 97 has a record for it. Later versions put the whole archive into a stream of this name.
    with_record = old.replace(bytes.fromhex("e1000200"), bytes.fromhex("2f000200"), 1)
    entry = "Workbook".encode("utf-16-le").ljust(64, b"\0") + b"\x12"
    with_stream = old.replace(entry, "EncryptedPackage".encode("utf-16-le").ljust(64, b"\0") + b"\x22")
    listed = rewritten(
        saved_as(tmp_path / "a.ods", Data=Sheet(ROWS)),
        lambda part: part.replace(b"<manifest:manifest/>", b"<manifest:encryption-data/>"),
    )
    for path in (written(tmp_path, with_record, "b.xls"), written(tmp_path, with_stream, "c.xlsx"), listed):
        assert "is protected by a password" in refusal(path, config())


def test_a_long_gap_in_one_row_moves_no_cell(path):
    notes = [[f"c{number}", 1, None, 1] for number in range(40)]
    saved_as(path, Data=Sheet(beside(*notes, ["Extra", 1, 2, 3])))
    assert_reads_as_clean(path, CLEAN.with_columns(CLEAN["salary"] + pl.Series([1, 2, 3])), **SUMMED)


def test_an_ods_file_may_be_indented(tmp_path):
    path = saved_as(tmp_path / "a.ods", Data=Sheet(ROWS))
    assert assert_reads_as_clean(rewritten(path, lambda part: part.replace(b"<table:", b"\n <table:"))) == []


def test_cells_that_the_reader_would_pass_over_are_refused(tmp_path):
    path = saved_as(tmp_path / "a.xlsb", Data=Sheet(ROWS))
    short = rewritten(path, lambda part: part.replace(b"\x05\x10\x04", b"\x10\x10\x04"))
    assert "in a short form" in refusal(short, config())


def test_an_xls_sheet_that_states_an_impossible_size(tmp_path):
    content = saved_as(tmp_path / "a.xls", Data=Sheet(ROWS)).read_bytes()
    size = bytes.fromhex("00020e00 00000000 040000")
    assert "states a size" in refusal(
        written(tmp_path, content.replace(size + b"\0", size + b"\x70")), config()
    )


def test_a_failure_within_the_reader_is_a_refusal(tmp_path):
    link = 'Id="r1"'
    path = rewritten(
        saved_as(tmp_path / "a.xlsb", Data=Sheet(ROWS)), lambda part: part.replace(link.encode(), b'Id="x"')
    )
    assert "cannot be read as a workbook" in refusal(path, config())
