"""What must hold for any member, whole ages or not."""

import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.builders import random_plans
from tests.support import (
    METHODS,
    PENSION,
    TMI_1999,
    census,
    changed,
    close,
    config,
    frame,
    fund,
    one,
    refusal,
    whole_plan,
)

INDIVIDUAL = METHODS[:6]
EVERY_METHOD = {"compare": METHODS, "assets": 5e9}


@pytest.mark.parametrize("age", [25, 33.37, 55.6])
@pytest.mark.parametrize("settings", [config(), whole_plan()], ids=["pension", "whole plan"])
def test_al_is_zero_at_entry(age, settings):
    ours = one({"age": age, "service": 0}, changed(settings, funding={"compare": INDIVIDUAL}))
    methods = [method for method in INDIVIDUAL if method != "tuc" or len(settings["plan"]["benefits"]) == 1]
    assert ours["pvfb"] > 0
    assert [ours[f"al_{method}"] for method in methods] == close([0] * len(methods), abs=1e-9 * ours["pvfb"])


@pytest.mark.parametrize("age", [56, 56.4, 63])
def test_al_is_pvfb_from_the_retirement_age(age):
    ours = one({"age": age, "service": 20}, whole_plan(funding=EVERY_METHOD))
    assert [ours[f"al_{method}"] for method in METHODS] == close([ours["pvfb"]] * len(METHODS))
    assert [ours[f"nc_{method}"] for method in METHODS] == [0] * len(METHODS)


def test_every_method_gives_the_same_pvfb():
    members, values = fund(60), []
    for method in METHODS:
        values.append(
            valuation.value(members, whole_plan(funding={"method": method, "assets": 1e9})).members["pvfb"]
        )
    assert all(list(value) == close(values[0]) for value in values)


@pytest.mark.parametrize("ages", [(60, 57), (40.3, 71.8)])
@pytest.mark.parametrize("payments", [1, 12, "continuous"])
def test_single_annuities_add_up_to_joint_life_and_last_survivor(ages, payments):
    def annuity(age, sex, **terms):
        return valuation.annuity(TMI_1999, 0.06, age, sex, payments_per_year=payments, **terms)

    statuses = [annuity(ages, ["M", "F"], status=status) for status in ("joint_life", "last_survivor")]
    assert annuity(ages[0], "M") + annuity(ages[1], "F") == close(sum(statuses), abs=0)


@pytest.mark.parametrize("age", [40, 47.25])
@pytest.mark.parametrize("lives", [2, 4])
def test_the_joint_conventions_agree_at_equal_ages(age, lives):
    status = census(
        *({"age": age, "sex": "MF"[life % 2], "service": 5 + life, "joint_id": "j"} for life in range(lives))
    )
    exact, common = (
        valuation.value(status, config(plan={"joint_convention": name}, funding={"compare": ["ilp"]})).members
        for name in ("exact", "common_age")
    )
    assert_frame_equal(exact, common, rel_tol=1e-9)


def test_common_age_with_three_lives_is_the_papers_formula():
    ages, sexes = [45, 38, 41], ["M", "F", "M"]
    status = census(
        *({"age": x, "sex": s, "membership": 4, "joint_id": "j"} for x, s in zip(ages, sexes, strict=True))
    )
    settings = config(
        PENSION | {"amount": "1000"}, plan={"joint_convention": "common_age"}, funding={"method": "ilp"}
    )
    joined, now, retired = (
        valuation.joint_columns(TMI_1999, 0.07, at, sexes).row(0, named=True)
        for at in ([age - 4 for age in ages], ages, [56] * 3)
    )
    pvfb, funded = 1000 * retired["N"] / now["D"], joined["N"] - retired["N"]
    expected = pvfb, 1000 * retired["N"] / funded, pvfb * (joined["N"] - now["N"]) / funded
    assert (
        valuation.value(status, settings).members.select("pvfb", "nc", "al").rows() == [close(expected)] * 3
    )


@pytest.mark.parametrize(
    "change",
    [
        {"plan": {"joint_status": "last_survivor"}},
        {"assumptions": {"withdrawal": 0.02}},
        {"assumptions": {"interest": {"yearly": [0.05, 0.06]}}},
    ],
)
def test_common_age_refuses_what_it_does_not_define(change):
    assert "common_age is not defined" in refusal(
        census(), changed(config(plan={"joint_convention": "common_age"}), **change)
    )


@pytest.mark.parametrize("method", ["puc", "ean", "aan"])
@pytest.mark.parametrize("settings", [config(), whole_plan()], ids=["pension", "whole plan"])
def test_row_order_batch_size_and_threads_change_no_result(settings, method):
    members, settings = fund(400), changed(settings, funding={"method": method, "assets": 1e10})
    expected = valuation.value(members, settings).members
    assert expected["member_id"].equals(members["member_id"])
    shuffled = members.sample(fraction=1, shuffle=True, seed=1)
    for rows, options in (
        (members, {"batch_size": 37, "workers": 1}),
        (shuffled, {"batch_size": 150, "workers": 5}),
    ):
        ours = valuation.value(rows, settings, **options).members
        assert_frame_equal(ours, expected, check_row_order=False, check_exact=True)


