"""A formula that fails for a member names the one thing that failed."""

import pytest

import valuation
from tests.support import census, close, config, refusal


def reasons(rows, *amounts, **sections):
    benefits = [
        {"name": f"sum {place}", "on": "retirement", "form": "lump_sum"}
        | (amount if isinstance(amount, dict) else {"amount": amount})
        for place, amount in enumerate(amounts)
    ]
    sound = {"n": 2.0, "retirement_age": 60, "status": "active"}
    members = census(sound, *({"n": 2.0, "status": "active"} | row for row in rows))
    result = valuation.value(members, config(*benefits, **sections), skip_bad_rows=True)
    assert result.members["member_id"].to_list() == ["m0"]
    return result.rejects["reason"].to_list()


@pytest.mark.parametrize(
    ("amount", "n", "expected"),
    [
        (
            "pay / 2 + min(service / n, 5)",
            0.0,
            "the benefit 'sum 1' divides by zero at age 56, in 'service / n' "
            "(amount of the benefit 'sum 1'); guard it with 'a if test else b'",
        ),
        ("1 if lookup(n, {1: 5}) > 2 else 2", 0.5, "below the first key at age 56, in 'lookup(n, {1: 5})'"),
        ("max(1, n ** 0.5)", -1.0, "takes a root of a negative number at age 56, in 'n ** 0.5'"),
        ("n - 1", 0.0, "'sum 1' gives a negative amount at age 56"),
        ("1e290 * n * n", 1e12, "'sum 1' overflows at age 56"),
        ("1 if 1e290 * n * n - 1e290 * n * n < 1 else 2", 1e12, "'sum 1' overflows at age 56"),
        ({"amount": "1", "eligible": "1 / n > 0"}, 0.0, "in '1 / n' (eligible of the benefit 'sum 1')"),
        (
            {"amount": "1", "form": "deferred_pension", "start_age": "60 + 1 / n"},
            0.0,
            "'sum 1' divides by zero at age 56, in '1 / n' (start_age of the benefit 'sum 1')",
        ),
    ],
)
def test_the_operation_is_named(amount, n, expected):
    [reason] = reasons([{"n": n}], "1", amount)
    assert expected in reason


def test_the_empty_cell_is_named():
    members = census({"grade": "A", "unit": "x"}, {"grade": None, "unit": "x"}, {"grade": "A", "unit": None})
    settings = config({"name": "p", "on": "retirement", "amount": "1 + (grade == 'A') + (unit == 'x')"})
    first, second = valuation.value(members, settings, skip_bad_rows=True).rejects["reason"]
    assert ("its grade is empty" in first, "its unit is empty" in second) == (True, True)


def test_each_member_gets_their_own_cause():
    messages = reasons([{"n": 0.0}, {"n": 1.0}], "ratio + 3 / (n - 1)", plan={"formulas": {"ratio": "8 / n"}})
    assert "in '8 / n' (plan.formulas.ratio)" in messages[0]
    assert "in '3 / (n - 1)' (amount of the benefit 'sum 0')" in messages[1]


@pytest.mark.parametrize(
    ("table", "amount", "lacks"),
    [
        ("age,rate\n58,1\n59,1\n60,1\n", "factor", "age 56"),
        ("age,rate\n58,1\n59,1\n60,1\n", "factor(min(age + 1, 60))", "age 57"),
        ("service,rate\n28,1\n29,1\n30,1\n", "factor", "service 26"),
        (
            "age,service,rate\n56,28,1\n57,28,1\n58,28,1\n59,28,1\n60,28,1\n",
            "factor",
            "age 56 with service 26",
        ),
    ],
)
def test_the_table_is_named_with_what_it_lacks(table, amount, lacks, tmp_path):
    (tmp_path / "factor.csv").write_text(table)
    assert reasons([{}], amount, tables={"factor": str(tmp_path / "factor.csv")}) == [
        f"the table tables.factor does not cover {lacks}, which is needed by the benefit 'sum 0'; "
        "extend the table"
    ]


def test_a_rate_and_a_contribution_are_named_as_themselves():
    [rate] = reasons([{"n": 0.0}], "1", assumptions={"withdrawal": {"formula": "0.1 / n"}})
    assert rate.startswith("the formula of assumptions.withdrawal divides by zero at age 40, in '0.1 / n'")
    [paid] = reasons([{"n": 0.0}], "contributions", plan={"member_contribution": "n - 1"})
    assert paid.startswith("plan.member_contribution gives a negative amount at age 40")


def test_a_death_grant_is_named_as_itself():
    pension = {"amount": "10", "form": "pension", "death_grant": "pension * (n - 1)"}
    [reason] = reasons([{"n": 0.0}], pension)
    assert reason.startswith("the death_grant of the benefit 'sum 0' gives a negative amount at age 56")


SO_FAR = ", on the service and pay reached today or a year on"


@pytest.mark.parametrize(
    ("amount", "sections", "where"),
    [
        ("service + 10 * n - 20", {"funding": {"method": "tuc"}}, SO_FAR),
        ("service + 10 * n - 20", {"output": {"solvency": True}}, f"{SO_FAR} in the solvency liability"),
        (
            "2.2e8 + 1e9 * n - pay",
            {"scenarios": [{"name": "up", "salary_growth_change": 0.03}]},
            " in the scenario 'up'",
        ),
    ],
)
def test_a_failure_outside_the_main_sum_says_where(amount, sections, where):
    [reason] = reasons([{"n": 0.0}], amount, **sections)
    assert f"gives a negative amount at age 56{where};" in reason


def test_a_formula_of_the_census_names_its_operation():
    deferred = {
        "amount": "1",
        "form": "deferred_pension",
        "start_age": "100 / n",
        "pension_increase": "0.02 / (n - 1)",
    }
    rows = [{"n": 1.0}, {"n": 0.0, "status": "deferred", "pension": 1.0}]
    increase, start = reasons(rows, deferred | {"on": "withdrawal"})
    assert increase.startswith("pension_increase divides by zero, in '0.02 / (n - 1)'")
    assert start.startswith("start_age divides by zero, in '100 / n'")


def test_a_multiplier_does_not_hide_an_impossible_rate():
    withdrawal = {"table": {"formula": "1.9 / n"}, "multiplier": 1.1}
    [reason] = reasons([{"n": 1.0}], "1", assumptions={"withdrawal": withdrawal})
    assert "gives a rate outside 0 to 1 at age 40" in reason


def test_a_start_age_in_months_is_doubted():
    def warnings(age):
        benefit = {
            "name": "p",
            "on": "retirement",
            "form": "deferred_pension",
            "amount": "1",
            "start_age": "n",
        }
        return valuation.value(census({"n": age}), config(benefit)).record["warnings"]

    assert warnings(60.0) == []
    assert "start_age of the benefit 'p' is above 100" in warnings(720.0)[0]


def test_a_table_of_mortality_that_begins_too_late_must_go_back_far_enough():
    settings = config(assumptions={"pensioner_mortality": {"by_age": {"80": 0.1, "100": 1}}})
    assert "back to the youngest life that follows it" in refusal(census(), settings)


def test_a_failure_that_a_test_discards_is_no_fault():
    def pvfb(amount):
        settings = config({"name": "pension", "on": "retirement", "amount": amount})
        return valuation.value(census({"n": 0.0}), settings).members["pvfb"].item()

    assert pvfb("7 if n == 0 else 1 / n") == close(pvfb("7 + n"))
