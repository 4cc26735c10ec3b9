"""Each kind of step cuts a member's time on its own day. The expected ages are worked by hand."""

import polars as pl
import pytest

import valuation
from tests.support import census, changed, close, config, refusal

# Hired at 29.75. Age + service is 50.75 today, and the coming year ends at 41.25.
MEMBER = {"age": 40.25, "service": 10.5, "points": 80.0, "share": 0.8}
WHOLE = {"age": 40.0, "service": 11.0}
TABLES = {
    "by_age": {"by_age": {"0": 1, "45": 2}},
    "by_service": {"by_service": {"0": 1, "12": 2, "15": 3}},
    "cap": {"by_year": {"2026": 1, "2027": 2}, "growth": 0.1},
}
DAY = 1 / 365


def on_death(amount, **sections):
    benefit = {"name": "b", "on": "death", "form": "lump_sum", "amount": amount}
    return changed(config(benefit, tables=TABLES), **sections)


def cuts(settings, member=MEMBER):
    """Returns the ages at which the engine cuts the member's career into pieces.

    The usual cuts are left out: birthdays, and the middle and end of the coming year.
    """
    ends = [member["age"]]
    for middle in (
        valuation.explain(census(member), settings, "m0").filter(exit="death")["age"].unique().sort()
    ):
        ends.append(2 * middle - ends[-1])
    assert ends[-1] == close(56)
    usual = [*range(57), *(member["age"] + years for years in (0.5, 1) if member["age"] % 1)]
    return [end for end in ends[1:] if min(abs(end - age) for age in usual) > 1e-6]


@pytest.mark.parametrize(
    ("amount", "expected"),
    [
        ("service * pay", []),
        ("min(service, 20.3) * (age >= 50) * floor(age) * by_age", []),
        ("1 + (age >= 49.5)", [49.5]),
        ("1 + (12.5 < service <= 13)", [42.25, 42.75]),
        ("1 + (age + service >= 80)", [54.875]),
        ("1 + (80 - service > age)", [54.875]),
        ("1 + (age + service >= points)", [54.875]),
        ("1 + (service * share >= 10)", [42.25]),
        ("1 + (age - service < 30)", []),
        ("1 + (years > 2.3)", [42.55]),
        ("floor(service / 5 + 0.5)", [42.25, 47.25, 52.25]),
        ("ceil((56.5 - age) / 6)", [44.5, 50.5]),
        ("lookup(age + service, {0: 1, 60: 2, 70.5: 3})", [44.875, 50.125]),
        ("by_service + by_age(age + 2.5)", [41.75, 42.5, 44.75]),
        ("by_service(points / 2 - years * 2)", [52.75, 54.25]),
        # One step moves another.
        ("1 + (age >= (48.5 if service >= 15 else 55.5))", [44.75, 48.5]),
        ("1 + (age + min(service, 20.25) >= 72.5)", [52.25]),
        ("1 + (age + max(service, 20.3) >= 70.5)", [50.05, 50.125]),
        ("1 + (age + 5 * floor(service / 10) >= 60.5)", [49.75, 50.5]),
        (
            "floor(service) * (age + floor(service) >= 59.9)",
            sorted([44.75 + n for n in range(-3, 12)] + [44.9]),
        ),
    ],
)
def test_a_formula_is_cut_where_it_steps_and_nowhere_else(amount, expected):
    assert cuts(on_death(amount)) == close(expected)


@pytest.mark.parametrize("amount", ["cap", "year()", "1 + (pay > 1.2e8)"])
def test_the_calendar_steps_on_1_january(amount):
    settings = on_death(amount, valuation_date="2026-09-22", assumptions={"pay_rises_on": "01-01"})
    assert cuts(settings) == close([40.25 + 101 * DAY + year for year in range(16)])


@pytest.mark.parametrize(
    "amount", ["cap", "1 + (pay > 1.2e8)", "1 + (age + service >= 81)", "floor(service)"]
)
def test_whole_ages_on_31_december_keep_whole_years(amount):
    assert cuts(on_death(amount, assumptions={"pay_rises_on": "01-01"}), WHOLE) == []


