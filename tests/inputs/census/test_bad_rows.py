import datetime
import json
import math

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.support import PENSION, census, cli, config, fund, refusal, saved

BORN = datetime.date(1984, 6, 12)
FAULTS = [
    ({"member_id": None}, "member_id is missing"),
    ({"member_id": " "}, "member_id is missing"),
    ({"sex": "X"}, "sex 'X' is not one of M, F"),
    ({"status": "honorer"}, "status 'honorer' is not one of"),
    ({"age": None}, "birth_date or age is missing"),
    ({"age": -1.0}, "age -1.0 is negative"),
    ({"age": 150.0}, "at most 120"),
    ({"age": math.inf}, "at most 120"),
    ({"age": 4.0, "service": 1.0}, "an active member's age"),
    ({"birth_date": datetime.date(2030, 1, 1)}, "birth_date 2030-01-01 is after the valuation date"),
    (
        {"birth_date": BORN, "hire_date": datetime.date(1979, 3, 1)},
        "hire_date 1979-03-01 is before birth_date 1984-06-12",
    ),
    ({"service": 41.0}, "service 41.0 reaches back further than age 40.0"),
    ({"membership": 11.0}, "membership 11.0 reaches back"),
    ({"salary": -5.0}, "salary -5.0 is negative"),
    ({"salary": math.inf}, "infinite"),
    ({"salary": math.nan}, "salary is missing"),
    ({"contributions": math.nan, "fund": -1.0}, "fund -1.0 is negative"),
    ({"status": "pensioner"}, "pension is missing"),
    ({"count": 0}, "count 0 is not between"),
    ({"count": 0.0}, "is not between"),
    ({"retirement_age": 300}, "retirement_age 300 is not between"),
    ({"survivor_fraction": 60}, "survivor_fraction 60 is not between 0 and 1"),
    ({"married": 0, "spouse_age": 30}, "married is 0"),
    ({"joint_id": "alone"}, "joint_id alone is on no other row"),
]
SETTINGS = config(assumptions={"married": 0.8})


@pytest.mark.parametrize(("fault", "reason"), FAULTS)
def test_each_fault_names_its_row_and_can_be_skipped(fault, reason):
    members = census({}, fault, {"age": 30.0})
    message = refusal(members, SETTINGS)
    assert "census, row 2" in message
    assert reason in message
    assert "--skip-bad-rows" in message
    result = valuation.value(members, SETTINGS, skip_bad_rows=True)
    assert_frame_equal(result.members, valuation.value(members[[0, 2]], SETTINGS).members)
    assert list(result.rejects["row"]) == [2]
    assert reason in result.rejects["reason"][0]


def test_all_kinds_are_reported_at_once_with_counts_and_the_first_rows(tmp_path):
    members = census(
        *[{"salary": -1.0}] * 12, {"sex": "X"}, {"member_id": "twice"}, {}, {"member_id": "twice"}
    )
    message = cli(
        "run", *saved(tmp_path, members), "--out", tmp_path / "out", "--batch-size", 5, status=2
    ).stderr
    for line in ("impossible salary: 12 rows", "unreadable sex: 1 row", "duplicate member_id: 2 rows"):
        assert line in message
    assert "census.parquet, row 3 (member m2)" in message
    assert "row 4 (member" not in message
    assert not (tmp_path / "out").exists()


def test_rows_read_are_valued_or_rejected(tmp_path):
    members = census({"joint_id": "j"}, {}, {"joint_id": "j", "salary": None}, {"member_id": "m1"}, {})
    cli("run", *saved(tmp_path, members), "--out", tmp_path, "--skip-bad-rows")
    assert json.loads((tmp_path / "run.json").read_text())["rows"] == {"read": 5, "valued": 1, "rejected": 4}
    assert list(pl.read_parquet(tmp_path / "rejects.parquet")["row"]) == [1, 2, 3, 4]
    assert list(pl.read_parquet(tmp_path / "members.parquet")["member_id"]) == ["m4"]


