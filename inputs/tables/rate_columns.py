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
    own = words(column.header)
    return own[0] in ("l", "lx", "ly") or "lx" in own or "lives" in own


def doubt_central_rates(sheet: Sheet, column: Column) -> None:
    """Statistical offices call the central rate m a "death rate", and call q a probability."""
    header, said = (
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
    is_named_q = re.search(r"probabilit|peluang|(^|_)q_?x(_|$)", said)
    if sheet.part.rates is None and (
        _CENTRAL_HEADER.search(header) or (_CENTRAL.search(said) and not is_named_q)
    ):
        sheet.warnings.add(
            f"{sheet.source} is read as probabilities of death, q, but its header or title suggests central "
            'death rates, m. Put rates = "central" beside file to use q = m / (1 + m / 2), or rates = "q" '
            "to confirm it."
        )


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
    has_fractions = any(_FRACTION.search(str(cell)) for cell in column.cells if cell is not None)
    return has_fractions and not _is_function(column) and column.cells.null_count() < 0.75 * len(column.cells)


def _same_table(columns: list[Column]) -> bool:
    """One column, or a long one that is printed in several runs side by side."""
    if len(columns) == 1 or len({(own.header, own.group) for own in columns}) != 1:
        return len(columns) == 1
    runs = [own.keys["age"] for own in columns if "age" in own.keys]
    ages = [str(age) for run in runs for age in run if age is not None]
    return 0 < len(ages) == len(set(ages))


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
            column.label
            for column in (*columns, *unsexed)
            if column not in preferred and _is_rival(column) and not (own and plain(column.header) == "total")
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
