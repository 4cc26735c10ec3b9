"""Figures quoted from textbooks and standards without the source at hand, and confirmed by recomputation."""

import math

import polars as pl
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import census, close, config, licensed_table


@pytest.fixture
def makeham(tmp_path):
    """Writes the Standard Ultimate Life Table, which follows Makeham's law, and returns its path."""

    def q(age):
        return 1 - math.exp(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / math.log(1.124))

    pl.DataFrame({"age": range(20, 131), "q": map(q, range(20, 131))}).write_csv(tmp_path / "sult.csv")
    return tmp_path / "sult.csv"


def test_standard_ultimate_life_table_of_dickson_hardy_and_waters(makeham):
    columns = valuation.life_columns(makeham, 0.05)
    assert columns.filter(age=65)["l"].item() == close(94_579.7, abs=0.05)
    by_columns = [columns.filter(age=age).select(pl.col("N") / pl.col("D")).item() for age in (20, 60, 65)]
    annuities = [valuation.annuity(makeham, 0.05, ages) for ages in (20, 60, 65, [65, 65], [60, 70])]
    assert annuities == close([19.9664, 14.9041, 13.5498, 11.6831, 11.2220], abs=5e-5)
    assert by_columns == close(annuities[:3])


@pytest.mark.parametrize(
    ("year", "service_cost", "obligation"),
    [(0, 89, 89), (1, 98, 196), (2, 108, 324), (3, 119, 476), (4, 131, 655)],
)
def test_ias_19_paragraph_68(year, service_cost, obligation):
    settings = config(
        {"name": "lump sum", "on": "retirement", "form": "lump_sum", "amount": "0.01 * service * final_pay"},
        assumptions={"interest": 0.1, "salary_growth": 0.07, "mortality": 0},
        plan={"retirement_age": 45},
        output={"ias19": True},
    )

    def valued(years):
        return valuation.value(
            census({"age": 40 + years, "service": years, "salary": 10_000 * 1.07**years}), settings
        )

    figures = dict(valued(year).ias19.select("item", "value").rows())
    assert figures["service cost"] == close(service_cost, abs=1)
    assert figures["expected closing obligation"] == close(obligation, abs=1)
    assert figures["interest cost"] == close(0.1 * figures["defined benefit obligation"])
    assert valued(year + 1).members["al"].item() == close(obligation, abs=1)


def test_winklevoss_tables_with_five_year_entry_ages():
    tables = {"withdrawal": "withdrawal", "disability": "disability", "salary_scale": "merit"}
    settings = config(
        {"name": "pension", "on": ["retirement", "disability"], "amount": "0.015 * service * final_pay"},
        assumptions={name: licensed_table(f"winklevoss_{file}.csv") for name, file in tables.items()},
        plan={"retirement_age": 60},
        funding={"method": "ean"},
    )
    members = census({"age": 30, "service": 0}, {"age": 34, "service": 2}, {"age": 50, "service": 23})
    expected = Reference(settings).census(members.with_columns(pl.col("age", "service").cast(int)).to_dicts())
    assert [*valuation.value(members, settings).members["al"]] == close([row["al_ean"] for row in expected])
