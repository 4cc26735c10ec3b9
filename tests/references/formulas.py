"""The reference's pay, balances and the names that formulas read. Python itself evaluates the formulas."""

import ast
import datetime
import functools
import math
import re

from tests.references.forms import Forms
from tests.references.tables import Life, lookup, named_value, on_line, rate

FUNCTIONS = {
    "min": min,
    "max": max,
    "floor": math.floor,
    "lookup": lookup,
    "interpolate": lambda key, points: on_line(points, key),
    "date": datetime.date,
}


@functools.cache
def compiled(formula):
    formula = re.sub(r"\boptional\((\w+)", r'optional("\1"', formula)
    # `class` is a usual name for a column, but a keyword in Python.
    return compile(ast.parse(re.sub(r"\bclass\b", "class_", formula), mode="eval"), "formula", "eval")


class Table(float):
    """A named table in a formula. It acts as a number when it stands alone, and can be called with keys."""

    def __new__(cls, read):
        table = super().__new__(cls, read())
        table.read = read
        return table

    def __call__(self, *keys):
        return self.read(*keys)


class Names(dict):
    """The names that a formula can read. Each is worked out only when a formula first reads it."""

    def __init__(self, known, work_out):
        super().__init__(known)
        self.work_out = work_out

    def __missing__(self, name):
        self[name] = self.work_out(name)
        return self[name]

    def evaluate(self, formula):
        return eval(compiled(formula), {}, self) if isinstance(formula, str) else formula


class Formulas(Forms):
    """Pay, balances and the other values that formulas read.

    If `pay_rises_on` is set, it must be the day of the valuation, which is every member's birthday.
    """

    def __init__(self, settings):
        super().__init__(settings)
        self.pay_index = functools.cache(self.pay_index)
        self.has_rise_day = "pay_rises_on" in self.assumed
        contributions = {
            "opening": "optional(contributions, 0)",
            "credit": self.plan.get("member_contribution", 0),
            "growth": self.plan.get("refund_interest", 0),
        }
        self.balances = {"contributions": contributions} | self.plan.get("balances", {})

    def pay_index(self, life, age, t):
        """Returns pay in the year from t, as a multiple of pay in the year from today."""
        if t == 0:
            return 1.0
        year = t - 1 if t > 0 else t
        growth, scale = self.assumed.get("salary_growth", 0), self.assumed.get("salary_scale", 1)
        then = life._replace(service=max(life.service + year, 0))
        if isinstance(growth, dict) and "yearly" in growth:
            rise = growth["yearly"][min(max(year, 0), len(growth["yearly"]) - 1)]
        elif isinstance(growth, dict) and "index" in growth:
            rise = float(self.rises(growth | {"plus": 0}, year)) + rate(
                growth.get("plus", 0), then, age + year
            )
        else:
            rise = rate(growth, then, age + year)
        step = (1 + rise) * rate(scale, life, age + year + 1) / rate(scale, life, age + year)
        return self.pay_index(life, age, t - 1) * step if t > 0 else self.pay_index(life, age, t + 1) / step

    def pay(self, member, t):
        life = Life(member["sex"], self.classes(member), service=member["service"])
        return member["salary"] * self.pay_index(life, member["age"], t)

    def total_pay(self, member, first, last, history=()):
        """Returns the total pay between two times.

        `history` has the pay of the years before today, the latest first, and None where it is unknown.
        """
        known = {-1 - back: pay for back, pay in enumerate(history) if pay is not None}
        return sum(
            known.get(t, self.pay(member, t)) * (min(t + 1, last) - max(t, first))
            for t in range(math.floor(first), math.ceil(last))
        )

    def average_pay(self, member, t, years):
        history = [member.get(column) for column in self.settings.get("census", {}).get("pay_history", [])]
        history = history[: member["service"]]
        if self.has_rise_day:
            years = min(years, member["service"] + t)
        return self.total_pay(member, t - years, t, history) / years if years else self.pay(member, int(t))

    def pay_at_exit(self, member, t):
        return (
            self.pay(member, math.floor(t)) if self.has_rise_day or t % 1 else self.average_pay(member, t, 1)
        )

    def career_pay(self, member, t):
        estimate = self.total_pay(member, -member["service"], 0)
        past = member.get("past_pay", estimate)
        if t >= 0:
            return past + self.total_pay(member, 0, t)
        return self.total_pay(member, -member["service"], t) * past / estimate

    def credit(self, member, name, year):
        return self.names(member, year + 0.5).evaluate(self.balances[name].get("credit", 0))

    def balance(self, member, name, start, t, earned_to):
        """Returns a balance at an exit at t: the opening amount and credits to `earned_to`, with growth."""
        rules = self.balances[name]
        growth, columns = rules.get("growth", 0), Names(FUNCTIONS | {"optional": member.get}, member.get)
        opening = columns.evaluate(rules.get("opening", 0)) if start >= 0 else 0
        return opening * self.grown(growth, 0, t) + sum(
            self.credit(member, name, year) * min(earned_to - year, 1) * self.grown(growth, year + 0.5, t)
            for year in range(min(start, 0), math.ceil(earned_to))
        )

    def married(self, member, t, ends_year):
        if "spouse_age" in member or "married" in member:
            return member.get("married", 1)
        closes_year_of_age = ends_year and member["age"] + t < self.retirement_age(member)
        return self.q("married", member, math.floor(t) - closes_year_of_age)

    def names(self, member, t=0, earned_to=None, paid_at=None, start=0, ends_year=False, annuity=None):
        """Returns the formula names for an exit at t, with service up to `earned_to` and pay at `paid_at`."""
        earned_to, paid_at = (t if time is None else time for time in (earned_to, paid_at))
        service, served = (member.get("service", 0) + time for time in (earned_to, paid_at))
        year = self.year - 1 + math.ceil(paid_at)
        lazy = {
            "pay": lambda: self.pay_at_exit(member, paid_at),
            "final_pay": lambda: self.average_pay(member, paid_at, 1),
            "career_pay": lambda: self.career_pay(member, earned_to),
            "career_average_pay": lambda: (
                self.career_pay(member, paid_at) / served if served else names["pay"]
            ),
            "married": lambda: self.married(member, t, ends_year),
            "class_": lambda: member["class"],
        }

        def work_out(name):
            if name in self.plan.get("formulas", {}):
                return names.evaluate(self.plan["formulas"][name])
            if name in self.balances:
                return self.balance(member, name, start, t, earned_to)
            if name in self.assumed.get("indices", {}):
                return self.grown({"index": name}, 0, t)
            if name in self.settings.get("tables", {}):
                life = Life(member["sex"], self.classes(member), year, math.floor(service))
                spec, age = self.settings["tables"][name], math.floor(member["age"] + t)
                return Table(functools.partial(named_value, spec, life, age))
            return lazy[name]() if name in lazy else member[name]

        known = {
            "age": member["age"] + t,
            "years": paid_at,
            "service": service,
            "retirement_age": self.retirement_age(member),
            "average_pay": functools.partial(self.average_pay, member, paid_at),
            "year": lambda: year,
            "annuity": annuity,
            "discount": lambda years: self.v(t + years) / self.v(t),
            "optional": member.get,
        }
        names = Names(FUNCTIONS | known, work_out)
        return names
