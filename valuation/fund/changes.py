"""Finds unlikely changes in a census since an earlier run.

Both censuses are frames with the columns that the module `queries` describes.
"""

from collections.abc import Iterator

import polars as pl

from valuation.fund.queries import figure, query_about

_ACTIVE, _WAS_ACTIVE = (pl.col(name) == "active" for name in ("status", "old status"))
_FACTORS = {
    12: "monthly and yearly amounts",
    1000: "amounts in thousands",
    12_000: "both",
    10**6: "amounts in millions",
}
_YEARLY_RISE = 1.1
CHANGES = {
    "vanished": "of the earlier run vanished",
    "sex": "changed sex",
    "age": "changed birth date",
    "service": "changed hire date",
    "status": "returned from a pension in payment",
    "salary": "whose salary leapt or fell",
    "pension": "whose pension leapt or fell",
}


def totals(members: pl.DataFrame) -> dict[str, float]:
    """Returns the number of members, the active members' total salary, and the others' total pension."""
    heads = pl.col("count").fill_null(1.0)
    return members.select(
        members=heads.sum(),
        salary=(heads * pl.col("salary")).filter(_ACTIVE).sum(),
        pension=(heads * pl.col("pension")).filter(~_ACTIVE).sum(),
    ).row(0, named=True)


def of_totals(now: pl.DataFrame, before: pl.DataFrame, years: float) -> Iterator[str]:
    """Yields a warning for each of the `totals` that has moved further than is usual in these years."""
    old, most_growth = totals(before), 1.25 * _YEARLY_RISE**years
    for name, new in totals(now).items():
        if not old[name] or 1 / most_growth < new / old[name] < most_growth:
            continue
        factor = max(new / old[name], old[name] / new) if new else 0.0
        near = [
            known_factor
            for known_factor in _FACTORS
            if name != "members" and 1 / 1.4 < factor / known_factor < 1.4
        ]
        cause = (
            f", a factor of about {near[0]:,}. Check for {_FACTORS[near[0]]}"
            if near
            else ". Check that the census is whole"
        )
        yield f"The total of {name} moved from {old[name]:,.0f} to {new:,.0f}{cause}."


def _years_moved(name: str, years: float) -> pl.Expr:
    """Returns whether the age or service in this column has moved by other than the years that passed.

    If both values look rounded, a difference of up to a year is allowed.
    """
    new, old = pl.col(name), pl.col(f"old {name}")
    is_rounded = ((new * 100).round(6) % 1 == 0) & ((old * 100).round(6) % 1 == 0) & (new != old + years)
    return (new - old - years).abs() > pl.when(is_rounded).then(1.0).otherwise(0.75 / 365)


def suspects(now: pl.DataFrame, before: pl.DataFrame, years: float, accounted_for: pl.Series) -> pl.DataFrame:
    """Returns a row for each member and unlikely change, with the member's old values.

    `al_effect` is filled in only for the members who vanished. `accounted_for` has the ids of this census's
    bad rows and new exits, which do not count as vanished.
    """
    old = before.rename(lambda name: name if name == "member_id" else f"old {name}")
    gone = old.join(now, "member_id", "anti", maintain_order="left")
    gone = gone.filter(~pl.col("member_id").is_in(accounted_for.implode()))
    both, leap = now.join(old, "member_id", maintain_order="left"), 1.3 * _YEARLY_RISE**years

    def moved(name: str, decimals: int = 0) -> pl.Expr:
        return pl.format("{} to {}", figure(f"old {name}", decimals), figure(name, decimals))

    def leapt(name: str) -> pl.Expr:
        ratio = pl.col(name) / pl.col(f"old {name}")
        return (pl.col(f"old {name}") > 0) & ((ratio > leap) | (ratio < 0.8))

    was_paid, is_paid = (~pl.col(name).is_in(["active", "deferred"]) for name in ("old status", "status"))
    tests = {
        "sex": (pl.col("sex") != pl.col("old sex"), pl.format("{} to {}", "old sex", "sex")),
        "age": (_years_moved("age", years), pl.format("age {}", moved("age", 2))),
        "service": (
            _ACTIVE & _WAS_ACTIVE & _years_moved("service", years),
            pl.format("service {}", moved("service", 2)),
        ),
        "status": (was_paid & ~is_paid, pl.format("{} to {}", "old status", "status")),
        "salary": (_ACTIVE & _WAS_ACTIVE & leapt("salary"), moved("salary")),
        "pension": (
            (pl.col("status") == pl.col("old status")) & ~_ACTIVE & leapt("pension"),
            moved("pension"),
        ),
    }
    vanished = gone.with_columns(
        change=pl.lit("vanished"),
        detail=pl.col("old status").cast(pl.String),
        al_effect=-pl.col("old stored al"),
    )
    changed = [
        both.filter(test).with_columns(change=pl.lit(name), detail=detail, al_effect=pl.lit(None, pl.Float64))
        for name, (test, detail) in tests.items()
    ]
    return pl.concat([frame.select(vanished.columns) for frame in (vanished, *changed)])


def ranked(valued: pl.DataFrame) -> pl.DataFrame:
    """Returns the suspect changes with the largest effect on al first.

    A change that could not be valued may be of any size, so it comes before all others.
    """
    return valued.sort(pl.col("al_effect").abs(), descending=True, maintain_order=True)


def queries(ranked_suspects: pl.DataFrame) -> Iterator[str]:
    """Yields one query for each kind of change among the ranked suspects, with the largest effects first."""
    kinds = sorted(
        ranked_suspects.partition_by("change"), key=lambda rows: -float(rows["al_effect"].abs().sum())
    )
    effect = (
        pl.col("al_effect")
        .map_elements(lambda amount: f"al {amount:+,.0f}", pl.String)
        .fill_null("not valued")
    )
    for rows in kinds:
        change, total_effect = rows["change"][0], rows["al_effect"].sum()
        cure = "Check that each has left or died." if change == "vanished" else "Find out which is right."
        together = f"Together they move al by {total_effect:+,.0f}. " * (rows["al_effect"].count() > 1)
        yield from query_about(rows, CHANGES[change], together + cure, pl.format("{}; {}", "detail", effect))