def test_whole_ages_are_cut_if_the_plan_steps_inside_the_year():
    assert cuts(on_death("1 + (age + service >= 80)"), WHOLE) == close([54.5])


def test_completed_months_cut_every_month():
    assert cuts(on_death("floor(12 * service)"), WHOLE)[:12] == close(
        [40 + n / 12 for n in [*range(1, 12), 13]]
    )


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"assumptions": {"withdrawal": {"formula": "0.1 * (service < 12.5)"}}}, [42.25]),
        ({"assumptions": {"withdrawal": {"by_service": {"0": 0.1, "12": 0}}}}, [41.75]),
        ({"plan": {"member_contribution": "1 + (age > 44.4)"}}, [44.4]),
        ({"assumptions": {"pieces_per_year": 2}}, [40.5 + year for year in range(16)]),
        # A cause that acts once a year needs no cut for the others.
        (
            {
                "assumptions": {
                    "withdrawal": {"formula": "0.1 * (service < 12.5)"},
                    "exit_timing": {"withdrawal": "end"},
                }
            },
            [],
        ),
    ],
)
def test_rates_and_contributions_cut_too(sections, expected):
    assert cuts(on_death("1", **sections)) == close(expected)


def test_a_benefit_that_is_paid_only_at_the_retirement_age_cuts_nothing():
    settings = on_death("1")
    settings["plan"]["benefits"].append({"name": "p", "amount": "floor(service) * (final_pay > 1e8)"})
    assert cuts(settings) == []
    assert valuation.value(census(MEMBER), settings).record["warnings"] == []


def test_the_coming_year_ends_a_piece():
    rows = valuation.explain(census(MEMBER), on_death("1"), "m0").filter(exit="death")[:4]
    assert [*rows["age"]] == close([40.5, 40.875, 41.125, 41.625])
    assert [*rows["year"]] == [0, 0, 0, 1]


def test_so_do_the_corners_of_attribution_and_a_new_hires_first_years():
    settings = on_death("1")
    assert cuts(settings, {"age": 40.25, "service": 0.3}) == close([40.45, 40.7, 40.95, 41.45, 41.95])
    assert cuts(settings, {"age": 40, "service": 0.8}) == close([40.2, 40.7, 41.2])
    settings["plan"]["benefits"][0]["attribution_years"] = 5
    assert cuts(settings) == close([45.25, 46.25])
    assert cuts(settings, {"age": 40, "service": 0}) == []


@pytest.mark.parametrize("service", [9.75, 10 - 1e-6, 9.5 + 1e-9, 9.5 - 1e-9, 9 + 1e-9])
def test_an_award_is_paid_once_however_near_another_cut_lies(service):
    award = {"name": "award", "on": "service", "at_service": [10], "amount": "100"}
    settings = on_death("0 * (age > 40.5)", assumptions={"interest": 0, "mortality": 0})
    settings["plan"]["benefits"].append(award)
    assert valuation.value(census({"service": service}), settings).members["pvfb"].item() == close(100)


def warnings_of(settings):
    return valuation.value(census(MEMBER), settings).record["warnings"]


@pytest.mark.parametrize(
    "step",
    [
        "final_pay > 1.2e8",
        "age * service >= 600",
        "floor(365 * service)",
        "ceil(service * share)",
        "lookup(age ** 2, {0: 0, 2000: 1})",
    ],
)
def test_a_step_that_cannot_be_placed_is_named(step):
    settings = on_death("1 + big", plan={"formulas": {"big": f"2 * ({step})"}})
    (warning,) = warnings_of(settings)
    assert warning.startswith(f"plan.formulas.big: the day on which {step!r} changes")
    assert warnings_of(changed(settings, assumptions={"pieces_per_year": 1})) == []


