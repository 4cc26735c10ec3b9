"""Retirement, and the start and end of a pension, on days that are not birthdays."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import census, changed, cli, close, config, frame, refusal, saved, whole_plan

TODAY = date(2026, 12, 31)
LUMP_SUM = {"name": "b", "form": "lump_sum", "amount": "1"}


def member(born=date(1975, 1, 30), **columns):
    row = {"member_id": "a", "sex": "M", "birth_date": born, "hire_date": date(2014, 9, 24), "salary": 1e8}
    return frame([row | {"status": "active", "pension": 1000.0} | columns])


def days_to(when):
    """Returns the days from 31 December 2026, on the manual's calendar, where 29 February is 1 March."""
    day = date(2001, 3, 1) if (when.month, when.day) == (2, 29) else when.replace(year=2001)
    return 365 * (when.year - 2027) + day.timetuple().tm_yday


def days_in_service(members, **plan):
    settings = config(LUMP_SUM | {"amount": "years"}, assumptions={"interest": 0, "mortality": 0}, plan=plan)
    return 365 * valuation.value(members, settings).members["pvfb"].item()


@pytest.mark.parametrize(
    ("born", "plan", "retires"),
    [
        (date(1975, 1, 30), {"retires_on": "birthday"}, date(2031, 1, 30)),
        (date(1975, 1, 30), {"retires_on": "month_end"}, date(2031, 1, 31)),
        (date(1975, 1, 30), {"retires_on": "year_end"}, date(2031, 12, 31)),
        (date(1975, 1, 1), {"retires_on": "year_end"}, date(2031, 12, 31)),
        (date(1975, 12, 31), {"retires_on": "year_end"}, date(2031, 12, 31)),
        (date(1975, 4, 30), {"retires_on": "month_end"}, date(2031, 4, 30)),
        (date(1976, 2, 10), {"retires_on": "month_end"}, date(2032, 2, 29)),
        (date(1976, 2, 29), {"retires_on": "month_end"}, date(2032, 2, 29)),
        (date(1976, 3, 1), {"retires_on": "month_end"}, date(2032, 3, 31)),
        (date(1975, 1, 30), {"retirement_age": 56.2}, date(2031, 4, 13)),
        (date(1975, 9, 10), {"retirement_age": 56.5, "retires_on": "year_end"}, date(2032, 12, 31)),
        (date(1975, 7, 1), {"retirement_age": 56.5, "retires_on": "year_end"}, date(2032, 12, 31)),
        (date(1975, 3, 1), {"retirement_age": 56.5, "retires_on": "month_end"}, date(2031, 9, 30)),
        # These members have passed the age.
        (date(1970, 5, 5), {"retires_on": "year_end"}, TODAY),
        (date(1970, 5, 5), {"retirement_age": 56.5}, TODAY),
    ],
)
def test_the_day_of_retirement(born, plan, retires):
    assert days_in_service(member(born), **plan) == close(days_to(retires))


def test_the_census_overrides_the_plan():
    rule = {"retires_on": "month_end"}
    assert days_in_service(member(retirement_age=58.3), **rule) == close(days_to(date(2033, 5, 31)))
    dated = member(retirement_age=58.5, retirement_date=date(2029, 6, 15))
    assert days_in_service(dated, **rule) == close(days_to(date(2029, 6, 15)))
    assert days_in_service(member(retirement_age="56 tahun 6 bulan")) == close(
        days_to(date(2031, 1, 30)) + 182.5
    )
    assert days_in_service(member(retirement_date="15/06/35")) == close(days_to(date(2035, 6, 15)))


@pytest.mark.parametrize("age", [56.1, 56.3, 56.7])
def test_a_member_has_reached_the_age_at_which_they_retire(age):
    benefit = LUMP_SUM | {"eligible": f"age >= {age} and age == retirement_age"}
    settings = config(benefit, assumptions={"interest": 0, "mortality": 0}, plan={"retirement_age": age})
    assert valuation.value(member(), settings).members["pvfb"].item() == close(1)


def test_an_award_and_a_step_on_the_day_of_retirement_are_both_reached():
    award = {"name": "award", "on": "service", "at_service": [15], "amount": "100"}
    settings = config(
        LUMP_SUM | {"amount": "floor(service)"}, award, assumptions={"interest": 0, "mortality": 0}
    )
    assert valuation.value(member(retirement_date=date(2029, 9, 24)), settings).members[
        "pvfb"
    ].item() == close(115)


def monthly(start, stop=120, age=46.5):
    """Returns the value at `age` of 1,000 a year between two ages, summed over its monthly instalments."""
    alive, ages = Reference(config()).survival("M", 40, 0, "mortality"), np.arange(start, stop - 1e-9, 1 / 12)
    return 1000 / 12 * (alive(ages - 40) / alive(age - 40) / 1.07 ** (ages - age)).sum()


