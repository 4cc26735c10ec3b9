"""Funds whose true rates are known."""

import math
import re
import zipfile

import fastexcel
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.builders.simulated_fund import SETTINGS, Fund, date_at
from tests.support import changed, cli, close
from valuation import experience
from valuation.study import intervals

TRUE = {"withdrawal": 1.6, "death": 0.6, "retirement": 1.5, "pensioner": 1.4}
pytestmark = pytest.mark.xdist_group("simulated fund")


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Gives the fund, its thirteen monthly runs, and a study of the first and last, stored with the last."""
    folder, fund = tmp_path_factory.mktemp("year"), Fund(30_000, pay_rise=0.06, **TRUE)
    runs = [fund.run(folder, round(365 * month / 12)) for month in range(13)]
    return fund, runs, experience([runs[0], runs[-1]], out=runs[-1])


def test_known_rates_come_back_within_their_intervals(year):
    tested = year[2].experience_summary.drop_nulls("ratio_low")
    assert len(tested) == 9
    for row in tested.iter_rows(named=True):
        true = (TRUE | {"pay_rise": 1.2}).get(
            row["cause"] if row["status"] == "active" else row["status"], 1.0
        )
        assert row["ratio_low"] < true < row["ratio_high"], row
        assert row["suggested_multiplier"] == close(1 + row["credibility"] * (row["ratio"] - 1))
        assert (row["verdict"] == "within") == (true == 1.0), row
    alarms = tested.filter(verdict="alarm").select("cause", "status").rows()
    assert alarms == [
        ("withdrawal", "active"),
        ("retirement", "active"),
        ("pay_rise", "active"),
        ("death", "pensioner"),
    ]


def test_one_pair_of_runs_and_twelve_steps_agree(year, tmp_path):
    _, runs, pair = year
    steps = experience(runs, out=tmp_path)
    assert len(pair.experience) > 5000
    assert_frame_equal(
        steps.experience.drop("actual_liability", "expected_liability"),
        pair.experience.drop("actual_liability", "expected_liability"),
        abs_tol=1e-6,
    )
    assert_frame_equal(steps.experience_summary, pair.experience_summary, rel_tol=1e-6)


def test_al_change_is_what_a_run_with_the_multiplier_gives(year):
    fund, runs, pair = year
    al, census = pl.read_parquet(runs[-1] / "summary.parquet")["al"].sum(), fund.census(365)
    for row in pair.experience_summary.drop_nulls("al_change").iter_rows(named=True):
        name, multiplier = row["assumption"], row["suggested_multiplier"]
        table = {"table": SETTINGS["assumptions"][name], "multiplier": multiplier}
        settings = changed(
            SETTINGS, assumptions={name: 0.05 * multiplier if name == "salary_growth" else table}
        )
        again = valuation.value(census, settings, date=date_at([365])[0]).record["totals"]["al"]
        assert row["al_change"] == close(again - al, rel=1e-7), name


def test_strict_stops_a_batch_unless_the_change_is_not_material(year, tmp_path):
    arguments = "experience", year[1][0], year[1][-1], "--out", tmp_path / "study", "--strict"
    assert "review assumptions.withdrawal" in cli(*arguments, status=2).stderr
    assert not (tmp_path / "study").exists()
    assert "outside" in cli(*arguments, "--materiality", "0.5").stdout


def test_the_report_in_both_languages_and_the_workbook(year):
    folder, summary = year[1][-1], year[2].experience_summary.filter(cause="withdrawal")
    actual = f"{summary['actual'].item():,.0f}"
    for language, words in (
        ("en", ["Experience study", "Withdrawals (active)", "Actual and expected, by age", actual, "north"]),
        ("id", ["Studi pengalaman", "Pengunduran diri (aktif)", "Perlu ditinjau", actual.replace(",", ".")]),
    ):
        page = re.sub(r"(?s)<script>.*", "", valuation.report(folder, language=language).read_text("utf-8"))
        assert [word for word in words if word not in page] == []
        assert page.count('"lines+markers"') == 9
    path = valuation.report(folder, format="xlsx")
    assert sum("charts/chart" in name for name in zipfile.ZipFile(path).namelist()) == 9
    rows = fastexcel.read_excel(path).load_sheet("Withdrawals (active)", header_row=None).to_polars().rows()
    by_age = [float(row[2]) for row in rows if re.fullmatch(r"[2-5]\d–\d\d", row[0] or "")][:8]
    assert sum(by_age) == summary["actual"].item()


def test_a_fund_that_follows_the_assumptions_raises_no_alarm(tmp_path):
    """One large fund shows any bias. The next test has the chance of a false alarm."""
    fund = Fund(60_000, seed=1)
    study = experience(
        [fund.run(tmp_path, day) for day in (0, 200)], out=tmp_path / "study", strict=True, materiality=0.0
    )
    assert study.experience_summary.filter(cause="withdrawal")["ratio"].item() == close(1.0, rel=0.04)


@pytest.mark.parametrize("means", [[0.05, 0.3, 1, 2, 4], [5, 10, 30, 80, 200, 500, 2000, 9000]])
def test_all_the_intervals_hold_together_nineteen_times_in_twenty(means):
    """The chance is summed exactly over the Poisson distribution."""
    level, quiet = intervals.confidence(len(means)), 1.0
    for mean in means:
        counts = range(int(mean + 6 * mean**0.5 + 9))
        quiet *= sum(
            math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
            for count in counts
            if not intervals.of_exits(count, mean, 0.0, level).excludes_one
        )
    assert 0.95 < quiet < 0.995


def test_byars_limits_are_near_the_exact_ones():
    """The exact 95% limits for a count of 10 are 4.795 and 18.390, and for 100 they are 81.36 and 121.63."""
    limits = [intervals.poisson_limit(count, z) for count in (10, 100) for z in (-1.959964, 1.959964)]
    assert limits == close([4.795, 18.390, 81.36, 121.63], rel=2e-3)


def test_exits_of_unknown_cause_are_not_taken_for_a_low_rate():
    none, some, enough = (intervals.of_exits(1000, 2000, unknown, 0.95) for unknown in (0, 500, 1500))
    assert [interval.multiplier for interval in (none, some, enough)] == close([0.5, 0.75, 1.0])
    assert [interval.excludes_one for interval in (none, some, enough)] == [True, True, False]
    assert intervals.of_exits(0, 270.55, 0, 0.95).credibility == close(0.5, rel=1e-4)


def test_the_interval_of_pay_rises_holds_as_often_as_it_says():
    random, times_covered = np.random.default_rng(0), 0
    for _ in range(2000):
        expected = random.choice([0.04, 0.08], 200)
        actual = expected + random.normal(0, 0.03, 200)
        products = np.array([actual @ actual, actual @ expected, expected @ expected])
        times_covered += not intervals.of_rises(
            actual.sum(), (expected.sum(),) * 3, 200, products, 0.95
        ).excludes_one
    assert times_covered / 2000 == close(0.95, abs=0.012)


def test_a_yearly_rise_on_a_day_that_is_not_given_is_no_alarm(tmp_path):
    fund = Fund(500)
    runs = [fund.run(tmp_path, day, assumptions={"pay_rises_on": None}) for day in (80, 100)]
    row = (
        experience(runs, out=tmp_path / "study")
        .experience_summary.filter(cause="pay_rise")
        .row(0, named=True)
    )
    assert (row["ratio"] > 10, row["ratio_high"], row["verdict"]) == (True, None, "within")


def test_exits_for_which_no_rate_is_assumed_are_an_alarm(tmp_path):
    fund = Fund(500)
    runs = [fund.run(tmp_path, day, assumptions={"withdrawal": 0.0}) for day in (0, 365)]
    assert "allow for no withdrawal" in " ".join(
        experience(runs, out=tmp_path / "study").experience_notes["text"]
    )


@pytest.mark.parametrize("noise", [3e-15, -3e-15])
def test_a_ratio_that_is_one_but_for_rounding_has_full_credibility(noise):
    assert intervals._credibility(0.0, 1 + 2e-16, 1 + noise, 1 + noise) == 1.0
