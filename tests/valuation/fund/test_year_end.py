"""Restructurings, payments, programmes and signed figures in the note under IAS 19."""

import datetime

import fastexcel
import polars as pl
import pytest

import valuation
from tests.support import PENSION, census, changed, cli, close, config, fund, refusal, saved, whole_plan
from tests.valuation.fund.test_disclosure import AWARD, LUMP_SUM, lines, plan
from tests.valuation.fund.test_three_years import figures, rows_of

STAYER, LEAVER = {"member_id": "A", "salary": 1e4}, {"member_id": "B", "salary": 2e4}
DAY, TIME = datetime.date(2027, 4, 1), 91 / 365
HELD = 200 * (10 + TIME) / 1.1 ** (5 - TIME)  # the liability for B on the day of exit


@pytest.fixture
def compared(tmp_path):
    def run(before, old, after, new):
        valuation.value(before, old, out=tmp_path / "a")
        valuation.value(
            after, changed(new, census={"leavers": "exits"}), out=tmp_path / "b", date="2027-12-31"
        )
        comparison = valuation.compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "b")
        comparison.lines = lines(pl.concat([comparison.disclosure, comparison.disclosure_details]))
        comparison.warnings = " ".join(comparison.movement_notes.filter(kind="warning")["text"])
        return comparison

    return run


@pytest.fixture
def after_exit(compared):
    def run(exit, old=None, **sections):
        rows = [STAYER | {"age": 41, "service": 11}, *[LEAVER | {"exit_date": DAY} | exit] * bool(exit)]
        return compared(
            census(STAYER, LEAVER), old or plan(), census(*rows), changed(old or plan(), **sections)
        )

    return run


@pytest.mark.parametrize(
    ("exit", "paid", "expected"),
    [
        ({"exit_reason": "redundancy", "exit_paid": 3000}, 3000, (3000 - HELD, 0, -3000, -3000)),
        ({"exit_reason": "redundancy", "exit_paid": 0}, 0, (-HELD, 0, 0, 0)),
        ({"exit_reason": "redundancy"}, 3000, (3000 - HELD, 0, -3000, -3000)),
        ({"exit_reason": "redundancy"}, None, (0, 0, -HELD, -HELD)),
        ({"exit_reason": "redundancy", "exit_paid": 3000}, None, (3000 - HELD, 0, -3000, -3000)),
        ({"exit_reason": "transfer"}, 0, (0, -HELD, 0, 0)),
        ({"exit_reason": "transfer", "exit_paid": 1500}, 1500, (1500 - HELD, -1500, 0, -1500)),
        ({"exit_reason": "transfer", "exit_paid": 1500}, 0, (1500 - HELD, -1500, 0, -1500)),
    ],
)
def test_a_restructuring_is_no_remeasurement(after_exit, exit, paid, expected):
    sections = after_exit(exit, accounting={} if paid is None else {"benefits_paid": paid})
    names = "curtailments_and_settlements", "transfers_out", "benefits_paid"
    obligation, net = sections.lines["obligation"], sections.lines["net"]
    assert [*(obligation.get(name, 0) for name in names), net["paid_by_employer"]] == close(expected)
    assert net["other_comprehensive_income"] == close(0)
    assert ("exit_paid is missing" in sections.warnings) == (exit == {"exit_reason": "redundancy"})
    assert ("must include them all" in sections.warnings) == (paid == 0 and exit.get("exit_paid") == 1500)


def test_leavers_of_no_known_cause_are_warned_of_unless_they_were_expected(after_exit):
    assert "66.7% of the opening obligation left for no recorded reason" in after_exit({}).warnings
    assert "no recorded reason" not in after_exit({}, plan(assumptions={"withdrawal": 0.7})).warnings


