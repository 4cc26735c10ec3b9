"""The plan as the kernels take it: a role for each kind of member, with its payouts and their forms."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Benefit
from inputs.settings.settings_file import Config
from inputs.settings.values import CAUSES
from kernels import arrays
from kernels.annuities.columns import CARRIED
from kernels.annuities.survival import OWN, PARTNERS_ALONE
from kernels.basis import layout
from kernels.basis.layout import NONE, Form, Payout, Role
from kernels.basis.rates import pension_table
from valuation.basis import payers
from valuation.basis.assembler import Assembler
from valuation.basis.formulas import Formulas
from valuation.basis.instalments import ON_DEATH, Schedules
from valuation.basis.rates import Rates

Fields = dict[str, Any]
ACTIVE_ROLE = 0
_FULL_SERVICE = tree.number(100)
_NEVER = tree.number(math.inf)
_PENSION = tree.name("pension")


@dataclass(frozen=True)
class CensusShape:
    """The optional columns that change what the plan must be ready for."""

    survivor_fraction: bool = False
    pension_increase: bool = False
    joint_id: bool = False
    paid_under: bool = False


@dataclass
class _Role:
    fields: Fields
    forms: list[Fields] = field(default_factory=list)
    payouts: list[Fields] = field(default_factory=list)
    trees: list[Node] = field(default_factory=list)

    def form(self, form: Fields) -> int:
        """Its place among the role's forms."""
        if form not in self.forms:
            self.forms.append(form)
        return self.forms.index(form)


