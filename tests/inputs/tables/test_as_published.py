"""Tables in the layouts that their publishers use."""

import os
import re
import tomllib
from pathlib import Path

import pytest

import valuation
from inputs.settings import settings_file
from tests.inputs.census.clean import workbook
from tests.inputs.tables.test_tables import AGES, FEMALE, LIVES, MALE, q_of, stays, text
from tests.support import PENSION, ROOT, census, close, config, one, refusal

PUBLISHED = Path(os.environ.get("VALUATION_TEST_PUBLISHED", ROOT.parent / "shared" / "published"))
HALF, NOTHING = [q / 2 for q in MALE], [None] * 80


def rows(*columns):
    return [list(row) for row in zip(*columns, strict=True)]


def assert_both_sexes(table, female=FEMALE):
    for sex, expected in (("M", MALE), ("F", female)):
        ours = q_of(table, sex)
        assert [ours[age] for age in AGES[:-1]] == close(expected[:-1], abs=0)


def warnings(**assumptions):
    return valuation.value(census(), config(assumptions=assumptions)).record["warnings"]


def offered(message):
    return [tomllib.loads(f"own = {line}")["own"] for line in re.findall(r'(?m)^  ([{"].*)', message)]


@pytest.mark.parametrize(
    ("content", "female"),
    [
        (text("x,m(x),q(x)", HALF, MALE), MALE),
        ("Life table with functions at 4 percent interest\n" + text("x,q(x)", MALE), MALE),
        (text("age,qx (110%)", MALE), MALE),
        (text("age,qx,qy", MALE, FEMALE), FEMALE),
        (text(",qx", MALE), MALE),
        (text("age,qx,μx", MALE, HALF), MALE),
        (text("x,qx,y,qy", MALE, AGES, FEMALE), FEMALE),
        (text("age,year,qx", [2020] * 80, MALE), MALE),
        (text("age,per thousand", [1000 * q for q in MALE]), MALE),
        (text("age,q", [100 * q for q in MALE]) + "\nRates are in percent", MALE),
        (
            ",Males,,Females,\nAge,lx,qx,lx,qx\n" + text(",no.,rate,no.,rate", LIVES, MALE, LIVES, FEMALE),
            FEMALE,
        ),
        ("Usia,qx\n" + text("(1),(2)", MALE), MALE),
        ("\n".join(["age,qx", *(f"{age}–{age + 1},{q}" for age, q in zip(AGES, MALE, strict=True))]), MALE),
        (text("age,lx,dx,Lx,Tx,ex", LIVES, HALF, HALF, HALF, HALF).replace("Lx", "nLx"), MALE),
        (",Pria,,Wanita,\n" + text("Usia,qx,px,qx,px", MALE, HALF, FEMALE, HALF), FEMALE),
        ("Usia,Pria,,Wanita,\n" + text(",qx,px,qx,px", MALE, HALF, FEMALE, HALF), FEMALE),
        (text("age,q", MALE) + "\n\nSumber: contoh, 2019\n", MALE),
        (text("age,q", MALE).replace("\n60,", "\nage,q\n60,"), MALE),
        ("Males\n" + text("age,q", MALE) + "\n\nFemales\n" + text("age,q", FEMALE), FEMALE),
        ("Table Name:,Example\n\nTable # ,1\nScaling Factor:,0\n\n" + text("Row\\Column,1", MALE), MALE),
    ],
    ids=range(20),
)
def test_text_layouts(content, female, tmp_path):
    (tmp_path / "table.csv").write_text(content)
    assert_both_sexes(tmp_path / "table.csv", female)
    assert warnings(mortality=tmp_path / "table.csv") == []


@pytest.mark.parametrize(
    "sheets",
    [
        {
            "T": [
                ["Pria", None, None, "Wanita"],
                ["Usia (x)", "qx", None, "Usia (x)", "qx"],
                *rows(AGES, MALE, NOTHING, AGES, FEMALE),
            ]
        },
        {
            "Male": [["age", "q"], *rows(AGES, MALE)],
            "Notes": [["read me"]],
            "Female": [["age", "q"], *rows(AGES, FEMALE)],
        },
        {
            "T": [
                ["x", "Pria", "Wanita"] * 2,
                *rows(*(values[at : at + 40] for at in (0, 40) for values in (AGES, MALE, FEMALE))),
            ]
        },
    ],
)
def test_workbook_layouts(sheets, tmp_path):
    assert_both_sexes(workbook(tmp_path / "table.xlsx", **sheets))


