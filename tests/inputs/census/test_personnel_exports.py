"""What is certain is read, what is ambiguous stops the run, and an ignored column that may matter warns."""

import datetime
import zipfile

import polars as pl
import pytest
import xlsxwriter

import valuation
from tests.inputs.census.clean import CLEAN, TEXT, assert_reads_as_clean, workbook, written
from tests.support import PENSION, census, cli, close, config, refusal, saved

HEADER = ["NIP", "L/P", "Tanggal Lahir", "Tanggal Masuk", "Gaji Setahun"]
ROWS = [list(row) for row in CLEAN.rows()]
SPOUSES = {"survivor_fraction": 0.6}
DAY = datetime.date(1985, 3, 25)
RETIRED = pl.DataFrame({"member_id": ["P1"], "sex": "F", "birth_date": DAY.replace(1960), "pension": 4e7})
BOTH = pl.concat([CLEAN, RETIRED.with_columns(status=pl.lit("pensioner"))], how="diagonal")


@pytest.fixture(params=["csv", "xlsx"])
def save(request, tmp_path):
    def as_text(rows):
        width = max(map(len, rows))
        lines = (";".join(f'"{cell or ""}"' for cell in [*row, *[""] * width][:width]) for row in rows)
        return written(tmp_path, "\n".join(lines) + "\n")

    return as_text if request.param == "csv" else lambda rows: workbook(tmp_path / "census.xlsx", Data=rows)


def beside(*columns):
    """Returns the header and rows with extra columns. Each column is a header followed by its cells."""
    return [[*row, *extra_cells] for row, *extra_cells in zip([HEADER, *ROWS], *columns, strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *ROWS, ["TOTAL", None, None, None, 9e7]],
        [
            HEADER,
            *ROWS[:2],
            [None, "Jumlah Divisi 1", None, None, 9e7],
            ROWS[2],
            ["Grand Total", None, None, None, 1],
        ],
        [HEADER, ROWS[0], HEADER, *ROWS[1:]],
        [
            HEADER,
            *ROWS,
            ["TOTAL", 3],
            [None, None, None, None, 9e7],
            [None, "Jakarta, 2 Mei"],
            ["Mengetahui,"],
        ],
        beside(["Status", "K/1", "Janda", "TK"]),
        [HEADER, ["(1)", "(2)", "(3)", "(4)", "(5)"], *ROWS],
        [["NIP", "L/P", "Tanggal", None, "Gaji Setahun"], [None, None, "Lahir", "Masuk"], *ROWS],
        [["Data Pegawai", None, None, "Kepegawaian"], HEADER, *ROWS],
        [["No. Karyawan", "JK", "Tgl.\nLhr", "TMT Kerja", "Annual Pay"], *ROWS],
        [
            ["NPK", "L/P", "Tempat, Tgl Lahir", *HEADER[3:]],
            *([*row[:2], f"Kab. Bandung, {row[2]:%d-%m-%Y}", *row[3:]] for row in ROWS),
        ],
        beside(["joint_id", "-", "-", "n/a"], ["Iuran", 1, 2, 3], ["contributions", "Rp -", "Rp-", None]),
        beside(["Status", "Tetap", "Aktif", "PKWTT"], ["Status Kawin", "K/1", "TK/0", "Cerai Hidup"]),
        beside(
            ["Masa Kerja", "21 tahun 3 bulan", "11 thn", "2 years, 11 months"],
            ["Usia", "46 tahun", None, None],
        ),
        beside(["Tgl Keluar", "00/00/0000", datetime.date(2010, 1, 1), datetime.date(2027, 6, 30)]),
    ],
    ids=range(14),
)
def test_what_is_certain_is_read_with_no_warning(rows, save):
    assert assert_reads_as_clean(save(rows)) == []


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, *ROWS, [], [None, None, "Jakarta, 31 Desember 2026"], ["Halaman 1 dari 1"]], "2 lines"),
        ([HEADER, ROWS[0], ["PENSIUNAN"], *ROWS[1:]], "'PENSIUNAN'"),
        ([["Daftar gaji (Rp per bulan)"], [*HEADER[:4], "salary"], *ROWS], "salary_per"),
        ([[*HEADER[:4], "Gaji"], *ROWS], "salary_per"),
        ([["Dalam ribuan rupiah"], HEADER, *ROWS], "amounts_in = 1000"),
        (beside(["Tunj. Jabatan", 1, 2, 3]), 'salary = ["Gaji Setahun", "Tunj. Jabatan"]'),
        (beside(["Keterangan", "cuti", "Meninggal", None]), "'Keterangan' is not used"),
        (beside(["Usia Pensiun Direksi", 58, 58, 58]), "retirement_age"),
        (beside(["Status", "Tetap", "Kontrak", "PKWT"]), "fixed-term contract"),
        (beside(["Aktif", "Y", "N", "Y"]), "'Aktif' is not used"),
        (beside(["Catatan", None, "Resign Maret 2025", None]), "'Catatan' is not used"),
        (beside(["Last Working Day", None, DAY, None]), "exit_date"),
        (beside(["Gaji 2026", 1, 2, 3]), "'Gaji 2026' is not used"),
        (beside(["Mata Uang", "IDR", "USD", "IDR"]), "several currencies"),
        (beside(["Manfaat Pensiun Setahun", 5e7, None, None]), "pension"),
        (beside([None, 5, 6, 7], ["Nama", "a", "b", "c"]), "has no header"),
    ],
    ids=range(16),
)
def test_what_is_ignored_and_might_matter_is_a_warning(rows, message, save):
    (warning,) = assert_reads_as_clean(save(rows))
    assert message in warning