class Payouts:
    """The active role is first, so its forms have the same numbers in the role as in the plan."""

    def __init__(
        self, config: Config, formulas: Formulas, rates: Rates, assembler: Assembler, shape: CensusShape
    ) -> None:
        self._plan, self._source = config.settings.plan, config.source
        self._formulas, self._assembler, self._shape = formulas, assembler, shape
        self.schedules = Schedules(config.settings.assumptions.annuity_method == "woolhouse")
        self.increases: list[Node | None] = []  # those that differ by member; None is the census column alone
        self.paid_under: list[Benefit | None] = [None]  # by role
        benefits = self._plan.benefits
        # By status, and then by the benefit that the census names, after the default.
        self.role_of = np.zeros((layout.CHILD + 1, 1 + len(benefits)), np.int16)

        causes = [cause if cause in rates.causes else NONE for cause in range(layout.CAUSES)]
        self._active = _Role({"active": True, "tables": causes, "stop_slot": len(benefits)})
        for slot, benefit in enumerate(benefits):
            for name in benefit.on:
                self._add_benefit(slot, benefit, name)
        for cause, formula in rates.formulas:
            self.routine(formula, cause)
        self._active.trees += [formula for _, formula in rates.formulas]
        self.active_trees = self._active.trees
        roles = [self._active]
        for status in range(layout.DEFERRED, layout.CHILD + 1):
            default = next(iter(payers.candidates(self._plan, status)), None)
            for place, own in enumerate([default, *benefits * shape.paid_under]):
                self.role_of[status, place:] = len(roles)
                roles.append(self._inactive(status, own if own is None or own.form != "lump_sum" else None))
                self.paid_under.append(own)
        self._lay_out(roles, rates.causes)

    def routine(self, formula: Node, cause: int) -> int:
        """`annuity` is a deferred pension on the plan's terms, after an exit by this cause."""

        def with_form(node: Node) -> Node:
            if node.operation != "annuity":
                return node
            form = self._pension(None, cause) | {"windowed": True}
            return Node("annuity", node.operands, number=self._active.form(form))

        return self._assembler.routine(tree.rewritten(formula, with_form))

    def _increase(self, benefit: Benefit | None) -> Fields:
        formula = self._formulas.of(benefit, "pension_increase")
        if formula is None and not self._shape.pension_increase:
            return {"increase": self._plan.term(benefit, "pension_increase"), "own_increase": NONE}
        if formula not in self.increases:
            self.increases.append(formula)
        if sum(own is not None for own in self.increases) > limits.INCREASE_FORMULAS:
            raise InputError(
                f"{self._source}: pension_increase has more formulas than the limit of "
                f"{limits.INCREASE_FORMULAS}. Let benefits share one."
            )
        rate = 0.0 if formula else self._plan.term(benefit, "pension_increase")
        return {"increase": rate, "own_increase": self.increases.index(formula)}

    def _pension(self, benefit: Benefit | None, cause: int) -> Fields:
        """A pension to the member, from the exit."""
        term, disabled = self._plan.term, cause == layout.DISABILITY
        years = getattr(benefit, "term_years", None)
        arrears = term(benefit, "payment_timing") == "arrears"
        return {
            "kind": layout.LIFE_PENSION,
            "table": layout.DISABLED_MORTALITY if disabled else layout.PENSIONER_MORTALITY,
            "waiting_table": layout.DISABLED_MORTALITY if disabled else layout.MORTALITY,
            "takes_census_terms": True,
            "only_stream": NONE,
            "survivor_fraction": term(benefit, "survivor_fraction"),
            "guarantee": term(benefit, "guarantee_years"),
            "until_age": getattr(benefit, "until_age", None) or NONE,
            "term": years if isinstance(years, int) else NONE,
            **self._increase(benefit),
            **self.schedules.terms(term(benefit, "payments_per_year"), arrears),
        }

    def _with_companions(
        self, benefit: Benefit | None, form: Fields, amount: Node
    ) -> list[tuple[Fields, Node]]:
        """The pension, and the lump sum on the pensioner's death."""
        grant = self._formulas.of(benefit, "death_grant")
        if grant is None or form["kind"] != layout.LIFE_PENSION:
            return [(form, amount)]
        alone = {"kind": layout.DEATH_GRANT, "joint": False, "takes_census_terms": False, "guarantee": 0}
        level = {} if "pension" in tree.names_in(grant) else {"increase": 0.0, "own_increase": NONE}
        timing = self.schedules.terms(ON_DEATH, False) | {"steps": form["steps"]}
        paid = tree.choose(amount, tree.with_name(grant, "pension", amount), tree.ZERO)
        return [(form, amount), (form | alone | level | timing, paid)]

    def _to_spouse(self, benefit: Benefit | None, form: Fields, amount: Node) -> list[tuple[Fields, Node]]:
        """The spouse's pension on death before a deferred pension starts."""
        share = self._plan.term(benefit, "deferred_survivor_fraction")
        plain = {
            "kind": layout.SPOUSE_PENSION,
            "deferred": False,
            "joint": False,
            "takes_census_terms": False,
        }
        for_life = {"guarantee": 0, "until_age": NONE, "term": NONE}
        return [(form | plain | for_life, Node("*", (tree.number(share), amount)))] if share else []

    def _add_benefit(self, slot: int, benefit: Benefit, name: str) -> None:
        amount, eligible = (
            self._formulas.trees[benefit.amount],
            self._formulas.of(benefit, "eligible") or tree.ONE,
        )
        cause = layout.ANNIVERSARY if name == "service" else CAUSES.index(name)
        payout = {
            "slot": slot,
            "cause": cause,
            "by_formula": benefit.attribution == "formula",
            "attribution_years": benefit.attribution_years or math.inf,
            "from_hire": benefit.attribution_from == "hire",
        }
        for years in map(tree.number, benefit.at_service or ()):
            due = tree.joined([Node("==", (tree.name("service"), years)), eligible], every=True)
            self._add(self._active, payout, None, tree.with_name(amount, "service", years), due)
        if benefit.form == "lump_sum":
            if not benefit.at_service:
                self._add(self._active, payout, None, amount, eligible)
            return
        form, window = self._pension(benefit, cause), None
        start, term = self._formulas.of(benefit, "start_age"), self._formulas.of(benefit, "term_years")
        if benefit.form == "spouse_pension":
            form |= {"kind": layout.SPOUSE_PENSION}
        elif term is not None:
            form |= {
                "windowed": True,
                "rises_while_waiting": True,
                "waiting_table": form["table"],
                "takes_census_terms": False,
            }
            form, window = form | {"joint": cause == layout.RETIREMENT, "only_stream": OWN}, (tree.ZERO, term)
            if form["joint"] and self._shape.joint_id and self._plan.joint_status == "last_survivor":
                self._add(
                    self._active, payout, form | {"only_stream": PARTNERS_ALONE}, amount, eligible, window
                )
        elif start is not None:
            form, window = form | {"windowed": True}, (start, _NEVER)
        else:
            deferred = benefit.form == "deferred_pension"
            form |= {"deferred": deferred, "joint": cause == layout.RETIREMENT and not deferred}
        for own, paid in self._with_companions(benefit, form, amount):
            self._add(self._active, payout, own, paid, eligible, window)
        if benefit.form == "deferred_pension":
            for own, paid in self._to_spouse(benefit, form, amount):
                own |= {"kind": layout.SPOUSE_WHILE_WAITING, "windowed": True}
                self._add(
                    self._active,
                    payout,
                    own,
                    paid,
                    eligible,
                    (tree.ZERO, start or self._formulas.retirement_age),
                )

    def _add(
        self,
        role: _Role,
        payout: Fields,
        form: Fields | None,
        amount: Node,
        eligible: Node,
        window: tuple[Node, Node] | None = None,
    ) -> None:
        cause, vested = payout["cause"], tree.with_name(eligible, "service", _FULL_SERVICE)
        start, stop = (NONE, NONE) if window is None else (self.routine(age, cause) for age in window)
        trees = [amount, eligible, *(Node("floor", (age,)) for age in window or ())]
        role.trees += trees
        role.payouts.append(
            payout
            | {"form": NONE if form is None else role.form(form), "start_age": start, "stop_age": stop}
            | {"amount": self.routine(amount, cause), "eligible": self.routine(eligible, cause)}
            | {
                "vested": self.routine(vested, cause),
                "reads_balance": "contributions" in tree.names_in(*trees),
            }
        )

    def _inactive(self, status: int, benefit: Benefit | None) -> _Role:
        deferred = status == layout.DEFERRED
        slot = len(self._plan.benefits) + deferred
        tables = [layout.MORTALITY if deferred else NONE, NONE, NONE, NONE]
        role = _Role(
            {"in_payment": not deferred, "tables": tables, "first_slot": slot, "stop_slot": slot + 1}
        )
        form = self._pension(benefit, layout.RETIREMENT) | {"table": pension_table(status), "joint": True}
        if not deferred:
            # What is left of these differs by member.
            form |= {"guarantee": 0, "until_age": NONE, "term": NONE}
        if status >= layout.SURVIVOR:
            form |= {"survivor_fraction": 0.0}
        payout = {"slot": slot, "cause": layout.RETIREMENT}
        for own, paid in self._with_companions(benefit, form, _PENSION)[
            : 1 if status >= layout.SURVIVOR else None
        ]:
            self._add(role, payout, own, paid, tree.ONE)
        for own, paid in self._to_spouse(benefit, form, _PENSION) if deferred else ():
            self._add(role, payout | {"cause": layout.DEATH}, own, paid, tree.ONE)
        role.fields["has_spouse"] = status < layout.SURVIVOR
        return role

    def _once_started(self, form: Fields, slot: int) -> _Role:
        """The role of one whose pension, in this form, starts today."""
        role = _Role(
            {"in_payment": True, "tables": [NONE] * layout.CAUSES, "first_slot": slot, "stop_slot": slot + 1}
        )
        started = form | {"deferred": False, "windowed": False, "rises_while_waiting": False}
        self._add(role, {"slot": slot, "cause": layout.RETIREMENT}, started, _PENSION, tree.ONE)
        return role

    def _lay_out(self, roles: list[_Role], causes: list[int]) -> None:
        forms: list[Fields] = []
        payouts: list[Fields] = []
        rows: list[Fields] = []
        started: list[int] = []
        for role in roles:  # which grows
            width, first_form, first_payout = 0, len(forms), len(payouts)
            for form in role.forms:
                forms.append(form | {"column": width})
                width += CARRIED + bool(form.get("windowed"))
            for payout in role.payouts:
                has_form = payout["form"] != NONE
                payouts.append(payout | {"form": payout["form"] + first_form if has_form else NONE})
                own = role.forms[payout["form"]] if has_form else None
                starts_later = (
                    own and not role.fields.get("in_payment") and own["kind"] != layout.SPOUSE_WHILE_WAITING
                )
                started.append(len(roles) if starts_later else NONE)
                if own and starts_later:
                    roles.append(self._once_started(own, payout["slot"]))
            early = {*(causes if role is self._active else [layout.DEATH]), layout.ANNIVERSARY}
            funds_jointly = role is self._active and self._shape.joint_id
            rows.append(
                {name: value for name, value in role.fields.items() if name != "has_spouse"}
                | {
                    "first_form": first_form,
                    "stop_form": len(forms),
                    "first_payout": first_payout,
                    "stop_payout": len(payouts),
                }
                | {"width": width + 2 * funds_jointly, "partners_column": width if funds_jointly else NONE}
                | {
                    "windowed": any(form.get("windowed") for form in role.forms),
                    "pays_spouses": role.fields.get("has_spouse", True)
                    and any(map(self._pays_spouse, role.forms)),
                    "pays_early": any(payout["cause"] in early for payout in role.payouts),
                    "pays_awards": any(payout["cause"] == layout.ANNIVERSARY for payout in role.payouts),
                    "earns_by_formula": any(payout.get("by_formula") for payout in role.payouts),
                    "keeps_balance": "contributions" in tree.names_in(*role.trees),
                }
            )
        self.once_started = np.array(started, np.int16)  # the role, by payout
        self.roles, self.forms = arrays.many(Role, rows), arrays.many(Form, forms)
        deferring = {"tables": [layout.DEATH, NONE, NONE, NONE], "pays_early": False, "pays_awards": False}
        self.deferring = self._leaving(rows, payouts, layout.RETIREMENT, "vested", deferring)
        self.withdrawing = self._leaving(rows, payouts, layout.WITHDRAWAL, "vested", {})
        self.payouts = arrays.many(
            Payout,
            [{name: own[name] for name in own.keys() - {"vested", "reads_balance"}} for own in payouts],
        )

    def _pays_spouse(self, form: Fields) -> bool:
        if form["kind"] != layout.LIFE_PENSION:
            return form["kind"] != layout.DEATH_GRANT
        return form["survivor_fraction"] > 0 or (self._shape.survivor_fraction and form["takes_census_terms"])

    def _leaving(
        self, roles: list[Fields], payouts: list[Fields], cause: int, eligible: str, changes: Fields
    ) -> Any:
        """The roles again, with active members paid only on this cause. Adds their payouts."""
        own = [
            payout | {"eligible": payout[eligible]}
            for payout in self._active.payouts
            if payout["cause"] == cause
        ]
        span = {"first_payout": len(payouts), "stop_payout": len(payouts) + len(own)}
        payouts += own
        balance = {"keeps_balance": any(payout["reads_balance"] for payout in own)}
        return arrays.many(Role, [roles[ACTIVE_ROLE] | span | balance | changes, *roles[1:]])
