"""Central rates, bands of service, the sex of a table, and tables and curves in other layouts."""

import polars as pl
import pytest

import valuation
from tests.inputs.census.clean import workbook, written
from tests.support import PENSION, census, cli, close, config, refusal, saved
from valuation.commands import reading_tables

CENTRAL = [0.0005 * 1.08**age for age in range(111)]
SPOTS = {0.5: 4.0, 1: 4.1, 2: 4.2, 10: 5.0}


def valued(**assumptions):
    return valuation.value(census(), config(assumptions=assumptions))


def table(tmp_path, head, rates=CENTRAL, row="{},{!r}", name="table.csv"):
    lines = [row.format(age, rate) for age, rate in enumerate(rates)]
    return str(written(tmp_path, "\n".join([head, *lines, ""]), name))


@pytest.mark.parametrize(
    "head",
    [
        "Somewhere: Death rates (period 1x1)\nage,rate",
        "age,mx",
        "age,nMx",
        "age,Central rate",
        "Tabel Mx\nusia,total",
    ],
)
def test_central_rates_are_a_warning_with_two_answers(head, tmp_path):
    path = table(tmp_path, head, CENTRAL[:95])
    (warning,) = valued(mortality=path).record["warnings"]
    assert 'rates = "central"' in warning
    assert valued(mortality={"file": path, "rates": "q"}).record["warnings"] == []


def test_central_rates_are_converted(tmp_path):
    reference = {"file": table(tmp_path, "age,mx"), "rates": "central"}
    assert [*valuation.life_columns(reference, 0.05)["q"][:109]] == close(
        [min(2 * m / (2 + m), 1) for m in CENTRAL[:109]], abs=1e-15
    )
    assert "converted from central rates" in str(valued(mortality=reference).record["reading"])


def test_a_column_of_q_is_not_doubted_or_converted(tmp_path):
    path = table(tmp_path, "Death rates\nage,mx,qx", CENTRAL[:95], "{0},{1},{1}")
    assert valued(mortality=path).record["warnings"] == []
    assert "holds no central rates" in refusal(
        census(), config(assumptions={"mortality": {"file": path, "rates": "central"}})
    )


def read_at(tmp_path, head, service):
    """Returns the table's value for a member who retires at once with this service, and the run's record."""
    cells = ",".join(str(place + 1) for place in range(head.splitlines()[-1].count(",")))
    path = table(tmp_path, head, [cells] * 70, "{},{}")
    settings = config(PENSION | {"form": "lump_sum", "amount": "t"}, tables={"t": path})
    result = valuation.value(census({"age": 56.0, "service": float(service)}), settings)
    return result.members["pvfb"][0], result.record


@pytest.mark.parametrize(
    "bands", ["0-19,20+", "1-19,20+", "5-19,20+", "1,20", "<20,20 and over", "Service 0-19,Service 20+"]
)
def test_bands_of_service_are_completed_years(bands, tmp_path):
    (before, record), (after, _) = (read_at(tmp_path, f"attained age,{bands}", years) for years in (19, 20))
    assert ([before, after], record["warnings"]) == (close([1, 2]), [])


def test_single_years_from_1_begin_with_the_first_year_and_say_so(tmp_path):
    value, record = read_at(tmp_path, "attained age,1,2,3+", 1)
    assert value == close(2)
    assert "first year of service" in record["warnings"][0]
    value, record = read_at(tmp_path, "By duration\nattained age,1,2,3+", 1)
    assert (value, record["warnings"]) == (close(2), [])
    assert "1 as the first year" in str(record["reading"])


def test_tables_of_the_wrong_sex_are_a_warning_and_every_table_is_named():
    swapped = {"male": "soa:3399", "female": {"table": "soa:3400", "multiplier": 1.1}}
    record = valuation.value(census({"age": 55.0}), config(assumptions={"mortality": swapped})).record
    assert ["swapped" in warning for warning in record["warnings"]] == [True, True]
    named = [*reading_tables.parts(record["reading"])][-1].select("Table", "For").rows()
    assert sorted(named) == [
        ("soa:3399 (PubG-2010 Female Retiree)", "female"),
        ("soa:3400 (PubG-2010 Male Retiree)", "male"),
    ]


