"""The reference's interest, indices, survival and forms of benefit.

Times are years from the valuation date.
"""

import functools
import itertools
import math

import numpy as np

from tests.references.tables import Life, class_columns, rate

HORIZON = 140
FOR_LIFE = 125
TERMS = {
    "payments_per_year": 1,
    "payment_timing": "advance",
    "survivor_fraction": 0,
    "guarantee_years": 0,
    "pension_increase": 0,
    "death_grant": None,
    "deferred_survivor_fraction": 0,
    "deferred_increase": 0,
    "age_factor": None,
}
OTHER = {"M": "F", "F": "M"}
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Basis:
    """Interest, indices and survival. The valuation date must be the last day of a year."""

    def __init__(self, settings):
        self.settings, self.assumed, self.plan = settings, settings["assumptions"], settings["plan"]
        self.year = int(str(settings["valuation_date"])[:4]) + 1
        self.times = np.arange(-HORIZON, 2 * HORIZON)
        self.log_v = np.array([self.log_discount(t) for t in self.times])
        self.class_columns = sorted(class_columns(settings))
        self.survival, self.yearly_rate = functools.cache(self.survival), functools.cache(self.yearly_rate)

    def log_discount(self, t):
        interest = self.assumed["interest"]
        kind, rates = next(iter(interest.items())) if isinstance(interest, dict) else ("yearly", [interest])
        if t <= 0:
            return -t * math.log1p(rates[0])
        if kind == "spot":
            return -t * math.log1p(rates[min(t, len(rates)) - 1])
        return -sum(math.log1p(rates[min(year, len(rates) - 1)]) for year in range(t))

    def v(self, t):
        return np.exp(np.interp(t, self.times, self.log_v))

    def rises(self, rule, years):
        """Returns the increase over each valuation year that opens at these times.

        `rule` is a fixed rate or a link to an index.
        """
        if not isinstance(rule, dict):
            return np.full(np.shape(years), float(rule))
        index = self.assumed["indices"][rule["index"]]
        yearly = np.take(index["yearly"] if isinstance(index, dict) else [index], years, mode="clip")
        if isinstance(index, dict) and "last_year" in index:
            yearly = np.where(np.equal(years, -1), index["last_year"], yearly)
        limited = np.clip(rule.get("share", 1) * yearly, rule.get("least", -np.inf), rule.get("most", np.inf))
        return limited + rule.get("plus", 0)

    def grown(self, rule, since, until):
        """Returns what 1 grows to between two times. Within a year, the year's increase compounds evenly."""
        first, last = sorted((since, until))
        years = np.arange(math.floor(first), math.ceil(last))
        parts = np.minimum(years + 1, last) - np.maximum(years, first)
        growth = float(np.prod((1 + self.rises(rule, years)) ** parts))
        return growth if since <= until else 1 / growth

    def levels(self, rule, begin, years):
        """Returns the size, year by year, of a pension that is 1 at `begin` and rises on each anniversary."""
        return np.cumprod(np.r_[1, 1 + self.rises(rule, np.arange(begin, begin + years))])[:years]

    def classes(self, member):
        return tuple((column, member.get(column)) for column in self.class_columns)

    def yearly_rate(self, name, sex, classes, age, t):
        if age < 0:  # a young partner may not have been born when the member was hired
            return 0.0
        spec = self.assumed.get(name, self.assumed["mortality"] if name.endswith("mortality") else 0)
        table_rate = rate(spec, Life(sex, classes, self.year + t), age)
        return 1.0 if table_rate is None else min(table_rate, 1.0)

    def q(self, name, member, t):
        """Returns the member's rate for the year from t, from the named table by age."""
        return self.yearly_rate(name, member["sex"], self.classes(member), member["age"] + t, t)

    def survival(self, sex, age_today, start, table, until=0, before="mortality", classes=()):
        """Returns a function that gives the chance of living from `start` to any time.

        The table `before` applies up to the age `until`, and `table` applies from then on.
        """
        alive = [1.0]
        for t in range(start, start + HORIZON):
            name = before if age_today + t < until else table
            alive.append(
                alive[-1] and alive[-1] * (1 - self.yearly_rate(name, sex, classes, age_today + t, t))
            )
        return functools.partial(np.interp, xp=np.arange(start, start + HORIZON + 1), fp=np.array(alive))

    def alive(self, member, start, table, until=0):
        before = "deferred_mortality" if member.get("status") == "deferred" else "mortality"
        return self.survival(member["sex"], member["age"], start, table, until, before, self.classes(member))

    def retirement_age(self, member):
        return member.get("retirement_age", self.plan["retirement_age"])

    def stream_by_year(self, chance, begin, years, frequency, timing, v, factor=np.ones_like, certain=False):
        """Returns the present value of each year's instalments of an annuity of 1 a year from `begin`.

        `chance` and `factor` are functions of time. Each instalment is multiplied by both.
        """
        starts = np.arange(begin, begin + years)[:, None]
        if self.assumed.get("annuity_method") == "woolhouse" and not certain:
            step = 0 if frequency == "continuous" else 1 / frequency
            first, last = (v(t) * chance(t) for t in (starts, starts + 1))
            in_advance = factor(starts) * (first - (1 - step) / 2 * (first - last))
            moved = step * (factor(starts + 1) * last - factor(starts) * first)
            return (in_advance + moved * (timing == "arrears")).sum(axis=1)
        if frequency == "continuous":
            t, size = starts + (GAUSS_POINTS + 1) / 2, GAUSS_WEIGHTS / 2
        else:
            t, size = starts + (np.arange(frequency) + (timing == "arrears")) / frequency, 1 / frequency
        return (size * v(t) * chance(t) * factor(t)).sum(axis=1)

    def stream(self, chance, begin, years, frequency, timing="advance"):
        return float(self.stream_by_year(chance, begin, years, frequency, timing, self.v).sum())


