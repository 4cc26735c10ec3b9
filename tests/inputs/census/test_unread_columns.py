"""A column that the run does not read is judged by its cells. The headers in these tests have no meaning."""

import datetime
import re
import tomllib

import numpy as np
import polars as pl
import pytest

import valuation
from tests.inputs.census.clean import workbook
from tests.support import close, config

SIZE = 60
RANDOM = np.random.default_rng(5)
BORN = pl.Series(RANDOM.integers(1500, 10_000, SIZE)).cast(pl.Date)
HIRED = (BORN.cast(int) + RANDOM.integers(7000, 8500, SIZE)).cast(pl.Date)
PAY = RANDOM.lognormal(18.3, 0.4, SIZE).round()
STAFF = pl.DataFrame(
    {
        "member_id": [f"m{row}" for row in range(SIZE)],
        "sex": RANDOM.choice(["M", "F"], SIZE),
        "birth_date": BORN,
        "hire_date": HIRED,
        "salary": PAY,
    }
)
SOME = np.arange(SIZE) % 7 == 3
LEFT = datetime.date(2025, 3, 31)


def warnings_of(source, **options):
    return valuation.value(source, config(census=options)).record["warnings"]


def having(cells, header="Xq"):
    return STAFF.with_columns(pl.Series(header, cells))


def for_some(cell, otherwise=None):
    return [cell if chosen else otherwise for chosen in SOME]


def offered(warning):
    """Returns the two settings that the warning offers: one reads the column, and the other ignores it."""
    return [
        tomllib.loads(snippet) for snippet in re.search(r"\[census\] (.*); or else (.*)\.$", warning).groups()
    ]


@pytest.mark.parametrize(
    ("cell", "otherwise"),
    [
        (LEFT, None),
        (LEFT, datetime.date(9999, 12, 31)),
        (datetime.datetime(2025, 3, 31, 9), datetime.datetime(1900, 1, 1)),
        ("31/03/2025", "-"),
        ("3/31/25", "00/00/0000"),
        ("31-Mar-25", "Still employed"),
        ("2025-03-31 00:00:00 UTC", "1900-01-01"),
        ("31 de março de 2025", ""),
        ("2025年3月31日", None),
        ("31/3/2568", None),
        ("Mar 2025", None),
        (20250331, 0),
        (20250331, 99991231),
        (2025, None),
        (LEFT, datetime.date(2099, 12, 31)),
        (45_747, None),
    ],
)
def test_dates_for_only_some_members_are_asked_about(cell, otherwise):
    (warning,) = warnings_of(having(for_some(cell, otherwise)))
    assert "'Xq' is not used. It holds dates after hire" in warning
    assert offered(warning) == [{"columns": {"exit_date": "Xq"}}, {"ignore": ["Xq"]}]


def test_both_answers_work_as_they_are_printed():
    members = having(for_some(LEFT))
    read, ignore = offered(warnings_of(members)[0])
    assert warnings_of(members, **ignore) == []
    ours = valuation.value(members, config(census=read | {"leavers": "exits"}), strict=True).members
    assert [*ours["al"]] == close(valuation.value(STAFF.filter(~SOME), config()).members["al"])


def test_a_second_column_of_leavers_joins_the_first():
    members = having(for_some(LEFT)).with_columns(exit_date=pl.lit(None, pl.Date))
    assert offered(warnings_of(members)[0])[0] == {"columns": {"exit_date": ["exit_date", "Xq"]}}


def test_numbers_that_would_be_dates_far_ahead_are_dates_only_in_a_workbook(tmp_path):
    members = having(for_some(48_000))
    (warning,) = warnings_of(workbook(tmp_path / "a.xlsx", Data=[members.columns, *members.rows()]))
    assert "It holds dates" in warning
    assert warnings_of(members) == []


