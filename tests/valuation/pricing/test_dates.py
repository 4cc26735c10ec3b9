"""Members on their own dates, against figures worked by hand or summed over exact dates."""

import datetime

import numpy as np
import polars as pl
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import METHODS, PENSION, census, changed, close, config, frame, one, refusal, whole_plan

NO_DEATHS = {"by_age": {"0": 0, "90": 0.3}}
MILLION = {"name": "million", "form": "lump_sum", "amount": "1000000"}


def dated(born, hired=None, **columns):
    dates = {"birth_date": born, "hire_date": hired} | {
        k: v for k, v in columns.items() if k.endswith("date")
    }
    row = {"member_id": "a", "sex": "M", "salary": 1.2e8} | columns
    return frame([row | {name: datetime.date.fromisoformat(day) for name, day in dates.items() if day}])


def pvfb(members, settings, **options):
    return valuation.value(members, settings, **options).members["pvfb"].item()


@pytest.mark.parametrize(
    "withdrawal", [{"by_service": {"0": 0.3, "1": 0}}, {"formula": "0.3 * (service < 1)"}]
)
@pytest.mark.parametrize(
    ("born", "hired", "stays"),
    [
        ("1996-12-31", "2026-12-31", 0.7),
        ("1996-12-30", "2026-12-31", 0.7),
        ("1996-12-31", "2026-01-01", 0.7 / (1 - 0.3 * 364 / 365)),
        ("1996-04-11", "2026-09-22", 0.7 / (1 - 0.3 * 100 / 365)),
        ("1996-06-30", "2025-06-30", 1),
    ],
)
def test_a_rate_by_service_holds_between_anniversaries_of_hire(withdrawal, born, hired, stays):
    settings = config(MILLION, assumptions={"interest": 0, "mortality": NO_DEATHS, "withdrawal": withdrawal})
    assert pvfb(dated(born, hired), settings) == close(1e6 * stays)


@pytest.mark.parametrize(
    ("born", "amount", "expected"),
    [
        ("1969-05-01", "pay", 1.2e8),
        ("1971-03-01", "pay", 1.2e8),
        ("1971-07-01", "pay", 1.26e8),
        ("1971-03-01", "final_pay", 1.2e8 * (243 + 122 / 1.05) / 365),
        ("1971-09-01", "average_pay(2)", 1.2e8 * (62 * 1.05 + 365 + 303 / 1.05) / 730),
    ],
)
def test_pay_rises_on_its_day(born, amount, expected):
    assumptions = {"interest": 0, "mortality": NO_DEATHS, "pay_rises_on": "07-01"}
    settings = config(MILLION | {"amount": amount}, assumptions=assumptions)
    assert pvfb(dated(born, "1996-06-01"), settings) == close(expected)


def test_an_average_goes_back_no_further_than_hire():
    assumptions = {"interest": 0, "mortality": NO_DEATHS, "pay_rises_on": "01-01"}
    settings = config(MILLION | {"amount": "average_pay(5)"}, assumptions=assumptions)
    assert pvfb(dated("1971-03-01", "2026-11-01"), settings) == close(1.2e8 * (61 + 59 * 1.05) / 120)