def test_ignore_silences_a_column_and_keeps_it_from_being_read(save):
    path = save(beside(["Tunjangan", 1, 2, 3], ["Status", "a", "b", "c"]))
    assert assert_reads_as_clean(path, ignore=["tunjangan", "Status"]) == []


def test_a_list_of_columns_is_added_up(save):
    path, clean = (
        save(beside(["Tunjangan", 10, "-", "Rp 5"])),
        CLEAN.with_columns(CLEAN["salary"] + pl.Series([10, 0, 5])),
    )
    assert assert_reads_as_clean(path, clean, columns={"salary": ["Gaji Setahun", "Tunjangan"]}) == []
    assert "only amounts and dates" in refusal(
        path, config(census={"columns": {"sex": ["L/P", "Tunjangan"]}})
    )


def test_amounts_in_thousands(save):
    path = save([[*HEADER[:4], "Gaji Tahunan (Rp 000)"], *ROWS])
    assert "amounts_in = 1000" in refusal(path, config())
    assert assert_reads_as_clean(path, CLEAN.with_columns(pl.col("salary") * 1000), amounts_in=1000) == []


def test_a_wifes_and_a_husbands_column(save):
    path = save(beside(["Tgl Lahir Istri", DAY, None, None], ["Tanggal Lahir Suami", None, DAY, None]))
    clean = CLEAN.with_columns(spouse_birth_date=pl.Series([DAY, DAY, None]))
    assert assert_reads_as_clean(path, clean, SPOUSES) == []


def test_the_tax_code_of_a_married_woman_is_doubted_only_if_spouses_are_paid(save):
    path, clean = (
        save(beside(["Status Kawin", "K/2", "TK/0", "K0"])),
        CLEAN.with_columns(married=pl.Series([1, 0, 1])),
    )
    assert "taxed as TK" in assert_reads_as_clean(path, clean, SPOUSES)[0]
    assert assert_reads_as_clean(path, clean, SPOUSES, values={"married": {"TK/0": 0}}) == []


def test_an_empty_column_says_nothing():
    assert "nothing says who has one" in refusal(census({"married": ""}), config(plan=SPOUSES))
    (warning,) = valuation.value(census({"married": 1}, {}), config(plan=SPOUSES)).record["warnings"]
    assert "married is empty for some" in warning


@pytest.mark.parametrize(("years", "months"), [(10, 6), (None, 126), (10, 126)])
def test_service_in_years_and_months(years, months):
    members = census({"service": years, "Masa Kerja (Bulan)": months})
    assert valuation.value(members, config()).members["service"][0] == 10.5