@pytest.mark.parametrize("leavers", [range(11_990, 12_000), range(2000, 2005)])
@pytest.mark.parametrize("otherwise", [None, datetime.date(9999, 12, 31)])
def test_a_few_leavers_among_many_members_are_found(leavers, otherwise, tmp_path):
    many = pl.concat([STAFF] * 200).with_columns(member_id=pl.int_range(pl.len()))
    many = many.with_columns(Xq=pl.when(pl.col("member_id").is_in(leavers)).then(LEFT).otherwise(otherwise))
    for number, part in enumerate(many.iter_slices(1500)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    for source in (many, tmp_path):
        assert "It holds dates after hire" in warnings_of(source)[0]


def test_dates_near_the_retirement_age():
    (warning,) = warnings_of(having(BORN.dt.offset_by("58y").dt.strftime("%d.%m.%y")))
    assert offered(warning)[0] == {"columns": {"retirement_date": "Xq"}}


@pytest.mark.parametrize(
    ("amounts", "chosen"),
    [
        (PAY / 4, ["salary", "Xq"]),
        (np.where(SOME, PAY / 120, 0), ["salary", "Xq"]),
        (
            [f"Rp {amount:,.0f}".replace(",", ".") for amount in PAY * RANDOM.uniform(0.1, 0.2, SIZE)],
            ["salary", "Xq"],
        ),
        (PAY * RANDOM.uniform(1.1, 1.5, SIZE), "Xq"),
    ],
    ids=range(4),
)
def test_amounts_that_move_with_pay(amounts, chosen):
    (warning,) = warnings_of(having(amounts))
    assert "amounts that move with pay" in warning
    assert offered(warning)[0] == {"columns": {"salary": chosen}}


@pytest.mark.parametrize(
    ("left", "staying"), [(1, 0), (True, False), ("Demitido", "Ativo"), ("X", None), ("離職", "在職")]
)
def test_a_few_codes_are_asked_about_and_can_say_who_has_left(left, staying):
    members = having(for_some(left, staying))
    (warning,) = warnings_of(members)
    snippets = re.search(r"with (columns.*) and (values.*); or else (.*)\.$", warning).groups()
    assert warnings_of(members, **tomllib.loads(snippets[2])) == []
    options = tomllib.loads("\n".join(snippets[:2])) | {"leavers": "exits"}
    ours = valuation.value(members, config(census=options), strict=True)
    assert [*ours.members["member_id"]] == [*STAFF.filter(~SOME)["member_id"]]
    assert len(ours.exits) == SOME.sum()


def test_a_clean_personnel_list_gives_no_warning(tmp_path):
    members = STAFF.with_columns(
        No=pl.int_range(pl.len()) + 1,
        Nama=pl.format("Orang {}", pl.int_range(pl.len())),
        Email=pl.Series([f"{'resign.' * int(left)}{row}@example.com" for row, left in enumerate(SOME)]),
        Alamat=pl.format("Jl. Pintu Keluar {}", pl.int_range(pl.len())),
        Rekening=RANDOM.integers(10**8, 10**9, SIZE),
        Surat=pl.Series(for_some("123/SK/2024")).zip_with(
            pl.Series(~SOME), pl.Series([f"{row}12/SK/2024" for row in range(SIZE)])
        ),
        Diangkat=HIRED.dt.offset_by("3mo"),
        Lulus=pl.Series(BORN.dt.offset_by("17y")).set(pl.Series(SOME), None),
        Departemen=RANDOM.choice(["Keuangan", "Produksi"], SIZE),
        Proyek=RANDOM.choice([*"ABCDE"], SIZE),
        Sapaan=pl.col("sex").replace({"M": "Bapak", "F": "Ibu"}),
        Pajak=PAY / 20,
        Tinggi=RANDOM.integers(150, 190, SIZE),
        Kosong=None,
    )
    members.write_csv(tmp_path / "a.csv")
    assert [warnings_of(members), warnings_of(tmp_path / "a.csv")] == [[], []]


def test_what_only_pensioners_have_says_nothing_of_leavers():
    members = having(for_some(LEFT)).with_columns(
        status=pl.Series(for_some("pensioner", "active")), pension=pl.Series(for_some(5e7)), Yq=SOME
    )
    assert warnings_of(members) == []


def test_many_codes_are_asked_about_if_one_covers_most_members():
    assert "a few codes split" in warnings_of(having([*"BCDEFGH" * 2, *"A" * (SIZE - 14)]))[0]


def test_a_code_that_only_a_block_of_rows_has_is_found():
    many = pl.concat([STAFF] * 200).with_columns(member_id=pl.int_range(pl.len()))
    codes = pl.when(pl.col("member_id").is_between(2000, 2200)).then(pl.lit("D")).otherwise(pl.lit("A"))
    assert '["A", "D"]' in warnings_of(many.with_columns(Xq=codes))[0]


def test_ages_of_retirement():
    assert offered(warnings_of(having(for_some(60, 58)))[0])[0] == {"columns": {"retirement_age": "Xq"}}


def test_words_under_a_header_of_pay_are_not_offered_as_pay():
    (warning,) = warnings_of(having(for_some("Monthly", "Annual"), "Pay Frequency"))
    assert ("Monthly" in warning, "salary =" in warning) == (True, False)


def test_a_few_dates_under_no_header(tmp_path):
    members = having(for_some(LEFT))
    rows = [[*STAFF.columns, None], *members.rows()]
    (warning,) = warnings_of(workbook(tmp_path / "a.xlsx", Data=rows))
    assert "has no header" in warning


def test_a_header_that_looks_like_a_pattern():
    assert "It holds dates" in warnings_of(having(for_some("31/03/2025"), "^x.*$"))[0]