def test_several_tables_are_listed_with_the_settings_that_pick_them(tmp_path):
    table = [
        [None, "Males", None, None, "Females"],
        ["Age", "Employee", "Retiree", None, "Employee", "Retiree"],
        *rows(AGES, HALF, MALE, NOTHING, HALF, FEMALE),
    ]
    path = str(workbook(tmp_path / "table.xlsx", A=table, B=table))
    settings = offered(refusal(census(), config(assumptions={"mortality": path})))
    assert [(choice["sheet"], choice["column"]) for choice in settings] == [
        (sheet, column) for sheet in "AB" for column in ("Employee", "Retiree")
    ]
    assert_both_sexes(settings[3])
    assert_both_sexes(
        {"male": settings[1] | {"column": "D"}, "female": settings[1] | {"column": "Females Retiree"}}
    )


def test_tables_under_each_other_are_numbered(tmp_path):
    (tmp_path / "t.csv").write_text(text("age,q", HALF) + "\n\n" + text("age,q", MALE))
    assert_both_sexes(
        offered(refusal(census(), config(assumptions={"mortality": tmp_path / "t.csv"})))[1], MALE
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("age,qx2000,loading", MALE, HALF), "not from ['loading']"),
        (text("age,mx", MALE), "central death rate"),
        ("Percent of each cohort\n" + text("age,q", MALE), 'unit = "percent"'),
    ],
    ids=range(3),
)
def test_a_reading_that_may_not_be_meant_is_a_warning(content, message, tmp_path):
    (tmp_path / "table.csv").write_text(content)
    assert message in warnings(mortality=tmp_path / "table.csv")[0]


def test_a_decimal_comma_among_commas_is_refused(tmp_path):
    (tmp_path / "table.csv").write_text(text("age,q", MALE).replace(".", ","))
    assert "more cells than the header" in refusal(
        census(), config(assumptions={"mortality": tmp_path / "table.csv"})
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("usia,tingkat\n< 30,0.3\n30 - 44,0.2\n45 ke atas,0.1", [0.2, 0.2, 0.1, 0.1]),
        ("age from,age to,rate\n15,44,0.2\n45,,0.1", [0.2, 0.2, 0.1, 0.1]),
        ("service,Under 30,30 to 44,45+\n0,0.5,0.4,0.3\n2+,0.25,0.2,0.1", [0.4, 0.2, 0.1, 0.1]),
        ("By entry age\nservice,Under 30,30 to 44,45+\n0,0.5,0.4,0.3\n2+,0.25,0.2,0.1", [0.4, 0.2, 0.2, 0.2]),
        (text("Age,0,1,2", [0.3] * 80, [0.2] * 80, [age / 1000 for age in AGES]), [0.2, 0.044, 0.045, 0.046]),
        (
            text("Issue age,1,2,Ultimate", [0.3] * 80, [0.2] * 80, [age / 1000 for age in AGES]),
            [0.2, 0.042, 0.043, 0.044],
        ),
    ],
    ids=range(6),
)
def test_bands_and_wide_select_tables(content, expected, tmp_path):
    (tmp_path / "w.csv").write_text(content)
    assert stays(tmp_path / "w.csv", age=43, service=1)[:4] == close(expected)


def test_a_scale_with_a_sheet_for_each_sex(tmp_path):
    def scale(rate):
        return [["Scale"], [None, 2021, "2022+"], *([age, 0, rate] for age in ["≤ 20", *AGES[1:]])]

    table = {"table": 0.1, "improvement": workbook(tmp_path / "s.xlsx", Male=scale(0.01), Female=scale(0.02))}
    ours = [q_of(table | {"base_year": 2020, "projected_to": 2024}, sex)[18] for sex in "MF"]
    assert ours == close([0.1 * 0.99**3, 0.1 * 0.98**3])


def test_curves(tmp_path):
    def pvfb(spot):
        return one({"age": 52}, config(assumptions={"interest": {"spot": spot}}))["pvfb"]

    (tmp_path / "c.csv").write_text("maturity,spot_rate,forward_rate\n12M,0.05,0.9\n2Y,0.06,0.9\n")
    path = workbook(
        tmp_path / "c.xlsx",
        Spot=[["Menu", "A", "B"], ["Last point", 20, 15], [1, 0.01, 0.05], [2, 0.02, 0.06]],
    )
    choices = offered(refusal(census(), config(assumptions={"interest": {"spot": path}})))
    assert [pvfb(tmp_path / "c.csv"), pvfb(choices[1])] == close([pvfb([0.05, 0.06])] * 2)


