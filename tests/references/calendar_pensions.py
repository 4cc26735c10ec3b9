"""Pensions for the calendar reference, each a direct sum over its own instalments.

Values come as ledgers, with one row for each pension. The first column is the present value at the valuation
date, and the others are the expected payments of each valuation year.
"""

import copy

import numpy as np

from tests.references.calendar_basis import (
    CLOSE,
    OLDEST,
    YEAR,
    Life,
    anniversaries,
    evaluate,
    months_after,
    names_in,
    rates,
    whole_years,
)

MONTH = YEAR / 12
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
TABLE_IN_PAYMENT = {"disabled": "disabled_mortality", "survivor": "spouse_mortality", "child": "mortality"}
PAYERS = {
    "deferred": [("deferred_pension", "withdrawal"), ("deferred_pension", None)],
    "disabled": [("pension", "disability"), ("deferred_pension", "disability")],
    "survivor": [("spouse_pension", None)],
    "child": [("spouse_pension", None)],
    "pensioner": [("pension", "retirement"), ("deferred_pension", "retirement")],
}


def as_valued(age, terms):
    """Returns the age at which a pension starts or stops: the exact age, or else rounded up to a birthday."""
    return age if terms.get("starts_on") == "exact_age" else np.ceil(np.asarray(age) - CLOSE)


def partner_life(basis, partner):
    """Returns the survival curve of a joint partner, whose mortality table changes at retirement."""
    sex, born, status = partner["sex"], basis.day(partner["birth_date"]), partner["status"]
    waiting = np.arange(OLDEST) + 0.5 <= (basis.retirement(partner)[1] - born) / YEAR * (
        status in ("active", "deferred")
    )
    later = basis.mortality(TABLE_IN_PAYMENT.get(status, "pensioner_mortality"), sex, born)
    earlier = basis.mortality("deferred_mortality" if status == "deferred" else "mortality", sex, born)
    return Life(born, np.where(waiting, earlier, later))


def age_factor(terms, payee, days):
    if terms["age_factor"] is None:
        return 1.0
    ages = np.arange(2 * OLDEST)
    return rates(terms["age_factor"], payee.sex, ages).take(whole_years(days - payee.born), mode="clip")


def by_increase(terms, exits):
    """Groups the exits by their pension increase, and returns each group's terms and positions in `exits`."""
    increases = terms["pension_increase"]
    if not isinstance(increases, np.ndarray):
        return [(terms, np.arange(len(exits)))]
    return [
        (terms | {"pension_increase": increase}, np.flatnonzero(increases == increase))
        for increase in set(increases)
    ]


class Pensions:
    """The pensions of one member, whose census spouse and partner are alive on the day `start`.

    Among the terms, `pension_increase` is a rate, a link to an index, or an array with each exit's own rate.
    """

    def __init__(self, basis, member, partner, start):
        self.basis, self.member, self.start = basis, member, start
        self.born = basis.day(member["birth_date"])
        self.retirement_age = (basis.retirement(member)[1] - self.born) / YEAR
        self.partner = partner and partner_life(basis, partner)
        self.years = OLDEST if start == 0 else 0  # a valuation in the past needs no cash flows
        is_man = member["sex"] == "M"
        born = self.born + YEAR * basis.assumed.get("spouse_age_gap", 3) * (1 if is_man else -1)
        born = basis.day(member["spouse_birth_date"]) if "spouse_birth_date" in member else born
        sex = "F" if is_man else "M"
        self.spouse = Life(born, basis.mortality("spouse_mortality", sex, born), sex)
        self.known_married = 1 if "spouse_birth_date" in member else member.get("married")

    def for_conversion(self, name):
        """Returns these pensions on a conversion basis.

        The chance of a spouse still follows the assumptions.
        """
        other, born, sex = copy.copy(self), self.spouse.born, self.spouse.sex
        other.basis, other.has_spouse = self.basis.for_conversion(name), self.has_spouse
        other.spouse = Life(born, other.basis.mortality("mortality", sex, born), sex)
        return other

    def life(self, table):
        sex = self.member["sex"]
        return Life(self.born, self.basis.mortality(table, sex, self.born), sex)

    def terms(self, benefit):
        """Returns a benefit's terms of payment.

        The census overrides the benefit, which overrides the plan.
        """
        terms = {name: self.basis.plan.get(name, default) for name, default in TERMS.items()} | benefit
        if "until_age" in terms:
            terms["until_age"] = as_valued(terms["until_age"], terms)
        return terms | {name: self.member[name] for name in TERMS if name in self.member}

    def share_married(self, days):
        return rates(self.basis.assumed["married"], self.member["sex"], whole_years(days - self.born))

    def has_spouse(self, days):
        """Returns the chance that the member has a living spouse on each of these days."""
        if self.known_married is None:
            return self.share_married(days)
        if self.known_married:
            return self.spouse.survives(self.start, days)
        marrying = rates(self.basis.assumed.get("marriage_rate", 0), self.member["sex"], np.arange(OLDEST))
        edges = np.arange(self.start, np.max(days) + 14, 7)
        weddings = -np.diff(Life(self.born, marrying).survives(self.start, edges))
        wed = np.cumsum([0, *(weddings / self.spouse(edges[1:] - 3.5))])
        return np.interp(days, edges, wed) * self.spouse(days)

    def ledger(self, days, amounts, in_arrears=False):
        """Returns a ledger for each row of payments: its present value, and then its payments by year."""
        present = (amounts * self.basis.v(days)).sum(axis=1)
        if not self.years:
            return present[:, None]
        year = np.clip(whole_years(days - 1e-3 * in_arrears), 0, self.years - 1)
        cell = year + self.years * np.arange(len(days))[:, None]
        flows = np.bincount(cell.ravel(), amounts.ravel(), len(days) * self.years)
        return np.column_stack([present, flows.reshape(-1, self.years)])

    def level(self, terms, began, since, opens, closes=None):
        """Returns the size of a pension that is 1 on the day `since`, after its increases.

        The size is for each period from `opens` to `closes`, or on the days `opens` if `closes` is None.
        """
        rule, rise_day = terms["pension_increase"], began
        if not np.any(rule):
            return 1.0
        if "pension_increase_on" in self.basis.plan:
            rise_day = self.basis.each_year_on(self.basis.plan["pension_increase_on"])
        # Each row's increases are counted from the last such day before its pension was first paid.
        origin = rise_day + YEAR * whole_years(np.minimum(began, since) - rise_day) + 0 * opens[:, :1]
        count = np.maximum(whole_years(opens - origin), 0)
        rise_days = origin + YEAR * np.arange(1, max(count.max(), whole_years(since - origin).max()) + 2)
        increases = self.basis.rise(rule[:, None] if isinstance(rule, np.ndarray) else rule, rise_days)
        levels = np.cumprod(np.column_stack([np.ones(len(origin)), 1 + increases]), axis=1)
        rows = np.arange(len(origin))[:, None]
        level = levels[rows, count] / levels[rows, whole_years(since - origin)]
        if closes is None or terms["payments_per_year"] < 12:
            return level
        risen = np.maximum(closes - rise_days[rows, count], 0) / (closes - opens)
        return level * (1 + increases[rows, count] * risen)

    def drawn(self, terms, life, since, joint=False, start_date=None, certain_to=None, stop=None):
        """Returns the ledgers of a pension of 1 a year and of a death grant of 1.

        Both are for `life`, who is alive on the days `since`.
        """
        frequency, in_arrears = terms["payments_per_year"], terms["payment_timing"] == "arrears"
        since, partner = since[:, None], self.partner if joint else None
        last_day = max(other.last_day for other in (life, self.spouse, partner) if other)
        in_payment, too_old = stop is not None, life.born + YEAR * terms.get("until_age", np.inf)
        if stop is None:
            stop = since + YEAR * np.reshape(terms.get("term_years", np.inf), (-1, 1))
        term_ends, stop = stop, np.minimum(stop, too_old)
        began = self.basis.day(start_date) if start_date else since
        years = int(max(min(last_day + 10 * YEAR, np.max(stop)) - np.min(began), 0) / YEAR) + 2
        months = np.arange(0, 12 * years + 1, 12 // frequency)
        edges = self.basis.months_on(since, months)
        if start_date:
            edges = np.array([[self.basis.day(months_after(start_date, later)) for later in months]])
        opens, closes = edges[:, :-1], edges[:, 1:]
        days = closes if in_arrears else opens

        def before(limit):
            return days <= limit + CLOSE if in_arrears else days < limit - CLOSE

        def part_before(limit):
            return np.clip((limit - opens) / (closes - opens), 0, 1)

        def paid(when):
            """Returns the expected share of each instalment, judged by who is alive on the days `when`."""
            payee_alive = chance = life.survives(since, when)
            if partner:
                other = partner.survives(self.start, when)
                any_alive = self.basis.plan.get("joint_status") == "last_survivor"
                chance = payee_alive + other - payee_alive * other if any_alive else payee_alive * other
            chance = chance * age_factor(terms, life, days)
            if terms["survivor_fraction"]:
                widowed = self.has_spouse(since) * self.spouse.survives(since, when) * (1 - payee_alive)
                chance = chance + terms["survivor_fraction"] * widowed * age_factor(terms, self.spouse, days)
            return chance

        certain_to = began + YEAR * terms["guarantee_years"] if certain_to is None else certain_to
        certain = part_before(certain_to)
        due = (opens < term_ends - CLOSE) & before(too_old) if in_payment else part_before(stop)
        chance = (certain * paid(since) + (1 - certain) * paid(days)) * due * ~before(since)
        # The census pension is that of the next instalment, before any rise that is still to come.
        stated_on = opens[opens <= 0].max() if start_date and in_arrears and frequency < 12 else since
        size = self.level(terms, began, stated_on, opens, closes) / frequency
        pension = self.ledger(days, chance * size, in_arrears)
        if not terms["death_grant"]:
            return pension, 0 * pension
        edges = np.minimum(since + MONTH * np.arange(12 * years + 1), np.maximum(stop, since))
        deaths, days = -np.diff(life.survives(since, edges)), (edges[:, 1:] + edges[:, :-1]) / 2
        if "pension" in names_in(terms["death_grant"], {}):
            deaths = deaths * self.level(terms, began, stated_on, days)
        return pension, self.ledger(days, deaths)

    def to_spouse(self, terms, deaths):
        """Returns the ledgers of a spouse's pension of 1 a year from each day of death.

        They allow for the chance that there is a spouse.
        """
        terms = terms | {"survivor_fraction": 0, "death_grant": None}
        return [self.has_spouse(deaths)[:, None] * part for part in self.drawn(terms, self.spouse, deaths)]

    def deferred(self, terms, exits, start_age, disabled=False, joint=False):
        """Returns the ledgers of a pension from `start_age`, and of its death grant.

        The pension is 1 a year at each exit, before any increase in deferment.
        """
        waiting = self.life("disabled_mortality" if disabled else "deferred_mortality")
        drawing = self.life("disabled_mortality" if disabled else "pensioner_mortality")
        begins = np.maximum(exits, self.born + YEAR * np.asarray(start_age))
        if isinstance(terms["pension_increase"], np.ndarray):
            pension, grant = self.drawn(terms, drawing, begins, joint)
        else:
            distinct, which = np.unique(begins, return_inverse=True)
            pension, grant = (part[which] for part in self.drawn(terms, drawing, distinct, joint))
        waits = waiting.survives(exits, begins)[:, None]
        risen = self.basis.grown(terms["deferred_increase"], exits, begins)[:, None]
        pension = pension * waits * risen
        grant = grant * waits * (risen if "pension" in names_in(terms["death_grant"], {}) else 1)
        if terms["deferred_survivor_fraction"]:
            for group_terms, places in by_increase(terms, exits):
                pension[places] += self.on_death_while_waiting(
                    group_terms, waiting, exits[places], begins[places]
                )
        return pension, grant

    def on_death_while_waiting(self, terms, waiting, exits, begins):
        """Returns the ledgers of the spouse's pension if the member dies before a deferred pension starts.

        The deferred pension is 1 a year at each exit.
        """
        if not (begins > exits).any():
            return 0.0
        first, last = exits.min(), begins.max()
        months = [anniversaries(self.born + month * MONTH, first, last) for month in range(12)]
        edges = np.unique(np.concatenate([[first, last], *months]))
        middles = (edges[1:] + edges[:-1]) / 2
        for_life = {name: terms[name] for name in TERMS} | {"guarantee_years": 0}
        exits, begins = exits[:, None], begins[:, None]
        deaths = -np.diff(waiting.survives(exits, np.clip(edges, exits, begins)))
        risen = self.basis.grown(terms["deferred_increase"], exits, middles)
        shares = terms["deferred_survivor_fraction"] * deaths * risen
        return np.einsum("ed,dy->ey", shares, self.to_spouse(for_life, middles)[0])

    def on_exit(self, terms, cause, exits, start_age):
        """Returns the ledgers of a pension of 1 a year and a death grant of 1, in the benefit's form."""
        form = terms.get("form", "pension")
        if form == "spouse_pension":
            return self.to_spouse(terms, exits)
        if form == "deferred_pension":
            return self.deferred(terms, exits, start_age, cause == "disability")
        life = self.life("disabled_mortality" if cause == "disability" else "pensioner_mortality")
        return self.drawn(terms, life, exits, joint=cause == "retirement")

    def grant(self, terms, pension):
        """Returns the amount of the death grant, which is 0 where the pension is 0."""
        return evaluate(terms["death_grant"] or 0, (self.member | {"pension": pension}).get) * (pension != 0)

    def payer(self):
        """Returns the benefit whose terms apply to a member who is not active."""
        benefits = self.basis.plan["benefits"]
        if "paid_under" in self.member:
            return next(benefit for benefit in benefits if benefit["name"] == self.member["paid_under"])
        benefits = sorted(benefits, key=lambda benefit: "until_age" in benefit or "term_years" in benefit)
        fitting = PAYERS[self.member["status"]]
        for form, cause in fitting + PAYERS["pensioner"]:
            for benefit in benefits:
                if benefit.get("form", "pension") == form and cause in (None, *benefit["on"]):
                    lent = {name: benefit[name] for name in TERMS if name in benefit}
                    return benefit if (form, cause) in fitting else lent
        return {}

    def not_active(self):
        """Returns the ledger of a deferred member, or of a member whose pension is in payment."""
        terms, today = self.terms(self.payer()), np.zeros(1)
        if isinstance(terms["pension_increase"], str):
            terms["pension_increase"] = float(evaluate(terms["pension_increase"], self.member.__getitem__))
        if self.member["status"] in ("survivor", "child"):
            terms |= {"survivor_fraction": 0, "death_grant": None, "guarantee_years": 0}
        if self.member["status"] == "child":
            terms["until_age"] = self.basis.plan["child_until_age"]
        if self.member["status"] == "deferred":
            start_age, columns = terms.get("start_age"), self.member
            has_own = {"retirement_age", "retirement_date", "pension_start_date"} & columns.keys()
            if has_own or not start_age or names_in(start_age, {}) - columns.keys():
                start_age = self.retirement_age
            else:
                start_age = as_valued(evaluate(start_age, columns.get), terms)
            pension, grant = self.deferred(terms, today, start_age, joint=True)
        else:
            pension, grant = self.in_payment(terms, today)
        return self.member["pension"] * pension[0] + self.grant(terms, self.member["pension"]) * grant[0]

    def in_payment(self, terms, today):
        status, start_date = self.member["status"], self.member.get("pension_start_date")
        retired = min(self.born + YEAR * self.retirement_age, 0)
        began = self.basis.day(start_date) if start_date else retired
        certain_to = began + YEAR * terms["guarantee_years"] if start_date or status == "pensioner" else 0
        if "guarantee_years" in self.member:
            certain_to = YEAR * self.member["guarantee_years"]
        stop = began + YEAR * terms.get("term_years", np.inf)
        life = self.life(TABLE_IN_PAYMENT.get(status, "pensioner_mortality"))
        return self.drawn(terms, life, today, True, start_date, certain_to, stop)