@pytest.mark.parametrize(
    ("started", "terms", "first_day", "rises_from"),
    [
        ("2023-01-01", {}, 1, 0),
        ("2023-05-15", {}, 15, 4),
        ("2023-05-01", {"pension_increase_on": "07-01"}, 1, 6),
        ("2023-05-15", {"payment_timing": "arrears"}, 15, 5),
    ],
)
def test_a_pension_in_payment_rises_on_its_day(started, terms, first_day, rises_from):
    settings = config(plan={"payments_per_year": 12, "pension_increase": 0.03} | terms)
    member = dated("1967-01-01", status="pensioner", pension=1.2e7, pension_start_date=started)
    alive, month = Reference(settings).survival("M", 59, 0, "mortality"), np.arange(12 * 60)
    time = (month + first_day / 31) / 12
    paid = 1e6 * 1.03 ** ((month - rises_from) // 12 + 1) * alive(364 / 365 + time) / alive(364 / 365)
    assert pvfb(member, settings) == close((paid / 1.07**time).sum(), rel=2e-5)


def test_the_plans_day_of_increase_needs_no_start_date():
    settings = config(
        plan={"payments_per_year": 12, "pension_increase": 0.03, "pension_increase_on": "01-01"}
    )
    assert pvfb(dated("1967-01-01", status="pensioner", pension=1.2e7), settings) == close(
        148_586_731, rel=5e-4
    )


@pytest.mark.parametrize("status", ["pensioner", "disabled", "deferred"])
def test_members_who_are_not_active_have_the_terms_of_the_benefit_that_pays_them(status):
    terms = {"payments_per_year": 12, "survivor_fraction": 0.6, "pension_increase": 0.03}
    settings = config(
        {"name": "pension", "amount": "12000000"} | terms,
        assumptions={"married": 1},
        plan={"retirement_age": 60},
    )
    for row in ({"status": "active"}, {"status": status, "pension": 1.2e7}):
        assert one({"age": 60} | row, settings)["pvfb"] == close(173_292_549, abs=1)


def test_two_benefits_that_could_pay_a_pensioner_are_warned_of_until_the_census_chooses():
    settings = config(PENSION, PENSION | {"name": "indexed", "pension_increase": 0.03})
    row = {"status": "pensioner", "age": 60, "pension": 1e7, "pension_start_date": "2026-12-31"}
    (warning,) = valuation.value(census(row), settings).record["warnings"]
    assert "paid_under" in warning
    chosen = valuation.value(census(row | {"paid_under": "indexed"}), settings)
    assert chosen.record["warnings"] == []
    assert chosen.members["pvfb"].item() == close(one(row, config(plan={"pension_increase": 0.03}))["pvfb"])
    assert "Did you mean indexed?" in refusal(census(row | {"paid_under": "indexd"}), settings)


@pytest.mark.parametrize(("timing", "pays"), [("start", 0), ("mid_year", 50), ("end", 100)])
def test_members_pay_only_while_in_service(timing, pays):
    settings = config(
        {"name": "refund", "on": "withdrawal", "form": "lump_sum", "amount": "contributions"},
        assumptions={"interest": 0, "mortality": 0, "withdrawal": 1, "exit_timing": {"withdrawal": timing}},
        plan={"member_contribution": "0.1 * pay"},
        funding={"method": "ean"},
    )
    ours = one({"service": 0, "salary": 1000, "contributions": 0}, settings)
    assert [ours["pv_contributions"], ours["pvfb"], ours["employer_nc"]] == close([pays, pays, 0])


def test_moments_act_in_turn():
    benefits = [MILLION | {"name": cause, "on": cause} for cause in ("withdrawal", "death", "retirement")]
    assumptions = {"interest": 0, "mortality": 0.1, "withdrawal": 0.2, "retirement": 0.3}
    timing = {"exit_timing": {"withdrawal": "start", "retirement": "end"}}
    rows = valuation.explain(census(), config(*benefits, assumptions=assumptions | timing), "m0").filter(
        year=0
    )
    assert [*rows["age"]] == [40, 40.5, 41]
    assert [*rows["chance"]] == close([0.2, 0.8 * 0.1, 0.8 * 0.9 * 0.3], abs=0)


@pytest.mark.parametrize(
    ("born", "year", "instalments"),
    [
        ("1971-01-01", 0, 12),
        ("1971-07-31", 0, 5),
        ("1971-12-30", 0, 1),
        ("1971-12-31", 1, 12),
        ("1975-03-02", 4, 10),
    ],
)
def test_a_payment_on_a_known_date_is_in_that_dates_year(born, year, instalments):
    settings = config(
        MILLION,
        {"name": "pension", "amount": "12"},
        assumptions={"mortality": NO_DEATHS},
        plan={"payments_per_year": 12},
        output={"cash_flows": True},
    )
    flows = valuation.value(dated(born, "2000-02-02"), settings).cash_flows
    assert flows.filter(benefit="million").select("year", "amount").rows() == [(year, close(1e6))]
    pension = flows.filter(benefit="pension")[:2]
    assert pension.select("year", "amount").rows() == [
        (year, close(instalments, rel=1e-3)),
        (year + 1, close(12, rel=1e-3)),
    ]


def test_explain_lists_no_exit_that_is_past():
    rows = valuation.explain(dated("1986-03-15", "2016-08-01"), whole_plan(), "a")
    assert rows["age"].min() == close((40 + 291 / 365 + 41) / 2)
    assert rows["year"].min() == 0


@pytest.mark.parametrize("output", ["al", "solvency"])
def test_years_stand_still_with_pay_and_service(output):
    def value(amount):
        return one({}, config(MILLION | {"amount": amount}, funding={"method": "tuc", "assets": 0}))[output]

    assert value("1000000 * 1.1 ** years") == close(value("1000000"))


@pytest.mark.parametrize("timing", ["mid_year", {"withdrawal": "start", "retirement": "end"}])
@pytest.mark.parametrize(
    "day", ["2027-03-15", "2027-08-01", "2027-07-01"], ids=["birthday", "anniversary", "rise"]
)
def test_a_value_does_not_jump_from_night_to_night(day, timing):
    withdrawal = {"by_service": {"0": 0.15, "1": 0.1, "3": 0.02}}
    assumptions = {"withdrawal": withdrawal, "exit_timing": timing, "pay_rises_on": "07-01"}
    settings = whole_plan(assumptions=assumptions, funding={"compare": METHODS[:5]})
    nights = []
    for night in range(-2, 3):
        date = datetime.date.fromisoformat(day) + datetime.timedelta(night)
        salary = 1.05e8 if date >= datetime.date(2027, 7, 1) else 1e8
        member = dated(
            "1986-03-15", "2026-08-01", salary=salary, spouse_birth_date="1990-07-02", contributions=0.0
        )
        nights.append(valuation.value(member, settings, date=date).members)
    steps = pl.concat(nights).select((pl.col("^(pvfb|al_.*|nc_.*)$").diff().abs() / pl.col("pvfb")).max())
    # What has accrued on today's pay does step up with it.
    assert max(steps.drop(["al_tuc"] * (day == "2027-07-01")).row(0)) < 1.5e-3


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"assumptions": {"pay_rises_on": "31-12"}}, "month and then the day"),
        ({"plan": {"pension_increase_on": "02-29"}}, "not a day of every year"),
        ({"assumptions": {"exit_timing": {"withdrawl": "start"}}}, "Did you mean withdrawal?"),
        ({"assumptions": {"exit_timing": {"death": "ends"}}}, "Did you mean end?"),
    ],
)
def test_bad_dates_in_the_settings(sections, message):
    assert message in refusal(census(), changed(config(), **sections))


def test_a_pension_that_has_not_started_is_not_in_payment():
    member = dated("1960-01-01", status="pensioner", pension=1e7, pension_start_date="2029-01-01")
    assert "use the status deferred" in refusal(member, config())
