"""The gain or loss by cause, against figures that are worked by hand."""

from datetime import date

import polars as pl
import pytest

import valuation
from tests.builders.simulated_fund import Fund
from tests.support import census, changed, close, config, whole_plan

MIDDLE = date(2027, 7, 2)  # 183 days into the year
LUMP_SUMS = config(
    {"name": "retirement", "form": "lump_sum", "amount": "1000 * service"},
    {"name": "leaving", "on": "withdrawal", "form": "lump_sum", "amount": "100 * service"},
    assumptions={"mortality": 0.0, "withdrawal": 0.1},
    census={"leavers": "exits"},
)
PENSIONS = config(
    assumptions={"mortality": 0.0, "pensioner_mortality": 0.1, "spouse_mortality": 0.05},
    census={"leavers": "exits"},
)
RETIRED = {"status": "pensioner", "age": 70.0, "pension": 1000.0}


def compared(folder, then, now, settings):
    """Compares two runs a year apart, and returns the movement by cause and the later liabilities.

    `now` has the changes to each row of `then`, which is also made a year older. None removes the row.
    """
    members = census(*then)
    later = [
        row | {"age": row["age"] + 1, "service": row["service"] + 1} | change
        for row, change in zip(members.to_dicts(), now, strict=True)
        if change is not None
    ]
    valuation.value(members, settings, out=folder / "before")
    al = valuation.value(
        pl.from_dicts(later, infer_schema_length=None), settings, out=folder / "after", date="2027-12-31"
    ).members["al"]
    comparison = valuation.compare(folder / "before", folder / "after")
    lines = comparison.movement.filter(pl.col("line").is_in(["leavers", "status_changes", "other"]))
    assert comparison.movement_causes["amount"].sum() == close(lines["amount"].sum())
    return {row["cause"]: row for row in comparison.movement_causes.iter_rows(named=True)}, al


@pytest.mark.parametrize(
    ("exit", "paid"),
    [
        ({"exit_date": date(2027, 3, 14), "exit_paid": 5000.0}, 5000 * 1.07**0.8),
        ({"exit_date": date(2027, 10, 19), "exit_paid": 5000.0}, 5000 * 1.07**0.2),
        ({"exit_date": date(2027, 3, 14)}, 1020 * 1.07**0.8),
        ({"status": "resign"}, 1050 * 1.07**0.5),
    ],
)
def test_a_withdrawal_with_its_date_and_payment(exit, paid, tmp_path):
    """Two members are alike, and one stays. Each had a 10% chance of leaving in mid-year with 1,050."""
    causes, (stays,) = compared(tmp_path, [{}, {}], [{}, exit | {"exit_reason": "resign"}], LUMP_SUMS)
    expected_paid = 2 * 0.1 * 1050 * 1.07**0.5
    row = causes["withdrawal"]
    assert (row["actual"], row["expected"], row["amount"]) == close(
        (1, 0.2, paid - stays + 0.2 * stays - expected_paid)
    )
    assert (causes["benefit_payments"]["amount"], causes["other"]["amount"]) == close(
        (expected_paid - paid, 0)
    )


def test_exits_that_no_assumption_expects_and_a_joiner_who_left(tmp_path):
    redundant = {"exit_date": date(2027, 12, 31), "exit_reason": "redundancy", "exit_paid": 9000.0}
    joiner = redundant | {"member_id": "new", "exit_reason": "transfer", "service": 0.5, "exit_paid": 50.0}
    causes, (stays,) = compared(tmp_path, [{}] * 3, [{}, redundant, joiner], LUMP_SUMS)
    amounts = {name: causes[name]["amount"] for name in ("redundancy", "unknown", "transfer", "other")}
    assert amounts == close({"redundancy": 9000 - stays, "unknown": -stays, "transfer": 50, "other": 0})


def test_one_who_was_hired_again_has_still_left(tmp_path):
    again = {"exit_date": date(2027, 12, 31), "exit_reason": "resign", "exit_paid": 700.0}
    gone, _ = compared(tmp_path / "gone", [{}, {}], [{}, again], LUMP_SUMS)
    early = again | {"exit_date": date(2027, 12, 30), "exit_paid": 700 / 1.07 ** (1 / 365), "service": 0.0}
    back, _ = compared(tmp_path / "back", [{}, {}], [{}, early], LUMP_SUMS)
    assert [back["withdrawal"]["actual"], back["withdrawal"]["amount"], back["other"]["amount"]] == close(
        [1, gone["withdrawal"]["amount"], 0]
    )


def test_one_who_retired_and_then_died_did_not_die_in_service(tmp_path):
    dead = RETIRED | {
        "age": 56.5,
        "pension_start_date": MIDDLE,
        "exit_date": date(2027, 10, 1),
        "exit_reason": "death",
    }
    causes, _ = compared(tmp_path, [{}, {"age": 55.5}], [{}, dead], PENSIONS)
    assert [causes[name]["actual"] for name in ("retirement", "death_in_service")] == [1, 0]
    assert causes["retirement"]["amount"] == 0 > causes["pensioner_death"]["amount"]


def test_exits_that_match_nobody_are_a_warning(tmp_path):
    compared(tmp_path, [{}, {"member_id": "007"}], [{}, {"member_id": "7", "exit_date": MIDDLE}], LUMP_SUMS)
    notes = valuation.compare(tmp_path / "before", tmp_path / "after").movement_notes["text"]
    assert "1 exit of people who are not in the earlier run, such as '7'" in " ".join(notes)


