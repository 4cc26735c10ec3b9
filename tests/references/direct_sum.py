"""A plain direct sum over exits and payments, for whole ages. It shares no code with the engine.

There are no commutation columns and no recursions here: every payment has its own chance and discount.
Times are years from the valuation date.
"""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np

from tests.references.forms import HORIZON
from tests.references.tables import CAUSES, Life, cells, lookup, rate, service_table
from tests.references.terms import Terms, causes_of

__all__ = ["Reference", "cells", "lookup", "partners_of"]

MOMENTS = {"start": 0, "mid_year": 0.5, "end": 1}
INDIVIDUAL_METHODS = ("puc", "tuc", "ilp", "ean", "ean_amount", "individual_aggregate")


class Exit(NamedTuple):
    """One way to leave service, and its chance. `moment` is the part of the year that has passed.

    A service award counts as an exit too, with the cause `service`.
    """

    cause: str
    year: int
    moment: float
    chance: float

    @property
    def t(self):
        return self.year + self.moment


class Service(NamedTuple):
    """Every possible exit, and the chances of being in service in each year.

    `staying` is the chance as the year opens, `after_start` is the chance after the exits at its start, and
    `before_end` is the chance after its mid-year exits.
    """

    staying: list
    after_start: list
    before_end: list
    exits: list


