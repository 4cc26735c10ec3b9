import collections
import importlib.util
import itertools
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

import valuation
from inputs.errors import InputError
from inputs.settings import settings_file
from tests.references.direct_sum import cells
from tests.support import PENSION, TMI_1999, census, close, config, one, refusal
from valuation.basis.table_resolver import Resolver

SHIPPED = Path(importlib.util.find_spec("pymort").origin).parent / "table_xml"
AGES = range(20, 100)
MALE = [round(0.0005 * 1.07 ** (age - 20), 6) for age in AGES]
FEMALE = [round(0.7 * q, 6) for q in MALE]
LIVES = list(itertools.accumulate(MALE[:-1], lambda alive, q: alive * (1 - q), initial=100_000))


def text(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(AGES, *columns, strict=True))])


def q_of(table, sex="M", **options):
    return dict(valuation.life_columns(table, 0.05, sex, **options).select("age", "q").rows())


@pytest.mark.parametrize(
    "content",
    [
        text("age,q", MALE),
        text("Usia,qx_pria,qx_wanita", MALE, FEMALE),
        text("age,female,male", FEMALE, MALE),
        text("umur,L,P", MALE, FEMALE),
        text("x,lx", LIVES),
        text("No,age,rate,Remarks,Checked", AGES, MALE, ["see page 4"] * 80, ["yes"] * 80),
        text("x,lx,qx,px", LIVES, MALE, [1 - q for q in MALE]),
        text("age,q (per mille)", [1000 * q for q in MALE]),
        text("age,1000qx", [1000 * q for q in MALE]),
        text("age,q (%)", [100 * q for q in MALE]),
        text("age,q", [f"{100 * q}%" for q in MALE]),
        "Tabel mortalita, per mil\n\n" + text("usia,qx", [1000 * q for q in MALE]),
        text("usia;qx", MALE, separator=";").replace(".", ","),
    ],
    ids=lambda content: content[:22],
)
def test_tables_as_people_save_them(content, tmp_path):
    (tmp_path / "table.csv").write_text(content, encoding="utf-16")
    ours = q_of(tmp_path / "table.csv")
    assert [ours[age] for age in AGES[:-1]] == close(MALE[:-1], abs=0)


def test_parquet_workbook_and_xtbml(tmp_path):
    table = pl.DataFrame({"age": AGES, "male": MALE, "female": FEMALE})
    table.write_parquet(tmp_path / "table.parquet")
    table.write_excel(tmp_path / "table.xlsx")
    for name in ("table.parquet", "table.xlsx"):
        assert q_of(tmp_path / name, "F") == dict(zip(AGES, FEMALE, strict=True)) | {100: 1.0}
    assert q_of(SHIPPED / "t50013.xml") == q_of("soa:50013")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("age,q", [1000 * q for q in MALE]), "outside 0 to 1"),
        (text("age,male,female", MALE, [""] * 80), "no values"),
        (text("age,a,b", MALE, FEMALE), "not clear which"),
        (text("age,male", MALE) + "\n50,0.1", "age 50 more than once"),
        (text("age,q", MALE).replace("\n45,", "\n145,"), "does not cover age 45"),
        (text("age,q", MALE).replace("\n45,", "\n45,x"), "row 26"),
        (text("age,lx", LIVES[::-1]), "never rise"),
        ("age,q\n" + "\n".join(f"{age},0.01" for age in range(45, 99)), "does not cover age 40"),
        ("age,q\n" + "\n".join(f"{age},0.01" for age in range(45)), "does not cover age 45"),
        ("age,q\n" + "1,0.1\n" * 100_001, "limit of 100,000"),
        ("<XTbML>" + " " * 10_000_000, "limit of 10,000,000"),
        ('<!DOCTYPE x [<!ENTITY a "a">]><XTbML>&a;</XTbML>', "cannot be read as XTbML"),
    ],
    ids=lambda content: content[:22],
)
def test_bad_tables(content, message, tmp_path):
    (tmp_path / "table.csv").write_text(content)
    assert message in refusal(census(), config(assumptions={"mortality": tmp_path / "table.csv"}))


def test_one_sexs_rates_are_not_silently_used_for_the_other(tmp_path):
    (tmp_path / "men.csv").write_text(text("usia,qx_pria", MALE))
    for women, warnings in ((tmp_path / "men.csv", 1), ("soa:50014", 0)):
        settings = config(assumptions={"mortality": {"male": tmp_path / "men.csv", "female": women}})
        assert len(valuation.value(census(), settings).record["warnings"]) == warnings


def stays(withdrawal, **member):
    """Returns, for each row of the explanation, the chance of that exit for a member who is in service."""
    leaving = {"name": "leaving", "on": ["withdrawal", "death"], "form": "lump_sum", "amount": "1"}
    settings = config(leaving, assumptions={"withdrawal": withdrawal, "mortality": 0})
    rows = valuation.explain(census(member), settings, "m0")
    return list(rows["chance"] / rows["in_service"])