DEFERRED = {"name": "p", "on": "withdrawal", "form": "deferred_pension", "amount": "1000"}
LEAVES_TODAY = {"withdrawal": 1, "exit_timing": {"withdrawal": "start"}}


@pytest.mark.parametrize(
    ("terms", "plan", "ages"),
    [
        ({"start_age": "59.5", "starts_on": "exact_age"}, {}, (59.5,)),
        ({"start_age": "59.5", "starts_on": "birthday"}, {}, (60,)),
        ({"start_age": "46.75", "starts_on": "exact_age"}, {}, (46.75,)),
        ({"start_age": "46.25", "starts_on": "exact_age"}, {}, (46.5,)),
        ({"start_age": "55.25", "until_age": 62.75, "starts_on": "exact_age"}, {}, (55.25, 62.75)),
        ({"start_age": "55", "until_age": 62.75, "starts_on": "birthday"}, {}, (55, 63)),
        ({"form": "pension", "until_age": 46.75, "starts_on": "exact_age"}, {}, (46.5, 46.75)),
        ({"form": "pension", "until_age": 48}, {}, (46.5, 48)),
        ({"form": "lump_sum", "amount": "1000 * annuity(59.5)", "starts_on": "exact_age"}, {}, (59.5,)),
        ({}, {"retirement_age": 56.5}, (56.5,)),
    ],
)
def test_a_pension_between_exact_ages(terms, plan, ages):
    settings = config(DEFERRED | terms, assumptions=LEAVES_TODAY, plan={"payments_per_year": 12} | plan)
    result = valuation.value(census({"age": 46.5}), settings, strict=True)
    assert result.members["pvfb"].item() == close(monthly(*ages), rel=2e-3)


@pytest.mark.parametrize(
    ("columns", "terms", "start"),
    [
        ({"pension_start_date": date(2035, 7, 2)}, {}, 55),
        ({"pension_start_date": "2 Juli 35", "retirement_date": date(2040, 7, 2)}, {"start_age": "58"}, 55),
        ({"retirement_date": date(2037, 7, 2), "retirement_age": 60}, {"start_age": "58"}, 57),
        ({"retirement_age": 57.25}, {}, 57.25),
        ({}, {"start_age": "57.25", "starts_on": "exact_age"}, 57.25),
    ],
)
def test_when_a_deferred_members_pension_starts(columns, terms, start):
    settings = config(DEFERRED | terms, assumptions={"withdrawal": 0.1}, plan={"payments_per_year": 12})
    result = valuation.value(member(date(1980, 7, 2), status="deferred", **columns), settings, strict=True)
    assert result.members["al"].item() == close(monthly(start, age=46 + 182 / 365), rel=2e-4)


@pytest.mark.parametrize(
    ("terms", "columns", "what"),
    [
        ({"start_age": "59.5"}, {}, "start_age"),
        ({"start_age": "55.5 if service >= 20 else 60"}, {}, "start_age"),
        ({"start_age": "due"}, {"due": 57.5}, "start_age"),
        (
            {"form": "lump_sum", "amount": "annuity(retirement_age)"},
            {"retirement_date": date(2043, 1, 9)},
            "The age in annuity()",
        ),
        ({"until_age": 62.5}, {}, "until_age"),
        ({"form": "lump_sum", "amount": "annuity(59.5)"}, {}, "The age in annuity()"),
    ],
)
def test_an_age_that_is_rounded_up_is_a_warning(terms, columns, what):
    settings = config(DEFERRED | terms, assumptions={"withdrawal": 0.1})
    (warning,) = valuation.value(census(columns), settings).record["warnings"]
    assert warning.startswith(f"{what} of the benefit 'p' is not a whole number")


def test_dates_that_cannot_be_right():
    assert "is before the date of hire" in refusal(member(retirement_date=date(2010, 1, 1)), config())
    assert "retirement_date 2199-12-31 is not at an age from 15 to 100" in refusal(
        member(retirement_date="2199-12-31"), config()
    )
    (warning,) = valuation.value(member(retirement_date=date(2026, 6, 1)), config()).record["warnings"]
    assert "retirement_date has passed" in warning
    (warning,) = valuation.value(member(pension_start_date=date(2029, 6, 1)), config()).record["warnings"]
    assert "give it in the column retirement_date" in warning
    retired = member(status="pensioner", retirement_date=date(2026, 6, 1))
    assert valuation.value(retired, config()).record["warnings"] == []


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"retires_on": "month-end"}, "Did you mean month_end?"),
        ({"retirement_age": 100.5}, "plan.retirement_age: 100.5 is not allowed. Give an age from 15 to 100."),
        ({"retirement_age": 56.5, "joint_convention": "common_age"}, "retirement between birthdays"),
    ],
)
def test_bad_settings(plan, message):
    assert message in refusal(census(), config(plan=plan))


