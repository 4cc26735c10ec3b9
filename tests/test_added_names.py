"""No name that a release adds may change what the settings of an earlier release mean.

The names come from the engine, so one that is added later is tested without a change here.
"""

import json
import re
import shutil
import tomllib
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from inputs.census import headers
from inputs.settings import formula_words
from tests.references.direct_sum import Reference
from tests.support import PENSION, ROOT, census, changed, cli, close, config, fund, refusal, whole_plan

# What release 0.1 knew. Never add to these.
FIRST_RELEASE = {
    "census": "member_id sex birth_date age status hire_date service salary pension join_date membership "
    "joint_id spouse_birth_date spouse_age spouse_sex married retirement_age survivor_fraction "
    "guarantee_years contributions past_pay fund count",
    "formulas": "age service years pay final_pay career_pay career_average_pay contributions married "
    "min max floor lookup average_pay",
    "results": "valuation_date member_id status sex joint_id age service salary members pvfb pvfnc nc al "
    "instalment pv_contributions employer_nc solvency duration",
}
FIRST_CENSUS_NAMES, FIRST_FORMULA_NAMES, FIRST_RESULTS = (
    set(listed.split()) for listed in FIRST_RELEASE.values()
)

ADDED = sorted({*headers.ALIASES, *headers.AIDS} - FIRST_CENSUS_NAMES)
ADDED_HEADERS = [
    *(alias for name in ADDED for alias in (name, *headers.ALIASES.get(name, "").split())),
    *(
        words.strip().replace(" ", "_")
        for phrases in headers._FURTHER.values()
        for words in phrases.split(",")
    ),
    *("fund_in", "count_in", "pension_juta", "gaji_ribu", "retirement_age_in_years"),
]
ADDED_NAMES = sorted(
    {
        *ADDED_HEADERS,
        *formula_words.NAMES,
        *formula_words.FUNCTIONS,
        *formula_words.CALLED,
        *formula_words.UNLESS_A_TABLE,
    }
    - FIRST_CENSUS_NAMES
    - FIRST_FORMULA_NAMES
)
ROWS = [{}, {"age": 50.0, "sex": "F"}, {"age": 62.5, "status": "pensioner", "pension": 1e7}]
UPLIFT = PENSION["amount"] + " * (1 + {})"


def members_with(name, values):
    return census(*(row | {name: value} for row, value in zip(ROWS, values, strict=True)))


def uplifted(name, **sections):
    return config(PENSION | {"amount": UPLIFT.format(name)}, **sections)


def lines_of(comparison):
    lines = dict(comparison.movement.select("line", "amount").rows())
    return {name: amount for name, amount in lines.items() if abs(amount) > 0.01}


def figures(result):
    return result.members.select("pvfb", "nc", "al")


@pytest.mark.parametrize("name", ADDED_NAMES)
def test_a_formula_keeps_its_column(name):
    """The values are a plausible rate, an impossible one, and one that could be a date or an age."""
    values = [0.03, 7.0, 45.0]

    def valued(column):
        benefit = PENSION | {"amount": UPLIFT.format(column), "eligible": f"0.01 < {column} < 2020"}
        return valuation.value(members_with(column, values), config(benefit))

    assert_frame_equal(figures(valued(name)), figures(valued("mine")))


@pytest.mark.parametrize(
    "name",
    sorted(
        {*ADDED_NAMES} & {*ADDED, *formula_words.NAMES, *formula_words.CALLED, *formula_words.UNLESS_A_TABLE}
    ),
)
def test_a_named_formula_keeps_its_name(name):
    named = uplifted(name, plan={"formulas": {name: "0.03"}})
    assert_frame_equal(
        *(figures(valuation.value(census(*ROWS), settings)) for settings in (named, uplifted("0.03")))
    )


@pytest.mark.parametrize("name", [*ADDED, "mp", "nra", "Tanggal Keluar", "Kenaikan Pensiun", "pension_juta"])
@pytest.mark.parametrize("key", ["keep", "group_by"])
def test_the_results_keep_their_column(name, key):
    values = ["bank", "cash", "bank"]
    result = valuation.value(members_with(name, values), config(output={key: [name]}), strict=True)
    assert [*result.members[name]] == values
    assert_frame_equal(figures(result), figures(valuation.value(census(*ROWS), config())))


