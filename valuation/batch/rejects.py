"""The rows that cannot be valued, over a whole census."""

from collections import Counter

import polars as pl

from inputs.census import cures
from inputs.census.problems import SCHEMA
from inputs.census.reader import Census
from inputs.errors import InputError

_EXAMPLES = 3


class Rejects:
    """Without `keep_all` only the first rows of each kind are held, which bounds the memory."""

    def __init__(self, keep_all: bool) -> None:
        self._keep_all = keep_all
        self._frames = [pl.DataFrame(schema=SCHEMA)]
        self.counts: Counter[str] = Counter()

    def add(self, problems: pl.DataFrame) -> None:
        if len(problems):
            self.counts.update(dict(problems["kind"].value_counts().rows()))
            self._frames.append(
                problems
                if self._keep_all
                else problems.filter(pl.int_range(pl.len()).over("kind") < _EXAMPLES)
            )

    def problems(self) -> pl.DataFrame:
        return pl.concat(self._frames).sort("row", maintain_order=True)

    def by_row(self) -> pl.DataFrame:
        return (
            self.problems()
            .group_by("row", maintain_order=True)
            .agg(pl.col("member_id").first(), pl.col("reason").str.join("; "))
        )

    def error(self, census: Census, cure: str) -> InputError:
        problems, lines = self.problems(), []
        for kind in problems["kind"].unique(maintain_order=True):
            count = self.counts[kind]
            lines.append(f"{kind}: {count:,} row{'s' * (count > 1)}")
            for row, member, _, _, reason in problems.filter(kind=kind).head(_EXAMPLES).rows():
                lines.append(
                    f"  {census.place(row)}{f' (member {member[:60]})' if member else ''}: {reason}."
                )
        lines += [message for message, _ in cures.of(census, self.counts)]
        return InputError("\n".join([*lines, cure]))
