"""The report's section on what an actuary must review before signing: its gaps, and the run's warnings."""

import collections
import math
from collections.abc import Iterator

from outputs import messages
from outputs.document import Heading, Items, ReportPart, Section
from outputs.language import Language
from valuation.commands.reporting import benefits
from valuation.commands.reporting.years import Years
from valuation.fund.carrying import months_between
from valuation.fund.policy import MONTHS
from valuation.runs.stored import Stored

_MOST_WARNINGS = 200
# For each purpose, the heading of the warnings that its report leaves out.
_OF_OTHER_PURPOSE = {"accounting": "Funding", "funding": "Accounts"}


def _of_note(say: Language, years: Years) -> Iterator[str]:
    settings, lines = years.settings, years.now.lines("disclosure")
    accounting, assets, scenarios = settings.accounting, settings.funding.assets, settings.scenarios
    if not lines:
        yield say(
            "There is no earlier run, so the movement from opening to closing, profit or loss and other "
            "comprehensive income are missing. To add them, value the opening census and run valuation "
            "compare into this folder, or set accounting.opening_obligation."
        )
        if (assets or 0) > years.now.section("position")[
            "funded_obligation"
        ] and accounting.asset_ceiling is None:
            yield say("The whole surplus is recognised, since accounting.asset_ceiling is not set.")
    elif accounting.opening_oci is None and not lines.get(("accumulated_oci", "opening")):
        yield say(
            "Other comprehensive income is accumulated from this period only. Set accounting.opening_oci, if "
            "only to 0."
        )
    if not years.now.lines("ias19"):
        yield say(
            "Sensitivities, duration, maturity and next year's cost are missing. Set output.ias19 = true."
        )
    if scenarios and not all(
        any(getattr(scenario, f"{key}_change") or key in scenario.assumptions for scenario in scenarios)
        for key in ("interest", "salary_growth")
    ):
        yield say(
            "Your scenarios replace the usual sensitivities, and lack the discount rate or pay growth. Add "
            "them."
        )
    moved = {name for scenario in scenarios for name in scenario.index_change}
    moved |= {
        name
        for scenario in scenarios
        for name, rates in (scenario.assumptions.get("indices") or {}).items()
        if rates != settings.assumptions.indices.get(name)
    }
    for index in (index for index in settings.assumptions.indices if scenarios and index not in moved):
        yield say("Your scenarios have no sensitivity to the index {name}. Add one.", name=index)
    if assets is not None and accounting.next_contributions is None:
        yield say("Next year's contributions are missing. Set accounting.next_contributions.")


def _of_funding(say: Language, years: Years) -> Iterator[str]:
    position, funding = years.record.get("funding", {}), years.settings.funding
    if "target" in position and "employer_normal_rate" not in position:
        yield say(
            "These results are from an earlier release, and lack the contribution rates. Run the valuation "
            "again."
        )
    if "target" in position and years.last is None:
        yield say(
            "The last valuation is not shown beside this one. If there was one, run with --after and its "
            "folder."
        )
    if funding.floor and funding.net_assets is None:
        yield say(
            "The step from net assets to the assets for funding is missing. Set funding.net_assets and "
            "funding.not_counted."
        )


def _of_words(say: Language, years: Years) -> Iterator[str]:
    plan, words = years.settings.plan, years.settings.report
    if lacking := [key for key in ("entity", "currency", "rules", "left_out") if getattr(words, key) is None]:
        yield say("The report lacks some of its words. Under [report], set {keys}.", keys=", ".join(lacking))
    if names := [benefit.name for benefit in plan.benefits if not say.wording(benefit.description)]:
        yield say(
            "These benefits have no description in words: {names}. Give each one a description.",
            names=", ".join(names),
        )
    texts = [words.rules, words.left_out, *(benefit.description for benefit in plan.benefits)]
    if any(isinstance(text, dict) and text and say.code not in text for text in texts):
        yield say("Some descriptions are not given in this report's language, and are shown in the other.")
    if names := benefits.described_wrongly(say, plan):
        yield say(
            "The rule of these benefits differs from the template's, but the description is still the "
            "template's: {names}. Rewrite the description to match the rule.",
            names=", ".join(map(say.translate_if_known, names)),
        )


def _of_census(say: Language, years: Years) -> Iterator[str]:
    now, last = years.now, years.last
    if last and months_between(last.date, now.date) >= MONTHS and now.section("totals")["salary"]:
        pairs = (
            (now.section("totals")[name], last.section("totals")[name]) for name in ("members", "salary")
        )
        if all(math.isclose(*pair) for pair in pairs):
            yield say(
                "The number of members and their pay are the same as last time. Check that the census is "
                "this year's."
            )


def gaps(say: Language, years: Years, purpose: str) -> list[str]:
    """Returns a sentence for each thing that the report lacks, or that looks out of date."""
    return [
        *_of_census(say, years),
        *(_of_note if purpose == "accounting" else _of_funding)(say, years),
        *_of_words(say, years),
    ]


def warnings_in(stored: Stored, purpose: str = "") -> dict[str, list[str]]:
    """Returns the warnings of every command that wrote to the folder, by heading.

    The warnings that concern only the other purpose are left out.
    """
    texts = [*stored.json("run.json")["warnings"]] if stored.has("run.json") else []
    for name in ("movement_notes", "disclosure_notes", "experience_notes"):
        texts += [*stored.frame(name).filter(kind="warning")["text"]] if stored.has(f"{name}.parquet") else []
    by_heading = collections.defaultdict(list)
    for text in dict.fromkeys(texts):
        by_heading[messages.heading_of(text)].append(text)
    by_heading.pop(_OF_OTHER_PURPOSE.get(purpose, ""), None)
    return by_heading


def section(say: Language, missing: list[str], warnings: dict[str, list[str]]) -> Iterator[Section]:
    parts: list[ReportPart] = [Heading(say("Gaps in this report")), Items(missing)] if missing else []
    for heading, texts in warnings.items():
        and_more = [say("and {count} more", count=len(texts) - _MOST_WARNINGS)] * (
            len(texts) > _MOST_WARNINGS
        )
        shown = [*map(say.message, texts[:_MOST_WARNINGS]), *and_more]
        parts += [Heading(say("Warnings: {heading}", heading=say(heading))), Items(shown)]
    if parts:
        yield Section(say("Matters to review"), parts)


def in_brief(
    say: Language, years: Years, missing: list[str], warnings: dict[str, list[str]]
) -> Iterator[str]:
    """Yields the first page's remarks on rejected rows and on the matters to review."""
    if rejected := years.record["rows"]["rejected"]:
        yield say(
            "These figures leave out the rejected rows of the census, {count} in all. An appendix gives the "
            "reasons.",
            count=rejected,
        )
    if count := len(missing) + sum(map(len, warnings.values())):
        yield say("Read these figures with the points under Matters to review, {count} in all.", count=count)
