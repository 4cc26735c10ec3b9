"""What a user is told about indices, balances, factors by age and bases."""

import pytest

import valuation
from tests.support import PENSION, census, changed, cli, config, refusal, saved

CPI = {"indices": {"cpi": 0.03}}
PENSIONER = {"status": "pensioner", "age": 60, "pension": 1000}


def amount(formula, **sections):
    return config(PENSION | {"amount": formula}, **sections)


def with_terms(**terms):
    return config(assumptions=CPI, plan=terms)


def with_balance(**keys):
    return amount("care", assumptions=CPI, plan={"balances": {"care": keys}})


def warnings(settings, members=None):
    return " ".join(valuation.value(census() if members is None else members, settings).record["warnings"])


REFUSED = [
    (config(assumptions={"indices": {"cpi": 3}}), "assumptions.indices.cpi: 3 would be 300%"),
    (config(assumptions={"indices": {"cpi": [0.03]}}), "{ yearly = [0.05, 0.04, 0.03] }"),
    (config(assumptions={"indices": {"cpi": 1.03}}), "1.03 looks like a level"),
    (config(assumptions={"indices": 0.03}), "assumptions.indices: this must have a name for each entry"),
    (config(assumptions={"indices": {"pay": 0.03}}), "assumptions.indices.pay: this name is taken"),
    (config(assumptions={"indices": {f"i{n}": 0 for n in range(11)}}), "more entries than the limit of 10"),
    (with_terms(pension_increase={"index": "cip"}), "plan.pension_increase names the index 'cip'"),
    (with_terms(pension_increase={"index": "cpi", "max": 0.05}), "plan.pension_increase: unknown key 'max'"),
    (with_terms(pension_increase={"index": "cpi", "most": 5}), "most = 5 would be 500%"),
    (with_terms(pension_increase={"index": "cpi", "share": 50}), "half is 0.5"),
    (with_terms(pension_increase={"index": "cpi", "least": 0.05, "most": 0}), "Swap them"),
    (with_terms(pension_increase={"yearly": [0.03]}), "under [assumptions.indices]"),
    (with_terms(pension_increase="annuity(60) / 999"), "Remove annuity from plan.pension_increase"),
    (with_terms(deferred_increase="cpi"), "plan.deferred_increase: 'cpi' is not a rate. To follow an index"),
    (config(PENSION | {"deferred_increase": 0.02}), 'deferred_increase is for form = "deferred_pension"'),
    (config(PENSION | {"form": "lump_sum", "age_factor": 2}), "age_factor has no meaning"),
    (with_terms(age_factor={"by_service": {"0": 1}}), "plan.age_factor: factors go by age alone"),
    (with_terms(age_factor={"by_age": {"60": 1}}), "plan.age_factor does not cover age 59"),
    (config(assumptions={"salary_growth": {"plus": 0.01}}), "assumptions.salary_growth: index is missing"),
    (config(scenarios=[{"name": "s", "index_change": {"cpi": 0.01}}]), "scenarios[1].index_change names"),
    (
        config(assumptions=CPI, scenarios=[{"name": "s", "index_change": {"cpi": 0.99}}]),
        "assumptions.indices.cpi: the scenario s takes",
    ),
    (with_balance(credits="pay"), "plan.balances.care.credits: unknown setting. Did you mean credit?"),
    (with_balance(opening="pay"), "plan.balances.care.opening is the balance on the valuation date"),
    (with_balance(opening="care"), "care is neither a known name nor a census column"),
    (with_balance(opening="5 - salary"), "plan.balances.care.opening gives -9"),
    (with_balance(credit="0.05 * care"), "Give what a balance earns as its growth"),
    (with_balance(credit="0 - pay"), "plan.balances.care.credit gives a negative amount"),
    (amount('annuity(60, "fixed")'), "the plan has no basis 'fixed'"),
    (amount("annuity(60, fixed)"), 'annuity(60, "NAME")'),
    (with_terms(bases={"b": {"interest": 0.05}}), "plan.bases.b.mortality: this setting is missing"),
    (with_terms(bases={"b": {"interest": {"yearly": [0.05]}, "mortality": 0}}), "one rate of interest"),
    (amount("discount(40 - age)"), "discounts over a time that is not from 0 to 130 years"),
    (amount("interpolate(age)"), "interpolate(service, {0: 0, 10: 1})"),
    (config(assumptions={"withdrawal": {"by_age": {"0": 0}, "between": "line"}}), 'between = "linear"'),
    (config(assumptions={"withdrawal": {"table": 0.1, "between": "linear"}}), "must stand beside by_age"),
    (with_terms(pension_increase="service / salary * 1e6"), "outside 0 to 0.1 at age 56"),
]


@pytest.mark.parametrize(("settings", "says"), REFUSED, ids=[says for _, says in REFUSED])
def test_bad_settings_name_the_key_and_the_cure(settings, says):
    assert says in refusal(census(), settings)


def test_bands_have_no_points_to_join(tmp_path):
    (tmp_path / "w.csv").write_text("age,q\n15-29,0.1\n30-60,0.02\n")
    settings = config(assumptions={"withdrawal": {"file": str(tmp_path / "w.csv"), "between": "linear"}})
    assert "goes by bands of ages" in refusal(census(), settings)


def test_one_who_has_left_needs_their_increase_in_the_census():
    settings = with_terms(pension_increase="0.001 * min(service, 30)")
    assert "in a census column pension_increase" in refusal(census(PENSIONER), settings)
    with_increase = census(PENSIONER | {"pension_increase": 0.02})
    fixed = valuation.value(census(PENSIONER), with_terms(pension_increase=0.02))
    assert valuation.value(with_increase, settings).members["al"].item() == pytest.approx(
        fixed.members["al"].item()
    )


