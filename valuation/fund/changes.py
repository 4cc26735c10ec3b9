"""What is odd in a census, beside that of an earlier run. Both frames are as `queries` takes them."""

from collections.abc import Iterator

import polars as pl

from valuation.fund.queries import about, figure

_ACTIVE, _WAS_ACTIVE = (pl.col(name) == "active" for name in ("status", "old status"))
_FACTORS = {
    12: "monthly and yearly amounts",
    1000: "amounts in thousands",
    12_000: "both",
    10**6: "amounts in millions",
}
_YEARLY_RISE = 1.1


def totals(members: pl.DataFrame) -> dict[str, float]:
    heads = pl.col("count").fill_null(1.0)
    return members.select(
        members=heads.sum(),
        salary=(heads * pl.col("salary")).filter(_ACTIVE).sum(),
        pension=(heads * pl.col("pension")).filter(~_ACTIVE).sum(),
    ).row(0, named=True)


def _of_totals(now: pl.DataFrame, before: pl.DataFrame, years: float) -> Iterator[str]:
    old, usual = totals(before), 1.25 * _YEARLY_RISE**years
    for name, new in totals(now).items():
        if not old[name] or 1 / usual < new / old[name] < usual:
            continue
        factor = max(new / old[name], old[name] / new) if new else 0.0
        near = [own for own in _FACTORS if name != "members" and 1 / 1.4 < factor / own < 1.4]
        cause = (
            f", a factor of about {near[0]:,}. Check for {_FACTORS[near[0]]}"
            if near
            else ". Check that the census is whole"
        )
        yield f"The total of {name} moved from {old[name]:,.0f} to {new:,.0f}{cause}."


def _years_moved(name: str, years: float) -> pl.Expr:
    """A figure in whole years is good only to a year."""
    new, old = pl.col(name), pl.col(f"old {name}")
    rough = ((new * 100).round(6) % 1 == 0) & ((old * 100).round(6) % 1 == 0) & (new != old + years)
    return (new - old - years).abs() > pl.when(rough).then(1.0).otherwise(0.75 / 365)


def since(now: pl.DataFrame, before: pl.DataFrame, years: float, rejected: pl.Series) -> Iterator[str]:
    """`rejected` has the ids of tonight's bad rows, which have not vanished."""
    yield from _of_totals(now, before, years)
    gone = before.join(now, "member_id", "anti", maintain_order="left").filter(
        ~pl.col("member_id").is_in(rejected.implode())
    )
    yield from about(
        gone,
        "of the earlier run vanished",
        "Check that each has left or died.",
        pl.col("status").cast(pl.String),
    )
    both = now.join(
        before.rename(lambda name: name if name == "member_id" else f"old {name}"),
        "member_id",
        maintain_order="left",
    )
    leap, cure = 1.3 * _YEARLY_RISE**years, "Find out which is right."

    def moved(name: str, decimals: int = 0) -> pl.Expr:
        return pl.format("{} to {}", figure(f"old {name}", decimals), figure(name, decimals))

    yield from about(both.filter(pl.col("sex") != pl.col("old sex")), "changed sex", cure)
    yield from about(
        both.filter(_years_moved("age", years)),
        "changed birth date",
        cure,
        pl.format("age {}", moved("age", 2)),
    )
    staying = both.filter(_ACTIVE, _WAS_ACTIVE)
    yield from about(
        staying.filter(_years_moved("service", years)),
        "changed hire date",
        cure,
        pl.format("service {}", moved("service", 2)),
    )
    was_paid = ~pl.col("old status").is_in(["active", "deferred"])
    back = both.filter(was_paid, pl.col("status").is_in(["active", "deferred"]))
    yield from about(
        back, "returned from a pension in payment", cure, pl.format("{} to {}", "old status", "status")
    )
    for name, rows in (
        ("salary", staying),
        ("pension", both.filter(pl.col("status") == pl.col("old status"), ~_ACTIVE)),
    ):
        ratio = pl.col(name) / pl.col(f"old {name}")
        leapt = rows.filter(pl.col(f"old {name}") > 0, (ratio > leap) | (ratio < 0.8))
        yield from about(leapt, f"whose {name} leapt or fell", cure, moved(name))
