"""The terms on which the reference pays each benefit, and each member who is not active."""

import math
import re

from tests.references.forms import TERMS
from tests.references.formulas import Formulas

EXIT_NAMES = {"age", "service", "years", "year", "pay", "final_pay", "average_pay"}
LIMITS = ("until_age", "term_years", "start_age")


def causes_of(benefit):
    on = benefit.get("on", "retirement")
    return [on] if isinstance(on, str) else on


class Terms(Formulas):
    def terms(self, member, benefit, names):
        """Returns the benefit's terms for this member. `names` evaluates those that are formulas."""
        terms = {name: benefit.get(name, self.plan.get(name, default)) for name, default in TERMS.items()}
        terms |= {name: member[name] for name in TERMS if name in member}
        terms |= {"form": benefit.get("form", "pension"), "start_age": self.retirement_age(member)}
        terms |= {name: math.ceil(names.evaluate(benefit[name])) for name in LIMITS if name in benefit}
        if isinstance(benefit.get("term_years"), str):  # a term by formula allows no guarantee or survivor
            terms |= {"guarantee_years": 0, "survivor_fraction": 0}
        return terms | {"pension_increase": names.evaluate(terms["pension_increase"])}

    def death_grant(self, member, terms, pension):
        return self.names(member | {"pension": pension}).evaluate(terms["death_grant"] or 0) if pension else 0

    def payer(self, member):
        """Returns the benefit whose terms apply to a member who is not active."""
        benefits = sorted(self.plan["benefits"], key=lambda b: "until_age" in b or "term_years" in b)
        if "paid_under" in member:
            return next(benefit for benefit in benefits if benefit["name"] == member["paid_under"])
        fitting = {
            "pensioner": [("pension", "retirement"), ("deferred_pension", "retirement")],
            "deferred": [("deferred_pension", "withdrawal"), ("deferred_pension", None)],
            "disabled": [("pension", "disability"), ("deferred_pension", "disability")],
            "survivor": [("spouse_pension", None)],
            "child": [("spouse_pension", None)],
        }
        for status in (member["status"], "pensioner"):
            for form, cause in fitting[status]:
                for benefit in benefits:
                    if benefit.get("form", "pension") == form and cause in (None, *causes_of(benefit)):
                        borrowed = LIMITS if status != member["status"] else ()
                        return {key: term for key, term in benefit.items() if key not in borrowed}
        return {}

    def terms_in_payment(self, member):
        """Returns the terms for a member who is not active, with what remains of a guarantee or term."""
        status, benefit = member["status"], dict(self.payer(member))
        reads_the_exit = EXIT_NAMES & set(re.findall(r"\w+", str(benefit.get("start_age"))))
        if reads_the_exit or "retirement_age" in member:
            benefit.pop("start_age", None)
        benefit["form"] = "deferred_pension" if status == "deferred" else "pension"
        terms = self.terms(member, benefit, self.names(member))
        if status == "deferred":
            return terms
        began = member.get("pension_start_date")
        drawn = self.year - 1 - began.year if began else max(member["age"] - self.retirement_age(member), 0)
        if "guarantee_years" not in member:
            is_known = status == "pensioner" or (status == "disabled" and began is not None)
            terms["guarantee_years"] = max(terms["guarantee_years"] - drawn, 0) * is_known
        if status == "child":
            if "paid_under" not in member:
                terms.pop("term_years", None)
            terms["until_age"] = self.plan["child_until_age"]
        if "term_years" in terms:
            terms["term_years"] -= drawn
        return terms
