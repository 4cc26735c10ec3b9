"""What `--after` carries from one valuation to the next, and the warnings if it is forgotten."""

import polars as pl
import pytest

import valuation
from tests.support import census, changed, cli, close, refusal, saved
from tests.valuation.fund import test_disclosure
from tests.valuation.fund.test_policy import AL, MEMBER, NC, monthly, plan

LAYERED = {"amortisation": "layered", "amortisation_months": 36}
OLDER = census({"age": 41, "service": 21, "salary": 100})
# The assets after a year in which all went as assumed.
ASSETS = 1.1 * (NC + AL / monthly(36) * monthly(12))


def warnings_of(tmp_path):
    comparison = valuation.compare(tmp_path / "a", tmp_path / "b")
    return " ".join(comparison.movement_notes.filter(kind="warning")["text"])


def test_a_layer_keeps_its_payment_and_its_end(tmp_path):
    valuation.value(MEMBER, plan(0, **LAYERED), out=tmp_path / "a")
    later = changed(
        plan(ASSETS, **LAYERED), valuation_date="2027-12-31", accounting={"employer_contributions": 9}
    )
    arguments = [*saved(tmp_path, OLDER, later), "--out", tmp_path / "b"]
    assert "No earlier deficit is carried in" in cli("run", *arguments).stderr
    assert "does not carry on that schedule" in warnings_of(tmp_path)

    cli("project", *arguments, "--after", tmp_path / "a")
    payments = pl.read_parquet(tmp_path / "b" / "funding_payments.parquet").filter(
        pl.col("balance") > 1e-9, year=0
    )
    assert payments.select("layer", "months_left", "monthly").rows() == [
        ("2026-12-31 other", 24, close(AL / monthly(36)))
    ]
    assert "schedule" not in warnings_of(tmp_path)
    page = valuation.report(tmp_path / "b", language="id").read_text("utf-8")
    assert ("Defisit per 31 Desember 2026" in page, "2026-12-31 other" in page) == (True, False)


@pytest.mark.parametrize(("date", "months"), [("2027-01-15", 0), ("2027-06-30", 6), ("2028-03-31", 15)])
def test_layers_are_carried_over_any_number_of_months(tmp_path, date, months):
    valuation.value(MEMBER, plan(0, **LAYERED), out=tmp_path)
    (layer,) = valuation.value(MEMBER, plan(0, **LAYERED), date=date, after=tmp_path).record["settings"][
        "funding"
    ]["layers"]
    assert (layer["months"], layer["balance"]) == close(
        (36 - months, AL / monthly(36) * monthly(36 - months))
    )


@pytest.mark.parametrize(("months", "is_warned"), [(36, True), (24, False)])
def test_a_closed_period_must_run_down(tmp_path, months, is_warned):
    valuation.value(MEMBER, plan(0, amortisation="closed", amortisation_months=36), out=tmp_path / "a")
    later = plan(ASSETS, amortisation="closed", amortisation_months=months)
    valuation.value(OLDER, later, out=tmp_path / "b", date="2027-12-31")
    assert ("Lower the periods" in warnings_of(tmp_path)) == is_warned


def test_past_gains_gain_the_years_own(tmp_path):
    valuation.value(MEMBER, plan(100, smoothing_years=3, past_gains=[30, 7]), out=tmp_path / "a")
    later = plan(150, smoothing_years=3)
    assert "benefits_paid under" in refusal(OLDER, later, date="2027-12-31", after=tmp_path / "a")
    later = changed(later, accounting={"employer_contributions": 20, "benefits_paid": 0})
    result = valuation.value(OLDER, later, out=tmp_path / "b", date="2027-12-31", after=tmp_path / "a")
    gain = 150 - 110 - 20 * 1.1**0.5
    assert result.funding["funding_assets"].item() == close(150 - gain * 2 / 3 - 30 / 3)
    assert "past_gains" not in warnings_of(tmp_path)


