"""Cash flows, duration and the schedule."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import kernels.cash_flows.flows
import valuation
from tests.builders import dated_plans
from tests.references.direct_sum import Reference
from tests.support import METHODS, census, changed, close, config, frame, fund, whole_plan

FLOWS = {"cash_flows": True}
# The most that scaling may add or take away, as a share of a benefit's present value and of the whole.
BENEFIT_ADJUSTMENT, TOTAL_ADJUSTMENT = 0.01, 0.0005


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_cash_flows_are_the_expected_payments(is_adjusted, request):
    if not is_adjusted:
        request.getfixturevalue("unadjusted_flows")
    flows = valuation.value(census(), config(output=FLOWS)).cash_flows
    alive, pension = Reference(config()).survival("M", 40, 0, "mortality"), 0.025 * 26 * 1e8 * 1.05**15
    expected = np.array([pension * alive(year) for year in flows["year"]])
    assert flows["year"][0] == 16
    assert [*flows["amount"]] == close(list(expected))
    assert [*flows["past_service_amount"]] == close(list(expected * 10 / 26))
    assert [*flows["present_value"]] == close(list(expected / 1.07 ** flows["year"].to_numpy()))


@pytest.mark.parametrize("method", METHODS)
def test_present_values_add_up_between_birthdays(method):
    settings = whole_plan(
        output=FLOWS, funding={"method": method, "assets": 3e9}, plan={"guarantee_years": 5}
    )
    result = valuation.value(fund(150), settings, batch_size=64)
    sums = result.cash_flows.select("present_value", "past_service_present_value").sum().row(0)
    assert sums == close(result.members.select("pvfb", "al").sum().row(0))
    without_interest = valuation.value(fund(150), changed(settings, assumptions={"interest": 0}))
    assert result.cash_flows["amount"].sum() == close(without_interest.members["pvfb"].sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_each_benefits_flows_are_near_its_value_before_the_adjustment(seed, unadjusted_flows):
    settings = dated_plans.plan(seed)
    settings = changed(settings, output=FLOWS | {"benefits": True}, funding={"method": "puc", "compare": []})
    result = valuation.value(frame(dated_plans.members(seed, settings)), settings)
    gaps = np.zeros(2)
    for (name,), values in result.benefits.group_by("benefit"):
        flows = result.cash_flows.filter(benefit=name)
        present_values = flows.select("present_value", "past_service_present_value").sum().row(0)
        gap = abs(np.subtract(present_values, values.select("pvfb", "al").sum().row(0)))
        assert gap.max() <= BENEFIT_ADJUSTMENT * values["pvfb"].sum(), name
        gaps += gap
    assert gaps.max() <= TOTAL_ADJUSTMENT * result.members["pvfb"].sum()


@pytest.mark.parametrize("command", [valuation.value, valuation.project])
@pytest.mark.parametrize("factor", [1.0, 1.02, 3.0, 0.0])
def test_a_fault_in_the_flows_is_not_scaled_away_in_silence(factor, command, monkeypatch):
    def faulty(*arguments):
        kernel(*arguments)
        for flows in arguments[-2:]:
            flows.amount *= factor
            flows.value *= factor
        monkeypatch.setattr("kernels.cash_flows.flows.spread", kernel)

    kernel = kernels.cash_flows.flows.spread
    faulty.load = kernel.load
    monkeypatch.setattr("kernels.cash_flows.flows.spread", faulty)
    settings = config(
        output={"cash_flows": command is valuation.value}, funding={"assets": 1e9}, projection={"years": 3}
    )
    warnings = command(census(), settings).record["warnings"]
    adjusted = [warning.partition(" to agree")[0] for warning in warnings]
    assert adjusted == [f"The cash flows were adjusted by {abs(factor - 1):.1%}"] * (factor != 1)


def test_duration_is_the_liabilitys_response_to_the_force_of_interest():
    def totals(force):
        return valuation.value(fund(80), whole_plan(assumptions={"interest": np.expm1(force)})).record[
            "totals"
        ]

    slope = np.log(totals(0.06 - 1e-6)["al"] / totals(0.06 + 1e-6)["al"]) / 2e-6
    assert totals(0.06)["duration"] == close(slope, rel=1e-6)


def test_schedule_runs_from_todays_values_to_retirement():
    members = fund(60)
    result = valuation.value(
        members, whole_plan(funding={"method": "ean"}, output={"schedule": True}), batch_size=16
    )
    values = ["member_id", "age", "pvfb", "nc", "al"]
    assert_frame_equal(
        result.schedule.filter(year=0).select(values), result.members.select(values), rel_tol=1e-9
    )
    last = result.schedule.group_by("member_id", maintain_order=True).last()
    assert [*last["age"]] == close(members["age"].clip(lower_bound=56))
    assert [*last["al"]] == close(last["pvfb"])


@pytest.mark.parametrize(
    ("payments", "timing"), [(12, "advance"), (12, "arrears"), (4, "advance"), (1, "advance")]
)
@pytest.mark.parametrize("from_age", [40, 40.7])
@pytest.mark.parametrize("terms", [{}, {"form": "deferred_pension", "start_age": "30"}])
def test_the_coming_years_payments_of_pensions_that_start_in_it(payments, timing, from_age, terms, request):
    """A tenth of the members would retire in a whole year, evenly, and nobody dies for decades."""
    benefit = {"name": "p", "amount": "1", "payments_per_year": payments, "payment_timing": timing} | terms
    rates = {
        "mortality": {"by_age": {"0": 0, "90": 0.3}},
        "retirement": {"formula": f"0.1 * ({from_age} <= age < 41)"},
    }
    settings = config(benefit, assumptions=rates, output={"cash_flows": True})
    since = from_age - 40
    starts = since + (1 - since) * (np.arange(36_000) + 0.5) / 36_000
    instalments = starts[:, None] + (np.arange(payments) + (timing == "arrears")) / payments
    expected = 0.1 * (1 - since) / (1 - 0.1 * since) * (instalments < 1).mean()
    # Where all start late in the year, the adjustment makes up for the interest from its middle.
    for tolerance in (0.025 if since else 0.004, 0.001):
        flows = valuation.value(census(), settings).cash_flows
        assert flows.filter(year=0)["amount"].sum() == close(expected, rel=tolerance, abs=0)
        request.getfixturevalue("unadjusted_flows")
