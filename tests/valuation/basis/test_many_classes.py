import difflib
import random
import sys

import pytest

import valuation
from inputs.errors import suggestion
from inputs.settings import settings_file
from kernels.basis import layout
from kernels.vector.program import Program
from tests.support import TMI_1999, census, close, config, refusal
from valuation.basis.spelling import Spellings
from valuation.pricing import census_fit
from valuation.pricing.model import Model


def by(column, count, table):
    return {"by": column, "cases": {f"c{n}": table(n) for n in range(count)}, "otherwise": table(count)}


def blend(number):
    parts = {"formula": f"{number + 1}e-4 * (service < 5)"}, {"by_age": {"0": 0.05, "30": number / 1e4}}
    return {"blend": [{"table": part, "weight": 0.5} for part in parts]}


def lines_run(work):
    count, earlier = 0, sys.gettrace()

    def counting(*_):
        nonlocal count
        count += 1
        return counting

    sys.settrace(counting)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


def test_each_further_class_adds_the_same_work():
    def set_up(classes):
        settings = config(
            {"name": "pension", "on": "retirement", "amount": "accrual * service * final_pay"},
            assumptions={"withdrawal": by("grade", classes, blend)},
            tables={"accrual": by("grade", classes, lambda n: 0.02 + n / 1e4)},
        )
        model = Model(settings_file.load(settings))
        for group in range(classes):
            model._careers.basis(0, group, 0, model.engine._assumed)
        census_fit.warn_of_unseen(model, {"grade": {f"c{n}" for n in range(classes)}})
        return model

    uses = set_up(2).resolved.rates.chosen.shape[2]
    few, several, most = (lines_run(lambda classes=classes: set_up(classes)) for classes in (4, 14, 24))
    assert most - several < 1.005 * (several - few)
    assert set_up(9).resolved.rates.chosen.shape[2] == uses


def test_classes_share_a_program_and_each_has_its_own_tables(monkeypatch):
    tables = {
        "mortality": lambda n: {"table": TMI_1999, "multiplier": 1 + n / 10},
        "withdrawal": lambda n: 0.01 + n / 100,
        "salary_growth": lambda n: 0.03 + n / 100,
    }
    columns = {"mortality": "a", "withdrawal": "b", "salary_growth": "a"}
    rows = [
        {"a": f"c{a}", "b": f"c{b}", "sex": sex} for a, b, sex in zip("01210", "21001", "MFFMF", strict=True)
    ]
    run, programs = Program.run, set()

    def noting(program, *arguments):
        programs.update([program] if program.function.__name__ == "general_sums" else [])
        return run(program, *arguments)

    monkeypatch.setattr(Program, "run", noting)
    assumptions = {name: by(columns[name], 2, table) for name, table in tables.items()}
    together = valuation.value(census(*rows), config(assumptions=assumptions)).members
    assert len(programs) == 1
    for row, pvfb in zip(rows, together["pvfb"], strict=True):
        member_tables = {name: table(int(row[columns[name]][1])) for name, table in tables.items()}
        assert valuation.value(census(row), config(assumptions=member_tables)).members["pvfb"][0] == close(
            pvfb
        )


def test_classes_whose_formulas_differ_only_in_a_number_keep_their_own():
    settings = config(assumptions={"withdrawal": by("grade", 2, lambda n: {"formula": f"0.0{n + 2}"})})
    pvfb = valuation.value(census({"grade": "c0"}, {"grade": "c1"}), settings).members["pvfb"]
    assert pvfb[1] / pvfb[0] == pytest.approx((0.97 / 0.98) ** 16)


def test_large_tables_with_the_same_values_are_stored_once():
    assumptions = {
        "mortality": by(
            "grade",
            5,
            lambda n: {"table": TMI_1999, "multiplier": 1 + n, "improvement": 0.01, "base_year": 1999},
        ),
        "withdrawal": by("grade", 5, lambda n: {"by_service": {"0": 0.1, "3": n % 2 / 10}}),
    }
    model = Model(settings_file.load(config(assumptions=assumptions)))
    assert len({id(grid.rates) for grid in model.resolved.rates.grids(layout.WITHDRAWAL)}) == 2
    tables = model.engine.basis.tables
    assert len(tables.trends) <= 2, "one for each sex"
    assert not tables.sources.select.any(), "the annuities read no rates of withdrawal"


def test_a_scale_of_improvement_can_go_by_class_inside_an_adjustment():
    scale = {"table": by("grade", 1, lambda n: 0.01 + n / 100), "multiplier": 0.5}
    mortality = {"table": TMI_1999, "improvement": scale, "base_year": 1999, "projected_to": 2000}
    rates = Model(settings_file.load(config(assumptions={"mortality": mortality}))).resolved.rates
    first, other = (rates.changed(rates.chosen[group, 0, layout.MORTALITY])[0, 60] for group in (0, 1))
    assert other / first == pytest.approx(0.99 / 0.995)


def test_a_scenario_cannot_take_any_class_below_the_least_pay_rise():
    settings = config(
        assumptions={"salary_growth": by("grade", 2, lambda n: -0.45 * (n == 1))},
        scenarios=[{"name": "cut", "salary_growth_change": -0.1}],
    )
    assert "the scenario cut takes it below -50%" in refusal(census({"grade": "c0"}), settings)


def test_the_nearest_spelling_is_the_usual_suggestion():
    chance = random.Random(0)

    def word():
        return "".join(chance.choices("abc12 é", k=chance.randrange(7)))

    for _ in range(20):
        names = {word() for _ in range(30)}
        spellings = Spellings(names)
        for sought in (word().upper() for _ in range(15)):
            nearest = spellings.nearest(sought)
            start = "Use one of" if nearest is None else f"Did you mean {nearest}?"
            assert suggestion(sought, names).startswith(start)


def test_a_misspelt_case_is_compared_with_few_values(monkeypatch):
    ratio, compared = difflib.SequenceMatcher.ratio, []
    monkeypatch.setattr(
        difflib.SequenceMatcher, "ratio", lambda matcher: compared.append(1) or ratio(matcher)
    )
    spellings = Spellings(f"grade {number}" for number in range(0, 2000, 2))
    assert all(spellings.nearest(f"Grade {number}") for number in range(1, 2000, 40))
    assert len(compared) < 50 * 50, "one in twenty of the pairs"