@pytest.mark.parametrize(
    "mortality",
    [
        {"male": "soa:3400", "female": "soa:3399"},
        {"male": "soa:3400", "female": {"file": "soa:3400", "sex": "either"}},
        {"male": "soa:3400", "female": {"table": "soa:3400", "setback": 6}},
        {"by": "sex", "cases": {"M": "soa:3400", "F": "soa:3399"}},
        "soa:3400",
    ],
)
def test_the_right_sex_or_a_plain_choice_is_no_warning(mortality):
    settings = config(assumptions={"mortality": "soa:835", "pensioner_mortality": mortality})
    assert valuation.value(census(), settings).record["warnings"] == []


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("age,q", "tmi_wanita.csv"),
        ("Females\nage,q", "a.csv"),
        ("age,female", "a.csv"),
        ("age,q", "TMI2019Female.csv"),
        ("age,q", "qx_f.csv"),
    ],
)
def test_a_file_says_its_sex_in_its_name_its_title_or_its_header(head, name, tmp_path):
    path = table(tmp_path, head, CENTRAL[:95], name=name)
    (warning,) = valued(mortality={"male": path, "female": path}).record["warnings"]
    assert "the table for male lives" in warning


def test_a_scale_of_improvement_of_the_wrong_sex():
    scales = {"male": "soa:923", "female": "soa:924"}
    warnings = valued(mortality={"table": "soa:835", "improvement": scales, "base_year": 1994}).record[
        "warnings"
    ]
    assert ["improvement: the table for" in warning for warning in warnings] == [True, True]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Somewhere, life table\tLast modified: 1 May\n\n  Year   Age   mx   qx", "  2020 {:5}   0.5   {!r}"),
        ("age q", "{} {!r}"),
        ("attained age   rate of death", "{}   {!r}"),
    ],
)
def test_a_table_that_is_aligned_with_spaces(head, row, tmp_path):
    path = table(tmp_path, head, CENTRAL[:95], row)
    assert [*valuation.life_columns(path, 0.05)["q"][:95]] == close(CENTRAL[:95], abs=1e-15)


def test_an_empty_cell_among_spaces_is_refused(tmp_path):
    path = written(tmp_path, "age  male  female\n20   0.1   0.2\n21         0.2\n22   0.1   0.2\n")
    message = refusal(census(), config(assumptions={"withdrawal": str(path)}))
    assert "line 3: the columns are aligned with spaces" in message


@pytest.mark.parametrize(
    ("rows", "column"),
    [
        ([["Date", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "10 Yr"], ["12/31/2026", 4, 4.1, 4.2, "", 5]], None),
        ([["Tenor", 0.5, 1, 2, 10], ["a", 1, 1, 1, 1], ["b", *SPOTS.values()]], "b"),
        ([["10Y", "2Y", "1Y", "6M", "Date", "Note"], [5, 4.2, 4.1, 4, "2026-12-31", "x"]], None),
        ([["A title"], ["6M", "1Y", "2Y", "10Y"], [*SPOTS.values()]], None),
    ],
)
def test_a_curve_with_its_terms_across(rows, column, tmp_path):
    down = written(tmp_path, "term,spot %\n" + "".join(f"{term},{rate}\n" for term, rate in SPOTS.items()))
    expected = valued(interest={"spot": str(down)}).members["al"]
    text = written(tmp_path, "\n".join(",".join(map(str, row)) for row in rows), "across.csv")
    for path in (text, workbook(tmp_path / "a.xlsx", Curve=rows, Notes=[["none"]])):
        spot = {"file": str(path), "unit": "percent"} | ({"column": column} if column else {})
        result = valued(interest={"spot": spot})
        assert [*result.members["al"]] == close(expected)
        assert "par yields" in result.record["warnings"][0]
        assert valued(interest={"spot": spot | {"rates": "spot"}}).record["warnings"] == []


