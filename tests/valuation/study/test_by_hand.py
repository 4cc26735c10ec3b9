"""Small studies, worked by hand. Days are chosen to be whole tenths or fifths of a year."""

import shutil
from datetime import date

import polars as pl
import pytest

import valuation
from tests.builders.simulated_fund import date_at
from tests.support import ROOT, changed, cli, close, config, frame
from valuation import experience

GRANT = {"name": "grant", "form": "lump_sum", "amount": "service * pay / 12"}
RATES = {"mortality": 0.01, "withdrawal": 0.1, "pensioner_mortality": 0.05, "pay_rises_on": "01-01"}
PLAN = config(GRANT, assumptions=RATES, census={"leavers": "exits"})
USUAL = {"sex": "M", "birth_date": date(1984, 12, 31), "hire_date": date(2014, 12, 31), "salary": 1e8}
RETIRED = {"status": "pensioner", "pension": 1e7}
OLD = {"birth_date": date(1969, 8, 7)}  # 56 on day 219


def day(number):
    """Returns the date of a numbered day. Day 0 is 31 December 2024."""
    return date_at([number])[0]


def left(number, reason=None):
    return {"exit_date": day(number), "exit_reason": reason}


def runs_of(folder, nights, settings=PLAN, **options):
    """Values a census for each day in `nights`, and returns the folders of the runs.

    `nights` has each day's rows by member id. One woman who stays is added. `settings` may be by day too.
    """
    folders = []
    for number, rows in nights.items():
        members = frame(
            [
                {"member_id": name, "status": "active"} | USUAL | row
                for name, row in ({"stays": {"sex": "F"}} | rows).items()
            ]
        )
        folders.append(folder / f"{number:04}")
        valuation.value(members, settings.get(number, settings), out=folders[-1], date=day(number), **options)
    return folders


def studied(folder, nights, settings=PLAN, **options):
    """Runs a study, and returns the men's figures by cause and status, and the text of the warnings.

    The figures are the exposure, the actual amount and the expected amount.
    """
    study = experience(runs_of(folder, nights, settings, **options), out=folder / "study")
    sums = (
        study.experience.filter(sex="M")
        .group_by("cause", "status")
        .agg(pl.col("exposure", "actual", "expected").sum())
    )
    notes = study.experience_notes.filter(kind="warning")["text"]
    return {(cause, status): close(figures, abs=1e-7) for cause, status, *figures in sums.rows()}, " ".join(
        notes
    )


def test_the_manuals_example(tmp_path):
    example = ROOT / "examples" / "exits"
    for year in (2025, 2026):
        result = valuation.value(
            example / f"{year}.csv",
            example / "valuation.toml",
            out=tmp_path / str(year),
            date=f"{year}-12-31",
        )
    al = dict(pl.read_parquet(tmp_path / "2025" / "members.parquet").select("member_id", "al").rows())
    for command in ("experience", "compare"):
        cli(command, tmp_path / "2025", tmp_path / "2026", "--out", tmp_path / "2026")

    cells = pl.read_parquet(tmp_path / "2026" / "experience.parquet").drop(
        "valuation_date", "opening_date", "status", "without_rate"
    )
    assert [row[:4] for row in cells.rows()] == [
        ("withdrawal", "M", 25, 0),
        ("withdrawal", "M", 35, 5),
        ("withdrawal", "M", 40, 10),
        ("withdrawal", "F", 25, 0),
        ("withdrawal", "F", 40, 10),
        ("redundancy", "M", 35, 5),
        ("pay_rise", "F", 40, 10),
    ]
    by_hand = [
        (0.6, 1, 0.14, 0, 0),
        (0.6, 0, 0.06, 0, 0.06 * al["C"]),
        (0.2, 1, 0.04, al["B"], 0.04 * al["B"]),
        (0.6, 0, 0.06, 0, 0),
        (1.0, 0, 0.10, 0, 0.10 * al["A"]),
        (0.0, 1, 0.00, al["C"], 0),
        (1.0, 0.08, 0.05, 0.08 * al["A"], 0.05 * al["A"]),
    ]
    assert [row[4:] for row in cells.rows()] == [close(row, rel=1e-6) for row in by_hand]

    row = pl.read_parquet(tmp_path / "2026" / "experience_summary.parquet").row(0, named=True)
    multiplier = 1 + (2 / 1082.2) ** 0.5 * (5 - 1)
    assert (row["ratio"], row["confidence"], row["suggested_multiplier"]) == close(
        (5, 0.975, multiplier), rel=1e-5
    )
    settings = (
        (example / "valuation.toml")
        .read_text()
        .replace("withdrawal = 0.10", f"withdrawal = {0.1 * row['suggested_multiplier']}")
    )
    (tmp_path / "changed.toml").write_text(settings)
    again = valuation.value(example / "2026.csv", tmp_path / "changed.toml")
    assert row["al_change"] == close(again.members["al"].sum() - result.members["al"].sum())


