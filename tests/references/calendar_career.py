"""An active member's career, day by day up to retirement: pay, exits, balances and formula names."""

from typing import NamedTuple

import numpy as np

from tests.references.calendar_basis import (
    YEAR,
    anniversaries,
    columns_of,
    evaluate,
    is_select,
    lookup,
    names_in,
    of_sex,
    rates,
    select_rates,
    whole_years,
)
from tests.references.calendar_pensions import Pensions

CAUSES = ("death", "withdrawal", "disability", "retirement")
# For this many days from the start of a career, the value of a pension is worked out each week.
FIRST_DAYS = 60


class Exits(NamedTuple):
    """The possible exits by one cause: the day of each exit, and the chance that the member leaves then."""

    cause: str
    days: np.ndarray
    chance: np.ndarray
    pension_days: np.ndarray  # the exits within a month share the value of a pension from its middle
    in_mid_year: bool = False


def compete(leaving):
    """Returns the dependent rate of each cause of exit, from the independent rates in `leaving`.

    Each cause alone is spread evenly over the period. Simpson's rule is exact for up to four causes.
    """
    return {
        cause: independent_rate
        * sum(
            weight * np.prod([1 - s * q for other, q in leaving.items() if other != cause], axis=0)
            for s, weight in ((0, 1 / 6), (0.5, 4 / 6), (1, 1 / 6))
        )
        for cause, independent_rate in leaving.items()
    }


def balances_of(plan):
    """Returns the rules of each of the plan's balances. The member's contributions are one of them."""
    contributions = {
        "opening": "optional(contributions, 0)",
        "credit": plan.get("member_contribution", 0),
        "growth": plan.get("refund_interest", 0),
    }
    return {"contributions": contributions} | plan.get("balances", {})


class Pay:
    """One member's past and future pay, as a yearly rate that changes once a year."""

    def __init__(self, basis, member):
        assumed, sex = basis.assumed, member["sex"]
        born, self.hired = basis.day(member["birth_date"]), basis.day(member["hire_date"])
        self.is_dated, self.past_pay = "pay_rises_on" in assumed, member.get("past_pay")
        rise_day = basis.each_year_on(assumed["pay_rises_on"]) if self.is_dated else born
        # Each rate holds from one of these days to the next.
        self.days = anniversaries(rise_day, self.hired - 12 * YEAR, born + 80 * YEAR)
        age, service = whole_years(self.days[:-1] - born), whole_years(self.days[:-1] - self.hired)
        growth, scale = assumed.get("salary_growth", 0), assumed.get("salary_scale", 1)
        if isinstance(growth, dict) and "yearly" in growth:
            rise = lookup(np.cumsum(self.days[1:] > 0), dict(enumerate(growth["yearly"], 1)))
        elif isinstance(growth, dict) and "index" in growth:
            rise = basis.rise(growth | {"plus": 0}, self.days[1:]) + rates(
                growth.get("plus", 0), sex, age, service
            )
        else:
            rise = rates(growth, sex, age, service)
        self.rates = np.cumprod([1, *((1 + rise) * rates(scale, sex, age + 1) / rates(scale, sex, age))])
        self.rates *= member["salary"] / (self.rate(0) if self.is_dated else self.between(0, YEAR))

    def rate(self, days):
        return self.rates[whole_years(days - self.days[0])]

    def between(self, first, last):
        """Returns the total pay between two days."""
        so_far = np.cumsum([0, *self.rates[:-1]])
        return np.interp(last, self.days, so_far) - np.interp(first, self.days, so_far)

    def average(self, days, years):
        """Returns the average yearly pay over the `years` that end on each of these days."""
        first = np.maximum(days - years * YEAR, self.hired if self.is_dated else -np.inf)
        return self.per_year(self.between(first, days), first, days)

    def per_year(self, total, first, last):
        return np.where(last > first, total * YEAR / np.maximum(last - first, 1e-9), self.rate(last))

    def since_hire(self, days):
        """Returns the total pay from hire to these days, using the census's `past_pay` if there is one."""
        past = self.between(self.hired, np.minimum(days, 0))
        if self.past_pay is not None and self.hired < 0:
            past = past * self.past_pay / self.between(self.hired, 0)
        return past + self.between(0, np.maximum(days, 0))


