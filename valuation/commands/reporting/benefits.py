"""The report's section on the benefits that are valued, in words."""

import functools
import re
import tomllib
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

from inputs.settings.plan_sections import Benefit, Plan
from outputs.document import Heading, ReportPart, Section, Table
from outputs.language import Language, exact_share, in_years
from valuation.commands.reporting import assumptions, note, table_words
from valuation.commands.reporting.years import Years

_CAUSES = {
    "retirement": "on retirement",
    "disability": "on disability",
    "death": "on death in service",
    "withdrawal": "on resignation",
}
_FORMS = {
    "pension": "A pension, {when}.",
    "deferred_pension": "A deferred pension, {when}.",
    "spouse_pension": "A pension for the spouse, {when}.",
    "lump_sum": "A lump sum, {when}.",
}
_RULE = ("amount", "eligible", "start_age", "at_service")


def _attribution(say: Language, benefit: Benefit) -> str:
    if benefit.attribution == "formula":
        return say("Its cost is attributed to service by its own formula.")
    if (span := benefit.attribution_years) is None:
        return say("Its cost is attributed evenly to all service until it is due.")
    years = say("year") if span == 1 else say("{count} years", count=in_years(span))
    if benefit.attribution_from == "hire":
        return say("Its cost is attributed to the first {years} of service.", years=years)
    return say("Its cost is attributed to the last {years} before it is due.", years=years)


def _rise(say: Language, rise: Any) -> str:
    return (
        say("by a formula, which the appendix gives")
        if isinstance(rise, str)
        else table_words.described(say, rise)
    )


def _pension_terms(say: Language, plan: Plan, benefit: Benefit) -> Iterator[str]:
    count, in_advance = (
        plan.term(benefit, "payments_per_year"),
        plan.term(benefit, "payment_timing") == "advance",
    )
    often = {1: say("yearly"), 12: say("monthly"), "continuous": say("continuously")}
    yield say(
        "It is paid {often}, {timing}.",
        often=often.get(count) or say("{count} times a year", count=count),
        timing=say("in advance") if in_advance else say("in arrears"),
    )
    if benefit.until_age:
        yield say("It stops at age {age}.", age=in_years(benefit.until_age))
    if isinstance(benefit.term_years, int):
        yield say("It is paid for at most {years} years.", years=benefit.term_years)
    if years := plan.term(benefit, "guarantee_years"):
        yield say("It is guaranteed for {years} years.", years=years)
    if (fraction := plan.term(benefit, "survivor_fraction")) and benefit.form != "spouse_pension":
        yield say("After the member's death, the spouse receives {share} of it.", share=exact_share(fraction))
    if rise := plan.term(benefit, "pension_increase"):
        yield say("Yearly increase: {rise}.", rise=_rise(say, rise))
    if benefit.form == "deferred_pension" and (rise := plan.term(benefit, "deferred_increase")):
        yield say("Yearly increase while it is deferred: {rise}.", rise=_rise(say, rise))


def _terms(say: Language, plan: Plan, benefit: Benefit, purpose: str) -> str:
    """Returns what the settings say of a benefit, apart from its amount, in sentences."""
    if benefit.at_service:
        when = say("after {years} years of service", years=", ".join(map(str, benefit.at_service)))
    else:
        when = f" {say('or')} ".join(say(_CAUSES[cause]) for cause in benefit.on)
    sentences = [say(_FORMS[benefit.form], when=when)]
    sentences += _pension_terms(say, plan, benefit) if benefit.form != "lump_sum" else []
    if purpose == "accounting":
        sentences.append(_attribution(say, benefit))
        if len(plan.programmes) > 1:
            sentences.append(say("Programme: {name}.", name=note.programme_name(say, benefit.in_programme)))
    return " ".join(sentences)


def _of_plan(say: Language, plan: Plan) -> Table:
    rows: list[tuple[str, Any]] = [(say("Retirement age"), assumptions.retirement_age(say, vars(plan)))]
    if (age := plan.early_retirement_age) is not None:
        rows.append((say("Earliest age of retirement"), in_years(age)))
    if plan.child_until_age:
        rows.append((say("Age at which a child's pension stops"), plan.child_until_age))
    if plan.member_contribution:
        flat = re.fullmatch(r"(\d*\.\d+)\*pay|pay\*(\d*\.\d+)", plan.member_contribution.replace(" ", ""))
        rule = say("{share} of pay", share=exact_share(float(flat[1] or flat[2]))) if flat else _rise(say, "")
        rows.append((say("Members' contribution"), rule))
        rows.append((say("Interest on members' contributions"), _rise(say, plan.refund_interest)))
    return Table([say("General rules"), ""], rows, text_columns=2)


def _capitalised(name: str) -> str:
    return name.capitalize() if name.islower() else name


def section(say: Language, years: Years, purpose: str) -> Section:
    plan, words = years.settings.plan, years.settings.report
    rows = [
        (
            _capitalised(say.translate_if_known(benefit.name)),
            say.wording(benefit.description) or say("The appendix gives its formula."),
            _terms(say, plan, benefit, purpose),
        )
        for benefit in plan.benefits
    ]
    parts: list[ReportPart] = [say.wording(words.rules)] if words.rules else []
    parts += [Table([say("Benefit"), say("Rule"), say("Terms")], rows, text_columns=3)] * bool(rows)
    parts.append(_of_plan(say, plan))
    if words.left_out:
        parts += [Heading(say("What is not valued")), say.wording(words.left_out)]
    return Section(say("Benefits"), parts)


def _rule_of(benefit: Mapping[str, Any], formulas: Mapping[str, Any]) -> dict[str, str]:
    """Returns the formulas that make up a benefit's rule, with each named formula that they use."""
    rule = {key: str(benefit.get(key) or "") for key in _RULE}
    while names := {*re.findall(r"\w+", " ".join(rule.values()))} & formulas.keys() - rule.keys():
        rule |= {name: str(formulas[name]) for name in names}
    return {name: text.replace(" ", "") for name, text in rule.items()}


@functools.cache
def _of_templates() -> list[tuple[str, dict[str, str]]]:
    """Returns each description of a benefit in the templates, with the rule that it describes."""
    files = (
        file
        for file in resources.files("valuation").joinpath("templates").iterdir()
        if file.name.endswith(".toml")
    )
    # Also the benefits that a template offers in comments.
    texts = (
        re.sub(
            r"(?m)^# (?=\[\[plan|(name|on|at_service|amount|description\.\w+) = )",
            "",
            file.read_text("utf-8"),
        )
        for file in files
    )
    return [
        (text, _rule_of(benefit, plan.get("formulas", {})))
        for plan in (tomllib.loads(text)["plan"] for text in texts)
        for benefit in plan["benefits"]
        for text in benefit.get("description", {}).values()
    ]


def described_wrongly(say: Language, plan: Plan) -> list[str]:
    """Returns the benefits that still have a template's description, although their rule was changed."""
    names = []
    for benefit in plan.benefits:
        rules = [rule for text, rule in _of_templates() if text == say.wording(benefit.description)]
        if rules and _rule_of(vars(benefit), plan.formulas) not in rules:
            names.append(benefit.name)
    return names