def test_what_is_held_at_an_exit_is_a_valuation_on_that_day(compared):
    """With true dates, exits, a rise in pay and a balance."""
    settings = whole_plan(assumptions={"pay_rises_on": "03-01"}, output={"ias19": True})
    dates = {"birth_date": datetime.date(1981, 8, 17), "hire_date": datetime.date(2009, 2, 11)}
    member = pl.DataFrame([{"member_id": "B", "sex": "F", "salary": 1e8, "contributions": 3e7} | dates])
    other = member.with_columns(member_id=pl.lit("A"))
    left = member.with_columns(exit_date=DAY, exit_reason=pl.lit("transfer"))
    sections = compared(
        pl.concat([other, member]), settings, pl.concat([other, left], how="diagonal"), settings
    )
    on_that_day = member.with_columns(salary=1.05e8, contributions=3e7 + 0.03 * 1e8 * TIME)
    fresh = valuation.value(on_that_day, settings, date=DAY).members["al"].item()
    assert -sections.lines["net"]["transfers_out"] == close(fresh, rel=2e-4)


def test_a_redundancy_that_leaves_a_deferred_pension(compared):
    settings = plan(PENSION | {"amount": "0.01 * service * pay", "term_years": 1})
    deferred = {
        "status": "deferred",
        "pension": 1500,
        "exit_date": DAY,
        "exit_reason": "redundancy",
        "exit_paid": 0,
    }
    rows = [STAYER | {"age": 41, "service": 11}, LEAVER | {"age": 41} | deferred]
    sections = compared(
        census(STAYER, LEAVER), settings, census(*rows), changed(settings, accounting={"benefits_paid": 0})
    )
    still_owed = sections.movement_members.filter(member_id="B")["closing"].item() / 1.1 ** (1 - TIME)
    assert still_owed > 0
    assert sections.lines["obligation"]["curtailments_and_settlements"] == close(still_owed - HELD)
    assert sections.lines["net"]["other_comprehensive_income"] == close(0)


@pytest.mark.parametrize(
    ("exit", "time"),
    [
        ({}, 0.5),
        ({"exit_reason": "withdrawal"}, TIME),
        ({"exit_reason": "withdrawal", "exit_paid": 900}, TIME),
    ],
)
def test_a_net_liability_of_nil_earns_no_interest(after_exit, exit, time):
    opening = 3000 / 1.1**5
    paid = {"benefits_paid": 900, "benefits_paid_from_assets": 900}
    sections = after_exit(
        exit, plan(funding={"assets": opening}), accounting=paid, funding={"assets": 500}
    ).lines
    assert sections["profit_or_loss"]["net_interest"] == close(0)
    assert sections["obligation"]["interest_cost"] == close(0.1 * opening - 900 * (1.1 ** (1 - time) - 1))


@pytest.mark.parametrize(
    "sections", [{}, {"output": {"ias19": True}}, {"funding": {"amortisation_months": 60}}]
)
def test_the_note_and_the_surplus_have_the_same_flows(compared, sections):
    settings = changed(whole_plan(funding={"assets": 2e9}), **sections)
    note_lines = compared(fund(20), settings, fund(20).with_columns(pl.col("age", "service") + 1), settings)
    surplus, assets = (
        dict(note_lines.movement_surplus.select("line", "amount").rows()),
        note_lines.lines["assets"],
    )
    assert surplus["contributions"] == close(
        assets["employer_contributions"] + assets["member_contributions"]
    )
    # They differ only in the dates of the payments within the year.
    assert surplus["investment_return"] == close(
        assets["return_above_interest"], abs=-0.02 * assets["benefits_paid"] + 1
    )
    from_assets = 0 if "output" in sections else note_lines.lines["obligation"]["benefits_paid"]
    assert assets["benefits_paid"] == close(from_assets)