class Career:
    """The pay, exits and balances of a member who is in service on the day `start`."""

    def __init__(self, basis, tables, member, partner, start):
        self.basis, self.tables, self.member, self.start = basis, tables, member, start
        self.born, self.hired = basis.day(member["birth_date"]), basis.day(member["hire_date"])
        self.retires = max(basis.retirement(member)[1], start)
        self.pay, self.pensions = Pay(basis, member), Pensions(basis, member, partner, start)
        timing = basis.assumed.get("exit_timing", "mid_year")
        self.timing = {
            cause: timing.get(cause, "mid_year") if isinstance(timing, dict) else timing for cause in CAUSES
        }
        self.balances = balances_of(basis.plan)
        self.lay_out_steps()
        self.year_of_step = np.searchsorted(self.birthdays, self.middles) - 1
        self.walk()
        self.credits = {
            name: self.formula(rules.get("credit", 0), self.middles, True) * np.diff(self.edges) / YEAR
            for name, rules in self.balances.items()
        }

    def cut_at(self, *yearly_days, also=()):
        """Returns the sorted days that divide the career.

        They are its two ends, the anniversaries of `yearly_days`, and the days in `also`.
        """
        days = np.concatenate([also, *(anniversaries(day, self.start, self.retires) for day in yearly_days)])
        return np.unique(np.clip([self.start, *days, self.retires], self.start, self.retires))

    def lay_out_steps(self):
        """Divides the career into steps of at most a day, grouped into periods of at most a month."""
        self.birthdays = self.cut_at(self.born)
        # The value of a pension jumps where an instalment passes a birthday or a day of increase.
        jumps = list(self.basis.months_on(self.born, np.arange(12)))
        if "pension_increase_on" in self.basis.plan:
            rise_day = self.basis.each_year_on(self.basis.plan["pension_increase_on"])
            jumps += list(self.basis.months_on(rise_day, np.arange(0, 12, 3)))
        if any("age_factor" in terms for terms in (self.basis.plan, *self.basis.plan["benefits"])):
            jumps += list(self.basis.months_on(self.pensions.spouse.born, np.arange(12)))
        months = self.cut_at(self.hired, *jumps, also=self.start + np.arange(0, FIRST_DAYS, 7))
        self.edges = self.cut_at(0, also=np.r_[months, np.arange(self.born, self.retires)])
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        self.month_middles = ((months[1:] + months[:-1]) / 2)[np.searchsorted(months, self.middles) - 1]

    def step_rate(self, cause):
        """Returns the independent rate of one cause in each step, as if it were the only cause."""
        q, year_opens = self.yearly_rate(cause)
        return q * np.diff(self.edges) / (YEAR - q * (self.edges[:-1] - year_opens))

    def yearly_rate(self, cause):
        """Returns the yearly rate of one cause in each step, and the day on which that rate's year begins."""
        sex, timing = self.member["sex"], self.timing[cause]
        age, service = whole_years(self.middles - self.born), whole_years(self.middles - self.hired)
        table = of_sex(self.basis.assumed.get(cause, 0), sex)
        keys = table if isinstance(table, dict) else {}
        by_service, year = "by_service" in keys or is_select(table), self.year_of_step
        if cause == "death":
            q = self.basis.mortality("mortality", sex, self.born)[age]
        elif "formula" in keys:
            read_on = self.birthdays[year + 1] if timing == "end" else self.middles
            q = self.formula(table["formula"], read_on, timing == "mid_year")
            names = names_in(table["formula"], self.basis.plan.get("formulas", {}))
            by_service = "service" in names and "age" not in names
        elif is_select(table):
            q = select_rates(table, age, service, whole_years(self.hired - self.born))
        else:
            q = rates(table, sex, age, service)
        first, last = np.searchsorted(year, year), np.searchsorted(year, year, side="right") - 1
        if timing == "start" and cause == "retirement":
            q = q[first]
        elif timing != "mid_year":
            q = q * (q[first if timing == "start" else last] > 0)
        return q, self.hired + YEAR * service if by_service else self.born + YEAR * age

    def by_service_table(self):
        """Returns the service table's exit rates for three moments.

        These are the start of each year of age, each step within it, and its end. Each rate is the share of
        those then in service who leave by that cause.
        """
        table, ages = columns_of(self.basis.assumed["service_table"]), (self.birthdays - self.born) / YEAR
        row, lengths = np.searchsorted(table["age"], np.floor(ages[:-1] + 1e-9)), np.diff(ages)
        left, year = np.interp(ages[:-1], table["age"], table["l"]), self.year_of_step
        moments = []
        for timing in ("start", "mid_year", "end"):
            exits = {cause: table[cause][row] for cause in CAUSES if self.timing[cause] == timing}
            in_all = sum(exits.values(), np.zeros(len(row)))
            if timing == "mid_year":
                there = left[year] - in_all[year] * (self.edges[:-1] - self.birthdays[year]) / YEAR
                moments.append({c: d[year] * np.diff(self.edges) / YEAR / there for c, d in exits.items()})
            else:
                moments.append({cause: d * lengths / left for cause, d in exits.items()})
            left = left - in_all * lengths
        return moments

    def walk(self):
        """Works out the chance of being in service at each step, and the chance of every exit."""
        year_of_step, years = self.year_of_step, len(self.birthdays) - 1
        moments = {"start": {}, "mid_year": {}, "end": {}}
        for cause, timing in self.timing.items():
            q = self.step_rate(cause)
            over_the_year = -np.expm1(np.bincount(year_of_step, np.log1p(-q), years))
            moments[timing][cause] = q if timing == "mid_year" else over_the_year
        at_start, in_steps, at_end = (compete(leaving) for leaving in moments.values())
        if "service_table" in self.basis.assumed:
            at_start, in_steps, at_end = self.by_service_table()
        stays_start, stays_step, stays_end = (
            1 - sum(leaving.values(), np.zeros(size))
            for leaving, size in ((at_start, years), (in_steps, len(self.middles)), (at_end, years))
        )
        stays_mid_year = np.exp(np.bincount(year_of_step, np.log(stays_step), years))
        self.on_birthdays = np.cumprod([1, *(stays_start * stays_mid_year * stays_end)])
        on_dates = (np.cumprod(stays_start) * np.cumprod([1, *stays_end])[:-1])[year_of_step]
        self.opening = on_dates * np.cumprod([1, *stays_step])[:-1]
        self.closing = self.opening * stays_step

        opens, closes, last = self.birthdays[:-1], self.birthdays[1:], np.array([float(self.retires)])
        before_end = self.on_birthdays[:-1] * stays_start * stays_mid_year
        self.exits = [
            *(Exits(cause, opens, self.on_birthdays[:-1] * q, opens) for cause, q in at_start.items()),
            *(
                Exits(c, self.middles, self.opening * q, self.month_middles, True)
                for c, q in in_steps.items()
            ),
            *(Exits(cause, closes, before_end * q, closes) for cause, q in at_end.items()),
            Exits("retirement", last, self.on_birthdays[-1:], last),
        ]

    def awards(self, at_service):
        """Returns the days on which service awards fall due, with the chance of being in service on each."""
        days = self.hired + YEAR * np.array(at_service, float)
        days = days[(days > self.start) & (days <= self.retires)]
        return Exits("service", days, self.closing[np.searchsorted(self.edges, days) - 1], days)

    def annuities(self, frequency):
        """Returns the annuities while in service, ä (level) and ˢä (of pay), then each one's first year."""
        days = (
            np.arange(np.ceil((self.retires - self.start) * frequency / YEAR)) * YEAR / frequency + self.start
        )
        ends = np.minimum(days + YEAR / frequency, self.retires)
        if set(self.timing.values()) == {"mid_year"}:
            paying = np.interp(days, self.edges, [1, *self.closing])
        else:
            paying = np.interp(days, self.birthdays, self.on_birthdays)
        if self.pensions.partner and self.basis.plan.get("joint_status") != "last_survivor":
            paying = paying * self.pensions.partner.survives(self.start, days)
        paying = paying * self.basis.v(days) / self.basis.v(self.start)
        terms = paying * np.array([(ends - days) / YEAR, self.pay.between(days, ends)])
        return *terms.sum(axis=1), *terms[:, :frequency].sum(axis=1)

    def pv_contributions(self):
        paid_in = self.credits["contributions"]
        return (paid_in * self.basis.v(self.middles)) @ (self.opening + self.closing) / 2

    def balance(self, name, credited_to, exits):
        """Returns a balance at each exit: the opening amount and credits to `credited_to`, with growth."""
        rules = self.balances[name]
        growth = rules.get("growth", 0)
        opening = evaluate(rules.get("opening", 0), self.member.__getitem__) * (self.start == 0)
        so_far = np.cumsum([opening, *(self.credits[name] * self.basis.grown(growth, self.middles, 0))])
        return np.interp(credited_to, self.edges, so_far) * self.basis.grown(growth, 0, exits)

    def formula(self, formula, days, in_mid_year, earned_to=None, paid_on=None, annuity=None):
        """Returns the value of a formula for exits on `days`.

        Service is counted up to `earned_to`. Pay and the calendar year are those of `paid_on`. Both default
        to the day of the exit.
        """
        earned_to, paid_on = (days if day is None else day for day in (earned_to, paid_on))
        pay, married, plan = self.pay, self.pensions.known_married, self.basis.plan
        at_rate_in_force = pay.is_dated | (in_mid_year & (paid_on == days))
        names = {
            "age": lambda: (days - self.born) / YEAR,
            "service": lambda: (earned_to - self.hired) / YEAR,
            "years": lambda: paid_on / YEAR,
            "pay": lambda: np.where(at_rate_in_force, pay.rate(paid_on), pay.average(paid_on, 1)),
            "final_pay": lambda: pay.average(paid_on, 1),
            "average_pay": lambda: lambda years: pay.average(paid_on, years),
            "career_pay": lambda: pay.since_hire(earned_to),
            "career_average_pay": lambda: pay.per_year(pay.since_hire(paid_on), self.hired, paid_on),
            "married": lambda: self.pensions.share_married(days) if married is None else married,
            "retirement_age": lambda: self.basis.retirement(self.member)[0],
            "year": lambda: lambda: self.basis.calendar_year(paid_on),
            "annuity": lambda: annuity,
            "discount": lambda: lambda years: self.basis.v(days + YEAR * years) / self.basis.v(days),
        }

        def in_test(test):
            """Evaluates a test that reads `age` at the exit, even if service or pay is taken earlier."""
            is_earned = earned_to is not days or paid_on is not days
            if is_earned and "age" in names_in(test, plan.get("formulas", {})):
                return self.formula(test, days, in_mid_year, annuity=annuity)
            return None

        def read(name):
            if name in plan.get("formulas", {}):
                return evaluate(plan["formulas"][name], read, in_test)
            if name in self.balances:
                return self.balance(name, earned_to, days)
            if name in self.basis.assumed.get("indices", {}):
                return self.basis.index(name, days)
            if name not in self.tables:
                return names[name]() if name in names else self.member[name]
            table = self.tables[name]
            if "by_year" not in table:
                return rates(table, self.member["sex"], whole_years(days - self.born), read("service"))
            year = self.basis.calendar_year(paid_on)
            beyond = np.maximum(year - max(map(int, table["by_year"])), 0)
            return lookup(year, table["by_year"]) * (1 + table.get("growth", 0)) ** beyond

        return evaluate(formula, read, in_test) + np.zeros(len(days))