def test_a_rate_by_service_counts_from_the_anniversary_of_hire(tmp_path):
    hired = {"hire_date": date(2023, 5, 26)}  # two years on day 146
    settings = changed(PLAN, assumptions={"withdrawal": {"by_service": {"0": 0.2, "2": 0.05}}})
    by_cause, _ = studied(tmp_path, {0: {"a": hired}, 365: {"a": hired | left(292, "resign")}}, settings)
    assert by_cause["withdrawal", "active"] == [0.8, 1, 0.2 * 0.4 + 0.05 * (0.4 + 0.4)]
    assert by_cause["death", "active"] == [0.8, 0, 0.008]


def test_a_member_is_exposed_only_while_the_rate_applies(tmp_path):
    """One has 80 points on day 146, one retires where there is no rate, and one is 56 on day 219."""
    points = {"birth_date": date(1974, 12, 31), "hire_date": date(1995, 10, 19)}
    settings = changed(PLAN, assumptions={"retirement": {"formula": "0.3 if age + service >= 80 else 0"}})
    then = {"a": points, "b": {}, "c": OLD}
    by_cause, _ = studied(tmp_path, {0: then, 365: then | {"b": left(73, "pensiun")}}, settings)
    assert by_cause["retirement", "active"] == [0.6, 1, 0.18]
    assert by_cause["withdrawal", "active"] == [1.8, 0, 0.18]
    assert by_cause["normal_retirement", "active"] == [0, 0, 1]
    assert pl.read_parquet(tmp_path / "study" / "experience_summary.parquet")["without_rate"].sum() == 1


@pytest.mark.parametrize(
    "later", [RETIRED, RETIRED | left(218, "pensiun"), RETIRED | {"pension_start_date": day(219)}]
)
def test_normal_retirement_tests_no_rate_and_begins_the_pensioners_exposure(later, tmp_path):
    by_cause, _ = studied(tmp_path, {0: {"a": OLD}, 365: {"a": OLD | later}})
    years = 0.4 + ("exit_date" in later) / 365
    assert (by_cause["normal_retirement", "active"], by_cause["death", "pensioner"]) == (
        [0, 1, 1],
        [years, 0, 0.05 * years],
    )


@pytest.mark.parametrize(
    ("timing", "exits", "expected"), [("start", 73, 0.1), ("end", 365, 0.1), ("start", 365, 0.2)]
)
def test_a_cause_that_is_not_spread_over_the_year_exposes_a_leaver_to_its_end(
    timing, exits, expected, tmp_path
):
    settings = changed(PLAN, assumptions={"exit_timing": timing})
    by_cause, _ = studied(tmp_path, {0: {"a": {}}, 365: {"a": left(exits, "resign")}}, settings)
    assert by_cause["withdrawal", "active"] == [exits / 365, 1, expected]


