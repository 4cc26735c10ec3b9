"""A period in which all goes as assumed shows no gain or loss, whatever its length."""

import datetime
import itertools
import random
import shutil

import polars as pl
import pytest

import valuation
from tests.support import ROOT, changed, cli, close, config, frame

TODAY = datetime.date(2026, 12, 31)
LATER = {
    "a night": (2027, 1, 1),
    "five months": (2027, 5, 31),
    "a year": (2027, 12, 31),
    "longer": (2029, 8, 17),
}
NO_GAIN = (
    "correction",
    "joiners",
    "leavers",
    "status_changes",
    "pay_experience",
    "assumptions",
    "plan",
    "other",
)
SPOT = [0.05 + 0.001 * year for year in range(20)]
DEATHS = 0.03  # the yearly rate once retired; fractional counts let exactly this share die
LUMP_SUM = {"name": "lump sum", "form": "lump_sum", "amount": "1200000 * service + pay / 12"}
AWARD = {"name": "award", "on": "service", "at_service": [5, 10, 20], "amount": "pay / 4"}


def plan(**terms):
    return config(
        {"name": "pension", "amount": "0.02 * service * pay"},
        LUMP_SUM,
        AWARD,
        assumptions={
            "pay_rises_on": "04-01",
            "mortality": 0,
            "pensioner_mortality": {"by_age": {"0": DEATHS, "100": 1}},
        },
        plan={"payments_per_year": 12} | terms,
    )


def years(first, last):
    """Returns the years between two dates, on a calendar with no 29 February."""
    day = [(date.replace(year=2001) - datetime.date(2001, 1, 1)).days for date in (first, last)]
    return last.year - first.year + (day[1] - day[0]) / 365


def days_passed(month, day, first, last):
    return sum(first < datetime.date(year, month, day) <= last for year in range(first.year, last.year + 1))


def alive(born, date):
    whole, part = divmod(years(born, date), 1)
    return (1 - DEATHS) ** whole * (1 - part * DEATHS)


def fund():
    draw, rows = random.Random(1), []

    def day_in(year):
        return datetime.date(year, draw.randint(1, 12), draw.randint(1, 28))

    for number in range(120):
        born = day_in(draw.choice([draw.randint(1955, 2000), 1971]))
        row = {"member_id": f"m{number}", "sex": "M", "birth_date": born, "count": 1.0}
        if born.year > 1970:
            row |= {
                "status": "active",
                "hire_date": day_in(draw.randint(born.year + 22, 2026)),
                "salary": 1e8,
            }
        else:
            row |= {"status": "pensioner", "pension": 3e7, "pension_start_date": born.replace(born.year + 56)}
        rows.append(row)
    return rows


def as_assumed(row, date, terms):
    born, since = row["birth_date"], TODAY
    retires = born.replace(born.year + 56)
    if row["status"] == "active":
        row = row | {"salary": row["salary"] * 1.05 ** days_passed(4, 1, TODAY, min(date, retires))}
        if retires >= date:
            return row
        pension, since = 0.02 * years(row["hire_date"], retires) * row["salary"], retires
        row |= {"status": "pensioner", "pension": pension, "pension_start_date": retires}
    rises_on = map(int, terms.get("pension_increase_on", f"{retires:%m-%d}").split("-"))
    growth = (1 + terms.get("pension_increase", 0)) ** days_passed(*rises_on, since, date)
    return row | {"pension": row["pension"] * growth, "count": alive(born, date) / alive(born, since)}


def movement(folder, settings, date, start_dates=True, later_settings=None):
    later = [as_assumed(row, date, settings["plan"]) for row in fund()]
    for name, rows, run_settings, day in (
        ("a", fund(), settings, TODAY),
        ("b", later, later_settings or settings, date),
    ):
        members = frame(rows) if start_dates else frame(rows).drop("pension_start_date")
        valuation.value(members, run_settings, out=folder / name, date=day)
    comparison = valuation.compare(folder / "a", folder / "b")
    return dict(comparison.movement.select("line", "amount").rows()), comparison


def assert_no_gain(lines, but=()):
    gains = {name: lines[name] / lines["opening"] for name in NO_GAIN if name not in but}
    assert gains == close(dict.fromkeys(gains, 0), abs=5e-4)


@pytest.mark.parametrize("period", LATER)
@pytest.mark.parametrize("method", ["puc", "tuc", "ilp", "ean", "ean_amount"])
def test_every_individual_method(tmp_path, period, method):
    settings = changed(plan(pension_increase=0.03), funding={"method": method})
    assert_no_gain(movement(tmp_path, settings, datetime.date(*LATER[period]))[0])


@pytest.mark.parametrize("period", LATER)
@pytest.mark.parametrize(
    ("terms", "start_dates"),
    [
        ({}, False),
        ({"payments_per_year": 1}, False),
        ({"payments_per_year": 1, "pension_increase": 0.03}, True),
        ({"payments_per_year": 4, "payment_timing": "arrears"}, True),
        ({"payment_timing": "arrears"}, False),
        ({"pension_increase": 0.03, "pension_increase_on": "03-01"}, False),
        ({"pension_increase": 0.03, "pension_increase_on": "03-01"}, True),
    ],
)
def test_every_way_of_paying(tmp_path, period, terms, start_dates):
    assert_no_gain(movement(tmp_path, plan(**terms), datetime.date(*LATER[period]), start_dates)[0])


