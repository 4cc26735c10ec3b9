"""The reference's interest, survival and forms of benefit. Times are years from the valuation date."""

import functools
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
}
OTHER = {"M": "F", "F": "M"}
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Basis:
    """Interest and the chances of living. The valuation date must be the last day of a year."""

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

    def classes(self, member):
        return tuple((column, member.get(column)) for column in self.class_columns)

    def yearly_rate(self, name, sex, classes, age, t):
        if age < 0:  # a young partner, when the member was hired
            return 0.0
        spec = self.assumed.get(name, self.assumed["mortality"] if name.endswith("mortality") else 0)
        found = rate(spec, Life(sex, classes, self.year + t), age)
        return 1.0 if found is None else min(found, 1.0)

    def q(self, name, member, t):
        """The member's rate for the year from t, in a table by age."""
        return self.yearly_rate(name, member["sex"], self.classes(member), member["age"] + t, t)

    def survival(self, sex, age_today, start, table, until=0, before="mortality", classes=()):
        """The chance of living from `start` to any time. `before` applies up to the age `until`."""
        alive = [1.0]
        for t in range(start, start + HORIZON):
            name = before if age_today + t < until else table
            alive.append(
                alive[-1] and alive[-1] * (1 - self.yearly_rate(name, sex, classes, age_today + t, t))
            )
        return functools.partial(np.interp, xp=np.arange(start, start + HORIZON + 1), fp=np.array(alive))

    def alive(self, member, start, table, until=0):
        return self.survival(member["sex"], member["age"], start, table, until, classes=self.classes(member))

    def retirement_age(self, member):
        return member.get("retirement_age", self.plan["retirement_age"])

    def stream_by_year(self, chance, begin, years, frequency, timing, growth, v, certain=False):
        """Each year's part of 1 a year from `begin`, each payment made with `chance` of its time."""
        starts = np.arange(begin, begin + years)[:, None]
        size = growth ** (starts - begin)
        if self.assumed.get("annuity_method") == "woolhouse" and not certain:
            step = 0 if frequency == "continuous" else 1 / frequency
            less = (1 + step) / 2 if timing == "arrears" else (1 - step) / 2
            first, last = (v(t) * chance(t) for t in (starts, starts + 1))
            return (size * (first - less * (first - last))).sum(axis=1)
        if frequency == "continuous":
            t, size = starts + (GAUSS_POINTS + 1) / 2, size * GAUSS_WEIGHTS / 2
        else:
            t, size = starts + (np.arange(frequency) + (timing == "arrears")) / frequency, size / frequency
        return (size * v(t) * chance(t)).sum(axis=1)

    def stream(self, chance, begin, years, frequency, timing="advance", growth=1.0):
        return float(self.stream_by_year(chance, begin, years, frequency, timing, growth, self.v).sum())