def test_accumulated_figures_and_five_years_of_history(tmp_path):
    """Each year has only a run. The first has the signed figures."""
    signed = {"opening_obligation": 0, "opening_oci": 7, "current_service_cost": 0, "benefits_paid": 0}
    first = valuation.value(MEMBER, test_disclosure.plan(accounting=signed), out=tmp_path / "0")
    for year in range(1, 7):
        options = {
            "out": tmp_path / str(year),
            "date": f"{2026 + year}-12-31",
            "after": tmp_path / str(year - 1),
        }
        result = valuation.value(MEMBER, test_disclosure.plan(), **options)
        if year == 1:
            carried = result.record["settings"]["accounting"]["opening_oci"]
            assert carried == {"post_employment": close(7 + first.record["totals"]["al"])}
    assert [day.year for day in result.history["date"].unique(maintain_order=True)] == [
        2031,
        2030,
        2029,
        2028,
    ]


def test_a_run_that_is_not_earlier(tmp_path):
    valuation.value(MEMBER, plan(0), out=tmp_path)
    assert "is not before this run's" in refusal(MEMBER, plan(0), after=tmp_path)
    assert "has no run.json" in refusal(MEMBER, plan(0), after=tmp_path / "none")


def test_an_asset_that_no_longer_counts_is_not_a_loss_to_smooth(tmp_path):
    def settings(net, disputed):
        with_assets = plan(None, smoothing_years=3, net_assets=net, not_counted={"disputed": disputed})
        return changed(with_assets, accounting={"employer_contributions": 0, "benefits_paid": 0})

    valuation.value(MEMBER, settings(100, 0), out=tmp_path / "a")
    result = valuation.value(
        OLDER, settings(110, 30), out=tmp_path / "b", date="2027-12-31", after=tmp_path / "a"
    )
    assert result.funding["funding_assets"].item() == close(80)
    moved = valuation.compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "b").movement_surplus
    lines = dict(moved.select("line", "amount").rows())
    assert [lines["not_counted"], lines["investment_return"], moved["amount"][:-1].sum()] == close(
        [-30, 0, lines["closing"]]
    )
    assert "Perubahan pengurang aset neto" in valuation.report(tmp_path / "b", language="id").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("member", "sections", "expected"),
    [
        ({}, {}, None),
        ({"member_id": "other"}, {}, "No member of the earlier run"),
        ({}, {"funding": {"past_gains": [30, 7]}}, "They may be last year's"),
        ({}, {"funding": {"method": "ean"}}, "used the method puc, and this one uses ean"),
        ({}, {"accounting": {"employer_contributions": 20}}, "the same as in the earlier run"),
    ],
)
def test_what_was_left_from_last_year_is_warned_of_by_the_run(tmp_path, member, sections, expected):
    def settings(contributions, **funding):
        paid = {"employer_contributions": contributions, "benefits_paid": 5, "benefits_paid_from_assets": 5}
        return changed(plan(100, smoothing_years=3, **funding), accounting=paid)

    usual = valuation.value(MEMBER, settings(20, past_gains=[30, 7]), out=tmp_path).record["warnings"]
    later = changed(settings(21), **sections)
    result = valuation.value(census({"age": 41} | member), later, date="2027-12-31", after=tmp_path)
    new = [text for text in result.record["warnings"] if text not in usual]
    assert [expected in text for text in new] == [True] * bool(expected)


def test_a_fund_with_no_pay_is_given_no_rates(tmp_path):
    members = census({"status": "deferred", "pension": 10})
    settings = changed(plan(0, **LAYERED), assumptions={"mortality": 0.1})
    valuation.value(members, settings, out=tmp_path)
    page = valuation.report(tmp_path).read_text("utf-8")
    assert (
        "have no rates" in page,
        "share of pay" in page.lower(),
        "a month towards the deficit" in page,
    ) == (True, False, True)
