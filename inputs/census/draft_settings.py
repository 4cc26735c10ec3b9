"""Writes the [census] section for a user's own file: what was found, and each open question."""

import dataclasses
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inputs.census import copies, cures, exit_reasons, headers
from inputs.census.batch import STATUS_ASSUMED
from inputs.census.cells import CODED
from inputs.census.missing_columns import NOT_KNOWN
from inputs.census.needs import Needs
from inputs.census.reader import Census
from inputs.census.sources import CensusSource
from inputs.errors import Answer, InputError, OpenQuestion, Warnings, quoted, shown
from inputs.files import scratch
from inputs.settings import sections
from inputs.settings.settings_file import Config

_ROWS_AT_ONCE = 1 << 18
_IGNORE = ("ignore",)
_CHOOSE = "If one of these columns matters, write the setting that its question gives. Ignore the others."
_LEAVERS = (
    "Some rows are of people who have left. As exits they are not valued, and `compare` and `experience` use "
    "their dates, reasons and payments. Without this setting they are bad rows."
)


@dataclass
class Draft:
    """A census as it was last read, with each open question about it and its likeliest answer."""

    census: Census | None = None
    questions: dict[str, Answer] = field(default_factory=dict)
    obstacle: str = ""  # an error that remains with the likeliest answers, and may hide more questions

    @property
    def answers(self) -> dict[tuple[str, ...], Any]:
        """All the answers, by the path of their keys. The lists of columns to ignore are joined."""
        settings = {path: value for answer in self.questions.values() for path, value in answer.items()}
        ignored = [header for answer in self.questions.values() for header in answer.get(_IGNORE, ())]
        return settings | ({_IGNORE: [*dict.fromkeys(ignored)]} if ignored else {})

    def is_new(self, answer: Answer) -> bool:
        """Whether the answer sets a new key, or adds to the one list of columns to ignore."""
        answered = self.answers
        return bool(
            answer.keys() - answered.keys() or {*answer.get(_IGNORE, ())} - {*answered.get(_IGNORE, ())}
        )

    @property
    def options(self) -> sections.Census:
        """The [census] settings, with every question answered in the likeliest way."""
        settings: dict[str, Any] = {}
        for path, value in self.answers.items():
            section = settings
            for key in path[:-1]:
                if not isinstance(section.get(key), dict):
                    section[key] = {}
                section = section[key]
            if value != NOT_KNOWN:
                section[path[-1]] = value
        return sections.Census.model_validate(settings)


def _read(
    draft: Draft, source: CensusSource, needs: Needs, template: Config, warnings: Warnings, folder: Path
) -> dict[str, Answer]:
    """Reads every row, and returns the questions that the rows raise.

    Any other question is left in `warnings`, or is raised as an `OpenQuestion`.
    """
    doubts = dict[str, Answer]()
    settings = template.settings.model_copy(update={"census": draft.options})
    config = dataclasses.replace(template, settings=settings, warnings=warnings)
    census = draft.census = Census(source, config, needs, folder)
    census.use(needs, goes_on=True)
    for part in census.read_ahead(census.parts(_ROWS_AT_ONCE)):
        batch, name = census.read(part), census.files[part.file].short_name
        kinds = {*batch.problems.frame()["kind"].unique()}
        doubts |= {message: answer for message, answer in cures.advice_for(census, kinds) if answer}
        if "missing status" in kinds or _has_pensions_alone(batch.values):
            status: Answer = {("default_status", name): "pensioner"}
            doubts[f"{name} has pensions but no status. Add a status column, or say what the rest are."] = (
                status
            )
        if "has left" in kinds:
            doubts[_LEAVERS] = {("leavers",): "exits"}
    for name, code in sorted({unknown for cells in census.cells for unknown in cells.unknown_codes}):
        if name == "status" and exit_reasons.says_left(code):
            doubts[_LEAVERS] = {("leavers",): "exits"}
        else:
            choices = (*CODED[name][0], *["left"] * (name == "status"))
            doubts[f"The {name} {shown(code)} is not known. Give one of {', '.join(choices)}."] = {
                ("values", name, code): NOT_KNOWN
            }
    return doubts