@pytest.mark.parametrize("period", LATER)
@pytest.mark.parametrize("method", ["puc", "ean"])
def test_an_unchanged_curve_rolls_down_in_assumptions(tmp_path, period, method):
    settings = changed(plan(), assumptions={"interest": {"spot": SPOT}}, funding={"method": method})
    lines, _ = movement(tmp_path, settings, datetime.date(*LATER[period]))
    assert_no_gain(lines, but=["assumptions"])
    assert lines["assumptions"] > 0


def test_a_curve_that_follows_its_forward_rates_changes_no_assumption(tmp_path):
    spot = [*SPOT, *SPOT[-1:] * 80]
    growth = [(1 + rate) ** (year + 1) for year, rate in enumerate(spot)]
    forward = [later / earlier - 1 for earlier, later in itertools.pairwise(growth)]
    settings = changed(plan(), assumptions={"interest": {"spot": SPOT}}, output={"ias19": True})
    later = changed(settings, assumptions={"interest": {"yearly": forward}})
    lines, comparison = movement(tmp_path, settings, datetime.date(2027, 12, 31), later_settings=later)
    assert_no_gain(lines)
    expected = dict(pl.read_parquet(tmp_path / "a" / "ias19.parquet").select("item", "value").rows())
    booked = dict(comparison.movement_ias19.select("line", "amount").rows())
    assert [booked[name] for name in ("interest cost", "service cost")] == close(
        [expected["interest cost"], expected["service cost"]], rel=1e-3
    )


def test_interest_cost_under_a_curve_is_at_the_rate_that_gives_the_same_obligation():
    settings = changed(plan(), assumptions={"interest": {"spot": SPOT}}, output={"ias19": True})
    figures = dict(valuation.value(frame(fund()), settings).ias19.select("item", "value").rows())
    rate = figures["single equivalent discount rate, %"] / 100
    flat = valuation.value(frame(fund()), changed(settings, assumptions={"interest": rate})).ias19
    flat = dict(flat.select("item", "value").rows())
    assert figures["defined benefit obligation"] == close(flat["defined benefit obligation"], rel=1e-4)
    assert figures["interest cost"] == close(flat["interest cost"], rel=0.02)


def test_those_who_retire_as_assumed_are_expected_to_be_paid_in_full(tmp_path):
    settings = config(LUMP_SUM | {"amount": "1000"}, assumptions={"mortality": 0})
    born = [datetime.date(1971, 1, 1) + datetime.timedelta(days) for days in (0, 100, 250, 364, 365, 900)]
    members = pl.DataFrame({"member_id": range(6), "birth_date": born}).with_columns(
        sex=pl.lit("F"), hire_date=datetime.date(2000, 3, 3), salary=1.0
    )
    valuation.value(members, settings, out=tmp_path / "a")
    valuation.value(members[4:], settings, out=tmp_path / "b", date="2027-12-31")
    lines = dict(valuation.compare(tmp_path / "a", tmp_path / "b").movement.select("line", "amount").rows())
    assert [lines[name] for name in ("benefit_payments", "leavers", "other")] == close([-4000, 0, 0])


def test_increases_with_no_known_day_are_warned_of(tmp_path, caplog):
    movement(tmp_path, plan(pension_increase=0.03), datetime.date(2027, 5, 31), start_dates=False)
    assert "pension_increase_on" in caplog.text


def test_the_change_of_engine_is_a_correction_and_not_experience(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "stored")
    cli("run", "census.csv", "--config", "valuation.toml", "--out", "today", cwd=stored)
    cli("compare", "results", "today", "--out", "moved", cwd=stored)
    then, now = (pl.read_parquet(stored / name / "members.parquet")["al"] for name in ("results", "today"))
    assert [*pl.read_parquet(stored / "moved" / "movement_members.parquet")["correction"]] == close(
        now - then
    )
    assert (now - then).abs().max() > 1
    unchanged = valuation.compare(stored / "results", stored / "results").movement
    assert [*unchanged["amount"][1:-1]] == close([0] * 11, abs=1e-3)


def test_a_column_that_the_first_release_did_not_read_is_a_correction(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "stored")
    members = pl.read_csv(stored / "census.csv", infer_schema=False).with_columns(pension_increase=0.06)
    valuation.value(members, stored / "valuation.toml", out=tmp_path / "today")
    moved = valuation.compare(stored / "results", tmp_path / "today").movement
    lines = dict(moved.select("line", "amount").rows())
    assert lines["correction"] > 0.1 * lines["opening"]
    assert_no_gain(lines, but=["correction"])


def test_exits_at_a_years_end_are_warned_of(tmp_path, caplog):
    movement(tmp_path, changed(plan(), assumptions={"exit_timing": "end"}), datetime.date(2027, 5, 31))
    assert "exit_timing at the start or end" in caplog.text