class Reference(Terms):
    """Values a census of whole ages by direct sums. The valuation date must be the last day of a year."""

    def __init__(self, settings):
        super().__init__(settings)
        self.funding = settings.get("funding", {})

    def moment(self, cause):
        timing = self.assumed.get("exit_timing", "mid_year")
        return MOMENTS[timing if isinstance(timing, str) else timing.get(cause, "mid_year")]

    def independent_rate(self, member, cause, year, moment):
        def evaluate(formula):
            return self.names(member, year + moment).evaluate(formula)

        life = Life(member["sex"], self.classes(member), self.year + year, member["service"] + year)
        spec = self.assumed.get(cause.replace("death", "mortality"), 0)
        return min(rate(spec, life, member["age"] + year, evaluate), 1.0)

    def leaving(self, member, year, moment, staying):
        """Returns the chance of each cause of exit at this moment, for a member in service just before it."""
        causes = [cause for cause in CAUSES if self.moment(cause) == moment]
        if "service_table" in self.assumed:
            rates = service_table(self.assumed["service_table"])[member["age"] + year]
            return {cause: rates[cause] / staying for cause in causes}
        q = {cause: self.independent_rate(member, cause, year, moment) for cause in causes}
        # Simpson's rule is exact for a cubic.
        return {
            cause: q[cause]
            * sum(
                weight * math.prod(1 - s * q[other] for other in causes if other != cause)
                for s, weight in ((0, 1 / 6), (0.5, 4 / 6), (1, 1 / 6))
            )
            for cause in causes
        }

    def service(self, member, start):
        """Returns the exits, and the chances of staying, of a member in service at the time `start`."""
        in_service, last = Service([1.0], [], [], []), max(self.retirement_age(member) - member["age"], start)
        for year in range(start, last):
            opening, left = in_service.staying[-1], 1.0
            for moment, after in (
                (0, in_service.after_start),
                (0.5, in_service.before_end),
                (1, in_service.staying),
            ):
                leaving = self.leaving(member, year, moment, left)
                in_service.exits.extend(
                    Exit(cause, year, moment, opening * left * q) for cause, q in leaving.items() if q
                )
                left *= 1 - sum(leaving.values())
                after.append(opening * left)
            in_service.exits.append(Exit("service", year, 1, in_service.before_end[-1]))
        in_service.exits.append(Exit("retirement", last, 0, in_service.staying[-1]))
        return in_service

    def partner_survival(self, partner, start):
        until = self.retirement_age(partner) if partner["status"] in ("active", "deferred") else 0
        return self.alive(partner, start, self.pension_table(partner), until)

    def claims(self, member, partners, benefit, start, exits):
        """Yields, for each exit at which the benefit is due: the exit, its terms, and two functions.

        The first function gives the amount, from service up to one time and pay at another. The second gives
        the value of an amount at the exit.
        """
        kind = benefit.get("form", "lump_sum" if "at_service" in benefit else "pension")

        @functools.cache
        def form(cause, on_status, basis=None):
            others = [self.partner_survival(partner, start) for partner in partners if on_status]
            return (self.for_conversion(basis) if basis else self).form(member, others, cause, start)

        def annuity(leaves, age, basis=None):
            deferred = {"form": "deferred_pension", "start_age": age, "deferred_survivor_fraction": 0}
            if benefit.get("starts_on") == "exact_age" and age <= member["age"] + leaves.t:
                deferred["start_age"] = 0
            return form(leaves.cause, False, basis)(self.terms(member, deferred, names(leaves)), leaves.t)[0]

        def names(leaves, earned_to=None, paid_at=None):
            ends_year = leaves.moment == 1
            factor = functools.partial(annuity, leaves)
            return self.names(member, leaves.t, earned_to, paid_at, start, ends_year, factor)

        def amount(leaves, earned_to, paid_at):
            return names(leaves, earned_to, paid_at).evaluate(benefit["amount"])

        def value(leaves, terms, amount):
            on_status = leaves.cause == "retirement" and kind == "pension"
            pension, grant = form(leaves.cause, on_status)(terms, leaves.t)
            return amount * pension + (grant and grant * self.death_grant(member, terms, amount))

        for leaves in exits:
            is_due = leaves.cause != "service" or member["service"] + leaves.t in benefit.get(
                "at_service", []
            )
            if leaves.cause in causes_of(benefit) and is_due:
                at_exit = names(leaves)
                if at_exit.evaluate(benefit.get("eligible", 1)):
                    terms = self.terms(member, benefit | {"form": kind}, at_exit)
                    yield (
                        leaves,
                        terms,
                        functools.partial(amount, leaves),
                        functools.partial(value, leaves, terms),
                    )

    def earned_share(self, member, benefit, leaves, reached, ahead):
        """Returns the share of an exit's value that is attributed to service up to the time `reached`."""
        period = min(member["service"] + leaves.t, benefit.get("attribution_years", math.inf))
        if not period:
            return float(ahead or member["age"] + leaves.year >= self.retirement_age(member))
        if benefit.get("attribution_from") == "hire":
            return min(member["service"] + reached, period) / period
        return max(period - (leaves.t - reached), 0) / period

    def benefit(self, member, partners, benefit, start, exits, splits):
        """Returns one benefit's pvfb at `start`, and the value earned by then and by a year later.

        The earned values are under `puc` and `tuc`. They are worked out only if `splits` is true.
        """
        sums = dict.fromkeys(["pvfb", ("puc", 0), ("puc", 1), ("tuc", 0), ("tuc", 1)], 0.0)
        for leaves, _, amount, value in self.claims(member, partners, benefit, start, exits):
            t = leaves.t
            weight, whole = leaves.chance * self.v(t) / self.v(start), value(amount(t, t))
            sums["pvfb"] += weight * whole
            for ahead in (0, 1) if splits else ():
                reached = min(start + ahead, t)
                share = self.earned_share(member, benefit, leaves, reached, ahead)
                by_formula = benefit.get("attribution") == "formula"
                sums["puc", ahead] += weight * (value(amount(reached, t)) if by_formula else whole * share)
                if leaves.cause == "service":
                    sums["tuc", ahead] += weight * share * amount(t, reached)
                else:
                    sums["tuc", ahead] += weight * value(amount(reached, reached))
        return sums

    def annuities(self, member, partners, start):
        """Returns the annuities while in service, ä (level) and ˢä (of pay), and the first year of ä."""
        staying = self.service(member, start).staying
        others = [self.partner_survival(partner, start) for partner in partners]
        others = [] if self.plan.get("joint_status") == "last_survivor" else others

        def paying(t):
            return np.interp(t - start, range(len(staying)), staying) * math.prod(
                other(t) for other in others
            )

        years, frequency = len(staying) - 1, self.funding.get("payments_per_year", 1)
        pieces = self.stream_by_year(paying, start, years, frequency, "advance", self.v) / self.v(start)
        pay = [self.pay(member, year) for year in range(start, start + years)]
        return pieces.sum(), float(np.dot(pieces, pay)), pieces[:1].sum()

    def not_active(self, member, partners, start):
        terms = self.terms_in_payment(member)
        others = [self.partner_survival(partner, start) for partner in partners]
        pension, grant = self.form(member, others, None, start)(terms, start)
        value = member["pension"] * pension + grant * self.death_grant(member, terms, member["pension"])
        costs = dict.fromkeys(INDIVIDUAL_METHODS, (0, value))
        return {
            "pvfb": value,
            "costs": costs,
            "pay_annuity": 0,
            "pay": 0,
            "pv_contributions": 0,
            "benefits": {},
        }

    def member(self, member, partners, start=0):
        """Returns a member's values per head, `start` years from the valuation date.

        The methods that pool all members are left to `census`.
        """
        if member["status"] != "active":
            return self.not_active(member, partners, start)
        service, planned = self.service(member, start), self.plan["benefits"]
        benefits = {b["name"]: self.benefit(member, partners, b, start, service.exits, True) for b in planned}
        total = {key: sum(sums[key] for sums in benefits.values()) for key in next(iter(benefits.values()))}
        pvfb, (level, by_pay, first_year) = total["pvfb"], self.annuities(member, partners, start)
        # A level cost that is paid once a year is due today, so it is not discounted.
        first_year = first_year if self.funding.get("payments_per_year", 1) > 1 else 1
        pay = self.pay(member, start) * first_year if level else 0
        costs = {method: (total[method, 1] - total[method, 0], total[method, 0]) for method in ("puc", "tuc")}

        @functools.cache
        def at(time):
            if time == start:
                return pvfb, level, by_pay, first_year
            exits = self.service(member, time).exits
            value = sum(self.benefit(member, partners, b, time, exits, False)["pvfb"] for b in planned)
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
                costs[method] = (
                    (k * pay, pvfb - k * by_pay) if method == "ean" else (k * first_year, pvfb - k * level)
                )
        paid = sum(
            self.credit(member, "contributions", year) * (first * self.v(year) + last * self.v(year + 1)) / 2
            for year, (first, last) in enumerate(
                zip(service.after_start, service.before_end, strict=True), start
            )
        )
        figures = {"pvfb": pvfb, "costs": costs, "pay_annuity": by_pay, "pay": pay, "first_year": first_year}
        return figures | {"pv_contributions": paid, "benefits": benefits}

    def solvency(self, member, partners):
        """Returns an active member's solvency liability per head: the value of the best choice open today."""

        def earned(leaves, service_is_complete=False):
            total = 0.0
            for benefit in self.plan["benefits"]:
                if service_is_complete and "eligible" in benefit:
                    complete = self.names(member, leaves.t, earned_to=100).evaluate(benefit["eligible"])
                    benefit = benefit | {"eligible": complete}
                claims = self.claims(member, partners, benefit, 0, [leaves])
                total += sum(value(amount(0, 0)) for _, _, amount, value in claims)
            return total * leaves.chance * self.v(leaves.t)

        wait = max(self.retirement_age(member) - member["age"], 0)
        choices = [
            earned(
                Exit("retirement", wait, 0, self.alive(member, 0, "deferred_mortality")(wait)),
                service_is_complete=True,
            ),
            earned(Exit("withdrawal", 0, 0, 1.0), service_is_complete=True) if wait else 0,
            member.get("contributions", 0),
        ]
        if not wait:
            return max(choices)
        if "early_retirement_age" in self.plan:
            may_retire = member["age"] >= self.plan["early_retirement_age"]
        else:
            may_retire = self.independent_rate(member, "retirement", 0, moment=0) > 0
        return max(*choices, earned(Exit("retirement", 0, 0, 1.0)) if may_retire else 0)

    def cash_flows(self, rows):
        """Returns each benefit's expected payments by year.

        A benefit is left out if one of its pensions can start in mid-year, since its flows would not be
        exact.
        """
        flows, inexact, rows = collections.defaultdict(lambda: np.zeros(3 * HORIZON)), set(), filled(rows)

        def add(name, member, partners, terms, leaves, amount):
            size, first = member.get("count", 1) * leaves.chance, math.floor(leaves.t)
            if terms["form"] == "lump_sum":
                flows[name][first] += size * amount
                return
            if leaves.t % 1 or (terms["form"] == "deferred_pension" and terms["deferred_survivor_fraction"]):
                inexact.add(name)
            others = [self.partner_survival(partner, 0) for partner in partners]
            pension, grant = self.payments(member, others, terms, leaves.cause, 0, first, np.ones_like)
            paid = amount * pension + self.death_grant(member, terms, amount) * grant
            flows[name][first : first + len(paid)] += size * paid

        for member in rows:
            partners = partners_of(member, rows)
            if member["status"] != "active":
                name = "deferred pensions" if member["status"] == "deferred" else "pensions in payment"
                terms = self.terms_in_payment(member)
                add(name, member, partners, terms, Exit(None, 0, 0, 1.0), member["pension"])
                continue
            exits = self.service(member, 0).exits
            for benefit in self.plan["benefits"]:
                for leaves, terms, amount, _ in self.claims(member, partners, benefit, 0, exits):
                    on_status = leaves.cause == "retirement" and terms["form"] == "pension"
                    add(
                        benefit["name"],
                        member,
                        partners * on_status,
                        terms,
                        leaves,
                        amount(leaves.t, leaves.t),
                    )
        return {name: amounts for name, amounts in flows.items() if name not in inexact}

    def census(self, rows):
        """Returns for each row: pvfb, pv_contributions, nc_METHOD, al_METHOD and what `[output]` adds."""
        rows, output = filled(rows), self.settings.get("output", {})
        valued = [self.member(row, partners_of(row, rows)) for row in rows]
        counts = [row.get("count", 1) for row in rows]
        pvfb, pay = (np.dot(counts, [figures[key] for figures in valued]) for key in ("pvfb", "pay_annuity"))
        assets = self.funding.get("assets", 0)
        for method, freezes in (("aggregate", None), ("aan", "puc"), ("fil", "ean")):
            unfunded = (
                freezes and np.dot(counts, [figures["costs"][freezes][1] for figures in valued]) - assets
            )
            unfunded = self.funding.get("frozen_unfunded", unfunded) if freezes else 0
            k = (pvfb - assets - unfunded) / pay if pay else 0
            for figures in valued:
                figures["costs"][method] = k * figures["pay"], figures["pvfb"] - k * figures["pay_annuity"]
        results = []
        for row, figures, count in zip(rows, valued, counts, strict=True):
            per_head = {key: figures[key] for key in ("pvfb", "pv_contributions")}
            for method, (nc, al) in figures["costs"].items():
                per_head |= {f"nc_{method}": nc, f"al_{method}": al}
            if output.get("future_pay"):
                per_head["pv_future_pay"] = figures["pay_annuity"]
            if output.get("solvency"):
                is_active = row["status"] == "active"
                per_head["solvency"] = (
                    self.solvency(row, partners_of(row, rows)) if is_active else figures["pvfb"]
                )
            results.append(
                {key: value * count for key, value in per_head.items()} | {"benefits": figures["benefits"]}
            )
        return results


def filled(rows):
    """Returns the rows without their empty cells, and with the status `active` where none is given."""
    return [
        {"status": "active"} | {key: cell for key, cell in row.items() if cell is not None} for row in rows
    ]


def partners_of(row, rows):
    return [other for other in rows if other is not row and other.get("joint_id", 0) == row.get("joint_id")]