def test_a_curve_for_each_date_offers_the_dates(tmp_path):
    path = written(tmp_path, "Date,1 Yr,5 Yr\n12/31/2026,4,5\n12/30/2026,4,5\n")
    assert 'column = "12/30/2026"' in refusal(census(), config(assumptions={"interest": {"spot": str(path)}}))


@pytest.mark.parametrize("headers", [("2025", "2026"), ("1Y", "5Y")])
def test_curves_side_by_side_are_not_taken_for_terms_across(headers, tmp_path):
    path = written(tmp_path, f"term,{','.join(headers)}\n1,0.01,0.06\n5,0.01,0.06\n")
    ours = valued(interest={"spot": {"file": str(path), "column": headers[1]}})
    assert [*ours.members["al"]] == close(valued(interest=0.06).members["al"])


def test_bands_of_service_may_come_in_any_order(tmp_path):
    assert read_at(tmp_path, "attained age,20+,0-19", 19)[0] == close(2)


def test_tables_that_the_column_sex_chooses(tmp_path):
    cases = {"M": "soa:50014", "F": "soa:50013"}
    warnings = valued(mortality={"by": "sex", "cases": cases}).record["warnings"]
    assert ["swapped" in warning for warning in warnings] == [True, True]
    right = {"by": "sex", "cases": {"M": cases["F"], "F": cases["M"]}}
    cli("check", *saved(tmp_path, settings=config(assumptions={"mortality": right})), "--strict")


def test_the_name_of_a_file_may_say_that_its_rates_are_central(tmp_path):
    (warning,) = valued(mortality=table(tmp_path, "age,rate", CENTRAL[:95], name="Mx_1x1.txt")).record[
        "warnings"
    ]
    assert "central" in warning


def test_a_curve_across_in_parquet_or_aligned_with_spaces(tmp_path):
    pl.DataFrame({"Date": "2026-12-31", "6 Mo": 0.06, "10 Yr": 0.06}).write_parquet(tmp_path / "a")
    written(tmp_path, "Date   6 Mo   10 Yr\n2026-12-31   0.06   0.06\n", "b")
    for name in "ab":
        assert [*valued(interest={"spot": str(tmp_path / name)}).members["al"]] == close(
            valued(interest=0.06).members["al"]
        )


@pytest.mark.parametrize(
    ("head", "day", "doubt"),
    [
        ("Date,3,12,60,120", "2026-12-31", "look like months"),
        ("Term (months),3,12,60,120", "2026-12-31", None),
        ("Date,1,5,10,60", "31/10/2026", None),
        ("Date,1,5,10,60", "12/31/2019", "is dated 12/31/2019"),
    ],
)
def test_a_curve_in_months_or_of_another_date_is_a_warning(head, day, doubt, tmp_path):
    spot = {"file": str(written(tmp_path, f"{head}\n{day},0.05,0.05,0.06,0.06\n")), "rates": "spot"}
    assert [doubt in warning for warning in valued(interest={"spot": spot}).record["warnings"]] == [
        True
    ] * bool(doubt)


def test_no_band_is_lost_among_spaces(tmp_path):
    rows = "service q\n<2 0.2\n2-4 0.1\n5-9 0.05\n"
    bands = {"by_service": {"0": 0.2, "2": 0.1, "5": 0.05}}
    assert [*valued(withdrawal=str(written(tmp_path, rows))).members["al"]] == close(
        valued(withdrawal=bands).members["al"]
    )
    path = written(tmp_path, rows + "10 and over 0.01\n")
    assert "line 5" in refusal(census(), config(assumptions={"withdrawal": str(path)}))


@pytest.mark.parametrize(
    ("title", "is_asked"),
    [("Adult staff", True), ("Results", True), ("Selected staff", True), ("Select and ultimate", False)],
)
def test_only_a_whole_word_confirms_that_1_is_the_first_year(title, is_asked, tmp_path):
    path = table(tmp_path, f"{title}\nattained age,1,2,3", [0.01] * 71, "{0},{1},{1},{1}")
    warnings = valued(withdrawal=path).record["warnings"]
    assert any("first year of service" in warning for warning in warnings) == is_asked
