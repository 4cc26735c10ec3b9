import datetime
import json
import re

import polars as pl
import pytest

import valuation
from tests.inputs.census.clean import workbook
from tests.support import PENSION, census, cli, close, config, refusal, saved
from valuation.commands import check, init
from valuation.runs import opening
from valuation.templates import synthetic

MEMBERS = synthetic.census("basic", 200).drop("joint_id")
FIRST, SOME = pl.col("member_id") == "A-0001", pl.int_range(pl.len()) < 8
EXPORT = [
    ["PT Contoh: daftar gaji"],
    ["NIP", "Nama", "L/P", "Tgl Lahir", "Tgl Masuk", "Gaji Pokok per Bulan", "Tunjangan Tetap", "Status"],
    ["001", "A", "L", "25/03/1980", "01/07/2005", "Rp 10.000.000", "Rp 1.000.000", "Tetap"],
    ["002", "B", "P", "04/11/1990", "16/02/2015", "Rp 7.000.000", "Rp -", 'Harian "A"'],
    [None, "Jumlah", None, None, None, 17e6],
]


def first(name, value, rows=FIRST):
    return MEMBERS.with_columns(pl.when(rows).then(value).otherwise(name).alias(name))


def queries(members, settings=None, against=None, date=None):
    """Returns the warnings that `check` gives and a valuation does not."""
    checked = check.check(members, settings or config(), opening.Options(date=date), against)
    return [message for message in checked.result.warnings if message not in checked.warnings.messages]


@pytest.mark.parametrize("template", init.TEMPLATES)
def test_a_template_gives_no_warning(template, tmp_path):
    valuation.init(tmp_path, template=template)
    arguments = (tmp_path / "census.parquet", "--config", tmp_path / "valuation.toml", "--strict")
    assert cli("run", *arguments, "--out", tmp_path / "out").stderr.count("\n") == 1
    done = cli("check", *arguments, "--against", tmp_path / "out", "--date", "2027-01-01")
    assert (done.stderr, done.stdout.splitlines()[-1]) == ("", "0 bad rows, and 0 warnings.")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (first("salary", pl.col("salary") / 12), "1 member with a salary far from the median"),
        (
            first("pension", pl.col("pension") * 1000, pl.col("pension") == pl.col("pension").max()),
            "a pension far",
        ),
        (MEMBERS.with_columns(pl.col("salary") / 12), "it looks monthly"),
        (first("birth_date", datetime.date(1972, 2, 2), SOME), "8 members with the birth_date 1972-02-02"),
        (first("birth_date", datetime.date(1970, 1, 1)), "placeholder"),
        (pl.concat([MEMBERS, MEMBERS[0].with_columns(member_id=pl.lit("B"))]), "as another: A-0001, B."),
        (census({"Nama": "Anggota Satu"}, {"Nama": "ANGGOTA  SATU", "service": 3}), "same name and age"),
        (census({"member_id": "007"}, {"member_id": "7"}), "ids differ only in zeros"),
        (census({"member_id": "199011042015022000"}), "ends in 000"),
        (census({"age": 60}), "past the retirement age"),
        (census({"service": 30}), "hired under the age of 14"),
    ],
    ids=range(11),
)
def test_what_an_actuary_would_query_in_a_census(members, message):
    assert message in " ".join(queries(members))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (config(assumptions={"mortality": 0.0001}), "years to live"),
        (config(assumptions={"mortality": 0}), "years to live"),
        (config(assumptions={"married": 0.8}), "assumptions.married has no effect"),
        (config(PENSION | {"amount": "1"}), "salary_growth has no effect"),
        (config(plan={"formulas": {"spare": "1"}}), "plan.formulas.spare has no effect"),
        (config(census={"ignore": ["Nama"]}), "does not have"),
    ],
)
def test_what_an_actuary_would_query_in_the_settings(settings, message):
    (query,) = queries(MEMBERS, settings)
    assert message in query


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    valuation.value(MEMBERS, config(), out=folder)
    return folder


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (MEMBERS[1:], "1 member of the earlier run vanished: A-0001"),
        (first("sex", pl.col("sex").replace({"M": "F", "F": "M"})), "1 member changed sex: A-0001"),
        (first("birth_date", pl.col("birth_date").dt.offset_by("1d")), "1 member changed birth date"),
        (first("hire_date", pl.col("hire_date").dt.offset_by("-1y")), "1 member changed hire date"),
        (first("status", pl.lit("deferred"), pl.col("status") == "pensioner"), "returned from a pension"),
        (first("salary", pl.col("salary") * 2), "1 member whose salary leapt"),
        (MEMBERS.with_columns(pl.col("salary") * 12.5), "a factor of about 12."),
        (MEMBERS.with_columns(pl.col("pension") / 1000), "a factor of about 1,000."),
        (MEMBERS[:100], "total of members moved from 200 to 100"),
    ],
    ids=range(9),
)
def test_screening_against_an_earlier_run(members, message, earlier):
    assert queries(MEMBERS.with_columns(pl.col("salary") * 1.08), None, earlier, "2027-03-17") == []
    assert message in " ".join(queries(members, None, earlier, "2027-03-17"))