def test_each_programme_has_the_note_that_it_would_have_alone(compared):
    """The pensioners belong to the programme whose benefit pays them."""
    medical = {"name": "medical", "programme": "medical", "amount": "5e6", "pension_increase": 0.04}
    benefits = [PENSION | {"programme": "pension"}, medical, LUMP_SUM | {"programme": "severance"}, AWARD]
    before = fund(30).drop("joint_id").with_columns(paid_under=pl.Series(["pension", "medical"] * 15))
    after = before[2:].with_columns(pl.col("age", "service") + 1, pl.col("salary") * 1.07)

    def note(benefits, keep=True):
        old = config(*benefits, assumptions={"withdrawal": 0.02}, output={"ias19": True})
        rows = [members.filter((pl.col("status") == "active") | keep) for members in (before, after)]
        return compared(rows[0], old, rows[1], changed(old, assumptions={"interest": 0.06}))

    together = note(benefits).disclosure_programmes
    for benefit, name in zip(benefits, ("pension", "medical", "severance", "long_term"), strict=True):
        alone = note([benefit], pl.col("paid_under") == benefit["name"]).lines
        for section in ("obligation", "profit_or_loss", "other_comprehensive_income"):
            assert lines(together, programme=name)[section] == close(alone[section], abs=1e-3), (
                name,
                section,
            )
    closing = valuation.value(
        after,
        config(*benefits, assumptions={"withdrawal": 0.02, "interest": 0.06}, output={"ias19": True}),
        date="2027-12-31",
    )
    assert [*closing.ias19_programmes.filter(section="obligation")["value"]] == close(
        together.filter(section="obligation", line="closing")["amount"]
    )


def test_naming_a_programme_moves_nothing_and_payments_can_be_given_by_programme(compared):
    named = [LUMP_SUM | {"programme": "law", "description": "As before."}, AWARD | {"programme": "jubilee"}]
    new = plan(*named, accounting={"benefits_paid": {"law": 7, "jubilee": 3}})
    sections = compared(census({"service": 5}), plan(LUMP_SUM, AWARD), census({"age": 41, "service": 6}), new)
    obligations = sections.disclosure_programmes.filter(section="obligation")
    assert [*obligations.filter(line="past_service_cost")["amount"]] == [0, 0]
    assert obligations.filter(line="benefits_paid").select("programme", "amount").rows() == [
        ("law", close(-7)),
        ("jubilee", close(-3)),
    ]


def test_a_surplus_of_the_funded_programme_does_not_cover_another():
    settings = plan(
        LUMP_SUM, AWARD, funding={"assets": 1000}, accounting={"asset_ceiling": 0, "opening_obligation": 0}
    )
    sections = lines(valuation.value(census({"service": 5, "salary": 1e4}), settings).disclosure)
    assert sections["net"]["closing"] == close(500 / 1.1**5)  # the award's


def test_a_first_year_from_the_command_line_says_what_it_estimated(tmp_path):
    settings = plan(accounting={"opening_obligation": 500, "benefits_paid": 20})
    done = cli("run", *saved(tmp_path, census(STAYER), settings), "--strict", "--out", tmp_path / "out")
    note = pl.read_parquet(tmp_path / "out" / "disclosure.parquet")
    assert note["opening_date"][0] == datetime.date(2025, 12, 31)
    obligation = lines(note)["obligation"]
    assert [
        obligation[line] for line in ("opening", "current_service_cost", "interest_cost", "closing")
    ] == close([500, 100 / 1.1**5, 50 - 20 * (1.1**0.5 - 1), 1000 / 1.1**5])
    for text in (done.stderr, valuation.report(tmp_path / "out").read_text("utf-8")):
        assert "accounting.current_service_cost" in text
        assert "accounting.opening_discount_rate" in text


