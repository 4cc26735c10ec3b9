"""A plain direct sum over exits and payments, for whole ages. It shares no code with the engine.

There are no commutation columns and no recursions here: every payment has its own chance and discount.
Times are years from the valuation date.
"""

import csv
import functools
import math
from pathlib import Path

import numpy as np

CAUSES = ("death", "withdrawal", "disability", "retirement")
HORIZON = 140
TERMS = {
    "payments_per_year": 1,
    "payment_timing": "advance",
    "survivor_fraction": 0,
    "guarantee_years": 0,
    "pension_increase": 0,
}
OTHER = {"M": "F", "F": "M"}


@functools.cache
def cells(source):
    """Rates by age, or by entry age and age."""
    if source.startswith("soa:"):
        from pymort import MortXML

        return MortXML.from_id(int(source[4:])).Tables[0].Values["vals"].to_dict()
    rows = list(csv.reader(Path(source).read_text().splitlines()))[1:]
    return {int(row[0]) if len(row) == 2 else (int(row[0]), int(row[1])): float(row[-1]) for row in rows}


@functools.cache
def service_table(source):
    rows = csv.DictReader(Path(source).read_text().splitlines())
    return {int(row["age"]): {cause: float(row[cause]) / float(row["l"]) for cause in CAUSES} for row in rows}


def lookup(key, table):
    return table[max(start for start in table if start <= key)]


def rate(spec, sex, age, year=0, hired=0):
    """None after the table's last age."""
    if isinstance(spec, int | float):
        return spec
    if isinstance(spec, str):
        table = cells(spec)
        if isinstance(next(iter(table)), tuple):
            return table[max(entry for entry, _ in table if entry <= hired), age]
        return table.get(age)
    if "male" in spec:
        return rate(spec["male" if sex == "M" else "female"], sex, age, year, hired)
    if "table" not in spec:
        ((kind, bands),) = spec.items()
        return lookup(age if kind == "by_age" else age - hired, {int(k): q for k, q in bands.items()})
    age -= spec.get("setback", 0)
    q = rate(spec["table"], sex, age, year, hired)
    if q is not None and "improvement" in spec:
        q *= (1 - rate(spec["improvement"], sex, age)) ** (spec.get("projected_to", year) - spec["base_year"])
    return None if q is None else q * spec.get("multiplier", 1)