@pytest.mark.parametrize("method", ["puc", "aggregate"])
@pytest.mark.parametrize(
    "fault",
    [{"salary": -1.0}, {"age": 200.0}, {"member_id": "m1"}, {"grade": 0}],
    ids=["cell", "life", "id", "formula"],
)
def test_a_joint_status_is_rejected_whole_and_the_rest_are_valued_as_if_alone(fault, method):
    rows = [
        {"joint_id": "j"},
        {},
        {"joint_id": "k"},
        {"joint_id": "j"} | fault,
        {"joint_id": "k"},
        {"joint_id": "j"},
    ]
    members = census(*({"grade": 1} | row for row in rows))
    settings = config(PENSION | {"amount": "pay / grade"}, funding={"method": method, "assets": 1e8})
    result = valuation.value(members, settings, skip_bad_rows=True, batch_size=2)
    good_rows = [2, 4] if "member_id" in fault else [1, 2, 4]
    assert list(result.rejects["row"]) == [row + 1 for row in range(6) if row not in good_rows]
    expected = valuation.value(members[good_rows], settings)
    assert_frame_equal(result.members, expected.members)
    assert_frame_equal(result.summary, expected.summary)


def test_a_fault_that_only_the_last_pass_finds_is_reported_and_leaves_the_pooled_rate():
    members = census({}, {"age": 50.0, "service": 30.0})
    settings = config(
        funding={"method": "aggregate", "assets": 0, "compare": ["ean"]},
        assumptions={"withdrawal": {"by_age": {"25": 0.01}}},
    )
    assert "does not cover age 20" in refusal(members, settings)
    result = valuation.value(members, settings, skip_bad_rows=True)
    assert list(result.rejects["row"]) == [2]
    assert_frame_equal(result.members, valuation.value(members[0], settings).members)


def test_a_setting_caps_the_share_that_is_skipped():
    members = census({}, {}, {}, {"sex": "X"})
    assert (
        len(valuation.value(members, config(census={"max_rejected_share": 0.25}), skip_bad_rows=True).members)
        == 3
    )
    assert "1 of 4 rows" in refusal(members, config(census={"max_rejected_share": 0.2}), skip_bad_rows=True)
    assert "Every row is rejected" in refusal(members[3], config(), skip_bad_rows=True)


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        ("pay / (age - 56)", "divides by zero"),
        ("min(pay / 0, 5)", "divides by zero"),
        ("10 ** pay", "overflows"),
        ("lookup(service, {30: 1})", "below the first key"),
        ("1000 - pay", "negative amount"),
    ],
)
def test_a_formula_that_fails_names_the_benefit_and_the_member(amount, cause):
    message = refusal(census(), config(PENSION | {"amount": amount}))
    assert all(part in message for part in ("'pension'", "member m0", cause))


def test_a_formula_may_fail_where_it_is_not_used():
    guarded = (
        PENSION | {"amount": "pay / grade if grade else 0"},
        PENSION | {"name": "b", "amount": "-1", "eligible": "grade"},
    )
    assert valuation.value(census({"grade": 0}), config(*guarded)).members["pvfb"].item() == 0


def test_the_limit_on_lives_in_a_status():
    assert len(valuation.value(census(*[{"joint_id": "j"}] * 50), config()).members) == 50
    assert "limit of 50" in refusal(census(*[{"joint_id": "j"}] * 51), config())


def test_ids_and_joint_rows_that_go_through_files_give_the_same_results(monkeypatch):
    members = pl.concat([fund(500), fund(3).with_columns(joint_id=None)])
    expected = valuation.value(members, config(), skip_bad_rows=True)
    for name in ("passes._ROWS_IN_MEMORY", "joint_links.ROWS_PER_BUCKET", "repeated_ids.ROWS_PER_BUCKET"):
        monkeypatch.setattr(f"valuation.batch.{name}", 60)
    ours = valuation.value(members, config(), skip_bad_rows=True, batch_size=70)
    assert len(ours.rejects) >= 6
    assert_frame_equal(ours.rejects, expected.rejects)
    assert_frame_equal(ours.members, expected.members, check_exact=True)