class Forms(Basis):
    """Values what a benefit pays after an exit. Any formulas among its terms must already be evaluated."""

    def __init__(self, settings, assumed_basis=None):
        """Under a conversion basis, `assumed_basis` still gives the chance that there is a spouse."""
        super().__init__(settings)
        self.assumed_basis, self.factors = assumed_basis or self, {}
        self.for_conversion = functools.cache(self.for_conversion)

    def for_conversion(self, name):
        without_tables = {
            key: assumed for key, assumed in self.assumed.items() if not key.endswith("_mortality")
        }
        return Forms(self.settings | {"assumptions": without_tables | self.plan["bases"][name]}, self)

    def age_factor(self, terms, payee):
        """Returns a function of time that gives the factor for the payee's whole age.

        After the end of the table, its last factor holds.
        """
        table, life = terms["age_factor"], Life(payee["sex"], self.classes(payee))
        if table is None:
            return np.ones_like
        key = repr(table), life
        if key not in self.factors:
            factors = (rate(table, life, age) for age in range(HORIZON))
            self.factors[key] = np.array(
                list(itertools.takewhile(lambda factor: factor is not None, factors))
            )
        return lambda t: self.factors[key].take(np.floor(payee["age"] + t).astype(int), mode="clip")

    def waiting(self, member, cause, t):
        """Returns the survival, from t, of a leaver who is waiting for a deferred pension."""
        return self.alive(member, t, "disabled_mortality" if cause == "disability" else "deferred_mortality")

    def pension_table(self, member):
        tables = {"disabled": "disabled_mortality", "survivor": "spouse_mortality", "child": "mortality"}
        return tables.get(member["status"], "pensioner_mortality")

    def spouse_of(self, member):
        gap = self.assumed.get("spouse_age_gap", 3)
        age = member.get("spouse_age", member["age"] + (gap if member["sex"] == "F" else -gap))
        return member | {"sex": member.get("spouse_sex", OTHER[member["sex"]]), "age": age}

    def has_spouse(self, member, start, t):
        """Returns the chance of a living spouse at t, given the member's marital status at `start`."""
        alive = self.alive(self.spouse_of(member), start, "spouse_mortality")
        if "spouse_age" in member or member.get("married") == 1:
            return alive(t)
        if member.get("married") != 0:
            return self.q("married", member, t)
        chance, single = 0.0, 1.0
        for year in range(start, t):
            weds = single * self.q("marriage_rate", member, year)
            chance, single = chance + weds * alive(t) / alive(year + 0.5), single - weds
        return chance

    def spouse(self, member, start, t):
        """Returns the chance that there is a spouse at t, and that spouse's survival from t."""
        alive = self.alive(self.spouse_of(member), t, "spouse_mortality")
        return self.assumed_basis.has_spouse(member, start, t), alive

    def payments(self, member, others, terms, cause, start, t, v):
        """Returns the expected payments of a pension of 1 a year and of a death grant of 1, discounted by v.

        Both are by year from the whole time t. `others` holds the survival functions of the partners on whose
        joint status the pension is paid.
        """
        kind, age = terms["form"], member["age"]
        table = "disabled_mortality" if cause == "disability" else self.pension_table(member)
        begin = max(t, terms["start_age"] - age) if kind == "deferred_pension" else t
        member_alive = self.alive(member, begin, table)
        is_bereaved = kind == "spouse_pension" or member["status"] in ("survivor", "child")
        fraction = 0 if is_bereaved else terms["survivor_fraction"]
        wed, spouse = (
            self.spouse(member, start, begin) if kind == "spouse_pension" or fraction else (0, member_alive)
        )

        def paid(time):
            if kind == "spouse_pension":
                return wed * spouse(time)
            status = member_alive(time) * math.prod(other(time) for other in others)
            if self.plan.get("joint_status") == "last_survivor":
                status = 1 - (1 - member_alive(time)) * math.prod(1 - other(time) for other in others)
            return status

        def widowed(time):
            return fraction * wed * spouse(time) * (1 - member_alive(time))

        payee = self.spouse_of(member) if kind == "spouse_pension" else member
        to_stop = terms.get("until_age", math.inf) - payee["age"] - begin
        years = max(min(terms.get("term_years", FOR_LIFE), to_stop), 0)
        guarantee, factor = min(terms["guarantee_years"], years), self.age_factor(terms, payee)
        when = terms["payments_per_year"], terms["payment_timing"], v
        certain = paid(begin) * self.stream_by_year(np.ones_like, begin, guarantee, *when, factor, True)
        after_guarantee = begin + guarantee, years - guarantee, *when
        later = self.stream_by_year(paid, *after_guarantee, factor)
        if fraction:
            later += self.stream_by_year(
                widowed, *after_guarantee, self.age_factor(terms, self.spouse_of(member))
            )
        pension, grant = np.zeros((2, 2 * HORIZON))
        drawn, waits = np.arange(begin, begin + years), self.waiting(member, cause, t)(begin)
        size = self.grown(terms["deferred_increase"], t, begin)
        size = size * self.levels(terms["pension_increase"], begin, years)
        pension[drawn - t] = waits * size * np.concatenate([certain, later])
        if terms["death_grant"] and not is_bereaved:
            size = size if "pension" in terms["death_grant"] else 1
            grant[drawn - t] = waits * (member_alive(drawn) - member_alive(drawn + 1)) * v(drawn + 0.5) * size
        return pension, grant

    def death_while_waiting(self, member, terms, cause, t, spouse_pension):
        """Returns today's value of the spouse's pension if the member dies before a deferred pension starts.

        The deferred pension is 1 a year when it is granted, at t.
        """
        if terms["form"] != "deferred_pension" or not terms["deferred_survivor_fraction"]:
            return 0.0
        waiting = self.waiting(member, cause, t)
        return terms["deferred_survivor_fraction"] * sum(
            (waiting(year) - waiting(year + 1))
            * self.v(year + 0.5)
            * self.grown(terms["deferred_increase"], t, year + 0.5)
            * (spouse_pension(year) + spouse_pension(year + 1))
            / 2
            for year in range(t, terms["start_age"] - member["age"])
        )

    def form(self, member, others, cause, start):
        """Returns a function that values a pension of 1 a year and a death grant of 1 at an exit.

        The function takes the terms and the exit's time. In mid-year it gives the mean of two birthdays.
        """
        known = {}

        def spouse_pension(terms, t):
            for_life = {name: terms[name] for name in TERMS} | {"guarantee_years": 0, "death_grant": None}
            return on_birthday(for_life | {"form": "spouse_pension"}, t)[0]

        def on_birthday(terms, t):
            key = repr(terms), t
            if key not in known:
                pension, grant = self.payments(member, others, terms, cause, start, t, self.v)
                to_spouse = functools.partial(spouse_pension, terms)
                share = self.death_while_waiting(member, terms, cause, t, to_spouse)
                known[key] = np.array([pension.sum() + share, grant.sum()]) / self.v(t)
            return known[key]

        def value(terms, t):
            if terms["form"] == "lump_sum":
                return 1.0, 0.0
            return (on_birthday(terms, math.floor(t)) + on_birthday(terms, math.ceil(t))) / 2

        return value
