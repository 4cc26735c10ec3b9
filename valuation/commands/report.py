"""Puts a folder's report together for its purpose, and adds it to the folder as a page or a workbook."""

import logging
from collections.abc import Iterator
from pathlib import Path

from inputs.errors import InputError, shown, suggestion
from inputs.files.paths import refuse_url
from inputs.files.scratch import private_folder
from inputs.settings.fund_sections import UNDER_IAS_19
from outputs import report_workbook
from outputs.document import Report, Section
from outputs.language import LANGUAGES, Language
from outputs.report import page
from valuation.commands.reporting import (
    accounting,
    appendices,
    assumptions,
    benefits,
    contributions,
    experience,
    funding,
    matters,
    member_list,
    note,
    projection,
    results,
    signing,
)
from valuation.commands.reporting.years import Years
from valuation.runs import opening
from valuation.runs.stored import Stored

_FORMATS = ("html", "xlsx")
_PURPOSES = ("accounting", "funding")
_SLOW_TO_LIST = 200_000  # members


def _of_study(say: Language, stored: Stored) -> Iterator[Section]:
    if stored.has("experience.parquet"):
        yield from experience.sections(say, stored)


def _accounting_movements(say: Language, years: Years) -> Iterator[Section]:
    yield note.section(say, years)
    if years.stored.has("movement_causes.parquet"):
        yield accounting.by_cause(say, years)


def _funding_movements(say: Language, years: Years) -> Iterator[Section]:
    if years.stored.has("movement_surplus.parquet"):
        yield funding.surplus(say, years)
    if years.stored.has("movement.parquet"):
        yield results.movement(say, years)
    if years.stored.has("movement_causes.parquet"):
        yield experience.by_cause(say, years)


def _for_accounts(say: Language, years: Years, remarks: list[str]) -> Iterator[Section]:
    yield accounting.headline(say, years, remarks)
    yield from _accounting_movements(say, years)
    yield from accounting.outlook(say, years)
    yield from accounting.history(say, years)
    yield accounting.members(say, years)


def _for_funding(say: Language, years: Years, remarks: list[str]) -> Iterator[Section]:
    stored, policy = years.stored, years.settings.funding
    yield funding.headline(say, years, remarks)
    if "funding" in years.record:
        yield funding.position(say, years)
    if stored.has("funding_payments.parquet"):
        yield contributions.section(say, years)
        if len(payments := stored.frame("funding_payments")):
            yield contributions.schedule(say, payments, bool(policy.layers))
    yield from _funding_movements(say, years)
    yield from funding.history(say, years)
    if policy.compare:
        yield results.methods(say, years)
    if stored.has("scenarios.parquet"):
        yield results.scenarios(say, years)
    if years.now.parts("cash_flows"):
        yield results.cash_flows(say, years)
    optional = {
        "projection": projection.projection,
        "projection_paths": projection.paths,
    }
    for name, section in optional.items():
        if stored.has(f"{name}.parquet") and len(frame := stored.frame(name)):
            yield section(say, frame, years.settings)
    yield from funding.members(say, years)


def _of_run(say: Language, years: Years, purpose: str) -> Report:
    stored, record = years.stored, years.record
    gaps, warnings = matters.gaps(say, years, purpose), matters.warnings_in(stored, purpose)
    figures = _for_accounts if purpose == "accounting" else _for_funding
    sections = [
        *figures(say, years, [*matters.in_brief(say, years, gaps, warnings)]),
        benefits.section(say, years, purpose),
        assumptions.section(say, years, purpose),
        *_of_study(say, stored),
        *matters.section(say, gaps, warnings),
        signing.statement(say, years, purpose),
    ]
    further = [
        *(accounting.by_group(say, years) if purpose == "accounting" else ()),
        appendices.settings(say, record["settings"], purpose),
        *appendices.inputs(say, stored, record),
    ]
    return signing.with_cover(say, years, purpose, sections, further)


def _working_paper(say: Language, stored: Stored, purpose: str) -> Report:
    """Of a folder that has a comparison or a study, but not the run. There is nothing in it to sign."""
    title, sections = say("Experience study"), []
    if stored.has("movement.parquet"):
        title, years = say("Movement of the liability"), Years(stored)
        if purpose == "accounting":
            sections = [*_accounting_movements(say, years), *accounting.by_group(say, years)]
        else:
            sections = [*_funding_movements(say, years)]
    sections += [*_of_study(say, stored), *matters.section(say, [], matters.warnings_in(stored, purpose))]
    currency = say("Amounts are in the currency of the census.")
    return Report(title, currency, "", [], currency, sections, [], say)


def _purpose(stored: Stored, asked: str | None) -> str:
    if stored.has("run.json"):
        settings = stored.config().settings
        usual, has_note = settings.purpose, settings.funding.method in UNDER_IAS_19
        if asked is None and usual == "funding" and settings.is_for_accounts:
            logging.getLogger("valuation").info(
                "This is the funding report. For the note, add --purpose accounting."
            )
    else:
        has_note = stored.has("disclosure.parquet")
        usual = next(iter(stored.notes("purpose")), "accounting" if has_note else "funding")
    if asked == "accounting" and not has_note:
        raise InputError(
            f"{stored.folder} has no results by the projected unit credit method, which an accounting report "
            'needs. Run the valuation with funding.method = "puc" and output.ias19 = true.'
        )
    return asked or usual


def _content(say: Language, stored: Stored, form: str, purpose: str, scratch: Path) -> bytes:
    has_no_run = not stored.has("run.json") and (
        stored.has("movement.parquet") or stored.has("experience.parquet")
    )
    if not has_no_run:
        stored.json("run.json")  # which says what is wrong with any other folder
    years = None if has_no_run else Years(stored)
    made = _of_run(say, years, purpose) if years else _working_paper(say, stored, purpose)
    if form == "html":
        return page(made).encode()
    listing = member_list.of(say, years, purpose) if years else None
    if listing and listing.rows > _SLOW_TO_LIST:
        logging.getLogger("valuation").info("Listing %s members, which takes some time.", f"{listing.rows:,}")
    with private_folder(scratch) as folder:
        return report_workbook.content(made, listing, folder)


def report(folder: Path, language: str, form: str, purpose: str | None) -> Path:
    chosen = ("language", language, LANGUAGES), ("format", form, _FORMATS), ("purpose", purpose, _PURPOSES)
    for name, given, choices in chosen:
        if given not in choices and (name, given) != ("purpose", None):
            raise InputError(f"There is no {name} {shown(given)}. {suggestion(str(given), choices)}")
    refuse_url(folder)
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Give one that `valuation run`, `compare` or `experience` wrote."
        )
    with opening.drafting(folder) as draft:
        stored = Stored(folder)
        content = _content(Language(language), stored, form, _purpose(stored, purpose), draft.scratch)
        return draft.publish_report(f"report.{form}", content)
