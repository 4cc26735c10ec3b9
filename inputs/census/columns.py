"""Matches one file's headers to the engine's columns, and refuses headers that are ambiguous."""

import polars as pl

from inputs.census import exit_columns, headers
from inputs.census.cells import AMOUNTS, CODED, DATES, TAX_CODE, blanks_as_null
from inputs.census.census_file import CensusFile, reading
from inputs.census.needs import Needs
from inputs.census.own_columns import key_of
from inputs.census.row_checks import SINCE
from inputs.errors import InputError, OpenQuestion, quoted, shown, some_of, suggestion
from inputs.files.names import plain
from inputs.settings.sections import Census
from inputs.settings.values import STATUSES

_ALTERNATIVE = {**SINCE, **{date: span for span, date in SINCE.items()}, "service_months": "hire_date"}


class Columns:
    """Holds which header of one file gives each of the engine's columns."""

    def __init__(self, file: CensusFile, options: Census, is_stored: bool = False) -> None:
        """A stored census has our names for its headers, so its headers are matched only by exact name."""
        self._file, self._options, self.is_stored = file, options, is_stored
        # The file's header for each of our names. Further columns of a list are "salary+1" and so on.
        self.header_by_name: dict[str, str] = {}
        self.reads_exits = file.lists_exits or options.leavers == "exits"
        self.labels: dict[str, str] = {}
        self.hidden_labels: dict[str, str] = {}  # carried like labels, but written to no result
        ignored = {*map(plain, options.ignore)}
        self.ignored = [header for header in file.headers if plain(header) in ignored]
        for name, chosen in options.columns.items():
            chosen_headers = [header for wanted in headers.listed(chosen) if (header := self._find(wanted))]
            self.header_by_name |= {
                f"{name}+{place}" if place else name: header for place, header in enumerate(chosen_headers)
            }
        for name in headers.ALIASES:
            if name in self.header_by_name or key_of(name) in self.header_by_name:
                continue
            if is_stored:
                self._take(name, [name] * (name in self.unused))
            elif exact := headers.find(name, self.unused, file.name):
                self._take(name, [exact])
            else:
                self._take(name, [header for header in self.unused if headers.meaning(header) == name])

    def _find(self, wanted: str) -> str | None:
        return headers.find(wanted, self._file.headers, self._file.name)

    @property
    def unused(self) -> list[str]:
        taken = {*self.header_by_name.values(), *self.ignored}
        return [header for header in self._file.headers if header and header not in taken]

    def _take(self, name: str, candidates: list[str]) -> None:
        """Reads `name` from the one candidate header, if there is one. Several raise an `OpenQuestion`."""
        # PhDP is by definition the pay that a pension is based on.
        for header in sorted(candidates, key=lambda candidate: "phdp" not in plain(candidate))[:1]:
            self._find(header)
            if len(candidates) > 1:
                raise OpenQuestion(
                    f"{self._file.name}: the columns {some_of(candidates)} could each be "
                    f"{name}. Choose with [census] columns = {{ {name} = {quoted(header)} }}.",
                    {("columns", name): header},
                )
            self.header_by_name[name] = header

    def parts_of(self, name: str) -> list[str]:
        return headers.parts_of(name, self.header_by_name)

    def complete(self, needs: Needs) -> None:
        """Adds the columns that the settings name and those with less usual headers, and checks them."""
        for name in needs.names:
            if name not in self.header_by_name and (header := self._find(name)):
                self.header_by_name[name] = header
        if not self.is_stored:
            self._match_further(needs)
        if self.reads_exits:
            self._match_exits(needs)
        for name in self.header_by_name:
            self._check(name, needs)
        for name in needs.labels:
            header = (
                self.header_by_name.get(name) or self.header_by_name.get(key_of(name)) or self._find(name)
            )
            if header is None and self._file.lists_exits:
                continue
            if header is None:
                raise InputError(
                    f"{self._file.name} has no column {shown(name)}, which [output] names. "
                    f"{suggestion(name, self._file.headers)}"
                )
            self.labels[name] = header

    def _match_further(self, needs: Needs) -> None:
        """Matches the less usual headers, for the columns that are still missing."""
        if (
            self._holds_marital_states(self.header_by_name.get("status"))
            and "status" not in self._options.columns
        ):
            self.header_by_name.setdefault("married", self.header_by_name.pop("status"))
        further: dict[str, list[str]] = {}
        for header in self.unused:
            further.setdefault(headers.further_meaning(header) or "", []).append(header)
        for name, candidates in further.items():
            is_not_needed = not needs.spouses and name.startswith(("spouse", "married"))
            if (
                not name
                or is_not_needed
                or name in needs.names
                or {name, key_of(name), _ALTERNATIVE.get(name)} & {*self.header_by_name}
            ):
                continue
            if name in ("spouse_birth_date", "exit_date"):
                # There may be a column each for wives and husbands, or one for each way of leaving.
                self.header_by_name |= {
                    f"{name}+{at}" if at else name: self._find(candidate) or candidate
                    for at, candidate in enumerate(candidates)
                }
            else:
                self._take(name, candidates)
        if "status" not in self.header_by_name and "status" not in needs.names:
            self._take("status", [*filter(self._gives_statuses, self.unused)])

    def _match_exits(self, needs: Needs) -> None:
        for name in ("exit_date", "exit_reason", "exit_paid"):
            if not {name, key_of(name)} & {*self.header_by_name, *needs.names}:
                exact, lists_exits = headers.find(name, self.unused, self._file.name), self._file.lists_exits
                candidates = [
                    header for header in self.unused if exit_columns.meaning(header, lists_exits) == name
                ]
                self._take(name, [exact] if exact else candidates)

    def _codes_in(self, header: str) -> set[str]:
        with reading(self._file.name):
            cells = self._file.column(header).unique().collect().to_series()
        return {*map(plain, blanks_as_null(cells).drop_nulls())}

    def _holds_marital_states(self, header: str | None) -> bool:
        """Whether the column holds marital states, as a plain "Status" in a personnel list often does."""
        if not header or self._file.is_columnar or self._file.types[header] != pl.String:
            return False
        codes = {code for code in self._codes_in(header) if not TAX_CODE.fullmatch(code)}
        return codes <= CODED["married"][1].keys() and (
            bool(codes & {"kawin", "menikah", "married", "tk"}) or codes != self._codes_in(header)
        )

    def _gives_statuses(self, header: str) -> bool:
        """Whether a column such as "Status Pegawai" holds only known statuses, including pensioner."""
        if "status" not in headers.words(header) or self._file.types[header] != pl.String:
            return False
        codes = {*map(CODED["status"][1].get, self._codes_in(header))}
        return None not in codes and STATUSES.index("pensioner") in codes

    def _check(self, name: str, needs: Needs) -> None:
        """Refuses a column of a type that cannot be read, and a list of columns where only one is allowed."""
        header, file, base_name = self.header_by_name[name], self._file, name.partition("+")[0]
        kind = file.types[header]
        if kind.is_nested() or kind in (pl.Object, pl.Duration, pl.Time):
            raise InputError(
                f"{file.name}: the column {shown(header)} holds {kind}. Give {base_name} as text, "
                "numbers or dates."
            )
        numbers = {*needs.numbers, *needs.optional_numbers} - headers.ALIASES.keys()
        if name != base_name and base_name not in (*AMOUNTS, *numbers, *DATES, "exit_date", "exit_paid"):
            raise InputError(
                f"census.columns.{base_name}: only amounts and dates can be a list. Give one column."
            )
