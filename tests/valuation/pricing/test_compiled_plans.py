"""What is compiled for a plan, and that no figure depends on it."""

import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from benchmarks.real_plans import template
from kernels.loader import machine_code
from kernels.vector import compiling, driver, program
from tests.builders import dated_plans, random_plans
from tests.builders.on_floats import run_on_floats
from tests.support import census, changed, config, frame, fund, whole_plan
from valuation.pricing import annuities, kinds, programs
from valuation.templates import synthetic


@pytest.mark.parametrize("seed", [4, 9])
def test_the_same_functions_on_plain_floats_give_the_same_figures(seed, monkeypatch):
    settings = changed(dated_plans.plan(seed), output={"cash_flows": True}, funding={"compare": []})
    members = frame(dated_plans.members(seed, settings))
    compiled = valuation.value(members, settings)
    monkeypatch.setattr(program.Program, "run", run_on_floats)
    monkeypatch.setattr(compiling, "compiled", None)
    plain = valuation.value(members, settings)
    assert_frame_equal(plain.members, compiled.members, rel_tol=1e-11, abs_tol=1e-5)
    flows = (result.cash_flows.filter(pl.col("amount").abs() > 1e-6) for result in (plain, compiled))
    assert_frame_equal(*flows, rel_tol=1e-9, abs_tol=1e-5)


def test_an_indexed_plan_has_the_same_figures_in_vectors_and_on_floats(monkeypatch):
    members = synthetic.census("career-average", 30)
    indices = {"cpi": {"last_year": 0.07, "yearly": [0.05, 0.03]}}
    factors = {"by_age": {"0": 1, "90": 2}, "between": "linear"}
    settings = changed(
        template("career-average"), assumptions={"indices": indices}, plan={"age_factor": factors}
    )
    singly = valuation.value(members, settings).members
    monkeypatch.setattr(programs, "VECTORS_FROM", 0)
    assert_frame_equal(valuation.value(members, settings).members, singly, check_exact=True)
    monkeypatch.setattr(program.Program, "run", run_on_floats)
    assert_frame_equal(valuation.value(members, settings).members, singly, rel_tol=1e-11, abs_tol=1e-5)


def assert_same_bits(actual, expected):
    """Checks that two results are identical.

    Cash flows get a tolerance, since they are summed in another order.
    """
    for name in ("members", "benefits", "scenarios"):
        assert_frame_equal(getattr(actual, name), getattr(expected, name), check_exact=True)
    flows = (result.cash_flows.filter(pl.col("amount").abs() > 1e-3) for result in (actual, expected))
    assert_frame_equal(*flows, rel_tol=1e-10, abs_tol=1e-5)


def with_everything(settings):
    scenario = {"name": "s", "interest_change": 0.01, "withdrawal_multiplier": 1.5}
    return changed(settings, output={"cash_flows": True, "benefits": True}, scenarios=[scenario])


@pytest.mark.parametrize("change", ["by kind", "careful", "two wide, on a plain processor"])
def test_every_way_of_compiling_gives_the_same_bits(change, monkeypatch):
    members, settings = fund(200), with_everything(whole_plan())
    monkeypatch.setattr(compiling, "_loaded", {})
    expected = valuation.value(members, settings)
    monkeypatch.setattr(programs, "VECTORS_FROM", 0)
    monkeypatch.setattr(annuities, "FEW_ROWS", 0)
    monkeypatch.setattr(kinds, "FEW_ROWS", 0)
    if change == "careful":
        monkeypatch.setitem(program.Program.__init__.__kwdefaults__, "careful", True)
    elif change != "by kind":
        monkeypatch.setattr(driver, "WIDTH", 2)
        monkeypatch.setattr(machine_code, "_processor", lambda: ("generic", ""))
    known = {*compiling._loaded}
    assert_same_bits(valuation.value(members, settings), expected)
    assert {*compiling._loaded} > known


@pytest.mark.parametrize("seed", range(5))
def test_random_plans_give_the_same_bits_in_vectors(seed, tmp_path, monkeypatch):
    """Most tests have so few members that they are valued one at a time."""
    if seed % 2:
        settings = random_plans.real_plan(seed, tmp_path)
        rows = random_plans.real_members(seed, 150, settings)
    else:
        settings = dated_plans.plan(seed)
        rows = dated_plans.members(seed, settings)
    members, settings = frame(rows), changed(with_everything(settings), funding={"compare": []})
    expected = valuation.value(members, settings)
    monkeypatch.setattr(programs, "VECTORS_FROM", 0)
    assert_same_bits(valuation.value(members, settings), expected)


def moved(value):
    """Returns the settings with every rate, and every decimal number in a formula, multiplied by 0.99."""
    if isinstance(value, dict):
        return {key: moved(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(moved, value)]
    if isinstance(value, str):
        return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]) * 0.99:f}", value)
    return value * 0.99 if isinstance(value, float) and value != 1 else value


def assert_nothing_is_compiled(members, before, after, monkeypatch):
    first = valuation.value(members, before).record["totals"]["pvfb"]
    monkeypatch.setattr(compiling, "written", None)
    assert valuation.value(members, after).record["totals"]["pvfb"] != first


@pytest.mark.parametrize("name", ["severance", "tiers", "final-pay"])
def test_a_templates_rates_and_numbers_can_change_without_compiling(name, monkeypatch):
    assert_nothing_is_compiled(
        synthetic.census(name, 300), template(name), moved(template(name)), monkeypatch
    )


def test_so_can_whole_numbers_the_date_and_the_tables(monkeypatch):
    def plan(age, years, cap, bands, payments, date, table):
        amount = f"min(service, {cap}) / 50 * average_pay({years}) * lookup(age, {bands})"
        benefit = {"name": "p", "on": "retirement", "amount": amount, "eligible": f"service >= {years}"}
        return config(
            benefit | {"attribution_years": cap, "payments_per_year": payments, "guarantee_years": years},
            valuation_date=date,
            plan={"retirement_age": age},
            assumptions={"mortality": table},
            funding={"payments_per_year": payments},
        )

    before = plan(56, 3, 30, "{0: 1, 58: 2}", 12, "2026-12-31", "soa:50013")
    after = plan(60, 5, 1, "{20: 0, 55.5: 1}", 4, "2027-06-30", "soa:50014")
    assert_nothing_is_compiled(census({}, {"sex": "F"}), before, after, monkeypatch)
