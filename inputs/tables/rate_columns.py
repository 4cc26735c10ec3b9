"""Says which column of a table holds a sex's rates, and lists the choices when that is not clear."""

import re
from pathlib import Path

from inputs.errors import InputError, shown
from inputs.files.names import plain
from inputs.tables.labels import words
from inputs.tables.sheet import Column, Sheet

# The other functions of a life table, and its commutation columns.
_FUNCTION = re.compile(r"(1000_?)?(n?[pdlemt]|mu|μ|[ncr]|e0|eo|a)_?[xy](_|$)|[pde](_|$)|life_exp|harapan")
_DEATH_RATE = re.compile(r"(^|_|1000)q[xy]?(\d*$|_)|death_prob|probability_of_d")
_CENTRAL_HEADER = re.compile(r"(^|_)([n1]_?)?(m|mu|μ)_?x(_|$)|^(mu|μ)$|central|population")
_CENTRAL = re.compile(
    r"central|death_rates?|force_of_mortality|hazard|(^|_)(n?m_?x|asdr)(_|$)|(angka|laju)_kematian"
    r"|taux_de_mortalit|sterbe(rate|ziffer)|ta[sx]as?_de_mortalidad"
)
_FRACTION = re.compile(r"[.,]\d*[1-9]|\d[eE]-|%")
_SEX_PAIRS = (("l", "p"), ("p", "w"), ("qx", "qy"), ("lx", "ly"), ("x", "y"))


def is_lives(column: Column) -> bool:
    """Whether the header names the numbers of lives, l_x, and not rates."""
    header_words = words(column.header)
    return header_words[0] in ("l", "lx", "ly") or "lx" in header_words or "lives" in header_words


def doubt_central_rates(sheet: Sheet, column: Column) -> None:
    """Warns if a column that is read as probabilities of death, q, seems to hold central rates, m.

    Statistical offices call m a "death rate", and call q a probability. It is an error if the settings ask
    for central rates from a column of q or of lives.
    """
    header, description = (
        plain(column.label),
        plain(f"{column.label} {sheet.title} {sheet.footnotes} {Path(sheet.source).name}"),
    )
    if _DEATH_RATE.search(header) or (is_lives(column) and words(header) != ["l"]):
        if sheet.part.rates == "central":
            raise InputError(
                f"{sheet.source}: {shown(column.header)} holds no central rates. Remove rates, or name the "
                "column of m in column."
            )
        return
    is_named_q = re.search(r"probabilit|peluang|(^|_)q_?x(_|$)", description)
    if sheet.part.rates is None and (
        _CENTRAL_HEADER.search(header) or (_CENTRAL.search(description) and not is_named_q)
    ):
        sheet.warnings.add(
            f"{sheet.source} is read as probabilities of death, q, but its header or title suggests central "
            'death rates, m. Put rates = "central" beside file to use q = m / (1 + m / 2), or rates = "q" '
            "to confirm it."
        )


def sexes_of(columns: list[Column]) -> dict[Column, str | None]:
    """Returns the sex that each column's header names, or None.

    A last word such as P or y names a sex only if another column ends with its opposite.
    """
    last_words = {column: words(column.header)[-1] for column in columns}
    for pair in _SEX_PAIRS:
        ends = set(last_words.values())
        if set(pair) == ends or (len(pair[0]) > 1 and set(pair) <= ends):
            return {
                column: ("male", "female")[pair.index(end)] if end in pair else column.sex
                for column, end in last_words.items()
            }
    return {column: column.sex for column in columns}


def _is_life_table_function(column: Column) -> bool:
    return bool(_FUNCTION.match(plain(column.header))) or is_lives(column)


def _could_be_rates(column: Column) -> bool:
    """Whether the column could be a table of rates. A few working figures beside a table cannot be one."""
    has_fractions = any(_FRACTION.search(str(cell)) for cell in column.cells if cell is not None)
    return (
        has_fractions
        and not _is_life_table_function(column)
        and column.cells.null_count() < 0.75 * len(column.cells)
    )


def _are_one_table(columns: list[Column]) -> bool:
    """Whether the columns are one table: a single column, or a long one printed in blocks side by side."""
    if len(columns) == 1 or len({(column.header, column.group) for column in columns}) != 1:
        return len(columns) == 1
    runs = [column.keys["age"] for column in columns if "age" in column.keys]
    ages = [str(age) for run in runs for age in run if age is not None]
    return 0 < len(ages) == len(set(ages))


def of_sex(sheet: Sheet, sex: str) -> list[Column]:
    """Returns the columns that hold this sex's rates, or an empty list if the choice is not clear.

    Of the several columns of a full life table, q is preferred, and then l.
    """
    offered, sexes = sheet.chosen(), sexes_of(sheet.columns)
    with_this_sex = [column for column in offered if sexes.get(column) == sex]
    unsexed = [column for column in offered if sexes.get(column) is None]
    columns = with_this_sex or (unsexed if unsexed and len(unsexed) < len(offered) else offered)
    if sheet.part.column is not None and _are_one_table(columns):
        return columns
    rates = [column for column in columns if _DEATH_RATE.search(plain(column.header))]
    ordinary = [
        column
        for column in columns
        if not _is_life_table_function(column) or words(column.header) in (["l"], ["p"])
    ]
    lives = [*filter(is_lives, columns)]
    alone = columns if len(columns) == 1 and not plain(columns[0].header).startswith(("p", "d", "e")) else []
    for preferred in (rates, lives, ordinary, alone):
        if not preferred:
            continue
        if not _are_one_table(preferred):
            return []
        if passed_over := [
            column.label
            for column in (*columns, *unsexed)
            if column not in preferred
            and _could_be_rates(column)
            and not (with_this_sex and plain(column.header) == "total")
        ]:
            sheet.warnings.add(
                f"{sheet.source}: the {sex} rates are read from {shown(preferred[0].label)}, and not from "
                f"{shown(list(dict.fromkeys(passed_over)))}. To settle it, "
                f"write {sex} = {sheet.setting(preferred[0].letter)}."
            )
        return preferred
    return []


def choices(sheet: Sheet) -> list[str]:
    """Returns the setting that would pick each table of rates in the sheet, for an error message to list."""
    columns = [column for column in sheet.columns if _could_be_rates(column)] or sheet.columns
    columns = [column for column in columns if _DEATH_RATE.search(plain(column.header))] or columns
    by_header: dict[str, list[Column]] = {}
    for column in columns:
        by_header.setdefault(column.header, []).append(column)
    if len(columns) == 1 or sorted(column.sex or "" for column in columns) == ["female", "male"]:
        return [sheet.setting()]
    settings = []
    for header, same_header in by_header.items():
        if len({column.sex for column in same_header}) == len(same_header):
            settings.append(sheet.setting(header))
        else:
            settings += [f"{sheet.setting(column.letter)}  # {column.label}" for column in same_header]
    return settings
