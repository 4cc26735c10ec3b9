"""What an actuary would query in a census: figures that are possible, but unlikely.

`members` has a row for each member, with member_id, status, sex, age, service, salary, pension, spouse_age,
count, retirement_age and name. What is not given is null.
"""

import datetime
from collections.abc import Collection, Iterator

import polars as pl

from inputs.errors import counted
from inputs.files import dates

_NAMED = 5  # the most members that one query names
_FAR_BELOW, _FAR_ABOVE = 5, 10
_PLACEHOLDERS = [datetime.date(*day) for day in ((1899, 12, 30), (1900, 1, 1), (1901, 1, 1), (1970, 1, 1))]
_ACTIVE = pl.col("status") == "active"
# Too little for a year's pay in rupiah, and about right for a month's.
_MONTHLY_RUPIAH = (1.5e6, 15e6)


def query_about(rows: pl.DataFrame, what: str, cure: str, detail: pl.Expr | None = None) -> Iterator[str]:
    """Yields one query that counts these members and names the first few, or nothing if there are none.

    `detail` is text to put beside each id.
    """
    if len(rows):
        label = pl.col("member_id").str.slice(0, 40)
        named = rows.head(_NAMED).select(label if detail is None else pl.format("{} ({})", label, detail))
        and_more = f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
        yield f"{counted(len(rows), 'member')} {what}: {', '.join(named.to_series())}{and_more}. {cure}"


def figure(name: str, decimals: int = 0) -> pl.Expr:
    """Returns this column as text, with thousands separators."""
    return pl.col(name).map_elements(lambda value: f"{value:,.{decimals}f}", pl.String)


def _amounts(members: pl.DataFrame) -> Iterator[str]:
    """Yields queries about salaries and pensions that are far from the median, or that look monthly."""
    for name, whose in (("salary", _ACTIVE), ("pension", ~_ACTIVE)):
        paid, amount = members.filter(whose, pl.col(name) > 0), pl.col(name)
        if not len(paid):
            continue
        median = paid.select(amount.median()).item()
        far = paid.filter((amount * _FAR_BELOW < median) | (amount > _FAR_ABOVE * median))
        worst_first = far.sort((amount / median).log().abs(), descending=True, maintain_order=True)
        cure = "Check for a monthly figure, or a lost or extra digit."
        yield from query_about(
            worst_first, f"with a {name} far from the median of {median:,.0f}", cure, figure(name)
        )
        if name == "salary" and _MONTHLY_RUPIAH[0] < median < _MONTHLY_RUPIAH[1]:
            yield (
                f"The median salary is {median:,.0f} a year. If that is rupiah, it looks monthly: set "
                '[census] salary_per = "month".'
            )


def _dates(members: pl.DataFrame, dated: Collection[str], today: datetime.date) -> Iterator[str]:
    """Yields queries about dates that many members share, which may be placeholders."""
    for name, span in (("birth_date", "age"), ("hire_date", "service"), ("spouse_birth_date", "spouse_age")):
        known = members.select("member_id", span).drop_nulls()
        if name not in dated or not len(known):
            continue
        known = known.with_columns(date=dates.years_later(today, -known[span].to_numpy())).drop_nulls()
        sharing, size = pl.len().over("date"), len(known)
        # Many may be hired on one day.
        too_many = max(10, 0.3 * size) if span == "service" else 3 + size / 300
        suspect = known.filter(
            (sharing >= too_many) | (pl.col("date").is_in(_PLACEHOLDERS) & (sharing > size / 1000))
        )
        cure = "It may be a placeholder for a date that is not known."
        for (date,), rows in [*suspect.group_by("date", maintain_order=True)][:_NAMED]:
            yield from query_about(rows, f"with the {name} {date}", cure)
        if span == "age":
            on_round_days = known.filter(
                pl.col("date").dt.strftime("%m-%d").is_in(["01-01", "07-01", "12-31"])
            )
            if len(on_round_days) > 5 + size / 10:
                yield from query_about(on_round_days, "born on 1 January, 1 July or 31 December", cure)


def _possible_duplicates(members: pl.DataFrame, dated: Collection[str]) -> Iterator[str]:
    """Yields queries about members who may be in the census twice, under two ids."""
    cure, named = "Each may be one person under two ids.", pl.col("name").is_not_null()
    name = pl.col("name").str.to_lowercase().str.replace_all(r"\W", "")
    alike = {"with the same name and age as another": (named, [name, pl.col("age")])}
    if "birth_date" in dated:
        facts = [pl.col(column) for column in ("status", "sex", "age", "service", "salary", "pension")]
        # Among many pensioners, a birth date and a round pension do recur.
        enough = pl.col("service").is_not_null() | (pl.len() < 1000)
        alike["with the same sex, dates and amounts as another"] = (enough & ~named, facts)
    for what, (which, keys) in alike.items():
        candidates = members.filter(which)
        yield from query_about(
            candidates.filter(pl.struct(keys).is_duplicated()).sort(keys, maintain_order=True), what, cure
        )
    bare = pl.col("member_id").str.to_lowercase().str.replace_all(r"^0+|\W", "")
    twins = members.filter(pl.struct(bare, "age").is_duplicated()).sort(bare, maintain_order=True)
    yield from query_about(twins, "of one age, whose ids differ only in zeros, punctuation or case", cure)


def _unlikely_members(members: pl.DataFrame) -> Iterator[str]:
    """Yields queries about members whose ages or id are unlikely in themselves."""
    age, gap = pl.col("age"), (pl.col("age") - pl.col("spouse_age")).abs()
    for test, what, cure in (
        (
            _ACTIVE & (age >= pl.col("retirement_age") + 1),
            "active a year or more past the retirement age",
            "They are valued as retiring today.",
        ),
        (_ACTIVE & (age - pl.col("service") < 14), "hired under the age of 14", "Check both dates."),
        ((pl.col("status") == "pensioner") & (age < 40), "retired under the age of 40", "Check the status."),
        (age > 105, "over the age of 105", "Check the birth date, and that they are alive."),
        (
            (gap > 35) | (pl.col("spouse_age") < 15),
            "with a spouse under 15, or 35 years apart",
            "Check the spouse's birth date.",
        ),
        (
            pl.col("member_id").str.contains(r"^\d{15,}000$"),
            "with a long id that ends in 000",
            "A spreadsheet may have rounded it.",
        ),
    ):
        yield from query_about(members.filter(test), what, cure)


def of_census(members: pl.DataFrame, dated: Collection[str], today: datetime.date) -> Iterator[str]:
    """Yields every query about a census. `dated` has the names of the date columns that the census gives."""
    yield from _amounts(members)
    yield from _dates(members, dated, today)
    yield from _possible_duplicates(members, dated)
    yield from _unlikely_members(members)