def test_select_tables_with_blank_cells_and_five_year_entry_ages(tmp_path):
    rows = ["entry_age,age,q", "30,30,", "30,31,0.3", "30,32,0.2", "30,33,", "35,35,0.4", "35,36,0.1"]
    (tmp_path / "select.csv").write_text("\n".join(rows + [f",{age},0.01" for age in range(20, 60)]))
    assert stays(tmp_path / "select.csv", age=30, service=0)[:5] == close([0.01, 0.3, 0.2, 0.01, 0.01])
    assert stays(tmp_path / "select.csv", age=36, service=0)[:3] == close([0.4, 0.1, 0.01])


def test_a_member_between_two_entry_ages_takes_the_ultimate_rates_at_their_own_age(tmp_path):
    def q(entry, age):
        return {0: 0.3, 1: 0.2}.get(age - entry, age / 1000)

    rows = [f"{entry},{age},{q(entry, age)}" for entry in (20, 25, 30) for age in range(entry, 60)]
    (tmp_path / "select.csv").write_text("\n".join(["entry_age,age,q", *rows]))
    for hired in (23, 28):
        expected = [0.3, 0.2, (hired + 2) / 1000, (hired + 3) / 1000]
        assert stays(tmp_path / "select.csv", age=hired, service=0)[:4] == close(expected)
    settings = config(assumptions={"retirement": str(tmp_path / "select.csv")})
    assert "up to 5 years late" in valuation.value(census(), settings).record["warnings"][0]


def test_select_tables_by_service(tmp_path):
    rows = [
        f"{age},{service},{q}"
        for age in range(20, 60)
        for service, q in ((0, 0.2), (2, 0.1), (3, age / 1000))
    ]
    (tmp_path / "select.csv").write_text("\n".join(["age,service,q", *rows]))
    assert stays(tmp_path / "select.csv", service=1)[:4] == close([0.2, 0.1, 0.042, 0.043])


def test_one_of_several_tables_in_a_file():
    from pymort import MortXML

    assert q_of("soa:3123#2")[70] == MortXML.from_id(3123).Tables[1].Values["vals"][70]


def test_select_and_ultimate_xtbml():
    from pymort import MortXML

    select, ultimate = (table.Values["vals"] for table in MortXML.from_id(1137).Tables)
    expected = [select[25, year] for year in range(6, 26)] + [ultimate[age] for age in range(50, 56)]
    assert stays("soa:1137", age=30, service=5) == close(expected, abs=0)


def test_improvement_by_scale_aa():
    base, scale = cells("soa:835"), cells("soa:924")
    table = {"table": "soa:835", "improvement": "soa:924", "base_year": 1994}
    assert q_of(table | {"projected_to": 2020})[65] == close(base[65] * (1 - scale[65]) ** 26, abs=0)
    cohort = valuation.life_columns(table, 0.05, date="2026-12-31").filter(cohort=60, age=65)
    assert cohort["q"].item() == close(base[65] * (1 - scale[65]) ** (2027 + 5 - 1994), abs=0)


def test_improvement_by_scale_mp():
    scale, expected = cells("soa:3135"), cells("soa:50013")[70]
    last = max(year for _, year in scale)
    for year in range(2015, 2027 + 30 + 1):
        expected *= 1 - scale[70, min(year, last)]
    table = {"table": TMI_1999, "improvement": "soa:3135", "base_year": 2014}
    cohort = valuation.life_columns(table, 0.05, date="2026-12-31").filter(cohort=40, age=70)
    assert cohort["q"].item() == close(expected, abs=0)


def test_a_curve_from_a_file_has_its_gaps_filled(tmp_path):
    (tmp_path / "curve.csv").write_text("tenor;yield (%);seri\n1;5,0;short\n3;6,0;\n5;6,4;long\n")
    from_file, from_list = (
        one({"age": 52}, config(PENSION, assumptions={"interest": {"spot": curve}}))["pvfb"]
        for curve in (tmp_path / "curve.csv", [0.05, 0.055, 0.06, 0.062, 0.064])
    )
    assert from_file == close(from_list)


@pytest.mark.parametrize("share", range(4))
def test_every_shipped_table_reads_correctly_or_is_refused_for_a_reason(share):
    outcomes = collections.Counter()
    for path in sorted(SHIPPED.glob("t*.xml"))[share::4]:
        reference, loaded = f"soa:{path.stem[1:]}", settings_file.load(config())
        try:
            table = loaded.tables.rates(reference)["male"]
            outcomes["read"] += 1
        except InputError as error:
            assert "Choose one by its number" in str(error) or "is a table by" in str(error), error
            outcomes["refused"] += 1
            continue
        written = [
            float(cell.text) for cell in ElementTree.parse(path).iter("Y") if (cell.text or "").strip()
        ]
        assert [cell[-1] for cell in table.cells + table.ultimate] == written, reference
        try:
            grid = Resolver(loaded, "assumptions.mortality").grid(reference, "male")
        except InputError as error:
            assert "outside 0 to 1" in str(error) or "does not belong here" in str(error), error
            continue
        by_age = table.cells if table.axes == ("age",) else table.ultimate
        assert all(grid.rates[0, age] == q for age, q in by_age if age <= 130), reference
    assert outcomes["read"] > 3 * outcomes["refused"] > 0
