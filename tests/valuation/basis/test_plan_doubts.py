"""Benefits that can be valued as they are written, but probably not as the user means."""

import pytest

import valuation
from tests.support import PENSION, census, close, config

LEAVE = {"name": "leave", "on": "service", "at_service": [5, 10, 15, 20, 25, 30], "amount": "pay / 12"}
CERTAIN = {"interest": 0.0, "salary_growth": 0.0, "mortality": 0.0}
SIX_YEARS = census({"age": 30.0, "service": 6.0, "salary": 120e6})


def test_an_award_that_repeats_names_both_settings_and_each_settles_it():
    def valued(**keys):
        result = valuation.value(SIX_YEARS, config(LEAVE | keys, assumptions=CERTAIN))
        return result.members["al"][0], result.record["warnings"]

    from_hire = 10e6 * sum(6 / years for years in (10, 15, 20, 25, 30))
    al, (warning,) = valued()
    assert al == close(from_hire)
    assert "'leave' repeats every 5 years" in warning
    assert "set attribution_years = 5 on it" in warning
    assert warning.endswith("set attribution_years = 30.")
    assert valued(attribution_years=5) == (close(10e6 / 5), [])
    assert valued(attribution_years=30) == (close(from_hire), [])


@pytest.mark.parametrize(
    ("keys", "funding", "cycle"),
    [
        ({"at_service": [6, 12]}, {}, 6),
        ({"at_service": [19, 7, 13]}, {}, 6),
        ({"at_service": [7, 8, 13, 14, 19, 20]}, {}, 6),
        ({}, {"method": "ean", "compare": ["tuc"]}, 5),
        ({}, {"method": "ean"}, None),
        ({"at_service": [25]}, {}, None),
        ({"at_service": [20, 25]}, {}, None),
        ({"at_service": [10, 25, 30]}, {}, None),
        ({"amount": "service / 10 * pay"}, {}, None),
    ],
)
def test_which_awards_repeat(keys, funding, cycle):
    warnings = valuation.value(SIX_YEARS, config(LEAVE | keys, funding=funding)).record["warnings"]
    assert [warning.partition(",")[0] for warning in warnings] == [
        f"The award 'leave' repeats every {cycle} years"
    ] * bool(cycle)


BY_FORMULA = {"formula": "0.1 if age >= 50 and service >= 10 else 0"}


@pytest.mark.parametrize(
    ("rates", "benefit", "plan", "solvency", "warns"),
    [
        (BY_FORMULA, {}, {"early_retirement_age": 50}, True, True),
        ({"by_service": {"0": 0, "20": 0.1}}, {}, {"early_retirement_age": 50}, True, True),
        ({"by_age": {"0": 0, "52": 0.1}}, {}, {"early_retirement_age": 50}, True, False),
        (BY_FORMULA, {"eligible": "age >= 50"}, {"early_retirement_age": 50}, True, False),
        (BY_FORMULA, {}, {"early_retirement_age": 50}, False, False),
        (BY_FORMULA, {}, {}, True, False),
    ],
)
def test_solvency_would_miss_a_condition_on_service(rates, benefit, plan, solvency, warns):
    settings = config(
        PENSION | benefit, assumptions={"retirement": rates}, plan=plan, output={"solvency": solvency}
    )
    warnings = valuation.value(census({"age": 51.0, "service": 6.0}), settings).record["warnings"]
    assert ["every member from age 50" in warning and "eligible" in warning for warning in warnings] == [
        True
    ] * warns


@pytest.mark.parametrize(
    ("row", "member_terms", "spouse_on", "warns"),
    [
        ({"married": 1}, {}, "retirement", True),
        ({"spouse_age": 60.0}, {}, "retirement", True),
        ({"married": 0}, {}, "retirement", False),
        ({"married": 1, "status": "active", "age": 40.0}, {}, "retirement", False),
        ({"married": 1}, {"survivor_fraction": 0}, "retirement", False),
        ({"married": 1}, {"survivor_fraction": 0.6}, "retirement", False),
        ({"married": 1}, {}, "death", False),
    ],
)
def test_a_pensioners_spouse_whose_own_benefit_is_not_valued(row, member_terms, spouse_on, warns):
    cover = {"name": "cover", "on": spouse_on, "form": "spouse_pension", "amount": "1000"}
    members = census({"status": "pensioner", "age": 65.0, "pension": 1000.0} | row)
    warnings = valuation.value(members, config(PENSION | member_terms, cover)).record["warnings"]
    assert ["'cover' is not valued from a pensioner's row" in text for text in warnings] == [True] * warns
