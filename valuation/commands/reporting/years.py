"""The figures that a report sets side by side: the folder's own, and those of earlier valuations."""

import collections
import datetime
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from inputs.settings.sections import Settings
from outputs.document import Table
from outputs.language import Language
from valuation.runs import history
from valuation.runs.stored import Stored

Lines = dict[tuple[str, str], float]  # by section and line
MISSING = "–"


class Year:
    """The figures of one valuation, as `history.figures` gives them.

    A figure is found by its result file, its part, its section and its line. A part is a programme, a group,
    a status or a class, and None stands for the whole plan.
    """

    def __init__(self, figures: pl.DataFrame) -> None:
        self.date: datetime.date = figures["date"][0]
        self.since: datetime.date | None = figures["since"][0]
        self._files: dict[str, dict[str | None, Lines]] = collections.defaultdict(dict)
        for file, part, section, line, amount in figures.drop("date", "since").rows():
            self._files[file].setdefault(part, {})[section, line] = amount

    def parts(self, file: str) -> dict[str | None, Lines]:
        return self._files[file]

    def lines(self, file: str, part: str | None = None) -> Lines:
        return self._files[file].get(part, {})

    def section(self, file: str, section: str = "", part: str | None = None) -> dict[str, float]:
        return {line: amount for (name, line), amount in self.lines(file, part).items() if name == section}


class Years:
    """What a report is made from: this valuation, and the earlier ones that its folder keeps.

    A folder with only a comparison has no `record` and no `settings`.
    """

    def __init__(self, stored: Stored) -> None:
        self.stored, self.now = stored, Year(history.figures(stored))
        older = history.earlier_figures(stored).sort("date", descending=True, maintain_order=True)
        self.earlier = [Year(figures) for figures in older.partition_by("date")]  # the latest first
        self.last = self.earlier[0] if self.earlier else None
        self.both = [self.now, *self.earlier[:1]]
        self.has_run = stored.has("run.json")
        self.record: Mapping[str, Any] = stored.json("run.json") if self.has_run else {}
        self._settings = stored.config().settings if self.has_run else None

    @property
    def settings(self) -> Settings:
        assert self._settings is not None, "only a folder with a run has settings"
        return self._settings

    def last_assumptions(self) -> dict[str, Any] | None:
        """Returns the assumptions of the last valuation, if a comparison or `--after` recorded them."""
        noted = self.stored.notes("opening_assumptions")
        return json.loads(noted[0]) if noted else self.record.get("after", {}).get("assumptions")

    def this_and_last(
        self, figures: Callable[[Year], Mapping[Any, Any]]
    ) -> list[tuple[Any, Mapping[Any, Any]]]:
        """Returns this year's figures and last year's, each with its date.

        A year that has none is left out.
        """
        return [(year.date, of_year) for year in self.both if (of_year := figures(year))]


def table(
    title: str,
    labels: Mapping[Any, str],
    columns: Sequence[tuple[Any, Mapping[Any, Any]]],
    has_total: bool = False,
) -> Table:
    """Returns a table with a row for each label that some column has a figure for.

    A missing figure is shown as 0 in a table that has a total, and otherwise as a dash.
    """
    absent = 0.0 if has_total else MISSING
    rows = [
        (label, *(figures.get(key, absent) for _, figures in columns))
        for key, label in labels.items()
        if any(key in figures for _, figures in columns)
    ]
    return Table([title, *(heading for heading, _ in columns)], rows, has_total=has_total)


def dated(say: Language, label: str, date: Any) -> str:
    """Returns a column's heading, with the date on a line of its own."""
    return f"{label}\n{say.written(date)}"


def nonzero_keys(keys: Iterable[Any], columns: Sequence[tuple[Any, Mapping[Any, Any]]]) -> set[Any]:
    """Returns those of the keys that have an amount other than 0 in at least one column."""
    return {
        key
        for key in keys
        if any(figures.get(key, MISSING) != MISSING and round(figures[key], 2) for _, figures in columns)
    }


def period_of(say: Language, years: Years, file: str) -> str:
    """Returns the sentences that say what time each column of a movement covers."""
    now, last = years.now, years.last
    text = say("From {first} to {last}.", first=now.since, last=now.date)
    if last and last.since and last.lines(file):
        return (
            f"{text} {say('The earlier column is from {first} to {last}.', first=last.since, last=last.date)}"
        )
    return f"{text} {say('The movements of the period before are not among the earlier results.')}"
