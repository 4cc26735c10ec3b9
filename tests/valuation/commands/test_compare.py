"""In each case exactly one thing changes, and `compare` shows its effect in the line for that change."""

import datetime
import math

import polars as pl
import pytest

import valuation
from tests.support import METHODS, PENSION, census, changed, cli, close, config, fund, whole_plan

EXPECTED = {"interest", "normal_cost", "benefit_payments"}


@pytest.fixture
def compared(tmp_path):
    def compare(before, after, settings, new_settings=None, date=None):
        opening = valuation.value(before, settings, out=tmp_path / "before").members["al"].sum()
        closing = (
            valuation.value(after, new_settings or settings, out=tmp_path / "after", date=date)
            .members["al"]
            .sum()
        )
        comparison = valuation.compare(tmp_path / "before", tmp_path / "after")
        lines = dict(comparison.movement.select("line", "amount").rows())
        assert (lines.pop("opening"), lines.pop("closing")) == close((opening, closing), rel=1e-12)
        assert math.fsum(lines.values()) == close(closing - opening, abs=1e-12 * max(opening, closing))
        members = comparison.movement_members
        assert [*members.select(pl.sum_horizontal("opening", *lines)).to_series()] == close(
            members["closing"], abs=1e-3
        )
        return (
            {name: amount for name, amount in lines.items() if abs(amount) > 1e-11 * closing},
            closing - opening,
            comparison,
        )

    return compare


def edited(members, name, value):
    """Returns the census with this column changed for one active member who is in no joint status."""
    return members.with_columns(pl.when(member_id=alone(members)).then(value).otherwise(name).alias(name))


def alone(members):
    return members.filter(pl.col("joint_id").is_null(), status="active")["member_id"][0]


CASES = {
    "joiners": lambda members: pl.concat(
        [members, members.filter(member_id=alone(members)).with_columns(member_id=pl.lit("new"))]
    ),
    "leavers": lambda members: members.filter(pl.col("member_id") != alone(members)),
    "status_changes": lambda members: edited(members, "status", pl.lit("deferred")),
    "pay_experience": lambda members: edited(members, "salary", 3e8),
    "other": lambda members: edited(members, "service", 1.0),
}


@pytest.mark.parametrize("method", ["puc", "ean"])
@pytest.mark.parametrize("line", CASES)
def test_one_change_to_the_census(compared, line, method):
    lines, change, _ = compared(fund(40), CASES[line](fund(40)), whole_plan(funding={"method": method}))
    assert lines == close({line: change}, abs=1e-3)


@pytest.mark.parametrize("method", METHODS[:5])
@pytest.mark.parametrize(
    ("line", "sections"),
    [
        ("assumptions", {"assumptions": {"interest": 0.06}}),
        ("assumptions", {"assumptions": {"mortality": "soa:50014", "age_rule": "last"}}),
        ("plan", {"plan": {"retirement_age": 58}}),
        ("plan", {"plan": {"benefits": [PENSION | {"amount": "0.02 * service * final_pay + pension"}]}}),
    ],
)
def test_one_change_to_the_settings(compared, line, sections, method):
    settings = whole_plan(funding={"method": method})
    lines, change, _ = compared(fund(30), fund(30), settings, changed(settings, **sections))
    assert lines == close({line: change}, abs=1e-3)


def test_a_table_that_changed_under_the_same_name_is_a_change_of_assumptions(tmp_path):
    settings = config(assumptions={"withdrawal": tmp_path / "withdrawal.csv"})
    for name, rate in (("before", 0.02), ("after", 0.03)):
        (tmp_path / "withdrawal.csv").write_text("age,q\n" + "".join(f"{age},{rate}\n" for age in range(70)))
        valuation.value(census(), settings, out=tmp_path / name)
    (tmp_path / "withdrawal.csv").unlink()
    moved = valuation.compare(tmp_path / "before", tmp_path / "after").movement.filter(pl.col("amount") != 0)
    assert list(moved["line"]) == ["opening", "assumptions", "closing"]