class Reference:
    """The valuation date must be the last day of a year."""

    def __init__(self, settings):
        self.assumed, self.plan = settings["assumptions"], settings["plan"]
        self.funding = settings.get("funding", {})
        self.year = int(str(settings["valuation_date"])[:4]) + 1
        self.times = np.arange(-HORIZON, 2 * HORIZON)
        self.log_v = np.array([self.log_discount(t) for t in self.times])
        self.survival = functools.cache(self.survival)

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

    def q(self, name, sex, age, t, hired=0):
        if age < 0:  # a young partner, when the member was hired
            return 0.0
        mortality = name.endswith("mortality")
        spec = self.assumed.get(name, self.assumed["mortality"] if mortality else 0)
        found = rate(spec, sex, age, self.year + t, hired)
        return 1.0 if found is None else min(found, 1.0)

    def survival(self, sex, age_today, start, table, until=0, before="mortality"):
        """The chance of living from `start` to any time. `before` applies up to the age `until`."""
        alive = [1.0]
        for t in range(start, start + HORIZON):
            name = before if age_today + t < until else table
            alive.append(alive[-1] and alive[-1] * (1 - self.q(name, sex, age_today + t, t)))
        return lambda t: np.interp(t, np.arange(start, start + HORIZON + 1), alive)

    def retirement_age(self, member):
        return member.get("retirement_age", self.plan["retirement_age"])

    def pension_table(self, member):
        tables = {"disabled": "disabled_mortality", "survivor": "spouse_mortality"}
        return tables.get(member["status"], "pensioner_mortality")

    def partner_survival(self, partner, start):
        until = self.retirement_age(partner) if partner["status"] in ("active", "deferred") else 0
        return self.survival(partner["sex"], partner["age"], start, self.pension_table(partner), until)

    def stream(self, chance, begin, years, frequency, timing="advance", growth=1.0, certain=False):
        """The value today of 1 a year from `begin`, each payment made with `chance` of its time."""
        starts = np.arange(begin, begin + years)[:, None]
        size = growth ** (starts - begin)
        if self.assumed.get("annuity_method") == "woolhouse" and not certain:
            step = 0 if frequency == "continuous" else 1 / frequency
            less = (1 + step) / 2 if timing == "arrears" else (1 - step) / 2
            first, last = (self.v(t) * chance(t) for t in (starts, starts + 1))
            return float((size * (first - less * (first - last))).sum())
        if frequency == "continuous":
            points, weights = np.polynomial.legendre.leggauss(8)
            t, size = starts + (points + 1) / 2, size * weights / 2
        else:
            t, size = starts + (np.arange(frequency) + (timing == "arrears")) / frequency, size / frequency
        return float((size * self.v(t) * chance(t)).sum())

    def spouse(self, member, start, t):
        """The chance that there is a spouse at t, and that spouse's survival from t."""
        gap = self.assumed.get("spouse_age_gap", 3)
        sex = member.get("spouse_sex", OTHER[member["sex"]])
        age = member.get("spouse_age", member["age"] + (gap if member["sex"] == "F" else -gap))
        alive = self.survival(sex, age, start, "spouse_mortality")
        if "spouse_age" in member or member.get("married") == 1:
            chance = alive(t)
        elif member.get("married") == 0:
            chance, single = 0.0, 1.0
            for year in range(start, t):
                weds = single * self.q("marriage_rate", member["sex"], member["age"] + year, year)
                chance, single = chance + weds * alive(t) / alive(year + 0.5), single - weds
        else:
            chance = self.q("married", member["sex"], member["age"] + t, t)
        return chance, self.survival(sex, age, t, "spouse_mortality")

    def form(self, member, partners, benefit, cause, start, t):
        """The value at the whole time t of 1 in the benefit's form, for a valuation at `start`."""
        kind, sex, age = benefit.get("form", "pension"), member["sex"], member["age"]
        terms = {name: benefit.get(name, self.plan.get(name, default)) for name, default in TERMS.items()}
        terms |= {name: member[name] for name in TERMS if name in member}
        if kind == "lump_sum":
            return 1.0
        table = "disabled_mortality" if cause == "disability" else self.pension_table(member)
        begin, waits = t, 1.0
        if kind == "deferred_pension":
            begin = max(t, self.retirement_age(member) - age)
            waits = self.survival(sex, age, t, table if cause == "disability" else "mortality")(begin)
        own = self.survival(sex, age, begin, table)
        is_joint = member["status"] != "active" or (cause == "retirement" and kind == "pension")
        others = [self.partner_survival(partner, start) for partner in partners if is_joint]
        needs_spouse = kind == "spouse_pension" or (
            terms["survivor_fraction"] and member["status"] != "survivor"
        )
        wed, spouse = self.spouse(member, start, begin) if needs_spouse else (0.0, own)
        any_alive = self.plan.get("joint_status") == "last_survivor"

        def paid(time):
            if kind == "spouse_pension":
                return wed * spouse(time)
            status = own(time) * math.prod(other(time) for other in others)
            if any_alive:
                status = 1 - (1 - own(time)) * math.prod(1 - other(time) for other in others)
            return status + terms["survivor_fraction"] * wed * spouse(time) * (1 - own(time))

        guarantee, growth = terms["guarantee_years"], 1 + terms["pension_increase"]
        when = terms["payments_per_year"], terms["payment_timing"], growth
        certain = paid(begin) * self.stream(np.ones_like, begin, guarantee, *when, certain=True)
        later = growth**guarantee * self.stream(paid, begin + guarantee, 110, *when)
        return waits * (certain + later) / self.v(t)

    def pay(self, member, age):
        scale = self.assumed.get("salary_scale", 1)
        merit = rate(scale, member["sex"], age) / rate(scale, member["sex"], member["age"])
        return member["salary"] * (1 + self.assumed.get("salary_growth", 0)) ** (age - member["age"]) * merit

    def total_pay(self, member, first, last):
        years = range(math.floor(first), math.ceil(last))
        return sum(self.pay(member, age) * (min(age + 1, last) - max(age, first)) for age in years)

    def names(self, member, t, earned_to, paid_at):
        """The formula names at an exit at t, on the service to `earned_to` and the pay at `paid_at`."""
        age, hired = member["age"], member["age"] - member["service"]

        def career_pay(time):
            estimate = self.total_pay(member, hired, age)
            scale = member.get("past_pay", estimate) / estimate if estimate else 1
            past = (
                member.get("past_pay", estimate)
                if time >= 0
                else self.total_pay(member, hired, age + time) * scale
            )
            return past + (self.total_pay(member, age, age + time) if time > 0 else 0)

        def average_pay(years):
            return self.total_pay(member, age + paid_at - years, age + paid_at) / years

        pay = self.pay(member, math.ceil(age + paid_at) - 1)
        served = member["service"] + paid_at
        known = 1 if "spouse_age" in member else member.get("married")
        year = math.floor(t) - (
            self.assumed.get("exit_timing") == "end" and age + t < self.retirement_age(member)
        )
        return member | {
            "age": age + t,
            "years": paid_at,
            "service": member["service"] + earned_to,
            "pay": pay,
            "final_pay": average_pay(1),
            "average_pay": average_pay,
            "career_pay": career_pay(earned_to),
            "career_average_pay": career_pay(paid_at) / served if served else pay,
            "married": self.q("married", member["sex"], age + year, year) if known is None else known,
            "retirement_age": self.retirement_age(member),
            "floor": math.floor,
            "lookup": lookup,
        }

    def evaluate(self, formula, names):
        for name, definition in self.plan.get("formulas", {}).items():
            names = names | {name: eval(definition, dict(names))}
        return eval(formula, dict(names))

    def contribution(self, member, year):
        names = self.names(member, year + 0.5, year + 0.5, year + 0.5)
        return self.evaluate(self.plan.get("member_contribution", "0"), names)

    def amount(self, member, formula, start, t, earned_to, paid_at):
        names = self.names(member, t, earned_to, paid_at)
        if "contributions" in formula:
            growth = 1 + self.plan.get("refund_interest", 0)
            names["contributions"] = member.get("contributions", 0) * growth**t * (start >= 0) + sum(
                self.contribution(member, year) * min(earned_to - year, 1) * growth ** (t - year - 0.5)
                for year in range(min(start, 0), math.ceil(earned_to))
            )
        return self.evaluate(formula, names)

    def service(self, member, start):
        """The chance of being in service each year, and each exit as (cause, year, moment, chance)."""
        moment = {"start": 0, "mid_year": 0.5, "end": 1}[self.assumed.get("exit_timing", "mid_year")]
        staying, exits, last = [1.0], [], max(self.retirement_age(member) - member["age"], start)
        for t in range(start, last):
            age, hired = member["age"] + t, member["age"] - member["service"]
            if "service_table" in self.assumed:
                leaving = service_table(self.assumed["service_table"])[age]
            else:
                q = {c: self.q(c.replace("death", "mortality"), member["sex"], age, t, hired) for c in CAUSES}
                # Simpson's rule is exact for a cubic.
                leaving = {
                    cause: q[cause]
                    * sum(
                        weight * math.prod(1 - s * q[other] for other in CAUSES if other != cause)
                        for s, weight in ((0, 1 / 6), (0.5, 4 / 6), (1, 1 / 6))
                    )
                    for cause in CAUSES
                }
            exits += [(cause, t, moment, staying[-1] * leaving[cause]) for cause in CAUSES if leaving[cause]]
            staying.append(staying[-1] * (1 - sum(leaving.values())))
        return staying, [*exits, ("retirement", last, 0, staying[-1])]

    def benefit(self, member, partners, benefit, start, splits):
        """pvfb at `start`, and what is earned by then and a year later under puc and tuc."""
        sums = dict.fromkeys(["pvfb", ("puc", 0), ("puc", 1), ("tuc", 0), ("tuc", 1)], 0.0)
        form = functools.cache(lambda cause, t: self.form(member, partners, benefit, cause, start, t))
        for cause, year, moment, chance in self.service(member, start)[1]:
            t = year + moment
            amount = functools.partial(self.amount, member, benefit["amount"], start, t)
            if cause not in benefit["on"] or not self.amount(
                member, benefit.get("eligible", "1"), start, t, t, t
            ):
                continue
            value = (form(cause, math.floor(t)) + form(cause, math.ceil(t))) / 2
            weight, whole = chance * self.v(t) / self.v(start) * value, amount(t, t)
            sums["pvfb"] += weight * whole
            for ahead in (0, 1) if splits else ():
                reached = min(start + ahead, t)
                period = min(member["service"] + t, benefit.get("attribution_years", math.inf))
                retires = member["age"] + year >= self.retirement_age(member)
                share = max(period - (t - reached), 0) / period if period else float(ahead or retires)
                by_formula = benefit.get("attribution") == "formula"
                sums["puc", ahead] += weight * (amount(reached, t) if by_formula else whole * share)
                sums["tuc", ahead] += weight * amount(reached, reached)
        return sums

    def annuities(self, member, partners, start):
        """ä and ˢä while in service."""
        staying = self.service(member, start)[0]
        others = [self.partner_survival(partner, start) for partner in partners]
        others = [] if self.plan.get("joint_status") == "last_survivor" else others

        def paying(t):
            return np.interp(t - start, range(len(staying)), staying) * math.prod(
                other(t) for other in others
            )

        years = range(start, start + len(staying) - 1)
        frequency = self.funding.get("payments_per_year", 1)
        pieces = [self.stream(paying, year, 1, frequency) / self.v(start) for year in years]
        pay = [self.pay(member, member["age"] + year) for year in years]
        return sum(pieces), float(np.dot(pieces, pay)), sum(pieces[:1])

    def payer(self, status):
        """The benefit whose terms a member who is not active is paid on."""
        own = {
            "deferred": [("deferred_pension", "withdrawal"), ("deferred_pension", None)],
            "disabled": [("pension", "disability"), ("deferred_pension", "disability")],
            "survivor": [("spouse_pension", None)],
        }
        for form, cause in [
            *own.get(status, []),
            ("pension", "retirement"),
            ("deferred_pension", "retirement"),
        ]:
            for benefit in self.plan["benefits"]:
                if benefit.get("form", "pension") == form and (cause is None or cause in benefit["on"]):
                    return dict(benefit)
        return {}

    def member(self, member, partners, start=0):
        """Everything but the pooled methods, per head, at `start` years from the valuation date."""
        if member["status"] != "active":
            form = self.payer(member["status"])
            form |= {"form": "deferred_pension" if member["status"] == "deferred" else "pension"}
            if member["status"] != "deferred" and "guarantee_years" not in member:
                planned = form.get("guarantee_years", self.plan.get("guarantee_years", 0))
                left = min(max(self.retirement_age(member) + planned - member["age"], 0), planned)
                member = member | {"guarantee_years": left * (member["status"] == "pensioner")}
            value = member["pension"] * self.form(member, partners, form, None, start, start)
            costs = dict.fromkeys(
                ["puc", "tuc", "ilp", "ean", "ean_amount", "individual_aggregate"], (0, value)
            )
            return {
                "pvfb": value,
                "costs": costs,
                "pay_annuity": 0,
                "pay": 0,
                "pv_contributions": 0,
                "benefits": {},
            }

        benefits = {b["name"]: self.benefit(member, partners, b, start, True) for b in self.plan["benefits"]}
        total = {key: sum(sums[key] for sums in benefits.values()) for key in next(iter(benefits.values()))}
        pvfb, (level, by_pay, first_year) = total["pvfb"], self.annuities(member, partners, start)
        pay = self.pay(member, member["age"] + start) if level else 0
        costs = {method: (total[method, 1] - total[method, 0], total[method, 0]) for method in ("puc", "tuc")}

        @functools.cache
        def at(time):
            value = sum(self.benefit(member, partners, b, time, False)["pvfb"] for b in self.plan["benefits"])
            return value, *self.annuities(member, partners, time)

        actives = [life for life in (member, *partners) if life["status"] == "active"]
        hired = -min(life["service"] for life in actives)
        joined = -min(life.get("membership", life["service"]) for life in actives)
        for method, entry in (
            ("ilp", joined),
            ("ean_amount", hired),
            ("ean", hired),
            ("individual_aggregate", 0),
        ):
            costs[method] = 0, pvfb
            if level:
                value, entry_level, entry_by_pay, _ = at(entry)
                value -= member.get("fund", 0) * (method == "individual_aggregate")
                k = value / (entry_by_pay if method == "ean" else entry_level)
                costs[method] = (k * pay, pvfb - k * by_pay) if method == "ean" else (k, pvfb - k * level)
        staying = self.service(member, start)[0]
        paid, timing = 0.0, self.assumed.get("exit_timing")
        for t in range(len(staying) - 1):
            first, last = staying[t + (timing == "start")], staying[t + (timing != "end")]
            mean = (first * self.v(start + t) + last * self.v(start + t + 1)) / 2
            paid += self.contribution(member, start + t) * mean
        own = {"pvfb": pvfb, "costs": costs, "pay_annuity": by_pay, "pay": pay, "first_year": first_year}
        return own | {"pv_contributions": paid, "benefits": benefits}

    def census(self, rows):
        """For each row: pvfb, pv_contributions, and nc_METHOD and al_METHOD of every method."""
        rows = [
            {"status": "active"} | {key: cell for key, cell in row.items() if cell is not None}
            for row in rows
        ]
        valued = [self.member(row, partners_of(row, rows)) for row in rows]
        counts = [row.get("count", 1) for row in rows]
        pvfb, pay = (np.dot(counts, [own[key] for own in valued]) for key in ("pvfb", "pay_annuity"))
        assets = self.funding.get("assets", 0)
        for method, freezes in (("aggregate", None), ("aan", "puc"), ("fil", "ean")):
            unfunded = freezes and np.dot(counts, [own["costs"][freezes][1] for own in valued]) - assets
            unfunded = self.funding.get("frozen_unfunded", unfunded) if freezes else 0
            k = (pvfb - assets - unfunded) / pay if pay else 0
            for own in valued:
                own["costs"][method] = k * own["pay"], own["pvfb"] - k * own["pay_annuity"]
        return [
            {key: own[key] * count for key in ("pvfb", "pv_contributions")}
            | {f"nc_{method}": nc * count for method, (nc, _) in own["costs"].items()}
            | {f"al_{method}": al * count for method, (_, al) in own["costs"].items()}
            | {"benefits": own["benefits"]}
            for own, count in zip(valued, counts, strict=True)
        ]


def partners_of(row, rows):
    return [other for other in rows if other is not row and other.get("joint_id", 0) == row.get("joint_id")]