def _has_pensions_alone(values: Any) -> bool:
    """Whether some rows have no status, and every one of those rows has a pension."""
    return STATUS_ASSUMED in values and bool((values["pension"][values[STATUS_ASSUMED]] > 0).all())


def _questions(draft: Draft, source: CensusSource, needs: Needs, template: Config) -> dict[str, Answer]:
    """Reads the census once, with the likeliest answers so far, and returns the questions that arise."""
    warnings, doubts = Warnings(quiet=True), dict[str, Answer]()
    with scratch.private_folder() as folder:
        try:
            doubts = _read(draft, source, needs, template, warnings, folder)
        except OpenQuestion as question:
            doubts = {str(question): question.answer}
        except InputError as error:
            if not draft.questions:
                raise
            draft.obstacle = str(error)
    warned = {message: answer for message, answer in warnings.messages.items() if answer}
    return {message: answer for message, answer in warned.items() if answer != doubts.get(_LEAVERS)} | doubts


def of(source: CensusSource, needs: Needs, template: Config) -> Draft:
    """Returns the draft for a census.

    It is read again after each new answer, which may uncover a question.
    """
    draft, asked = Draft(), -1
    with scratch.private_folder() as folder:
        copy = copies.of_pipe(source, folder) if copies.is_pipe(source) else None
        while len(draft.questions) > asked:
            asked = len(draft.questions)
            for message, answer in _questions(draft, copy or source, needs, template).items():
                if draft.is_new(answer):
                    draft.questions[message.replace(str(copy), str(source)) if copy else message] = answer
    return draft


def _line(path: tuple[str, ...], value: Any) -> str:
    keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else quoted(key) for key in path)
    return f"{'.'.join(keys)} = {quoted(value)}"


def _comment(text: str) -> list[str]:
    """Wraps the text. Later lines are indented, so a setting that they quote does not look like an answer."""
    return textwrap.wrap(
        re.sub(r"[\x00-\x1f\x7f]", " ", text), 110, initial_indent="# ", subsequent_indent="#   "
    )


def written(draft: Draft) -> str:
    """Returns the draft as the TOML text of a [census] section, with each question as a comment."""
    lines, columns = ["[census]"], draft.census.columns if draft.census else []
    for name in dict.fromkeys(
        name for file_columns in columns for name in file_columns.header_by_name if "+" not in name
    ):
        # Files that call it differently are each matched on their own.
        header_lists = {
            tuple(file_columns.header_by_name[part] for part in file_columns.parts_of(name))
            for file_columns in columns
        } - {()}
        chosen = header_lists.pop()
        is_scaled = name in ("salary", "pension") and headers.scale_of(chosen[0])
        if not header_lists and not is_scaled and ("columns", name) not in draft.answers:
            lines.append(_line(("columns", name), list(chosen) if len(chosen) > 1 else chosen[0]))
    if unused := dict.fromkeys(header for file_columns in columns for header in file_columns.unused):
        lines += _comment(f"Not used: {', '.join(unused)}.")
    # TOML allows the key only once, so the questions that `ignore` answers come last and share a line.
    questions = sorted(draft.questions.items(), key=lambda question: _IGNORE in question[1])
    for number, (message, answer) in enumerate(questions, 1):
        lines += ["", *_comment(f"Question {number}. {message.replace('[census] ', '')}")]
        if _IGNORE in answer and number < len(questions):
            continue
        hint = (
            "Complete the answer"
            if NOT_KNOWN in answer.values()
            else "The likeliest answer follows. Check it"
        )
        if _IGNORE in answer:
            lines += _comment(_CHOOSE)
            hint = "Keep in this list only the columns that bear on no value"
        lines += [f"# {hint}, and remove the mark before it."]
        lines += [f"# {_line(path, draft.answers[path])}" for path in answer]
    if draft.obstacle:
        lines += ["", *_comment(f"With these answers the census still cannot be read. {draft.obstacle}")]
    return "\n".join(lines) + "\n"
