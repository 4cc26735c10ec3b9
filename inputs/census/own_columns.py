"""Keeps the user's meaning of a column when a later release gives its name a built-in one.

A column that the settings use is the user's own, unless `census.meanings` says otherwise. While it is read it
goes by another key, so that no check or rule of the built-in column can touch it.
"""

from collections.abc import Collection, Sequence

from inputs.census import headers
from inputs.census.cells import AMOUNTS, SMALL_NUMBERS, as_text, blanks_as_null
from inputs.census.census_file import CensusFile, reading
from inputs.census.needs import Needs
from inputs.errors import InputError, Warnings, quoted, shown, suggestion
from inputs.files import dates
from inputs.files.names import plain
from inputs.settings.sections import Census, Settings

# Never add to these: any other built-in name may already be a user's.
_IN_FIRST_RELEASE = (
    "member_id sex birth_date age status hire_date service salary pension join_date membership joint_id "
    "spouse_birth_date spouse_age spouse_sex married retirement_age survivor_fraction guarantee_years "
    "contributions past_pay fund count"
)
ADDED = tuple(name for name in (*headers.ALIASES, *headers.AIDS) if name not in _IN_FIRST_RELEASE.split())
# The uses under which a column keeps its built-in meaning, because programs for release 0.2 may rely on it.
# Release 0.1 had no such formulas. A label is built in only if its values suit. Never add to these either.
_BUILT_IN_DESPITE = {
    "pension_increase": {"optional_numbers"},
    "pension_start_date": {"dates", "labels"},
    "paid_under": {"texts", "labels"},
    "exit_date": {"labels"},
    "service_months": {"labels"},
    # These are read only where the settings ask for exits, which no earlier settings do.
    "exit_reason": {"labels"},
    "exit_paid": {"labels"},
}
# No census is valued without these. If just one header can give one of them, it is not the user's own.
_ESSENTIAL = ("member_id", "sex", "birth_date", "age", "hire_date", "service", "salary")
_SAMPLE_ROWS, _SAMPLE_CELLS = 1_000_000, 100


def key_of(name: str) -> str:
    """Returns the key under which a user's own column is read. Its space keeps formulas from naming it."""
    return f"own {name}" if name in ADDED else name


def _newer_meaning(name: str, used: Needs, every_header: Sequence[str], options: Census) -> str | None:
    """Returns the built-in column that `name` means now but did not mean in the first release, or None."""
    if name in ADDED:
        return name
    # A header with a further meaning is never taken from a formula, but may be from `keep` or `group_by`.
    further = None if name in used.names or headers.meaning(name) else headers.further_meaning(name)
    meant = further or headers.meaning(name)
    if not meant or {name, meant} & options.columns.keys() or meant in map(plain, every_header):
        return None
    if further or meant in ADDED:
        return meant
    is_needed = (
        meant in _ESSENTIAL and sum(headers.meaning(header) == meant for header in {*every_header}) < 2
    )
    return None if is_needed or headers.has_plain_units(name) else meant


def _sample_cells(files: Sequence[CensusFile], header: str) -> list[str]:
    """Returns a sample of the column's filled cells, as text."""
    cells: list[str] = []
    for file in files:
        file_header = headers.find(header, file.headers, file.name)
        if file_header and len(cells) < _SAMPLE_CELLS and not file.types[file_header].is_nested():
            with reading(file.name):
                column = file.column(file_header, _SAMPLE_ROWS)
                distinct = column.drop_nulls().unique(maintain_order=True).head(_SAMPLE_CELLS).collect()
                cells += blanks_as_null(as_text(distinct.to_series())).drop_nulls().to_list()
    return cells


def _could_be(meant: str, cells: Sequence[str], settings: Settings) -> bool:
    """Whether any of these cells can be read as a value of the built-in column `meant`."""
    if meant in ("exit_reason", "exit_paid"):
        return settings.census.has_exits
    if meant == "paid_under":
        benefits = {benefit.name for benefit in settings.plan.benefits}
        return meant in settings.census.values or not benefits.isdisjoint(cells)
    if meant.endswith("_date"):
        return any(dates.readings(cell, settings.census.date_format) for cell in cells)
    if meant in (*SMALL_NUMBERS, *AMOUNTS, "service_months"):
        return any(character.isdigit() for cell in cells for character in cell)
    return bool(cells)


def _doubt(name: str, meant: str, is_own: bool) -> str:
    key = name if name.isidentifier() and name.isascii() else quoted(name)
    read = "only as your own column, and not" if is_own else "as your own column, and also"
    return (
        f"The settings use the census column {shown(name)}, so it is read {read} as the built-in column "
        f'{meant}. For the built-in meaning too, set [census] meanings = {{ {key} = "built_in" }}. '
        f'For your own meaning alone, set it to "own".'
    )


def names_in_use(
    files: Sequence[CensusFile], settings: Settings, used: Needs, warnings: Warnings
) -> set[str]:
    """Returns the names in the settings that mean the user's own columns, and not newer built-in ones."""
    options, own_names = settings.census, set()
    every_header = [header for file in files for header in file.headers]
    ignored = {*map(plain, options.ignore)}
    for name in dict.fromkeys([*used.names, *used.labels, *options.meanings]):
        meant, ways = _newer_meaning(name, used, every_header, options), used.ways_of_using(name)
        if name in options.meanings and name not in ADDED and not headers.meaning(name):
            raise InputError(
                f"census.meanings: {shown(name)} has only one meaning. {suggestion(name, ADDED)}"
            )
        chosen = options.meanings.get(name, "own" if plain(name) in ignored else None)
        if meant is None or chosen == "built_in":
            continue
        if chosen == "own":
            own_names.add(name)
            continue
        header = next(iter(headers.listed(options.columns.get(name))), name)
        is_possible = _could_be(meant, _sample_cells(files, header), settings)
        allowed = _BUILT_IN_DESPITE.get(meant, set() if meant in ADDED else ways - {"numbers"})
        is_own = not ways <= allowed or (ways == {"labels"} and not is_possible)
        own_names |= {name} if is_own else set()
        # A date or a benefit's name leaves no doubt of what is meant, but a number does.
        if is_possible and (is_own or meant == "pension_increase"):
            warnings.add(_doubt(name, meant, is_own))
    return own_names


def in_stored(file: CensusFile, used: Needs) -> set[str]:
    """Returns the names of the user's own columns in a stored census, which has them under their keys."""
    return {name for name in used.names if name in ADDED and key_of(name) in file.headers}


def with_own_keys(
    options: Census, own_names: Collection[str], files: Sequence[CensusFile], is_stored: bool
) -> Census:
    """Returns the options with each own column mapped under its key, so that no built-in column takes it."""

    def key(name: str) -> str:
        return key_of(name) if name in own_names else name

    every_header = {plain(header) for file in files for header in file.headers}
    by_name = {name: key_of(name) if is_stored else name for name in sorted(own_names)}
    columns = {name: header for name, header in by_name.items() if plain(header) in every_header}
    return options.model_copy(
        update={
            "columns": {key(name): header for name, header in (columns | options.columns).items()},
            "values": {key(name): codes for name, codes in options.values.items()},
            "pay_history": [*map(key, options.pay_history)],
        }
    )