def test_signed_figures_that_are_a_year_out_of_date_are_warned_of(compared, tmp_path):
    old = plan(accounting={"opening_obligation": 400, "opening_oci": 5, "benefits_paid": 0})
    sections = compared(census(STAYER), old, census(STAYER | {"age": 41, "service": 11}), old)
    assert "opening_obligation is 400, but the earlier run has 621" in sections.warnings
    assert "opening_oci is 5, but the earlier run's note closed on" in sections.warnings
    assert not (tmp_path / "b" / "disclosure_notes.parquet").exists()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"accounting": {"opening_obligation": {"post_employment": 1}}},
            "no amount for the programme 'long_term'",
        ),
        ({"accounting": {"opening_obligation": "1.000"}}, "without quotes"),
        ({"accounting": {"opening_obligation": -1}}, "of 0 or more"),
        ({"accounting": {"opening_assets": 1}}, "goes with opening_obligation"),
        (
            {"accounting": {"opening_obligation": 1, "opening_date": "2027-01-01"}},
            "not before the valuation date",
        ),
        ({"accounting": {"funded_programme": "longterm"}}, "Did you mean long_term?"),
        (
            {"funding": {"net_assets": 9, "not_counted": {"disputed": 2}, "assets": 9}},
            "is 7, but assets is 9",
        ),
        ({"funding": {"not_counted": {"disputed": 2}}}, "net_assets, which is not set"),
        ({"report": {"rules": {"ind": "x"}}}, "Did you mean id?"),
    ],
)
def test_settings_that_cannot_be(sections, message):
    assert message in refusal(census(), plan(LUMP_SUM, AWARD, **sections))


@pytest.mark.parametrize("reason", ["redundancy", "transfer"])
@pytest.mark.parametrize("paid", [{"law": 3000, "fund": 0}, 3000])
def test_an_exit_is_paid_by_the_programme_that_paid(after_exit, reason, paid):
    two = [LUMP_SUM | {"programme": "law"}, LUMP_SUM | {"name": "other", "programme": "fund"}]
    accounting = {"funded_programme": "fund", "benefits_paid_from_assets": 0, "employer_contributions": 0}
    old = plan(*two, funding={"assets": 100}, accounting=accounting)
    sections = after_exit({"exit_reason": reason, "exit_paid": 3000}, old, accounting={"benefits_paid": paid})
    law, funded = (
        lines(sections.disclosure_programmes, programme=name)["obligation"] for name in ("law", "fund")
    )
    assert [obligation["curtailments_and_settlements"] for obligation in (law, funded)] == close(
        [3000 - HELD, -HELD]
    )
    assert [law["experience"], funded["experience"], sections.lines["net"]["paid_by_employer"]] == close(
        [0, 0, -3000]
    )
    assert sections.lines["assets"]["interest_income"] == close(10)
    assert ("share is an estimate" in sections.warnings) == (paid == 3000)


def test_each_programmes_signed_figure_is_checked_and_missing_flows_are_warned_of(compared):
    signed = {"post_employment": 500 / 1.1**5, "long_term": 2500 / 1.1**5}  # the wrong way round
    old = plan(LUMP_SUM, AWARD, funding={"assets": 10})
    new = changed(old, accounting={"opening_obligation": signed, "benefits_paid": 1})
    sections = compared(
        census({"service": 5, "salary": 5e4}), old, census({"age": 41, "service": 6, "salary": 5e4}), new
    )
    for expected in (
        "obligation.long_term is 1,552",
        "employer_contributions is not set",
        "from_assets is not set",
    ):
        assert expected in sections.warnings


def test_an_earlier_note_that_lost_its_comparison_is_warned_of(compared):
    sections = compared(census(STAYER), plan(accounting={"opening_obligation": 500}), census(STAYER), plan())
    assert "was made with no comparison" in sections.warnings


def test_a_report_with_no_note_sets_the_assets_against_the_funded_programme_alone(tmp_path):
    """Each benefit's obligation is 310. The assets cover the first one, but not both."""
    members, settings = census({"service": 5, "salary": 1e4}), plan(LUMP_SUM, AWARD, funding={"assets": 400})
    valuation.value(members, settings, out=tmp_path / "a")
    assert "The whole surplus is recognised" in valuation.report(tmp_path / "a").read_text("utf-8")
    settings = changed(settings, accounting={"asset_ceiling": 0})
    valuation.value(members, settings, out=tmp_path / "a")
    valuation.value(members, settings, out=tmp_path / "b", date="2027-12-31", after=tmp_path / "a")
    book = fastexcel.read_excel(valuation.report(tmp_path / "b", format="xlsx"))
    assert figures(rows_of(book, "History"), "Net liability, or asset (−)") == close([500 / 1.1**5] * 2)
