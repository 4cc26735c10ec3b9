"""Each refusal says how to resolve it, and no message shows an internal name."""

import datetime
import re
import tomllib

import polars as pl
import pyarrow.parquet
import pytest

import valuation
from tests.inputs.census.clean import CLEAN, DATES, assert_reads_as_clean, written
from tests.support import PENSION, census, close, config, one, refusal

DAY = datetime.date
FLAT = PENSION | {"amount": "1000000 * service"}


@pytest.mark.parametrize(
    "day", [DAY(1900, 1, 1), DAY(1899, 12, 30), DAY(1753, 1, 1), DAY(1, 1, 1), DAY(9999, 12, 31)]
)
@pytest.mark.parametrize("kind", [pl.Date, pl.String, pl.Datetime("ms")])
def test_a_placeholder_is_no_date(day, kind):
    empty = pl.lit(day).cast(kind)
    members = CLEAN.with_columns(first=empty, exit_date=empty, retirement_date=empty)
    result = valuation.value(
        members, config(census={"columns": {"hire_date": ["first", "hire_date"]}}), strict=True
    )
    assert [*result.members["al"]] == close(valuation.value(CLEAN, config()).members["al"])
    assert f"{day} as empty" in str(result.record["reading"])


def test_a_mistyped_year_and_a_true_birth_in_1900_are_no_placeholders():
    assert "is before birth_date" in refusal(CLEAN.with_columns(hire_date=DAY(1024, 3, 1)), config())
    row = {"status": "pensioner", "pension": 1, "birth_date": DAY(1900, 1, 1)}
    assert one(row, config(valuation_date="1990-01-01"))["age"] == 90