def test_a_service_tables_rates_count_every_leaver(tmp_path):
    rows = "".join(
        f"{age},{1000 * 0.88 ** (age - 20)},{20 * 0.88 ** (age - 20)},{100 * 0.88 ** (age - 20)}\n"
        for age in range(20, 57)
    )
    (tmp_path / "table.csv").write_text("age,lx,death,withdrawal\n" + rows)
    settings = changed(PLAN, assumptions={"withdrawal": None, "service_table": str(tmp_path / "table.csv")})
    by_cause, _ = studied(tmp_path, {0: {"a": {}}, 365: {"a": left(73, "resign")}}, settings)
    assert (by_cause["withdrawal", "active"], by_cause["death", "active"]) == (
        [0.2, 1, 0.04],
        [0.2, 0, 0.008],
    )
    summary = pl.read_parquet(tmp_path / "study" / "experience_summary.parquet").filter(cause="withdrawal")
    assert (summary["assumption"].item(), summary["al_change"].item() < 0) == ("service_table", True)


def test_each_step_is_on_the_basis_that_held_then(tmp_path):
    higher, joiner = changed(PLAN, assumptions={"withdrawal": 0.3}), {"hire_date": day(73)}
    nights = {0: {"a": {}}, 146: {"a": {}, "b": joiner}, 365: {"a": {}, "b": joiner}}
    by_cause, _ = studied(tmp_path, nights, {0: PLAN, 146: higher, 365: PLAN})
    assert by_cause["withdrawal", "active"] == [1.8, 0, 0.1 * (0.4 + 0.2) + 0.3 * (0.6 + 0.6)]


def test_generational_mortality_and_classes(tmp_path):
    improving = {
        "table": {"by": "class", "cases": {"x": 0.05, "y": 0.1}},
        "improvement": 0.02,
        "base_year": 2025,
    }
    row = RETIRED | {"class": "y"}
    settings = changed(PLAN, assumptions={"pensioner_mortality": improving})
    nights = {number: {"a": row, "stays": {"sex": "F", "class": "x"}} for number in (0, 730)}
    assert studied(tmp_path, nights, settings)[0]["death", "pensioner"] == [2, 0, 0.1 + 0.098]