@pytest.mark.parametrize("method", ["puc", "tuc", "ilp", "ean", "ean_amount"])
def test_a_year_that_goes_as_expected_leaves_nothing_over(compared, method):
    pensioner = {"status": "pensioner", "pension": 1e7}
    before = census({}, pensioner | {"age": 70})
    after = census({"age": 41, "service": 11, "salary": 1.05e8}, pensioner | {"age": 71})
    lines, _, comparison = compared(
        before, after, config(assumptions={"mortality": 0}, funding={"method": method}), date="2027-12-31"
    )
    opening = comparison.movement["amount"][0]
    assert lines.keys() == EXPECTED
    assert lines["benefit_payments"] == close(-1e7)
    assert lines["interest"] == close(0.07 * (opening + lines["normal_cost"] - 1e7))
    if method == "puc":
        ias = dict(comparison.movement_ias19.select("line", "amount").rows())
        assert (ias["service cost"], ias["interest cost"]) == close(
            (1.07 * lines["normal_cost"], 0.07 * (opening - 1e7))
        )
        assert ias.pop("closing obligation") == close(sum(ias.values()))


@pytest.mark.parametrize("method", METHODS)
def test_an_unchanged_census_a_day_later(compared, method):
    def ago(name):
        return pl.lit(datetime.date(2026, 12, 31)) - pl.duration(days=(pl.col(name) * 365.25).floor())

    members = fund(60).with_columns(birth_date=ago("age"), hire_date=ago("service")).drop("age", "service")
    lines, _, comparison = compared(
        members, members, whole_plan(funding={"method": method, "assets": 9e9}), date="2027-01-01"
    )
    assert EXPECTED <= lines.keys() <= EXPECTED | {"pay_experience", "other"}
    # Under individual_aggregate al is the member's own fund, into which nobody paid the day's cost.
    unpaid = lines["normal_cost"] * (method == "individual_aggregate")
    assert abs(lines.get("other", 0) + unpaid) < 5e-4 * comparison.movement["amount"][0]


def test_counts_by_old_and_new_status(compared):
    before = census({"count": 3}, {}, {}, {"member_id": "gone"})
    after = census({"count": 3}, {}, {"status": "deferred", "pension": 1e6}, {"member_id": "new"})
    counts = (
        compared(before, after, config())[2]
        .movement_statuses.select("old_status", "new_status", "members")
        .rows()
    )
    assert counts == [
        ("active", "active", 4),
        ("active", "deferred", 1),
        ("active", "none", 1),
        ("none", "active", 1),
    ]


def test_the_command_can_add_to_the_later_run_but_not_replace_another(compared, tmp_path):
    _, change, _ = compared(census(), census({}, {}), config())
    before, after = tmp_path / "before", tmp_path / "after"
    for out in (tmp_path / "movement", after):
        assert "joiners" in cli("compare", before, after, "--out", out).stdout
        assert pl.read_parquet(out / "movement.parquet").filter(line="joiners")["amount"].item() == close(
            change
        )
    assert len(pl.read_parquet(after / "members.parquet")) == 2
    assert "another run" in cli("compare", before, after, "--out", before, status=2).stderr


def test_runs_that_cannot_be_compared(tmp_path):
    valuation.value(census(), config(), out=tmp_path / "now")
    valuation.value(census(), config(), out=tmp_path / "earlier", date="2025-12-31")
    valuation.value(census(), config(funding={"method": "ilp"}), out=tmp_path / "ilp")
    for after, message in (
        ("earlier", "earlier run first"),
        ("ilp", "method puc and the other ilp"),
        ("absent", "no run.json"),
    ):
        assert (
            message
            in cli("compare", tmp_path / "now", tmp_path / after, "--out", tmp_path / "out", status=2).stderr
        )
    assert not (tmp_path / "out").exists()
