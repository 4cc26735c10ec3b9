"""The report in Indonesian, and as a workbook."""

import ast
import re
import string
import tomllib
import zipfile

import fastexcel
import polars as pl
import pytest

import valuation
from tests.support import ROOT, cli, close, fund, whole_plan

FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, members = (
        tmp_path_factory.mktemp("report"),
        fund(60).with_columns(pl.col("unit").replace("north", FORMULA)),
    )
    settings = whole_plan(
        assumptions={"interest": {"spot": [0.06, 0.07]}},
        funding={"compare": ["ilp"], "assets": 9e10},
        accounting={"asset_ceiling": 1e9, "next_contributions": 1e8},
        projection={"years": 5, "paths": 10, "mean": 0.07, "volatility": 0.1},
        output={"ias19": True, "group_by": ["unit"]},
    )
    valuation.value(members, settings, out=folder / "before", date="2025-12-31")
    valuation.project(members[1:], settings, out=folder / "after", skip_bad_rows=True)
    valuation.compare(folder / "before", folder / "after", out=folder / "after")
    return folder / "after"


def test_every_phrase_has_its_indonesian():
    words = tomllib.loads((ROOT / "outputs" / "words_id.toml").read_text("utf-8"))
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "valuation" / "commands").rglob("*.py")]
    calls = [
        node
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "say"
    ]
    assert {
        own.args[0].value for own in calls if isinstance(own.args[0], ast.Constant)
    } - words.keys() == set()
    for english, indonesian in words.items():
        names = [
            {name for _, name, _, _ in string.Formatter().parse(text) if name}
            for text in (english, indonesian)
        ]
        assert names[0] == names[1]


def test_indonesian_terms_and_numbers(results):
    page = (results / cli("report", results, "--language", "id").stdout.strip()).read_text("utf-8")
    text = re.sub(r"(?s)<script>.*", "", page)
    al = f"{pl.read_parquet(results / 'members.parquet')['al'].sum():,.0f}"
    for expected in (
        'lang="id"',
        "31 Desember 2026",
        "Biaya jasa kini",
        "Dampak batas atas aset",
        al.replace(",", "."),
        "5,00%",
        " miliar",
    ):
        assert expected in text
    assert [english for english in (al, "Liability", "service cost", " billion<") if english in text] == []
    assert "Did you mean id?" in cli("report", results, "--language", "idn", status=2).stderr


@pytest.mark.parametrize(("language", "closing"), [("en", "Closing"), ("id", "Saldo akhir")])
def test_the_workbook_has_real_numbers_and_totals_as_formulas(results, language, closing):
    cli("report", results, "--format", "xlsx", "--language", language)
    book = fastexcel.read_excel(results / "report.xlsx")
    rows = book.load_sheet("IAS 19 PSAK 219", header_row=None, dtypes={1: "float"}).to_polars().rows()
    expected = pl.read_parquet(results / "disclosure.parquet").filter(line="closing")["amount"]
    assert sorted(row[1] for row in rows if row[0] == closing) == close(expected.sort())
    with zipfile.ZipFile(results / "report.xlsx") as archive:
        sheets = [archive.read(name).decode() for name in archive.namelist() if "worksheets/sheet" in name]
        assert "HYPERLINK" in archive.read("xl/sharedStrings.xml").decode()
    totals = 0
    for xml in sheets:
        numbers = {
            cell: float(value)
            for cell, value in re.findall(r'<c r="(\w+)" s="\d+">(?:<f>[^<]*</f>)?<v>([^<]+)', xml)
        }
        for formula, value in re.findall(r"<f>([^<]*)</f><v>([^<]+)", xml):
            column, first, last = re.fullmatch(r"SUM\(([A-Z])(\d+)(?::[A-Z](\d+))?\)", formula).groups()
            cells = [numbers[f"{column}{row}"] for row in range(int(first), int(last or first) + 1)]
            assert sum(cells) == close(float(value), abs=1e-3)
            totals += 1
    assert totals > 30


def test_a_workbook_does_not_outlive_its_results_unless_it_was_edited(tmp_path):
    valuation.value(fund(10), whole_plan(), out=tmp_path)
    path = valuation.report(tmp_path, format="xlsx")
    valuation.value(fund(10), whole_plan(), out=tmp_path)
    assert not path.exists()
    pl.DataFrame({"ticked": [1]}).write_excel(path)
    valuation.value(fund(10), whole_plan(), out=tmp_path)
    assert "will not be replaced" in cli("report", tmp_path, "--format", "xlsx", status=2).stderr