def test_a_date_on_the_birthday_changes_nothing():
    settings = whole_plan(
        output={"cash_flows": True},
        plan={"deferred_survivor_fraction": 0.5},
        funding={"compare": ["ean", "tuc"]},
    )
    plain, dated = (
        valuation.value(members, settings)
        for members in (member(), member(retirement_date=date(2031, 1, 30)))
    )
    figures = pl.selectors.float()
    assert dated.members.select(figures).row(0) == close(plain.members.select(figures).row(0))


def test_every_command_takes_such_a_plan(tmp_path):
    settings = whole_plan(
        plan={"retirement_age": 56.5, "retires_on": "month_end"},
        funding={"assets": 0},
        projection={"years": 8},
        output={"schedule": True, "ias19": True},
    )
    members = pl.concat([member(), member(date(1972, 2, 29), member_id="b")]).with_columns(contributions=0.0)
    arguments = saved(tmp_path, members, settings)
    cli("check", *arguments)
    cli("project", *arguments, "--out", tmp_path / "a", "--strict")
    valuation.value(members, changed(settings, plan={"retires_on": "year_end"}), out=tmp_path / "b")
    lines = dict(
        valuation.compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "b")
        .movement.select("line", "amount")
        .rows()
    )
    assert lines["plan"] == close(lines["closing"] - lines["opening"])
    assert abs(lines["plan"]) > 1e5
    page = valuation.report(tmp_path / "b", language="id").read_text("utf-8")
    assert "56,50, pada akhir tahun" in page
    assert "56,50, pada akhir bulan" in page
    last = pl.read_parquet(tmp_path / "a" / "schedule.parquet").filter(member_id="a").row(-1, named=True)
    assert (last["age"], last["nc"], last["al"]) == close((56.5, 0, last["pvfb"]))
    projection = pl.read_parquet(tmp_path / "a" / "projection.parquet")
    assert [*projection["nc"][6:]] == close([0, 0, 0], abs=1)


@pytest.mark.parametrize(
    ("header", "cell", "is_doubted"),
    [
        ("Tanggal Pensiun", "31/12/2031", True),
        ("TMT Pensiun", None, True),
        ("Normal Retirement Date", date(2031, 12, 31), True),
        ("Akhir Dinas", "31 Des 31", True),
        ("d7", date(2031, 12, 31), True),
        ("Tanggal Keluar", date(2031, 12, 31), True),
        ("d7", date(2020, 12, 31), False),
        ("d7", date(2090, 12, 31), False),
        ("d7", "48000", False),
    ],
)
def test_a_date_of_retirement_under_another_header(header, cell, is_doubted):
    for members in (member(**{header: cell}), census({"age": 51.9, header: cell})):
        warnings = valuation.value(members, config()).record["warnings"]
        assert [f'retirement_date = "{header}"' in warning for warning in warnings] == [True] * is_doubted
    if is_doubted and cell:
        settings = config(LUMP_SUM | {"amount": "years"}, census={"columns": {"retirement_date": header}})
        assert valuation.explain(member(**{header: cell}), settings, "a")["amount"][-1] == close(5)


@pytest.mark.parametrize(
    ("plan", "columns", "is_doubted"),
    [
        ({"pension_increase": 0.05}, {}, True),
        ({}, {"pension_increase": 0.05}, True),
        ({"pension_increase": "rise"}, {"rise": 0.05}, True),
        ({"pension_increase": "rise"}, {"rise": 0}, False),
        ({"pension_increase": 0.05}, {"pension_increase": 0}, False),
        ({"pension_increase": 0.05, "pension_increase_on": "01-01"}, {}, False),
        ({"pension_increase": 0.05}, {"pension_start_date": date(2020, 3, 1)}, False),
        ({"pension_increase": 0.05}, {"status": "deferred"}, False),
    ],
)
def test_a_rising_pension_with_no_day_for_its_rise(plan, columns, is_doubted):
    members = member(date(1960, 3, 3), **{"status": "pensioner"} | columns)
    warnings = valuation.value(members, config(plan=plan)).record["warnings"]
    cures = [
        "plan.pension_increase_on" in warning and "pension_start_date" in warning for warning in warnings
    ]
    assert cures == [True] * is_doubted


def test_compare_expects_the_instalments_of_a_new_pension_by_the_calendar(tmp_path):
    starts = [member(member_id=str(month), pension_start_date=date(2027, month, 1)) for month in range(1, 13)]
    settings = config(
        assumptions={"mortality": {"by_age": {"0": 0, "90": 0.3}}}, plan={"payments_per_year": 12}
    )
    for status, day in (("deferred", "2026-12-31"), ("pensioner", "2027-12-31")):
        members = pl.concat(starts).with_columns(status=pl.lit(status), pension=12.0)
        valuation.value(members, settings, date=day, out=tmp_path / status)
    paid = valuation.compare(tmp_path / "deferred", tmp_path / "pensioner").movement_members[
        "benefit_payments"
    ]
    assert [*paid] == close([*range(-12, 0)])