def test_more_pieces_bring_such_a_step_near_its_day():
    def value(test, **assumptions):
        settings = on_death(f"1e6 * ({test})", assumptions=assumptions)
        return valuation.value(census(MEMBER), settings).members["pvfb"].item()

    exact = value("age >= 54.45")
    assert value("age * age >= 54.45 ** 2") != close(exact, rel=0.2)
    assert value("age * age >= 54.45 ** 2", pieces_per_year=24) == close(exact, rel=0.01)


def test_a_test_that_takes_the_greater_of_two_values_is_no_step():
    assert warnings_of(on_death("final_pay if final_pay > 1.2e8 else 1.2e8")) == []
    leaving = {"on": "withdrawal", "amount": "0.1 * final_pay"}
    deferred = leaving | {"name": "d", "form": "deferred_pension", "start_age": "60", "eligible": "defers"}
    refund = leaving | {"name": "r", "form": "lump_sum", "amount": "service * 1e6", "eligible": "not defers"}

    def choice(threshold):
        formulas = {"defers": f"0.1 * final_pay * annuity(60) > {threshold}"}
        return config(deferred, refund, assumptions={"withdrawal": 0.1}, plan={"formulas": formulas})

    assert warnings_of(choice("service * 1e6")) == []
    assert "plan.formulas.defers" in warnings_of(choice("service * 2e6"))[0]


def test_pieces_per_year_has_a_limit():
    assert "assumptions.pieces_per_year" in refusal(census(), config(assumptions={"pieces_per_year": 365}))


def leaving(rate, timing, cause="retirement"):
    """Returns the share who leave at each age up to 46, for a member with 15 years of service at 44.75."""
    benefit = {"name": "b", "on": cause, "form": "lump_sum", "amount": "1"}
    settings = config(benefit, assumptions={cause: rate, "exit_timing": timing, "mortality": 0})
    rows = valuation.explain(census(MEMBER), settings, "m0").filter(pl.col("age").is_between(44, 46))
    return dict(zip(rows["age"], rows["chance"] / rows["in_service"], strict=True))


def rates_by_service(before, after):
    table = {"by_service": {"0": before, "15": after}}
    formula = {"formula": f"{after} if service >= 15 else {before}"}
    return table, formula, {"blend": [{"table": part, "weight": 0.5} for part in (table, formula)]}


@pytest.mark.parametrize("before", [0, 0.05])
def test_a_rise_in_a_rate_is_not_moved_back_to_the_birthday_before_it(before):
    rule_of_60 = {"formula": f"0.5 if age + service >= 60 else {before}"}
    for rate in (*rates_by_service(before, 0.5), rule_of_60):
        assert leaving(rate, "start") == close(({44: before} if before else {}) | {45: 0.5, 46: 0.5})


def test_a_peak_in_the_first_year_of_eligibility_comes_whole_on_the_next_birthday():
    assert leaving({"by_service": {"0": 0, "15": 0.5, "16": 0.1}}, "start") == close({45: 0.5, 46: 0.1})


def test_nobody_withdraws_at_the_start_before_the_rate_has_begun():
    for rate in rates_by_service(0, 0.2):
        assert leaving(rate, "start", "withdrawal") == close({45: 0.2, 46: 0.2})


def test_a_select_rate_that_falls_still_ends_on_its_anniversary():
    for rate in rates_by_service(0.2, 0.1)[:2]:
        assert leaving(rate, "start", "withdrawal")[44] == close(1 - 0.8 / 0.95 * 0.975)


def test_nobody_leaves_at_the_end_of_a_year_in_which_the_rate_has_stopped():
    for rate in rates_by_service(0.2, 0):
        assert leaving(rate, "end", "withdrawal") == close({44: 0.2})


