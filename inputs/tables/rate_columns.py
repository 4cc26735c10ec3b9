"""Says which column of a table holds a sex's rates, and lists the choices when that is not clear."""

import re

from inputs.errors import shown
from inputs.files.names import plain
from inputs.tables.labels import words
from inputs.tables.sheet import Column, Sheet

# The other functions of a life table, and its commutation columns.
_FUNCTION = re.compile(r"(1000_?)?(n?[pdlemt]|mu|μ|[ncr]|e0|eo|a)_?[xy](_|$)|[pde](_|$)|life_exp|harapan")
_DEATH_RATE = re.compile(r"(^|_|1000)q[xy]?(\d*$|_)|death_prob|probability_of_d")
_SEX_PAIRS = (("l", "p"), ("p", "w"), ("qx", "qy"), ("lx", "ly"), ("x", "y"))


def is_lives(column: Column) -> bool:
    own = words(column.header)
    return own[0] in ("l", "lx", "ly") or "lx" in own or "lives" in own


def is_central_rate(column: Column) -> bool:
    return bool(re.match(r"(m|mu|μ)_?x(_|$)", plain(column.header)))


def sexes_of(columns: list[Column]) -> dict[Column, str | None]:
    """A last word such as P or y names a sex only beside its opposite."""
    last = {own: words(own.header)[-1] for own in columns}
    for pair in _SEX_PAIRS:
        ends = set(last.values())
        if set(pair) == ends or (len(pair[0]) > 1 and set(pair) <= ends):
            return {
                own: ("male", "female")[pair.index(end)] if end in pair else own.sex
                for own, end in last.items()
            }
    return {own: own.sex for own in columns}


def _is_function(column: Column) -> bool:
    return bool(_FUNCTION.match(plain(column.header))) or is_lives(column)


def _is_rival(column: Column) -> bool:
    """Whether it could be another table of rates. A few working figures beside a table cannot."""
    has_fractions = column.cells.cast(str).str.contains(r"[.,]\d*[1-9]|[eE]-|%").any()
    return has_fractions and not _is_function(column) and column.cells.null_count() < 0.75 * len(column.cells)


def _same_table(columns: list[Column]) -> bool:
    """One column, or a long one that is printed in several runs side by side."""
    ages = [age for own in columns if "age" in own.keys for age in own.keys["age"].drop_nulls().cast(str)]
    alike = len({(own.header, own.group) for own in columns}) == 1
    return len(columns) == 1 or (alike and 0 < len(ages) == len(set(ages)))


def of_sex(sheet: Sheet, sex: str) -> list[Column]:
    """A full life table has several columns, and its q is taken. Empty if it is not clear."""
    offered, sexes = sheet.chosen(), sexes_of(sheet.columns)
    own = [column for column in offered if sexes.get(column) == sex]
    unsexed = [column for column in offered if sexes.get(column) is None]
    columns = own or (unsexed if unsexed and len(unsexed) < len(offered) else offered)
    if sheet.part.column is not None and _same_table(columns):
        return columns
    rates = [column for column in columns if _DEATH_RATE.search(plain(column.header))]
    plain_ones = [
        column for column in columns if not _is_function(column) or words(column.header) in (["l"], ["p"])
    ]
    lives = [*filter(is_lives, columns)]
    alone = columns if len(columns) == 1 and not plain(columns[0].header).startswith(("p", "d", "e")) else []
    for preferred in (rates, lives, plain_ones, alone):
        if not preferred:
            continue
        if not _same_table(preferred):
            return []
        if passed := [
            column.label for column in (*columns, *unsexed) if column not in preferred and _is_rival(column)
        ]:
            sheet.warnings.add(
                f"{sheet.source}: the {sex} rates are read from {shown(preferred[0].label)}, and not from "
                f"{shown(list(dict.fromkeys(passed)))}. To settle it, "
                f"write {sex} = {sheet.setting(preferred[0].letter)}."
            )
        return preferred
    return []


def choices(sheet: Sheet) -> list[str]:
    """The setting that picks each table of the sheet."""
    columns = [own for own in sheet.columns if _is_rival(own)] or sheet.columns
    columns = [own for own in columns if _DEATH_RATE.search(plain(own.header))] or columns
    by_header: dict[str, list[Column]] = {}
    for own in columns:
        by_header.setdefault(own.header, []).append(own)
    if len(columns) == 1 or sorted(own.sex or "" for own in columns) == ["female", "male"]:
        return [sheet.setting()]
    settings = []
    for header, alike in by_header.items():
        if len({own.sex for own in alike}) == len(alike):
            settings.append(sheet.setting(header))
        else:
            settings += [f"{sheet.setting(own.letter)}  # {own.label}" for own in alike]
    return settings