@pytest.mark.parametrize("name", ADDED)
def test_a_table_and_a_test_of_text_keep_their_column(name):
    def valued(column):
        withdrawal = {"by": column, "cases": {"bank": 0.1, "cash": 0.0}}
        settings = config(
            PENSION | {"amount": UPLIFT.format(f'({column} == "bank")')},
            assumptions={"withdrawal": withdrawal},
            # Release 0.2 brought paid_under and tests of text together, so only a setting can part them.
            census={"values": {column: {"B": "bank"}}, "meanings": {"paid_under": "own"}},
        )
        members = members_with(column, ["B", "cash", "cash"]).with_columns(
            joint_id=pl.Series(["j", "j", None])
        )
        return figures(valuation.value(members, settings))

    assert_frame_equal(valued(name), valued("mine"))


@pytest.mark.parametrize("name", ADDED)
def test_a_renamed_column_changes_no_line_of_compare(name, tmp_path):
    for column in (name, "mine"):
        valuation.value(members_with(column, [0.03, 7.0, 45.0]), uplifted(column), out=tmp_path / column)
    for before, after in ((name, "mine"), ("mine", name), (name, name)):
        assert lines_of(valuation.compare(tmp_path / before, tmp_path / after)).keys() == {
            "opening",
            "closing",
        }


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("pension_increase", uplifted("pension_increase")),
        ("kenaikan_pensiun", uplifted("kenaikan_pensiun")),
        ("Uplift", uplifted("pension_increase", census={"columns": {"pension_increase": "Uplift"}})),
        ("pension_increase", uplifted("0.03", output={"keep": ["pension_increase"]})),
        ("Kenaikan Pensiun", uplifted("0.03", output={"group_by": ["Kenaikan Pensiun"]})),
    ],
)
def test_where_both_meanings_are_possible_a_setting_chooses(header, settings):
    members, level = members_with(header, [0.03] * 3), uplifted("0.03")
    whole_ages = census(*ROWS[:2]).cast({"age": int, "service": int}).to_dicts()
    expected = {
        meaning: [row["al_puc"] for row in Reference(plan).census(whole_ages)]
        for meaning, plan in (("own", level), ("built_in", changed(level, plan={"pension_increase": 0.03})))
    }
    result = valuation.value(members, settings)
    (warning,) = result.record["warnings"]
    assert [*result.members["al"][:2]] == close(expected["own"])
    assert valuation.explain(members, settings, "m0")["past"].sum() == close(expected["own"][0])

    (name,) = tomllib.loads(re.search(r'meanings = .*"built_in" }', warning)[0])["meanings"]
    for meaning, al in expected.items():
        chosen = changed(
            settings, census={"meanings": {name: meaning}}, plan={"pension_increase_on": "12-31"}
        )
        assert [*valuation.value(members, chosen, strict=True).members["al"][:2]] == close(al)


def test_meanings_refuses_a_name_that_has_only_one():
    message = refusal(census(), config(census={"meanings": {"pension_increse": "own"}}))
    assert "Did you mean pension_increase?" in message


STARTED = date(2021, 3, 1)


@pytest.mark.parametrize(
    ("name", "values", "sections"),
    [
        ("pension_start_date", [None, None, STARTED], {"output": {"keep": ["pension_start_date"]}}),
        ("pension_start_date", [None, None, "01/03/2021"], {"output": {"keep": ["pension_start_date"]}}),
        (
            "pension_start_date",
            [STARTED] * 3,
            {"plan": {"death_grant": "0 * (pension_start_date < date(2020, 1, 1))"}},
        ),
        ("paid_under", [None, None, "bridge"], {"output": {"group_by": ["paid_under"]}}),
        ("paid_under", ["x", "x", "bridge"], {"plan": {"death_grant": '0 * (paid_under == "bridge")'}}),
        (
            "pension_increase",
            [None, 0.02, 0.04],
            {"plan": {"death_grant": "0 * optional(pension_increase, 0)"}},
        ),
    ],
)
def test_what_the_second_release_read_as_built_in_still_is(name, values, sections):
    bridge = {"name": "bridge", "amount": "0.1 * pay", "until_age": 65}
    plain = config(PENSION, bridge, census={"date_format": "%d/%m/%Y"})
    members = members_with(name, values)
    al = valuation.value(members, changed(plain, **sections)).members["al"][2]
    assert al == close(valuation.value(members, plain).members["al"][2])
    assert al != close(valuation.value(census(*ROWS), plain).members["al"][2])