def test_the_files_own_codes():
    members = census(
        {"sex": "1", "status": "A", "class": "x"},
        {"sex": "2", "status": "rentner", "pension": 1, "class": "y"},
    )
    values = {
        "sex": {1: "M", 2: "wanita"},
        "status": {"a": "active", "Rentner": "pensioner"},
        "class": {"x": "y"},
    }
    benefit = PENSION | {"amount": "pay * (class == 'y')"}
    assert "[census] values.status" in refusal(members, config(benefit))
    ours = valuation.value(members, config(benefit, census={"values": values})).members
    assert (ours.select("sex", "status").rows(), ours["pvfb"][0] > 0) == (
        [("M", "active"), ("F", "pensioner")],
        True,
    )
    assert "Did you mean pensioner?" in refusal(
        members, config(census={"values": {"status": {"a": "pensionr"}}})
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            beside(["Tanggal Resign", None, datetime.date(2026, 6, 30), None]),
            "exit_date 2026-06-30 has passed",
        ),
        (beside(["Status", "Aktif", "Meninggal", "Aktif"]), "someone who has left"),
        ([HEADER, ROWS[0], [1.99011042015022e17, *ROWS[1][1:]], ROWS[2]], "lost digits"),
        ([HEADER, ROWS[0], [*ROWS[1][:4], "Rp -"], ROWS[2]], "salary is missing"),
        ([HEADER, ROWS[0], ["0010"], ROWS[2]], "birth_date or age is missing"),
        ([HEADER, ROWS[0], [None, *ROWS[1][1:]], ROWS[2]], "member_id is missing"),
    ],
    ids=range(6),
)
def test_a_member_who_cannot_be_valued_is_a_bad_row(rows, message, save):
    rejects = valuation.value(save(rows), config(), skip_bad_rows=True).rejects
    assert [*rejects["row"]] == [2]
    assert message in rejects["reason"][0]


@pytest.mark.parametrize("marked", ["'{}'", '="{}"', "'{}"])
def test_marks_that_keep_a_cell_as_text(marked, tmp_path):
    assert assert_reads_as_clean(written(tmp_path, TEXT.replace("007", marked.format("007")))) == []


def test_pensioners_with_no_status_are_not_valued_as_active(tmp_path):
    CLEAN.write_csv(tmp_path / "aktif.csv")
    for pensioners in (RETIRED, RETIRED.with_columns(hire_date=DAY, salary=1.0)):
        pensioners.write_csv(tmp_path / "lain.csv")
        assert "add a status column" in refusal(tmp_path, config())
    RETIRED.rename({"pension": "Jumlah"}).write_csv(tmp_path / "lain.csv")
    options = {"default_status": {"lain.csv": "pensioner"}, "columns": {"pension": "Jumlah"}}
    assert assert_reads_as_clean(tmp_path, BOTH, **options) == []
    assert "Did you mean lain.csv?" in refusal(
        tmp_path, config(census={"default_status": {"lian.csv": "child"}})
    )


def test_a_column_of_nothing_but_statuses_is_read():
    members = BOTH.rename({"status": "Status Pegawai"})
    assert assert_reads_as_clean(members, BOTH) == []


def test_monthly_pay_casts_doubt_on_a_yearly_pension():
    assert (
        "pension_per" in valuation.value(BOTH, config(census={"salary_per": "month"})).record["warnings"][0]
    )


def test_several_sheets(tmp_path):
    retired = [RETIRED.columns, *RETIRED.rows()]
    path = workbook(tmp_path / "a.xlsx", Aktif=[HEADER, *ROWS], Pensiunan=retired)
    assert 'sheet = ["Aktif", "Pensiunan"]' in refusal(path, config())
    assert (
        "status pensioner from its name" in assert_reads_as_clean(path, BOTH, sheet=["Aktif", "Pensiunan"])[0]
    )
    path = workbook(tmp_path / "b.xlsx", Aktif=[HEADER, *ROWS], Lain=[list("abcd"), retired[1]])
    assert "'Lain' was not read" in assert_reads_as_clean(path)[0]
    assert assert_reads_as_clean(path, sheet="aktif") == []


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    rows = beside(["status", "active", "deferred", None], ["pension", None, 5, 6])
    ours = valuation.value(workbook(tmp_path / "a.xlsx", [[2, 6, 3, 6]], Data=rows), config()).members
    assert [*ours["status"]] == ["active", "deferred", "deferred"]


def test_a_number_among_text_keeps_its_value(tmp_path):
    rows = [HEADER, [*ROWS[0][:4], "1.000.000,50"], [*ROWS[1][:4], 850.125], [*ROWS[2][:4], "850.125"]]
    for options in ({}, {"decimal_mark": ","}):
        ours = valuation.value(workbook(tmp_path / "a.xlsx", Data=rows), config(census=options)).members
        assert [*ours["salary"]] == [1_000_000.5, 850.125, 850_125]


