"""The report in Indonesian, and as a workbook."""

import ast
import html
import re
import string
import tomllib
import zipfile

import fastexcel
import polars as pl
import pytest

import valuation
from outputs import member_sheets, report_workbook
from tests.outputs.test_messages import english_in
from tests.support import ROOT, changed, cli, close, fund, whole_plan
from valuation.commands.init import TEMPLATES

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
    paths = [*(ROOT / "valuation" / "commands").rglob("*.py"), *(ROOT / "outputs").glob("*.py")]
    trees = [ast.parse(path.read_text("utf-8")) for path in paths]
    calls = [
        node
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "say"
    ]
    assert {
        call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)
    } - words.keys() == set()
    sections = [tree for path, tree in zip(paths, trees, strict=True) if path.parent.name == "reporting"]
    tables = [getattr(node, "value", None) for tree in sections for node in tree.body]
    labels = [label for table in tables if isinstance(table, ast.Dict) for label in table.values]
    assert {label.value for label in labels if isinstance(label, ast.Constant)} - words.keys() == set()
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
        for formula, value in re.findall(r"<f>([^<!]*)</f><v>([^<]+)", xml):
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


def words_of(path):
    """Returns the text of an HTML report, without its scripts, styles and the code in its appendices."""
    page = re.sub(r"(?s)<(script|style|code)>.*?</\1>", " ", path.read_text("utf-8"))
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


@pytest.mark.parametrize("template", TEMPLATES)
def test_each_template_describes_itself_in_both_languages(template, tmp_path):
    valuation.init(tmp_path, template=template)
    settings = tomllib.loads((tmp_path / "valuation.toml").read_text("utf-8"))
    members = pl.read_parquet(tmp_path / "census.parquet").head(40).drop("joint_id", strict=False)
    valuation.value(members, tmp_path / "valuation.toml", out=tmp_path / "out", skip_bad_rows=True)
    texts = [settings["report"]["rules"], settings["report"]["left_out"]]
    texts += [benefit["description"] for benefit in settings["plan"]["benefits"]]
    for language in ("en", "id"):
        words = words_of(valuation.report(tmp_path / "out", language=language))
        assert [text[language] for text in texts if text[language] not in words] == []
        assert "template" not in words
    assert english_in(re.sub(r"Lampiran A|\S*[/_]\S*", "", words)) == []


def test_a_description_that_no_longer_fits_its_rule_is_pointed_out(tmp_path):
    valuation.init(tmp_path, template="severance")
    text = re.sub(
        r"(?m)^# (?=\[\[|(name|on|at_service|amount|description\.\w+) = )",
        "",
        (tmp_path / "valuation.toml").read_text("utf-8"),
    )
    settings = tomllib.loads(
        text.replace("(2 * severance + long_service) * monthly_pay - offset", "3 * pay - offset")
    )
    valuation.value(pl.read_parquet(tmp_path / "census.parquet").head(5), settings, out=tmp_path / "out")
    assert "is still the template's: retirement." in words_of(valuation.report(tmp_path / "out"))
    assert "Penghargaan jubileum" in words_of(valuation.report(tmp_path / "out", language="id"))


def test_assumptions_are_in_words_with_sample_rates(tmp_path):
    assumed = {
        "interest": {"spot": [0.05, 0.06]},
        "mortality": {"table": "soa:835", "multiplier": 0.9, "setback": 2},
        "withdrawal": {
            "by": "unit",
            "cases": {"north": {"by_service": {"0": 0.1, "6": 0.02}}},
            "otherwise": 0.03,
        },
        "disability": {"formula": "0.0001 * age"},
    }
    valuation.value(fund(10), whole_plan(), out=tmp_path / "a", date="2025-12-31")
    valuation.value(fund(10), whole_plan(assumptions=assumed), out=tmp_path / "b", after=tmp_path / "a")
    words = " ".join(words_of(valuation.report(tmp_path / "b")).split())
    q = valuation.life_columns("soa:835", 0.05).filter(age=23)["q"].item()
    for expected in (
        "Mortality 90% of 1994 GAM Static",
        "(soa:835), set back by 2 years Tabel Mortalita Indonesia (TMI) 1999",
        "by unit: north (from service 0: 10.00%; from service 6: 2.00%); others (3.00%)",
        "Withdrawal, unit = north 10.000% 10.000% 2.000%",
        f"Mortality {0.9 * q:.3%}",
        "31 December 2026 5.00% 6.00% 6.00%",
        "by a formula",
    ):
        assert expected in words


def test_a_funding_report_has_the_bridge_and_solvency_by_status(tmp_path):
    def settings(net):
        taken = {"disputed": 1e8, "kas kecil": 5e7}
        return whole_plan(funding={"net_assets": net, "not_counted": taken, "floor": "solvency"})

    valuation.value(fund(30), settings(2e9), out=tmp_path / "a", date="2025-12-31")
    result = valuation.value(fund(30), settings(3e9), out=tmp_path / "b", after=tmp_path / "a")
    words = " ".join(words_of(valuation.report(tmp_path / "b")).split())
    assert result.funding["assets"].item() == 2.85e9
    assert (
        "Net assets 3,000,000,000 2,000,000,000 Less assets in dispute or seized -100,000,000 -100,000,000 "
        "Less kas kecil -50,000,000 -50,000,000 Assets for funding 2,850,000,000 1,850,000,000"
    ) in words
    solvency = result.members.filter(status="active")["solvency"].sum()
    assert re.search(rf"Active [\d,]+ [\d,]+ {solvency:,.0f}", words)
    assert f"normal contribution is {result.funding['employer_normal_rate'].item():.2%} of pay" in words
    assert (
        "Did you mean accounting?" in cli("report", tmp_path / "b", "--purpose", "accounts", status=2).stderr
    )


@pytest.mark.parametrize("in_memory", [20_000, 0])
def test_members_past_a_sheets_limit_go_on_to_further_sheets(tmp_path, monkeypatch, in_memory):
    monkeypatch.setattr(member_sheets, "ROWS_IN_A_SHEET", 7)
    monkeypatch.setattr(report_workbook, "_MOST_ROWS_IN_MEMORY", in_memory)
    members = fund(20).with_columns(pl.col("member_id").replace("m3", FORMULA))
    result = valuation.value(members, changed(whole_plan(), output={"keep": ["unit"]}), out=tmp_path)
    book = fastexcel.read_excel(valuation.report(tmp_path, format="xlsx"))
    sheets = [book.load_sheet(name).to_polars() for name in book.sheet_names if name.startswith("List of")]
    listed = pl.concat(sheets, how="diagonal_relaxed")
    assert [len(sheet) for sheet in sheets] == [7, 7, 6]
    assert listed.select("Member", "unit").rows() == members.select("member_id", "unit").rows()
    assert [*listed["Actuarial liability"]] == close(result.members["al"])
    totals = book.load_sheet("Totals of the list", header_row=None, dtypes="string").to_polars().rows()
    assert "goes on over 3 sheets" in str(totals)
    assert [float(cell) for cell in totals[-1][1:]] == close([0, 0], abs=1e-3)
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == []
