"""A plain valuation on each member's own calendar, written from the manual alone.

It shares no code with the engine, and has no commutation columns and no blend of whole ages. Exits in
mid-year are an integral over the days, and every life survives on its own true age.
"""

import functools

import numpy as np

from tests.references.calendar_basis import CLOSE, OLDEST, YEAR, Basis
from tests.references.calendar_career import Career, Exits
from tests.references.calendar_pensions import Pensions, as_valued

INDIVIDUAL_METHODS = ("puc", "tuc", "ilp", "ean", "ean_amount", "individual_aggregate")


class Claim:
    """One benefit, valued over the exits by one cause at which it is due."""

    def __init__(self, career, benefit, exits):
        self.career, self.benefit, self.exits = career, benefit, exits
        self.pension_days, self.first, self.month = np.unique(
            exits.pension_days, return_index=True, return_inverse=True
        )
        self.terms, self.annuities = self.terms_of(benefit), {}
        self.pension = self.grant = None
        if benefit.get("form", "pension") == "lump_sum" or exits.cause == "service":
            return
        start_age = np.full(len(self.pension_days), career.pensions.retirement_age)
        if "start_age" in benefit:
            start_age = as_valued(
                career.formula(benefit["start_age"], self.pension_days, exits.in_mid_year), benefit
            )
        if "term_years" in benefit:
            term = career.formula(benefit["term_years"], self.pension_days, exits.in_mid_year)
            self.terms["term_years"] = np.ceil(term) if isinstance(benefit["term_years"], str) else term[0]
        self.pension, self.grant = career.pensions.on_exit(
            self.terms, exits.cause, self.pension_days, start_age
        )

    def terms_of(self, benefit):
        terms = self.career.pensions.terms(benefit)
        if isinstance(formula := terms["pension_increase"], str):
            terms["pension_increase"] = self.career.formula(
                formula, self.pension_days, self.exits.in_mid_year
            )
        return terms

    def at_exit(self, ledger, basis=None):
        """Returns a ledger's present values as values at the time of each exit."""
        return (ledger[:, 0] / (basis or self.career.basis).v(self.pension_days))[self.month]

    def annuity(self, age, basis=None):
        """Returns the value of `annuity(age)` in a formula, at each exit.

        `age` is one age, or one for each exit. If the member has reached it, the pension starts at once.
        """
        pensions, disabled = self.career.pensions, self.exits.cause == "disability"
        age = as_valued(age, self.benefit)
        has_come = age <= (self.exits.days - self.career.born) / YEAR + CLOSE
        start_age = np.where(has_come, 0, age)[self.first + np.bincount(self.month) // 2]
        key = basis, start_age.tobytes()
        if key not in self.annuities:
            pensions = pensions.for_conversion(basis) if basis else pensions
            terms = self.terms_of({}) | {"deferred_survivor_fraction": 0}
            ledger = pensions.deferred(terms, self.pension_days, start_age, disabled)[0]
            self.annuities[key] = self.at_exit(ledger, pensions.basis)
        return self.annuities[key]

    def amount(self, earned_to=None, paid_on=None):
        days, in_mid_year = self.exits.days, self.exits.in_mid_year
        return self.career.formula(
            self.benefit["amount"], days, in_mid_year, earned_to, paid_on, self.annuity
        )

    def values(self, amount):
        """Returns the expected present value of paying `amount` at each exit."""
        if self.pension is not None:
            grant = self.career.pensions.grant(self.terms, amount)
            amount = amount * self.at_exit(self.pension) + grant * self.at_exit(self.grant)
        return amount * self.exits.chance * self.career.basis.v(self.exits.days)

    def cash_flows(self):
        amount, chance, pensions = self.amount(), self.exits.chance, self.career.pensions
        if self.pension is None:
            return pensions.ledger(self.exits.days[None], (amount * chance)[None])[0, 1:]
        parts = (amount, self.pension), (pensions.grant(self.terms, amount), self.grant)
        return sum(np.bincount(self.month, size * chance) @ ledger[:, 1:] for size, ledger in parts)

    def share_earned(self, reached, is_today):
        """Returns the share of each exit's benefit that is attributed to service up to the day `reached`."""
        days, hired = self.exits.days, self.career.hired
        period = np.minimum(days - hired, YEAR * self.benefit.get("attribution_years", np.inf))
        opens = hired if self.benefit.get("attribution_from") == "hire" else days - period
        # An exit with no service at all is a cost of the coming year.
        return np.where(period > 0, np.clip((reached - opens) / np.maximum(period, 1e-9), 0, 1), not is_today)

    def earned(self, method, day):
        """Returns the present value of the benefit earned by this day, under the method `puc` or `tuc`."""
        reached = np.minimum(self.exits.days, day)
        share = self.share_earned(reached, day == 0)
        if method == "tuc" and self.exits.cause == "service":
            return self.values(self.amount(paid_on=reached)) @ share
        if method == "tuc":
            return self.values(self.amount(reached, reached)).sum()
        if self.benefit.get("attribution") == "formula":
            return self.values(self.amount(reached)).sum()
        return self.values(self.amount()) @ share


def claims_of(career):
    for benefit in career.basis.plan["benefits"]:
        for exits in [career.awards(benefit["at_service"])] if "at_service" in benefit else career.exits:
            if exits.cause not in benefit["on"]:
                continue
            eligible = career.formula(benefit.get("eligible", 1), exits.days, exits.in_mid_year)
            due = (eligible != 0) & (exits.chance > 0)
            if due.any():
                columns = (column[due] for column in (exits.days, exits.chance, exits.pension_days))
                yield Claim(career, benefit, Exits(exits.cause, *columns, exits.in_mid_year))


class CalendarReference:
    def __init__(self, settings):
        self.basis, self.tables = Basis(settings), settings.get("tables", {})
        self.funding = settings.get("funding", {})

    def not_active(self, member, partner):
        pvfb, *flows = Pensions(self.basis, member, partner, 0).not_active()
        figures = {"pvfb": pvfb, "cash_flows": np.array(flows), "pv_contributions": 0}
        return figures | {"pay": 0, "pv_pay": 0, "costs": dict.fromkeys(INDIVIDUAL_METHODS, (0, pvfb))}

    def active(self, member, partner):
        """Returns an active member's values, with the normal cost and liability of each individual method."""

        @functools.cache
        def valued_on(start):
            career = Career(self.basis, self.tables, member, partner, start)
            claims = list(claims_of(career))
            pvfb = sum(claim.values(claim.amount()).sum() for claim in claims) / self.basis.v(start)
            return career, claims, pvfb, *career.annuities(self.funding.get("payments_per_year", 1))

        career, claims, pvfb, annuity, pv_pay, coming, pay = valued_on(0)
        costs = dict.fromkeys(INDIVIDUAL_METHODS, (0, pvfb))
        for method in ("puc", "tuc"):
            today, next_year = (sum(claim.earned(method, day) for claim in claims) for day in (0, YEAR))
            costs[method] = next_year - today, today
        if coming:
            actives = [life for life in (member, partner) if life and life["status"] == "active"]
            hired = max(self.basis.day(life["hire_date"]) for life in actives)
            joined = max(self.basis.day(life.get("join_date", life["hire_date"])) for life in actives)
            for method, entry in (("ilp", joined), ("ean_amount", hired), ("individual_aggregate", 0)):
                _, _, to_fund, annuity_then, *_ = valued_on(entry)
                level = (to_fund - member.get("fund", 0) * (method == "individual_aggregate")) / annuity_then
                costs[method] = level * coming, pvfb - level * annuity
            _, _, to_fund, _, pv_pay_then, *_ = valued_on(hired)
            costs["ean"] = to_fund / pv_pay_then * pay, pvfb - to_fund / pv_pay_then * pv_pay
        flows = sum((claim.cash_flows() for claim in claims), np.zeros(OLDEST))
        figures = {"pvfb": pvfb, "cash_flows": flows, "pv_contributions": career.pv_contributions()}
        return figures | {"pay": pay, "pv_pay": pv_pay, "costs": costs}

    def census(self, rows):
        """Returns a dict for each row, with pvfb, pv_contributions, cash_flows, nc_METHOD and al_METHOD."""
        valued = [
            (self.active if row["status"] == "active" else self.not_active)(row, partner_of(row, rows))
            for row in rows
        ]
        pvfb, pv_pay = (sum(figures[key] for figures in valued) for key in ("pvfb", "pv_pay"))
        assets = self.funding.get("assets", 0)
        for method, frozen_under in (("aggregate", None), ("aan", "puc"), ("fil", "ean")):
            unfunded = 0
            if frozen_under:
                derived = sum(figures["costs"][frozen_under][1] for figures in valued) - assets
                unfunded = self.funding.get("frozen_unfunded", derived)
            k = (pvfb - assets - unfunded) / pv_pay if pv_pay else 0
            for figures in valued:
                figures["costs"][method] = k * figures["pay"], figures["pvfb"] - k * figures["pv_pay"]
        return [
            {key: figures[key] for key in ("pvfb", "pv_contributions", "cash_flows")}
            | {f"nc_{method}": nc for method, (nc, _) in figures["costs"].items()}
            | {f"al_{method}": al for method, (_, al) in figures["costs"].items()}
            for figures in valued
        ]


def partner_of(row, rows):
    others = (other for other in rows if other is not row and other.get("joint_id", 0) == row.get("joint_id"))
    return next(others, None)
