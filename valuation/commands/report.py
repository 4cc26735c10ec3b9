"""Puts a folder's report together for its purpose, and adds it to the folder as a page or a workbook."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from inputs.errors import InputError, shown, suggestion
from inputs.files.paths import located, refuse_url
from inputs.files.scratch import private_folder
from inputs.settings.fund_sections import UNDER_IAS_19
from outputs import file_system, report_workbook
from outputs.document import Report, Section
from outputs.folder import is_ours
from outputs.language import LANGUAGES, Language
from outputs.report import page
from valuation.arguments import FORMATS, PURPOSES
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
from valuation.result import Frames
from valuation.runs import opening
from valuation.runs.stored import Run, Stored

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
    """Returns the report of a folder that has a comparison or a study but no run. It has nothing to sign."""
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
    """Returns the purpose that was asked for, or else the usual one for these results."""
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
            f"{stored.name} has no results by the projected unit credit method, which an accounting report "
            'needs. Run the valuation with funding.method = "puc" and output.ias19 = true.'
        )
    return asked or usual


def _content(say: Language, stored: Stored, form: str, purpose: str, scratch: Path | None) -> bytes:
    has_no_run = not stored.has("run.json") and (
        stored.has("movement.parquet") or stored.has("experience.parquet")
    )
    if not has_no_run:
        stored.json("run.json")  # raises the error that says what is wrong with such a folder
    years = None if has_no_run else Years(stored)
    made = _of_run(say, years, purpose) if years else _working_paper(say, stored, purpose)
    if form == "html":
        return page(made).encode()
    listing = member_list.of(say, years, purpose) if years else None
    if listing and listing.rows > _SLOW_TO_LIST:
        logging.getLogger("valuation").info("Listing %s members, which takes some time.", f"{listing.rows:,}")
    with private_folder(scratch) as folder:
        return report_workbook.content(made, listing, folder)


def _write_apart(path: Path, content: bytes) -> Path:
    """Writes the report to a path of the user's choice, and not into a folder of results."""
    if path.exists() and not is_ours(path):
        raise InputError(
            f"{path} was not written by this engine, and will not be replaced. Choose another name."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    file_system.write_whole(path, content)
    return path


def report(
    run: Run, language: str, form: str, purpose: str | None, out: str | os.PathLike[str] | None = None
) -> Path | str:
    """Writes the report, and returns its path, or its URL if it is in an object store."""
    chosen = ("language", language, LANGUAGES), ("format", form, FORMATS), ("purpose", purpose, PURPOSES)
    for name, choice, choices in chosen:
        if choice not in choices and (name, choice) != ("purpose", None):
            raise InputError(f"There is no {name} {shown(choice)}. {suggestion(str(choice), choices)}")
    folder = run._folder if isinstance(run, Frames) else run
    if isinstance(run, str | os.PathLike) and not located(run).is_dir():
        raise InputError(
            f"{run} is not a folder. Give one that `valuation run`, `compare` or `experience` wrote."
        )
    if out is None and isinstance(folder, str | os.PathLike):
        with opening.drafting(folder) as draft:
            stored = Stored(run)
            content = _content(Language(language), stored, form, _purpose(stored, purpose), draft.scratch)
            stored.check_unchanged()  # a store has no lock
            written = draft.publish_report(f"report.{form}", content)
        return written if isinstance(written, Path) else str(written)
    refuse_url(out := out or f"report.{form}")
    if Path(out).suffix.lower() != f".{form}":
        raise InputError(
            f"{out} is not the name of a report in the format {form}. Give one that ends in .{form}."
        )
    stored = Stored(run)
    content = _content(Language(language), stored, form, _purpose(stored, purpose), None)
    stored.check_unchanged()
    return _write_apart(Path(out), content)