def test_retirement_as_expected_is_no_loss_and_staying_on_is_one(tmp_path):
    settings, row = changed(LUMP_SUMS, assumptions={"withdrawal": 0.0}), {"age": 55.6, "service": 19.6}
    causes, _ = compared(
        tmp_path / "leaves", [{}, row], [{}, {"status": "Pensiun", "exit_date": date(2027, 5, 26)}], settings
    )
    assert [
        causes["retirement"][name] for name in ("actual", "expected", "amount", "estimated_paid")
    ] == close([1, 1, 0, 20_000], abs=1e-4)
    causes, _ = compared(tmp_path / "stays", [row], [{}], settings)
    assert causes["retirement"]["amount"] == close(20_600 - 20_000 * 1.07**0.6, abs=1e-4)


def test_the_deaths_of_a_pensioner_and_a_survivor(tmp_path):
    """Each is paid 1,000 on the first day, and so is paid in full whenever they die."""
    dated = RETIRED | {"pension_start_date": date(2020, 12, 31)}
    widow, died = dated | {"status": "survivor"}, {"exit_date": MIDDLE, "exit_reason": "death"}
    causes, (pensioner, survivor) = compared(tmp_path, [dated, dated, widow], [{}, died, {}], PENSIONS)
    rows = [
        [causes[cause][name] for name in ("actual", "expected", "amount")]
        for cause in ("pensioner_death", "spouse_death")
    ]
    assert rows[0] == close([1, 0.2, (0.2 - 1) * pensioner])
    assert rows[1] == close([0, 0.05, 0.05 * survivor])
    assert causes["other"]["amount"] == close(0, abs=1e-3)


def test_a_pensioner_with_a_spouse(tmp_path):
    """One couple lives, one pensioner is widowed, and one dies and leaves a survivor."""
    settings = changed(PENSIONS, plan={"survivor_fraction": 0.6, "payments_per_year": 12})
    married, older = RETIRED | {"spouse_age": 66.0, "married": 1}, {"spouse_age": 67.0}
    survivor = {
        "status": "survivor",
        "sex": "F",
        "age": 67.0,
        "pension": 600.0,
        "spouse_age": None,
        "married": 0,
    }
    causes, (couple, single, widow) = compared(
        tmp_path, [married] * 3, [older, {"spouse_age": None, "married": 0}, survivor], settings
    )
    stays = 0.95 * couple + 0.05 * single
    assert causes["spouse_death"]["amount"] == close(couple + single - 2 * stays, rel=1e-3)
    assert (causes["spouse_death"]["actual"], causes["spouse_death"]["expected"]) == close(
        (1, 3 * 0.9 * 0.05)
    )
    saved = 0.5 * (1000 - 600) * 1.07**0.25  # by a death in mid-year, on the instalments
    by_hand = (widow - stays - saved) - 0.3 * (0.95 * widow - stays - saved)
    assert causes["pensioner_death"]["amount"] == close(by_hand, rel=0.01)
    assert abs(causes["other"]["amount"]) < 1e-3 * couple


@pytest.mark.parametrize("method", ["puc", "tuc", "ean", "ilp"])
def test_when_nobody_leaves_each_cause_has_its_expected_release(method, tmp_path):
    """The line `other` then holds only changes of data, and there are none."""
    settings = whole_plan(
        funding={"method": method}, assumptions={"pay_rises_on": "01-01"}, plan={"member_contribution": None}
    )
    settings["plan"]["benefits"].pop()
    then = [{"age": 51.3, "service": 20.7}, {"age": 33.9, "service": 4.2}]
    causes, al = compared(tmp_path, then, [{"salary": 1.05e8}] * 2, settings)
    assert [name for name, row in causes.items() if row["expected"]] == [
        "withdrawal",
        "retirement",
        "disability",
        "death_in_service",
    ]
    assert abs(causes["other"]["amount"]) < 2e-4 * al.sum() < 0.2 * abs(causes["retirement"]["amount"])


def test_a_simulated_fund_leaves_almost_nothing_unexplained(tmp_path):
    fund = Fund(5000, withdrawal=2.0, pensioner=0.3)
    causes = valuation.compare(fund.run(tmp_path, 0), fund.run(tmp_path, 300)).movement_causes
    amounts = dict(causes.select("cause", "amount").rows())
    assert abs(amounts["other"]) < 0.01 * amounts["pensioner_death"]
    ratio = causes.filter(cause="pensioner_death").select(pl.col("actual") / pl.col("expected")).item()
    assert (ratio, amounts["unknown"]) == close((0.3, 0), abs=0.15)


@pytest.mark.parametrize(
    ("then", "now", "warning", "line"),
    [
        ({}, {"salary": -1.0}, "The later run rejected the rows of 1", "opening"),
        ({"salary": -1.0}, {}, "The earlier run rejected the rows of 1", "closing"),
        ({"salary": -1.0}, {"salary": -1.0}, None, None),
        ({}, {"exit_date": MIDDLE}, None, None),
        ({"hire_date": MIDDLE}, {"hire_date": MIDDLE}, None, None),
    ],
    ids=["seems to leave", "seems to join", "in neither run", "really left", "really joined"],
)
def test_a_rejected_row_is_not_taken_for_a_leaver_or_a_joiner_in_silence(then, now, warning, line):
    hired = {"hire_date": date(2016, 12, 31), "service": None}
    before, after = (
        valuation.value(census(hired, hired | row), config(), date=day, skip_bad_rows=True)
        for row, day in ((then, "2026-12-31"), (now, "2027-12-31"))
    )
    assert len(before.rejects) + len(after.rejects) > 0
    comparison = valuation.compare(before, after)
    warnings = [text for text in comparison.movement_notes["text"] if "rejected" in text]
    assert [text.partition(" of the ")[0] for text in warnings] == [warning] * bool(warning)
    if warning:
        assert f"an al of {comparison.movement_members[line][1]:,.0f}." in warnings[0]