class Forms(Basis):
    """What a benefit pays after an exit, once the formulas among its terms have been worked out."""

    def pension_table(self, member):
        tables = {"disabled": "disabled_mortality", "survivor": "spouse_mortality", "child": "mortality"}
        return tables.get(member["status"], "pensioner_mortality")

    def spouse_age(self, member):
        gap = self.assumed.get("spouse_age_gap", 3)
        return member.get("spouse_age", member["age"] + (gap if member["sex"] == "F" else -gap))

    def spouse(self, member, start, t):
        """The chance that there is a spouse at t, and that spouse's survival from t."""
        spouse = member | {"sex": member.get("spouse_sex", OTHER[member["sex"]])}
        spouse["age"] = self.spouse_age(member)
        alive = self.alive(spouse, start, "spouse_mortality")
        if "spouse_age" in member or member.get("married") == 1:
            chance = alive(t)
        elif member.get("married") == 0:
            chance, single = 0.0, 1.0
            for year in range(start, t):
                weds = single * self.q("marriage_rate", member, year)
                chance, single = chance + weds * alive(t) / alive(year + 0.5), single - weds
        else:
            chance = self.q("married", member, t)
        return chance, self.alive(spouse, t, "spouse_mortality")

    def payments(self, member, others, terms, cause, start, t, v):
        """By year from the whole time t, discounted by v: a pension of 1, and a death grant of 1.

        `others` are the survival of the partners on whose status the pension is paid.
        """
        kind, age = terms["form"], member["age"]
        table = "disabled_mortality" if cause == "disability" else self.pension_table(member)
        waiting = self.alive(member, t, table if cause == "disability" else "mortality")
        begin = max(t, terms["start_age"] - age) if kind == "deferred_pension" else t
        own = self.alive(member, begin, table)
        is_bereaved = kind == "spouse_pension" or member["status"] in ("survivor", "child")
        fraction = 0 if is_bereaved else terms["survivor_fraction"]
        wed, spouse = self.spouse(member, start, begin) if kind == "spouse_pension" or fraction else (0, own)

        def paid(time):
            if kind == "spouse_pension":
                return wed * spouse(time)
            status = own(time) * math.prod(other(time) for other in others)
            if self.plan.get("joint_status") == "last_survivor":
                status = 1 - (1 - own(time)) * math.prod(1 - other(time) for other in others)
            return status + fraction * wed * spouse(time) * (1 - own(time))

        first_age = begin + (self.spouse_age(member) if kind == "spouse_pension" else age)
        years = max(min(terms.get("term_years", FOR_LIFE), terms.get("until_age", math.inf) - first_age), 0)
        guarantee, growth = min(terms["guarantee_years"], years), 1 + terms["pension_increase"]
        when = terms["payments_per_year"], terms["payment_timing"], growth, v
        certain = paid(begin) * self.stream_by_year(np.ones_like, begin, guarantee, *when, certain=True)
        later = growth**guarantee * self.stream_by_year(paid, begin + guarantee, years - guarantee, *when)
        pension, grant = np.zeros((2, 2 * HORIZON))
        drawn = np.arange(begin, begin + years)
        pension[drawn - t] = waiting(begin) * np.concatenate([certain, later])
        if terms["death_grant"] and not is_bereaved:
            size = growth ** (drawn - begin) if "pension" in terms["death_grant"] else 1
            grant[drawn - t] = waiting(begin) * (own(drawn) - own(drawn + 1)) * v(drawn + 0.5) * size
        return pension, grant

    def death_while_waiting(self, member, terms, cause, t, spouse_pension):
        """The value today of the spouse's share of a deferred pension of 1 that was granted at t."""
        if terms["form"] != "deferred_pension" or not terms["deferred_survivor_fraction"]:
            return 0.0
        waiting = self.alive(member, t, "disabled_mortality" if cause == "disability" else "mortality")
        return terms["deferred_survivor_fraction"] * sum(
            (waiting(year) - waiting(year + 1))
            * self.v(year + 0.5)
            * (spouse_pension(year) + spouse_pension(year + 1))
            / 2
            for year in range(t, terms["start_age"] - member["age"])
        )

    def form(self, member, others, cause, start):
        """A function of the terms and an exit's time: the value then of a pension and a death grant of 1."""

        @functools.cache
        def spouse_pension(frequency, timing, increase, t):
            wed, spouse = self.spouse(member, start, t)
            return wed * self.stream(spouse, t, FOR_LIFE, frequency, timing, 1 + increase) / self.v(t)

        @functools.cache
        def on_birthday(items, t):
            terms = dict(items)
            pension, grant = self.payments(member, others, terms, cause, start, t, self.v)
            when = terms["payments_per_year"], terms["payment_timing"], terms["pension_increase"]
            share = self.death_while_waiting(
                member, terms, cause, t, functools.partial(spouse_pension, *when)
            )
            return np.array([pension.sum() + share, grant.sum()]) / self.v(t)

        def value(terms, t):
            if terms["form"] == "lump_sum":
                return 1.0, 0.0
            items = tuple(terms.items())
            return (on_birthday(items, math.floor(t)) + on_birthday(items, math.ceil(t))) / 2

        return value