@pytest.mark.parametrize(
    ("row", "refused", "cure"),
    [
        ({"exit_date": "2026-06-30"}, "has passed", {"ignore": ["exit_date"]}),
        ({"Tanggal Keluar": "belum"}, "is not a date", {"ignore": ["Tanggal Keluar"]}),
        ({"pension_increase": 5}, "is not between", {"ignore": ["pension_increase"]}),
        ({"service_months": 50}, "neither agree", {"ignore": ["service_months"]}),
        ({"member_id": "12E+34"}, "give the census as Parquet", {}),
    ],
)
def test_the_cures_in_the_upgrade_notes(row, refused, cure, tmp_path):
    census(row).write_csv(tmp_path / "census.csv")
    census(row).write_parquet(tmp_path / "census.parquet")
    assert refused in refusal(tmp_path / "census.csv", config())
    cured = valuation.value(
        tmp_path / ("census.csv" if cure else "census.parquet"), config(census=cure), strict=True
    )
    assert_frame_equal(figures(cured), figures(valuation.value(census(), config())))


def test_a_carried_exit_date_still_finds_those_who_have_left():
    members = census({"exit_date": date(2026, 6, 30)})
    assert "has passed" in refusal(members, config(output={"keep": ["exit_date"]}))
    declared = config(output={"keep": ["exit_date"]}, census={"meanings": {"exit_date": "own"}})
    assert len(valuation.value(members, declared, strict=True).members) == 1


@pytest.fixture
def stored(tmp_path):
    """Copies each release's stored results for a plan with a user's column named pension_increase."""
    return shutil.copytree(ROOT / "tests" / "stored_own_column", tmp_path / "stored")


def test_a_run_of_the_first_release_is_valued_again_as_it_was_read(stored):
    al = json.loads((stored / "release-0.1" / "run.json").read_text())["totals"]["al"]
    renamed = pl.read_csv(stored / "census.csv").rename({"pension_increase": "mine"})
    valuation.value(renamed, uplifted("mine"), out=stored / "renamed")
    done = cli("run", "census.csv", "--config", "valuation.toml", "--out", "today", cwd=stored)
    assert 'meanings = { pension_increase = "built_in" }' in done.stderr
    for later in ("today", "renamed", "release-0.1"):
        lines = lines_of(valuation.compare(stored / "release-0.1", stored / later))
        assert lines == close({"opening": al, "closing": al})


def test_a_run_of_the_second_release_is_valued_again_as_it_was_read(stored):
    al = json.loads((stored / "release-0.2" / "run.json").read_text())["totals"]["al"]
    both = uplifted("pension_increase", census={"meanings": {"pension_increase": "built_in"}})
    valuation.value(stored / "census.csv", both, out=stored / "both")
    lines = lines_of(valuation.compare(stored / "release-0.2", stored / "both"))
    assert lines == close({"opening": al, "closing": al})

    valuation.value(stored / "census.csv", stored / "valuation.toml", out=stored / "today")
    done = cli("compare", "release-0.2", "today", "--out", "today", cwd=stored)
    assert "Only the earlier run read a census column as the built-in pension_increase" in done.stderr
    lines = lines_of(valuation.compare(stored / "release-0.2", stored / "today"))
    assert lines.keys() == {"opening", "other", "closing"}


def test_results_can_be_grouped_by_a_column_named_like_any_newer_result(tmp_path):
    settings = whole_plan(
        funding={"assets": 1e9}, output={"ias19": True, "future_pay": True, "group_by": ["unit"]}
    )

    def published(folder, members, run_settings):
        valuation.value(members, run_settings, out=folder / "before", date="2026-06-30")
        result = valuation.value(members, run_settings, out=folder / "after")
        valuation.compare(folder / "before", folder / "after", out=folder / "after")
        valuation.report(folder / "after")
        return result, {path.stem: pl.read_parquet(path) for path in (folder / "after").glob("*.parquet")}

    members = fund(30).filter(pl.col("service") > 1, pl.col("joint_id").is_null())
    usual, files = published(tmp_path / "unit", members, settings)
    names = {name for frame in files.values() if "unit" in frame.columns for name in frame.columns}
    assert {"nc_share_of_pay", "pv_future_pay", "opening_date"} < names
    for name in sorted(names - FIRST_RESULTS - {"unit"}):
        by_name = changed(settings, output={"group_by": [name]})
        result, grouped = published(tmp_path / name, members.rename({"unit": name}), by_name)
        assert result.record["totals"] == usual.record["totals"]
        assert [*result.summary[name]] == [*usual.summary["unit"]]
        for file, frame in files.items():
            # The history names the group's column in its rows.
            renamed = (pl.col("section").replace("unit", name),) * (file == "history")
            assert grouped[file].rows() == frame.with_columns(*renamed).rows(), (name, file)
        if name in usual.summary.columns:
            assert [*result.summary[f"result_{name}"]] == [*usual.summary[name]]