@pytest.mark.parametrize("setting", ["withdrawal", "salary_growth", "formula"])
def test_a_select_rate_is_the_same_in_either_layout(setting, tmp_path):
    cells = [
        (entry, years, 0.3 / (1 + years) + entry / 1000) for entry in range(20, 45) for years in range(40)
    ]
    members = census(MEMBER, {"age": 25.5, "service": 0.6}, {"age": 25.5, "service": 0.4}, WHOLE)

    def value(key):
        rows = (f"{entry},{years + entry * (key == 'age')},{q}" for entry, years, q in cells)
        (file := tmp_path / f"{key}.csv").write_text("\n".join([f"entry_age,{key},q", *rows]))
        settings = config(assumptions={setting: str(file)})
        if setting == "formula":
            settings = config(tables={"q": str(file)}, assumptions={"withdrawal": {"formula": "q"}})
        return valuation.value(members, settings).members["pvfb"]

    assert [*value("age")] == close(value("service"))


def test_a_benefits_table_by_entry_age_and_age_steps_on_birthdays(tmp_path):
    rows = (f"{entry},{age},{age}" for entry in (20, 30) for age in range(entry, 60))
    (tmp_path / "factor.csv").write_text("\n".join(["entry_age,age,factor", *rows]))
    settings = on_death("factor", tables={"factor": str(tmp_path / "factor.csv")})
    rows = valuation.explain(census(MEMBER), settings, "m0").filter(exit="death")
    assert [*rows["amount"]] == close(rows["age"].floor())


@pytest.mark.parametrize("how", [{"funding": {"method": "tuc"}}, {"attribution": "formula"}])
@pytest.mark.parametrize(
    ("factor", "earned"),
    [
        # At 56 the member has 26.25 years of service, and today 10.5.
        ("1 + (age + service >= 80)", 2),
        ("1 + (age - service < 30)", 2),
        ("1 + (by_age * service > 50)", 2),
        ("lookup(floor(age) + floor(service), {0: 1, 80: 2})", 2),
        ("by_age(age + service - 30)", 2),
        # These do not name age, so they stand still with the service.
        ("1 + (age >= 50 and service >= 20)", 1),
        ("1 + (by_service > 2)", 1),
        ("floor(service * by_age / 20)", 1),
    ],
)
def test_a_test_of_age_is_made_at_the_exit_when_a_formula_gives_what_is_earned(how, factor, earned):
    benefit = {"name": "b", "form": "lump_sum", "amount": f"service * ({factor})"}
    benefit["attribution"] = how.get("attribution", "service")
    settings = config(
        benefit, tables=TABLES, assumptions={"interest": 0, "mortality": 0}, funding=how.get("funding", {})
    )
    assert valuation.value(census(MEMBER), settings).members.select("al", "nc").row(0) == close(
        (10.5 * earned, earned)
    )


@pytest.mark.parametrize("method", ["puc", "tuc"])
def test_until_its_first_rise_pay_equals_the_salary(method):
    rows = [{"age": 22.3 + n * 1.37, "service": 2.1, "salary": 1000.0 * (90 + n)} for n in range(24)]
    members = census(*rows).with_columns(limit="salary")

    def values(amount):
        settings = on_death(amount, assumptions={"pay_rises_on": "07-01"}, funding={"method": method})
        return [*valuation.value(members, settings).members["al"]]

    assert values("1e6 * (pay == limit)") == close(values("1e6 * (pay < 1.01 * limit)"))


@pytest.mark.parametrize(("cause", "stays"), [("withdrawal", 0.6), ("retirement", 0.9 * 0.9 / 0.975)])
def test_a_table_by_attained_age_and_service(cause, stays, tmp_path):
    """Hired today at 30.75. A select rate holds for the year, but a rate of retirement changes at 31."""
    rows = (
        f"{age},{years},{(0.4 if age <= 30 else 0.1) * (1 - years)}"
        for age in range(20, 60)
        for years in (0, 1)
    )
    (tmp_path / "q.csv").write_text("\n".join(["age,service,q", *rows]))
    benefit = {"name": "b", "form": "lump_sum", "amount": "1", "eligible": "age >= 56"}
    settings = config(benefit, assumptions={cause: str(tmp_path / "q.csv"), "interest": 0, "mortality": 0})
    assert valuation.value(census({"age": 30.75, "service": 0}), settings).members["pvfb"].item() == close(
        stays
    )