@pytest.mark.parametrize(
    ("formula", "warns"),
    [("salary * 1.02 ** years", True), ("by_age", True), ("by_service", False), ("career_pay", False)],
)
def test_a_formula_in_which_nothing_accrues(formula, warns):
    tables = {"by_age": {"by_age": {"0": 1}}, "by_service": {"by_service": {"0": 1, "20": 2}}}
    settings = config(PENSION | {"amount": formula, "attribution": "formula"}, tables=tables)
    assert ("nothing accrues" in warnings(settings)) == warns


def test_scenarios_that_move_nothing_stop_a_strict_run(tmp_path):
    scenarios = [
        {"name": "pay", "salary_growth_change": 0.01},
        {"name": "unused", "index_change": {"wages": 0.01}},
        {"name": "capped", "index_change": {"cpi": 0.01}},
        {"name": "empty"},
        {"name": "fine", "index_change": {"cpi": -0.01}},
    ]
    settings = amount(
        "0.02 * service * salary",
        assumptions={"indices": {"cpi": 0.03, "wages": 0.04}},
        plan={"pension_increase": {"index": "cpi", "most": 0.03}},
        scenarios=scenarios,
    )
    output = cli(
        "run", *saved(tmp_path, settings=settings), "--out", tmp_path / "out", "--strict", status=2
    ).stderr
    assert "'pay' changes pay growth, but no formula reads future pay" in output
    assert "'unused' changes the index wages, which nothing follows" in output
    assert "'capped' moves none of pvfb, nc and al" in output
    assert "'empty' changes nothing" in output
    assert "'fine'" not in output
    assert "'pay' moves none" not in output


@pytest.mark.parametrize(("columns", "warns"), [({}, True), ({"contributions": 0}, False)])
def test_a_refund_with_no_balances_in_the_census(columns, warns):
    settings = amount("contributions", plan={"member_contribution": "0.05 * pay"})
    assert ("has no contributions" in warnings(settings, census({"service": 0.5} | columns))) == warns


def test_a_balance_that_starts_from_nothing():
    messages = warnings(with_balance(credit="pay"), census({"care": 5}))
    assert "confirm with opening = 0" in messages
    assert 'set opening = "care"' in messages
    assert not warnings(with_balance(credit="pay", opening=0))
    assert not warnings(with_balance(credit="pay", opening="care"), census({"care": 5}))


def test_the_level_of_an_index_is_not_an_increase():
    assert 'write { index = "cpi" }' in warnings(with_terms(pension_increase="min(cpi, 0.05)"))
    assert not warnings(with_terms(pension_increase="0.02 if cpi > 1.5 else 0"))


def test_a_limit_on_pay_that_rises_on_birthdays():
    assumed = {"indices": {"cpi": {"yearly": [0.06, 0.02]}}, "salary_growth": {"index": "cpi", "most": 0.04}}
    assert "Set assumptions.pay_rises_on" in warnings(config(assumptions=assumed))
    assert not warnings(config(assumptions=assumed | {"pay_rises_on": "01-01"}))


BASES = {"bases": {"b": {"interest": 0.05, "mortality": "soa:50013"}}}
CONVERTED = PENSION | {"amount": 'pay / annuity(age, "b")'}
CLAIMS = {"claims": {"by_age": {"0": 1000, "70": 1500}}}
DOUBTFUL = [
    (amount("pay * (1 + cpi) ** years", assumptions=CPI), "A formula compounds cpi"),
    (amount("pay * cpi ** years", assumptions=CPI), "A formula compounds cpi"),
    (config(CONVERTED, plan=BASES | {"retires_on": "month_end"}), 'Set starts_on = "exact_age"'),
    (config(CONVERTED, plan=BASES, assumptions={"retirement": 0.01}), 'Set starts_on = "exact_age"'),
    (config(CONVERTED | {"guarantee_years": 10}, plan=BASES), "Move guarantee_years to [plan]"),
    (config(CONVERTED, plan=BASES | {"guarantee_years": 10}), None),
    (amount("claims", tables=CLAIMS), "give the table as age_factor"),
    (amount("claims(age)", tables=CLAIMS), None),
    (with_balance(opening=0, credit="own * pay"), "more than the whole of pay"),
    (with_balance(opening=0, credit="own / 100 * pay + 1e9"), None),
    (changed(with_balance(opening="own"), census={"amounts_in": 1000}), 'multiply = { "own" = ... }'),
    (amount("own * cpi", assumptions=CPI, census={"pension_per": "month"}), 'multiply = { "own" = ... }'),
    (changed(with_balance(opening="own"), census={"amounts_in": 1000, "multiply": {"own": 1}}), None),
]


@pytest.mark.parametrize(("settings", "says"), DOUBTFUL)
def test_what_runs_but_is_probably_not_meant(settings, says):
    messages = warnings(settings, census({"own": 4}))
    assert says in messages if says else not messages


def test_a_missing_column_is_not_taken_for_an_index():
    message = refusal(
        census({"biaya": 1}), amount("medical_cost * medical", assumptions={"indices": {"medical": 0.1}})
    )
    assert 'set [census] columns.medical_cost = "HEADER"' in message


def test_check_names_what_nothing_reads(tmp_path):
    unread = {
        "balances": {"care": {}},
        "bases": {"b": {"interest": 0, "mortality": 0}},
        "deferred_increase": 0.02,
    }
    output = cli("check", *saved(tmp_path, settings=changed(config(), assumptions=CPI, plan=unread)))
    for key in ("assumptions.indices.cpi", "plan.balances.care", "plan.bases.b", "plan.deferred_increase"):
        assert f"{key} has no effect" in output.stdout + output.stderr
