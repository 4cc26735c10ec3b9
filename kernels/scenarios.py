"""The base and its scenarios, which walk each block side by side. The base is number 0.

A value is chance × discount × amount × annuity. A scenario has its own record for each factor that it
changes, and shares the base's for the rest, which are therefore worked out once.
"""

from typing import Any, NamedTuple

from kernels.arrays import Floats2, Floats3, Floats4, Ints3, Many
from kernels.basis.layout import Basis, Program, Rules, Source, Tables
from kernels.lanes import Chances, Desk, Discounts, Funding, Held, Lanes, Pay, Question, Total
from kernels.loader.decorators import inner


class Desks(NamedTuple):
    basis: Basis  # the base's
    program: Program
    lane: Lanes
    columns: Floats2  # by variant
    # The rest have the scenarios on their first axis, or one after another.
    questions: Many[Question]
    rules: Many[Rules]
    rates: Floats3
    sources: Many[Source]
    chances: Many[Chances]
    discounts: Many[Discounts]
    pay: Many[Pay]
    funding: Many[Funding]
    totals: Many[Total]
    held: Many[Held]
    registers: Floats4
    evaluated: Ints3


@inner
def desk_of(desks: Desks, scenario: int) -> Desk:
    base, question = desks.basis, desks.questions[scenario]
    sources, slots = len(base.tables.sources), len(desks.totals) // len(desks.questions)
    forms, pay = len(base.forms) + 1, scenario if question.own_pay else 0
    own_sources: Any = desks.sources[scenario * sources :]
    totals: Any = desks.totals[scenario * slots :]
    held: Any = desks.held[question.annuities_of * forms : (question.annuities_of + 1) * forms]
    tables = Tables(desks.rates[scenario], base.tables.trends, own_sources, base.tables.chosen)
    return Desk(
        Basis(desks.rules[scenario], tables, base.roles, base.payouts, base.forms),
        desks.program,
        question,
        desks.columns[question.variant],
        desks.lane,
        desks.chances[scenario if question.own_chances else 0],
        desks.discounts[scenario if question.own_discounts else 0],
        desks.pay[pay],
        desks.funding[scenario],
        totals,
        held,
        desks.registers[pay],
        desks.evaluated[pay],
    )
