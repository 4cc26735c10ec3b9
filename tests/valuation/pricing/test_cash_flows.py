"""Cash flows, duration and the schedule."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.reference import Reference
from tests.support import METHODS, census, changed, close, config, fund, whole_plan

FLOWS = {"cash_flows": True}


def test_cash_flows_are_the_expected_payments():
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