@pytest.mark.parametrize(
    "content", ["Term (months),Spot\n12,0.05\n24,0.06", "Tenor,Yield (%),Tenor,Yield (%)\n1,5,2,6"]
)
def test_a_curve_in_months_or_in_two_runs(content, tmp_path):
    (tmp_path / "c.csv").write_text(content)
    ours, expected = (
        one({}, config(assumptions={"interest": {"spot": curve}}))
        for curve in (tmp_path / "c.csv", [0.05, 0.06])
    )
    assert ours["pvfb"] == close(expected["pvfb"])


def test_an_abridged_life_table_and_a_scale_with_the_other_sign(tmp_path):
    (tmp_path / "t.csv").write_text("Age Group,nqx\n<1 year,0.01\n1-49 years,0.1\n50-99 years,0.9")
    assert "abridged" in refusal(census(), config(assumptions={"mortality": tmp_path / "t.csv"}))
    assert (
        "mortality rises"
        in warnings(mortality={"table": "soa:50013", "improvement": -0.01, "base_year": 2020})[0]
    )


def test_nobody_retires_below_the_first_age_of_the_rates():
    late, whole = (
        one({}, config(assumptions={"retirement": {"by_age": first | {"50": 0.1}}}))
        for first in ({}, {"0": 0})
    )
    assert late == whole


def test_a_pay_scale_of_rises_and_a_table_that_ends_early():
    assert "looks like yearly rises" in warnings(salary_scale={"by_age": {"20": 0.09, "40": 0.06}})[0]
    settings = config(PENSION, assumptions={"mortality": "soa:3408", "pensioner_mortality": "soa:50013"})
    assert valuation.value(census(), settings).record["warnings"] == []
    (warning,) = valuation.value(census({"status": "survivor", "pension": 1}), settings).record["warnings"]
    assert "which spouses follow, ends at age 80" in warning


def published(name):
    if not (PUBLISHED / name).exists():
        pytest.skip(f"{name} is not in the folder that VALUATION_TEST_PUBLISHED names")
    return str(PUBLISHED / name)


@pytest.mark.parametrize(
    ("name", "count"), [("rp-2014.xlsx", 12), ("pub-2010.xlsx", 31), ("ons-life-tables.xlsx", 39)]
)
def test_every_table_in_a_published_workbook_opens(name, count):
    settings = offered(refusal(census(), config(assumptions={"mortality": published(name)})))
    assert len(settings) == count
    loaded = settings_file.load(config())
    for setting in settings[:: 1 + 5 * name.startswith("ons")]:  # its sheets are alike
        tables = loaded.tables.rates(setting)
        assert [table.sex for table in tables.values()] == ["male", "female"]
        assert all(len(table.cells) > 17 and table.cells[-1][1] <= 1 for table in tables.values())
    assert not loaded.warnings.messages


@pytest.mark.parametrize(
    ("table", "identities"),
    [
        (
            {"file": "rp-2014.xlsx", "sheet": "Total Dataset", "column": "Healthy Annuitant"},
            ("3123#2", "3124#2"),
        ),
        ({"file": "pub-2010.xlsx", "sheet": "PubT.H-2010", "column": "Employee"}, ("3434", "3433")),
        ({"file": "mp-2018.xlsx"}, ("3606", "3605")),
        ({"file": "soa-t17.csv"}, ("17", "17")),
        ({"file": "soa-t428.csv"}, ("428", "428")),
    ],
)
def test_a_published_file_equals_the_same_table_in_xtbml(table, identities):
    tables = settings_file.load(config()).tables
    ours = tables.rates(table | {"file": published(table["file"])})
    for sex, identity in zip(("male", "female"), identities, strict=True):
        expected, actual = tables.rates(f"soa:{identity}")[sex], ours[sex]
        # The workbook's first row stands for every younger age too.
        assert (sorted(actual.cells)[-len(expected.cells) :], actual.ultimate) == (
            sorted(expected.cells),
            expected.ultimate,
        )