RESIGNS = {"withdrawal": [0.2, 1, 0.04]}
HISTORIES = {
    "reported late": ({0: {}, 146: {}, 365: left(73, "resign")}, RESIGNS),
    "explained late": ({0: {}, 146: None, 219: None, 365: left(73, "resign")}, RESIGNS),
    "corrected": ({0: {}, 146: left(100, "resign"), 365: left(73, "resign")}, RESIGNS),
    "listed once": ({0: {}, 146: left(73, "resign"), 365: None}, RESIGNS),
    "missing for a night": ({0: {}, 73: None, 146: {}, 365: {}}, {"withdrawal": [1, 0, 0.1]}),
    "missing, and leaves soon after": ({0: {}, 9: None, 30: {}, 365: left(73, "resign")}, RESIGNS),
    "missing until it leaves": ({0: {}, 73: None, 365: left(292, "resign")}, {"withdrawal": [0.8, 1, 0.16]}),
    "missing until it retires": (
        {0: OLD, 73: None, 365: OLD | RETIRED},
        {"withdrawal": [0.6, 0, 0.06], "normal_retirement": [0, 1, 1]},
    ),
    "missing, and hired again": (
        {0: {}, 73: None, 365: {"hire_date": day(146)}},
        {"unknown": [0, 1, 0], "withdrawal": [0.8, 0, 0.08]},
    ),
    "missing, and leaves later with no date": (
        {0: {}, 73: None, 219: {}, 365: {"status": "resign"}},
        {"withdrawal": [0.8, 1, 0.16]},
    ),
    "explained late with no date": ({0: {}, 146: None, 365: {"status": "resign"}}, RESIGNS),
    "bad in the last run": ({0: {}, 146: {}, 365: {"salary": -1}}, {"withdrawal": [0.7, 0, 0.07]}),
    "simply gone": ({0: {}, 365: None}, {"unknown": [0, 1, 0], "withdrawal": [0.5, 0, 0.05]}),
    "back as deferred": (
        {0: {}, 146: None, 365: RETIRED | {"status": "deferred"}},
        {"withdrawal": [0.5, 1, 0.1]},
    ),
    "hired again": (
        {0: {}, 365: left(73, "resign") | {"hire_date": day(292)}},
        {"withdrawal": [0.4, 1, 0.06]},
    ),
    "a corrected hire": ({0: {}, 365: {"hire_date": day(292)}}, {"withdrawal": [1, 0, 0.1]}),
    "entered late": ({0: None, 146: None, 365: {"hire_date": day(73)}}, {"withdrawal": [0.8, 0, 0.08]}),
    "brought in": ({0: None, 146: {}, 365: {}}, {"withdrawal": [0.6, 0, 0.06]}),
    "left before": ({0: left(-9, "resign"), 365: left(-9, "resign")}, {}),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_what_a_nightly_batch_meets(name, tmp_path):
    rows, expected = HISTORIES[name]
    by_cause, _ = studied(
        tmp_path,
        {number: {} if row is None else {"a": row} for number, row in rows.items()},
        skip_bad_rows=True,
    )
    assert {
        cause: figures for (cause, _), figures in by_cause.items() if cause not in ("death", "pay_rise")
    } == expected


@pytest.mark.parametrize(
    ("then", "now", "cause"),
    [
        ("active", "pensioner", "retirement"),
        ("active", "disabled", "disability"),
        ("active", "deferred", "withdrawal"),
        ("active", "survivor", "death"),
        ("pensioner", "survivor", "death"),
        ("pensioner", None, "unknown"),
        ("deferred", "active", None),
    ],
)
def test_only_what_the_statuses_make_certain(then, now, cause, tmp_path):
    nights = {0: {"a": RETIRED | {"status": then}}, 365: {"a": RETIRED | {"status": now}} if now else {}}
    experience(runs_of(tmp_path, nights), out=tmp_path / "study")
    exits = pl.read_parquet(tmp_path / "study" / "experience.parquet").filter(pl.col("actual") == 1)
    assert exits.select("cause", "status").rows() == [(cause, then)] * bool(cause)


def test_a_gap_in_the_data_is_no_warning(tmp_path):
    assert studied(tmp_path, {0: {"a": {}}, 146: {}, 365: {"a": {}}})[1] == ""


def test_one_row_that_tells_of_a_retirement_and_a_death(tmp_path):
    row = RETIRED | {"pension_start_date": day(73)} | left(219, "wafat")
    by_cause, _ = studied(tmp_path, {0: {"a": {}}, 365: {"a": row}})
    assert (by_cause["retirement", "active"], by_cause["death", "active"]) == ([0, 1, 0], [0.2, 0, 0.002])
    assert by_cause["death", "pensioner"] == [0.4, 1, 0.05 * (0.4 + 0.6)]


def test_a_dead_pensioners_row_may_still_give_the_end_of_service(tmp_path):
    row = RETIRED | left(-900, "pensiun")
    by_cause, _ = studied(tmp_path, {0: {"a": row}, 365: {"a": row | {"status": "Meninggal"}}})
    assert by_cause["death", "pensioner"] == [0.5, 1, 0.05]


def test_a_cause_is_not_tested_where_most_exits_are_unknown(tmp_path):
    studied(tmp_path, {0: {"a": {}}, 365: {}})
    assert {*pl.read_parquet(tmp_path / "study" / "experience_summary.parquet")["verdict"]} == {"not tested"}


def test_a_pensioners_old_retirement_does_not_explain_their_going(tmp_path):
    without = changed(PLAN) | {"census": {}}
    old = RETIRED | left(-900, "pensiun")
    by_cause, _ = studied(
        tmp_path, {0: {"a": old}, 73: {"a": old}, 365: {}}, {0: without, 73: PLAN, 365: PLAN}
    )
    assert by_cause["unknown", "pensioner"] == [0, 1, 0]


@pytest.mark.parametrize(
    ("later", "warning"),
    [
        ({"a": {}, "b": left(73, "resign")}, "leaves out 1 exit of people who are in no run"),
        ({"a": {}, "b": left(73, "resign") | {"hire_date": day(9), "birth_date": None}}, "leaves out 1 exit"),
        ({"a": {"count": 2}}, "count changed"),
        ({}, "no cause is known for 1"),
        ({"a": {"status": "resign"}}, "No date is known for 1 exit"),
        ({"a": {"salary": -1}}, "rejected 1 row"),
    ],
)
def test_a_limit_that_the_study_meets_is_a_warning(later, warning, tmp_path):
    assert warning in studied(tmp_path, {0: {"a": {}}, 365: later}, skip_bad_rows=True)[1]


def test_runs_that_cannot_be_studied(tmp_path):
    first, second = runs_of(tmp_path, {0: {"a": {}, "b": {}}, 365: {}})
    elders = dict.fromkeys(("a", "b"), OLD)
    (others,) = runs_of(tmp_path / "others", {73: elders})
    valuation.value(frame([USUAL | {"member_id": "x"}]), PLAN, out=tmp_path / "strangers")
    for runs, message in (
        ([second, first], "out of order"),
        ([first, first], "both valued at 2024-12-31"),
        ([first], "is the only run"),
        ([tmp_path / "none*"], "no run is there"),
        ([first, tmp_path / "others"], "has no run.json"),
        ([first, others], "2 of the 3 members with the same member_id have another date of birth"),
        ([first, tmp_path / "strangers"], "seem to be of different funds"),
    ):
        with pytest.raises(valuation.InputError, match=message):
            experience(runs, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()
    assert (
        "holds the results of another run"
        in cli("experience", first, second, "--out", first, status=2).stderr
    )


def test_a_glob_is_sorted_by_date_and_passes_over_the_study(tmp_path):
    first, second = runs_of(tmp_path, {0: {}, 365: {}})
    first.rename(tmp_path / "z")
    for _ in range(2):
        assert experience([tmp_path / "*"], out=tmp_path / "study").experience["opening_date"][0] == day(0)
    assert "Experience study" in valuation.report(tmp_path / "study").read_text("utf-8")
    valuation.compare(tmp_path / "z", second, out=second)
    experience([tmp_path / "*"], out=second)
    assert {"movement.parquet", "experience.parquet", "members.parquet"} < {
        path.name for path in second.iterdir()
    }


@pytest.mark.parametrize("stored", sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda path: path.name)
def test_runs_of_earlier_releases(stored, tmp_path):
    """All stay for 73 days, so each active member under the retirement age has a fifth of a year."""
    stored = shutil.copytree(stored, tmp_path / "stored")
    members = pl.read_parquet(stored / "results" / "members.parquet")
    later = date(members["valuation_date"][0].year + 1, 3, 14)
    valuation.value(
        stored / "census.csv",
        stored / "valuation.toml",
        out=tmp_path / "later",
        date=later,
        skip_bad_rows=True,
    )
    summary = experience([stored / "results", tmp_path / "later"], out=tmp_path / "later").experience_summary
    assert dict(summary.filter(cause="death").select("status", "exposure").rows()) == close(
        {status: 0.2 * count for status, count in members["status"].value_counts().rows()}, rel=0.02
    )
    assert summary.filter(pl.col("cause") != "pay_rise")["actual"].sum() == 0


def test_an_alarm_about_pay_that_did_not_rise_shows_no_negative_zero(tmp_path):
    members = {str(number): {} for number in range(40)}
    notes = experience(runs_of(tmp_path, {0: members, 365: members})).experience_notes["text"]
    assert "a ratio of 0.00 (0.00 to 0.00)" in " ".join(notes)