def test_bad_rows_are_shown_after_the_rest(tmp_path):
    arguments = saved(tmp_path, census({}, {"age": -1}, {"member_id": "m0"}, {}))
    done = cli("check", *arguments, status=2)
    assert ("3 bad rows" in done.stdout, "duplicate member_id: 2 rows" in done.stderr) == (True, True)
    cli("check", *arguments, "--skip-bad-rows")


def test_strict_makes_a_warning_the_end_of_the_run(tmp_path):
    settings = config(funding={"assets": 1}, projection={"years": 2})
    arguments, out = saved(tmp_path, census({"salary": 0}), settings), ("--out", tmp_path / "out")
    for command in (("check",), ("run", *out), ("project", *out)):
        assert "salary of 0" in cli(*command, *arguments, "--strict", status=2).stderr
    assert not (tmp_path / "out" / "run.json").exists()
    assert "salary of 0" in refusal(census({"salary": 0}), config(), strict=True)


def test_from_a_payroll_export_to_a_result(tmp_path):
    path, settings = workbook(tmp_path / "gaji.xlsx", Data=EXPORT), tmp_path / "own" / "valuation.toml"
    assert (
        "answer 3 questions"
        in cli("init", settings.parent, "--census", path, "--template", "severance").stdout
    )
    assert {entry.name for entry in settings.parent.iterdir()} == {"valuation.toml", "valuation.schema.json"}
    assert (
        'columns.birth_date = "Tgl Lahir"' in settings.read_text(),
        "synthetic" in settings.read_text(),
    ) == (True, False)
    assert "salary_per" in refusal(path, settings)
    settings.write_text(
        re.sub(r"(mark before it.\n)# ", r"\1", settings.read_text()).replace("FILL THIS IN", "active")
    )

    shown = cli("check", path, "--config", settings, "--strict").stdout
    for expected in (
        r"2 rows, without 1 total",
        r"Bulan \+ Tunjangan Tetap +salary +multiplied by 12",
        r"Nama +\(not used\)",
        "day first",
        "P = F",
        "216,000,000",
        "age 0 to 100",
    ):
        assert re.search(expected, shown), expected
    cli("run", path, "--config", settings, "--out", tmp_path / "out", "--strict")
    reading = json.loads((tmp_path / "out" / "run.json").read_text())["reading"]
    assert (reading["census"][0]["unused"], reading["tables"][0]["source"]) == (["Nama"], "soa:50013")
    assert "Gaji Pokok per Bulan + Tunjangan Tetap" in valuation.report(tmp_path / "out").read_text("utf-8")


@pytest.mark.parametrize(
    "command", ["run", "project", "check", "explain", "compare", "report", "init", "cluster"]
)
def test_help_shows_no_python_types(command):
    assert not re.search(r"<[a-z]+>|\b(TEXT|INTEGER|PATH)\b", cli(command, "--help").stdout)


@pytest.mark.parametrize("method", ["puc", "ean", "aggregate"])
def test_each_suspect_change_is_valued_and_the_largest_comes_first(method, tmp_path):
    settings = config(funding={"method": method, "assets": 1e9}, census={"leavers": "exits"})
    retired = {"status": "pensioner", "age": 54.0, "pension": 1e7}
    then = [{}, {"count": 2}, {}, {}, retired, retired, {"joint_id": "j"}, {"joint_id": "j"}, {}, {}]
    changes = [{"sex": "F"}, {"salary": 9e8}, {"age": 50.0}, {"service": 20.0}, {"pension": 1e6}]
    changes += [{"status": "deferred"}, {"salary": 2e8}, {}, {"exit_date": datetime.date(2026, 12, 31)}]
    now = census(*(row | change for row, change in zip(then, changes, strict=False)))
    before = valuation.value(census(*then), settings, out=tmp_path / "before")
    done = cli("check", *saved(tmp_path, now, settings), "--against", tmp_path / "before")

    suspects = valuation.check(now, settings, against=tmp_path / "before").suspects
    effects = dict(suspects.select("member_id", "al_effect").rows())
    assert sorted(effects) == ["m0", "m1", "m2", "m3", "m4", "m5", "m6", "m9"]
    assert [*effects.values()] == sorted(effects.values(), key=abs, reverse=True)
    assert re.findall(r"(?m)^(m\d) ", done.stdout) == [*effects]
    assert re.search(r"(m\d) \([^)]*; al", done.stderr)[1] == next(iter(effects))
    al = dict(before.members.select("member_id", "al").rows())
    after = dict(valuation.value(now, settings).members.select("member_id", "al").rows())
    # A new run would move the pooled rate too, but not the value of a pension in payment.
    for name in ["m4", "m5", "m9"] if method == "aggregate" else effects:
        assert effects[name] == close(after.get(name, 0.0) - al[name]), name