def test_error_cells_hidden_rows_and_unsaved_formulas(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(beside(["retirement_age", None, None, None], ["joint_id", *[None] * 3])):
            sheet.write_row(number, 0, row)
        sheet.write_formula(1, 5, "=1/0", None, "#DIV/0!")
        sheet.write_formula(2, 5, "=56", None, 777)
        sheet.set_row(3, options={"hidden": True})
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>777</v>", b"<v></v>"))
    errors = cli("run", tmp_path / "b.xlsx", *saved(tmp_path)[1:], "--out", tmp_path / "out", status=2).stderr
    assert [text in errors for text in ("'#DIV/0!'", "hidden rows", "no saved value", "dtype")] == [
        True,
        True,
        True,
        False,
    ]


def test_two_columns_of_one_name(save):
    assert "Rename or remove one" in refusal(save(beside(["Tanggal Lahir", DAY, DAY, DAY])), config())


def test_an_empty_file_does_not_replace_good_results(tmp_path):
    before = valuation.value(CLEAN, config(), out=tmp_path / "out").members
    CLEAN.clear().write_parquet(tmp_path / "a.parquet")
    for path in (written(tmp_path, TEXT.splitlines()[0]), tmp_path / "a.parquet"):
        assert "has no members" in refusal(path, config(), out=tmp_path / "out")
    assert pl.read_parquet(tmp_path / "out" / "members.parquet").equals(before)


def test_a_file_that_is_cut_short(tmp_path):
    result = valuation.value(written(tmp_path, TEXT[:-4]), config())
    assert "'5400', may be cut short" in result.record["warnings"][0]


def test_sex_is_needed_only_if_something_depends_on_it(tmp_path):
    unisex = config(assumptions={"mortality": "soa:50013"})
    ours = valuation.value(CLEAN.drop("sex"), unisex, out=tmp_path).members
    assert ([*ours["pvfb"]], {*ours["sex"]}) == (
        close(valuation.value(CLEAN, unisex).members["pvfb"]),
        {"unknown"},
    )
    assert valuation.compare(tmp_path, tmp_path).movement["amount"][1:-1].abs().sum() < 1e-6
    assert "no column for sex" in refusal(CLEAN.drop("sex"), config())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"joint_id": "0"}] * 3, "joint_id '0'"),
        ([{"salary": 0}], "salary of 0"),
        ([{"status": "pensioner", "pension": 0}], "pension of 0"),
    ],
)
def test_a_filler_that_can_be_valued_is_a_warning(rows, message):
    assert message in valuation.value(census(*rows), config()).record["warnings"][0]


def test_columns_in_different_units_each_need_their_own_factor(tmp_path, save):
    path, summed = (
        save(beside(["Tunjangan per Bulan", 1, 2, 3])),
        {"salary": ["Gaji Setahun", "Tunjangan per Bulan"]},
    )
    assert '"Gaji Setahun" = 1, "Tunjangan per Bulan" = 12' in refusal(
        path, config(census={"columns": summed, "salary_per": "month"})
    )
    clean = CLEAN.with_columns(CLEAN["salary"] + pl.Series([12, 24, 36]))
    assert assert_reads_as_clean(path, clean, columns=summed, multiply={"Tunjangan per Bulan": 12}) == []
    path = workbook(
        tmp_path / "b.xlsx", A=[HEADER, *ROWS[:2]], B=[["Dalam ribuan"], HEADER, [*ROWS[2][:4], 54]]
    )
    assert '"B: Gaji Setahun" = 1000' in refusal(path, config(census={"sheet": ["A", "B"]}))
    assert assert_reads_as_clean(path, sheet=["A", "B"], multiply={"B: Gaji Setahun": 1000}) == []


def test_doubts_about_a_whole_sheet(tmp_path):
    def warnings(name, rows):
        return " ".join(valuation.value(workbook(tmp_path / name, Data=rows), config()).record["warnings"])

    assert "list of leavers" in warnings("karyawan keluar.xlsx", [HEADER, *ROWS])
    assert "amounts_in = 1000" in warnings("a.xlsx", [HEADER, *ROWS, ["*) Gaji dalam ribuan rupiah"]])
    aged = [["NIP", "L/P", "Usia", "Masa Kerja", "salary"], ["1", "L", 40, 10, 1e8]]
    assert [
        "dated 2023" in warnings("b.xlsx", [[f"Per 31 Desember {year}"], *aged]) for year in (2023, 2026)
    ] == [True, False]
    swapped = [[str(day), "L", datetime.date(1980, 3, day), *ROWS[0][3:]] for day in (1, 2, 3)]
    assert "swapped" in warnings("c.xlsx", [HEADER, *swapped, ["9", "L", "25/03/1980", *ROWS[0][3:]]])