@pytest.mark.parametrize("method", ["puc", "tuc", "ilp"])
@pytest.mark.parametrize("scale", [1, {"male": {"by_age": {"0": 1, "40": 1.5}}, "female": 1}])
def test_large_batches_which_are_not_sorted_by_age_change_no_result(method, scale):
    members = fund(4000).with_columns(
        age=pl.when(pl.col("salary") > 1.8e8).then(pl.col("age").ceil()).otherwise("age"),
        retirement_age=55 + pl.int_range(pl.len()) % 2,
    )
    settings = config(
        assumptions={"salary_scale": scale}, plan={"guarantee_years": 5}, funding={"method": method}
    )
    large, small = (valuation.value(members, settings, batch_size=rows).members for rows in (4000, 500))
    assert_frame_equal(large, small, check_exact=True)


def test_a_member_is_unmoved_by_the_columns_that_other_members_fill():
    alone = one({"age": 41.3}, whole_plan())
    others = [
        {"age": 41.3},
        {"spouse_age": 30.5},
        {"guarantee_years": 3.0},
        {"joint_id": "j"},
        {"joint_id": "j"},
    ]
    together = valuation.value(census(*others), whole_plan()).members.row(0, named=True)
    assert [together[name] for name in ("pvfb", "nc", "al")] == close(
        [alone["pvfb"], alone["nc"], alone["al"]], rel=1e-12
    )


@pytest.mark.parametrize("timing", ["mid_year", "start", "end"])
@pytest.mark.parametrize("age", [30, 44.7, 55.5])
def test_the_chances_of_all_exits_add_up_to_one(timing, age):
    anything = {
        "name": "1",
        "on": ["retirement", "death", "disability", "withdrawal"],
        "form": "lump_sum",
        "amount": "1",
    }
    settings = whole_plan(assumptions={"interest": 0, "exit_timing": timing}, plan={"benefits": [anything]})
    assert one({"age": age}, settings)["pvfb"] == close(1, abs=0)


def test_decrements_of_zero_change_nothing():
    decrements = dict.fromkeys(["withdrawal", "disability", "retirement"], 0)
    plain, general = (
        valuation.value(fund(100), config(assumptions=assumptions)).members
        for assumptions in ({}, decrements)
    )
    assert_frame_equal(plain, general, rel_tol=1e-12)


def test_a_count_is_that_many_members():
    single, many = (one({"count": count}, whole_plan(funding={"compare": ["ean"]})) for count in (1, 7))
    for name in ("salary", "pvfb", "nc", "al", "al_ean", "pv_contributions"):
        assert many[name] == close(7 * single[name])


def dated(**dates):
    return frame(
        [{"member_id": "a", "sex": "F", "salary": 1e8} | {k: datetime.date(*v) for k, v in dates.items()}]
    )


def test_on_a_birthday_dates_give_the_whole_age_result():
    members = dated(birth_date=(1986, 12, 31), hire_date=(2016, 12, 31), spouse_birth_date=(1984, 12, 31))
    settings = whole_plan(funding={"method": "ean"})
    assert (
        valuation.value(members, settings).members["al"].item()
        == one({"sex": "F", "spouse_age": 42}, settings)["al"]
    )


@pytest.mark.parametrize(
    ("rule", "date", "age"),
    [
        ("last", "2027-02-28", 38),
        ("last", "2027-03-01", 39),
        ("last", "2028-02-29", 40),
        ("nearest", "2027-09-15", 40),
    ],
)
def test_age_rules_for_someone_born_on_29_february(rule, date, age):
    members = dated(birth_date=(1988, 2, 29), hire_date=(2010, 1, 15))
    ours = valuation.value(members, config(assumptions={"age_rule": rule}), date=date).members.row(
        0, named=True
    )
    days = (datetime.date.fromisoformat(date) - datetime.date(2010, 1, 15)).days
    assert (ours["age"], ours["service"]) == (age, close(days / 365.25, abs=0.005))
    assert ours["al"] == close(one({"sex": "F", "age": age, "service": ours["service"]})["al"])


@pytest.mark.parametrize("seed", range(300, 306))
@pytest.mark.parametrize("boundary", [35, 45.4, 56], ids=["birthday", "anniversary", "retirement"])
def test_results_move_smoothly_from_night_to_night(seed, boundary, tmp_path):
    """Each row is the same member one day older."""
    days = np.arange(-6, 7) / 365
    rows = [{"age": boundary + day, "service": boundary - 25.4 + day, "children": 1} for day in days]
    settings = random_plans.plan(seed, tmp_path)
    smooth = [
        PENSION,
        {"name": "death", "on": "death", "form": "spouse_pension", "amount": "0.01 * career_pay"},
    ]
    settings = changed(settings, plan={"retirement_age": 56, "benefits": smooth}, funding={"method": "puc"})
    ours = valuation.value(census(*rows), settings).members
    for name in ["pvfb", *(f"{part}_{method}" for part in ("al", "nc") for method in INDIVIDUAL[:5])]:
        assert ours.select((pl.col(name).diff().abs() / pl.col("pvfb")).max()).item() < 1e-3, name


def test_many_distinct_annuities_outgrow_the_cache_and_change_nothing(monkeypatch):
    members = fund(3000).with_columns(spouse_age=pl.col("age") * 0.7 + pl.int_range(pl.len()) % 17)
    expected = valuation.value(members, whole_plan()).members
    monkeypatch.setattr("valuation.pricing.annuities.COLUMN_BYTES", 1)
    assert_frame_equal(valuation.value(members, whole_plan()).members, expected, check_exact=True)
