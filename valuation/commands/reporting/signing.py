"""The report's cover, and the draft of the actuary's statement."""

from collections.abc import Sequence

from outputs.document import Blank, Items, Report, ReportPart, Section
from outputs.language import Language
from valuation.commands.reporting.years import Years


def statement(say: Language, years: Years, purpose: str) -> Section:
    """Returns the draft of the actuary's statement.

    It lists what an actuary usually confirms, and confirms none of it.
    """
    words, rows = years.settings.report, years.record["rows"]
    is_accounting = purpose == "accounting"
    points = [
        say("The member data are sufficient and reliable for this valuation."),
        say(
            "The benefits that are valued are those of the law and the plan's rules, as this report "
            "describes them."
        ),
        say("The assumptions are reasonable for the purpose of this valuation."),
        say("The method and the disclosures follow IAS 19 / PSAK 219.")
        if is_accounting
        else say("The method and the contributions follow the funding regulations and the fund's rules."),
        say("The work follows the professional standards that apply to the actuary."),
        say("The actuary has no conflict of interest, other than any that is stated below."),
    ]
    scope = say(
        "The valuation is at {date}, and the number of members that it covers is {count}.",
        date=years.now.date,
        count=years.record["totals"]["members"],
    )
    if words.entity:
        scope = f"{say('This report is for {entity}.', entity=words.entity.rstrip('.'))} {scope}"
    if rows["rejected"]:
        scope += f" {say('It leaves out the rejected rows, {count} in all.', count=rows['rejected'])}"
    parts: list[ReportPart] = [
        say(
            "This page is a draft for the actuary. The program that made the calculations has confirmed none "
            "of the points below. They become the actuary's statement only when the actuary has ticked and "
            "signed them."
        ),
        scope,
        say("The actuary ticks each point that they confirm:"),
        Items(points, to_tick=True),
        Blank(say("Qualifications, if any"), room=2),
        Blank(""),
        Blank(""),
        Blank(say("Place and date"), room=2),
        Blank(say("Signature"), room=4),
        Blank(say("Actuary"), words.actuary or ""),
        Blank(say("Registration number")),
        Blank(say("Firm"), words.firm or ""),
        Blank(say("Report number"), words.number or ""),
    ]
    return Section(say("Actuary's statement (draft)"), parts, has_own_page=True, sheet=say("Statement"))


def with_cover(
    say: Language, years: Years, purpose: str, sections: Sequence[Section], appendices: Sequence[Section]
) -> Report:
    words, day = years.settings.report, years.now.date
    title = (
        say("Actuarial report on employee benefits")
        if purpose == "accounting"
        else say("Actuarial funding report")
    )
    subtitle = say("Valuation at {date}", date=day)
    if purpose == "accounting":
        subtitle += "\n" + say("For the financial statements, under IAS 19 / PSAK 219")
    details = {
        say("Valuation date"): day,
        say("Currency"): words.currency or say("That of the census"),
        say("Actuary"): words.actuary,
        say("Firm"): words.firm,
        say("Report number"): words.number,
        say("Report date"): words.date,
        say("Status"): say("A draft, until the actuary has signed the statement"),
    }
    footer = [say("Valuation at {date}", date=day), words.number]
    footer.append(say("Amounts in {currency}", currency=words.currency) if words.currency else None)
    return Report(
        title,
        subtitle,
        words.entity or "",
        [(label, say.written(value)) for label, value in details.items() if value],
        " · ".join(filter(None, footer)),
        sections,
        appendices,
        say,
    )