def test_an_open_end_in_a_timestamp_of_spark(tmp_path):
    members = CLEAN.with_columns(exit_date=datetime.datetime(9999, 12, 31))
    pyarrow.parquet.write_table(
        members.to_arrow(), tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert assert_reads_as_clean(tmp_path / "a.parquet") == []


@pytest.mark.parametrize("cell", [DAY(1970, 1, 1), "01/01/1970"])
def test_the_refusal_names_the_setting_for_a_files_own_placeholder(cell):
    members, columns = (
        CLEAN.with_columns(first=pl.lit(cell)),
        {"columns": {"hire_date": ["first", "hire_date"]}},
    )
    setting = re.search(r"as in (values.*)\.", refusal(members, config(census=columns)))[1]
    assert assert_reads_as_clean(members, **columns, **tomllib.loads(setting)) == []


def test_a_placeholder_for_a_number_matches_exactly():
    members = CLEAN.with_columns(extra=pl.Series([-1, 1, -1]))
    options = {"columns": {"salary": ["salary", "extra"]}, "values": {"salary": {"-1": ""}}}
    clean = CLEAN.with_columns(CLEAN["salary"] + pl.Series([0, 1, 0]))
    assert assert_reads_as_clean(members, clean, **options) == []


@pytest.mark.parametrize("form", ["{0.day}/{0.month}/{1}", "{1}-{0.month:02}-{0.day:02}"])
def test_buddhist_years(form):
    clean = CLEAN.with_columns(CLEAN["birth_date"].clone().scatter(1, DAY(1992, 2, 29)))
    text = [
        pl.Series(days.name, [form.format(day, day.year + 543) for day in days])
        for days in clean.select(DATES)
    ]
    assert assert_reads_as_clean(clean.with_columns(text), clean) == []
    assert assert_reads_as_clean(CLEAN.with_columns(DATES.dt.offset_by("543y"))) == []


def test_one_far_year_does_not_make_a_file_buddhist():
    members = CLEAN.with_columns(CLEAN["birth_date"].cast(str).scatter(0, "2523-08-17"))
    assert "is after the valuation date" in refusal(members, config())


@pytest.mark.parametrize(
    "cell",
    [
        "AED 180,000,000.00",
        "R$ 180.000.000,00",
        "₹18,00,00,000",
        "Rs. 18,00,00,000/-",
        "180 000 000 zł",
        "RM180,000,000",
        "CHF 180'000'000.-",
        "1,8000,0000円",
        "180000000 eur",
        "R 180 000 000",
        "S/ 180,000,000",
    ],
)
def test_other_currencies_and_groupings(cell):
    assert one({"salary": cell})["salary"] == 180_000_000


@pytest.mark.parametrize("cell", ["180 jt", "5 MIO", "180K", "NIP 123", "18,00,00", "USD", "1,80,0000"])
def test_other_letters_and_groupings_are_no_amount(cell):
    assert "is not a number" in refusal(census({"salary": cell}), config())


def test_two_currencies_are_a_warning():
    def warnings(*cells):
        return valuation.value(census(*({"salary": cell} for cell in cells)), config(), batch_size=1).record[
            "warnings"
        ]

    assert warnings("Rp 90.000.000", "IDR 80.000.000", "70000000") == []
    assert "'USD'" in warnings("90.000.000", "$60000")[0]
    assert "'IDR' and 'USD'" in warnings("Rp 90.000.000", "$60000")[0]


def test_a_plan_that_reads_no_pay_needs_none(tmp_path):
    settings = config(FLAT, assumptions={"salary_growth": 0})
    ours = valuation.value(CLEAN.drop("salary"), settings, out=tmp_path / "a", strict=True).members
    assert [*ours["al"]] == close(valuation.value(CLEAN, settings).members["al"])
    valuation.value(CLEAN.drop("salary"), settings, out=tmp_path / "b", date="2027-12-31")
    assert valuation.compare(tmp_path / "a", tmp_path / "b").movement["amount"].is_finite().all()
    (warning,) = valuation.value(census({"salary": None}, {}), settings).record["warnings"]
    assert "the total pay leaves them out" in warning


@pytest.mark.parametrize(
    "settings",
    [
        config(),
        config(FLAT | {"amount": "salary"}),
        config(FLAT, funding={"method": "ean"}),
        config(FLAT, funding={"compare": ["aggregate"], "assets": 0}),
        config(FLAT, plan={"member_contribution": "0.03 * pay"}),
        config(FLAT, assumptions={"withdrawal": {"formula": "0.1 if pay < 1e7 else 0"}}),
    ],
    ids=range(6),
)
def test_pay_is_needed_if_anything_reads_it(settings):
    assert "Pay is needed" in refusal(CLEAN.drop("salary"), settings)


def test_a_bad_row_names_the_files_own_header():
    members = census({"Extra": "x"}, {"salary": None}).rename({"salary": "Gaji Setahun"})
    message = refusal(members, config(census={"columns": {"salary": ["Gaji Setahun", "Extra"]}}))
    assert "salary 'x' is not a number (column 'Extra')" in message
    assert "needs it (column 'Gaji Setahun')" in message
    user_column_message = refusal(
        census({"pension_increase": "x"}), config(PENSION | {"amount": "pension_increase"})
    )
    assert ("+1" in message, "own pension_increase" in user_column_message) == (False, False)


def drafted(tmp_path, members):
    """Runs `init`, and returns its [census] section as text and as settings.

    In the settings, each question of `init` has its likeliest answer.
    """
    members.write_csv(tmp_path / "a.csv")
    valuation.init(tmp_path, census=tmp_path / "a.csv", template="severance")
    section = (tmp_path / "valuation.toml").read_text().rpartition("\n[census]\n")[2]
    answers = re.findall(r"(?m)remove the mark before it\.\n((?:# .*\n)+)", section)
    return section, tomllib.loads(section + re.sub(r"(?m)^# ", "", "".join(answers)))


def test_a_join_date_that_is_the_date_of_hire(tmp_path):
    members = CLEAN.rename({"hire_date": "Join Date"}).with_columns(service=pl.Series([21, 11, 2]))
    assert 'columns = { hire_date = "Join Date" }' in refusal(members, config())
    assert assert_reads_as_clean(members, **drafted(tmp_path, members)[1]) == []


def test_init_asks_every_question_at_once(tmp_path):
    members = pl.DataFrame(
        {
            "id_pegawai": [1, 2, 3, 4],
            "no_pegawai": ["A1", "A2", "A3", "A4"],
            "sex": "P",
            "Xa": ["01/02/1980", "03/04/1985", "05/06/1990", "07/08/1975"],
            "Xb": ["01/02/2005", "03/04/2010", "05/06/2015", "07/08/2000"],
            "Gaji per Bulan": 9e6,
            "Xc": ["a", "a", "b", "a"],
            "Ikatan": ["Tetap", "PKWT", "Tetap", "Tetap"],
        }
    )
    section, options = drafted(tmp_path, members)
    assert (options["columns"]["birth_date"], options["columns"]["hire_date"]) == ("Xa", "Xb")
    assert ({*options["ignore"]}, "FILL" in section) == ({"Xc", "Ikatan"}, False)
    assert {"p_means", "date_format", "salary_per"} <= options.keys()
    assert len(valuation.value(members, config(census=options), strict=True).members) == 4


def test_a_column_that_cannot_be_guessed_hides_no_other_question(tmp_path):
    members = CLEAN.drop("hire_date").rename({"salary": "Gaji per Bulan"})
    options = drafted(tmp_path, members)[1]
    assert (options["columns"]["hire_date"], options["salary_per"]) == ("FILL THIS IN", "month")


def test_a_census_that_is_aligned_with_spaces(tmp_path):
    assert "separated by spaces" in refusal(written(tmp_path, CLEAN.write_csv(separator=" ")), config())


def test_the_codes_of_a_text_leave_the_same_column_alone_as_a_number():
    benefit = PENSION | {"form": "lump_sum", "amount": "grade * (grade == 'high')"}
    ours = one({"grade": 7}, config(benefit, census={"values": {"grade": {"7": "high"}}}))
    assert ours["al"] == close(one({}, config(benefit | {"amount": "7"}))["al"])


def test_init_does_not_offer_a_guess_from_cells_alone_as_the_likeliest_answer(tmp_path):
    left = pl.Series([DAY(2025, 5, 5), None, None])
    assert drafted(tmp_path, CLEAN.with_columns(Xq=left))[1]["ignore"] == ["Xq"]
    (tmp_path / "valuation.toml").unlink()
    options = drafted(tmp_path, CLEAN.with_columns(left.alias("Date Resigned")))[1]
    assert (options["columns"]["exit_date"], options["leavers"]) == ("Date Resigned", "exits")


def test_a_placeholder_with_a_year_of_two_digits_is_a_warning():
    members = CLEAN.with_columns(exit_date=pl.lit("31/12/99"))
    (warning,) = valuation.value(members, config()).record["warnings"]
    assert assert_reads_as_clean(members, **tomllib.loads(re.search(r"(values.*})", warning)[1])) == []


@pytest.mark.parametrize("cell", ["14/2/2568", "14 févr. 2025", "14 de fevereiro de 2025", "2025年2月14日"])
def test_a_leavers_date_in_another_calendar_or_language(cell):
    members = CLEAN.with_columns(exit_date=pl.Series([cell, None, None]))
    assert [*valuation.value(members, config(census={"leavers": "exits"})).exits["exit_date"]] == [
        DAY(2025, 2, 14)
    ]


def test_a_code_for_men_that_leaves_no_women_is_a_warning():
    members = CLEAN.with_columns(pl.col("sex").replace({"M": "H", "F": "M"}))
    (warning,) = valuation.value(members, config(census={"values": {"sex": {"H": "M"}}})).record["warnings"]
    assert 'add M = "F"' in warning
    assert assert_reads_as_clean(members, values={"sex": {"H": "M", "M": "F"}}) == []


def test_an_error_is_no_id(tmp_path):
    assert "member_id '#REF!' is not a value" in refusal(
        written(tmp_path, CLEAN.write_csv().replace("007", "#REF!")), config()
    )


def test_compare_warns_if_the_earlier_plan_needs_the_pay_that_is_left_out(tmp_path):
    valuation.value(CLEAN, config(), out=tmp_path / "a")
    valuation.value(CLEAN.drop("salary"), config(FLAT), out=tmp_path / "b", date="2027-12-31")
    notes = valuation.compare(tmp_path / "a", tmp_path / "b").movement_notes["text"]
    assert notes.str.contains("later census gives no pay").any()


def test_no_line_of_a_question_looks_like_an_answer(tmp_path):
    """A question quotes settings, and may be wrapped just before one."""
    section, _ = drafted(tmp_path, CLEAN.with_columns(salary=pl.lit(5e6)).rename({"salary": "Gaji Pokok"}))
    assert re.findall(r"(?m)^# (\S+)", section) == ["Question", "The", "salary_per"]
